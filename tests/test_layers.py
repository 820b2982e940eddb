"""Imports point down the layers only, and form no circle, wherever in a file they stand."""

import ast
import graphlib
import importlib
import re

import pytest
from support import ROOT

from fastcasc.moved import MOVED

SWEEPS = ["sweeps.storing", "sweeps.describing", "sweeps.reporting", "sweeps.running", "sweeps"]
BELOW_THE_FACADE = ["version", "moved", "model", "compiler", "kernels", "learners", "tables", "instances"]
LAYERS = [*BELOW_THE_FACADE, "api", *SWEEPS, "", "paper", "gym", "cli"]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "fastcasc").rglob("*.py")
    if path.name != "__main__.py"
}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in FILES)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            if node.module in FILES:
                names = (f"{node.module}.{alias.name}" for alias in node.names)
                yield from (name if name in FILES else node.module for name in names)


GRAPH = {module: set(imports_of(path)) for module, path in FILES.items()}


def height(module):
    parts = module.split(".")[1:]
    return LAYERS.index(".".join(parts[: 2 if parts[:1] == ["sweeps"] else 1]))


def test_no_import_points_up():
    assert "fastcasc.kernels.loop" in GRAPH["fastcasc.api.runs"]
    assert [(module, other) for module in GRAPH for other in GRAPH[module] if height(other) > height(module)] == []


def test_no_imports_form_a_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(FILES)


def test_no_learner_can_see_the_true_model():
    hidden = {"fastcasc.kernels.true_model", "fastcasc.kernels.policy_loss"}
    assert not [module for module in GRAPH if module.startswith("fastcasc.learners") and GRAPH[module] & hidden]


def test_only_the_compiler_folder_talks_to_numba_and_llvm():
    talkers = {
        module
        for module, path in FILES.items()
        if re.search(r"^ *(from|import) (numba|llvmlite)", path.read_text("utf-8"), re.M)
    }
    assert {module.split(".")[1] for module in talkers} == {"compiler"}


@pytest.mark.parametrize("old", MOVED)
def test_a_module_that_moved_is_found_under_its_old_name(old):
    if old.endswith("cluster"):
        pytest.importorskip("distributed", reason="needs the extra dask")
    assert importlib.import_module(old) is importlib.import_module(MOVED[old])

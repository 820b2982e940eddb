"""Imports point down the layers only, and form no circle, wherever in a file they stand."""

import ast
import graphlib

from support import ROOT

LAYERS = ["version", "model", "kernels", "learners", "tables", "instances", "api", "sweeps", "", "paper", "gym", "cli"]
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
    return LAYERS.index(f"{module}.".split(".")[1])


def test_no_import_points_up():
    assert "fastcasc.kernels.loop" in GRAPH["fastcasc.api.runs"]
    assert [(module, other) for module in GRAPH for other in GRAPH[module] if height(other) > height(module)] == []


def test_no_imports_form_a_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(FILES)


def test_no_learner_can_see_the_true_model():
    hidden = {"fastcasc.kernels.true_model", "fastcasc.kernels.policy_loss"}
    assert not [module for module in GRAPH if module.startswith("fastcasc.learners") and GRAPH[module] & hidden]

"""Imports point down the layers only, and form no circle, wherever in a file they stand."""

import ast
import gc
import graphlib
import importlib
import types

import models
import numpy as np
import pytest
from support import ROOT

import fastcasc as fc
from fastcasc.api.runs import Experiment, Run
from fastcasc.compiler.mode import IS_PLAIN
from fastcasc.kernels import loop
from fastcasc.kernels.derived import optimum_of, sampler_of
from fastcasc.kernels.true_model import TrueModel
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


def reached_from(modules):
    reached = set(modules)
    while more := set().union(*(GRAPH[module] for module in reached)) - reached:
        reached |= more
    return reached


def test_no_learner_imports_the_true_model_even_through_others():
    """Of the loop, which holds both sides, a learner may name only the two tuples of its own side."""
    learners = [module for module in GRAPH if module.startswith("fastcasc.learners")]
    imported = set().union(*(GRAPH[module] for module in learners)) - set(learners)
    assert "fastcasc.kernels.true_model" in reached_from(["fastcasc.kernels.loop"])
    assert "fastcasc.kernels.true_model" not in reached_from(imported - {"fastcasc.kernels.loop"})
    for module in learners:
        names = vars(importlib.import_module(module))
        of_the_loop = {name for name, value in names.items() if getattr(value, "__module__", "") == loop.__name__}
        assert of_the_loop <= {"Hooks", "HOOKS", "LearnerState"} and all(value is not loop for value in names.values())


def held_by(value):
    """All that can be reached from a value, other than through code."""
    held = {}
    waiting = [value]
    while waiting:
        value = waiting.pop()
        if id(value) not in held and not (callable(value) or isinstance(value, types.ModuleType)):
            held[id(value)] = value
            waiting += [value.base] if isinstance(value, np.ndarray) else gc.get_referents(value)
    return held.values()


@pytest.mark.parametrize("shuffles", [False, True])
@pytest.mark.parametrize("kind", [*fc.learners.BUILT_IN.values(), fc.PythonLearner, fc.PythonStepLearner])
def test_no_learner_is_handed_the_true_model(kind, shuffles):
    mdp = models.with_features(models.awkward()).with_click_model(fc.ClickModel([1, 0.5], [0.9, 0.8], 0.7))
    run = Run(mdp, Experiment(kind(), 10, shuffle_items=shuffles), 0)
    truth = mdp.form, mdp.click_model.satisfaction, optimum_of(mdp), sampler_of(mdp).moves
    secrets = [part for part in held_by(truth) if isinstance(part, np.ndarray)]
    handed = held_by(run.learning)
    assert not any(isinstance(part, fc.CascadingMDP | fc.ClickModel | TrueModel) for part in handed)
    arrays = [part for part in handed if isinstance(part, np.ndarray)]
    assert any(array is run.learning.task.rewards for array in arrays) and len(secrets) > 10
    assert not any(np.may_share_memory(array, secret) for array in arrays for secret in secrets)


def libraries_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            yield from (f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".") for alias in node.names)


def test_only_the_compiler_talks_to_numba_and_only_its_internals_to_the_private_part():
    def folders(*libraries):
        talkers = [path for path in FILES.values() if any(name.startswith(libraries) for name in libraries_of(path))]
        return {path.parent.name for path in talkers}

    assert folders("numba", "llvmlite") == {"compiler", "internals"}
    assert folders("numba.core", "numba.np", "numba.cpython", "numba._") == {"internals"}


@pytest.mark.parametrize("old", MOVED)
def test_a_module_that_moved_is_found_under_its_old_name(old):
    if IS_PLAIN and "internals" in MOVED[old]:
        pytest.skip("it needs Numba's internals")
    if old.endswith("cluster"):
        pytest.importorskip("distributed", reason="needs the extra dask")
    assert importlib.import_module(old) is importlib.import_module(MOVED[old])

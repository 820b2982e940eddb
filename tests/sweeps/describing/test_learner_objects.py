"""A learner that is passed as an object is run as that object, and a user's code that fails is never a success."""

from dataclasses import dataclass

import numpy as np
import pytest

import fastcasc as fc

SPEC = {"episodes": 8, "seeds": 1, "instance": fc.instances.bandit([0.5, 0.25, 0.125], 1)}  # losses 0, 1/4, 3/8


@dataclass(frozen=True)
class Weighted(fc.PythonStepLearner):
    weights: object = None
    seeds: int = 5
    label: str = "a field"

    def choose(self, memory, step, state, rng):
        weights = self.weights() if callable(self.weights) else self.weights
        return [int(np.argmax(list(weights.values()) if isinstance(weights, dict) else weights))]


def regrets(learners, out):
    return fc.sweep(SPEC | {"learners": learners}, out).runs["regret"].to_pylist()


@pytest.mark.parametrize(
    "form",
    [
        tuple,
        list,
        np.array,
        lambda weights: np.array([weights]),
        lambda weights: np.append(weights, np.zeros(100)),
        lambda weights: dict(zip("abc", weights, strict=True)),
        lambda weights: lambda: weights,
    ],
)
def test_no_field_is_an_axis_and_each_tells_runs_apart(form, tmp_path, computed):
    for _ in range(2):
        assert regrets([Weighted(form([0, 1, 0])), Weighted(form([0, 0, 1]))], tmp_path) == [2, 3]
    assert len(computed) == 2


def test_it_is_never_built_again(tmp_path):
    class Slotted(fc.PythonStepLearner):
        __slots__ = ("item",)

        def __init__(self, item):
            object.__setattr__(self, "item", item)

        def choose(self, memory, step, state, rng):
            return [self.item]

    assert regrets([Slotted(1), Slotted(2)], tmp_path) == [2, 3]
    assert regrets({"kind": [Slotted(2), Slotted(0)], "episodes": 16}, tmp_path) == [6, 0]


def test_an_object_in_a_table_takes_a_label_and_run_keys_alone(tmp_path):
    table = {"kind": Weighted((0, 1)), "label": "mine", "seeds": 2}
    assert fc.sweep(SPEC | {"learners": table}, tmp_path).runs["learner"].to_pylist() == ["mine"] * 2
    with pytest.raises(ValueError, match="is run as it is, so its table cannot set weights"):
        regrets(table | {"weights": 1}, tmp_path)


def test_an_object_and_a_table_of_the_same_values_share_their_runs(tmp_path, computed):
    regrets([fc.CascadingVI(bonus_scale=0.1), Weighted(1.0)], tmp_path)
    regrets([{"kind": "CascadingVI", "bonus_scale": 0.1}, {"kind": Weighted, "weights": 1.0}], tmp_path)
    assert len(computed) == 2


def test_failures_of_namesakes_stay_apart(tmp_path):
    def showing(item):
        return type("Mine", (fc.PythonStepLearner,), {"choose": lambda *_: [item]})()

    models = [fc.instances.bandit([0.5, attraction], 1) for attraction in (0.1, 0.2)]
    with pytest.raises(fc.SweepError, match="4 of the cells failed") as error:
        fc.sweep(SPEC | {"instance": models, "learners": [showing(7), showing(0), showing(9)]}, tmp_path)
    failures = error.value.results.failures
    assert list(failures) == ["Mine on mdp", "Mine #3 on mdp", "Mine on mdp #2", "Mine #3 on mdp #2"]
    assert "7" in failures["Mine on mdp"] and "9" in failures["Mine #3 on mdp"]


EXITS = """
import dataclasses, sys, fastcasc as fc

def reach(place):
    if place == {place!r}:
        sys.exit(0)

def model():
    reach("model")
    return fc.instances.bandit([0.5, 0.1], 1)

@dataclasses.dataclass(frozen=True)
class Mine(fc.PythonStepLearner):
    def __post_init__(self): reach("init")
    def memory_bytes(self, task): return reach("size") or 0
    def start(self, task, episodes): reach("start")
    def choose(self, memory, step, state, rng): return reach("choose") or [0]
    def observe(self, memory, outcome): reach("observe")

reach("import")
"""


@pytest.mark.parametrize("place", ["import", "model", "init", "size", "start", "choose", "observe"])
def test_an_exit_in_a_users_code_is_a_failure(place, cli, tmp_path):
    (tmp_path / "mine.py").write_text(EXITS.format(place=place))
    tables = 'instance.kind = "mine.py:model"\nlearners.kind = ["mine.py:Mine", "CascadeUCB1"]'
    (tmp_path / "a.toml").write_text(f"episodes = 5\nseeds = 1\n{tables}")
    for flags in (["--dry-run"], []):
        status, _, error = cli("run", tmp_path / "a.toml", "--out", tmp_path / "out", *flags)
        assert status == 1 and "sys.exit(0)" in error and "in reach" in error
    if place in ("start", "choose", "observe"):
        assert fc.load(tmp_path / "out").runs["learner"].to_pylist() == ["CascadeUCB1"]

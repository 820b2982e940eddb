"""What was written or pickled with a release keeps working."""

import pickle
import runpy
import shutil

import numba
import numpy as np
import pytest
from support import ROOT, bits

import fastcasc as fc

RELEASE = ROOT / "tests" / "stores" / "release-0.1"
SECOND = RELEASE.with_name("release-0.2")


@pytest.mark.parametrize("release", [RELEASE, SECOND], ids=lambda path: path.name)
def test_its_program_runs(release, tmp_path, monkeypatch):
    pytest.importorskip("gymnasium", reason="needs the extra gym")
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(release / "program.py"))["results"].complete


def test_its_pickles_load(monkeypatch):
    monkeypatch.chdir(RELEASE.parent / "format-1")
    old, mdp = pickle.loads((RELEASE / "objects.pickle").read_bytes()), fc.instances.layered(2, 3, 2)
    assert old["mdp"] == mdp and old["task"] == mdp.task
    assert old["counts"] == fc.count_steps(fc.rollout(mdp, old["solution"].policy, 20), mdp.task)
    assert np.array_equal(old["plan"].upper, fc.solve(mdp).values)
    assert np.array_equal(old["simulation"].regret, fc.simulate(mdp, old["simulation"].learner, 20, 2, record=2).regret)
    assert old["identification"].stopped.all() and old["results"].runs == fc.load("results").runs
    assert len(old["learners"]) == 8 and all(learner == type(learner)() for learner in old["learners"])
    assert all(map(repr, old.values()))


def test_the_second_releases_folder_opens_and_resumes_with_its_users_learners(tmp_path, computed):
    copy = shutil.copytree(SECOND, tmp_path / "copy")
    stored = fc.load(copy / "results")
    assert stored.finished == 16 and stored.complete
    assert bits(fc.sweep(copy / "sweep.toml", copy / "results")) == bits(stored) and not computed
    assert fc.load(copy / "results", earlier=True).runs["learner"].to_pylist().count("InScript") == 2
    assert bits(fc.sweep(copy / "sweep.toml", tmp_path / "fresh")) == bits(stored)


@pytest.mark.filterwarnings("ignore:.*older revision")
def test_the_third_releases_folder_opens_and_resumes_with_its_users_step_learners(tmp_path, computed):
    copy = shutil.copytree(RELEASE.with_name("release-0.3") / "sweep", tmp_path / "copy")

    def others(results):
        return [row for row in results.curves.to_pylist() if not row["learner"].startswith(("PooledVI", "GreedyVI"))]

    stored = fc.load(copy / "results")
    assert stored.finished == 20 and stored.complete
    for _ in range(2):  # against the stored curves, and then against the traces
        assert others(fc.sweep(copy / "sweep.toml", copy / "results")) == others(stored)
    assert len(computed) == 8  # of the two built-in learners, which have new revisions
    assert others(fc.sweep(copy / "sweep.toml", tmp_path / "fresh")) == others(stored)


def test_the_second_releases_model_and_pickles_load(monkeypatch):
    pytest.importorskip("gymnasium", reason="needs the extra gym")
    monkeypatch.chdir(SECOND)
    old, mdp = pickle.loads((SECOND / "objects.pickle").read_bytes()), fc.instances.random(4, 5, 3, 2, 2, 1)
    assert old["mdp"] == fc.CascadingMDP.load("model.npz") == mdp and old["task"] == mdp.task
    assert old["counts"] == fc.count_steps(fc.rollout(mdp, old["solution"].policy, 20), mdp.task)
    assert np.array_equal(old["plan"].upper, fc.Agent(fc.CascadingVI(), mdp.task).plan().upper)
    again = fc.simulate(mdp, old["simulation"].learner, 20, 2, record=2, keep_counts=True)
    assert np.array_equal(old["simulation"].regret, again.regret) and list(old["simulation"].counts) == [*again.counts]
    assert old["identification"].stopped.all() and old["results"].table()
    assert old["results"].runs == fc.load("results").runs.select(old["results"].runs.column_names)
    assert len(old["learners"]) == 8 and all(learner == type(learner)() for learner in old["learners"])
    assert all(len(old[name].to_frame()) for name in ("solution", "plan", "simulation", "identification", "results"))
    assert all(map(repr, old.values()))
    for environment in old["environments"]:
        assert "gap" not in environment.step(environment.action_space.sample())[-1]


UNPACKING = """
@numba.njit
def choose(memory, step, state, rng):
    {memory} = memory
    return (n_items - 1 - state % 2,)

@numba.njit
def clicked_item(outcome):
    {outcome} = outcome
    return item

@numba.njit
def observe(memory, outcome):
    if clicked_item(outcome) != outcome["item"] or outcome.item not in (-1, memory.n_items - 1 - outcome.state % 2):
        raise ValueError("the fields are in another order")
"""
MEMORY = "reward, horizon, max_items, n_states, n_items, start, item_features"
OUTCOME = "state, items, position, item, reward, next_state, examined"


@pytest.mark.parametrize(
    ("memory", "outcome"),
    [(MEMORY, OUTCOME), (f"{MEMORY}, state_features, attention", f"{OUTCOME}, clicked")],
    ids=["0.3", "0.4"],
)
def test_a_compiled_step_learner_unpacks_the_fields_of_its_release(memory, outcome):
    exec(UNPACKING.format(memory=memory, outcome=outcome), names := {"__name__": "__main__", "numba": numba})
    learner = type("Mine", (fc.StepLearner,), {hook: staticmethod(names[hook]) for hook in ("choose", "observe")})()
    run = fc.simulate(fc.instances.layered(2, 4, 2), learner, 50, 1)
    assert run.policy[0, 0, :, 0].tolist() == [3, 2, 3]

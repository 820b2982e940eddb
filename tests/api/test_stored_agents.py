"""Pickled and copied Agents, of today and of the releases."""

import copy
import dataclasses
import functools
import importlib
import lzma
import pickle
import pickletools
import sys

import numba
import numpy as np
import pytest
from stores import make_agents
from stores.agent_learners import choose_by_place, observe_by_place
from stores.make_agents import agents_of, go_on, random_steps
from support import ROOT, run_python

import fastcasc as fc

TASK, LEARNERS = make_agents.new_task(), make_agents.learners()
QUICK = [name for name in LEARNERS if name not in ("Pair", "Nested")]  # each of these takes a minute to compile
LATER = [random_steps(TASK, 6, seed) for seed in (4, 5, 6)]
FILES = {path.parent.name: path for path in sorted((ROOT / "tests" / "stores").glob(f"*/{make_agents.FILE}"))}


@functools.cache
def stored(folder):
    return pickle.loads(lzma.decompress(FILES[folder].read_bytes()))


def assert_same(done, expected, rounding=0.0):
    for ours, theirs in zip(done, expected, strict=True):
        assert ours.keys() == theirs.keys()
        for name, array in theirs.items():
            assert ours[name] is None if array is None else np.allclose(ours[name], array, rounding, rounding), name


@pytest.mark.parametrize(
    ("folder", "name"),
    [(folder, name) for folder in FILES for name in QUICK if (name, "new") in stored(folder)["cases"]],
)
def test_a_stored_agent_goes_on_as_it_did_where_it_was_pickled(folder, name):
    for stage in ("new", "unplanned", "planned"):
        data, expected = stored(folder)["cases"][name, stage]
        agent = pickle.loads(data)
        learner = fc.PooledVI(pooling=10) if (folder, name) == ("agent-1", "PooledVI") else LEARNERS[name]
        assert agent.learner == learner and np.array_equal(agent.task.reward, stored(folder)["reward"])
        again = pickle.loads(pickle.dumps(agent))
        done = go_on(agent, stored(folder)["later"])
        assert_same(go_on(again, stored(folder)["later"]), done)
        if (folder, name) == ("release-0.1", "CascadingPSRL"):  # it has drawn its models otherwise since
            expected = [theirs | {"policy": ours["policy"]} for ours, theirs in zip(done, expected, strict=True)]
        if (folder, name) == ("agent-1", "PooledVI"):  # a new revision, which goes on from all that the old one saw
            taught = fc.Agent(agent.learner, agent.task, counts=pickle.loads(data).counts)
            seen = [{key: theirs[key] for key in ("examined", "transitions")} for theirs in expected]
            expected = [
                ours | theirs for ours, theirs in zip(go_on(taught, stored(folder)["later"]), seen, strict=True)
            ]
        assert_same(done, expected, 1e-9)  # another processor or release may round otherwise


def test_all_releases_and_todays_format_are_stored():
    assert {"release-0.1", "release-0.2", "agent-1", "agent-2", "agent-2-nested", "agent-3"} <= FILES.keys()


@pytest.mark.parametrize("name", QUICK)
def test_a_pickle_and_a_copy_go_on_to_the_same_bits(name):
    for _, agent in agents_of(LEARNERS[name], TASK):
        clones = pickle.loads(pickle.dumps(agent)), copy.deepcopy(agent)
        expected = go_on(agent, LATER)
        for clone in clones:
            assert_same(go_on(clone, LATER), expected)


@pytest.mark.parametrize("name", QUICK)
def test_a_pickle_names_only_public_classes(name):
    for _, agent in agents_of(LEARNERS[name], TASK):
        named = [
            place.split() for code, place, _ in pickletools.genops(pickle.dumps(agent, 3)) if code.name == "GLOBAL"
        ]
        ours = {name for module, name in named if not module.startswith(("numpy", "stores", "builtins"))}
        assert {"Agent", "Task"} <= ours <= set(fc.__all__)


def check_a_pair():
    folders = [folder for folder in FILES if ("Pair", "new") in stored(folder)["cases"]]
    assert {"release-0.1", "agent-1"} <= set(folders)
    for folder in folders:
        test_a_stored_agent_goes_on_as_it_did_where_it_was_pickled(folder, "Pair")
    test_a_pickle_names_only_public_classes("Pair")


def test_a_learner_with_two_planners_goes_on_as_python():
    code = "from api.test_stored_agents import check_a_pair; check_a_pair()"
    run_python(code, cwd=ROOT / "tests", NUMBA_DISABLE_JIT=1)


def check_nested_memories():
    for folder in [folder for folder in FILES if ("Nested", "new") in stored(folder)["cases"]]:
        test_a_stored_agent_goes_on_as_it_did_where_it_was_pickled(folder, "Nested")
    sys.path.append(str(ROOT / "tests/stores/agent-1-nested"))
    data, later, expected = pickle.loads(lzma.decompress(importlib.import_module("nested").FILE.read_bytes()))
    agent = pickle.loads(data)
    again = pickle.loads(pickle.dumps(agent))
    assert_same(go_on(agent, later), expected)
    assert_same(go_on(again, later), expected)


def test_learners_that_hold_built_in_memories_go_on_as_python():
    code = "from api.test_stored_agents import check_nested_memories; check_nested_memories()"
    run_python(code, cwd=ROOT / "tests", NUMBA_DISABLE_JIT=1)


def test_the_plan_in_force_and_a_users_attributes_are_kept():
    agent = fc.Agent(fc.CascadingPSRL(), TASK)
    agent.note, policy = "mine", agent.plan().policy
    agent.observe({name: column[0] for name, column in LATER[0].items()})
    clone = pickle.loads(pickle.dumps(agent))
    assert clone.note == "mine" and np.array_equal([clone.choose(1, state) for state in range(3)], policy[1])
    assert np.array_equal(clone.choose(0, 0), agent.choose(0, 0))  # which plans again
    assert np.array_equal(clone.plan().policy, agent.plan().policy)


def test_a_pickle_holds_nothing_that_can_be_computed_again():
    task = fc.Task(np.ones((200, 50)), 20, 3)
    for learner in (fc.CascadingVI(), fc.GreedyVI()):
        assert len(pickle.dumps(fc.Agent(learner, task))) < 3 * task.reward.nbytes


def load(state):
    fc.Agent.__new__(fc.Agent).__setstate__(state)


def test_a_newer_version_is_refused():
    with pytest.raises(ValueError, match="has version 4, and this fastcasc reads up to 3: upgrade fastcasc"):
        load(fc.Agent(fc.CascadingVI(), TASK).__getstate__() | {"version": 4})


@pytest.mark.parametrize("name", ["GreedyVI", "CascadeLinTS", "Fading"])
def test_arrays_that_do_not_fit_are_refused(name):
    state = fc.Agent(LEARNERS[name], TASK, 37).__getstate__()
    memory = state["learning"]["memory"]
    key = max((key for key in memory if np.ndim(memory[key]) > 1), key=lambda key: memory[key].size)
    changed = [memory | {key: array} for array in (memory[key][..., 1:], memory[key].astype(np.float32))]
    for other in (*changed, memory | {f"{key}2": memory[key]}, {part: memory[part] for part in memory.keys() - {key}}):
        with pytest.raises(ValueError, match=f"does not fit {name} as it is now: see its {key}"):
            load(state | {"learning": state["learning"] | {"memory": other}})


@pytest.mark.parametrize(
    "name", ["CascadeBetaTS", "TSCascade", "GreedyVI", "PooledVI", "CascadeLinUCB", "CascadeLinTS"]
)
def test_a_step_learner_that_needs_only_counts_starts_from_them(name):
    rng = np.random.default_rng(0)
    task = fc.Task(rng.random((40, 70)), 3, 2, item_features=rng.random((70, 2)))  # all pools outgrow their first size
    steps = random_steps(task, 5000, 0)
    taught = fc.Agent(LEARNERS[name], task)
    taught.observe(steps)
    warm = fc.Agent(LEARNERS[name], task, counts=fc.count_steps(steps, task))
    later = [random_steps(task, 300, seed) for seed in (1, 2)]
    assert_same(go_on(warm, later), go_on(taught, later))


@pytest.mark.parametrize("name", ["TopRank", "PositionUCB", "AdaptVI", "Recent"])
def test_a_learner_that_needs_more_refuses_counts(name):
    with pytest.raises(ValueError, match=f"counts cannot start {name}, which keeps counts of its own"):
        fc.Agent(LEARNERS[name], TASK, counts=fc.count_steps(LATER[0], TASK))


def test_another_revision_says_what_it_cannot_rebuild():
    state = fc.Agent(fc.TopRank(), TASK).__getstate__()
    with pytest.warns(UserWarning, match="TopRank starts its own counts afresh: it was pickled at revision 0"):
        load(state | {"learning": state["learning"] | {"revision": 0}})


def test_a_stored_agent_opens_where_a_new_one_is_refused():
    sharp = fc.CascadeLinUCB(sigma=1e-9)
    with pytest.raises(ValueError, match="would lose its indices to rounding"):
        fc.Agent(sharp, TASK)
    load(fc.Agent(fc.CascadeLinUCB(), TASK).__getstate__() | {"learner": sharp})


@numba.njit
def choose_second(memory, step, state, rng):
    return choose_by_place(memory[1], step, state, rng)


@numba.njit
def observe_second(memory, outcome):
    observe_by_place(memory[1], outcome)


@dataclasses.dataclass(frozen=True)
class TwoCounts(fc.StepLearner):
    """The second also numbers the pairs that were shown below a click."""

    choose, observe = staticmethod(choose_second), staticmethod(observe_second)

    def start(self, task, episodes):
        return fc.kernels.new_step_counts(task), fc.PositionUCB().start(task, episodes)


def test_each_of_a_learners_counts_keeps_its_own_pairs():
    agent = fc.Agent(TwoCounts(), TASK)
    agent.observe(random_steps(TASK, 200, 1))
    assert_same(go_on(pickle.loads(pickle.dumps(agent)), LATER), go_on(agent, LATER))

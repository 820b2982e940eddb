"""What an Agent is given stays the caller's, its copies share nothing, and its quick path is the checked one."""

import copy
import itertools
import pickle
from dataclasses import dataclass

import numba
import numpy as np
import pytest

import fastcasc as fc
from fastcasc.api.logs import checked_records
from fastcasc.api.plain_logs import plain_records

TASK = fc.Task(np.linspace(0, 1, 8).reshape(2, 4), horizon=2, max_items=3)
CLICK = {"state": 0, "items": [2], "item": 2, "next_state": 0}
ABSENT = object()
FIELDS = {
    "state": [1, np.uint8(0), 2, -1, 1.0, True, 2**70, ABSENT],
    "items": [[3, 0, 1], (3, 0), np.array([0, 3, -1]), [3, 3], [-1, 3], [4], [], [0, 1, 2, 3], [3, 0, -1, -1], "3 0"],
    "position": [ABSENT, -1, 0, np.int64(1), 2, 3, -2, None],
    "item": [ABSENT, -1, 3, 0, 2, -2],
    "clicked": [ABSENT, True, [False] * 3, [True, False, True], np.array([False, True, False]), [True], [1, 0, 0]],
}


@dataclass(frozen=True)
class Listener(fc.PythonStepLearner):
    seen: list

    def observe(self, task, outcome):
        self.seen.append(outcome)


def changed_steps():
    """A click and a step without one, with any two of their fields changed."""
    changes = [(name, value) for name, values in FIELDS.items() for value in values]
    for click in {"item": 0}, {"position": -1}:
        for pair in itertools.combinations(changes, 2):
            step = {"state": 1, "items": [3, 0], "next_state": 1} | click | dict(pair)
            yield {name: value for name, value in step.items() if value is not ABSENT}


def test_a_dict_is_observed_or_refused_as_by_the_checked_path():
    learner = Listener([])
    agent = fc.Agent(learner, TASK)
    n_quick = 0
    for step in changed_steps():
        try:
            records = checked_records(step, TASK)
        except ValueError as error:
            with pytest.raises(ValueError) as caught:
                agent.observe(step)
            assert str(caught.value) == str(error) and not learner.seen
        else:
            agent.observe(step)
            agent.observe(fc.kernels.records.as_steps(records, 3))
            assert learner.seen.pop() == learner.seen.pop(), step
            n_quick += plain_records(step, 3, None) is not None
    assert n_quick > 100


@numba.njit
def scribble_on_a_step(memory, outcome):
    outcome.items[:] = 99
    outcome.clicked[:] = True


@numba.njit
def scribble_on_a_list(memory, state, items, item, next_state, times):
    items[:] = 99


class StepScribbler(fc.StepLearner):
    choose = staticmethod(numba.njit(lambda *_: (0,)))
    observe = staticmethod(scribble_on_a_step)


class PlanScribbler(fc.Learner):
    plan = staticmethod(numba.njit(lambda *_: None))
    observe = staticmethod(scribble_on_a_list)

    def start(self, task, episodes):
        return ()


class PythonScribbler(fc.PythonLearner):
    def observe(self, memory, steps):
        steps["items"] = 99


@pytest.mark.parametrize("kind", [StepScribbler, PlanScribbler, PythonScribbler])
def test_observe_cannot_write_into_the_callers_array(kind):
    mdp = fc.instances.layered(2, 4, 3).with_click_model(fc.ClickModel(satisfaction=0.5))
    steps = fc.rollout(mdp, fc.solve(mdp).policy, 20)
    before = steps.tobytes()
    agent = fc.Agent(kind(), mdp.task)
    agent.observe(steps)
    assert steps.tobytes() == before and agent.counts == fc.count_steps(steps, mdp.task)


VIEWS = {
    "a row": lambda table: table[0],
    "reversed twice": lambda table: table[::-1, ::-1][1, ::-1],
    "of a transpose": lambda table: table.T[:, 0],
    "the same array": lambda table: table,
}


@dataclass(frozen=True)
class Counting(fc.PythonStepLearner):
    view: str = "a row"

    def start(self, task, episodes):
        table = np.zeros((2, task.n_items))
        return {"table": table, "views": [VIEWS[self.view](table)]}

    def choose(self, memory, step, state, rng):
        return [memory["table"][0].argmax()]

    def observe(self, memory, outcome):
        memory["views"][0][..., outcome["item"]] += 1


@dataclass(frozen=True)
class CountingPlanner(fc.PythonLearner):
    view: str = "a row"

    start = Counting.start

    def plan(self, memory, counts, rng):
        return [[memory["table"][0].argmax(), -1, -1]] * 2

    def observe(self, memory, steps):
        memory["views"][0][..., steps["item"]] += 1


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("kind", [Counting, CountingPlanner])
def test_a_copy_has_its_own_memory_whose_views_stay_views(kind, view, duplicate):
    agent = fc.Agent(kind(view), TASK)
    twin = duplicate(agent)
    twin.observe(CLICK)
    assert (agent.choose(0, 0)[0], twin.choose(0, 0)[0]) == (0, 2) and agent.counts != twin.counts


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
@pytest.mark.parametrize("learner", [fc.CascadingPSRL(), fc.PooledVI(), fc.TSCascade()], ids=repr)
def test_a_copy_of_a_built_in_learner_goes_on_by_itself(learner, duplicate):
    agent = fc.Agent(learner, TASK)
    agent.observe(CLICK)
    before = agent.counts
    twin = duplicate(agent)
    lists = [twin.observe(CLICK) or twin.choose(0, 0).tolist() for _ in range(20)]
    assert agent.counts == before
    assert [agent.observe(CLICK) or agent.choose(0, 0).tolist() for _ in range(20)] == lists


def test_a_plan_asks_a_copy_whose_views_stay_views():
    memories = []

    class Restless(Counting):
        def start(self, task, episodes):
            memories.append(super().start(task, episodes))
            return memories[-1]

        def choose(self, memory, step, state, rng):
            memory["views"][0][3] = 1
            return super().choose(memory, step, state, rng)

    agent = fc.Agent(Restless(), TASK)
    assert (agent.plan().policy[..., 0] == 3).all() and not memories[0]["table"].any()


def test_a_pickle_says_that_it_cuts_views_loose():
    with pytest.warns(UserWarning, match="views of each other"):
        pickle.dumps(fc.Agent(Counting(), TASK))
    twin = pickle.loads(pickle.dumps(fc.Agent(Counting("the same array"), TASK)))
    twin.observe(CLICK)
    assert twin.choose(0, 0)[0] == 2

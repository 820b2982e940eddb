"""Users' learners, which the stored Agents name. They run on every release that has their base class."""

from dataclasses import dataclass
from typing import NamedTuple

import numba
import numpy as np

import fastcasc as fc
from fastcasc.kernels import Board, best_perm, uniform, workspace

plan_vi, plan_interval, plan_adapt = fc.CascadingVI.plan, fc.IntervalVI.plan, fc.AdaptVI.plan
observe_adapt = fc.AdaptVI.observe


class Notes(NamedTuple):
    reward: np.ndarray
    recent: np.ndarray  # clicks that fade
    plans: np.ndarray  # (episodes,) a 1 for each plan made
    work: tuple
    fading: float


@numba.njit
def plan_one_state(notes, seen, current, rng):
    """The other states keep their lists."""
    made = int(notes.plans.sum())
    notes.plans[made] = 1
    for state in range(len(notes.reward)):
        if made == 0 or state == made % len(notes.reward):
            attraction = (notes.recent[state, :-1] + uniform(rng)) / (1 + notes.recent[state].sum())
            for step in range(len(current.policy)):
                value = best_perm(attraction, notes.reward[state], 0.0, notes.work, current.policy[step, state])
                current.upper[step, state] = value + seen.transitions[state, 0, 0] + seen.n_changed[0]


@numba.njit
def fade(notes, state, items, item, next_state, times):
    notes.recent[state] *= notes.fading
    notes.recent[state, item] += times


@dataclass(frozen=True)
class Fading(fc.Learner):
    plan, observe, reports = staticmethod(plan_one_state), staticmethod(fade), ("upper",)

    def start(self, task, episodes):
        recent, work = np.zeros((task.n_states, task.n_items + 1)), workspace(task.n_items, task.max_items)
        return Notes(task.reward, recent, np.zeros(episodes), work, 1 - 1 / episodes)


@numba.njit
def plan_inner(memory, seen, current, rng):
    plan_adapt(memory[1], seen, current, rng)


@numba.njit
def observe_inner(memory, state, items, item, next_state, times):
    observe_adapt(memory[1], state, items, item, next_state, times)


@dataclass(frozen=True)
class Wrapper(fc.Learner):
    plan, observe, reports = staticmethod(plan_inner), staticmethod(observe_inner), ("upper", "lower")

    def start(self, task, episodes):
        return 0, fc.AdaptVI(1 / episodes, 0.3 / episodes).start(task, episodes)


@numba.njit
def plan_both(memory, seen, current, rng):
    first, second, other = memory
    plan_vi(first, seen, current, rng)
    plan_interval(second, seen, other, rng)
    for step in range(len(current.policy)):
        for state in range(len(seen.visits)):
            current.loss_bound[step, state] = other.loss_bound[step, state]


def new_board(task):
    horizon, n_states = task.horizon, task.n_states
    wanted = np.tile(np.arange(n_states, dtype=np.uint32), (horizon, 1)), np.full(horizon, n_states, np.uint32)
    return Board(np.full(task.policy_shape, -1), *np.zeros((3, horizon + 1, n_states)), *wanted)


@dataclass(frozen=True)
class Pair(fc.Learner):
    """CascadingVI's plan, with IntervalVI's loss bound."""

    plan, reports = staticmethod(plan_both), ("upper", "lower", "loss_bound")

    def start(self, task, episodes):
        inner = fc.CascadingVI(bonus_scale=0.01), fc.IntervalVI(1 / episodes)
        return *(learner.start(task, episodes) for learner in inner), new_board(task)


if hasattr(fc, "PythonLearner"):

    @dataclass(frozen=True)
    class Noisy(fc.PythonLearner):
        def start(self, task, episodes):
            return {"task": task, "clicked": [episodes % task.n_items]}

        def plan(self, memory, counts, rng):
            task, liked = memory["task"], np.bincount(memory["clicked"][-5:], minlength=memory["task"].n_items)
            attraction = (counts.clicks[:, :-1] + 1) / (counts.examined + 1) * rng.random(task.n_items)
            return fc.best_perm(attraction, task.reward + liked, 0.0, task.max_items)[1]

        def observe(self, memory, steps):
            memory["clicked"] += [int(item) for item in steps["item"] if item >= 0]


if hasattr(fc, "StepLearner"):

    @numba.njit
    def choose_recent(memory, step, state, rng):
        return (np.argmax(memory[0][state, :-1] * (0.5 + uniform(rng)) + memory[1]),)

    @numba.njit
    def note_click(memory, outcome):
        memory[0][outcome.state] *= 0.9
        memory[0][outcome.state, outcome.item] += 1

    @dataclass(frozen=True)
    class Recent(fc.StepLearner):
        choose, observe = staticmethod(choose_recent), staticmethod(note_click)

        def start(self, task, episodes):
            table = np.zeros((task.n_states, task.n_items + 1))
            return table, table[0, :-1]  # a view, which must stay one

    @dataclass(frozen=True)
    class Repeating(fc.PythonStepLearner):
        def start(self, task, episodes):
            return list(range(task.n_items))

        def choose(self, memory, step, state, rng):
            return [memory[-1 - rng.integers(5)]]

        def observe(self, memory, outcome):
            memory.append(max(int(outcome["item"]), 0))


if hasattr(fc, "PositionUCB"):
    choose_pooled, observe_pooled = fc.PooledVI.choose, fc.PooledVI.observe
    choose_by_place, observe_by_place = fc.PositionUCB.choose, fc.PositionUCB.observe
    choose_drawn = fc.TSCascade.choose

    @numba.njit
    def choose_by_step(memory, step, state, rng):
        if step == 0:
            return choose_pooled(memory[1], step, state, rng)
        if step == 1:
            return choose_by_place(memory[0], step, state, rng)
        return choose_drawn(memory[2], step, state, rng)

    @numba.njit
    def observe_both(memory, outcome):
        observe_pooled(memory[1], outcome)
        observe_by_place(memory[0], outcome)

    @dataclass(frozen=True)
    class Nested(fc.StepLearner):
        """It holds three built-in learners' memories."""

        choose, observe = staticmethod(choose_by_step), staticmethod(observe_both)

        def start(self, task, episodes):
            return tuple(kind().start(task, episodes) for kind in (fc.PositionUCB, fc.PooledVI, fc.TSCascade))

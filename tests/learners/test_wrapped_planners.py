"""A user's compiled learner that calls the `plan` of several built-in learners."""

import numba
import numpy as np
import pytest
from stores.agent_learners import Pair
from support import ROOT, run_python

import fastcasc as fc
from fastcasc.kernels import pools

PAPERS = fc.CascadingVI(bonus_scale=0.01), fc.AdaptVI(bonus_scale=0.01), fc.AdaptVI(bonus_scale=0.02)
INNER = *PAPERS, fc.IntervalVI(), fc.IntervalVI(0.9), fc.CascadeUCB1(), fc.CascadingPSRL()
plan_vi, plan_adapt, _, plan_interval, _, plan_ucb, plan_psrl = (type(inner).plan for inner in INNER)
observe_adapt = fc.AdaptVI.observe


@numba.njit
def plan_in_turn(memory, seen, current, rng):
    """One planner for each plan, on the one CurrentPlan: each misses most changes, and finds another's lists."""
    turn = memory[0][0] = (memory[0][0] + 1) % 7
    if turn == 0:
        plan_vi(memory[1], seen, current, rng)
    elif turn < 3:
        plan_adapt(memory[2][turn - 1], seen, current, rng)
    elif turn < 5:
        plan_interval(memory[3][turn - 3], seen, current, rng)
    elif turn == 5:
        plan_ucb(memory[4], seen, current, rng)
    else:
        plan_psrl(memory[5], seen, current, rng)


@numba.njit
def observe_both(memory, state, items, item, next_state, times):
    for inner in memory[2]:
        observe_adapt(inner, state, items, item, next_state, times)


class InTurn(fc.Learner):
    plan, observe, reports = staticmethod(plan_in_turn), staticmethod(observe_both), ("upper", "lower", "loss_bound")

    def start(self, task, episodes):
        own = tuple(inner.start(task, episodes) for inner in INNER)
        return np.array([-1]), own[0], own[1:3], own[3:5], *own[5:]


def compare_with_each_alone(n_states=4):
    pools._FIRST_SIZE = 4  # so that every pool of counts has to grow
    mdp, rng = fc.instances.random(n_states, 9, horizon=3, max_items=1), np.random.default_rng(0)
    together, *alone = (fc.Agent(learner, mdp.task, 50) for learner in (InTurn(), *INNER))
    for turn in range(21):
        plan, expected = together.plan(), alone[turn % 7].plan()
        for name in ("policy", *INNER[turn % 7].reports):
            assert np.array_equal(getattr(plan, name), getattr(expected, name)), (turn, name)
        count = 250 if turn == 3 else 2  # after a few steps, most backups are skipped
        state, items = rng.integers(n_states, size=count), rng.integers(9, size=count)
        steps = {"state": state, "items": items, "position": rng.integers(-1, 1, count)}
        steps["next_state"] = (state + rng.integers(n_states // 2, size=count)) % n_states
        for agent in (together, *alone):
            agent.observe(steps)


def test_each_planner_gives_the_bits_that_it_gives_alone():
    """As Python: seven planners take minutes to compile."""
    code = "from learners.test_wrapped_planners import compare_with_each_alone; compare_with_each_alone()"
    run_python(code, cwd=ROOT / "tests", NUMBA_DISABLE_JIT=1)


@pytest.mark.slow
def test_two_planners_with_a_plan_each_in_a_run():
    mdp = fc.instances.layered(3, 4)
    pair, alone = (fc.simulate(mdp, learner, 500, 1) for learner in (Pair(), PAPERS[0]))
    assert np.array_equal(pair.regret, alone.regret) and np.array_equal(pair.policy, alone.policy)

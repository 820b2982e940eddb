"""Runs and Agents of step learners, users' own included."""

import runpy
from dataclasses import dataclass

import models
import naive
import numba
import numpy as np
import pytest
from support import EXAMPLES

import fastcasc as fc
from fastcasc.api import runs

MDP = models.awkward(n_states=5, n_items=6, horizon=4, max_items=3)


@dataclass(frozen=True)
class Fixed(fc.PythonStepLearner):
    items: tuple = (4, 1)

    def choose(self, task, step, state, rng):
        return self.items


@numba.njit
def choose(memory, step, state, rng):
    """The two items that were clicked most here; or whatever the test has put in `odd`, at step 2."""
    clicks, odd = memory
    return odd if step == 2 and odd[0] != 99 else np.argsort(-clicks[state], kind="mergesort")[:2].astype(np.float64)


@numba.njit
def observe(memory, outcome):
    if outcome["item"] >= 0:
        memory[0][outcome.state, outcome["items"][outcome["position"]]] += outcome["reward"] + outcome["next_state"]


@dataclass(frozen=True)
class Compiled(fc.StepLearner):
    odd: tuple = (99,)

    choose, observe = staticmethod(choose), staticmethod(observe)

    def start(self, task, episodes):
        return np.zeros(task.reward.shape), np.array(self.odd, float)


@dataclass(frozen=True)
class InPython(fc.PythonStepLearner):
    def start(self, task, episodes):
        return np.zeros(task.reward.shape)

    def choose(self, clicks, step, state, rng):
        return np.argsort(-clicks[state], kind="stable")[:2]

    def observe(self, clicks, outcome):
        assert outcome.dtype.names == ("state", "items", "position", "item", "reward", "next_state", "clicked")
        *_, next_state = outcome  # as programs did before there were flags
        assert next_state == outcome["next_state"]
        if outcome["item"] >= 0:
            clicks[outcome["state"], outcome["item"]] += outcome["reward"] + outcome["next_state"]


@dataclass(frozen=True)
class Ranked(fc.StepLearner):
    choose = staticmethod(numba.njit(lambda task, step, state, rng: (np.argmax(task.item_features[:, 0]),)))


def gap(mdp, step, state, items):
    values = fc.solve(mdp).values
    weight = naive.with_no_click(mdp.reward[state], 0) + mdp.transition[state] @ values[step + 1]
    return values[step, state] - naive.list_value(mdp.attraction[state], weight, naive.shown(items))


def test_a_fixed_lists_mean_sum_of_gaps_is_its_exact_loss():
    run = fc.simulate(MDP, Fixed(), 6000, [3], record=6000)
    losses, policy = np.diff(run.regret[0], prepend=0), np.broadcast_to([4, 1, -1], MDP.task.policy_shape)
    exact, error = (
        models.at_start(MDP, naive.optimal_values(MDP) - naive.evaluate(MDP, policy)),
        losses.std() / 6000**0.5,
    )
    assert losses.mean() == pytest.approx(exact, abs=4 * error) and 0 < error < exact / 100
    assert (run.policy[0] == policy).all() and run.regret_kind == "gaps" and "sum of gaps" in repr(run)


def test_on_a_bandit_the_two_regrets_are_equal():
    mdp = fc.instances.bandit([0.1, 0.2, 0.3, 0.4, 0.5], 2)
    assert fc.simulate(mdp, Fixed(), 10, 1).regret[0] == pytest.approx(np.arange(1, 11) * (0.7 - 0.6))
    assert not fc.simulate(mdp, Fixed((3, 4)), 1000, 1).regret.any()


@pytest.mark.parametrize("learner", [fc.GreedyVI(bonus_scale=0.01), fc.PooledVI(), Compiled(), InPython()], ids=repr)
def test_a_run_is_an_agent_in_a_plain_loop(learner):
    run, agent = (
        fc.simulate(MDP, learner, 150, [7], record=150, keep_counts=True),
        fc.Agent(learner, MDP.task, 150, seed=7),
    )
    played = list(models.play_steps(agent, MDP, 150, seed=7))
    gaps = [gap(MDP, step, state, items) for step, state, items, _ in played]
    assert run.regret[0] == pytest.approx(np.cumsum(gaps)[MDP.horizon - 1 :: MDP.horizon], abs=1e-9)
    assert run.counts[0] == agent.counts == fc.Counts(*naive.count([one[-1] for one in played], MDP.task))
    assert (agent.plan().policy == run.policy[0]).all() and (agent.plan().policy == run.policy[0]).all()


def test_choose_gives_a_planning_learners_run_too():
    learner = fc.CascadingPSRL()
    agent, run = fc.Agent(learner, MDP.task, seed=2), fc.simulate(MDP, learner, 40, [2], keep_counts=True)
    list(models.play_steps(agent, MDP, 40, seed=2))
    assert agent.counts == run.counts[0] and run.regret_kind == "policy"


def test_compiled_and_python_learners_meet_the_same_users():
    ours, theirs = (fc.simulate(MDP, learner, 300, 2, shuffle_items=True) for learner in (Compiled(), InPython()))
    assert (ours.regret == theirs.regret).all() and (ours.policy == theirs.policy).all()


def test_a_compiled_learners_memory_is_the_task_by_default():
    mdp = models.with_features(MDP)
    assert (
        fc.simulate(mdp, Ranked(), 5, 3, shuffle_items=True).policy[..., 0] == mdp.item_features[:, 0].argmax()
    ).all()


BAD_LISTS = {
    (1, 1): "repeats",
    (6,): "outside",
    (-1,): "at least one",
    (0, -1, 2): "a hole",
    (0, 1, 2, 3): "has 4 items",
}


@pytest.mark.parametrize(("items", "cause"), [*BAD_LISTS.items(), ((0.5,), "whole")])
def test_an_invalid_list_names_its_place(items, cause):
    mdp = fc.instances.layered(3, 6, 3)
    with pytest.raises(ValueError, match=rf"in episode 1, at step 2 and state [34], Compiled's list.*{cause}"):
        fc.simulate(mdp, Compiled(items), 5, 1)
    with pytest.raises(ValueError, match=f"in episode 1, at step 0 and state 0, Fixed's list.*{cause}"):
        fc.simulate(mdp, Fixed(items), 5, 1)
    with pytest.raises(ValueError, match=f"in episode 1, at step 1 and state 2, Fixed's list.*{cause}"):
        fc.Agent(Fixed(items), mdp.task).choose(1, 2)


@pytest.mark.parametrize("items", [(), None, 3, "12", {1}, [[0, 1]], [True], [10**30], np.array(1)], ids=repr)
def test_what_is_no_list_is_refused(items):
    with pytest.raises(ValueError, match="in episode 1, at step 0 and state 0, Fixed's list"):
        fc.simulate(fc.instances.layered(), Fixed(items), 5, 1)


def test_a_learners_own_error_gets_its_place():
    class Failing(fc.PythonStepLearner):
        def choose(self, task, step, state, rng):
            return [0 // (state < 4 or step > 0)]  # no episode starts there

    with pytest.raises(ZeroDivisionError) as caught:
        fc.simulate(fc.instances.layered(3), Failing(), 5, 1)
    assert caught.value.__notes__ == ["after episode 5, for the policy, at step 0 and state 4, in Failing.choose"]


def test_what_does_not_apply():
    with pytest.raises(ValueError, match="PooledVI cannot certify a policy: as a step learner"):
        fc.identify(MDP, fc.PooledVI())
    lazy, plain = (fc.simulate(MDP, fc.PooledVI(), 100, 1, replan_growth=growth) for growth in (0.5, 0))
    assert lazy.replan_growth == 0 and (lazy.regret == plain.regret).all()
    with pytest.raises(TypeError, match=r"choose must be a function compiled by numba\.njit; or see PythonStep"):
        fc.simulate(MDP, fc.StepLearner())
    with pytest.raises(ValueError, match="state must be at most 4"):
        fc.Agent(fc.PooledVI(), MDP.task).choose(0, 5)


def test_counts_grow_with_what_is_seen_and_resume_to_the_same_bits(monkeypatch):
    monkeypatch.setattr("fastcasc.kernels.pools._FIRST_SIZE", 16)
    mdp, pause = fc.instances.random(600, 40, 3, 2, 9), np.ones(1, int)
    experiment = runs.Experiment(fc.PooledVI(), 1500, points=np.array([1500]), shuffle_items=True)
    whole, run, sizes = runs.Run(mdp, experiment, 1), runs.Run(mdp, experiment, 1), set()
    assert whole.advance(np.zeros(1, int))
    while not run.advance(pause):
        if (size := len(run.learning.seen.pairs.table) + len(run.learning.seen.moves.table)) not in sizes:
            sizes.add(size)
            snapshot, run = run.snapshot(), runs.Run(mdp, experiment, 1)
            run.restore(snapshot)
    assert len(sizes) > 3 and run.counts() == whole.counts() and run.outcome().regret == whole.outcome().regret
    assert (run.outcome().policy == whole.outcome().policy).all()


def test_slateq_learns_to_look_ahead():
    mdp = fc.instances.layered(3, 5, 2)
    run = fc.simulate(
        mdp, runpy.run_path(str(EXAMPLES / "slateq.py"))["SlateQ"](), 1500, 1, record=3, shuffle_items=True
    )
    assert (run.regret[0, 2] - run.regret[0, 1]) / 500 < fc.reference_losses(mdp)["best for the next click"] / 3


def returning(value):
    return type("Mine", (fc.StepLearner,), {"choose": staticmethod(numba.njit(lambda *_: value))})()


def test_a_compiled_list_may_mix_types_of_numbers():
    assert fc.Agent(returning((np.uint32(4), 1)), MDP.task).choose(0, 0).tolist() == [4, 1, -1]


@pytest.mark.parametrize("value", [3, (True, False)], ids=repr)
def test_a_compiled_learner_is_told_what_a_list_is(value):
    with pytest.raises(ValueError, match="at step 1 and state 2, Mine's list must be a sequence of whole numbers"):
        fc.Agent(returning(value), MDP.task).choose(1, 2)

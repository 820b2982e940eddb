"""A run that is given a history is an Agent that has observed those steps."""

import dataclasses
from dataclasses import dataclass

import models
import numpy as np
import pytest

import fastcasc as fc

MDP = models.with_features(models.awkward(4, 5, 3, 2))
HISTORY = fc.rollout(MDP, models.random_policy(MDP, np.random.default_rng(0)), 300)
SEED = 3


def eager(kind):
    return kind(bonus_scale=0.01) if hasattr(kind, "bonus_scale") else kind()


def as_met(order):
    """The model and the history, with the items in a run's own order."""
    tables = {"attraction": MDP.attraction[:, order[:-1]], "reward": MDP.reward[:, order[:-1]]}
    mdp = dataclasses.replace(
        MDP, **tables, transition=MDP.transition[:, order], item_features=MDP.item_features[order[:-1]]
    )
    number = np.append(np.argsort(order[:-1]), -1)
    steps = HISTORY.copy()
    steps["items"] = number[steps["items"]]
    steps["item"] = number[steps["item"]]
    return mdp, steps


def taught(learner, episodes, shuffles):
    order = fc.api.runs.Experiment(learner, episodes, shuffle_items=shuffles).item_order(MDP.n_items, SEED)
    mdp, steps = as_met(order)
    agent = fc.Agent(learner, mdp.task, episodes, seed=SEED)
    for step in steps.ravel():
        agent.observe(step)
    return agent, mdp, order[:-1]


@pytest.mark.parametrize("shuffles", [False, True])
@pytest.mark.parametrize("kind", fc.learners.BUILT_IN.values())
def test_a_history_is_observing_by_hand(kind, shuffles):
    options = {"episodes": 40, "seeds": [SEED], "shuffle_items": shuffles, "keep_counts": True}
    warm = fc.simulate(MDP, eager(kind), history=HISTORY, **options)
    agent, mdp, order = taught(eager(kind), 40, shuffles)
    list(models.play_steps(agent, mdp, 40, SEED))
    assert warm.counts[0].with_items(order) == agent.counts
    assert warm.regret[0, -1] != fc.simulate(MDP, eager(kind), **options).regret[0, -1]


@pytest.mark.parametrize("shuffles", [False, True])
def test_in_identification(shuffles):
    learner = fc.CascadingBPI(bonus_scale=0.001)
    options = {"epsilon": 0.3, "seeds": [SEED], "max_episodes": 10**4, "shuffle_items": shuffles, "keep_counts": True}
    found = fc.identify(MDP, learner, history=HISTORY, **options)
    agent, mdp, order = taught(learner, 10**4, shuffles)
    list(models.play_steps(agent, mdp, found.episodes[0], SEED))
    assert found.counts[0].with_items(order) == agent.counts and found.stopped[0]
    assert models.at_start(mdp, agent.plan().loss_bound) <= 0.3 and found.episodes[0] > 0


@dataclass(frozen=True)
class Stepper(fc.PythonStepLearner):
    seen: list

    def choose(self, task, step, state, rng):
        return [0]

    def observe(self, task, outcome):
        self.seen.append(outcome[list(HISTORY.dtype.names)].tolist())


@dataclass(frozen=True)
class Planner(fc.PythonLearner):
    seen: list

    def plan(self, memory, counts, rng):
        return [[0, -1]] * 4

    def observe(self, memory, steps):
        assert steps.shape == (3,)
        self.seen.extend(steps.tolist())


@pytest.mark.parametrize("kind", [Stepper, Planner])
def test_a_learner_in_python_sees_it_first_in_its_own_numbering(kind):
    learner = kind([])
    fc.simulate(MDP, learner, 2, [SEED], shuffle_items=True, history=HISTORY)
    steps = as_met(fc.api.runs.Experiment(learner, 2, shuffle_items=True).item_order(MDP.n_items, SEED))[1]
    assert (np.array(learner.seen[:-6], HISTORY.dtype) == steps.ravel()).all()


def test_an_empty_history_changes_nothing_and_a_bad_one_is_named():
    cold = fc.simulate(MDP, fc.PooledVI(), 40, 1)
    for empty in [], HISTORY[:0]:
        assert (fc.simulate(MDP, fc.PooledVI(), 40, 1, history=empty).regret == cold.regret).all()
    with pytest.raises(ValueError, match=r"history: steps\['state'\] is 4, outside 0..3"):
        fc.simulate(MDP, fc.PooledVI(), history={"state": 4, "items": [0], "item": -1, "next_state": 0})
    with pytest.raises(ValueError, match=r"history: .*read_steps"):
        fc.simulate(MDP, fc.PooledVI(), history="clicks.csv")

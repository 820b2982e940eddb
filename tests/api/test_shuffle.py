"""`shuffle_items`: the learner cannot read the numbering, and the user gets it back."""

import weakref
from dataclasses import dataclass

import models
import numpy as np
import pytest
from frequencies import assert_fit
from scipy import stats

import fastcasc as fc
from fastcasc.api.experiment import Experiment

MDP = models.with_features(fc.instances.random(4, 9, 3, 3, 3))


def reordered(mdp, order):
    features, rows = None if mdp.item_features is None else mdp.item_features[order], mdp.transition[:, [*order, -1]]
    tables = mdp.attraction[:, order], mdp.reward[:, order], rows
    return fc.CascadingMDP(*tables, mdp.horizon, mdp.max_items, mdp.start, item_features=features)


def order_of(seed, n_items=9):
    return Experiment(fc.PooledVI(), 1, shuffle_items=True).item_order(n_items, seed)[:-1].astype(int)


@pytest.mark.parametrize("learner", [fc.CascadingVI(), fc.CascadeKLUCB(), fc.GreedyVI()], ids=repr)
def test_a_model_and_its_reverse_have_the_same_regret_only_when_shuffled(learner):
    mdp = fc.instances.bandit(np.linspace(0.9, 0.1, 12), 2)

    def p_value(shuffled):
        pairs = (mdp, range(150)), (reordered(mdp, np.arange(12)[::-1]), range(150, 300))
        runs = (fc.simulate(model, learner, 12, seeds, shuffle_items=shuffled) for model, seeds in pairs)
        return stats.mannwhitneyu(*(run.regret[:, -1] for run in runs)).pvalue

    assert p_value(shuffled=True) > 0.01 and p_value(shuffled=False) < 1e-9


@dataclass(frozen=True)
class ByReward(fc.PythonLearner):
    def plan(self, task, counts, rng):
        return np.argsort(-task.reward - task.item_features[:, 0] + counts.examined, axis=1)[:, :3]


LEARNERS = fc.CascadingVI(bonus_scale=0.01), fc.AdaptVI(), fc.PooledVI(), fc.CascadeLinUCB(), ByReward()


@pytest.mark.parametrize("growth", [0.0, 0.1])
@pytest.mark.parametrize("learner", LEARNERS, ids=repr)
def test_a_shuffled_run_is_the_run_on_a_reordered_model_in_the_models_own_numbering(learner, growth):
    options, order = {"seeds": [5], "replan_growth": growth, "keep_counts": True}, order_of(5)
    run = fc.simulate(MDP, learner, 300, shuffle_items=True, **options)
    twin = fc.simulate(reordered(MDP, order), learner, 300, **options)
    assert run.shuffle_items and not twin.shuffle_items and run.regret == pytest.approx(twin.regret, abs=1e-9)
    assert (run.policy == np.append(order, -1)[twin.policy]).all()
    assert (run.counts[0].examined[:, order] == twin.counts[0].examined).all()
    assert (run.counts[0].transitions[:, [*order, -1]] == twin.counts[0].transitions).all()


def test_identification_returns_the_policy_whose_gap_it_gives():
    found = fc.identify(MDP, fc.IntervalVI(), 1.5, 3, replan_growth=0.1, shuffle_items=True)
    losses = [models.at_start(MDP, fc.solve(MDP).values - fc.evaluate(MDP, policy)) for policy in found.policy]
    assert found.shuffle_items and found.gap == pytest.approx(losses, abs=1e-12)


def test_every_order_is_as_likely():
    orders = [order_of(seed, 4) for seed in range(2400)]
    assert_fit(np.unique(orders, axis=0, return_counts=True)[1], np.full(24, 1 / 24))


def test_a_seeds_copy_of_the_task_goes_with_its_run():
    held = []

    class Watching(fc.PythonStepLearner):
        def start(self, task, episodes):
            assert not any(earlier() for earlier in held)
            held.append(weakref.ref(task))

        def choose(self, memory, step, state, rng):
            return [0]

    fc.simulate(MDP, Watching(), 2, 4, shuffle_items=True)
    assert len(held) == 4


def test_it_must_be_true_or_false():
    with pytest.raises(ValueError, match="shuffle_items must be False or True, not 'no'"):
        fc.simulate(MDP, fc.PooledVI(), shuffle_items="no")

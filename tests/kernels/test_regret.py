"""Regret curves against a plain loop, and against known values."""

import models
import naive
import naive_learners
import numpy as np
import pytest

import fastcasc as fc


def plain_loop(mdp, plan, observe, episodes, seed):
    """The regret curve and the last policy."""
    best, play, losses = naive.optimal_values(mdp), models.simulated_user(mdp, seed), []
    for _ in range(episodes):
        policy = plan().policy
        losses.append(models.at_start(mdp, best - fc.evaluate(mdp, policy)))
        observe(play(policy))
    return np.cumsum(losses), policy


def assert_simulates(mdp, learner, curve, policy, seed):
    run = fc.simulate(mdp, learner, len(curve), seeds=[seed], record=len(curve))
    np.testing.assert_allclose(run.regret[0], curve, rtol=0, atol=1e-9)
    assert (np.diff(run.regret[0], prepend=0) >= 0).all()
    visited = naive.outcome_chances(mdp, policy).any(axis=(2, 3))
    np.testing.assert_array_equal(run.policy[0][visited], policy[visited])


MODELS = {
    "layered": fc.instances.layered(4, 4, 2),  # most states cannot be reached at most steps
    "spread start": models.awkward(9, 3, 3, 2, successors=2),
    "shy": models.shy(),
}
LEARNERS = [
    fc.CascadingVI(bonus_scale=0.01),
    fc.CascadingBPI(bonus_scale=1e-4),
    fc.AdaptVI(bonus_scale=0.003),
    fc.IntervalVI(),
    fc.CascadingPSRL(),
    type("PlanningUCB1", (fc.CascadeUCB1,), {})(),  # a subclass plans whole episodes
    type("PlanningKLUCB", (fc.CascadeKLUCB,), {})(),
]


@pytest.mark.parametrize("mdp", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("learner", LEARNERS, ids=lambda learner: type(learner).__name__)
def test_simulate_equals_an_agent_in_a_plain_loop(learner, mdp):
    agent = fc.Agent(learner, mdp.task, episodes=150, seed=3)
    assert_simulates(mdp, learner, *plain_loop(mdp, agent.plan, agent.observe, 150, seed=3), seed=3)


@pytest.mark.parametrize("mdp", MODELS.values(), ids=MODELS)
def test_simulate_equals_algorithm_2_in_plain_python(mdp):
    learner, seen = fc.CascadingVI(bonus_scale=0.01), [naive.count([], mdp.task)]

    def plan():
        counts = fc.Counts(*map(sum, zip(*seen, strict=True)))
        return naive_learners.cascading_vi(learner, mdp.task, counts, episodes=80)

    curve, policy = plain_loop(mdp, plan, lambda steps: seen.append(naive.count(steps, mdp.task)), 80, seed=4)
    assert_simulates(mdp, learner, curve, policy, seed=4)


def assert_agrees(mdp, episodes, scale, mean, deviation, runs, known_runs):
    regret = fc.simulate(mdp, fc.CascadingVI(bonus_scale=scale), episodes, seeds=runs).regret[:, -1]
    assert regret.mean() == pytest.approx(mean, abs=4 * deviation * np.sqrt(1 / runs + 1 / known_runs))


@pytest.mark.parametrize(
    ("n_items", "scale", "mean", "deviation"),
    [(4, 1, 5964, 68), (4, 0.01, 88, 8), (8, 1, 13457, 47), (8, 0.01, 329, 11)],
)
def test_known_regret_on_the_layered_instance(n_items, scale, mean, deviation):
    assert_agrees(fc.instances.layered(5, n_items, 3), 10_000, scale, mean, deviation, runs=20, known_runs=20)


@pytest.mark.parametrize(
    ("n_items", "scale", "mean", "deviation"),
    [(10, 1, 9387, 18), (10, 0.01, 295, 14), (25, 1, 8244, 112), (25, 0.01, 324, 6)],
)
def test_known_regret_on_movielens(n_items, scale, mean, deviation):
    assert_agrees(models.movielens(n_items), 100_000, scale, mean, deviation, runs=2, known_runs=4)


def test_the_newer_learners_beat_the_paper_s():
    paper, interval, psrl = (
        fc.simulate(fc.instances.layered(5, 8, 3), learner, 10_000, seeds=4).regret[:, -1].mean()
        for learner in (fc.CascadingVI(), fc.IntervalVI(), fc.CascadingPSRL())
    )
    assert interval < paper / 10
    assert psrl < 300


def test_an_optimal_policy_adds_exactly_nothing():
    """Tenths round, and the three good items are equally good in any order."""
    run = fc.simulate(fc.instances.layered(5, 4, 3), fc.CascadingVI(), 10**12, 3, replan_growth=0.05, record=[10**10])
    assert (run.regret[:, 0] > 0).all()
    assert (run.regret[:, 1] == run.regret[:, 0]).all()

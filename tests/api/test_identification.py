"""`identify`: when it stops, and what it says when it does not."""

import models
import naive
import numpy as np
import pytest

import fastcasc as fc

CERTIFYING = [fc.CascadingBPI(), fc.AdaptBPI(), fc.IntervalVI()]


def name(learner):
    return type(learner).__name__


@pytest.mark.parametrize(("n_items", "episodes"), [(4, 3.1e8), (8, 4.0e8)])
def test_known_stopping_times_of_cascading_bpi(n_items, episodes):
    found = fc.identify(fc.instances.layered(5, n_items, 3), fc.CascadingBPI(), 0.5, seeds=4, replan_growth=0.01)
    assert found.stopped.all()
    assert found.episodes.mean() == pytest.approx(episodes, rel=0.05)


def test_interval_vi_certifies_in_under_40_000_episodes():
    found = fc.identify(fc.instances.layered(5, 8, 3), fc.IntervalVI(), 0.5, seeds=4)
    assert found.stopped.all() and (found.gap <= 0.5).all()
    assert found.episodes.mean() < 40_000


@pytest.mark.parametrize("learner", CERTIFYING, ids=name)
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("build", [models.awkward, models.shy])
def test_a_certified_policy_is_within_epsilon(learner, build, seed):
    mdp = build(seed=seed)
    found = fc.identify(mdp, learner, epsilon=0.02, seeds=2, replan_growth=0.05)
    losses = [models.at_start(mdp, naive.optimal_values(mdp) - naive.evaluate(mdp, each)) for each in found.policy]
    assert found.stopped.all()
    assert max(losses) <= 0.02
    np.testing.assert_allclose(found.gap, losses, rtol=0, atol=1e-12)


@pytest.mark.parametrize("learner", CERTIFYING, ids=name)
def test_reaching_max_episodes_is_not_success(learner):
    mdp = fc.instances.layered(5, 4, 3)
    found = fc.identify(mdp, learner, 0.5, seeds=2, max_episodes=333, replan_growth=0.01)
    assert found.episodes.tolist() == [333, 333]
    assert not found.stopped.any()
    np.testing.assert_allclose(found.gap, [2.8 - naive.evaluate(mdp, each)[0, 0] for each in found.policy], atol=1e-12)


def test_it_stops_at_the_first_plan_whose_mean_bound_over_starts_is_within_epsilon():
    mdp, learner = models.awkward(3, 2, 2, 2), fc.IntervalVI()
    agent, play, episodes = fc.Agent(learner, mdp.task), models.simulated_user(mdp, seed=5), 0
    while models.at_start(mdp, (plan := agent.plan()).loss_bound) > 0.7:
        agent.observe(play(plan.policy))
        episodes += 1
    found = fc.identify(mdp, learner, epsilon=0.7, seeds=[5])
    assert (found.episodes[0], found.stopped[0]) == (episodes, True)


def test_an_epsilon_that_every_policy_meets_takes_no_episode():
    found = fc.identify(fc.instances.layered(5, 4, 3), fc.CascadingBPI(), epsilon=5, seeds=1, replan_growth=0.01)
    assert (found.episodes[0], found.stopped[0]) == (0, True)


@pytest.mark.parametrize("learner", [fc.CascadingVI(), fc.AdaptVI(), fc.CascadingPSRL(), fc.CascadeUCB1()], ids=name)
def test_a_learner_without_a_certificate_is_refused(learner):
    with pytest.raises(ValueError, match=f"{name(learner)} cannot certify"):
        fc.identify(models.shy(), learner)

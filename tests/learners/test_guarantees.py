"""The confidence bounds hold along the way, also where no click is best."""

import models
import numpy as np
import pytest

import fastcasc as fc

MODELS = [*(models.awkward(3, 3, seed=seed) for seed in range(3)), *map(models.shy, range(3))]


def plans_along_the_way(mdp, learner):
    """The first plans one episode apart, and then from ever larger batches of the learner's own policy."""
    agent = fc.Agent(learner, mdp.task)
    for turn in range(130):
        yield (plan := agent.plan())
        agent.observe(fc.rollout(mdp, plan.policy, int(1.06**turn), seed=turn))


def plans_from_growing_counts(mdp, learner):
    """The paper's bonuses leave their caps only after more episodes than can be played one by one."""
    rng = np.random.default_rng(0)
    for digits in np.linspace(1, 12, 45):
        yield fc.Agent(learner, mdp.task, counts=models.random_counts(mdp, rng, digits)).plan()


def assert_bounds_hold(mdp, plans, final_width):
    best = fc.solve(mdp).values
    for plan in plans:
        value = fc.evaluate(mdp, plan.policy)
        assert (np.diff([plan.lower, value, best, plan.upper], axis=0) >= -1e-12).all()
        assert plan.loss_bound is None or (best - value <= plan.loss_bound + 1e-12).all()
    width = plan.upper - plan.lower if plan.loss_bound is None else plan.loss_bound
    assert models.at_start(mdp, width) < final_width


def test_no_click_is_best_somewhere_in_the_shy_instances():
    for mdp in MODELS[3:]:
        ahead = mdp.transition[0] @ fc.solve(mdp).values[1]
        assert (mdp.reward[0] + ahead[:-1] < ahead[-1]).all()


@pytest.mark.parametrize("mdp", MODELS)
def test_interval_vi_brackets_the_values_in_its_own_run(mdp):
    assert_bounds_hold(mdp, plans_along_the_way(mdp, fc.IntervalVI()), final_width=0.5)


@pytest.mark.parametrize("mdp", MODELS)
@pytest.mark.parametrize(
    "learner", [fc.CascadingVI(), fc.CascadingBPI(), fc.IntervalVI()], ids=["VI", "BPI", "IntervalVI"]
)
def test_bounds_hold_and_close_in_as_counts_grow(learner, mdp):
    assert_bounds_hold(mdp, plans_from_growing_counts(mdp, learner), final_width=0.01)


@pytest.mark.parametrize("mdp", MODELS)
def test_g_bounds_the_loss_in_cascading_bpi_s_own_run(mdp):
    """A run that stops at some epsilon shows a plan from along the way whose G is at most that."""
    for epsilon in np.geomspace(2.9, 0.01, 8):
        found = fc.identify(mdp, fc.CascadingBPI(), epsilon, seeds=1, replan_growth=0.1)
        assert found.stopped[0] and found.gap[0] <= epsilon


@pytest.mark.parametrize("as_printed", [False, True])
def test_only_the_repaired_upper_value_is_optimistic_where_a_click_is_a_loss(as_printed):
    mdp = models.three_states()
    agent, below = fc.Agent(fc.CascadingVI(as_printed=as_printed), mdp.task, episodes=10**7), []
    for batch in range(60):
        plan = agent.plan()
        below.append(plan.upper[0, 0] < 1.4)  # V* = 2 (1 - 0.30)
        agent.observe(fc.rollout(mdp, plan.policy, 5000, seed=batch))
    assert all(below[-20:]) if as_printed else not any(below)


@pytest.mark.parametrize("as_printed", [False, True])
def test_only_the_repaired_algorithm_always_ends_on_the_right_item(as_printed):
    learner = fc.CascadingVI(as_printed=as_printed)
    run = fc.simulate(models.three_states(), learner, 10**8, seeds=100, replan_growth=0.05)
    wrong = (run.policy[:, 0, 0, 0] != 1).sum()
    assert (wrong > 0) == as_printed

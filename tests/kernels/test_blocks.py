"""Blocks of episodes: their counts, their lengths, and the regret that they lead to."""

import models
import naive
import numba
import numpy as np
import pytest
from frequencies import assert_fit

import fastcasc as fc
from fastcasc.compiler.tuples import parts_like, replaced
from fastcasc.kernels.counts import new_counts
from fastcasc.kernels.derived import planners_truth_of
from fastcasc.kernels.loop import LearnerState
from fastcasc.kernels.play import new_users, play_block
from fastcasc.kernels.pools import NEEDED, Pool
from fastcasc.kernels.sampling import generator
from fastcasc.kernels.successors import Layout, counted_rows, has_room

MDP = models.awkward(3, 3, 3, 2, successors=2, seed=2)
POLICY = models.random_policy(MDP, np.random.default_rng(0))


@numba.njit
def _note(shown, state, items, item, next_state, times):
    shown[state, items[0]] += times


@numba.njit
def _roomy(learner, groups, moves):
    return has_room(learner.seen.successors, groups, moves)


@numba.njit
def _play(model, policy, episodes, users, learner):
    return play_block(model, policy, episodes, users, learner, _note, _roomy)


def blocks(mdp, policy, episodes, repeats):
    """The counts of each block, how often a learner was told of each leading item, and the uniforms drawn so far."""
    truth = planners_truth_of(mdp)
    users = new_users(truth.model, generator(0), truth.given_rest, truth.one_by_one)
    counter = int(users.rng[3])
    for _ in range(repeats):
        seen, shown = new_counts(mdp.n_states, mdp.n_items + 1, Layout(), True), np.zeros(mdp.reward.shape, np.int64)
        while not _play(truth.model, policy, episodes, users, LearnerState(shown, seen, 0, 0)):
            for pool in parts_like(seen, Pool):
                seen = replaced(seen, pool, pool.resized(pool.sizes[NEEDED]))
        yield seen, shown, int(users.rng[3]) - counter


def exact_moments(mdp, policy):
    """The mean and covariance of one episode's counts, over all its possible courses."""
    courses = [(chance, state, []) for state, chance in enumerate(mdp.task.start_distribution) if chance]
    for lists in policy:
        before, courses = courses, []
        for chance, state, steps in before:
            items = naive.shown(lists[state])
            clicks = naive.list_value(mdp.attraction[state], np.eye(mdp.n_items + 1), items)
            for (item, next_state), share in np.ndenumerate(clicks[:, None] * mdp.transition[state]):
                if share:
                    step = state, items, items.index(item) if item in items else -1, item, 0, next_state
                    courses.append((chance * share, next_state, [*steps, step]))
    counts = [np.append(*naive.count(steps, mdp.task)) for _, _, steps in courses]
    chances = [chance for chance, _, _ in courses]
    return np.average(counts, axis=0, weights=chances), np.cov(counts, rowvar=False, aweights=chances, ddof=0)


@pytest.mark.parametrize("episodes", [2, 40, 10**4, 10**12])
def test_block_counts_have_the_means_and_covariances_of_so_many_episodes(episodes):
    """States recur within an episode, so the covariances tie its steps together."""
    repeats, (mean, covariance) = 5000, exact_moments(MDP, POLICY)
    counts = [np.append(seen.examined[:, :-1], seen.transitions) for seen, *_ in blocks(MDP, POLICY, episodes, repeats)]
    errors = (counts - episodes * mean) / np.sqrt(episodes)
    products = errors[:, :, None] * errors[:, None, :]
    variances = np.diag(covariance)
    assert (abs(errors.mean(axis=0)) <= 4.5 * np.sqrt(variances / repeats) + 1e-9).all()
    spread = np.maximum(products.var(axis=0), np.outer(variances, variances))
    assert (abs(products.mean(axis=0) - covariance) <= 5 * np.sqrt(spread / repeats) + 1e-9).all()


@pytest.mark.parametrize("episodes", [10**4, 10**12])
def test_a_block_costs_a_few_draws_for_each_row_however_long_it_is(episodes):
    ((seen, shown, draws),) = blocks(MDP, POLICY, episodes, 1)
    assert draws < 200
    assert seen.transitions.sum() == episodes * MDP.horizon
    assert (seen.clicks == seen.transitions.sum(axis=-1)).all()
    assert (seen.visits == seen.clicks.sum(axis=-1)).all() and (seen.visits == shown.sum(axis=-1)).all()


def test_a_huge_block_fits_the_chances_of_wide_rows():
    mdp = models.awkward(30, 4, 1, 4, successors=20)
    policy = models.random_policy(mdp, np.random.default_rng(0))
    ((seen, *_),) = blocks(mdp, policy, 10**12, 1)
    assert_fit(seen.transitions, naive.outcome_chances(mdp, policy)[0])


@pytest.mark.parametrize(("episodes", "repeats"), [(4000, 200), (10**12, 1)])
def test_blocks_fit_the_chances_of_uniform_shares(episodes, repeats):
    """The short blocks have fewer users in a row than there are states. The counts outgrow their first pool."""
    mdp, total = models.spread(horizon=1), 0
    policy = models.random_policy(mdp, np.random.default_rng(0))
    for seen, *_ in blocks(mdp, policy, episodes, repeats):
        assert (counted_rows(seen.successors, 4).dense() == seen.transitions.reshape(-1, 70)).all()
        total += seen.transitions
    assert_fit(total, naive.outcome_chances(mdp, policy)[0])


@pytest.mark.parametrize("growth", [0.01, 0.3, 2])
def test_a_plan_is_kept_for_doubling_blocks_until_a_count_outgrows_it(growth):
    """Nothing is left to chance here: item 0 pays 1 and item 1 pays 1/2, and both are always clicked."""
    mdp, learner, episodes = fc.CascadingMDP([[1, 1]], [[1, 0.5]], np.ones((1, 3, 1)), 1, 1), fc.CascadingVI(), 5000
    counts, losses = np.zeros(2, int), []
    while len(losses) < episodes:
        seen = fc.Counts([counts], [[[counts[0]], [counts[1]], [0]]])
        item = fc.Agent(learner, mdp.task, episodes, seen).plan().policy.item()
        block, planned_at = 1, counts[item]
        while counts[item] - planned_at <= growth * planned_at:
            losses += [item / 2] * block
            counts[item], block = counts[item] + block, 2 * block
    run = fc.simulate(mdp, learner, episodes, seeds=1, replan_growth=growth, record=episodes)
    np.testing.assert_array_equal(run.regret[0], np.cumsum(losses[:episodes]))


@pytest.mark.parametrize(("learner", "n_items"), [(fc.CascadingVI(), 8), (fc.AdaptVI(), 4)], ids=["VI", "flat"])
def test_replanning_at_1_percent_growth_keeps_regret_within_3_percent(learner, n_items):
    mdp = fc.instances.layered(5, n_items, 3)
    eager, lazy = (fc.simulate(mdp, learner, 100_000, 4, replan_growth=growth).regret for growth in (0, 0.01))
    assert lazy[:, -1].mean() == pytest.approx(eager[:, -1].mean(), rel=0.03)
    assert (np.diff(lazy) >= 0).all()

"""Each learner's plan against its twin's from the same experience."""

import itertools

import models
import naive
import naive_learners
import numba
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog

import fastcasc as fc
from fastcasc.api.learning import PlanLearning
from fastcasc.compiler.lanes import LANES, store
from fastcasc.learners.cascading_psrl import draw_rows, mean_next_value

EPISODES = 5000
TWINS = {
    fc.CascadingVI: naive_learners.cascading_vi,
    fc.CascadingBPI: naive_learners.cascading_bpi,
    fc.IntervalVI: naive_learners.interval_vi,
    fc.CascadeUCB1: naive_learners.cascade_ucb1,
    fc.CascadeKLUCB: naive_learners.cascade_klucb,
    fc.AdaptVI: naive_learners.adapt_vi,
    fc.AdaptBPI: naive_learners.adapt_bpi,
}
SMALL = {
    "layered": fc.instances.layered(3, 4, 3),
    "shy": models.shy(),
    "m=1": models.awkward(5, 9, 4, 1),
    "m=N": models.awkward(3, 3, 2, 3),
    "one step": models.awkward(3, 5, 1, 2),
    "many states": models.awkward(66, 2, 2, 2, successors=2),
}
MODELS = SMALL | {
    "m=4, dense": models.awkward(10, 11, 3, 4, successors=10),
    "m=6, sparse": models.awkward(14, 17, 3, 6, successors=1),
    "uniform shares": models.spread(80, 9, 3, 2),
    "many items": models.awkward(3, 70, 2, 3),
}
LEARNERS = {
    "VI": fc.CascadingVI(),
    "VI narrow": fc.CascadingVI(delta=0.3, bonus_scale=0.01),
    "VI hoeffding, as printed": fc.CascadingVI(bonus_scale=0.05, bonus="hoeffding", as_printed=True),
    "BPI": fc.CascadingBPI(),
    "BPI narrow, as printed": fc.CascadingBPI(delta=0.3, bonus_scale=1e-4, as_printed=True),
    "IntervalVI": fc.IntervalVI(delta=0.1),
    "UCB1": fc.CascadeUCB1(),
    "UCB1 increasing": fc.CascadeUCB1("increasing"),
    "KL-UCB": fc.CascadeKLUCB(),
    "KL-UCB increasing": fc.CascadeKLUCB("increasing"),
}
EXHAUSTIVE = {
    "exhaustive": fc.CascadingVI(oracle="exhaustive"),
    "exhaustive narrow, as printed": fc.CascadingVI(bonus_scale=0.01, oracle="exhaustive", as_printed=True),
}
FLAT = {
    "AdaptVI": fc.AdaptVI(),
    "AdaptVI narrow": fc.AdaptVI(delta=0.3, bonus_scale=0.003),
    "AdaptBPI": fc.AdaptBPI(),
    "AdaptBPI narrow": fc.AdaptBPI(delta=0.3, bonus_scale=1e-4),
}


def pairs(learners, models):
    return [pytest.param(learners[name], models[kind], id=f"{name}-{kind}") for name in learners for kind in models]


BY_ITEM = pairs(LEARNERS, MODELS) + pairs(EXHAUSTIVE, SMALL)


def assert_plans_as_twin(agent, experience):
    plan = agent.plan()
    rival = {"rival": plan.policy} if agent.learner in EXHAUSTIVE.values() else {}
    twin = TWINS[type(agent.learner)](agent.learner, agent.task, experience, EPISODES, **rival)
    np.testing.assert_array_equal(plan.policy, twin.policy)
    for name in agent.learner.reports:
        # The root of a variance near 0 keeps only half the digits.
        np.testing.assert_allclose(getattr(plan, name), getattr(twin, name), rtol=0, atol=1e-7, err_msg=name)


def play(agent, mdp, rounds, rng):
    """Mostly single episodes of the agent's plan, which leave most backups as they were; at times many of another."""
    for _ in range(rounds):
        policy, episodes = agent.plan().policy, 1
        if rng.random() < 0.1:
            policy, episodes = models.random_policy(mdp, rng), 100
        steps = fc.rollout(mdp, policy, episodes, seed=rng.integers(2**32)).ravel()
        agent.observe(steps)
        yield steps


@pytest.mark.parametrize(("learner", "mdp"), BY_ITEM)
def test_the_first_plan_from_given_counts(learner, mdp):
    rng = np.random.default_rng(0)
    for digits, unseen in [(0, 1), (1, 0.3), (4, 0.05), (9, 0)]:
        counts = models.random_counts(mdp, rng, digits, unseen)
        assert_plans_as_twin(fc.Agent(learner, mdp.task, EPISODES, counts), counts)


@pytest.mark.parametrize(("learner", "mdp"), BY_ITEM)
def test_later_plans_keep_nothing_stale(learner, mdp):
    rng = np.random.default_rng(1)
    for counts in (None, models.random_counts(mdp, rng, digits=4)):
        agent = fc.Agent(learner, mdp.task, EPISODES, counts)
        for rounds in (3, 25):
            list(play(agent, mdp, rounds, rng))
            assert_plans_as_twin(agent, agent.counts)


@pytest.mark.parametrize("mdp", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("name", ["VI", "VI narrow", "IntervalVI"])
def test_a_plan_depends_on_the_counts_alone(name, mdp):
    """Kept lists, corrected sums and skipped backups give the very bits of a plan from scratch."""
    rng = np.random.default_rng(7)
    for counts in (None, models.random_counts(mdp, rng, digits=3)):
        agent = fc.Agent(LEARNERS[name], mdp.task, EPISODES, counts)
        for _ in play(agent, mdp, 60, rng):
            kept, fresh = agent.plan(), fc.Agent(LEARNERS[name], mdp.task, EPISODES, agent.counts).plan()
            for part in ("policy", "upper", "lower"):
                np.testing.assert_array_equal(getattr(kept, part), getattr(fresh, part), err_msg=part)


@pytest.mark.parametrize(("learner", "mdp"), pairs(FLAT, SMALL))
def test_flat_learners_before_and_after_they_have_tried_every_list(learner, mdp):
    agent, rng, steps = fc.Agent(learner, mdp.task, EPISODES), np.random.default_rng(2), []
    for rounds in (3, 25, 70):
        steps += play(agent, mdp, rounds, rng)
        assert_plans_as_twin(agent, np.concatenate(steps))


@pytest.mark.parametrize(("n_items", "max_items"), [(5, 5), (9, 3)])
def test_flat_learners_try_each_list_once_in_order(n_items, max_items):
    mdp = fc.instances.bandit(np.full(n_items, 0.5), max_items)
    agent = fc.Agent(fc.AdaptVI(), mdp.task)
    for items in naive.all_lists(n_items, max_items):
        policy = agent.plan().policy
        assert naive.shown(policy[0, 0]) == items
        agent.observe(fc.rollout(mdp, policy, 1))


@pytest.mark.parametrize("mdp", MODELS.values(), ids=MODELS)
def test_an_agent_counts_only_what_the_user_looked_at(mdp):
    agent = fc.Agent(fc.CascadingVI(), mdp.task)
    steps = np.concatenate(list(play(agent, mdp, 20, np.random.default_rng(3))))
    assert agent.counts == fc.Counts(*naive.count(steps, mdp.task))


def linear_programme(low, high, values):
    def best(bounds):
        return -linprog(-values, A_eq=np.ones((1, len(values))), b_eq=[1], bounds=bounds).fun

    return np.array([best(bounds) for bounds in np.stack([low, high], axis=-1)])


@pytest.mark.parametrize("digits", [1.5, 3])
def test_interval_vi_takes_the_rows_of_a_linear_programme(digits):
    mdp, learner = models.awkward(5, 3, 3, 2, successors=4), fc.IntervalVI()
    counts = models.random_counts(mdp, np.random.default_rng(4), digits, unseen=0.1)
    plan = fc.Agent(learner, mdp.task, counts=counts).plan()
    twin = naive_learners.interval_vi(learner, mdp.task, counts, EPISODES, best_mean=linear_programme)
    np.testing.assert_allclose([plan.upper, plan.lower], [twin.upper, twin.lower], rtol=0, atol=1e-7)


@pytest.mark.parametrize(("digits", "unseen"), [(0, 1), (0.5, 0.2)])
def test_psrl_draws_each_list_as_often_as_its_twin(digits, unseen):
    mdp, rng = models.awkward(3, 3, 2, 2, seed=1), np.random.default_rng(5)
    counts = models.random_counts(mdp, rng, digits, unseen)
    agent = fc.Agent(fc.CascadingPSRL(), mdp.task, counts=counts)
    ours = np.array([agent.plan().policy for _ in range(4000)])
    twins = np.array([naive_learners.psrl_policy(mdp.task, counts, rng) for _ in range(800)])
    for step, state in naive_learners.backups(mdp.task):
        _, kind = np.unique(np.concatenate([ours, twins])[:, step, state], axis=0, return_inverse=True)
        table = stats.contingency.crosstab(np.arange(len(kind)) < len(ours), kind).count
        assert stats.chi2_contingency(table).pvalue > 1e-4


@numba.njit
def _draw_means(learner, values, out):
    for row in range(len(out)):
        draw_rows(learner.memory, learner.seen, 0, learner.rng)
        for column in range(len(values)):
            store(out[row, column], 0, mean_next_value(learner.memory, learner.seen, 0, 0, values[column]))


@pytest.mark.parametrize("n_states", [4, 100])
def test_psrl_draws_rows_from_the_exact_dirichlet(n_states):
    """The mass on a set of states is Beta, and all steps see the same row."""
    transitions = np.zeros((n_states, 4, n_states), int)
    transitions[0, 1, 2], transitions[0, 2, [0, 2, 3]], transitions[0, 3, 1:3] = 1, (2, 5, 1), (10**9, 10**8)
    task, counts = fc.Task(np.ones((n_states, 3)), 2, 1), fc.Counts(transitions[:, :3].sum(axis=-1), transitions)
    learning = PlanLearning(fc.CascadingPSRL(), task, episodes=1, seed=0, fixed_bytes=0)
    learning.start_from(counts)
    sets = np.array([np.arange(n_states) % 2 == 0, np.arange(n_states) % 2 == 1, np.arange(n_states) % 4 == 2])
    _draw_means(learning.state, sets * 1.0, masses := np.empty((40_000, 3, LANES)))
    np.testing.assert_allclose(masses[:, 0] + masses[:, 1], 1, rtol=1e-14)
    for item, column in itertools.product(range(4), (0, 2)):
        shapes = transitions[0, item] + 1 / n_states
        exact = stats.beta(shapes[sets[column]].sum(), shapes[~sets[column]].sum())
        assert stats.kstest(masses[:, column, item], exact.cdf).pvalue > 1e-4


def test_psrl_plays_optimally_once_the_posterior_is_sharp():
    mdp = MODELS["m=4, dense"]
    agent = fc.Agent(fc.CascadingPSRL(), mdp.task, counts=models.random_counts(mdp, np.random.default_rng(6), 11))
    np.testing.assert_allclose(fc.evaluate(mdp, agent.plan().policy), fc.solve(mdp).values, atol=1e-4)

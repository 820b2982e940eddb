"""PooledVI, followed step by step beside a twin that has dense counts."""

import models
import naive
import naive_step_learners as twins
import numpy as np
import pytest

import fastcasc as fc
from fastcasc.compiler.decorators import entry
from fastcasc.learners.pooled.item_orders import item_of_rank, new_item_order


def two_kinds_of_rewards(n_items, max_items):
    plain = fc.instances.random(5, n_items, 3, max_items, 2, seed=1)
    reward = plain.reward[[0, 0, 1, 0, 0]]
    return fc.CascadingMDP(plain.attraction / 3, reward, plain.sparse_transition, 3, max_items)


MODELS = {
    "layered": fc.instances.layered(3, 4, 2),
    "awkward": models.awkward(n_items=11, max_items=3),
    "no click is best": models.shy(),
    "many states": models.spread(),
    "bandit": fc.instances.bandit(np.linspace(0, 0.5, 8), 8),
    "shortlists": two_kinds_of_rewards(70, 3),
    "long lists": two_kinds_of_rewards(45, 13),
}


def rows_of(agent):
    """Each state's items: its shortlist, and those whose turn it was."""
    rows = models.stored_arrays(agent)["shortlists' items"]
    return [row[row < agent.task.n_items].tolist() if row.any() else [0] for row in rows]


@pytest.mark.parametrize("mdp", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("learner", [fc.PooledVI(), fc.PooledVI(pooling=0.7, optimism=0.3)], ids=repr)
def test_each_list_is_the_best_of_its_shortlist(mdp, learner):
    agent = fc.Agent(learner, mdp.task)
    twin = twins.PooledVI(learner, mdp.task)
    rows = rows_of(agent)
    for step, state, items, outcome in models.play_steps(agent, mdp, 450 // mdp.horizon):
        twin.pool_if_due(rows)
        rows = rows_of(agent)
        twin.check_shortlist(state, rows[state])
        _, index, _, weight = twin.estimates(step, state)
        assert set(naive.shown(items)) <= set(rows[state])
        best = twins.best_among(index, weight, rows[state], mdp.max_items)
        value = naive.list_value(index, weight, naive.shown(items))
        assert mdp.task.is_final[state] or value == pytest.approx(best, abs=1e-7)
        twin.observe(outcome)
    assert mdp.n_items < 32 or twin.shortlists_checked > 30


def test_every_item_has_its_turn_in_every_state():
    agent = fc.Agent(fc.PooledVI(), (mdp := MODELS["shortlists"]).task)
    offered = [set() for _ in range(mdp.n_states)]
    visits = np.zeros(mdp.n_states)
    for _, state, _, _ in models.play_steps(agent, mdp, 100):
        visits[state] += 1
        offered[state].update(rows_of(agent)[state] if visits[state] <= 24 else ())
    assert [len(offered[state]) for state in np.flatnonzero(visits >= 24)] == [70] * np.count_nonzero(visits >= 24)
    assert np.count_nonzero(visits >= 24) > 2


@entry
def _ranked(ranking, ranks, items):
    for at in range(len(ranks)):
        items[at] = item_of_rank(ranking, ranks[at])


@pytest.mark.parametrize("n_items", [1, 2, 7, 200])
def test_a_ranking_is_a_stable_sort(n_items):
    rng = np.random.default_rng(0)
    ranking = new_item_order(n_items)
    for _ in range(20):
        ranking.score[:n_items] = rng.integers(10, size=n_items)
        ranking.n_sorted[0] = 0
        ranks = rng.integers(n_items, size=9)
        _ranked(ranking, ranks, items := np.empty(9, np.int64))
        assert items.tolist() == np.argsort(-ranking.score[:n_items], kind="stable")[ranks].tolist()


def chain():
    """One item in each of four states leads on, to a prize. All else leads to a sink that pays a little."""
    reward = np.zeros((6, 10))
    reward[4] = 1
    reward[5] = 0.01
    transition = np.zeros((6, 11, 6))
    transition[..., 5] = 1
    for state, item in enumerate([7, 0, 3, 6]):
        transition[state, item] = np.arange(6) == state + 1
    return fc.CascadingMDP(np.full((6, 10), 0.9), reward, transition, 5, 1)


def rare_prize():
    """The one item that pays nothing leads, once in fifty clicks, to a state that pays 1 for good."""
    reward = np.ones((2, 20))
    reward[0] = [0] + [0.05] * 19
    transition = np.repeat(np.eye(2)[:, None], 21, axis=1)
    transition[0, 0] = 0.98, 0.02
    return fc.CascadingMDP(np.full((2, 20), 0.5), reward, transition, 20, 1)


@pytest.mark.parametrize("trap", [chain, rare_prize])
def test_it_finds_its_way_out_of_a_trap(trap):
    assert fc.simulate(trap(), fc.PooledVI(), 100_000, 8, record=1, shuffle_items=True).regret.max() < 3000


def test_pooled_vi_comes_back_to_an_item_that_began_badly():
    """Item 1 is the better, and is shown to be worthless first. With a fixed bonus it would never be tried again."""
    mdp = fc.instances.bandit([0.3, 0.6], 1)
    agent, bad_luck = fc.Agent(fc.PooledVI(), mdp.task), {"state": 0, "items": [1], "item": -1, "next_state": 0}
    agent.observe([bad_luck] * 12)
    shown = [items[0] for _, _, items, _ in models.play_steps(agent, mdp, 3000)]
    assert np.mean(shown[:30]) < 0.5 and np.mean(shown[-300:]) > 0.9


def test_pooled_vi_gains_from_what_the_states_share():
    plain = fc.instances.random(100, 40, 3, 2, 2)
    mdp = fc.CascadingMDP(np.tile(plain.attraction[0] / 2, (100, 1)), 1, plain.sparse_transition, 3, 2)
    learners = fc.PooledVI(), fc.PooledVI(pooling=0.01), fc.GreedyVI(bonus_scale=0.001)
    pooled, *alone = (fc.simulate(mdp, one, 2000, 4, shuffle_items=True).regret[:, -1].mean() for one in learners)
    assert pooled < 0.6 * min(alone)

"""TopRank and PositionUCB against their papers' rules, spelled out."""

import pickle

import models
import numpy as np
import pytest
from frequencies import assert_fit
from naive_users import NAMED

import fastcasc as fc

MDP = fc.instances.random(2, 11, 2, 3, 2).with_click_model(fc.ClickModel([0.6, 1, 0.3], 0.2))


def test_position_ucb():
    agent = fc.Agent(fc.PositionUCB(epsilon=0.3), MDP.task)
    shown, noticed, clicks = np.zeros((3, MDP.n_states, MDP.n_items))
    for _, state, items, outcome in models.play_steps(agent, MDP, 300):
        visit = shown[state].sum() / MDP.max_items + 1
        bound = clicks[state] + np.sqrt(shown[state] * 1.3 * np.log(visit) / 2)
        index = np.divide(bound, noticed[state], out=np.full(MDP.n_items, np.inf), where=shown[state] > 0)
        assert items[[1, 0, 2]].tolist() == np.argsort(-index * MDP.reward[state], kind="stable")[:3].tolist()
        shown[state, items] += 1
        noticed[state, items] += MDP.task.attention
        clicks[state, items] += outcome["clicked"]


def blocks_of(beats):
    block = np.full(len(beats), -1)
    while (is_left := block < 0).any():
        block[is_left & ~beats[is_left].any(axis=0)] = block.max() + 1
    return block


def test_top_rank():
    agent = fc.Agent(fc.TopRank(), MDP.task, episodes=5)  # a large delta, so that blocks split soon
    lead, trials = np.zeros((2, MDP.n_states, MDP.n_items, MDP.n_items))
    beats = np.zeros(lead.shape, bool)
    for _, state, items, outcome in models.play_steps(agent, MDP, 3000):
        block = blocks_of(beats[state])
        assert block[items[[1, 0, 2]]].tolist() == sorted(block)[:3]
        clicked = np.isin(range(MDP.n_items), items[outcome["clicked"]]).astype(int)
        change = (clicked[:, None] - clicked) * (block[:, None] == block)
        lead[state] += change
        trials[state] += np.abs(change)
        n = np.maximum(trials[state], 1)
        beats[state] |= lead[state] >= np.sqrt(2 * n * np.log(3.43 * np.sqrt(n) * 10))
    for state, block in enumerate(map(blocks_of, beats)):
        shown = agent.choose(0, np.full(500, state))[:, [1, 0, 2]]
        assert [set(items) for items in shown.T] == [set(np.flatnonzero(block == at)) for at in sorted(block)[:3]]
    assert blocks_of(beats[0]).max() >= 2 and blocks_of(beats[1]).max() >= 2


def test_top_rank_orders_a_block_at_random():
    agent = fc.Agent(fc.TopRank(), MDP.task)
    observed = np.zeros((11, 11))
    np.add.at(observed, tuple(np.array([agent.choose(0, 0)[[0, 2]] for _ in range(10_000)]).T), 1)
    assert_fit(observed, (1 - np.eye(11)) / 110)


@pytest.mark.parametrize(("learner", "mean", "error"), [(fc.TopRank(), 509.5, 6.6), (fc.PositionUCB(), 654.9, 2.4)])
def test_regret_is_that_of_an_independent_program(learner, mean, error):
    user = fc.ClickModel(NAMED["top-heavy"].attention, satisfaction=0)
    mdp = fc.instances.bandit([0.3, 0.2, 0.15, 0.15, 0.15, 0.1, 0.05, 0.05, 0.01, 0.01], 5).with_click_model(user)
    regret = fc.simulate(mdp, learner, 30_000, 100).regret[:, -1]
    assert regret.mean() == pytest.approx(mean, abs=3 * np.hypot(error, regret.std() / 10))


@pytest.mark.parametrize("learner", [fc.TopRank(), fc.PositionUCB()], ids=repr)
def test_a_pickled_agent_goes_on_alike_and_counts_cannot_start_one(learner):
    agent = fc.Agent(learner, MDP.task, episodes=5)
    list(models.play_steps(agent, MDP, 300))
    twin = pickle.loads(pickle.dumps(agent))
    lists = [[step[2].tolist() for step in models.play_steps(each, MDP, 300, seed=1)] for each in (agent, twin)]
    assert lists[0] == lists[1] and agent.counts == twin.counts
    with pytest.raises(ValueError, match="pass steps to observe"):
        fc.Agent(learner, MDP.task, counts=agent.counts)


@pytest.mark.parametrize("attention", [[0.2, 0.5, 1], [0.5, 1, 0.2]])
def test_top_rank_puts_its_first_block_where_attention_is_highest(attention):
    bandit = fc.instances.bandit([0.8, 0.5, 0.2, 0.02, 0.01], 3).with_click_model(fc.ClickModel(attention, 0))
    run = fc.simulate(bandit, fc.TopRank(), episodes=10_000, seeds=2)
    assert (run.policy[:, 0, 0] == fc.solve(bandit).policy[0, 0]).all()

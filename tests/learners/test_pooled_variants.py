"""PooledVI that learns its user, and PooledVI with a researcher's own rules."""

import copy
import dataclasses
import itertools
import pickle
import runpy

import models
import naive
import numba
import numpy as np
import pytest
from support import EXAMPLES

import fastcasc as fc
from fastcasc.kernels import new_step_counts, pair_clicks, pair_moves, uniform

LEARNING = fc.PooledVI(learn_click_model=True)


def faint(user, n_items=12):
    plain = fc.instances.random(3, n_items, 3, 4, 2)
    return fc.CascadingMDP(plain.attraction / 2, plain.reward, plain.transition, 3, 4).with_click_model(user)


def shuffled_steps(mdp, count):
    rng = np.random.default_rng(0)
    policies = (rng.random((3, 3, mdp.n_items)).argsort()[..., :4] for _ in range(count))
    return np.concatenate([fc.rollout(mdp, policy, 50, seed) for seed, policy in enumerate(policies)])


@pytest.mark.parametrize(
    "user",
    [
        fc.ClickModel(),
        fc.ClickModel(persistence=0.75),
        fc.ClickModel(satisfaction=0.6, persistence=0.9),
        fc.ClickModel([1, 0.8, 0.6, 0.5], [0.9, 0.6, 0.3, 0.3]),
        fc.ClickModel(persistence=0.9, item_satisfaction=np.linspace(0.2, 1, 12)),
    ],
    ids=["cascade", "impatient", "several clicks", "top-heavy", "choosy"],
)
def test_it_finds_the_user_and_the_best_policy_in_a_log(user):
    mdp = faint(user)
    agent = fc.Agent(LEARNING, mdp.task)
    agent.observe(shuffled_steps(mdp, 1500))

    def stops(one):
        return np.outer(np.broadcast_to(one.satisfaction, 4)[:3], np.broadcast_to(one.item_satisfaction, 12))

    assert agent.click_model.persistence == pytest.approx(user.persistence, abs=0.02)
    assert np.abs(stops(agent.click_model) - stops(user)).mean() < 0.04
    assert fc.evaluate(mdp, agent.plan().policy)[0, 0] > 0.985 * fc.solve(mdp).values[0, 0]


def beliefs(agent):
    """From its stored state: each item's readings, mean attraction and satisfaction, in a model of one state."""
    learning = agent.__getstate__()["learning"]
    memory = learning["memory"]
    pairs = dict(zip(learning["examinations"][:, 1], memory["readings"][1:], strict=True))
    clicked = dict(zip(dict.fromkeys(learning["moves"][:, 1]), memory["last clicks"][1:], strict=True))
    _, clicks, readings = np.array([pairs[item][:3] for item in range(6)]).T
    missing, at_stake = np.array([clicked[item][2:] for item in range(6)]).T
    satisfaction = (missing + 30 * memory["item satisfaction"]) / (at_stake + 30)
    return memory, readings, (clicks + 5 * memory["items"][:6, 0]) / (readings + 5), satisfaction


def test_a_place_counts_as_its_chance_of_being_read_given_the_clicks_above():
    attention = np.array([1, 0.8, 0.9, 0.5])
    mdp = fc.instances.bandit(np.linspace(0.2, 0.5, 6), 4).with_click_model(fc.ClickModel(attention, 0.5, 0.8))
    agent = fc.Agent(LEARNING, mdp.task)
    for seed in range(60):
        agent.observe(fc.rollout(mdp, np.random.default_rng(seed).permutation(6)[None, :4], 20, seed))
    memory, before, attraction, satisfaction = beliefs(agent)
    items = [4, 0, 5, 2]
    click = attention * attraction[items]
    stop = np.minimum(memory["satisfaction"] * satisfaction[items], 1)
    for clicked in map(np.array, itertools.product([False, True], repeat=4)):
        # The chance of these clicks above a place, with a user who reads on, and with one who has left.
        reads, has_left, expected = 1.0, 0.0, []
        for place in range(4):
            expected.append(attention[place] * reads / (reads + has_left))
            here = reads * (click[place] if clicked[place] else 1 - click[place])
            reads = here * (1 - stop[place] * clicked[place]) * memory["persistence"][0]
            has_left = has_left * (not clicked[place]) + here - reads
        twin = copy.copy(agent)
        position = int(clicked.argmax()) if clicked.any() else -1
        twin.observe({"state": 0, "items": items, "position": position, "clicked": clicked, "next_state": 0})
        assert (beliefs(twin)[1] - before)[items] == pytest.approx(expected)


@pytest.mark.parametrize("n_items", [12, 60])
def test_it_beats_the_learner_that_takes_the_user_for_a_cascade(n_items):
    mdp = faint(fc.ClickModel([1, 0.7, 0.4, 0.2], 0.5, 0.8), n_items)
    runs = (fc.simulate(mdp, one, 20_000, 4, shuffle_items=True) for one in (LEARNING, fc.PooledVI()))
    learning, plain = (run.regret[:, -1].mean() for run in runs)
    assert learning < 0.6 * plain


def test_it_needs_steps_and_not_counts():
    mdp = faint(fc.ClickModel(satisfaction=0.5))
    steps = shuffled_steps(mdp, 40)
    with pytest.raises(ValueError, match="pass steps to observe"):
        fc.Agent(LEARNING, mdp.task, counts=fc.count_steps(steps, mdp.task))
    cold, warm = (fc.simulate(mdp, LEARNING, 300, 4, history=history).regret[:, -1].mean() for history in (None, steps))
    assert warm < 0.5 * cold
    assert fc.Agent(fc.PooledVI(), mdp.task).click_model is None


def test_it_is_tuned_in_a_sweep(tmp_path):
    instance = {"kind": "random", "n_states": 3, "n_items": 8, "click_model": {"persistence": 0.7}}
    learners = [{"kind": "PooledVI", "learn_click_model": True, "optimism": [0.5, 50]}]
    sweep = {"episodes": 500, "seeds": 2, "tune": {"seeds": 2}, "instance": instance, "learners": learners}
    assert fc.sweep(sweep, tmp_path).runs["optimism"].to_pylist() == [0.5, 0.5]


@numba.njit
def scaled(estimate, count, bonus, rng, scale):
    return estimate + scale * bonus


@numba.njit
def drawn(mean, count, bonus, rng):
    return mean + uniform(rng) / count


@dataclasses.dataclass(frozen=True)
class Scaled(fc.PooledVI):
    scale: float = 1.0
    pair_index = pair_weight = staticmethod(scaled)


@dataclasses.dataclass(frozen=True)
class Drawn(fc.PooledVI):
    pair_index = staticmethod(drawn)


def test_rules_of_ones_own_replace_the_index_and_the_weight():
    mdp = faint(fc.ClickModel(), 60)

    def regret(learner):
        return fc.simulate(mdp, learner, 100, 8).regret[:, -1].mean()

    assert regret(Scaled()) == pytest.approx(regret(fc.PooledVI()), rel=0.05)
    assert regret(Scaled(scale=0)) == pytest.approx(regret(fc.PooledVI(optimism=0)))
    assert regret(Scaled(scale=30)) > 1.2 * regret(Scaled())
    with pytest.raises(ValueError, match=r"pair_(index|weight) returned NaN or infinity"):
        regret(Scaled(scale=1e308))


def test_a_rule_draws_from_the_runs_generator_and_is_stored_with_it():
    mdp = faint(fc.ClickModel(), 60)
    agent = fc.Agent(Drawn(), mdp.task)
    list(models.play_steps(agent, mdp, 40))
    clone = pickle.loads(pickle.dumps(agent))
    lists = agent.choose(0, [0] * 30)
    assert np.array_equal(clone.choose(0, [0] * 30), lists) and len(np.unique(lists, axis=0)) > 3


@pytest.mark.parametrize(
    ("rule", "message"),
    [(lambda mean, count, bonus, rng: mean, "compiled by numba.njit"), (scaled, "only parameters of the learner")],
)
def test_a_rule_that_cannot_run_is_refused(rule, message):
    with pytest.raises(TypeError, match=message):
        fc.Agent(type("Mine", (fc.PooledVI,), {"pair_index": staticmethod(rule)})(), faint(fc.ClickModel()).task)


def test_the_example_learns():
    learner = runpy.run_path(str(EXAMPLES / "pooled_ts.py"))["PooledTS"]()
    regret = fc.simulate(faint(fc.ClickModel(), 60), learner, 10_000, 2, record=2, shuffle_items=True).regret.mean(
        axis=0
    )
    assert regret[1] - regret[0] < 0.5 * regret[0]


@numba.njit
def report(memory, step, state, rng):
    seen, table = memory
    for item in range(seen.no_click):
        table[item, 0], table[item, 1] = pair_clicks(seen, state, item)
        moves = pair_moves(seen, state, item)
        table[item, 2] = (moves[:, 0] * moves[:, 2]).sum()
    return (0,)


def test_a_step_learners_counts_can_hold_every_click():
    table = np.zeros((12, 3))

    class Reporting(fc.StepLearner):
        choose = staticmethod(report)

        def start(self, task, episodes):
            return new_step_counts(task, every_click=True), table

    mdp = faint(fc.ClickModel(satisfaction=0.3))
    agent = fc.Agent(Reporting(), mdp.task)
    agent.observe(steps := shuffled_steps(mdp, 20).ravel())
    agent.choose(0, 1)
    expected = np.zeros_like(table)
    for step in steps[steps["state"] == 1]:
        clicked = step["items"][step["clicked"]]
        expected[list(naive.shown(step["items"])), 0] += 1
        expected[clicked, 1] += 1
        expected[clicked[-1:], 2] += step["next_state"]
    assert np.array_equal(table, expected) and agent.counts == fc.count_steps(steps, mdp.task)

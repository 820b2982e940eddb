"""An Agent in another program's loop: items out of stock, many users at once, sessions that end, a growing task."""

import dataclasses
import pickle
import warnings

import models
import naive
import naive_step_learners as twins
import numba
import numpy as np
import pytest

import fastcasc as fc
from fastcasc.learners.kinds import regret_kind

MDP = models.with_features(fc.instances.random(4, 45, 3, 3, 2))
LEARNERS = [kind() for kind in fc.learners.BUILT_IN.values() if regret_kind(kind()) == "gaps"]
LEARNERS += [fc.PooledVI(learn_click_model=True)]
each_learner = pytest.mark.parametrize("learner", LEARNERS, ids=repr)
pytestmark = pytest.mark.filterwarnings("error")


def sessions(n_items=12):
    """A user who does not click leaves, for the last state."""
    plain = fc.instances.random(4, n_items, 5, 2, 3)
    reward, transition = plain.reward.copy(), plain.transition.copy()
    reward[3] = 0
    transition[3] = transition[:, -1] = np.eye(4)[3]
    return fc.CascadingMDP(plain.attraction * 0.6, reward, transition, 5, 2)


def respond(mdp, state, items, rng):
    shown = items[items >= 0]
    clicks = np.flatnonzero(rng.random(len(shown)) < mdp.attraction[state, shown])
    item = int(shown[clicks[0]]) if len(clicks) else -1
    next_state = int(np.searchsorted(mdp.transition[state, item].cumsum(), rng.random()))
    return {"state": state, "items": items, "item": item, "next_state": next_state}


def play(agent, mdp, episodes, stock=lambda rng: None, seed=0):
    """Yield each step, what was allowed, and its outcome."""
    rng, stock_rng = np.random.default_rng(seed), np.random.default_rng(1)
    for _ in range(episodes):
        state = 0
        for step in range(mdp.horizon):
            allowed = stock(stock_rng)
            outcome = respond(mdp, state, agent.choose(step, state, allowed), rng)
            yield step, allowed, outcome
            agent.observe(outcome)
            state = outcome["next_state"]


def lists_of(*arguments):
    return [outcome["items"].tolist() for _, _, outcome in play(*arguments)]


def some_items(rng):
    return rng.choice(45, rng.choice([1, 2, 3, 9, 44]))  # with repeats, in any order


@each_learner
def test_with_every_item_allowed_the_lists_are_the_usual(learner):
    forms = [np.ones(45, bool), list(range(45)), np.arange(45)[::-1]]
    limited = lists_of(fc.Agent(learner, MDP.task), MDP, 60, lambda rng: forms[rng.integers(3)])
    assert limited == lists_of(fc.Agent(learner, MDP.task), MDP, 60)


@each_learner
def test_no_list_has_an_item_that_is_not_allowed(learner):
    agent = fc.Agent(learner, MDP.task)
    for _, allowed, outcome in play(agent, MDP, 200, lambda rng: some_items(rng) if rng.random() < 0.9 else None):
        shown = naive.shown(outcome["items"])
        assert len(shown) == len(set(shown)) > 0 and (outcome["items"][len(shown) :] == -1).all()
        assert allowed is None or set(shown) <= set(allowed)
    clone = pickle.loads(pickle.dumps(agent))
    assert lists_of(clone, MDP, 30, some_items) == lists_of(agent, MDP, 30, some_items)


@pytest.mark.parametrize(
    "learner",
    [fc.CascadeUCB1(), fc.CascadeKLUCB(), fc.PositionUCB(), fc.TSCascade(), fc.CascadeLinUCB(), fc.CascadeLinTS()],
    ids=repr,
)
def test_a_bandit_chooses_as_if_there_were_no_other_items(learner):
    kept = np.arange(45)[np.arange(45) % 4 == 1]
    smaller = fc.CascadingMDP(
        MDP.attraction[:, kept],
        MDP.reward[:, kept],
        MDP.transition[:, [*kept, -1]],
        3,
        3,
        item_features=MDP.item_features[kept],
    )
    expected = kept[lists_of(fc.Agent(learner, smaller.task), smaller, 80)].tolist()
    assert lists_of(fc.Agent(learner, MDP.task), MDP, 80, lambda rng: kept) == expected


def test_a_learner_that_looks_ahead_gives_its_best_list_of_those_allowed():
    mdp, learner = fc.instances.random(4, 45, 1, 3, 2), fc.GreedyVI(bonus_scale=0.002)
    greedy, pooled = twins.GreedyVI(learner, mdp.task, 1000), twins.PooledVI(fc.PooledVI(), mdp.task)
    for twin in greedy, pooled:
        for _, allowed, outcome in play(fc.Agent(twin.learner, mdp.task, 1000), mdp, 150, some_items):
            shown = list(naive.shown(outcome["items"]))
            if twin is pooled:
                twin.pool_if_due([])
            index, weight = twin.estimates(0, 0)[1::2] if twin is pooled else twin.back_up(0, 0, shown)
            best = twins.best_among(index, weight, set(allowed), min(3, len(set(allowed))))
            assert naive.list_value(index, weight, shown) == pytest.approx(best, abs=1e-7)
            twin.examined[0, shown[: shown.index(outcome["item"]) + 1] if outcome["item"] >= 0 else shown] += 1
            twin.moves[0, outcome["item"], outcome["next_state"]] += 1
            twin.steps = twin.moves.sum()


def test_an_item_that_comes_back_into_stock_is_tried_again():
    mdp = fc.instances.bandit([0.1] * 39 + [0.7], 2)
    agent = fc.Agent(fc.PooledVI(), mdp.task)
    lists_of(agent, mdp, 1500, lambda rng: np.arange(39))
    assert np.mean([39 in items for items in lists_of(agent, mdp, 1000)[-200:]]) > 0.9


@pytest.mark.parametrize(
    ("allowed", "message"),
    [
        ([], "allowed is empty"),
        (np.zeros(45, bool), "allowed is empty"),
        ([3, 45], r"allowed\[1\] is 45"),
        (np.array([-1]), r"allowed\[0\] is -1"),
        ([1.5], "allowed"),
        ([1, 2.5], "allowed"),
        (np.ones(44, bool), r"flags of shape \(45,\)"),
        ([[1, 2]], "allowed must be item numbers"),
        ([0, 1, 1] * 15, "give them as True and False"),
        (["a"], "allowed"),
        ([1, [2]], "allowed"),
    ],
)
def test_a_bad_allowed_is_refused(allowed, message):
    with pytest.raises(ValueError, match=message):
        fc.Agent(fc.PooledVI(), MDP.task).choose(0, 0, allowed)


@numba.njit
def last_allowed(memory, step, state, rng, allowed):
    return allowed[-1:]


@dataclasses.dataclass(frozen=True)
class Compiled(fc.StepLearner):
    choose = staticmethod(last_allowed)


class InPython(fc.PythonStepLearner):
    def choose(self, memory, step, state, rng, allowed):
        return allowed[-1:]


class Heedless(fc.PythonStepLearner):
    def choose(self, memory, step, state, rng, allowed):
        return [0]


class Plain(fc.PythonStepLearner):
    def choose(self, memory, step, state, rng):
        return [0]


@pytest.mark.parametrize("kind", [Compiled, InPython])
def test_a_users_learner_can_take_allowed(kind):
    agent = fc.Agent(kind(), MDP.task)
    assert [agent.choose(0, 0, allowed)[0] for allowed in ([7, 9, 2], None)] == [9, 44]
    assert (fc.simulate(MDP, kind(), 3, 1).policy[..., 0] == 44).all()


@pytest.mark.parametrize(
    ("learner", "message"),
    [
        (Plain(), "Plain cannot take allowed="),
        (fc.CascadingVI(), "CascadingVI cannot take allowed="),
        (Heedless(), "Heedless's list has the item 0, which is not allowed"),
    ],
)
def test_other_learners_are_refused_by_name(learner, message):
    with pytest.raises(ValueError, match=message):
        fc.Agent(learner, MDP.task).choose(0, 0, [5])


@pytest.mark.parametrize("learner", [fc.PooledVI(), fc.CascadeBetaTS(), fc.CascadingVI(), Plain()], ids=repr)
def test_many_states_get_the_lists_that_they_would_get_in_turn(learner):
    together, in_turn = (fc.Agent(learner, MDP.task) for _ in range(2))
    steps, states = np.random.default_rng(0).integers(3, size=(2, 50))
    for agent in together, in_turn:
        agent.observe(fc.rollout(MDP, fc.solve(MDP).policy, 30))
    assert together.choose(steps, states).tolist() == [
        in_turn.choose(*pair).tolist() for pair in zip(steps, states, strict=True)
    ]
    assert together.choose(0, []).shape == (0, 3)
    for bad, message in [((0, [1, 4]), r"state\[1\] is 4"), (([0, 1], [0, 1, 2]), "as many of each")]:
        with pytest.raises(ValueError, match=message):
            together.choose(*bad)


def test_a_step_that_ends_a_session_leads_to_the_final_state():
    task = sessions().task
    step = {"state": 1, "items": [4, 5], "item": -1}
    expected = fc.count_steps([step | {"next_state": 3}], task)
    for ended in step | {"terminated": True}, [step | {"terminated": True, "next_state": None}]:
        agent = fc.Agent(fc.PooledVI(), task)
        agent.observe(ended)
        assert agent.counts == expected
    with pytest.raises(ValueError, match="next_state"):
        agent.observe(step | {"terminated": False})
    with pytest.raises(ValueError, match="is_final="):
        fc.Agent(fc.PooledVI(), MDP.task).observe(step | {"terminated": True})


@pytest.mark.parametrize("learner", [fc.PooledVI(), fc.GreedyVI(bonus_scale=0.01), fc.CascadeKLUCB()], ids=repr)
def test_a_loop_that_stops_when_the_user_leaves_is_a_run(learner):
    mdp = sessions()
    agent = fc.Agent(learner, mdp.task, episodes=200)
    steps = [outcome["state"] for *_, outcome in models.play_steps(agent, mdp, 200, stops=True)]
    assert 3 not in steps and len(steps) < 800
    assert agent.counts == fc.simulate(mdp, learner, 200, 1, keep_counts=True).counts[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [({"reward": 99}, "has the reward 99"), ({"reward": np.nan}, "has the reward nan"), ({"clicks": 1}, "'clicks'")],
)
@pytest.mark.parametrize("form", [dict, lambda step: [step]])
def test_an_odd_field_is_warned_of_once(change, message, form):
    agent = fc.Agent(fc.PooledVI(), MDP.task)
    step = {"state": 1, "items": [4, 5], "item": 5, "next_state": 0, "reward": MDP.reward[1, 5]}
    agent.observe(form(step))
    with pytest.warns(UserWarning, match=message):
        agent.observe(form(step | change))
    agent.observe(form(step | change))


def test_items_that_are_dropped_from_its_lists_are_warned_of_once():
    agent, rng = fc.Agent(fc.PooledVI(), MDP.task), np.random.default_rng(0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(500):
            items = agent.choose(0, 0)
            agent.observe(respond(MDP, 0, items[items != 7] if (items[items >= 0] != 7).any() else np.array([0]), rng))
    assert len(caught) == 1 and "item 7, which never comes back" in str(caught[0].message)


def test_late_feedback_is_not_warned_of():
    agent, rng = fc.Agent(fc.PooledVI(), MDP.task), np.random.default_rng(0)
    waiting = []
    for _ in range(2000):
        waiting.append(respond(MDP, 0, agent.choose(0, 0), rng))
        if len(waiting) > 300:
            agent.observe(waiting.pop(0))
    assert agent.counts.clicks.sum() == 1700


def grown(mdp):
    reward = np.pad(mdp.reward, [(0, 1), (0, 5)], constant_values=0.5)
    return fc.Task(reward, 3, 3, item_features=np.pad(mdp.item_features, [(0, 5), (0, 0)]))


@each_learner
def test_a_larger_task_keeps_all_that_was_seen(learner):
    agent = fc.Agent(learner, MDP.task)
    steps = [outcome for *_, outcome in play(agent, MDP, 100)]
    larger = agent.with_task(grown(MDP))
    taught = fc.Agent(learner, grown(MDP), seed=0)
    taught.observe(steps)
    assert larger.counts == taught.counts and agent.task is MDP.task
    assert larger.choose(0, 4, [47])[0] == 47
    if type(learner) in (fc.CascadeUCB1, fc.CascadeKLUCB, fc.PositionUCB, fc.CascadeLinUCB):
        old = np.arange(45)
        assert np.array_equal(larger.choose(0, range(4), old), taught.choose(0, range(4), old))
    if agent.click_model:
        assert larger.click_model.persistence == agent.click_model.persistence


def test_a_planner_takes_a_larger_task_and_nobody_a_smaller():
    agent = fc.Agent(fc.CascadingVI(bonus_scale=0.001), MDP.task)
    agent.observe(steps := fc.rollout(MDP, fc.solve(MDP).policy, 30))
    taught = fc.Agent(agent.learner, grown(MDP))
    taught.observe(steps)
    assert np.array_equal(agent.with_task(grown(MDP)).plan().upper, taught.plan().upper)
    with pytest.raises(ValueError, match="only states and items may be added"):
        taught.with_task(MDP.task)
    with pytest.raises(ValueError, match="AdaptVI keeps counts of its own, which fit only its task"):
        fc.Agent(fc.AdaptVI(), fc.Task(np.ones((2, 3)), 2, 1)).with_task(fc.Task(np.ones((2, 4)), 2, 1))

"""Users who do not cascade, against brute force over every list and every way of reading it."""

from collections import Counter
from dataclasses import dataclass
from itertools import permutations

import models
import naive
import naive_users
import numpy as np
import pytest
from frequencies import assert_fit
from naive_users import NAMED, random_user
from support import shared

import fastcasc as fc

MDP = models.awkward(3, 5, 3, 3).with_click_model(fc.ClickModel([0.6, 1, 0.8], [0.3, 0, 0.7], 0.9, [1, 0.5, 1, 0, 0.8]))
POLICY = models.random_policy(MDP, np.random.default_rng(3))
LOSS = models.at_start(MDP, naive_users.optimal_values(MDP) - naive_users.evaluate(MDP, POLICY))
OPTIMA = {
    25: [3.033174650, 1.911801358, 2.276508290, 2.806883254, 1.568822896],
    300: [1.488489807, 0.777256412, 0.778098063, 1.076551555, 0.451317243],
}


@pytest.mark.parametrize("n_items", OPTIMA)
def test_the_optimum_on_sessions(n_items):
    mdp = fc.instances.from_sessions(shared("ml-latest-small/ratings.csv"), n_items)
    found = [fc.solve(mdp.with_click_model(user)).values[0, 0] for user in NAMED.values()]
    assert found == pytest.approx(OPTIMA[n_items], abs=1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_the_best_list_and_any_lists_worth(seed):
    """In the shy models clicks have negative weights."""
    mdp = random_user(
        models.awkward(3, 4 + seed % 2, 3, 1 + seed % 4, seed=seed) if seed % 7 else models.shy(seed), seed
    )
    solution = fc.solve(mdp)
    assert np.abs(solution.values - naive_users.optimal_values(mdp)).max() < 1e-13
    assert np.abs(solution.values - naive_users.evaluate(mdp, solution.policy)).max() < 1e-13
    policy = models.random_policy(mdp, np.random.default_rng(seed))
    assert np.abs(fc.evaluate(mdp, policy) - naive_users.evaluate(mdp, policy)).max() < 1e-13


@pytest.mark.parametrize("seed", range(12))
def test_no_list_is_worth_more_than_the_best(seed):
    """A gap is never negative, so here it is worked out again, for every list of a model with more than one lane."""
    mdp = random_user(models.awkward(3, 9 + seed % 2 * 8, 2, 5 - seed % 2, seed=seed), seed)
    user = mdp.click_model
    values = fc.solve(mdp).values
    for state in range(mdp.n_states):
        ahead = mdp.transition[state] @ values[1]
        satisfaction = np.broadcast_to(user.item_satisfaction, mdp.attraction.shape)[state]
        lists = np.array(list(permutations(range(mdp.n_items), mdp.max_items)))
        worth = np.full(len(lists), ahead[-1])
        reach = 1
        best = -np.inf
        for place, items in enumerate(lists.T):
            click = user.attention[place] * mdp.attraction[state, items]
            stop = click * user.satisfaction[place] * satisfaction[items]
            worth += reach * (click * mdp.reward[state, items] + stop * (ahead[items] - ahead[-1]))
            reach *= (1 - stop) * user.persistence
            best = max(best, worth.max())
        assert values[0, state] == pytest.approx(best, rel=2**-47)


def test_the_longest_lists():
    """With clicks that never satisfy, the best item belongs at the place with most attention, and so on."""
    rng = np.random.default_rng(0)
    attention, attraction = rng.random(12), rng.random(40)
    solution = fc.solve(fc.instances.bandit(attraction, 12).with_click_model(fc.ClickModel(attention, 0)))
    assert solution.policy[0, 0, np.argsort(-attention)].tolist() == np.argsort(-attraction)[:12].tolist()


def assert_steps_fit(mdp, state, items, steps):
    chances = Counter()
    for (clicks, last), chance in naive_users.readings(mdp, state, items).items():
        for next_state, moving in enumerate(mdp.transition[state, last]):
            chances[sum(2**place for place in clicks) * mdp.n_states + next_state] += chance * moving
    cells = range(2**mdp.max_items * mdp.n_states)
    drawn = steps["clicked"] @ 2 ** np.arange(mdp.max_items) * mdp.n_states + steps["next_state"]
    assert_fit(np.bincount(drawn, minlength=len(cells)), [chances[cell] for cell in cells])
    position = np.where(steps["clicked"].any(axis=1), steps["clicked"].argmax(axis=1), -1)
    assert (steps["position"] == position).all() and (steps["item"] == np.append(items, -1)[position]).all()
    assert np.allclose(steps["reward"], steps["clicked"] @ mdp.reward[state, items])


@pytest.mark.parametrize("mdp", [MDP, *(random_user(MDP, seed) for seed in range(5))], ids=range(6))
def test_sampled_steps(mdp):
    steps = fc.rollout(mdp, POLICY, 60_000)
    for step in range(mdp.horizon):
        for state in np.unique(steps["state"][:, step]):
            assert_steps_fit(mdp, state, POLICY[step, state], steps[steps["state"][:, step] == state, step])


def test_only_another_users_rollout_has_flags():
    ones = MDP.with_click_model(fc.ClickModel([1, 1, 1], item_satisfaction=np.ones(5)))
    cascade = models.awkward(3, 5, 3, 3)
    assert fc.rollout(ones, POLICY).tobytes() == fc.rollout(cascade, POLICY).tobytes()
    assert fc.rollout(MDP, POLICY).dtype.names == (*fc.rollout(cascade, POLICY).dtype.names, "clicked")
    assert ones.fingerprint == cascade.fingerprint
    assert len({cascade.fingerprint, *(random_user(MDP, seed).fingerprint for seed in range(5))}) == 6


@pytest.mark.parametrize("seed", range(6))
def test_references(seed):
    mdp = random_user(models.awkward(3, 4, 3, 3, seed=seed), seed)
    best = naive_users.optimal_values(mdp)
    popular = np.argsort(-mdp.attraction.mean(axis=0))[:3]
    losses = fc.reference_losses(mdp)
    for name, lists in {"random list": list(permutations(range(4), 3)), "most attractive items": [popular]}.items():
        values = naive_users.backward(mdp, lambda *_, lists=lists: lists, np.mean)
        assert losses[name] == pytest.approx(models.at_start(mdp, best - values), abs=1e-12)


@pytest.mark.parametrize("user", [fc.ClickModel([0.5, 1, 0.7], 0.4, 0.9), fc.ClickModel(persistence=0.6)], ids=repr)
def test_the_best_list_for_the_next_click(user):
    plain = fc.instances.random(3, 5, 3, 3, 2)
    mdp = fc.CascadingMDP(plain.attraction, plain.reward * [[0.1], [1], [0.1]], plain.transition, click_model=user)
    values = naive_users.evaluate(mdp, fc.solve(mdp).policy[[-1] * 3])
    loss = models.at_start(mdp, naive_users.optimal_values(mdp) - values)
    assert fc.reference_losses(mdp)["best for the next click"] == pytest.approx(loss, abs=1e-12) and loss > 0


@dataclass(frozen=True)
class Stepper(fc.PythonStepLearner):
    seen: list

    def choose(self, task, step, state, rng):
        return POLICY[step, state]

    def observe(self, task, outcome):
        self.seen.append(outcome)


@dataclass(frozen=True)
class Planner(fc.PythonLearner):
    seen: list

    def plan(self, memory, counts, rng):
        return POLICY

    def observe(self, memory, steps):
        self.seen.extend(steps)


@pytest.mark.parametrize(("kind", "growth"), [(Stepper, 0), (Planner, 0), (Planner, 0.5)])
def test_a_fixed_policys_regret_is_its_loss_and_it_sees_every_click(kind, growth):
    learner = kind([])
    run = fc.simulate(MDP, learner, 3000, 1, record=3000, replan_growth=growth, keep_counts=True)
    losses = np.diff(run.regret[0], prepend=0)
    assert losses.mean() == pytest.approx(LOSS, abs=4 * losses.std() / 3000**0.5 + 1e-11)
    assert (losses.std() < 1e-11) == (kind is Planner)
    steps = np.array(learner.seen).reshape(3000, 3)
    assert_steps_fit(MDP, 0, POLICY[0, 0], steps[steps["state"][:, 0] == 0, 0])
    assert run.counts[0] == fc.count_steps(steps, MDP.task) == fc.Counts(*naive.count(steps.ravel(), MDP.task))


@pytest.mark.parametrize("mdp", [MDP, random_user(models.spread(), 2)], ids=["few states", "many"])
@pytest.mark.parametrize("growth", [0, 0.3])
def test_a_compiled_planners_regret_is_its_policys_loss(mdp, growth):
    learner = fc.CascadingVI(bonus_scale=0.01)
    run = fc.simulate(mdp, learner, 500, 1, replan_growth=growth, record=500, shuffle_items=True, keep_counts=True)
    loss = models.at_start(mdp, naive_users.optimal_values(mdp) - naive_users.evaluate(mdp, run.policy[0]))
    assert run.regret[0, -1] - run.regret[0, -2] == pytest.approx(loss, abs=1e-11) and loss > 0
    assert run.counts[0].moves[:, -1].sum() == 500 * mdp.horizon


@pytest.mark.parametrize("learner", [fc.CascadingPSRL(), fc.PooledVI(), fc.TopRank(), fc.PositionUCB()], ids=repr)
def test_a_run_is_an_agent_in_a_plain_loop(learner):
    agent = fc.Agent(learner, MDP.task, 100, seed=5)
    list(models.play_steps(agent, MDP, 100, seed=5))
    assert agent.counts == fc.simulate(MDP, learner, 100, [5], keep_counts=True).counts[0]


def test_gymnasium():
    gymnasium = pytest.importorskip("gymnasium", reason="needs the extra gym")
    envs = gymnasium.make_vec("fastcasc.gym:fastcasc/Cascading-v0", 20_000, mdp=MDP, gaps=True)
    observations, _ = envs.reset(seed=0)
    regret = 0
    for step in range(MDP.horizon):
        observations, *_, info = envs.step(POLICY[step, observations[:, 1]])
        assert_steps_fit(MDP, 0, POLICY[step, 0], {name: column[info["state"] == 0] for name, column in info.items()})
        regret += info["gap"]
    assert regret.mean() == pytest.approx(LOSS, abs=4 * regret.std() / 20_000**0.5)

    env = gymnasium.make("fastcasc/Cascading-v0", mdp=MDP)
    infos = [env.step([0, 2, 4])[-1] for seed in range(3000) if env.reset(seed=seed)[0][1] == 0]
    assert_steps_fit(MDP, 0, [0, 2, 4], {name: np.array([info[name] for info in infos]) for name in infos[0]})


def test_what_is_refused_at_once():
    with pytest.raises(ValueError, match=r"identify needs the cascade.*persistence=0\.9"):
        fc.identify(MDP, fc.CascadingBPI())
    long = fc.instances.bandit(np.linspace(0, 1, 20), 13).with_click_model(NAMED["impatient"])
    for call in fc.solve, fc.reference_losses, lambda mdp: fc.simulate(mdp, fc.PooledVI()):
        with pytest.raises(ValueError, match=r"max_items is 13.*limit is 12"):
            call(long)
    assert fc.evaluate(long, [[19, *[-1] * 12]])[0, 0] == 1


BAD_USERS = [
    ({"attention": [1, 1.5, 1]}, r"attention\[1\] is 1.5, outside"),
    ({"satisfaction": -0.1}, "satisfaction is -0.1"),
    ({"persistence": np.nan}, "persistence is nan"),
    ({"persistence": [1, 1, 1]}, "persistence must be a number"),
    ({"attention": []}, "attention must"),
    ({"attention": "high"}, "attention must"),
    ({"attention": [1, 0.5]}, "attention has 2 places, but max_items is 3"),
    ({"satisfaction": np.ones((3, 3))}, "satisfaction must be a number, or one for each place"),
    ({"item_satisfaction": np.ones((5, 3))}, r"item_satisfaction must .* \(5,\) or \(3, 5\)"),
]


@pytest.mark.parametrize(("settings", "message"), BAD_USERS, ids=str)
def test_a_bad_user_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        MDP.with_click_model(fc.ClickModel(**settings))

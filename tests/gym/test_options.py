"""The environments' gaps, time limits and rendering."""

import itertools
import pickle

import gymnasium
import numpy as np
import pytest

import fastcasc as fc
import fastcasc.gym

IDS = ["fastcasc/Cascading-v0", "fastcasc/CascadingScores-v0"]
MDP = fc.instances.random(n_states=3, n_items=4, horizon=3, max_items=3, successors=2, seed=1)


def make(name, mode, mdp=MDP, **options):
    if mode == "single":
        return gymnasium.make(name, mdp=mdp, **options)
    return gymnasium.make_vec(name, 5, vectorization_mode=mode, mdp=mdp, **options)


def list_value(state, items, ahead):
    value, reach = 0.0, 1.0
    for item in items:
        value += reach * MDP.attraction[state, item] * (MDP.reward[state, item] + MDP.transition[state, item] @ ahead)
        reach *= 1 - MDP.attraction[state, item]
    return value + reach * MDP.transition[state, -1] @ ahead


def gaps_by_brute_force():
    lists = [items for length in (1, 2, 3) for items in itertools.permutations(range(4), length)]
    gaps, ahead = {}, np.zeros(3)
    for step in (2, 1, 0):
        values = np.array([[list_value(state, items, ahead) for items in lists] for state in range(3)])
        ahead = values.max(axis=1)
        gaps |= {(step, s, items): ahead[s] - values[s, at] for s in range(3) for at, items in enumerate(lists)}
    return gaps


@pytest.mark.parametrize("mode", ["single", "vector_entry_point", "sync"])
@pytest.mark.parametrize("name", IDS)
def test_gaps_are_those_of_brute_force_and_change_nothing_else(name, mode):
    expected, env, plain = gaps_by_brute_force(), make(name, mode, gaps=True), make(name, mode)
    agent = fc.Agent(fc.CascadingVI(), MDP.task)
    env.action_space.seed(0)
    for seed in range(20):
        env = pickle.loads(pickle.dumps(env)) if mode != "sync" else env
        assert env.reset(seed=seed)[1] == plain.reset(seed=seed)[1] == {}
        for step in range(3):
            action = env.action_space.sample()
            info, other = env.step(action)[-1], plain.step(action)[-1]
            agent.observe(info)
            assert mode == "single" or info.pop("_gap").tolist() == [True] * 5
            shown = zip(np.ravel(info["state"]), info["items"].reshape(-1, 3), strict=True)
            gaps = [expected[step, state, tuple(items[items >= 0])] for state, items in shown]
            assert np.ravel(info.pop("gap")) == pytest.approx(gaps, abs=1e-14)
            np.testing.assert_equal(info, other)


@pytest.mark.parametrize("mode", ["single", "vector_entry_point"])
def test_equally_good_lists_have_a_gap_of_exactly_0(mode):
    env = make(IDS[0], mode, fc.instances.bandit([0.1, 0.7, 0.3, 0.37], 4), gaps=True)
    for items in itertools.permutations(range(4)):
        env.reset(seed=0)
        assert not np.any(env.step(np.broadcast_to(items, env.action_space.shape))[-1]["gap"])


@pytest.mark.parametrize("limit", [1, 2, 3, 4, -1])
@pytest.mark.parametrize("name", IDS)
def test_a_time_limit_is_that_of_gymnasiums_own_vector_environment(name, limit):
    def course(mode):
        env = make(name, mode, max_episode_steps=limit)
        env.reset(seed=0)
        steps = [env.step(env.action_space.sample()) for _ in range(9)]
        return [(seen[:, 0].tolist(), ended.tolist(), cut.tolist(), set(info)) for seen, _, ended, cut, info in steps]

    assert course("vector_entry_point") == course("sync")


@pytest.mark.filterwarnings("ignore:.*render_mode")
@pytest.mark.parametrize("mode", ["single", "vector_entry_point"])
@pytest.mark.parametrize("name", IDS)
def test_mistaken_options(name, mode):
    with pytest.raises(TypeError, match="render_mode must be None"):  # on which Stable-Baselines3 asks without it
        make(name, mode, render_mode="rgb_array")
    with pytest.raises((TypeError, ValueError), match="gaps must be"):
        make(name, mode, gaps="no")
    with pytest.raises(ValueError, match="max_episode_steps must be at least 1"):
        make(name, "vector_entry_point", max_episode_steps=0)


def test_shuffled_items_are_those_that_a_run_of_that_seed_meets():
    mdp = fc.instances.bandit(np.linspace(0, 0.9, 10), 1)

    class First(fc.PythonStepLearner):
        def choose(self, memory, step, state, rng):
            return [0]

    gaps = []
    for seed in range(4):
        env = gymnasium.make("fastcasc/Cascading-v0", mdp=mdp, gaps=True, shuffle_items=seed)
        env.reset(seed=0)
        gaps.append(env.step(np.array([0]))[-1]["gap"])
    assert (
        gaps == pytest.approx(fc.simulate(mdp, First(), 1, 4, shuffle_items=True).regret[:, -1]) and len(set(gaps)) > 1
    )


def test_an_episode_can_end_in_a_final_state():
    leaves = fc.CascadingMDP([[0.5], [1]], [[1], [0]], np.tile([0, 1], (2, 2, 1)), 4, 1)
    for stops in False, True:
        env = gymnasium.make("fastcasc/Cascading-v0", mdp=leaves, stop_when_final=stops)
        env.reset(seed=0)
        assert env.step(np.array([0]))[2] == stops
    with pytest.raises(ValueError, match='vectorization_mode="sync"'):
        gymnasium.make_vec("fastcasc/Cascading-v0", 2, mdp=leaves, stop_when_final=True)


@pytest.mark.parametrize("user", [fc.ClickModel(), fc.ClickModel(satisfaction=0.4)], ids=["cascade", "several clicks"])
def test_info_has_the_places_that_were_surely_examined(user):
    mdp = fc.instances.bandit([0.3] * 4, 3).with_click_model(user)
    single, vector = (
        gymnasium.make("fastcasc/Cascading-v0", mdp=mdp),
        gymnasium.make_vec("fastcasc/Cascading-v0", 40, mdp=mdp),
    )
    vector.reset(seed=0)
    together = vector.step(np.tile([2, 1, -1], (40, 1)))[-1]
    infos = [{name: column[row] for name, column in together.items()} for row in range(40)]
    for seed in range(40):
        single.reset(seed=seed)
        infos.append(single.step(np.array([2, 1, -1]))[-1])
    for info in infos:
        if user.is_cascade:
            last = info["position"] if info["position"] >= 0 else 1
        else:
            last = max(np.flatnonzero(info["clicked"]), default=-1)
        assert info["examined"].tolist() == [place <= last for place in range(3)]

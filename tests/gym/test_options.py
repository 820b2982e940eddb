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

"""The Gymnasium environments."""

import contextlib
import copy
import itertools
import pickle
import subprocess
import sys
from collections import Counter

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import DictInfoToList, RecordEpisodeStatistics
from scipy.stats import chisquare

import fastcasc as fc
from fastcasc.gym import CascadingEnv, CascadingVectorEnv, ItemLists, lists_from_scores

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ID, SCORES = "fastcasc/Cascading-v0", "fastcasc/CascadingScores-v0"
BASE = fc.instances.random(n_states=3, n_items=4, max_items=3, successors=2, seed=1)
MDP = fc.CascadingMDP(0.1 + BASE.attraction / 2, BASE.reward, BASE.transition, 2, 3, start=[0.3, 0, 0.7])
POLICY = np.array([[[2, 0, 3], [1, -1, -1], [3, 1, -1]], [[1, 2, -1], [0, 3, 2], [2, -1, -1]]])


def make(width, mdp=MDP, name=ID, **options):
    return gymnasium.make_vec(name, width, mdp=mdp, **options) if width else gymnasium.make(name, mdp=mdp)


def episode(env, policy=POLICY, seed=None):
    """What each step returned."""
    observation, results = env.reset(seed=seed)[0], []
    for _ in policy:
        results.append(env.step(policy[tuple(observation.T)]))
        observation = results[-1][0]
    return results


def assert_fit(seen, chances):
    assert set(seen) <= set(chances)
    expected = sum(seen.values()) * np.array(list(chances.values()))
    assert chisquare([seen[key] for key in chances], expected).pvalue > 1e-3


@pytest.mark.parametrize("mdp", [None, MDP, fc.instances.bandit([0.5], max_items=1)])
@pytest.mark.parametrize("name", [ID, SCORES])
def test_check_env_passes_without_warnings(mdp, name):
    check_env(make(0, mdp, name).unwrapped)


def test_the_default_is_the_layered_instance():
    assert gymnasium.make(ID).unwrapped.mdp == gymnasium.make_vec(ID, num_envs=2).mdp == fc.instances.layered()
    assert isinstance(make(2), CascadingVectorEnv)


@pytest.mark.parametrize(("width", "episodes"), [(0, 4000), (1000, 100)])
def test_frequencies_fit_the_exact_probabilities(width, episodes):
    env, seen = make(width), [Counter(), Counter()]
    env.reset(seed=0)
    for _ in range(episodes):
        for tally, (*_, info) in zip(seen, episode(env), strict=True):
            fields = [np.ravel(info[name]).tolist() for name in ("state", "position", "item", "next_state")]
            tally.update(zip(*fields, strict=True))
    present = MDP.start
    for lists, tally in zip(POLICY, seen, strict=True):
        chances, ahead = {}, np.zeros(3)
        for state, unclicked in enumerate(present):
            for position, item in [*((p, a) for p, a in enumerate(lists[state]) if a >= 0), (-1, -1)]:
                click = unclicked * (MDP.attraction[state, item] if item >= 0 else 1)
                row = click * MDP.transition[state, item]
                chances |= {(state, position, item, target): row[target] for target in np.flatnonzero(row)}
                unclicked, ahead = unclicked - click, ahead + row
        assert_fit(tally, chances)
        present = ahead


@pytest.mark.parametrize("width", [0, 50])
def test_observation_reward_and_info_agree(width):
    env = make(width)
    for seed in range(10):
        for step, (observation, reward, terminated, truncated, info) in enumerate(episode(env, seed=seed)):
            assert observation in env.observation_space
            assert np.all(observation[..., 0] == step + 1) and np.all(observation[..., 1] == info["next_state"])
            assert np.all(info["items"] == POLICY[step, info["state"]])
            assert np.all(reward == np.where(info["item"] >= 0, MDP.reward[info["state"], info["item"]], 0))
            assert np.all(terminated == (step == 1)) and not np.any(truncated)


@pytest.mark.parametrize("width", [0, 8])
def test_a_seed_fixes_all_later_episodes(width):
    def play(env, seed):
        return [episode(env, seed=seed), *(episode(env) for _ in range(10))]

    env = make(width)
    first = play(env, 5)
    assert data_equivalence(first, play(env, np.int64(5)), exact=True)
    assert data_equivalence(first, play(make(width), 5), exact=True)
    assert not data_equivalence(first, play(env, 6))
    assert not data_equivalence(first[1:6], first[6:])
    env.unwrapped.np_random = np.random.default_rng(5)
    assert data_equivalence(first, play(env, None), exact=True)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(("width", "steps"), [(0, 2), (20, 5)])
def test_a_copy_goes_on_alike(clone, width, steps):
    env = make(width)
    env.reset(seed=0)
    twin, actions = clone(env), env.action_space.sample()
    for _ in range(steps):
        assert data_equivalence(env.step(actions), twin.step(actions), exact=True)


def test_samples_cover_the_valid_lists_and_no_others():
    lengths = {1: 4, 2: 12, 3: 24}
    chances = {
        items + (-1,) * (3 - length): 1 / (3 * count)
        for length, count in lengths.items()
        for items in itertools.permutations(range(4), length)
    }
    single, batch = make(0).action_space, make(5000).action_space
    single.seed(0), batch.seed(0)
    assert_fit(Counter(tuple(single.sample().tolist()) for _ in range(2000)), chances)
    assert_fit(Counter(map(tuple, batch.sample().tolist())), chances)
    assert {items for items in itertools.product(range(-2, 5), repeat=3) if items in single} == set(chances)
    assert "abc" not in single and [0, 1] not in single and batch.sample() in batch
    with pytest.raises(ValueError, match="no mask"):
        ItemLists(2, (1,)).sample(mask=(np.ones(2, np.int8),))


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ([0, 4, 1], r"1\] is 4, outside -1..3"),
        ([0, -2, -1], r"1\] is -2, outside"),
        ([0, 1, 0], r"is \[0, 1, 0\]: it repeats an item"),
        ([0, -1, 1], "a hole"),
        ([-1, -1, -1], "at least one item"),
        ([0, 1, 2.5], r"2\] is 2.5, not a whole number"),
        ([0, 1, np.nan], r"2\] is nan"),
        ([0, 1, None], r"2\] is not a number"),
    ],
)
@pytest.mark.parametrize("width", [0, 3])
@pytest.mark.parametrize("form", [list, np.array])
def test_a_bad_action_is_named_and_changes_nothing(form, width, action, message):
    env, twin = make(width), make(width)
    env.reset(seed=1), twin.reset(seed=1)
    with pytest.raises(ValueError, match=(r"^actions\[2.*" if width else "^action.*") + message):
        env.step(form([[0, 1, 2], [0, 1, 2], action] if width else action))
    good = env.action_space.sample()
    for _ in range(2):
        assert data_equivalence(env.step(good), twin.step(good), exact=True)


@pytest.mark.parametrize(("width", "action"), [(0, 1), (0, [0, 1]), (0, [[0, 1, 2]]), (3, [0, 1, 2]), (3, POLICY)])
def test_an_action_of_another_shape_is_refused(width, action):
    env = make(width)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="must have shape"):
        env.step(action)


def test_step_takes_exactly_the_arrays_in_the_action_space():
    env = make(0)
    for action in map(np.array, itertools.product(range(-2, 5), repeat=3)):
        env.reset(seed=0)
        with contextlib.nullcontext() if action in env.action_space else pytest.raises(ValueError, match=r"^action"):
            env.step(action)


@pytest.mark.parametrize("width", [0, 3])
def test_an_arrays_type_and_layout_do_not_matter(width):
    action = np.array([[2, 0, -1], [1, 3, 0], [3, -1, -1]] if width else [2, 0, -1])
    forms = [action.tolist(), np.asfortranarray(action), action.repeat(2, axis=-1)[..., ::2]]
    forms += [np.broadcast_to(action, action.shape), *map(action.astype, ["i1", "i4", ">i8", "f4"])]
    env, results = make(width), []
    for form in [action, *forms]:
        env.reset(seed=3)
        results.append(env.step(form))
    action[...] = 0  # results keep nothing of the caller's
    assert all(data_equivalence(results[0], result, exact=True) for result in results)


def test_a_seed_gives_the_episodes_of_release_0_1():
    env = make(0)
    env.reset(seed=7)
    steps = [info for _ in range(6) for *_, info in episode(env)]
    assert [[info[name] for info in steps] for name in ("state", "item")] == [
        [0, 1, 2, 2, 2, 2, 2, 2, 0, 1, 2, 2],
        [0, 2, 3, 2, 3, 2, -1, -1, 2, -1, -1, -1],
    ]


def test_scores_give_the_best_items_in_order():
    scores = np.random.default_rng(0).choice([-3, -1, -0.5, 0, 1, 7], (500, 5))
    for row, found in zip(scores, lists_from_scores(scores, 3).tolist(), strict=True):
        first, *rest = sorted(range(5), key=lambda item: -row[item])[:3]
        assert found == [first, *(item if row[item] > -1 else -1 for item in rest)]


@pytest.mark.parametrize("width", [0, 8])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_scores_can_play_any_policy_as_its_lists_do(width, dtype):
    scores = np.full((2, 3, 5), -1, dtype)
    np.put_along_axis(scores, POLICY, [0.9, 0.0, -0.9], axis=-1)
    for seed in range(10):
        scored = episode(make(width, name=SCORES), scores[..., :4], seed)
        assert data_equivalence(scored, episode(make(width), POLICY, seed), exact=True)


@pytest.mark.parametrize("width", [0, 3])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_bad_scores_are_named_and_change_nothing(width, bad):
    env, twin = make(width, name=SCORES), make(width, name=SCORES)
    env.reset(seed=1), twin.reset(seed=1)
    good = env.action_space.sample()
    scores = good.copy()
    scores.flat[-1] = bad
    with pytest.raises(ValueError, match=rf"^actions?\[(2, )?3\] is {bad}"):
        env.step(scores)
    with pytest.raises(ValueError, match="must have shape"):
        env.step(good[..., 1:])
    assert data_equivalence(env.step(good), twin.step(good), exact=True)


def test_stepping_outside_an_episode_is_an_error():
    for env in (CascadingEnv(MDP), CascadingVectorEnv(2, MDP)):
        with pytest.raises(ResetNeeded, match="before step"):
            env.step(env.action_space.sample())
    env = make(0)
    episode(env, seed=0)
    with pytest.raises(ResetNeeded, match="has ended"):
        env.step([0, 1, 2])


@pytest.mark.parametrize("name", [ID, SCORES])
def test_autoreset_and_info_are_those_of_gymnasiums_own_vector_environment(name):
    ours, theirs = make(4, name=name), make(4, name=name, vectorization_mode="sync")
    assert ours.metadata["autoreset_mode"] is theirs.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
    assert (ours.observation_space, ours.action_space) == (theirs.observation_space, theirs.action_space)

    def outline(env):
        env.reset(seed=0)
        for _ in range(7):
            observations, rewards, terminated, truncated, info = env.step(env.action_space.sample())
            assert info or (not rewards.any() and MDP.start[observations[:, 1]].all())
            kinds = {name: (value.shape, value.dtype) for name, value in info.items()}
            yield observations[:, 0], rewards.dtype, terminated, truncated, kinds

    assert data_equivalence(list(outline(ours)), list(outline(theirs)), exact=True)


def test_vector_wrappers_work():
    pytest.importorskip("gymnasium", "1.2")  # in 1.1 these two wrappers do not fit each other
    results = episode(DictInfoToList(RecordEpisodeStatistics(make(5))), seed=0)
    assert [info["episode"]["r"] for info in results[-1][4]] == pytest.approx(results[0][1] + results[1][1])


def test_mistaken_arguments_are_named():
    with pytest.raises(TypeError, match="mdp must be a CascadingMDP"):
        make(0, MDP.task)
    with pytest.raises(ValueError, match="num_envs must be at least 1"):
        CascadingVectorEnv(0)
    with pytest.raises(ValueError, match="FASTCASC_MAX_GIB"):
        CascadingVectorEnv(10**12)
    with pytest.raises(ValueError, match="render_mode must be None"):
        CascadingEnv(render_mode="human")
    with pytest.raises(ValueError, match="seed must be a whole number"):
        make(2).reset(seed=[1, 2])
    with pytest.raises(ValueError, match="reset together"):
        make(2).reset(options={"reset_mask": np.array([True, False])})


@pytest.mark.parametrize(("width", "episodes"), [(0, 1000), (16, 100)])
def test_an_agent_learns_through_the_environment(width, episodes):
    mdp = fc.instances.layered(horizon=3, n_items=5, max_items=2)
    env, agent = make(width, mdp), fc.Agent(fc.CascadingVI(bonus_scale=0.01), mdp.task, episodes=2000)
    env.reset(seed=0)
    best, losses = fc.solve(mdp).values[0, 0], []
    for _ in range(episodes):
        policy = agent.plan().policy
        losses.append(best - fc.evaluate(mdp, policy)[0, 0])
        for *_, info in episode(env, policy):
            agent.observe(info)
    assert agent.counts.transitions.sum() == 3 * episodes * max(width, 1)
    assert np.mean(losses[-episodes // 5 :]) < 0.1 * losses[0]


def test_without_gymnasium_the_install_line_is_given():
    code = "import sys; sys.modules['gymnasium'] = None; import fastcasc; import fastcasc.gym"
    last = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr.splitlines()[-1]
    assert last.startswith("ImportError") and 'pip install ".[gym]"' in last

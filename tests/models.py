"""Instances, policies and counts that the tests share."""

import dataclasses
from functools import cache
from pathlib import Path

import naive
import numpy as np
import pytest

import fastcasc as fc
from fastcasc.compiler.decorators import entry
from fastcasc.kernels.derived import sampler_of
from fastcasc.kernels.moves import draw_start
from fastcasc.kernels.records import as_steps, new_records
from fastcasc.kernels.rollouts import checked_step, log_episodes
from fastcasc.kernels.sampling import generator

RATINGS = Path(__file__).resolve().parents[2] / "shared" / "data" / "ml-latest-small" / "ratings.csv"


@cache
def movielens(n_items):
    if not RATINGS.exists():
        pytest.skip("../shared/data/ml-latest-small/ratings.csv is absent; it is not part of the repository")
    return fc.instances.from_ratings(RATINGS, n_states=20, n_items=n_items, horizon=3, max_items=3)


def awkward(n_states=4, n_items=5, horizon=3, max_items=2, successors=3, seed=0):
    """A random instance with a spread start, some attractions of 0 and 1, and some rewards of 0."""
    plain, rng = (
        fc.instances.random(n_states, n_items, horizon, max_items, successors, seed),
        np.random.default_rng(seed),
    )
    odd = rng.random((2, n_states, n_items)) < 0.2
    attraction, reward = np.where(odd[0], plain.attraction.round(), plain.attraction), plain.reward * ~odd[1]
    start = rng.random(n_states) * (np.arange(n_states) % 3 != 1)
    return fc.CascadingMDP(attraction, reward, plain.transition, horizon, max_items, start / start.sum())


def spread(n_states=70, n_items=3, horizon=3, max_items=2, seed=0):
    """Sparse rows with a uniform share of 0, of 1, or between; there are too many states to list them all."""
    plain, rng = awkward(n_states, n_items, horizon, max_items, 2, seed), np.random.default_rng(seed)
    uniform = rng.choice([0, 0.3, 1], (n_states, n_items + 1))
    rows = plain.sparse_transition.multiply(1 - uniform.reshape(-1, 1))
    return fc.CascadingMDP(plain.attraction, plain.reward, rows, horizon, max_items, plain.start, uniform=uniform)


def with_features(mdp, size=3):
    features = np.random.default_rng(0).normal(size=(mdp.n_items, size)) / 2
    return dataclasses.replace(mdp, item_features=features)


def shy(seed=0):
    """Only state 1 pays much. No click leads there and a click mostly does not, so elsewhere no click is best."""
    plain = fc.instances.random(3, 3, 3, 2, successors=3, seed=seed)
    reward, transition = plain.reward / 20, plain.transition.copy()
    reward[1], transition[:, -1] = 1, [0, 1, 0]
    return fc.CascadingMDP(0.2 + 0.7 * plain.attraction, reward, transition, horizon=3, max_items=2)


def three_states():
    """One of two items must be shown, and a click on either forfeits all reward: the fainter item 1 is best."""
    transition = np.zeros((3, 3, 3))
    transition[0, :2, 2] = transition[0, 2, 1] = transition[1, :, 1] = transition[2, :, 2] = 1
    return fc.CascadingMDP([[0.31, 0.30], [1, 1], [1, 1]], [[0, 0], [1, 1], [0, 0]], transition, horizon=3, max_items=1)


def random_policy(mdp, rng):
    """Lists of every length."""
    length, lists = mdp.max_items, []
    for _ in range(mdp.horizon * mdp.n_states):
        lists.append(naive.padded(rng.permutation(mdp.n_items)[: rng.integers(1, length + 1)], length))
    return np.reshape(lists, mdp.task.policy_shape)


def random_counts(mdp, rng, digits, unseen=0.0):
    """What examining each item about 10**digits times might show; that share of them is never examined."""
    shape = mdp.n_states, mdp.n_items + 1
    examined = (10 ** rng.uniform(digits - 1, digits + 1, shape)).astype(int) * (rng.random(shape) >= unseen)
    clicks = rng.binomial(examined, naive.with_no_click(mdp.attraction, 1))
    return fc.Counts(examined[:, :-1], rng.multinomial(clicks, mdp.transition))


def simulated_user(mdp, seed):
    """A function from a policy to the next episode's steps, with the draws that a run of this seed makes."""
    rng = generator(seed)

    def play(policy):
        records = new_records((1, mdp.horizon), mdp.max_items, not mdp.click_model.is_cascade)
        log_episodes(sampler_of(mdp), policy, rng, records)
        return as_steps(records, mdp.max_items)[0]

    return play


def at_start(mdp, values):
    return mdp.task.start_distribution @ values[0]


def play_steps(agent, mdp, episodes, seed=0, stops=False):
    """Yield (step, state, list, outcome) before the agent observes each, with the draws of a run of this seed."""
    rng, model, record = generator(seed), sampler_of(mdp), new_records((), mdp.max_items, True)
    for _ in range(episodes):
        state = _first_state(model, rng)
        for step in range(mdp.horizon):
            if stops and mdp.task.is_final[state]:
                break
            items = agent.choose(step, state)
            assert checked_step(model, state, items, rng, record)
            outcome = as_steps(record.copy(), mdp.max_items)[()]
            yield step, state, items, outcome
            agent.observe(outcome)
            state = int(outcome["next_state"])


def stored_arrays(agent):
    """What its pickle keeps of a built-in step learner, beside the counts. docs/store.md describes that format."""
    return agent.__getstate__()["learning"]["memory"]


@entry
def _first_state(model, rng):
    return draw_start(model.moves, rng)

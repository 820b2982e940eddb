"""Every kind of model, down to one state and one item, survives pickle, copy and save."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import fastcasc as fc

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def models(rng, n_states, n_items):
    sizes = {"horizon": 2, "max_items": 1}
    attraction = rng.integers(2, size=(n_states, n_items))
    transition = np.eye(n_states, dtype=int)[rng.integers(n_states, size=(n_states, n_items + 1))]
    yield fc.CascadingMDP(attraction, 1, transition, **sizes)
    yield fc.CascadingMDP(attraction, 1, scipy.sparse.csr_array(transition.reshape(-1, n_states)), **sizes)
    moves = {"moves": np.zeros((1, n_states), int), "stay": 1, "item_move": [0] * (n_items + 1)}
    yield fc.CascadingMDP.from_entries([0], [0], [1], [0], **moves, **sizes)
    yield fc.instances.bandit(rng.random(n_items), 1)
    yield fc.instances.random(n_states, n_items, successors=1, **sizes)

    log = pd.DataFrame({"user": np.arange(24) % n_states, "item": np.arange(24) // n_states % n_items})
    yield fc.instances.from_ratings(log.assign(rating=rng.integers(3, 6, 24)), "all", "all", scale=5, **sizes)
    yield fc.instances.from_sessions(log.assign(timestamp=range(24)), "all", **sizes)
    lists = pd.DataFrame({"query": log.user, "items": "i" + log.item.astype(str)})
    lists["clicks"] = lists["items"].where(rng.random(24) < 0.5, "")
    for family in "cascade", "position", "dependent", "satisfaction", "navigation":
        yield fc.instances.from_clicks(lists, "all", "all", click_model=family, **sizes)


@pytest.mark.parametrize(("n_states", "n_items"), [(1, 1), (1, 3), (2, 1), (3, 2)])
def test_a_model_survives(n_states, n_items, tmp_path):
    rng = np.random.default_rng([n_states, n_items])
    for plain in models(rng, n_states, n_items):
        user = fc.ClickModel([0.5], item_satisfaction=rng.random((plain.n_states, plain.n_items)))
        for mdp in plain, plain.with_click_model(user):
            mdp.save(tmp_path / "model")
            loaded = fc.CascadingMDP.load(tmp_path / "model")
            for twin in pickle.loads(pickle.dumps(mdp)), copy.copy(mdp), copy.deepcopy(mdp), loaded:
                assert twin == mdp and twin.fingerprint == mdp.fingerprint


def test_a_released_pickle_of_one_user_opens():
    mdp = fc.instances.from_ratings(pd.DataFrame({"user": 1, "item": [1, 2], "rating": [5, 3]}), 1, 2, max_items=1)
    new, arguments, state = mdp.__reduce__()
    twin = new(*arguments)
    twin.__setstate__(state | {"stay": state["stay"].astype(np.int64)})
    assert twin == mdp

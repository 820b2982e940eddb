"""`n_features=`, from ratings and from sessions."""

import numpy as np
import pandas as pd
import pytest
from support import shared

from fastcasc.instances import from_ratings, from_sessions


def test_the_check_values_on_movielens():
    path = shared("ml-latest-small/ratings.csv")
    features = from_ratings(path, n_states=100, n_items=1000, subset="random", n_features=10).item_features
    assert features[:3] @ features[0] == pytest.approx([0.98143206, 0.94982244, 0.89977609], abs=1e-8)


@pytest.mark.parametrize("shape", [(12, 7), (9, 20), (90, 40), (45, 80)])
def test_features_are_the_decomposition_of_the_other_users(shape):
    ratings = np.random.default_rng(0).integers(6, size=shape)
    options = {"n_states": 3, "n_items": shape[1], "subset": "first", "n_features": 4}
    _, sigma, rows = np.linalg.svd(ratings[3:] / 5)
    expected = rows[:4].T * sigma[:4]
    expected *= np.sign(expected[np.abs(expected).argmax(axis=0), range(4)]) / np.linalg.norm(expected, axis=1).max()
    features = from_ratings(ratings, **options).item_features
    np.testing.assert_allclose(features, expected, atol=1e-9)
    ratings[:3] = 5
    assert (from_ratings(ratings, **options).item_features == features).all()


@pytest.mark.parametrize(
    ("n_states", "n_features", "message"),
    [
        (3, 0, "n_features must be at least 1"),
        (3, 51, "n_features is 51, more than the 50 items; ask for fewer"),
        (58, 3, "n_features is 3, but only 2 users who are not states .* lower n_states"),
        (60, 1, "only 0 users"),
        (3, 3, "n_features is 3, but .* have rank 2; ask for fewer"),
    ],
)
def test_too_many_features_are_refused(n_states, n_features, message):
    two_tastes = np.random.default_rng(0).integers(1, 6, size=(2, 50))[np.arange(60) % 2]
    with pytest.raises(ValueError, match=message):
        from_ratings(two_tastes, n_states, 50, n_features=n_features)


def random_events(n_sessions):
    rng = np.random.default_rng(0)
    session = np.repeat(np.arange(n_sessions), 4)
    item = (12 * rng.random(len(session)) ** 2).astype(int)
    return pd.DataFrame({"session": session, "item": item, "rating": rng.integers(1, 6, len(session))})


def test_every_second_session_gives_the_features_and_the_others_the_model():
    events = random_events(200)
    mdp = from_sessions(events, 9, n_features=3)
    half = from_sessions(events[events.session % 2 == 0], 9)
    assert mdp.item_labels == half.item_labels
    for name in ("attraction", "reward", "transition"):
        np.testing.assert_array_equal(getattr(mdp, name), getattr(half, name))

    others = events[events.session % 2 == 1]
    _, sigma, rows = np.linalg.svd(pd.crosstab(others.session, others.item)[list(map(int, mdp.item_labels))] > 0)
    expected = rows[:3].T * sigma[:3]
    expected /= np.linalg.norm(expected, axis=1).max()
    np.testing.assert_allclose(mdp.item_features @ mdp.item_features.T, expected @ expected.T, atol=1e-8)
    assert (mdp.task.state_features[1:-1] == mdp.item_features).all() and not mdp.task.state_features[[0, -1]].any()


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (random_events(1), "n_features is 2, but there is only 1 session"),
        (random_events(3), "n_features is 2, but only [01] of the sessions that are kept for the features"),
        (pd.DataFrame({"session": [0, 0, 1, 2, 3], "item": [*"ababb"]}), "none of the sessions .* has two of the"),
        (pd.DataFrame({"session": np.arange(8) // 2, "item": [*"ab"] * 4}), "the items in the sessions .* have rank 1"),
    ],
)
def test_too_few_sessions_give_no_features(events, message):
    with pytest.raises(ValueError, match=message):
        from_sessions(events.drop(columns="rating", errors="ignore"), 2, max_items=2, n_features=2)


@pytest.mark.parametrize(("n_pairs", "n_features"), [(100, 8), (40, 3)])
def test_tied_singular_values_give_the_same_features_each_time(n_pairs, n_features):
    rows = [(session, 2 * (session // 4) + x) for session in range(4 * n_pairs) for x in (1, 0)]
    log = pd.DataFrame(rows, columns=["session", "item"]).assign(timestamp=range(len(rows)))
    with pytest.warns(UserWarning, match="singular values tie"):
        first, *others = (from_sessions(log, "all", n_features=n_features) for _ in range(3))
    assert all(other == first for other in others)

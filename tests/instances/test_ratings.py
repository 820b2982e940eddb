"""The instance that ratings give."""

import csv
import subprocess
import sys
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from support import shared

import fastcasc as fc
from fastcasc.instances import from_ratings
from fastcasc.instances.ratings import describe_ratings


def frame(*rows):
    return pd.DataFrame(rows, columns=["user", "item", "rating", "timestamp"][: len(rows[0])])


def assert_follows_the_definition(mdp, stars, top):
    """Compare with the definition, worked out entry by entry from {(user, item): rating}."""

    def leaders(ids, count):
        return [key for key, _ in sorted(Counter(ids).items(), key=lambda pair: (-pair[1], int(pair[0])))][:count]

    items = leaders([item for _, item in stars], mdp.n_items)
    users = leaders([user for user, item in stars if item in items], mdp.n_states)
    assert (mdp.state_labels, mdp.item_labels, mdp.start) == (tuple(users), tuple(items), 0)
    assert (mdp.reward == 1).all()
    for s, user in enumerate(users):
        for a, item in enumerate([*items, None]):
            rating = stars.get((user, item), 0)
            assert item is None or mdp.attraction[s, a] == rating / top
            liked = [0.9 if other == user else 0.1 / (len(users) - 1) for other in users]
            assert mdp.transition[s, a].tolist() == (liked if 10 * rating >= 9 * top else [1 / len(users)] * len(users))


@pytest.mark.parametrize("seed", range(5))
def test_random_ratings_follow_the_definition(seed):
    rng = np.random.default_rng(seed)
    rows = [(str(u), str(i), (r + 1) / 2, t) for u, i, r, t in rng.integers([15, 20, 10, 4], size=(250, 4)).tolist()]
    stars = {(user, item): rating for user, item, rating, _ in sorted(rows, key=lambda row: row[3])}
    assert_follows_the_definition(from_ratings(frame(*rows), 6, 8), stars, 5)


def test_movielens():
    path = shared("ml-latest-small/ratings.csv")
    stars = {(row[0], row[1]): float(row[2]) for row in csv.reader(path.read_text().splitlines()[1:])}
    assert_follows_the_definition(from_ratings(path), stars, 5)
    mdp = from_ratings(path, n_items=10)
    assert mdp.item_labels == ("356", "318", "296", "593", "2571", "260", "480", "110", "589", "527")
    assert mdp.state_labels[:3] == ("17", "18", "28")


@pytest.mark.parametrize(
    ("subset", "values", "within"),
    [
        ("densest", [2.999857313, 2.999984769], 1e-9),
        ("first", [2.108841368, 2.241859868], 1e-9),
        ("random", [2.97, 2.99], 0.02),  # roughly, as the draw decides
    ],
)
def test_the_value_of_each_subset_of_movielens(subset, values, within):
    models = [from_ratings(shared("ml-latest-small/ratings.csv"), n_items=n, subset=subset) for n in (10, 25)]
    assert [fc.solve(mdp).values[0, 0] for mdp in models] == pytest.approx(values, abs=within)


def test_movietweetings():
    path = shared("movietweetings-10k/ratings.dat")
    rows = [line.split("::") for line in path.read_text().splitlines()]
    mdp, facts = describe_ratings(path)
    assert_follows_the_definition(mdp, {(row[0], row[1]): float(row[2]) for row in rows}, 10)
    assert (facts["scale"], facts["rows"]) == ("10 (inferred)", "10,000")


def test_one_state_stays_where_it_is():
    mdp = from_ratings(frame((1, 1, 5), (1, 2, 3)), 1, 2, horizon=7, max_items=1)
    assert mdp.transition.tolist() == [[[1], [1], [1]]]
    assert (mdp.horizon, mdp.max_items) == (7, 1)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(("scale", "rating"), [(1, 0.9), (3, 2.7), (5, 4.5), (9, 8.1), (13, 11.7), (100, 90)])
def test_exactly_ninety_percent_keeps_the_state(scale, rating, dtype):
    ratings = frame((1, 1, rating), (2, 1, rating - 0.001)).astype({"rating": dtype})
    assert from_ratings(ratings, 2, 1, max_items=1, scale=scale).transition[:, 0].tolist() == [[0.9, 0.1], [0.5, 0.5]]


@pytest.mark.parametrize(
    ("ids", "ordered"),
    [
        (["10", "9", "007", "7"], ("007", "7", "9", "10")),
        (["10", "9", "b", "None"], ("10", "9", "None", "b")),
        (["10.0", "9.0"], ("9", "10")),
        (["1,200", "999"], ("999", "1200")),
        ([1e15, 2.0], ("2", "1" + "0" * 15)),
        (["1" + "0" * 20, "9" * 20, "9" * 19 + "8"], ("9" * 19 + "8", "9" * 20, "1" + "0" * 20)),
        (["Zoe\u0308", "Zoë ", "Al"], ("Zoë", "Al")),
    ],
)
def test_ties_go_to_the_lower_id(ids, ordered):
    ratings = frame(*((user, item, 5) for user, item in enumerate(ids)))
    assert from_ratings(ratings, 1, len(ordered), max_items=1).item_labels == ordered


@pytest.mark.filterwarnings("ignore:the highest rating is")
@pytest.mark.parametrize(("top", "scale"), [(1, 1), (4, 5), (5, 5), (9, 10), (20, 20), (95, 100)])
def test_the_scale_is_inferred(top, scale):
    mdp, facts = describe_ratings(frame((1, 1, top), (1, 2, 0)), 1, 2, max_items=1)
    assert mdp.attraction.tolist() == [[top / scale, 0]]
    assert (facts["scale"], facts["unrated in the chosen table"]) == (f"{scale} (inferred)", "0.0%")


def test_a_stray_rating_does_not_set_the_scale():
    ratings = frame(*((user, 1, 10 if user == 7 else 5) for user in range(200)))
    with pytest.raises(ValueError, match=r"row 7 .*'10', but over 99% are at most 5.*scale="):
        from_ratings(ratings, 1, 1, max_items=1)
    assert describe_ratings(ratings, 1, 1, max_items=1, scale=10)[1]["scale"] == "10 (given)"


SMALL = frame(("a", "01", 5), ("a", "2", 4), ("b", "2", 3), ("b", "3", 2), ("c", "2", 1), ("d", "4", 1))


def test_the_first_subset_takes_the_lowest_ids():
    mdp = from_ratings(SMALL, 4, 3, subset="first")
    assert (mdp.state_labels, mdp.item_labels) == (("a", "b", "c", "d"), ("01", "2", "3"))
    assert mdp.attraction.tolist() == [[1, 0.8, 0], [0, 0.6, 0.4], [0, 0.2, 0], [0, 0, 0]]


def test_the_random_subset_draws_from_all_users_by_its_seed():
    def draw(seed):
        mdp = from_ratings(SMALL, 2, 1, max_items=1, subset="random", seed=seed)
        assert mdp.item_labels == ("2",)
        assert mdp.attraction[:, 0].tolist() == [{"a": 0.8, "b": 0.6, "c": 0.2, "d": 0}[u] for u in mdp.state_labels]
        return mdp.state_labels

    draws = [draw(seed) for seed in range(60)]
    assert draw(7) == draws[7] and set(draws) == {(one, other) for one in "abcd" for other in "abcd" if one != other}


@pytest.mark.filterwarnings("ignore:V. is 0")
def test_listed_users_and_items_keep_their_order():
    mdp = from_ratings(SMALL, users=["c", "a", "d"], items=[2, "01"], max_items=2)
    assert (mdp.state_labels, mdp.item_labels) == (("c", "a", "d"), ("2", "01"))
    assert mdp.attraction.tolist() == [[0.2, 0], [0.8, 1], [0, 0]]
    assert from_ratings(SMALL, 1, items=[3], max_items=1).state_labels == ("b",)
    assert from_ratings(SMALL, n_items=1, users=["d"], max_items=1).item_labels == ("2",)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_items": 5}, "n_items is 5, but only 4 items"),
        ({"n_states": 4}, "n_states is 4, but only 3 users rated any"),
        ({"n_states": 5, "subset": "random"}, "n_states is 5, but only 4 users have ratings"),
        ({"subset": "last"}, "subset must be 'densest' or 'first' or 'random'"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"scale": (5, 1)}, r"scale\[1\] must lie in"),
        ({"scale": (1, 3, 5)}, "the lowest and the highest"),
        ({"scale": (2, 5)}, r"row 4 .*'1' is below scale=\(2, 5\)"),
        ({"unrated": "0"}, "unrated must be a finite number"),
        ({"n_states": 0}, "n_states must be at least 1"),
        ({"n_states": 10**10}, "but only 3 users"),
        ({"max_items": 4}, "more than the 3 items"),
        ({"users": ["z"]}, "users has 'z', which is not among"),
        ({"users": ["a", "a"]}, "twice"),
        ({"users": "ab"}, "must be a list of ids"),
        ({"users": []}, "must be a list of ids"),
        ({"items": [1, 2, 3]}, "did you mean '01'"),
        ({"scale": 4}, "row 0 .*'5' is above scale=4"),
        ({"scale": 0}, "scale must lie in"),
        ({"columns": ["user"]}, "columns must list"),
        ({"columns": {"person": "user"}}, "columns must list"),
        ({"columns": {"user": "who"}}, "no user column 'who' among 'user', 'item', 'rating'"),
        ({"columns": [0, 0, 2]}, "one column has two roles"),
        ({"columns": [0, 1, 3]}, "no column at position 3"),
        ({"separator": ""}, "separator must be text"),
        ({"skip_unrated": "yes"}, "skip_unrated must be"),
    ],
)
def test_mistaken_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        from_ratings(SMALL, **{"n_states": 2, "n_items": 3} | options)


def test_importing_the_package_leaves_the_reader_unloaded():
    code = "import sys, fastcasc; print({'pyarrow', 'pandas', 'fastcasc.tables'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"

"""Compact models against their dense twins, and against what the last release made of the same data."""

import dataclasses
import pickle

import models
import naive
import naive_users
import numpy as np
import pytest
from compact_models import arguments, twins, write_events, write_lists
from frequencies import assert_fit
from scipy import sparse
from support import ROOT, shared

import fastcasc as fc
from fastcasc.kernels import solving, true_model
from fastcasc.kernels.derived import find_optimum, true_model_of
from fastcasc.model import compact

STORED = ROOT / "tests" / "stores" / "format-4"
KINDS = {
    "stays": {},
    "no stays": {"stays": False},
    "every click a loss": {"shy": True},
    "three rows of rewards": {"n_states": 100, "reward_rows": 3},
    "a row that pays nothing": {"reward_rows": 2, "unpaid": True},
    "no entries": {"share": 0},
    "mostly entries": {"share": 0.8},
    "one place": {"max_items": 1, "share": 0.05},
    "many items": {"n_items": 90, "max_items": 2, "share": 0.04},
}
each_kind = pytest.mark.parametrize("sizes", KINDS.values(), ids=KINDS)


@pytest.fixture
def searched(monkeypatch):
    """As in a large model, pairs that are no entries are not made ones."""
    monkeypatch.setattr(true_model, "_FEW_PAIRS", 0)


@each_kind
def test_the_tables_are_the_twins(sizes):
    mdp, dense = twins(0, **sizes)
    assert (mdp.attraction == dense.attraction).all() and (mdp.reward == dense.reward).all()
    assert (mdp.attraction_of(5) == dense.attraction[5]).all() and (mdp.task.reward_of(5) == dense.reward[5]).all()
    assert np.abs(mdp.transition - dense.transition).max() < 1e-15


@each_kind
@pytest.mark.parametrize("user", [fc.ClickModel(persistence=0.7), fc.ClickModel([0.5, 1, 0.3], [0.9, 0.1, 0.5], 0.9)])
def test_bands_lose_nothing_under_another_user(sizes, user):
    for seed in range(3):
        mdp = fc.CascadingMDP.from_entries(**arguments(seed, **sizes | {"max_items": 3})).with_click_model(user)
        banded, whole = (find_optimum(mdp, by_bands).values.by_state for by_bands in (True, False))
        assert np.abs(banded - whole).max() < 1e-13


@each_kind
def test_bands_give_the_dense_solvers_values(sizes, searched, monkeypatch):
    monkeypatch.setattr(compact, "_MOST_DENSE_PAIRS", 0)
    bands = []
    new_band = solving.new_band
    monkeypatch.setattr(solving, "new_band", lambda *given: bands.append(new_band(*given)) or bands[-1])
    for seed in range(8):
        mdp, dense = twins(seed, **sizes)
        found = find_optimum(mdp, by_bands=True)
        best = fc.solve(dense).values
        assert np.abs(found.values.by_state[:, :-1] - best).max() < 1e-13
        assert np.abs(fc.evaluate(dense, found.policy) - best).max() < 1e-13
        assert not true_model_of(mdp).is_full
    assert all((band.rivals >= mdp.max_items).any() for band in bands) and len(bands) >= 8 * mdp.horizon


def test_where_every_click_is_a_loss_the_best_list_is_one_faint_item():
    dense = twins(0, shy=True)[1]
    lists = fc.solve(dense).policy[0, :-1]
    assert (lists[:, 1:] == -1).all()
    assert np.take_along_axis(dense.attraction[:-1], lists[:, :1], 1).mean() < dense.attraction.mean() / 4


@each_kind
@pytest.mark.parametrize("user", [None, 0, 1, 2])
def test_values_and_references_are_the_twins(sizes, user, searched, monkeypatch):
    monkeypatch.setattr(compact, "_MOST_DENSE_PAIRS", 0)
    mdp, dense = (model if user is None else naive_users.random_user(model, user) for model in twins(1, **sizes))
    policy = models.random_policy(mdp, np.random.default_rng(0))
    assert np.abs(fc.evaluate(mdp, policy) - fc.evaluate(dense, policy)).max() < 1e-13
    assert np.abs(fc.solve(mdp).values - fc.solve(dense).values).max() < 1e-13
    assert fc.reference_losses(mdp) == pytest.approx(fc.reference_losses(dense), abs=1e-12)


@pytest.mark.parametrize("user", [fc.ClickModel(), fc.ClickModel([0.5, 1], 0.6, 0.9, np.linspace(0, 1, 90))], ids=repr)
@pytest.mark.parametrize("stays", [False, True])
def test_the_random_list_may_share_its_sums_between_states(stays, user, searched):
    """It does so where there are many items."""
    sizes = KINDS["many items"] | {"stays": stays, "reward_rows": 2}
    mdp, dense = (model.with_click_model(user) for model in twins(2, **sizes))
    assert fc.reference_losses(mdp) == pytest.approx(fc.reference_losses(dense), abs=1e-12)


@pytest.mark.parametrize("n_states", [6, 70])
def test_steps_follow_the_twins_distribution(n_states, searched, monkeypatch):
    monkeypatch.setattr(compact, "_MOST_DENSE_PAIRS", 0)
    mdp, dense = twins(3, n_states=n_states, n_items=4, share=0.4)
    policy = models.random_policy(mdp, np.random.default_rng(0))
    steps = fc.rollout(mdp, policy, 300_000)
    for step, chances in enumerate(naive.outcome_chances(dense, policy)):
        observed = np.zeros(chances.shape)
        np.add.at(observed, tuple(steps[name][:, step] for name in ("state", "item", "next_state")), 1)
        assert_fit(observed, chances)


@pytest.mark.parametrize("sizes", [{}, {"stays": False}, {"n_states": 6}], ids=str)
@pytest.mark.parametrize("is_large", [False, True])
def test_a_planners_regret_is_its_policys_loss_on_the_twin(sizes, is_large, searched, monkeypatch):
    if is_large:
        monkeypatch.setattr(compact, "_MOST_DENSE_PAIRS", 0)
    mdp, dense = twins(4, n_items=6, **sizes)
    run = fc.simulate(mdp, fc.CascadingVI(bonus_scale=0.001), 300, 1, record=300, shuffle_items=True)
    loss = models.at_start(dense, fc.solve(dense).values - fc.evaluate(dense, run.policy[0]))
    assert run.regret[0, -1] - run.regret[0, -2] == pytest.approx(loss, abs=1e-11) and loss > 0


@each_kind
def test_searched_entries_give_the_bits_of_full_ones(sizes, monkeypatch):
    def bits():
        mdp = fc.CascadingMDP.from_entries(**arguments(5, **sizes))
        policy = models.random_policy(mdp, np.random.default_rng(0))
        run = fc.simulate(mdp, fc.PooledVI(), 200, 1, shuffle_items=True, keep_counts=True)
        best = find_optimum(mdp, by_bands=False)
        parts = (
            fc.evaluate(mdp, policy),
            fc.rollout(mdp, policy),
            run.counts[0].moves,
            best.values.by_state,
            best.policy,
        )
        return [part.tobytes() for part in parts]

    full = bits()
    monkeypatch.setattr(true_model, "_FEW_PAIRS", 0)
    assert bits() == full


MOVIELENS = {
    "catalogue": ("from_ratings", {"n_states": "all", "n_items": "all", "start": "any"}, 2.999336237, 0.619),
    "3,000 films": ("from_sessions", {"n_items": 3000}, 0.644019682, 0.325),
    "all films": ("from_sessions", {"n_items": "all"}, 0.520037227, 0.267),
}


@pytest.mark.parametrize(("kind", "options", "value", "loss"), MOVIELENS.values(), ids=MOVIELENS)
def test_the_optimum_on_movielens(kind, options, value, loss):
    mdp = getattr(fc.instances, kind)(shared("ml-latest-small/ratings.csv"), **options)
    assert models.at_start(mdp, fc.solve(mdp).values) == pytest.approx(value, abs=1e-9)
    assert fc.reference_losses(mdp)["most attractive items"] == pytest.approx(loss, abs=5e-4)


@pytest.mark.parametrize(
    ("size", "released"),
    [
        (40, ["29dcd73047c977b4", "83d4ea0f025b27e6", "daa8da9f2f28363d"]),
        (1030, ["a7b2c9ab69d5a925", "edadf93037a594e1", "fc41e6aa395314a8"]),  # over 2**30 cells
    ],
)
def test_models_from_data_keep_the_fingerprints_of_release_0_3(size, released, tmp_path):
    events = write_events(tmp_path / "events.csv", size, size, 12)
    lists = write_lists(tmp_path / "lists.csv", size + 1, size + 1, 6 * size)
    built = (
        fc.instances.from_ratings(events, size, size),
        fc.instances.from_sessions(events, size),
        fc.instances.from_clicks(lists, size, size, max_items=3),
    )
    assert [mdp.fingerprint[:16] for mdp in built] == released


def test_each_argument_changes_a_compact_fingerprint():
    given = arguments(0)
    changes = [{name: np.roll(given[name], 1)} for name in ("move", "item_move", "base", "divisor", "start")]
    changes += [{"attraction": given["attraction"] ** 2}, {"reward": 0.5, "reward_row": None}, {"horizon": 2}, {}]
    changes += [{"stay": given["uniform"], "uniform": given["stay"]}, {"moves": np.roll(given["moves"], 1, 1)}]
    changes += [{"state_features": np.ones((70, 1))}]
    built = [fc.CascadingMDP.from_entries(**given | change) for change in changes]
    assert len({mdp.fingerprint for mdp in built}) == len(changes) and not built[0].form.is_tabular


def stored_models():
    """What tests/stores/format-4 holds."""
    given = {
        "moves": sparse.coo_array(([0.5, 1], ([0, 1], [2, 69])), (3, 70)),
        "stay": [0.25, 0, 0],
        "uniform": [0.25, 0, 1],
        "item_move": [0, 2, 0, 1],
        "base": [0.5, 0.25, 0.125],
        "divisor": np.arange(1, 71),
        "reward": [[1, 0.5, 0.75], [0, 1, 0]],
        "reward_row": np.arange(70) % 2,
        "item_labels": ["a", "b", "c"],
        "state_features": np.arange(140).reshape(70, 2),
    }
    mdp = fc.CascadingMDP.from_entries([0, 2, 2], [1, 0, 3], [0.75, 0, 1], [1, 2, 0], **given)
    user = fc.ClickModel([1, 0.5, 0.25], 0.75, 0.875, [1, 0.5, 0])
    return {"compact": mdp.with_click_model(user), "dense": fc.instances.layered(2, 3, 3).with_click_model(user)}


@pytest.mark.parametrize(("name", "fingerprint"), [("compact", "223a615c838408a3"), ("dense", "5c5aecf634e1b62c")])
def test_format_4_opens(name, fingerprint):
    for found in fc.CascadingMDP.load(STORED / f"{name}.npz"), pickle.loads((STORED / f"{name}.pickle").read_bytes()):
        assert found == stored_models()[name] and found.fingerprint[:16] == fingerprint


@pytest.mark.parametrize("sizes", [{}, {"stays": False}, {"n_states": 6}, {"n_states": 400, "stays": False}], ids=str)
def test_a_saved_or_pickled_model_plays_the_same(sizes, tmp_path):
    mdp = naive_users.random_user(fc.CascadingMDP.from_entries(**arguments(6, **sizes)), 2)
    mdp.save(tmp_path / "model.npz")
    steps = fc.rollout(mdp, fc.solve(mdp).policy)
    for found in fc.CascadingMDP.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(mdp)):
        assert found == mdp and found.fingerprint == mdp.fingerprint
        assert (fc.rollout(found, fc.solve(found).policy) == steps).all()


def test_a_damaged_file_is_refused(tmp_path):
    """Each array in turn is left out, cut short, or given a number or a shape that it cannot have."""
    with np.load(STORED / "compact.npz") as file:
        whole = dict(file)
    mdp = stored_models()["compact"]
    path = tmp_path / "damaged.npz"
    for name in whole.keys() - {"header", "state_features"}:
        array = whole[name]
        wrong = [np.full_like(array, 10**6 if array.dtype.kind in "iu" else bad) for bad in (-1, np.nan)]
        wrong += [array[:-1], array[:0], array.flat[0], array[None, None], array.astype(str)] if array.ndim else []
        for replacement in [{}, *({name: damaged} for damaged in wrong)]:
            if hasattr(mdp.click_model, name) and np.ndim(replacement.get(name, [])) == 0:
                continue  # one number is a valid setting
            np.savez(path, **{key: part for key, part in whole.items() if key != name}, **replacement)
            with pytest.raises(ValueError, match=r"damaged\.npz"):
                fc.CascadingMDP.load(path)


SMALL = {"state": [0, 1], "item": [1, 0], "attraction": [0.5, 0.2], "move": [0, 1], "moves": np.eye(2), "max_items": 2}
BAD_ENTRIES = [
    ({"state": [0, 2]}, r"state\[1\] is 2"),
    ({"state": [0, 0.5]}, r"state\[1\] is 0.5"),
    ({"item": [3, 0]}, r"item\[0\] is 3"),
    ({"item": [1]}, "item must have shape"),
    ({"item": [2, 0]}, r"attraction\[0\] is 0.5, but that of no click is 1"),
    ({"state": [1, 1], "item": [0, 0]}, r"the pair \(1, 0\) twice"),
    ({"attraction": [0.5, np.nan]}, r"attraction\[1\]"),
    ({"move": [0, 2]}, r"move\[1\] is 2"),
    ({"item_move": [0, 0, 2]}, r"item_move\[2\] is 2"),
    ({"item_move": [0]}, "item_move"),
    ({"moves": [1, 0]}, "moves must have shape"),
    ({"moves": [[1.5, -0.5], [0, 1]]}, "moves"),
    ({"stay": 0.5}, r"moves\[0\] and its shares of stay and uniform sum to 1.5"),
    ({"uniform": [0, 0, 0]}, "uniform must"),
    ({"base": [-0.1, 0]}, r"base\[0\] is -0.1"),
    ({"base": 2}, r"divisor\[0\] is 1.0, under the largest base"),
    ({"divisor": [1, 0]}, r"divisor\[1\] is 0"),
    ({"reward": [1, 1, 1]}, "reward must"),
    ({"reward": [[1, 1]]}, "reward, without reward_row, must"),
    ({"reward": [[1, 1]], "reward_row": [0, 1]}, r"reward_row\[1\] is 1"),
    ({"max_items": 3}, "max_items is 3"),
]


@pytest.mark.parametrize(("change", "message"), BAD_ENTRIES, ids=str)
def test_bad_entries_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        fc.CascadingMDP.from_entries(**SMALL | {"item_move": [0, 0, 1]} | change)


def test_replace_keeps_the_user_and_the_numbers():
    mdp = stored_models()["compact"]
    longer = dataclasses.replace(mdp, horizon=4)
    assert longer.click_model == mdp.click_model and (longer.state_features == mdp.state_features).all()
    assert fc.solve(longer).values[1:] == pytest.approx(fc.solve(mdp).values, abs=1e-14)

"""The synthetic instances, and models as values and as files."""

import copy
import dataclasses
import json
import pickle

import models
import numpy as np
import pytest

import fastcasc as fc


def test_layered_is_the_paper_s_instance():
    mdp = fc.instances.layered(horizon=3, n_items=3, max_items=2)
    assert (mdp.n_states, mdp.horizon, mdp.max_items, mdp.start) == (5, 3, 2, 0)
    assert (mdp.attraction == 0.5).all()
    assert (mdp.reward.T == [0, 1, 0, 1, 0]).all()
    expected = np.zeros((5, 4, 5))
    expected[0, :, 1:3] = expected[1:3, :, 3:5] = [[0.1, 0.9], [0.9, 0.1], [0.9, 0.1], [0.1, 0.9]]
    expected[3, :, 3] = expected[4, :, 4] = 1
    np.testing.assert_allclose(mdp.transition, expected, rtol=1e-15)


def test_a_bandit_s_value_is_the_chance_of_any_click():
    mdp = fc.instances.bandit([0.1, 0.5, 0.2], max_items=2)
    assert (mdp.n_states, mdp.horizon) == (1, 1)
    assert fc.solve(mdp).values[0, 0] == pytest.approx(1 - 0.5 * 0.8)


@pytest.mark.parametrize(("successors", "expected"), [(1, 1), (3, 3), (50, 6)])
def test_random_rows_have_so_many_successors(successors, expected):
    mdp = fc.instances.random(n_states=6, n_items=4, horizon=2, max_items=3, successors=successors)
    assert mdp.transition.shape == (6, 5, 6)
    assert ((mdp.transition > 0).sum(axis=-1) == expected).all()
    assert mdp.transition.any(axis=(0, 1)).all()


def test_a_random_instance_depends_on_its_seed_alone():
    first, again, other = (fc.instances.random(4, 4, seed=seed) for seed in (1, 1, 2))
    assert first == again and first.fingerprint == again.fingerprint
    assert first != other and first.fingerprint != other.fingerprint


@pytest.mark.parametrize("clone", [lambda mdp: mdp, copy.deepcopy, lambda mdp: pickle.loads(pickle.dumps(mdp))])
def test_a_model_is_immutable(clone):
    mdp = clone(models.awkward())
    assert mdp == models.awkward()
    with pytest.raises(dataclasses.FrozenInstanceError):
        mdp.horizon = 2
    for array in (mdp.attraction, mdp.reward, mdp.transition, mdp.start, mdp.task.reward):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_a_model_does_not_share_its_arguments_memory():
    attraction = np.full((1, 2), 0.5)
    mdp = fc.CascadingMDP(attraction, attraction, np.ones((1, 3, 1)), max_items=1)
    attraction[:] = 0
    assert (mdp.attraction == 0.5).all() and (mdp.reward == 0.5).all()


LABELLED = dataclasses.replace(models.shy(), start=2, state_labels=["a", "é", 3], item_labels=["x", "y", "z"])


@pytest.mark.parametrize("mdp", [models.awkward(), LABELLED])
def test_a_saved_model_loads_unchanged(mdp, tmp_path):
    mdp.save(tmp_path / "model")
    assert [path.name for path in tmp_path.iterdir()] == ["model"]
    loaded = fc.CascadingMDP.load(tmp_path / "model")
    assert loaded == mdp and loaded.fingerprint == mdp.fingerprint


@pytest.fixture
def saved(tmp_path):
    LABELLED.save(tmp_path / "model.npz")
    return tmp_path / "model.npz"


@pytest.mark.parametrize(
    ("header", "arrays", "message"),
    [
        ({"format": 5}, {}, "format 5, newer .* upgrade"),
        ({"kind": "Counts"}, {}, "holds a 'Counts'"),
        ({"horizon": "3"}, {}, "horizon must be a whole number"),
        ({}, {"reward": None}, "damaged: it lacks 'reward'"),
        ({}, {"header": None}, "damaged"),
        ({}, {"attraction": np.full((3, 3), 2.0)}, r"attraction\[0, 0\] is 2.0"),
        ({}, {"reward": np.array([{}])}, "damaged"),  # a pickle is never opened
    ],
)
def test_an_altered_file_is_refused(saved, header, arrays, message):
    with np.load(saved) as stored:
        entries = {**stored, "header": json.dumps(json.loads(str(stored["header"])) | header), **arrays}
    np.savez(saved, **{name: entry for name, entry in entries.items() if entry is not None})
    with pytest.raises(ValueError, match=f"model.npz.*{message}"):
        fc.CascadingMDP.load(saved)


def test_a_file_cut_short_is_refused(saved):
    whole = saved.read_bytes()
    for length in range(0, len(whole), 97):
        saved.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"model\.npz is damaged"):
            fc.CascadingMDP.load(saved)


def test_a_flipped_byte_is_refused_or_harmless(saved):
    whole = saved.read_bytes()
    for at in range(0, len(whole), 3):
        saved.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            loaded = fc.CascadingMDP.load(saved)
        except ValueError as error:
            assert "model.npz" in str(error)
        else:
            assert loaded == LABELLED

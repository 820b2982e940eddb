"""Item features go wherever the model goes, and a model without them is what it was."""

import pickle
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from support import ROOT

import fastcasc as fc

STORES = ROOT / "tests" / "stores"
ATTRACTION, FEATURES = [0.5, 0.25, 0.125], [[1, 0], [0.5, -0.5], [0, 2]]
PLAIN, MDP = fc.instances.bandit(ATTRACTION), fc.instances.bandit(ATTRACTION, 2, FEATURES)


def test_they_are_a_read_only_copy():
    given = np.asfortranarray(FEATURES, np.float32)
    mdp = replace(PLAIN, item_features=given)
    given[:] = 0
    for features in (mdp.item_features, mdp.task.item_features, pickle.loads(pickle.dumps(mdp)).item_features):
        assert features.tolist() == FEATURES and features.dtype == np.float64 and features.flags.c_contiguous
        with pytest.raises(ValueError, match="WRITEABLE"):
            features.flags.writeable = True
    assert PLAIN.item_features is None is PLAIN.task.item_features and MDP.nbytes == PLAIN.nbytes + 48


@pytest.mark.parametrize(("plain", "value"), [(PLAIN, MDP), (PLAIN.task, MDP.task)], ids=["model", "task"])
def test_copies_keep_them_and_equality_minds_them(plain, value):
    assert pickle.loads(pickle.dumps(value)) == value == replace(plain, item_features=FEATURES)
    assert plain != value != replace(value, item_features=np.eye(3, 2)) and replace(value, item_features=None) == plain
    assert replace(value, max_items=1).item_features.tolist() == FEATURES


def test_an_estimate_keeps_them():
    counts = fc.count_steps(fc.rollout(MDP, fc.solve(MDP).policy, 5), MDP.task)
    assert fc.estimate_mdp(counts, MDP.task).task == MDP.task


def test_each_set_of_features_has_its_own_fingerprint():
    sets = [None, FEATURES, np.zeros((3, 1)), np.zeros((3, 2))]
    assert len({replace(MDP, item_features=features).fingerprint for features in sets}) == 4


def entries(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.mark.parametrize("name", ["format-1/model", "format-2/model", "format-3/model", "format-3/sparse-model"])
def test_each_format_is_written_as_it_was_stored(name, tmp_path):
    fc.CascadingMDP.load(STORES / f"{name}.npz").save(tmp_path / "again.npz")
    assert entries(tmp_path / "again.npz") == entries(STORES / f"{name}.npz")


def test_format_3_opens_and_needs_its_features(tmp_path):
    assert fc.CascadingMDP.load(STORES / "format-3/model.npz") == MDP
    large, plain = (fc.CascadingMDP.load(STORES / name) for name in ("format-3/sparse-model.npz", "format-2/model.npz"))
    assert large == replace(plain, transition=plain.rows, item_features=[[0.25, -3]])
    with np.load(STORES / "format-3/model.npz") as stored:
        assert '"format": 3' in str(stored["header"])
        np.savez(tmp_path / "bad.npz", **{name: stored[name] for name in stored if name != "item_features"})
    with pytest.raises(ValueError, match="damaged: it lacks 'item_features'"):
        fc.CascadingMDP.load(tmp_path / "bad.npz")


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ([1, 2, 3], r"shape \(3, features\), not \(3,\): for one feature"),
        (np.ones((2, 3)), r"not \(2, 3\): transpose it"),
        (np.ones((3, 0)), "at least one feature"),
        (1.0, r"not \(\): give a row"),
        ([[1], [2, 3], [4]], "rows differ in length"),
        ([["a"]] * 3, "real numbers"),
        ([[0], [np.nan], [0]], r"\[1, 0\] is nan, not a finite number: fill"),
        ([[0], [0], [-1e200]], r"\[2, 0\] is -1e\+200, beyond .* scale the features down"),
    ],
)
def test_bad_features_are_refused(features, message):
    with pytest.raises(ValueError, match=f"item_features.*{message}"):
        fc.instances.bandit(ATTRACTION, item_features=features)


@pytest.mark.parametrize("form", [list, np.array])
def test_in_a_sweep_a_table_is_one_value_and_a_list_of_tables_an_axis(form, tmp_path):
    def fingerprints(features):
        instance = {"kind": "bandit", "attraction": ATTRACTION, "item_features": form(features)}
        spec = {"episodes": 5, "seeds": 1, "instance": instance, "learners": [{"kind": "CascadingVI"}]}
        return [cell["instance"]["sha256"] for cell in fc.sweep(spec, tmp_path).provenance["cells"]]

    other = replace(MDP, item_features=np.eye(3, 2))
    assert fingerprints(FEATURES) == [MDP.fingerprint]
    assert fingerprints([FEATURES, other.item_features.tolist()]) == [MDP.fingerprint, other.fingerprint]

"""Step learners beside planning ones, and `shuffle_items`, from the sweep file to the tables."""

import json
import shutil
import warnings
from dataclasses import dataclass

import numpy as np
import pytest
from support import ROOT, bits

import fastcasc as fc
from fastcasc.sweeps.running import runner

FORMAT_2 = ROOT / "tests" / "stores" / "format-2"
MDP = fc.instances.layered(2, 4, 2)
PLANS, STEPS = fc.CascadingVI(bonus_scale=0.01), fc.GreedyVI(bonus_scale=0.01)


@pytest.fixture
def sweep(tmp_path):
    def call(*learners, **keys):
        spec = {"episodes": 200, "seeds": 2, "record": 4, "instance": MDP, "learners": list(learners)}
        with warnings.catch_warnings(action="error"):
            return fc.sweep(spec | keys, tmp_path / "out")

    return call


def format_of(results):
    return json.loads((results.folder / "sweep.json").read_text())["format"]


def test_each_cell_is_what_simulate_gives(sweep):
    results = sweep(PLANS, STEPS, shuffle_items=[False, True], replan_growth=[0, 0.5])
    rows = results.summary.to_pylist()
    assert [(row["regret_kind"], row["replan_growth"]) for row in rows[2:]] == [("policy", 0.5)] * 2 + [("gaps", 0)] * 2
    for cell, (row, learner) in enumerate(zip(rows, [PLANS] * 4 + [STEPS] * 2, strict=True)):
        how = {name: row[name] for name in ("replan_growth", "shuffle_items")}
        run = fc.simulate(MDP, learner, 200, 2, record=4, **how)
        assert (results.measured(cell, "curve") == run.regret).all() and (
            results.policy(2 * cell) == run.policy[0]
        ).all()
    assert len({row["regret_mean"] for row in rows}) == 6
    level = results.figure("replan_growth").axes[0].containers[-1].lines[0]
    assert level.get_xydata().tolist() == [[0, rows[-1]["regret_mean"]], [0.5, rows[-1]["regret_mean"]]]


def test_identification_is_shuffled_too(tmp_path):
    spec = {"epsilon": 0.5, "seeds": 2, "replan_growth": 0.5, "shuffle_items": True, "instance": MDP}
    results = fc.sweep(spec | {"learners": [fc.CascadingBPI()]}, tmp_path)
    found = fc.identify(MDP, fc.CascadingBPI(), 0.5, 2, replan_growth=0.5, shuffle_items=True)
    assert results.runs["episodes"].to_pylist() == found.episodes.tolist()


def test_only_a_folder_that_needs_it_gets_format_2(sweep, computed):
    plain = sweep(PLANS)
    assert format_of(plain) == 1 and plain.runs.column_names[-3:] == ["regret", "seconds", "shuffle_items"]
    assert format_of(sweep(PLANS, shuffle_items=False)) == 1 and len(computed) == 2
    assert format_of(sweep(PLANS, shuffle_items=True)) == 2 and len(computed) == 4
    assert format_of(sweep(PLANS)) == 2 and len(computed) == 4  # the shuffled runs are still there
    shutil.rmtree(plain.folder)
    assert format_of(sweep(STEPS)) == 2


def test_a_learner_of_an_older_revision_is_still_picked_by_its_name():
    old = fc.load(FORMAT_2 / "results")
    assert "GreedyVI (revision 1)" in old.runs["learner"].to_pylist()
    for name in ("GreedyVI", "GreedyVI, bonus_scale=0.01", "GreedyVI (revision 1)"):
        assert old.compare(name)["learner"].to_pylist() == ["CascadingVI"]


def test_format_2_opens_resumes_and_says_what_it_holds(cli, computed, tmp_path, monkeypatch):
    monkeypatch.setattr(fc.GreedyVI, "revision", 1)  # as when it was stored
    old = fc.load(shutil.copytree(FORMAT_2 / "results", tmp_path / "out"))
    assert old.runs["regret_kind"].to_pylist() == ["policy"] * 2 + ["gaps"] * 2
    assert old.compare("GreedyVI").select(["learner", "runs", "shuffle_items"]).to_pylist() == [
        {"learner": "CascadingVI", "runs": 2, "shuffle_items": True}
    ]
    status, out, _ = cli("run", FORMAT_2 / "sweep.toml", "--out", old.folder)
    assert status == 0 and not computed and bits(fc.load(old.folder)) == bits(old)
    for text in (out, old.table(), old.figure().get_supxlabel().replace("\n", " ")):
        assert "All planning learners: replan_growth=0.5." in text and "All learners: shuffle_items=true." in text
        assert text.count("shuffle_items") == 1 and "gaps of the lists shown for step learners (GreedyVI)" in text
    assert (old.folder / "runs.csv").read_text().split()[0].endswith("regret,seconds,shuffle_items,regret_kind")


def test_the_summary_says_where_shuffling_is_off(cli, tmp_path):
    def summary(keys, *flags):
        text = 'episodes = 200\nseeds = 2\ninstance.kind = "layered"\n[[learners]]\nkind = "GreedyVI"\n'
        (tmp_path / "a.toml").write_text(text + keys)
        return cli("run", tmp_path / "a.toml", "--out", tmp_path / "out", *flags)[1]

    assert "shuffle_items is off:" in summary("")
    mixed = summary("shuffle_items = [true, false]", "--dry-run")
    assert "is off in 1 of 2 cells" in mixed and "GreedyVI, shuffle_items=true" in mixed
    assert "2 runs to do. Estimated time: about" in mixed


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"episodes": 9, "replan_growth": 0.1}, "replan_growth does not apply to GreedyVI: .* no plan to keep"),
        ({"episodes": 9, "replan_growth": [0, 0.1]}, "replan_growth does not apply"),
        ({"epsilon": 0.1}, "GreedyVI cannot certify a policy: as a step learner"),
        ({"episodes": 9, "shuffle_items": 1}, "shuffle_items must be False or True, not 1"),
    ],
)
def test_what_does_not_apply_is_refused(table, message, tmp_path):
    with pytest.raises(ValueError, match=rf"learners\[0\]: .*{message}"):
        fc.sweep({"instance": MDP, "learners": [{"kind": "GreedyVI"} | table]}, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@dataclass(frozen=True)
class First(fc.PythonStepLearner):
    shuffle_items: int = 0

    def choose(self, memory, step, state, rng):
        return [self.shuffle_items]


def test_a_learners_own_field_keeps_its_name(sweep):
    results = sweep({"kind": First, "shuffle_items": [0, 3]}, episodes=5)
    assert results.summary.select(["shuffle_items", "run_shuffle_items"]).to_pydict() == {
        "shuffle_items": [0, 3],
        "run_shuffle_items": [False, False],
    }
    assert np.unique(results.policy(3)).tolist() == [-1, 3]
    with runner.prepared({"episodes": 1, "instance": MDP, "learners": [First()]}, None) as (_, jobs):
        assert runner.usable_threads(jobs, None) == 1


@pytest.mark.slow
def test_on_a_local_cluster(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed", reason="needs the extra dask")
    from fastcasc.sweeps.running.cluster import Cluster

    resumed, submit = set(), Cluster.submit
    monkeypatch.setattr(Cluster, "slice_seconds", 0.01)
    monkeypatch.setattr(Cluster, "submit", lambda *a: resumed.add((a[1].key, a[-1] is not None)) or submit(*a))
    spec = {"episodes": 200_000, "seeds": 2, "shuffle_items": True, "instance": {"kind": "layered"}}
    spec["learners"] = [{"kind": ["GreedyVI", "CascadeBetaTS"]}, {"kind": "CascadingVI", "episodes": 30_000}]
    expected = fc.sweep(spec, tmp_path / "threads")
    options = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1, "threads_per_worker": 1}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        assert bits(fc.sweep(spec, tmp_path / "dask", client)) == bits(expected)
    assert all((cell.key, True) in resumed for cell in expected.cells)

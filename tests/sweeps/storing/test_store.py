"""Resuming, and what the store does when things go wrong."""

import errno
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, bits, write_ratings

import fastcasc as fc
from fastcasc.sweeps.describing import grid
from fastcasc.sweeps.storing import shards, store

FORMAT_1 = ROOT / "tests" / "stores" / "format-1"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and "lock" not in path.name}


def test_only_what_is_new_is_computed(small_sweep, tmp_path, computed):
    first = bits(fc.sweep(small_sweep, tmp_path / "a"))
    computed.clear()
    assert bits(fc.sweep(small_sweep, tmp_path / "a")) == first and not computed

    small_sweep["seeds"], small_sweep["learners"][0]["label"] = 4, "renamed"
    small_sweep["instance"]["n_items"] = [4, 6, 5]
    grown = fc.sweep(small_sweep, tmp_path / "a")
    assert sorted(computed) == sorted([3] * 4 + [0, 1, 2, 3] * 2)
    assert bits(grown) == bits(fc.sweep(small_sweep, tmp_path / "b"))


@pytest.mark.parametrize(
    "change",
    [
        {"episodes": 301},
        {"record": 5},
        {"replan_growth": 0.1},
        {"instance": {"kind": "layered", "horizon": 3, "n_items": [4, 5], "max_items": 2}},
        {"learners": [{"kind": "CascadingVI", "bonus_scale": [1.0, 0.01], "delta": 0.1}]},
    ],
)
def test_a_changed_setting_gets_new_runs_and_loses_none(change, small_sweep, tmp_path, computed):
    first = bits(fc.sweep(small_sweep, tmp_path))
    assert len(fc.sweep(small_sweep | change, tmp_path).runs) == 12 and len(computed) == 24
    assert len(fc.load(tmp_path, earlier=True).runs) == 24
    assert bits(fc.sweep(small_sweep, tmp_path)) == first and len(computed) == 24


def test_a_changed_data_file_gets_new_runs(small_sweep, tmp_path, computed):
    ratings = write_ratings(tmp_path / "ratings.csv")
    small_sweep["instance"] = {"kind": "from_ratings", "n_states": 30, "n_items": 40}
    fc.sweep(small_sweep, tmp_path / "out", ratings=ratings)
    ratings.write_text(ratings.read_text().replace(",3.0,", ",3.5,", 1))
    fc.sweep(small_sweep, tmp_path / "out", ratings=ratings)
    assert len(computed) == 12


def test_instances_that_are_not_kept_are_built_again(small_sweep, tmp_path, monkeypatch):
    kept = fc.sweep(small_sweep, tmp_path / "kept")
    monkeypatch.setattr(grid, "_KEPT_BYTES", 0)
    assert bits(fc.sweep(small_sweep, tmp_path / "rebuilt")) == bits(kept)


def test_many_runs_share_few_files(small_sweep, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "FLUSH_SECONDS", 0)
    monkeypatch.setattr(store, "SHARD_BYTES", 40_000)
    results = fc.sweep(small_sweep | {"episodes": 10, "seeds": 100}, tmp_path)
    assert 1 < len(list(tmp_path.glob("runs/*"))) < 20
    assert len(shards.read_runs(tmp_path, ["seed"])) == len(results.runs) == 400


def test_provenance(small_sweep, tmp_path):
    record = fc.sweep(small_sweep, tmp_path).provenance
    (environment,) = record["environments"]
    assert environment["fastcasc"] == fc.__version__ and environment["numpy"] == np.__version__ and environment["cpu"]
    assert record["cells"][0]["learner"]["parameters"]["delta"] == 0.005
    assert record["cells"][0]["instance"]["parameters"] == {"horizon": 3, "n_items": 4, "max_items": 3}
    assert record["cells"][0]["instance"]["sha256"] == fc.instances.layered(3, 4).fingerprint


@pytest.mark.parametrize("name", ["notes.txt", "runs.csv", "sweep.json"])
def test_a_folder_of_other_files_is_left_alone(name, small_sweep, tmp_path):
    (tmp_path / name).write_text("{}")
    with pytest.raises((FileExistsError, ValueError), match=r"other files|another program"):
        fc.sweep(small_sweep, tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["{}"]


def test_a_failing_cell_stops_no_other(small_sweep, tmp_path):
    small_sweep["instance"]["n_items"] = [500, 4]
    small_sweep["learners"] = [{"kind": "CascadingVI", "oracle": ["exhaustive", "bestperm"]}]
    with pytest.raises(fc.SweepError, match=r"oracle=exhaustive on layered, n_items=500: .*124,501,000 lists") as error:
        fc.sweep(small_sweep, tmp_path)
    for results in (error.value.results, fc.load(tmp_path)):
        assert results.summary["runs"].to_pylist() == [0, 3, 3, 3]
        assert len(results.failures) == 1 and not results.complete


def test_a_cell_that_fails_while_running_is_tried_again(small_sweep, tmp_path, monkeypatch):
    advance = fc.api.runs.Run.advance
    with monkeypatch.context() as patch, pytest.raises(fc.SweepError, match=r"2 of the cells(.|\n)*ZeroDivisionError"):
        patch.setattr(fc.api.runs.Run, "advance", lambda run, pause: 1 / (run.mdp.n_items - 4) and advance(run, pause))
        fc.sweep(small_sweep, tmp_path)
    assert fc.load(tmp_path).finished == 6
    assert fc.sweep(small_sweep, tmp_path).complete and not fc.load(tmp_path).failures


def test_a_run_that_outgrows_memory_stops_no_other_seed(small_sweep, tmp_path, monkeypatch, computed):
    advance = fc.api.runs.Run.advance

    def outgrowing(run, pause):
        fc.model.checks.fits_in_memory("its counts", 2**50 * (run.seed in (7, 20)))
        return advance(run, pause)

    spec = small_sweep | {"seeds": 40, "episodes": 10}
    with monkeypatch.context() as patch, pytest.raises(fc.SweepError, match=r"seed 7 \(and 1 more\): its counts would"):
        patch.setattr(fc.api.runs.Run, "advance", outgrowing)
        fc.sweep(spec, tmp_path)
    assert fc.load(tmp_path).summary["runs"].to_pylist() == [38] * 4
    assert fc.sweep(spec, tmp_path).complete and len(computed) == 160


def test_a_corrected_learners_runs_are_named_and_computed_again(tmp_path, monkeypatch, computed):
    shutil.copytree(FORMAT_1, tmp_path / "copy")
    spec, folder = tmp_path / "copy/sweep.toml", tmp_path / "copy/results"
    stored = fc.load(folder).runs["regret"].to_pylist()
    monkeypatch.setattr(fc.CascadingVI, "revision", 2)
    assert fc.load(folder).runs["learner"].to_pylist() == ["CascadingVI (revision 1)"] * 4
    with pytest.warns(match="older revision of CascadingVI"):
        assert fc.sweep(spec, folder).runs["learner"].to_pylist() == ["CascadingVI"] * 4
    fc.sweep(spec, folder)
    runs = fc.load(folder, earlier=True).runs.to_pydict()
    assert runs["learner"][4:] == ["CascadingVI (revision 1)"] * 4 and runs["regret"][4:] == stored
    assert len(computed) == 4


@pytest.fixture
def keep_open(monkeypatch):
    """As Windows has it: for that many tries, existing files that match can be neither replaced nor removed."""
    refusals = {}

    def refusing(action):
        def call(*paths):
            for pattern, left in refusals.items():
                if left and Path(paths[-1]).match(pattern) and Path(paths[-1]).exists():
                    refusals[pattern] -= 1
                    raise PermissionError(errno.EACCES, "Access is denied")
            return action(*paths)

        return call

    monkeypatch.setattr(os, "replace", refusing(os.replace))
    monkeypatch.setattr(os, "unlink", refusing(os.unlink))
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    monkeypatch.setattr(store, "FLUSH_SECONDS", 0)
    return refusals


def test_a_reader_only_delays_a_write(small_sweep, tmp_path, keep_open):
    fc.sweep(small_sweep | {"seeds": 1}, tmp_path)
    keep_open.update({"sweep.json": 3, "runs.csv": 3, "*.parquet": 3})
    assert fc.sweep(small_sweep, tmp_path).complete and not any(keep_open.values())
    assert (tmp_path / "runs.csv").read_text().count("\n") == 13 and len(list(tmp_path.glob("runs/*"))) == 2


def test_files_that_stay_open_lose_no_run(tmp_path, keep_open, cli):
    shutil.copytree(FORMAT_1, tmp_path / "copy")
    spec, folder = tmp_path / "copy/sweep.toml", tmp_path / "copy/results"
    spec.write_text(spec.read_text().replace("seeds = 2", "seeds = 6"))
    (folder / "regret.png").touch()
    keep_open.update({"runs.csv": 10**6, "regret.png": 10**6, "*.parquet": 10**6})
    status, out, error = cli("run", spec, "--out", folder)
    assert status == 0 and "runs.csv is open in another program" in error and "runs.csv" not in out
    assert fc.load(folder).finished == len(shards.read_runs(folder, ["seed"])) == 12
    keep_open.clear()
    assert "runs.csv and" in cli("run", spec, "--out", folder)[1]
    assert (folder / "runs.csv").read_text().count("\n") == 13


def test_a_full_disk_leaves_finished_runs_intact(small_sweep, tmp_path, monkeypatch):
    before = bits(fc.sweep(small_sweep, tmp_path))

    def write_table(table, file, **options):
        file.write(b"PAR1")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"No space left on device.*\.parquet"):
        patch.setattr(shards.pq, "write_table", write_table)
        fc.sweep(small_sweep | {"seeds": 5}, tmp_path)
    assert bits(fc.load(tmp_path)) == before and not list(tmp_path.rglob("*-tmp"))
    assert fc.sweep(small_sweep | {"seeds": 5}, tmp_path).finished == 20


def test_no_damage_to_a_shard_goes_unnoticed(small_sweep, tmp_path):
    whole = bits(fc.sweep(small_sweep, tmp_path))
    (path,) = tmp_path.glob("runs/*")
    data, refused = path.read_bytes(), 0
    for at in range(0, len(data), 37):
        path.write_bytes(data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :])
        try:
            assert bits(fc.load(tmp_path)) == whole  # some bytes, such as statistics, are never read
        except ValueError as error:
            assert path.name in str(error)
            refused += 1
    assert refused > 20


@pytest.mark.parametrize("pattern", ["runs/*", "sweep.json"])
def test_a_truncated_file_is_named_and_its_advice_works(pattern, small_sweep, tmp_path, computed):
    fc.sweep(small_sweep | {"seeds": 2}, tmp_path)
    path = next(tmp_path.glob(pattern))
    whole = bits(fc.sweep(small_sweep, tmp_path))
    path.write_bytes(path.read_bytes()[:200])
    damaged = contents(tmp_path)
    for action in (lambda: fc.load(tmp_path), lambda: fc.sweep(small_sweep, tmp_path)):
        with pytest.raises(ValueError, match=f"{path.name} is damaged"):
            action()
    assert contents(tmp_path) == damaged
    path.unlink()
    assert bits(fc.sweep(small_sweep, tmp_path)) == whole
    assert len(computed) == 12 + (8 if pattern == "runs/*" else 0)


def test_checkpoints_alone_mark_a_folder_as_a_sweeps(small_sweep, tmp_path):
    """As when a damaged sweep.json is moved away before any run has ended."""
    (tmp_path / "checkpoints").mkdir()
    (path := tmp_path / "checkpoints/epoch-1.npz").touch()
    with pytest.raises(FileExistsError):
        fc.sweep(small_sweep, tmp_path)
    path.rename(path.with_stem(f"{'0' * 32}-1"))
    assert fc.sweep(small_sweep, tmp_path).complete


def test_a_finished_runs_checkpoint_is_removed(small_sweep, tmp_path):
    key = fc.sweep(small_sweep, tmp_path).cells[0].key
    for seed in (2, 3):
        (tmp_path / f"checkpoints/{key}-{seed}.npz").touch()
    fc.sweep(small_sweep, tmp_path)
    assert [path.stem for path in tmp_path.glob("checkpoints/*")] == [f"{key}-3"]


def test_a_changed_sweep_leaves_no_picture_of_the_old_one(small_sweep, tmp_path):
    fc.sweep(small_sweep, tmp_path)
    for name in ("regret.png", "regret.pdf", "regret.svg", "regret.mine.svg"):
        (tmp_path / name).touch()
    fc.sweep(small_sweep, tmp_path)
    assert len(list(tmp_path.glob("regret.*"))) == 4
    fc.sweep(small_sweep | {"episodes": 10}, tmp_path)
    assert [path.name for path in tmp_path.glob("regret.*")] == ["regret.mine.svg"]


def test_a_newer_format_is_refused(small_sweep, tmp_path):
    fc.sweep(small_sweep, tmp_path)
    (tmp_path / "sweep.json").write_text(json.dumps({"kind": "fastcasc sweep", "format": 4}))
    before = contents(tmp_path)
    for action in (lambda: fc.load(tmp_path), lambda: fc.sweep(small_sweep, tmp_path)):
        with pytest.raises(ValueError, match=r"format 4, newer.*upgrade"):
            action()
    assert contents(tmp_path) == before


def test_format_1_opens():
    results = fc.load(FORMAT_1 / "results")
    table = np.genfromtxt(FORMAT_1 / "results/runs.csv", delimiter=",", names=True)
    assert results.complete and results.runs["learner"].to_pylist() == ["CascadingVI"] * 4
    for column in ("bonus_scale", "seed", "episodes", "regret", "seconds"):
        assert results.runs[column].to_pylist() == table[column].tolist()
    assert results.curves["episode"].to_pylist() == [50, 100, 150, 200] * 4
    assert results.curves["regret"].to_pylist()[3::4] == table["regret"].tolist()
    mdp = fc.CascadingMDP.load(FORMAT_1 / "model.npz")
    assert results.provenance["cells"][0]["instance"]["sha256"] == mdp.fingerprint
    assert mdp.item_labels == ("a", "b", "c", "d") and fc.evaluate(mdp, results.policy(3))[0, 0] > 0


def test_format_1_resumes(tmp_path, computed):
    shutil.copytree(FORMAT_1, tmp_path / "copy")
    results = fc.sweep(tmp_path / "copy/sweep.toml", tmp_path / "copy/results")
    assert not computed and bits(results) == bits(fc.load(FORMAT_1 / "results"))

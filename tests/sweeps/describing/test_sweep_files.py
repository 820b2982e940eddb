"""What a sweep file means, and what is refused before any work."""

import io
import re
import shutil

import numpy as np
import pytest
from support import EXAMPLES, bits, write_ratings

import fastcasc as fc
from fastcasc import paper
from fastcasc.sweeps.describing import grid
from fastcasc.sweeps.describing.grid import lay_out
from fastcasc.sweeps.describing.spec import read_spec

TEXT = """\
episodes = 1e2  # très peu
seeds = [5, 2]

[instance]
kind = "layered"
horizon = 3
n_items = [4, 5]

[[learners]]
kind = "CascadingVI"
"""


def test_every_run_equals_simulate(small_sweep, tmp_path):
    results = fc.sweep(small_sweep, tmp_path)
    curves = results.curves.to_pandas()
    assert results.complete and len(results.runs) == 12
    for index, row in enumerate(results.runs.to_pylist()):
        mdp, learner = fc.instances.layered(3, row["n_items"]), fc.CascadingVI(bonus_scale=row["bonus_scale"])
        run = fc.simulate(mdp, learner, 300, [row["seed"]], record=10)
        curve = curves.query("n_items == {n_items} and bonus_scale == {bonus_scale} and seed == {seed}".format(**row))
        assert (row["learner"], row["episodes"], row["regret"]) == ("CascadingVI", 300, run.regret[0, -1])
        assert curve.episode.tolist() == run.episodes.tolist() and curve.regret.tolist() == run.regret[0].tolist()
        assert np.array_equal(results.policy(index), run.policy[0])
    with pytest.raises(ValueError, match="cell must"):
        results.measured(len(results.cells), "regret")


def test_identification_equals_identify_and_reports_runs_that_did_not_stop(tmp_path):
    spec = {"epsilon": 0.5, "seeds": 2, "replan_growth": 0.2, "max_episodes": [1000, 1e12]}
    spec |= {"instance": {"kind": "layered", "horizon": 3, "n_items": 4}, "learners": {"kind": "CascadingBPI"}}
    runs = fc.sweep(spec, tmp_path).runs.to_pydict()
    found = fc.identify(fc.instances.layered(3, 4), fc.CascadingBPI(), 0.5, 2, replan_growth=0.2)
    assert runs["stopped"] == [False, False, True, True]
    assert runs["episodes"] == [1000, 1000, *found.episodes] and runs["gap"][2:] == found.gap.tolist()
    assert runs["replan_growth"] == [0.2] * 4 and runs["epsilon"] == [0.5] * 4


def test_any_parameter_is_an_axis(tmp_path):
    random = {"kind": "random", "n_states": 3, "n_items": 4, "seed": [0, 1]}
    bandit = {"kind": "bandit", "attraction": [[0.1, 0.2, 0.3], [0.5, 0.4]], "label": "arms"}
    learners = [{"kind": "CascadingVI", "bonus": ["bernstein", "hoeffding"]}, {"kind": "CascadingVI", "seeds": [7]}]
    spec = {"episodes": [10, 20], "replan_growth": [0, 0.5], "seeds": 1, "instance": [random, bandit]}
    runs = fc.sweep(spec | {"learners": learners}, tmp_path).runs.to_pandas()
    settings = ["instance_seed", "attraction", "bonus", "episodes", "replan_growth", "seed"]
    assert len(runs) == len(runs.drop_duplicates(settings)) == 4 * 3 * 4
    assert set(runs[runs.instance == "arms"].attraction) == {"[0.1, 0.2, 0.3]", "[0.5, 0.4]"}


@pytest.mark.parametrize(
    ("first", "second", "seeds"), [(3, 3, [0, 1, 2]), (2, 4, [0, 1, 2, 3]), ([5, 1], [1, 0], [5, 1, 0])]
)
def test_a_run_that_is_given_twice_counts_once(first, second, seeds, small_sweep, tmp_path):
    small_sweep["learners"] = [{"kind": "CascadingVI", "seeds": given} for given in (first, second)]
    with pytest.warns(match="runs of CascadingVI on layered are given twice"):
        results = fc.sweep(small_sweep, tmp_path)
    assert results.runs["seed"].to_pylist() == seeds * 2 and len(results.summary) == 2
    assert (tmp_path / "runs.csv").read_text().count("\n") == 1 + 2 * len(seeds)


def test_a_run_under_two_labels_is_shown_under_both_with_a_warning(small_sweep, tmp_path):
    small_sweep["learners"] = [{"kind": "CascadingVI"}, {"kind": "CascadingVI", "label": "baseline"}]
    with pytest.warns(match="runs of baseline on layered are those of another cell"):
        assert len(fc.sweep(small_sweep, tmp_path).runs) == 12


@pytest.mark.parametrize("kept_bytes", [grid._KEPT_BYTES, 0])
def test_a_data_file_is_read_once(kept_bytes, small_sweep, tmp_path, monkeypatch):
    path, opened, real_open = write_ratings(tmp_path / "ratings.csv"), [], io.open

    def spy(file, *arguments, **options):
        opened.append(str(file))
        return real_open(file, *arguments, **options)

    for name in ("io.open", "builtins.open"):
        monkeypatch.setattr(name, spy)
    monkeypatch.setattr(grid, "_KEPT_BYTES", kept_bytes)
    fc.instances.from_ratings(path, 4, 5)
    for_one = opened.count(str(path))
    ratings = {"kind": "from_ratings", "n_states": 4, "n_items": [5, 6], "subset": "random", "seed": [0, "run"]}
    spec = small_sweep | {"seeds": 2, "instance": [ratings, {"kind": "from_sessions", "n_items": [5, 6]}]}
    assert fc.sweep(spec, tmp_path / "out", ratings=path).complete
    assert 0 < opened.count(str(path)) - for_one <= for_one


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({"scale": [-10, 10]}, [{"scale": (-10, 10)}]),
        ({"scale": [5, 10]}, [{"scale": 5}, {"scale": 10}]),
        ({"scale": {"low": 0.5, "high": 5}}, [{"scale": (0.5, 5)}]),
        ({"scale": [[0.5, 5], [-5, 5]]}, [{"scale": (0.5, 5)}, {"scale": (-5, 5)}]),
        ({"unrated": [0.5, 1]}, [{"unrated": (0.5, 1)}]),
    ],
)
def test_which_lists_are_one_value(given, meant, small_sweep, tmp_path):
    path = write_ratings(tmp_path / "ratings.csv")
    spec = small_sweep | {"instance": {"kind": "from_ratings", **given}, "learners": {"kind": "CascadingVI"}}
    manifest, _ = lay_out(read_spec(spec, path))
    expected = [fc.instances.from_ratings(path, **options).fingerprint for options in meant]
    assert [cell.instance.sha256 for cell in manifest.cells] == expected


def test_a_matrix_of_ratings_is_no_axis(small_sweep):
    matrix = np.arange(12.0).reshape(3, 4) % 5 + 1
    spec = small_sweep | {"instance": {"kind": "from_ratings", "path": matrix, "n_states": 3, "n_items": 4}}
    (instance,) = read_spec(spec).instances
    assert instance.build() == fc.instances.from_ratings(matrix, 3, 4)
    assert instance.setting.parameters["path"] == "<ndarray>"


def test_objects_stand_for_tables(tmp_path):
    mdp, learner = fc.instances.bandit([0.2, 0.6, 0.1]), fc.CascadingVI(bonus_scale=0.1)
    results = fc.sweep({"episodes": 50, "seeds": np.arange(2), "instance": mdp, "learners": [learner]}, tmp_path)
    assert results.runs["regret"].to_pylist() == fc.simulate(mdp, learner, 50, 2).regret[:, -1].tolist()


def test_log_spacing_ends_at_the_last_episode(small_sweep, tmp_path):
    results = fc.sweep(small_sweep | {"episodes": 1000, "record": 4, "spacing": "log"}, tmp_path)
    assert results.curves["episode"].unique().to_pylist() == [1, 10, 100, 1000]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_windows_files(encoding, tmp_path):
    (tmp_path / "plain.toml").write_bytes(TEXT.encode())
    (tmp_path / "saved.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    plain, saved = (fc.sweep(tmp_path / f"{name}.toml", tmp_path / name) for name in ("plain", "saved"))
    assert bits(saved) == bits(plain) and saved.runs["seed"].to_pylist() == [5, 2, 5, 2]


def test_paths_are_relative_to_the_file(tmp_path, monkeypatch):
    (tmp_path / "study").mkdir()
    mdp = fc.instances.random(3, 4, 2, 2)
    mdp.save(tmp_path / "study/model.npz")
    text = (
        'episodes = 9\nseeds = 1\ninstance = {kind = "file", path = "model.npz"}\nlearners = [{kind = "CascadingVI"}]'
    )
    (tmp_path / "study/sweep.toml").write_text(text)
    monkeypatch.chdir(tmp_path)
    assert fc.sweep("study/sweep.toml", "out").provenance["cells"][0]["instance"]["sha256"] == mdp.fingerprint


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("episodes", "episode", "unknown key 'episode'; the nearest valid one is 'episodes'"),
        ("n_items", "items", "instance: unknown key 'items'; the nearest valid one is 'n_items'"),
        (
            'VI"',
            'VI"\nbonus_scal = 1',
            r"learners\[0\]: unknown key 'bonus_scal'; the nearest valid one is 'bonus_scale'",
        ),
        ("CascadingVI", "cascading_vi", "nearest valid one is 'CascadingVI'"),
        ("layered", "layers", "nearest valid one is 'layered'"),
        ('VI"', 'VI"\ndelta = [0.1, 2]', r"learners\[0\]: delta must lie in \(0, 1\), not 2"),
        ("[4, 5]", "[4, -5]", "instance: n_items must be at least 1, not -5"),
        ("[4, 5]", "[]", "n_items is an empty list"),
        ("1e2", "1.5", "episodes must be a whole number"),
        ("1e2", "5e15", "episodes must be at most 3,000,000,000,000,000"),
        ("1e2", "100\nepsilon = 0.5", "not both"),
        ("episodes = 1e2", "", "is missing"),
        ("episodes = 1e2", "epsilon = 0.5", "CascadingVI cannot certify"),
        ("1e2", "100\nrecord = [50, 200]", r"record\[1\] is 200, outside 1..100"),
        ("[5, 2]", "[5, 5]", "a seed twice"),
        ("[5, 2]", "1e9", "seeds must be at most"),
        ("[4, 5]", f"{list(range(3, 403))}\nmax_items = {[1] * 400}", "cells must be at most 100,000"),
        ("[instance]", "[instance", "not valid TOML.*line 4"),
        ("horizon = 3", "horizon =\xa03", r"line 6.*: horizon =\\xa03"),
        ("horizon = 3", r'path = "C:\Users\me.npz"', "line 6.*write a path with /"),
        ("horizon = 3", "replan_growth = 0.1", "instance: replan_growth belongs at the top"),
        ('kind = "layered"', 'Kind = "layered"', "is 'Kind' meant to be 'kind'"),
        ("[4, 5]", "[4, 5, 4.0]", "instance: n_items has a value twice"),
        ('kind = "layered"', 'kind = "from_ratings"', "path is missing.*--ratings"),
        ('kind = "CascadingVI"', 'kind = "mine.py:Mine"', "does not load: FileNotFoundError"),
        ('[[learners]]\nkind = "CascadingVI"', "", r"\[\[learners\]\] is missing"),
    ],
)
def test_mistakes_are_refused_before_any_work(old, new, message, tmp_path):
    (tmp_path / "sweep.toml").write_bytes(TEXT.replace(old, new).encode())
    with pytest.raises(ValueError, match=f"sweep.toml: .*{message}"):
        fc.sweep(tmp_path / "sweep.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()


SHIPPED = [*EXAMPLES.glob("*.toml"), *(sweep.path(quick) for sweep in paper.SWEEPS for quick in (False, True))]


@pytest.mark.parametrize("path", sorted(SHIPPED), ids=lambda path: f"{path.parent.name}/{path.name}")
def test_shipped_files_are_valid(path, tmp_path):
    ratings = write_ratings(tmp_path / "ratings.csv") if re.search('"from_(rat|sess)', path.read_text()) else None
    # Sizes beyond those ratings shrink to fit them.
    text = re.sub(r"(?m)^(n_states|n_items) = \d{3,}$", r"\1 = 12", path.read_text())
    (path := tmp_path / path.name).write_text(re.sub(r"n_features = \d+", "n_features = 1", text))
    shutil.copy(EXAMPLES / "linear_vi.py", tmp_path)
    manifest, _ = lay_out(read_spec(path, ratings))
    assert manifest.cells and not any(cell.error for cell in manifest.cells)

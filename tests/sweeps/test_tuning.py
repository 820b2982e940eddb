"""A `[tune]` table: winners come from seeds that no result has, and only their runs are results."""

import json
import shutil
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats
from support import ROOT, bits

import fastcasc as fc

SCALES = [1.0, 0.1, 0.01]
LOSS = [0.4, 0.3, 0.0, 0.1, 0.2]  # of each item
BANDIT = fc.instances.bandit([0.5 - loss for loss in LOSS], 1)


@dataclass(frozen=True)
class Fixed(fc.PythonStepLearner):
    item: int = 0
    shift: int = 0
    word: str = "a"

    def choose(self, memory, step, state, rng):
        return [self.item + self.shift]


@pytest.fixture
def tuned(small_sweep):
    learners = [{"kind": "CascadingVI", "bonus_scale": SCALES}, {"kind": "CascadingVI", "label": "paper"}]
    return small_sweep | {"tune": {"seeds": 2, "episodes": 100}, "learners": learners}


def fixed(out, *tables, **keys):
    spec = {"episodes": 10, "seeds": 2, "tune": {"seeds": 2}, "instance": BANDIT}
    return fc.sweep(spec | {"learners": [{"kind": Fixed} | table for table in tables]} | keys, out)


def test_it_equals_tuning_by_hand(tuned, tmp_path):
    results = fc.sweep(tuned, tmp_path)
    tried = results.tuning.to_pandas()
    runs = results.to_frame()
    assert len(tried) == 6 and len(runs) == results.planned == 12
    for n_items in (4, 5):
        mdp = fc.instances.layered(3, n_items)
        seeds = [10**9, 10**9 + 1]
        means = [fc.simulate(mdp, fc.CascadingVI(bonus_scale=x), 100, seeds).regret[:, -1].mean() for x in SCALES]
        best = SCALES[np.argmin(means)]
        here = tried[tried.n_items == n_items]
        assert here.regret_mean.tolist() == means and here[here.chosen].bonus_scale.tolist() == [best]
        final = runs[(runs.n_items == n_items) & (runs.learner == "CascadingVI")]
        assert (
            final.regret.tolist() == fc.simulate(mdp, fc.CascadingVI(bonus_scale=best), 300, 3).regret[:, -1].tolist()
        )
        assert set(final.bonus_scale) == {best}
    assert results.compare("CascadingVI")["learner"].to_pylist() == ["paper"] * 2


@pytest.mark.parametrize("reported", [3, [10**9, 10**9 + 2, 1]])
@pytest.mark.parametrize("instance_seed", [7, "run"])
def test_no_reported_seed_is_tuned_on(reported, instance_seed, tuned, tmp_path, computed):
    tuned["instance"] = {"kind": "random", "n_states": 3, "n_items": 4, "seed": instance_seed}
    tuned["learners"][1]["seeds"] = [10**9 + 1]
    results = fc.sweep(tuned | {"seeds": reported}, tmp_path)
    tuned_on = computed[:6]
    assert len(set(tuned_on)) == 2 and set(tuned_on).isdisjoint(results.runs["seed"].to_pylist())
    assert sorted(computed[6:]) == sorted(results.runs["seed"].to_pylist())
    assert results.tuning["runs"].to_pylist() == [2] * 3


def test_more_seeds_and_a_wider_grid_compute_only_what_is_new(tmp_path, computed):
    fixed(tmp_path, {"item": [0, 1]})
    computed.clear()
    (tmp_path / "tuning.png").touch()
    fixed(tmp_path, {"item": [0, 1]})
    assert not computed and (tmp_path / "tuning.png").exists()
    fixed(tmp_path, {"item": [0, 1]}, seeds=3)
    assert computed == [2]
    assert fixed(tmp_path, {"item": [0, 1, 2]}, seeds=3).runs["item"].to_pylist() == [2] * 3 and len(computed) == 6
    assert fc.load(tmp_path, earlier=True).summary["item"].to_pylist() == [2, 1]


@pytest.mark.parametrize(
    ("table", "text"),
    [
        ({"item": [1, 2, 3]}, "item=2"),
        ({"item": [0, 2, 1]}, "item=2 (edge)"),
        ({"item": [4, 2, 3], "word": ["x", "y"]}, "item=2 (edge), word=x"),
        ({"item": [0, 1, 3], "shift": [0, 1]}, "item=1, shift=1 (edge)"),
        ({"item": [1, 2, 3], "shift": [0]}, "item=2, shift=0"),
    ],
)
def test_a_winner_at_the_edge_is_flagged(table, text, tmp_path):
    results = fixed(tmp_path, table)
    at_edge = "edge" in text
    assert [row["at_edge"] for row in results.tuning.to_pylist() if row["chosen"] or row["at_edge"]] == [at_edge]
    assert results.summary["at_edge"].to_pylist() == [at_edge]
    assert f"| Fixed | {text} | 2 | **0 ± 0** |" in results.table() and ("wider grid" in results.table()) == at_edge


def test_run_keys_and_kinds_stay_axes_and_a_tuned_learner_has_one_name(tmp_path):
    instances = [BANDIT, fc.instances.bandit([0.1, 0.9, 0.5], 1)]
    results = fixed(tmp_path, {"item": [1, 2]}, {"item": 0}, episodes=[10, 20], instance=instances)
    assert results.summary["item"].to_pylist() == [2, 2, 0, 0, 1, 1, 0, 0]
    assert results.slopes("episodes")["learner"].to_pylist() == ["Fixed, item=tuned", "Fixed, item=0"] * 2


def test_bold_marks_the_best_and_those_not_significantly_worse(small_sweep, tmp_path):
    learner = {"kind": "CascadingVI", "bonus_scale": 0.01}
    twin = learner | {"label": "twin", "seeds": list(range(10, 20))}
    results = fc.sweep(small_sweep | {"seeds": 10, "learners": [learner, twin, learner | {"bonus_scale": 1}]}, tmp_path)
    expected = []
    for first in (0, 3):
        one, other, wide = (results.measured(first + row, "regret") for row in range(3))
        alike = stats.ttest_ind(one, other, equal_var=False).pvalue >= 0.05  # the larger p, which Holm leaves as it is
        assert wide.min() > max(*one, *other)
        expected += [alike or one.mean() < other.mean(), alike or other.mean() < one.mean(), False]
    rows = [row.split(" & ")[1:] for row in results.table("latex", bold=True).splitlines()[4:7]]
    assert [r"\textbf{" in row[instance] for instance in (0, 1) for row in rows] == expected
    assert sum(expected) > 2 and "**" not in results.table()


def test_a_setting_that_fails_cannot_win_and_is_reported(tmp_path):
    with pytest.raises(fc.SweepError) as error:
        fixed(tmp_path, {"item": [9, 1, 0]}, {"label": "hopeless", "item": [7, 8]})
    results = error.value.results
    assert results.runs["item"].to_pylist() == [1, 1] and "3 failed and could not win" in results.table()
    assert {"hopeless on mdp", "tuning of Fixed, item=9 on mdp"} < results.failures.keys()


def test_in_identification_a_wrong_certificate_loses(tmp_path):
    @dataclass(frozen=True)
    class Claims(fc.PythonLearner):
        after: int = 0

        def plan(self, task, counts, rng):
            bound = np.full((2, 1), float(counts.examined.sum() < self.after))
            return fc.Plan(np.full((1, 1, 1), 2 if self.after else 0), loss_bound=bound)

    spec = {"epsilon": 0.1, "seeds": 1, "tune": {"seeds": 1}, "instance": BANDIT}
    results = fc.sweep(spec | {"learners": {"kind": Claims, "after": [0, 9, 5]}}, tmp_path)
    assert results.runs.select(["after", "gap"]).to_pylist() == [{"after": 5, "gap": 0}]
    assert results.figure(tuning=True).axes[0].get_ylabel() == results.figure().axes[0].get_ylabel()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"learners": {"kind": ["CascadingVI", "GreedyVI"], "bonus_scale": [0.1]}}, "there is nothing to tune"),
        ({"learners": fc.CascadingVI(), "episodes": [100, 200]}, "there is nothing to tune"),
        ({"tune": {"seeds": [2, 3]}}, "seeds has 2, which the sweep also reports"),
        ({"tune": {"seeds": [7, 7]}}, "seeds has a seed twice"),
        ({"tune": {"seeds": 0}}, "seeds must be at least 1"),
        ({"tune": {}}, "seeds is missing"),
        ({"tune": {"seed": 2}}, "unknown key 'seed'; the nearest valid one is 'seeds'"),
        ({"tune": {"seeds": 2, "episodes": 301}}, "episodes must be at most the sweep's 300"),
        ({"tune": True}, "it must be a table"),
    ],
)
def test_mistakes(change, message, tuned, tmp_path):
    with pytest.raises(ValueError, match=rf"\[tune\]: {message}"):
        fc.sweep(tuned | change, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_pictures_of_one_two_and_three_parameters(tmp_path):
    two = {"label": "two", "item": [2, 0, 1], "shift": [0, 2]}
    three = two | {"label": "three", "word": ["x", "y"]}
    figure = fixed(tmp_path, {"item": [3, 1, 2]}, two, three).figure(tuning=True, width=3.25)
    curve, heat_map, *rest = figure.axes
    assert [axes.get_xlabel() for axes in figure.axes[:5]] == ["item", "item", "item", "shift", "word"]
    assert curve.lines[0].get_xydata() == pytest.approx(np.array([[1, 3], [2, 0], [3, 1]]))
    assert heat_map.collections[0].get_array().data == pytest.approx(np.array([[4, 3, 0], [0, 1, 2]]))
    assert rest[1].lines[0].get_xydata() == pytest.approx(np.array([[0, 0], [2, 2]]))
    assert [axes.lines[-1].get_xydata().tolist() for axes in (curve, heat_map)] == [[[2, 0]], [[2, 0]]]  # the stars


def test_a_grid_without_tuning_is_drawn_the_same_way(small_sweep, tmp_path):
    results = fc.sweep(small_sweep, tmp_path)
    axes = results.figure(tuning=True, instances="n_items=5").axes[0]
    assert axes.lines[0].get_ydata().tolist() == results.summary["regret_mean"].to_pylist()[:1:-1]
    assert results.tuning.num_rows == 0
    with pytest.raises(ValueError, match="no tuning to draw"):
        results.figure(tuning=True, learners="bonus_scale=1")


def test_the_command_line_and_the_stored_format(cli, computed, tmp_path, monkeypatch):
    monkeypatch.setattr(fc.GreedyVI, "revision", 1)  # as when it was stored
    stored = shutil.copytree(ROOT / "tests/stores/tuned-results", tmp_path / "stored")
    old = fc.load(stored / "results")
    assert json.loads((stored / "results/sweep.json").read_text())["format"] == 3
    assert old.complete and sum(old.tuning["chosen"].to_pylist()) == 2

    def run(out, *flags):
        status, printed, error = cli("run", stored / "sweep.toml", "--out", out, *flags)
        assert status == 0 and "warning" not in error
        return printed

    assert "\n0 runs to do" in run(old.folder, "--dry-run")
    assert "(edge)" in run(old.folder) and (old.folder / "tuning.png").exists()
    assert bits(fc.load(old.folder)) == bits(old) and not computed
    forecast = run(tmp_path / "new", "--dry-run")
    run(tmp_path / "new")
    assert f"\n{len(computed)} runs to do" in forecast and "(tuning 3 settings)" in forecast
    anew, then = (results.curves.to_pylist() for results in (fc.load(tmp_path / "new"), old))
    assert anew[8:] == then[8:] and anew[8]["learner"] == "Fixed"  # GreedyVI's numbers have changed

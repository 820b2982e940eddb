"""Differences between learners, slopes, and the tables that show them."""

import csv
import io

import numpy as np
import pytest
from scipy import stats

import fastcasc as fc
from fastcasc.api.statistics import holm, interval_text, log_log_slope, t_test

VI = {"kind": "CascadingVI", "bonus_scale": 0.01}
SMALL = {"kind": "random", "n_states": 3, "n_items": 4, "horizon": 2, "max_items": 2}


@pytest.fixture
def sweep(tmp_path):
    def call(*learners, instance=SMALL, **keys):
        spec = {"episodes": 100, "seeds": 5, "record": 1, "instance": instance, "learners": list(learners)}
        return fc.sweep(spec | keys, out=tmp_path / "out", threads=1)

    return call


@pytest.mark.slow
def test_under_no_difference_about_5_percent_are_rejected(sweep):
    """One learner on other seeds, on each of 400 instances: 400 independent tests of a true null."""
    twin = VI | {"label": "twin", "seeds": list(range(8, 16))}
    found = sweep(VI, twin, instance=SMALL | {"seed": list(range(400))}, seeds=8).compare("CascadingVI").to_pandas()
    rejected = found.p_uncorrected < 0.05
    assert len(found) == 400 and 0.025 <= rejected.mean() <= 0.075
    assert (rejected == (found.difference.abs() > found.difference_ci95)).all() and (found.p < 0.05).sum() <= 1


def test_a_row_for_each_instance_and_other_learner(sweep):
    others = {"kind": "CascadingVI", "label": "other", "bonus_scale": [0.011, 1.0], "seeds": 7}
    results = sweep(VI, others, instance=SMALL | {"n_items": [4, 5]})
    found = results.compare("CascadingVI").to_pandas()
    assert found[["n_items", "bonus_scale"]].values.tolist() == [[4, 0.011], [4, 1], [5, 0.011], [5, 1]]
    assert not found.paired.any() and set(found.runs) == {7} and set(found.baseline_runs) == {5}
    for row, cell in zip(found.itertuples(), [1, 2, 4, 5], strict=True):
        test = stats.ttest_ind(*(results.measured(i, "regret") for i in (cell, cell // 3 * 3)), equal_var=False)
        ends = row.difference - row.difference_ci95, row.difference + row.difference_ci95
        assert (*ends, row.p_uncorrected) == pytest.approx((*test.confidence_interval(), test.pvalue))
    assert found.p.tolist() == holm(found.p_uncorrected.to_numpy()).tolist()


def test_runs_that_share_their_instance_are_paired_by_seed(sweep):
    other = {"kind": "CascadingVI", "label": "other", "seeds": [9, 4, 3, 1]}
    results = sweep(VI, other, instance=SMALL | {"seed": "run"})
    (row,) = results.compare("CascadingVI").to_pylist()
    pairs = results.to_frame().pivot(index="seed", columns="learner", values="regret").dropna()
    assert row["paired"] and row["runs"] == row["baseline_runs"] == 3
    assert row["p"] == pytest.approx(stats.ttest_rel(pairs.other, pairs.CascadingVI).pvalue)
    assert row["difference"] == pytest.approx((pairs.other - pairs.CascadingVI).mean())


def test_holm_by_hand():
    assert holm(np.array([0.04, np.nan, 0.01, 0.03, 0.6])) == pytest.approx(
        [0.09, np.nan, 0.04, 0.09, 0.6], nan_ok=True
    )


def test_the_baseline_must_be_one_learner(sweep):
    results = sweep({"kind": "CascadingVI", "bonus_scale": [1.0, 0.1]})
    with pytest.raises(ValueError, match="several learners: choose from 'CascadingVI, bonus_scale=1', "):
        results.compare("CascadingVI")
    with pytest.raises(ValueError, match="no learner: choose from"):
        results.compare("CascadingVI, bonus_scale=2")
    with pytest.raises(ValueError, match="measure must be"):
        results.compare("CascadingVI, bonus_scale=1", "gap")
    for name in ("CascadingVI, bonus_scale=1", "CascadingVI,bonus_scale = 1.0, episodes=1e2, bonus=bernstein"):
        assert results.compare(name)["bonus_scale"].to_pylist() == [0.1]
    with pytest.raises(ValueError, match="no learner but"):
        sweep(VI).compare("CascadingVI")


@pytest.mark.filterwarnings("ignore:.*do not pool them")
def test_only_equal_episodes_and_models_are_compared(sweep):
    results = sweep(VI, VI | {"label": "twin", "episodes": [50, 100, 200]}, episodes=[50, 100])
    with pytest.warns(UserWarning, match="no cell with .* twin, episodes=200"):
        found = results.compare("CascadingVI").to_pydict()
    assert found["difference"] == pytest.approx([0, 0, np.nan], nan_ok=True) and found["p"][:2] == [1, 1]
    namesakes = [fc.instances.random(3, 4, 2, 2, seed=seed) for seed in (0, 1)]
    assert sweep(VI, VI | {"label": "twin"}, instance=namesakes).compare("twin")["difference"].to_pylist() == [0, 0]


def test_runs_without_noise_and_single_runs():
    assert t_test(np.full(3, 2.0), np.ones(3), False) == (1, 0, 0) and t_test(np.ones(3), np.ones(3), True) == (0, 0, 1)
    assert t_test(np.array([2.0]), np.ones(3), False) == pytest.approx((1, np.nan, np.nan), nan_ok=True)


@pytest.mark.parametrize("shared", [0.0, 0.2])
def test_a_slopes_interval_covers_it_95_times_in_100(shared):
    """Also where a seed's luck grows with x, so that its runs are correlated."""
    rng, x, covered = np.random.default_rng(0), np.array([2.0, 4, 8, 32]), 0
    for _ in range(2000):
        luck = shared * np.linspace(-1, 1, 4)[:, None] * rng.normal(size=10) + 0.1 * rng.normal(size=(4, 10))
        slope, half = log_log_slope(x, np.sqrt(x)[:, None] * (1 + luck), [np.arange(10)] * 4)
        covered += abs(slope - 0.5) <= half
    assert 0.93 <= covered / 2000 <= 0.97


def test_slopes_are_those_of_the_means(sweep):
    results = sweep(VI, {"kind": "CascadingVI", "label": "paper"}, episodes=[30, 100, 1000])
    means = results.summary["regret_mean"].to_numpy().reshape(2, 3)
    found = results.slopes("episodes").to_pydict()
    assert found["learner"] == ["CascadingVI", "paper"] and found["points"] == [3, 3]
    assert found["slope"] == pytest.approx(np.polyfit(np.log([30, 100, 1000]), np.log(means.T), 1)[0])


def test_tables_keep_labels_as_text(sweep):
    labels = [r"\input{x} 5% & $a_b^c$ #~", "[x] | *y* <b> _z_ a_b", "=1+1\n-- ε"]
    results = sweep(*(VI | {"label": label, "seeds": list(range(5 * i, 5 * i + 5))} for i, label in enumerate(labels)))
    figures = [interval_text(row["regret_mean"], row["regret_ci95"]) for row in results.summary.to_pylist()]
    latex = [line.split(" & ")[0] for line in results.table("latex").splitlines()[4:7]]
    assert latex[1] == r"{[}x] \textbar{} {*}y{*} \textless{}b\textgreater{} \_z\_ a\_b"
    assert results.table().splitlines()[3] == rf"| random | \[x\] \| \*y\* \<b\> \_z\_ a_b | 5 | {figures[1]} |"
    rows = list(csv.DictReader(io.StringIO(results.table("csv"))))
    assert [row["learner"] for row in rows] == [*labels[:2], "'" + labels[2]]
    assert float(rows[0]["regret_mean"]) == results.summary["regret_mean"][0].as_py()


@pytest.mark.parametrize(
    ("mean", "half", "text"),
    [
        (5955.2, 25.1, "5,955 ± 25"),
        (-0.5, 12.0, "-0.50 ± 12.00"),
        (2.99981, 2e-5, "2.99981 ± 0.00002"),
        (1400.0, 1e-13, "1,400 ± 0"),
        (0.0, 0.0, "0 ± 0"),
        (3.0, np.nan, "3.000"),
    ],
)
def test_a_mean_has_the_digits_that_its_interval_needs(mean, half, text):
    assert interval_text(mean, half) == text


def test_a_learner_with_fewer_episodes_is_named_so(tmp_path, cli):
    """Or its lower regret would pass for a better learner's."""
    learners = '[[learners]]\nkind = "CascadingVI"\n[[learners]]\nkind = "CascadingVI"\nlabel = "short"\nepisodes = 40'
    (path := tmp_path / "sweep.toml").write_text(f'episodes = 100\nseeds = 2\n[instance]\nkind = "layered"\n{learners}')
    status, printed, _ = cli("run", path, "--out", tmp_path / "out")
    assert status == 0
    for text in (printed, fc.load(tmp_path / "out").table()):
        assert "short, episodes=40" in text and "episodes=100" not in text

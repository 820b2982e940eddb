"""The commands, their tables and their pictures."""

import csv
import json
from unittest.mock import Mock
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats
from support import EXAMPLES

import fastcasc as fc
from fastcasc.sweeps.reporting import plots
from fastcasc.sweeps.running import schedule

SWEEP = 'episodes = 200\nseeds = 4\ninstance = {kind = "layered", horizon = 3, n_items = [4, 5]}\n'
LEARNER = '[[learners]]\nkind = "CascadingVI"\n'


@pytest.fixture
def drawn(monkeypatch):
    """The figures that get saved."""
    figures, save = [], plots.Figure.savefig
    monkeypatch.setattr(plots.Figure, "savefig", lambda self, *a, **kw: figures.append(self) or save(self, *a, **kw))
    return figures


@pytest.fixture
def run(cli, tmp_path):
    def call(text, *options):
        (tmp_path / "sweep.toml").write_text(text)
        return cli("run", tmp_path / "sweep.toml", "--out", tmp_path / "out", *options)

    return call


def legend_of(figure):
    (legend,) = figure.legends
    assert not any(axes.get_legend() for axes in figure.axes)
    return [text.get_text() for text in legend.get_texts()]


def test_the_readme_example(cli, tmp_path, drawn):
    status, out, error = cli("run", EXAMPLES / "layered.toml", "--out", tmp_path, "--threads", 2)
    rows = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    assert status == 0 and "left" in error and len(rows) == 120
    assert {"learner", "n_items", "bonus_scale", "seed", "episodes", "regret", "seconds"} <= rows[0].keys()
    assert (tmp_path / "regret.png").read_bytes().startswith(b"\x89PNG")

    regret = [float(row["regret"]) for row in rows[:20]]
    low, high = stats.t.interval(0.95, 19, np.mean(regret), stats.sem(regret))
    assert f"{np.mean(regret):,.0f} ± {(high - low) / 2:,.0f}" in out
    axes, _ = drawn[0].axes
    band = axes.collections[0].get_paths()[0].vertices
    assert axes.lines[0].get_ydata()[-1] == pytest.approx(np.mean(regret))
    assert np.unique(band[band[:, 0] == 10_000, 1]) == pytest.approx([low, high])
    assert "95% Student's t" in drawn[0].get_supxlabel() and axes.get_title() == "layered, n_items=4"


def test_a_dry_run_counts_what_is_left_and_writes_nothing(run, tmp_path):
    status, out, _ = run(SWEEP + LEARNER, "--dry-run")
    assert status == 0 and "8 runs to do. Estimated time" in out and "KiB" in out and not (tmp_path / "out").exists()
    run(SWEEP + LEARNER)
    assert "2 runs to do" in run(SWEEP + LEARNER + "seeds = 5", "--dry-run")[1]


def test_errors_are_one_line_and_a_failure(run, cli, tmp_path):
    assert cli("run", tmp_path / "none.toml")[::2] == (1, f"error: {tmp_path}/none.toml: No such file or directory\n")
    assert cli("plot", tmp_path)[0] == 1
    status, out, error = run(SWEEP.replace("[4, 5]", "[4, 900]") + LEARNER + 'oracle = "exhaustive"')
    assert status == 1 and "1 of the cells failed" in error and "Wrote" in out


def test_labels_stay_text(run, cli, tmp_path, drawn):
    labels = ["=1+1", "../x", "[red]", r"$\bad$", "_hidden", '"a,b"', "\x1b[2J"]
    status, out, _ = run(SWEEP + "".join(f"{LEARNER}label = {json.dumps(label)}\n" for label in labels))
    assert status == 0 and all(label in out for label in labels[:-1]) and "\x1b" not in out
    with (tmp_path / "out/runs.csv").open() as file:
        assert {row["learner"] for row in csv.DictReader(file)} == {"'=1+1", *labels[1:]}
    assert fc.load(tmp_path / "out").runs["learner"].unique().to_pylist() == labels
    assert [text.split()[0] for text in legend_of(drawn[0])] == [*labels[:-1], r"\x1b[2J"]
    assert {path.name for path in tmp_path.iterdir()} == {"out", "sweep.toml"}


def test_plot_formats_and_log_axes(run, cli, tmp_path, drawn):
    run(SWEEP + LEARNER)
    assert cli("plot", tmp_path / "out", "--format", "pdf", "--format", "svg", "--log-x", "--log-y")[0] == 0
    assert (tmp_path / "out/regret.pdf").read_bytes().startswith(b"%PDF")
    assert ElementTree.parse(tmp_path / "out/regret.svg").getroot().tag.endswith("svg")
    assert {(axes.get_xscale(), axes.get_yscale()) for axes in drawn[-1].axes} == {("log", "log")}
    assert "must end in .png, .pdf or .svg" in cli("plot", tmp_path / "out", "--out", tmp_path / "a.doc")[2]
    assert cli("plot", tmp_path / "out", "--format", ".pdf")[0] == 2
    assert cli("plot", tmp_path / "out", "--out", tmp_path / "new/a.png")[0] == 0 and (tmp_path / "new/a.png").exists()


def test_a_wide_interval_does_not_stretch_a_log_axis(run, drawn):
    run(SWEEP.replace("seeds = 4", "seeds = 2") + LEARNER + "bonus_scale = 0.001", "--log-y")
    assert min(axes.collections[0].get_paths()[0].vertices[:, 1].min() for axes in drawn[0].axes) == 0
    assert all(1 < axes.lines[0].get_ydata()[0] / axes.get_ylim()[0] < 2 for axes in drawn[0].axes)


def test_ctrl_c_says_how_to_go_on(run, monkeypatch):
    monkeypatch.setattr(schedule.Schedule, "_fill", Mock(side_effect=KeyboardInterrupt))
    status, _, error = run(SWEEP + LEARNER)
    assert status == 130 and "The same command resumes" in error


@pytest.mark.parametrize(("settings", "entries"), [(11, 12), (64, 2)])
def test_every_curve_is_drawn_and_the_legend_stays_small(settings, entries, run, tmp_path, drawn):
    scales = f"bonus_scale = {[n / settings for n in range(1, settings + 1)]}\n"
    run(SWEEP + LEARNER + scales + LEARNER + 'label = "slow"\nseeds = 2\nreplan_growth = 0.1')
    figure = fc.load(tmp_path / "out").figure(width=3.25, captions=False, instances="n_items=4")
    (axes,) = figure.axes
    assert len(axes.lines) == settings + 1
    assert len({line.get_color() for line in axes.lines}) == len(legend_of(figure)) == entries
    assert legend_of(drawn[0])[-1].startswith("slow, replan_growth=0.1 (2 seeds, ")
    assert figure.legends[0].get_window_extent().height <= 0.3 * figure.bbox.height


def test_picking_learners_and_instances(run, cli, tmp_path, drawn):
    run(SWEEP + LEARNER + "bonus_scale = [1, 0.1]\n" + LEARNER + 'label = "narrow, very"\nbonus_scale = 0.01')
    picks = "--learner", "narrow, very", "--learner", "CascadingVI, bonus_scale=0.1", "--instance", "n_items=5"
    assert cli("plot", tmp_path / "out", "--no-captions", *picks)[0] == 0
    assert [axes.get_title() for axes in drawn[-1].axes] == ["layered, n_items=5"]
    assert legend_of(drawn[-1]) == ["CascadingVI, bonus_scale=0.1", "narrow, very"]
    for kind in ("markdown", "csv"):
        everything = cli("table", tmp_path / "out", "--format", kind)[1].splitlines()
        assert (
            cli("table", tmp_path / "out", "--format", kind, *picks)[1].splitlines()
            == everything[:-6] + everything[-2:]
        )
    assert len(fc.load(tmp_path / "out").figure(learners="CascadingVI").axes[0].lines) == 2
    status, _, error = cli("table", tmp_path / "out", "--instance", "n_items=6")
    assert status == 1 and "names no instance: choose from 'layered, n_items=4', 'layered, n_items=5'" in error


def test_the_identification_plot(run, tmp_path, drawn):
    text = (
        SWEEP.replace("episodes = 200", "epsilon = 0.5\nreplan_growth = 0.3") + '[[learners]]\nkind = "CascadingBPI"\n'
    )
    assert run(text + '[[learners]]\nkind = "CascadingBPI"\nlabel = "cut"\nmax_episodes = 50')[0] == 0
    episodes, seconds = drawn[0].axes
    means = fc.load(tmp_path / "out").summary.to_pandas().query("learner != 'cut'")
    assert episodes.get_xlabel() == "n_items" and episodes.lines[0].get_xdata().tolist() == [4, 5]
    assert episodes.lines[0].get_ydata().tolist() == means.episodes_mean.tolist()
    assert seconds.lines[0].get_ydata().tolist() == means.seconds_mean.tolist()
    assert "8 runs not stopped" in legend_of(drawn[0])[1] and (tmp_path / "out/identification.png").exists()

    run(SWEEP + LEARNER)
    fc.load(tmp_path / "out", earlier=True).plot()
    assert len(drawn[-1].axes) == 2 and len(legend_of(drawn[-1])) == 1  # identification has no curve to draw


def test_plot_against_a_parameter(run, cli, tmp_path, drawn):
    run(SWEEP + LEARNER + "bonus_scale = [1.0, 0.1]")
    assert cli("plot", tmp_path / "out", "--x", "n_items", "--width", 3.25, "--no-captions")[0] == 0
    (axes,) = drawn[-1].axes
    assert (axes.get_xscale(), axes.get_yscale(), len(axes.texts)) == ("log", "log", 3)
    assert drawn[-1].get_figwidth() == 3.25 and not drawn[-1].get_supxlabel()
    cli("plot", tmp_path / "out", "--x", "n_items", "--linear-y")
    assert drawn[-1].axes[0].get_yscale() == "linear" and not drawn[-1].axes[0].texts
    assert "the parameters here are n_items, bonus_scale" in cli("plot", tmp_path / "out", "--x", "items")[2]


def test_table(run, cli, tmp_path):
    run(SWEEP + LEARNER + LEARNER + 'label = "narrow"\nbonus_scale = 0.1')
    results = fc.load(tmp_path / "out")
    assert cli("table", tmp_path / "out") == (0, results.table(), "")
    for kind in ("latex", "markdown", "csv"):
        assert cli("table", tmp_path / "out", "--format", kind, "--baseline", "narrow")[1] == results.table(
            kind, "narrow"
        )
    assert cli("table", tmp_path / "out", "--x", "n_items")[1] == results.table(x="n_items")
    assert cli("table", tmp_path / "out", "--baseline", "wide")[0] == 1
    assert cli("table", tmp_path / "out", "--format", "html")[0] == 2

"""What a sweep's picture adds to the learners' curves."""

import shutil

import numpy as np
import pytest
from matplotlib.text import Text
from support import ROOT

import fastcasc as fc


def drawn_references(axes):
    return [line.get_xydata() for line in axes.lines if line.get_color() == "0.5"]


@pytest.mark.parametrize("view", [{}, {"log_x": True, "log_y": True}, {"x": "n_items"}, {"x": "bonus_scale"}], ids=str)
def test_references_come_from_the_folder_and_move_no_axis(view, small_sweep, tmp_path):
    fc.sweep(small_sweep, tmp_path)
    plain, figure = (fc.load(tmp_path).figure(**view, references=wanted) for wanted in (False, True))
    assert [(a.get_xlim(), a.get_ylim()) for a in plain.axes] == [(a.get_xlim(), a.get_ylim()) for a in figure.axes]
    losses = [fc.reference_losses(fc.instances.layered(3, n_items)) for n_items in (4, 5)]
    assert [line[-1, 1] for line in drawn_references(figure.axes[-1])] == [300 * loss for loss in losses[1].values()]
    span = "{:.3g} to {:.3g}".format(*(each["random list"] for each in losses))
    assert figure.legends[0].get_texts()[-3].get_text() == f"random list (loses {span} an episode)"
    assert not drawn_references(plain.axes[0])


def test_references_are_means_where_each_run_has_its_instance(small_sweep, tmp_path):
    fc.sweep(small_sweep | {"instance": {"kind": "random", "n_states": 3, "n_items": 5, "seed": "run"}}, tmp_path)
    fc.sweep(small_sweep, tmp_path)
    means = np.mean([[*fc.reference_losses(fc.instances.random(3, 5, seed=seed)).values()] for seed in range(3)], 0)
    lines = drawn_references(fc.load(tmp_path, earlier=True).figure(references=True).axes[2])
    assert [line[-1, 1] for line in lines] == pytest.approx(300 * means)


def test_a_released_folder_gains_references_without_a_run(cli, computed, tmp_path):
    shutil.copytree(ROOT / "tests/stores/format-1", old := tmp_path / "old")
    status, _, error = cli("plot", old / "results", "--references")
    assert status == 1 and "Run its sweep into that folder again" in error
    assert cli("run", old / "sweep.toml", "--out", old / "results", "--references")[0] == 0 and not computed
    assert cli("plot", old / "results", "--references", "--out", tmp_path / "a.svg")[0] == 0
    assert "most attractive items (loses" in (tmp_path / "a.svg").read_text()


def test_an_identification_is_refused_them_before_it_runs(cli, tmp_path):
    (tmp_path / "a.toml").write_text('epsilon = 1\ninstance.kind = "layered"\nlearners = [{kind = "CascadingBPI"}]')
    status, _, error = cli("run", tmp_path / "a.toml", "--out", tmp_path / "out", "--references")
    assert status == 1 and "is an identification" in error and not (tmp_path / "out").exists()


def test_a_shared_setting_stands_once(cli, tmp_path):
    text = 'episodes = [50, 99]\nseeds = 2\nreplan_growth = 0.25\ninstance = {kind = "layered", horizon = 2}\n'
    (tmp_path / "a.toml").write_text(text + 'learners = [{kind = "CascadingVI", bonus_scale = [1, 0.1]}]')
    texts = [cli("run", tmp_path / "a.toml", "--out", tmp_path / "out", *flags)[1] for flags in (["--dry-run"], [])]
    results = fc.load(tmp_path / "out")
    texts += [
        results.table(kind, x=x).replace("\\_", "_") for kind in ("markdown", "latex") for x in (None, "episodes")
    ]
    for figure in (results.figure(), results.figure(captions=False)):
        texts.append(" ".join(text.get_text() for text in figure.findobj(Text)))
    assert [(text.count("replan_growth"), text.count("replan_growth=0.25")) for text in texts] == [(1, 1)] * 8
    assert set(results.runs["replan_growth"].to_pylist()) == {0.25}
    assert results.slopes("episodes")["learner"][0].as_py() == "CascadingVI, bonus_scale=1, replan_growth=0.25"
    for baseline in ("CascadingVI, bonus_scale=1", "CascadingVI, bonus_scale=1, replan_growth=0.25"):
        assert results.compare(baseline)["bonus_scale"].to_pylist() == [0.1, 0.1]


@pytest.mark.parametrize("width", [2, 3.25])
@pytest.mark.parametrize(
    ("x", "axis"),
    [
        ("episodes", [200, 300, 500, 800]),
        ("episodes", [1000, 1001]),
        ("episodes", [10**power for power in range(13)]),
        ("replan_growth", [0.001, 0.002, 0.003, 0.005, 0.0075, 0.01, 0.025, 0.05, 0.1]),
    ],
)
def test_the_labels_of_log_ticks_stay_apart(x, axis, width, tmp_path):
    spec = {"episodes": 900, "seeds": 2, "replan_growth": 1, "instance": fc.instances.bandit([0.5, 0.1], 1), x: axis}
    results = fc.sweep(spec | {"learners": [fc.CascadingVI()]}, tmp_path)
    for figure in (results.figure(x, width=width), results.figure(log_x=True, log_y=True, width=width)):
        figure.draw_without_rendering()
        for side in (figure.axes[0].xaxis, figure.axes[0].yaxis):
            labels = [label for label in side.get_ticklabels(which="both") if label.get_text()]
            boxes = [label.get_window_extent() for label in labels]
            assert len({label.get_text() for label in labels}) == len(labels) > 0
            assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)

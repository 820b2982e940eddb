"""Results as text, as frames and as pictures."""

import dataclasses
import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import stats

import fastcasc as fc

BASE = fc.instances.random(n_states=2, n_items=3, horizon=2, max_items=2)
STATES, ITEMS = ("home", "away"), ("tea", "jam", "\x1b[2J")
LABELS = {"state_labels": STATES, "item_labels": ITEMS}
MDP = fc.CascadingMDP(BASE.attraction, BASE.reward, BASE.transition, 2, 2, **LABELS)
POLICY = np.array([[[1, 0], [2, -1]], [[0, -1], [0, 2]]])
LISTS = [("jam", "tea"), (ITEMS[2],), ("tea",), ("tea", ITEMS[2])]


@pytest.fixture(scope="module")
def run():
    return fc.simulate(MDP, fc.CascadingVI(bonus_scale=0.1), 300, seeds=[7, 3, 5], record=4)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    spec = {"episodes": 200, "seeds": 3, "title": "T", "instance": {"kind": "layered", "horizon": [2, 3]}}
    spec["instance"]["n_items"] = [4, 5, 8]
    learners = [
        {"kind": "CascadingVI", "label": name, "delta": 0.1 / n, "bonus_scale": [1.0, 0.1, 0.01]}
        for n, name in enumerate("abcd", 1)
    ]
    return fc.sweep(spec | {"learners": learners}, out=tmp_path_factory.mktemp("out"))


def test_policies_print_and_tabulate_in_the_models_labels():
    solution = fc.Solution(np.arange(6.0).reshape(3, 2), POLICY, **LABELS)
    assert repr(solution).splitlines()[2:] == ["  home   0      jam, tea", r"  away   1      \x1b[2J>"]
    expected = {"step": [0, 0, 1, 1], "state": [*STATES, *STATES], "items": LISTS}
    assert solution.to_frame().to_dict("list") == expected | {"value": [0, 1, 2, 3]}
    assert fc.policy_frame(MDP, POLICY).to_dict("list") == expected
    assert fc.policy_frame(MDP, POLICY[0])["items"].tolist() == LISTS[:2] * 2
    assert fc.Plan(POLICY, lower=solution.values).to_frame().iloc[1].tolist() == [0, 1, (2,), 1]
    with pytest.raises(ValueError, match=r"policy\[0, 1, 0\] is 3"):
        fc.policy_frame(MDP, POLICY + 1)


def test_reprs_stay_short(run):
    policy, labels = np.zeros((50, 1000, 40), int), ("x" * 1000,) * 1000
    assert len(repr(fc.Solution(np.ones((51, 1000)), policy, labels, labels))) < 1000
    assert len(repr(fc.Plan(policy, *np.ones((3, 51, 1000))))) < 500
    assert repr(run).startswith(
        f"<Simulation: CascadingVI, bonus_scale=0.1, 3 seeds, regret {run.regret[:, -1].mean():.4g}"
    )


def test_a_simulation_as_frames(run):
    frame = run.to_frame()
    assert list(frame) == ["seed", "episode", "regret"]
    assert frame.query("seed == 3")[["episode", "regret"]].values.T.tolist() == [
        [75, 150, 225, 300],
        list(run.regret[1]),
    ]
    with pytest.raises(ValueError, match="keep_counts=True"):
        run.to_frame("counts")
    counts = tuple(fc.count_steps(fc.rollout(MDP, POLICY, 50, seed), MDP.task) for seed in range(3))
    kept = dataclasses.replace(run, policy=np.array([POLICY] * 3), counts=counts, **LABELS)
    row = kept.to_frame("counts").query("seed == 3 and state == 'home' and item == 'jam'")
    assert row[["examined", "clicks"]].values.tolist() == [[counts[1].examined[0, 1], counts[1].clicks[0, 1]]]
    assert kept.to_frame("policy").query("seed == 5")["items"].tolist() == LISTS


def test_a_simulation_draws_itself(run):
    axes = run.plot()
    axes.axhline(1, label="$x$")
    assert run.plot(axes, label=r"_$\bad$") is axes and axes.lines[0].get_color() != axes.lines[2].get_color()
    axes.figure.canvas.draw()
    assert [text.get_text() for text in axes.get_legend().texts] == ["$x$", "CascadingVI, bonus_scale=0.1", r"_$\bad$"]
    last, band = run.regret[:, -1], axes.collections[0].get_paths()[0].vertices
    assert band[band[:, 0] == 300, 1].max() == pytest.approx(stats.t.interval(0.95, 2, last.mean(), stats.sem(last))[1])
    assert axes.lines[0].get_ydata().tolist() == run.regret.mean(axis=0).tolist()
    pyplot.close(axes.figure)
    with pytest.raises(TypeError, match="ax must be"):
        run.plot("regret.png")


def test_an_identification_shows_which_runs_stopped():
    episodes, stopped, zeros = np.array([30, 99, 10, 99]), np.array([True, False, True, False]), np.zeros(4)
    found = fc.Identification(episodes, stopped, POLICY, zeros, zeros, np.arange(4), fc.CascadingBPI(), 0.5, 0.0)
    assert "2 of 4 seeds stopped" in repr(found) and found.to_frame().stopped.tolist() == stopped.tolist()
    line = found.plot(Figure().subplots()).lines[0]
    assert line.get_xydata().tolist() == [[10, 0], [10, 0.25], [30, 0.5], [99, 0.5]]


def test_a_pickle_without_the_newer_fields_works(run):
    old = pickle.loads(pickle.dumps(run))
    for name in ("state_labels", "item_labels", "counts"):
        del vars(old)[name]
    assert repr(old) == repr(run) and old.to_frame("policy").state.tolist()[:2] == [0, 1]


def test_a_grid_of_panels_has_one_legend_and_no_colour_twice(results):
    figure = results.figure()
    assert figure.axes[0].get_gridspec().get_geometry() == (2, 3) and len(figure.legends[0].texts) == 12
    (colours,) = {tuple(line.get_color() for line in axes.lines) for axes in figure.axes}
    assert len(set(colours)) == 12 and colours == tuple(line.get_color() for line in figure.legends[0].get_lines())


def test_final_regret_against_a_parameter(results):
    axes = results.figure("n_items").axes[1]
    means = results.summary.to_pandas().query("horizon == 3 and learner == 'a' and bonus_scale == 1")
    assert axes.get_title() == "layered, horizon=3"
    assert axes.lines[0].get_xydata().tolist() == means[["n_items", "regret_mean"]].values.tolist()
    slope = np.polyfit(np.log(means.n_items), np.log(means.regret_mean), 1)[0]
    assert float(axes.texts[1].get_text().split()[1]) == pytest.approx(slope, abs=0.005)


def test_names_and_missing_parameters_on_the_x_axis(tmp_path):
    learners = [{"kind": "CascadingVI", "bonus": ["hoeffding", "bernstein"], "replan_growth": [0, 0.1]}]
    spec = {"episodes": 50, "seeds": 2, "instance": MDP, "learners": [*learners, {"kind": "CascadeUCB1"}]}
    results = fc.sweep(spec, out=tmp_path)
    (axes,) = results.figure("bonus").axes
    assert [text.get_text() for text in axes.get_xticklabels()] == ["hoeffding", "bernstein"]
    assert axes.containers[-1][0].get_ydata().tolist() == [results.measured(4, "regret").mean()] * 2
    assert results.figure("replan_growth").axes[0].get_xscale() == "linear"
    with pytest.raises(ValueError, match="replan_growth takes a value of 0"):
        results.figure("replan_growth", log_x=True)


def test_nothing_overlaps_or_is_cut_off_at_a_columns_width(results):
    figure = results.figure("n_items", width=3.25)
    figure.draw_without_rendering()
    boxes = [part.get_tightbbox() for part in (*figure.axes, *figure.legends, *figure.texts)]
    assert all(figure.bbox.padded(1).contains(*corner) for box in boxes for corner in box.corners())
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)

"""A sweep's picture: regret against the episode, or the runs' final measures against a parameter."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from fastcasc.api import drawing
from fastcasc.api.drawing import MARKERS, draw_regret, wrapped
from fastcasc.api.statistics import mean_and_interval
from fastcasc.sweeps.reporting import naming
from fastcasc.sweeps.reporting.legends import MAX_ENTRIES, Legend
from fastcasc.sweeps.reporting.panels import MAX_PANELS, Grid, columns_for, sweep_style
from fastcasc.sweeps.reporting.samples import Groups, Sample, grouped, is_number, slope, unstopped
from fastcasc.sweeps.reporting.ticks import set_log_ticks

_MOST_CURVES = 1000  # in a panel
_Y_LABELS = {"curve": "cumulative regret", "regret": "final regret"}
_Y_LABELS |= {"episodes": "episodes until it stops", "seconds": "running time (s)"}

Curves = dict[str, list[Sample]]
References = Mapping[Any, Mapping[str, float]]  # by an instance's sha256


class View(NamedTuple):
    """The arguments of `Results.figure`."""

    x: str | None
    log_x: bool | None
    log_y: bool | None
    width: float | None
    captions: bool


def draw(samples: Sequence[Sample], view: View, title: str, notes: list[str], references: References) -> Figure:
    """A panel for each instance, or two for identification. The `notes` are in the caption whatever the view."""
    if view.log_x and any(is_number(sample.x) and sample.x <= 0 for sample in samples):
        raise ValueError(f"{view.x} takes a value of 0 or less, which a logarithmic x axis cannot show")
    everything = grouped([sample._replace(learner=sample.short) for sample in samples])
    first_panels = dict(list(everything.items())[:MAX_PANELS])
    by_name: Curves = {}
    for curves in first_panels.values():
        for name, points in list(curves.items())[:_MOST_CURVES]:
            by_name.setdefault(name, []).extend(points)
    legend = Legend(by_name)
    groups = {}
    for heading, curves in first_panels.items():
        if drawn := {name: curves[name] for name in legend.styles if name in curves}:
            groups[heading] = drawn
    if sum(map(len, groups.values())) < sum(map(len, everything.values())):
        limits = f"{MAX_PANELS} panels, {MAX_ENTRIES} learners and {_MOST_CURVES:,} curves of a panel"
        notes = [*notes, f"Only the first {limits} are drawn."]
    with sweep_style(view.width):
        return _draw(groups, legend, view, title * view.captions, notes, references)


def _draw(groups: Groups, legend: Legend, view: View, title: str, notes: list[str], references: References) -> Figure:
    everyone = [sample for curves in groups.values() for samples in curves.values() for sample in samples]
    identifies = everyone[0].cell.run.kind == "identification"
    measures = ["episodes", "seconds"] if identifies else ["regret" if view.x else "curve"]
    across = 2 if identifies else columns_for(list(groups))
    has_slopes = view.x and view.log_x and view.log_y
    most_slopes = max(len(curves.keys() - legend.bundled) for curves in groups.values()) if has_slopes else 0
    grid = Grid(len(groups) * len(measures), across, view.width, most_slopes)
    sloped = False
    losses: dict[str, list[float]] = {}
    panels = ((heading, curves, measure) for heading, curves in groups.items() for measure in measures)
    for place, (axes, (heading, curves, measure)) in enumerate(zip(grid.axes, panels, strict=True)):
        if measure == "curve":
            _regret_curves(axes, curves, legend, bool(view.log_x))
        else:
            _final_measure(axes, curves, legend, measure, bool(view.log_x))
        shorten_y_labels(axes)
        if view.log_y:
            log_y_axis(axes)
        if view.x and axes.get_xscale() == axes.get_yscale() == "log":
            sloped |= _slopes(axes, curves, legend, measure)
        if references:
            _references(axes, [sample for samples in curves.values() for sample in samples], references, view.x, losses)
        x_label = "episode" if measure == "curve" else view.x or ""
        grid.label(place, heading, x_label, _Y_LABELS[measure])

    runs = max(len(sample.seeds) for sample in everyone)
    timed = view.captions and measures == ["curve"]
    lines = legend.lines(runs, timed)
    lines += [(drawing.reference_label(*pair), drawing.reference_style(i)) for i, pair in enumerate(losses.items())]
    caption = f"Mean of {runs:,} seeds with its 95% Student's t interval." if runs > 1 else "One seed: no interval."
    caption += " A learner's many settings are thin lines, without intervals." * bool(legend.bundled)
    caption += " In brackets: the time of a run." * timed
    caption += " Thin lines: least-squares fits." * sloped
    return grid.finish(title, lines, " ".join([caption * view.captions, *notes]).strip())


def _regret_curves(axes: Axes, curves: Curves, legend: Legend, log_x: bool) -> None:
    if log_x:
        axes.set_xscale("log")
        set_log_ticks(axes.xaxis)
    single = {name: samples[0] for name, samples in curves.items() if name not in legend.bundled}
    for name, (sample, *_) in curves.items():
        if name in legend.bundled:
            axes.plot(sample.episodes, sample.measured("curve").mean(axis=0), **legend.styles[name])
    for place, (name, sample) in enumerate(single.items()):
        shade = min(0.2, 1.2 / len(single))  # many bands must not hide the curves
        first_mark = 0.2 * place / len(single)  # staggered, since curves may coincide
        marks = (first_mark, 0.2) if len(sample.episodes) > 12 else None
        regret = sample.measured("curve")
        draw_regret(axes, np.array(sample.episodes), regret, shade, markevery=marks, **legend.styles[name])
    if not log_x:
        drawing.shorten_episodes(axes)
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 2.5, 5, 10], integer=True))


class _XAxis:
    """The x positions of a panel's samples: their values if all are numbers, or else names in the sweep's order."""

    def __init__(self, samples: Sequence[Sample]) -> None:
        values = [sample.x for sample in samples if sample.x is not None]
        self.is_numeric = bool(values) and all(map(is_number, values))
        self.names = list(dict.fromkeys(map(naming.value_text, values))) or [""]
        self.ticks = sorted(set(values)) if self.is_numeric else list(range(len(self.names)))

    def placed(self, samples: list[Sample]) -> tuple[list[Any], list[Sample]]:
        """Return one curve's x positions and samples. A learner that lacks the parameter becomes a level line."""
        if samples[0].x is None and len(samples) == 1:
            return self.ticks, samples * len(self.ticks)
        samples = [sample for sample in samples if sample.x is not None]
        if self.is_numeric:
            samples.sort(key=lambda sample: sample.x)
        return [s.x if self.is_numeric else self.names.index(naming.value_text(s.x)) for s in samples], samples


def _references(
    axes: Axes, samples: list[Sample], references: References, x: str | None, drawn: dict[str, list[float]]
) -> None:
    """Draw the reference lines, and add each loss to `drawn` for the legend.

    Against a parameter, each number of episodes has lines of its own.
    """
    lines: dict[int | None, list[Sample]] = {}
    for sample in samples:
        lines.setdefault(None if x in (None, "episodes") else sample.episodes[-1], []).append(sample)
    for line in lines.values():
        if x:
            at, line = _XAxis(samples).placed([sample for sample in line if sample.x is not None] or line[:1])
        for index, name in enumerate(references[line[0].cell.instance.sha256]):
            losses = [references[sample.cell.instance.sha256][name] for sample in line]
            drawn.setdefault(name, []).extend(losses)
            episodes = [sample.episodes[-1] for sample in line]
            if x:
                points = np.unique(np.column_stack([at, np.multiply(losses, episodes)]), axis=0)
                drawing.draw_reference(axes, points[:, 0], points[:, 1], index)
            else:
                drawing.draw_steady_loss(axes, losses[0], max(episodes), index)


def _final_measure(axes: Axes, curves: Curves, legend: Legend, measure: str, log_x: bool) -> None:
    along = _XAxis([sample for samples in curves.values() for sample in samples])
    ticks = along.ticks
    for name, samples in curves.items():
        at, samples = along.placed(samples)
        x = np.array(at, float)
        cut = np.array([unstopped(sample) > 0 for sample in samples])
        mean, half = np.array([mean_and_interval(sample.measured(measure)) for sample in samples]).T
        if name in legend.bundled:
            axes.plot(x, mean, **legend.styles[name])[0].set_marker(".")
        else:
            axes.errorbar(x, mean, [np.minimum(half, mean), half], capsize=2.5, **legend.styles[name])
        if cut.any():
            axes.plot(x[cut], mean[cut], "kx", markersize=10)
    if not along.is_numeric:
        axes.set_xticks(ticks, [wrapped(name, 14, 42) for name in along.names], parse_math=False)
        return
    if log_x:
        axes.set_xscale("log")
        set_log_ticks(axes.xaxis, ticks)
    elif all(type(value) is int for value in ticks):
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def shorten_y_labels(axes: Axes) -> None:
    """Write large tick labels with a suffix: 20k for 20000."""
    if axes.get_ylim()[1] >= 3000:
        axes.yaxis.set_major_formatter(EngFormatter(sep=""))


def log_y_axis(axes: Axes) -> None:
    """Make the y axis logarithmic. The means set its bottom, as an interval near 0 would squeeze them to the top."""
    means = np.concatenate([np.asarray(ln.get_ydata(), float) for ln in axes.lines if ln.get_linestyle() != "None"])
    if (means > 0).any():
        axes.set_yscale("log")
        set_log_ticks(axes.yaxis)
        axes.set_ylim(means[means > 0].min() / 1.5, axes.yaxis.get_data_interval()[1] * 1.5)


def _slopes(axes: Axes, curves: Curves, legend: Legend, measure: str) -> bool:
    """Draw each curve's fitted line, and list the slopes beside the panel. Return whether there are any."""
    texts = []
    for name, samples in curves.items():
        fitted, half = slope(samples, measure)
        if not math.isnan(fitted) and name not in legend.bundled:
            x, mean = np.log([(sample.x, sample.measured(measure).mean()) for sample in samples]).T
            ends = np.array([x.min(), x.max()])
            colour = legend.styles[name]["color"]
            axes.plot(np.exp(ends), np.exp(mean.mean() + fitted * (ends - x.mean())), color=colour, lw=0.5, alpha=0.7)
            texts.append((f"{MARKERS[legend.styles[name]['marker']]} {naming.slope_text(fitted, half)}", colour))
    size = 0.87 * matplotlib.rcParams["font.size"]
    for line, (text, colour) in enumerate([("slope", "0.3"), *texts] if texts else []):
        place = {"xycoords": "axes fraction", "xytext": (3, -1.25 * size * line), "textcoords": "offset points"}
        axes.annotate(text, (1, 1), va="top", color=colour, size=size, **place)  # type: ignore[arg-type]
    return bool(texts)

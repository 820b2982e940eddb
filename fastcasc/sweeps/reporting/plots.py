"""A sweep's picture: regret against the episode, or the runs' final measures against a parameter."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from fastcasc.api import drawing
from fastcasc.api.drawing import MARKERS, draw_regret, wrapped
from fastcasc.api.statistics import mean_and_interval
from fastcasc.model.files import atomic_write
from fastcasc.sweeps.reporting import naming
from fastcasc.sweeps.reporting.panels import Grid, Style, columns_for, curve_styles, font_size
from fastcasc.sweeps.reporting.samples import Groups, Sample, grouped, is_number, slope, unstopped
from fastcasc.sweeps.reporting.ticks import set_log_ticks

SUFFIXES = (".png", ".pdf", ".svg")
MAX_PANELS, MAX_CURVES = 36, 35

_STYLE = {"axes.grid": True, "grid.alpha": 0.25, "axes.spines.top": False, "axes.spines.right": False}
_Y_LABELS = {"curve": "cumulative regret", "regret": "final regret"}
_Y_LABELS |= {"episodes": "episodes until it stops", "seconds": "running time (s)"}

Curves = dict[str, list[Sample]]
References = Mapping[Any, Mapping[str, float]]  # by an instance's sha256


class View(NamedTuple):
    """The arguments of `Results.figure`."""

    x: str | None
    log_x: bool
    log_y: bool
    width: float | None
    captions: bool


def draw(samples: Sequence[Sample], view: View, title: str, notes: list[str], references: References) -> Figure:
    """A panel for each instance, or two for identification. The `notes` are in the caption whatever the view."""
    everything = grouped([sample._replace(learner=sample.short) for sample in samples])
    names = list(dict.fromkeys(name for curves in everything.values() for name in curves))[:MAX_CURVES]
    groups = {title: {name: curves[name] for name in names if name in curves} for title, curves in everything.items()}
    groups = dict([pair for pair in groups.items() if pair[1]][:MAX_PANELS])
    if sum(map(len, groups.values())) < sum(map(len, everything.values())):
        notes = [*notes, f"Only the first {MAX_PANELS} panels and {MAX_CURVES} curves are drawn."]
    if view.log_x and any(is_number(sample.x) and sample.x <= 0 for sample in samples):
        raise ValueError(f"{view.x} takes a value of 0 or less, which a logarithmic x axis cannot show")
    font = font_size(view.width)
    sizes = {"font.size": font, "lines.linewidth": 0.15 * font, "lines.markersize": 0.45 * font}
    with matplotlib.style.context(["default", _STYLE, sizes]):
        return _draw(groups, view, title * view.captions, notes, references)


def save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    # Publishers refuse Matplotlib's usual Type 3 fonts.
    with matplotlib.style.context(["default", {"pdf.fonttype": 42}]), atomic_write(path) as file:
        figure.savefig(file, format=path.suffix.lower().lstrip("."))


def _draw(groups: Groups, view: View, title: str, notes: list[str], references: References) -> Figure:
    by_name: Curves = {}
    for curves in groups.values():
        for name, samples in curves.items():
            by_name.setdefault(name, []).extend(samples)
    styles = curve_styles({name: samples[0].cell.learner.name for name, samples in by_name.items()})
    identifies = next(iter(by_name.values()))[0].cell.run.kind == "identification"
    measures = ["episodes", "seconds"] if identifies else ["regret" if view.x else "curve"]
    across = 2 if identifies else columns_for(list(groups))
    most_slopes = max(map(len, groups.values())) if view.x and view.log_x and view.log_y else 0
    grid, sloped = Grid(len(groups) * len(measures), across, view.width, most_slopes), False
    losses: dict[str, list[float]] = {}
    panels = ((heading, curves, measure) for heading, curves in groups.items() for measure in measures)
    for place, (axes, (heading, curves, measure)) in enumerate(zip(grid.axes, panels, strict=True)):
        if measure == "curve":
            _regret_curves(axes, curves, styles, view.log_x)
        else:
            _final_measure(axes, curves, styles, measure, view.log_x)
        if axes.get_ylim()[1] >= 3000:
            axes.yaxis.set_major_formatter(EngFormatter(sep=""))
        if view.log_y:
            _log_y(axes)
        if view.x and axes.get_xscale() == axes.get_yscale() == "log":
            sloped |= _slopes(axes, curves, styles, measure)
        if references:
            _references(axes, [sample for samples in curves.values() for sample in samples], references, view.x, losses)
        x_label = "episode" if measure == "curve" else view.x or ""
        grid.label(place, heading, x_label, _Y_LABELS[measure])

    runs = max(len(sample.seeds) for samples in by_name.values() for sample in samples)
    timed = view.captions and measures == ["curve"]
    legend = [(name + _remarks(samples, runs, timed), styles[name]) for name, samples in by_name.items()]
    legend += [(drawing.reference_label(*pair), drawing.reference_style(i)) for i, pair in enumerate(losses.items())]
    caption = f"Mean of {runs:,} seeds with its 95% Student's t interval." if runs > 1 else "One seed: no interval."
    caption += " In brackets: the time of a run." * timed + " Thin lines: least-squares fits." * sloped
    return grid.finish(title, legend, " ".join([caption * view.captions, *notes]).strip())


def _regret_curves(axes: Axes, curves: Curves, styles: dict[str, Style], log_x: bool) -> None:
    if log_x:
        axes.set_xscale("log")
        set_log_ticks(axes.xaxis)
    shade = min(0.2, 1.2 / len(curves))  # many bands must not hide the curves
    for place, (name, (sample, *_)) in enumerate(curves.items()):
        marks = (
            (place / len(curves) * 0.2, 0.2) if len(sample.episodes) > 12 else None
        )  # staggered: curves may coincide
        draw_regret(axes, np.array(sample.episodes), sample.measured("curve"), shade, markevery=marks, **styles[name])
    if not log_x:
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 2.5, 5, 10], integer=True))


class _XAxis:
    """Where a panel's samples stand: at numbers, or else at names in the sweep's order."""

    def __init__(self, samples: Sequence[Sample]) -> None:
        values = [sample.x for sample in samples if sample.x is not None]
        self.is_numeric = bool(values) and all(map(is_number, values))
        self.names = list(dict.fromkeys(map(naming.value_text, values))) or [""]
        self.ticks = sorted(set(values)) if self.is_numeric else list(range(len(self.names)))

    def placed(self, samples: list[Sample]) -> tuple[list[Any], list[Sample]]:
        """One curve's. A learner that lacks the parameter is a level line."""
        if samples[0].x is None and len(samples) == 1:
            return self.ticks, samples * len(self.ticks)
        samples = [sample for sample in samples if sample.x is not None]
        if self.is_numeric:
            samples.sort(key=lambda sample: sample.x)
        return [s.x if self.is_numeric else self.names.index(naming.value_text(s.x)) for s in samples], samples


def _references(
    axes: Axes, samples: list[Sample], references: References, x: str | None, drawn: dict[str, list[float]]
) -> None:
    """Add each loss to `drawn`. Against a parameter, each number of episodes has lines of its own."""
    lines: dict[int | None, list[Sample]] = {}
    for sample in samples:
        lines.setdefault(None if x in (None, "episodes") else sample.episodes[-1], []).append(sample)
    for line in lines.values():
        at, line = (
            _XAxis(samples).placed([sample for sample in line if sample.x is not None] or line[:1]) if x else ([], line)
        )
        for index, name in enumerate(references[line[0].cell.instance.sha256]):
            losses = [references[sample.cell.instance.sha256][name] for sample in line]
            drawn.setdefault(name, []).extend(losses)
            episodes = [sample.episodes[-1] for sample in line]
            if x:
                points = np.unique(np.column_stack([at, np.multiply(losses, episodes)]), axis=0)
                drawing.draw_reference(axes, points[:, 0], points[:, 1], index)
            else:
                drawing.draw_steady_loss(axes, losses[0], max(episodes), index)


def _final_measure(axes: Axes, curves: Curves, styles: dict[str, Style], measure: str, log_x: bool) -> None:
    along = _XAxis([sample for samples in curves.values() for sample in samples])
    ticks = along.ticks
    for name, samples in curves.items():
        at, samples = along.placed(samples)
        x, cut = np.array(at, float), np.array([unstopped(sample) > 0 for sample in samples])
        mean, half = np.array([mean_and_interval(sample.measured(measure)) for sample in samples]).T
        axes.errorbar(x, mean, [np.minimum(half, mean), half], capsize=2.5, **styles[name])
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


def _log_y(axes: Axes) -> None:
    """The means set the bottom: an interval that nears 0 would squeeze them all against the top."""
    means = np.concatenate([np.asarray(ln.get_ydata(), float) for ln in axes.lines if ln.get_linestyle() != "None"])
    if (means > 0).any():
        axes.set_yscale("log")
        set_log_ticks(axes.yaxis)
        axes.set_ylim(means[means > 0].min() / 1.5, axes.yaxis.get_data_interval()[1] * 1.5)


def _slopes(axes: Axes, curves: Curves, styles: dict[str, Style], measure: str) -> bool:
    """Draw each curve's fitted line, and list the slopes beside the panel. Return whether there are any."""
    texts = []
    for name, samples in curves.items():
        fitted, half = slope(samples, measure)
        if not math.isnan(fitted):
            x, mean = np.log([(sample.x, sample.measured(measure).mean()) for sample in samples]).T
            ends, colour = np.array([x.min(), x.max()]), styles[name]["color"]
            axes.plot(np.exp(ends), np.exp(mean.mean() + fitted * (ends - x.mean())), color=colour, lw=0.5, alpha=0.7)
            texts.append((f"{MARKERS[styles[name]['marker']]} {naming.slope_text(fitted, half)}", colour))
    size = 0.87 * matplotlib.rcParams["font.size"]
    for line, (text, colour) in enumerate([("slope", "0.3"), *texts] if texts else []):
        place = {"xycoords": "axes fraction", "xytext": (3, -1.25 * size * line), "textcoords": "offset points"}
        axes.annotate(text, (1, 1), va="top", color=colour, size=size, **place)  # type: ignore[arg-type]
    return bool(texts)


def _remarks(samples: Sequence[Sample], usual_runs: int, timed: bool) -> str:
    """What the legend adds to a curve's name. Ranges are over its panels and points."""
    remarks, runs = [], sorted({len(sample.seeds) for sample in samples})
    if runs != [usual_runs]:
        remarks.append(f"{runs[0]:,} to " * (len(runs) > 1) + f"{runs[-1]:,} seed" + "s" * (runs[-1] != 1))
    if timed:
        seconds = [sample.measured("seconds").mean() for sample in samples]
        remarks.append(" to ".join(dict.fromkeys(map(naming.duration_text, (min(seconds), max(seconds))))))
    if count := sum(map(unstopped, samples)):
        remarks.append(f"x: {count:,} runs not stopped, so a lower bound")
    return f" ({', '.join(remarks)})" if remarks else ""

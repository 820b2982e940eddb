"""A sweep's picture: regret curves, or the episodes and time that identification takes."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from fastcasc.api.statistics import mean_and_interval
from fastcasc.model.files import atomic_write, printable
from fastcasc.sweeps import naming

if TYPE_CHECKING:
    from fastcasc.sweeps.results import Results

FORMATS = ("png", "pdf", "svg")
MAX_PANELS, MAX_CURVES = 36, 35

# Okabe and Ito's colours without the yellow. Dashes and markers tell curves apart where colour cannot.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_DASHES: list[Any] = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))]
_MARKERS = "osD^vP"
_STYLE = {"axes.grid": True, "grid.alpha": 0.25, "axes.spines.top": False, "axes.spines.right": False}
_WIDTH, _HEIGHT, _LINE = 5.2, 3.6, 0.19  # inches: a panel, and a line of its legend

Panels = dict[str, dict[str, list[int]]]  # cells, by panel and curve


def draw(results: "Results", path: Path, log_x: bool, log_y: bool, x: str | None) -> None:
    kind = path.suffix.lower().lstrip(".")
    if kind not in FORMATS:
        raise ValueError(f"{path} must end in .png, .pdf or .svg")
    if x is not None and results.objective == "regret":
        raise ValueError("x is for identification; regret is drawn against the episode")
    with matplotlib.style.context(["default", _STYLE]):
        figure = _regret(results) if results.objective == "regret" else _identification(results, x)
        for axes in figure.axes:
            if log_x and axes.xaxis.get_data_interval()[1] > 0:
                axes.set_xscale("log")
            if log_y:
                _log_y(axes)
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as file:
            figure.savefig(file, format=kind, dpi=130, bbox_inches="tight")


def _log_y(axes: Axes) -> None:
    """The means set the bottom: an interval that nears 0 would squeeze them all against the top."""
    means = np.concatenate(
        [np.asarray(line.get_ydata(), float) for line in axes.lines if line.get_linestyle() != "None"]
    )
    if (means > 0).any():
        axes.set_yscale("log")
        axes.set_ylim(means[means > 0].min() / 1.5, axes.yaxis.get_data_interval()[1] * 1.5)


def _regret(results: "Results") -> Figure:
    panels, note = _panels(results, None)
    across = math.ceil(math.sqrt(len(panels))) if len(panels) > 3 else len(panels)
    figure, grid = _figure(results, panels, math.ceil(len(panels) / across), across, note)
    styles, usual = _styles(panels), _usual_runs(results, panels)
    for axes, (title, curves) in zip(grid, panels.items(), strict=False):
        lines, labels, shade = [], [], min(0.2, 1.2 / len(curves))  # many bands must not hide the curves
        for place, (name, (cell, *_)) in enumerate(curves.items()):
            episodes = np.array(results.manifest.points[results.cells[cell].points], float)
            mean, half = mean_and_interval(results.measured(cell, "curve"))
            marks = (place / len(curves) * 0.2, 0.2) if len(episodes) > 12 else None  # staggered: curves may coincide
            lines += axes.plot(episodes, mean, markevery=marks, **styles[name])
            axes.fill_between(
                episodes, np.maximum(mean - half, 0), mean + half, color=lines[-1].get_color(), alpha=shade, lw=0
            )
            seconds = results.measured(cell, "seconds")
            seeds = "" if len(seconds) == usual else f"{_seeds_text(len(seconds))}, "
            labels.append(f"{name} ({seeds}{naming.duration_text(seconds.mean())})")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        _finish(axes, title, "episode", "cumulative regret")
        _legend(axes, lines, labels)
    for axes in grid[len(panels) :]:
        axes.remove()
    return figure


def _identification(results: "Results", x: str | None) -> Figure:
    cells, columns = results.cells, naming.parameter_columns(results.cells)
    options = [name for name, (part, key) in columns.items() if key in naming.varying(getattr(c, part) for c in cells)]
    if x is not None and x not in columns:
        raise ValueError(f"x is {x!r}, but the parameters here are {', '.join(columns)}")
    swept = [name for name in options if any(columns[name][1] in getattr(c, columns[name][0]).swept for c in cells)]
    x = x or next(iter(swept), None)
    panels, note = _panels(results, columns[x] if x else None)
    figure, grid = _figure(results, panels, len(panels), 2, note)
    styles, usual = _styles(panels), _usual_runs(results, panels)
    values = [getattr(cell, columns[x][0]).parameters.get(columns[x][1]) if x else "" for cell in cells]
    if not all(type(value) in (int, float) for value in values):
        values = [_text("any" if value is None else naming.value_text(value)).replace("$", r"\$") for value in values]
    for row, (title, curves) in enumerate(panels.items()):
        lines, labels = [], []
        for name, members in curves.items():
            members = sorted(members, key=lambda cell: 0 if isinstance(values[cell], str) else values[cell])
            at = np.array([values[cell] for cell in members])
            unstopped = np.array([(results.measured(cell, "stopped") == 0).sum() for cell in members])
            for axes, measure in zip(grid[2 * row :], ("episodes", "seconds"), strict=False):
                mean, half = np.array([mean_and_interval(results.measured(cell, measure)) for cell in members]).T
                bars = axes.errorbar(at, mean, [np.minimum(half, mean), half], capsize=3, **styles[name])
                axes.plot(at[unstopped > 0], mean[unstopped > 0], "kx", markersize=12)
            counts = sorted({len(results.measured(cell, "seconds")) for cell in members})
            remarks = [] if counts == [usual] else [f"{counts[0]} to " * (len(counts) > 1) + _seeds_text(counts[-1])]
            if unstopped.any():
                remarks.append(f"x: {unstopped.sum()} runs not stopped, so a lower bound")
            lines.append(bars)
            labels.append(f"{name} ({'; '.join(remarks)})" if remarks else name)
        for axes, measure in zip(grid[2 * row :], ("episodes until it stops", "running time (s)"), strict=False):
            if all(type(value) is int for value in values):
                axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
            _finish(axes, title, x or "", measure)
        _legend(grid[2 * row], lines, labels)
    return figure


def _panels(results: "Results", x: tuple[str, str] | None) -> tuple[Panels, str]:
    """The cells of the sweep's objective that have runs, and a note if they are too many to draw."""
    panels: Panels = {}
    titles, names = (naming.describe(results.cells, part, leave_out=x) for part in ("instance", "learner"))
    taken = Counter[tuple[str, str, str]]()
    for index, (cell, title, name) in enumerate(zip(results.cells, titles, names, strict=True)):
        if cell.run.kind == results.objective and len(results.measured(index, "seconds")):
            # Cells may differ in what no name shows, such as seeds or code. Each is still drawn.
            taken[spot := (title, name, repr(getattr(cell, x[0]).parameters.get(x[1])) if x else "")] += 1
            name += f" #{taken[spot]}" if taken[spot] > 1 else ""
            panels.setdefault(title, {}).setdefault(name, []).append(index)
    if not panels:
        raise ValueError(f"{results.folder} has no finished run to draw yet")
    shown = {title: dict(list(curves.items())[:MAX_CURVES]) for title, curves in list(panels.items())[:MAX_PANELS]}
    return shown, "" if shown == panels else f" Only the first {MAX_PANELS} panels and {MAX_CURVES} curves are drawn."


def _usual_runs(results: "Results", panels: Panels) -> int:
    cells = (cell for curves in panels.values() for members in curves.values() for cell in members)
    return max(len(results.measured(cell, "seconds")) for cell in cells)


def _seeds_text(count: int) -> str:
    return f"{count:,} seed" + "s" * (count != 1)


def _styles(panels: Panels) -> dict[str, dict[str, Any]]:
    """A curve looks the same in every panel."""
    names = dict.fromkeys(name for curves in panels.values() for name in curves)
    cycles = {"color": _COLOURS, "linestyle": _DASHES, "marker": _MARKERS}
    return {
        name: {"markersize": 4.5, "linewidth": 1.5} | {key: cycle[index % len(cycle)] for key, cycle in cycles.items()}
        for index, name in enumerate(names)
    }


def _figure(results: "Results", panels: Panels, down: int, across: int, note: str) -> tuple[Figure, list[Axes]]:
    legend = max(sum(_text(name + " " * 16 + ".").count("\n") + 1 for name in curves) for curves in panels.values())
    figure = Figure((_WIDTH * across, (_HEIGHT + _LINE * legend) * down + 0.6), layout="constrained")
    if results.manifest.title:
        figure.suptitle(_text(results.manifest.title, 55 * across), parse_math=False)
    runs = _usual_runs(results, panels)
    caption = f"Mean of {runs:,} seeds with its 95% Student's t interval." if runs > 1 else "One seed: no interval."
    caption += " In brackets: the time of one run." if results.objective == "regret" else ""
    caption += "" if results.complete else f" Unfinished: {results.finished:,} of {results.planned:,} runs."
    figure.supxlabel(_text(caption + note, 80 * across, 400), fontsize=8.5, color="0.3")
    return figure, list(figure.subplots(down, across, squeeze=False).flat)


def _finish(axes: Axes, title: str, x_label: str, y_label: str) -> None:
    axes.set_title(_text(title, 50), parse_math=False, fontsize=10.5)
    axes.set(xlabel=x_label, ylabel=y_label)


def _legend(axes: Axes, lines: list[Any], labels: Iterable[str]) -> None:
    """Under the panel, where it hides no curve."""
    options: dict[str, Any] = {"frameon": False, "fontsize": 8.5, "handlelength": 3.5, "borderaxespad": 0}
    below = matplotlib.transforms.offset_copy(axes.transAxes, cast(Figure, axes.figure), y=-0.5, units="inches")
    legend = axes.legend(lines, ["-"] * len(lines), loc=2, bbox_to_anchor=(0, 0), bbox_transform=below, **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=_text(label), parse_math=False)  # set afterwards, as a leading underscore would hide it


def _text(text: str, width: int = 64, most: int = 250) -> str:
    text = printable(text)
    return textwrap.fill(text if len(text) <= most else f"{text[: most // 2]}…{text[-most // 2 :]}", width)

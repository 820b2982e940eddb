"""A picture of learners' settings: the final measure against one parameter, or as a heat map of two."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from fastcasc.api.drawing import COLOURS, wrapped
from fastcasc.api.statistics import mean_and_interval
from fastcasc.sweeps.reporting import naming
from fastcasc.sweeps.reporting.captions import settings_notes
from fastcasc.sweeps.reporting.panels import MAX_PANELS, Grid, columns_for, sweep_style
from fastcasc.sweeps.reporting.plots import View, log_y_axis, shorten_y_labels
from fastcasc.sweeps.reporting.samples import is_number
from fastcasc.sweeps.reporting.ticks import set_log_ticks
from fastcasc.sweeps.reporting.tuning import Point, SettingsGrid

_STAR: dict[str, Any] = {"marker": "*", "linestyle": "none", "color": COLOURS[1], "markeredgecolor": "white"}
_WIDE = 5  # values that span this factor get a logarithmic scale
_LETTERS_PER_INCH = 11.0  # of tick labels at 10 points, gaps included


class _Panel(NamedTuple):
    grid: SettingsGrid
    parameters: list[str]  # one or two
    points: list[Point]

    @property
    def winner(self) -> Point | None:
        return None if self.grid.chosen is None else self.grid.points[self.grid.chosen]


def draw(grids: Sequence[SettingsGrid], view: View, title: str, is_tuned: bool) -> Figure:
    if not grids:
        raise ValueError("there is no tuning to draw: none of these learners has several values of a parameter")
    grids = [grid for grid in grids if any(len(point.measured) for point in grid.points)]
    if not grids:
        raise ValueError("there is no finished run of any setting to show yet")
    everything = [panel for grid in grids for panel in _panels(grid)]
    panels = everything[:MAX_PANELS]
    has_instances = len({grid.instance for grid in grids}) > 1
    titles = [f"{p.grid.learner} on {p.grid.instance}" if has_instances else p.grid.learner for p in panels]
    measure = "final regret" if grids[0].cell.run.kind == "regret" else "episodes until it stops"
    with sweep_style(view.width):
        frame = Grid(len(panels), columns_for(titles), view.width, 0)
        for place, (axes, panel) in enumerate(zip(frame.axes, panels, strict=True)):
            if len(panel.parameters) == 1:
                _curve(axes, panel, measure, view)
            else:
                _heat_map(axes, panel, measure, view, frame.width / frame.across)
            frame.set_title(place, titles[place])
        notes = []
        if view.captions:
            notes += [] if has_instances else [f"On {grids[0].instance}."]
            notes += _notes(grids, is_tuned)
        notes += settings_notes([grid.cell for grid in grids], approximate_only=not view.captions)
        if len(everything) > len(panels):
            notes.append(f"Only the first {MAX_PANELS} panels are drawn.")
        return frame.finish(title * view.captions, [], " ".join(notes))


def _panels(grid: SettingsGrid) -> list[_Panel]:
    """Three parameters or more get a panel each, with the others at their best values."""
    names = [name for name in grid.points[0].values if len(_values(grid.points, name)) > 1]
    if len(names) <= 2:
        return [_Panel(grid, names or list(grid.points[0].values)[:1], grid.points)]
    best = grid.points[int(np.nanargmin(_means(grid.points))) if grid.chosen is None else grid.chosen]
    return [
        _Panel(
            grid, [name], [point for point in grid.points if point.values | {name: best.values[name]} == best.values]
        )
        for name in names
    ]


def _notes(grids: Sequence[SettingsGrid], is_tuned: bool) -> list[str]:
    runs = sorted({len(point.measured) for grid in grids for point in grid.points})
    seeds = f"{runs[0]:,} to " * (len(runs) > 1) + f"{runs[-1]:,} {'tuning ' * is_tuned}seed" + "s" * (runs[-1] != 1)
    lengths = {grid.cell.run.parameters.get("episodes") for grid in grids}
    length = f" after {min(lengths):,} episodes" if len(lengths) == 1 and None not in lengths else ""  # type: ignore[type-var]
    notes = [f"Means of {seeds}{length}."]
    if runs[-1] > 1 and any(len(panel.parameters) == 1 for grid in grids for panel in _panels(grid)):
        notes.append("Bars: 95% Student's t intervals.")
    if any(grid.chosen is not None for grid in grids):
        notes.append("A star marks the chosen setting.")
    if any(len(_panels(grid)) > 1 for grid in grids):
        notes.append("Where a learner has several panels, its other parameters are at their best values.")
    return notes


def _values(points: Sequence[Point], name: str) -> list[Any]:
    """Return a parameter's distinct values: sorted if all are numbers, and otherwise in the sweep's order."""
    values = list({naming.value_text(point.values[name]): point.values[name] for point in points}.values())
    return sorted(values) if all(map(is_number, values)) else values


def _means(points: Sequence[Point]) -> np.ndarray:
    return np.array([mean_and_interval(point.measured)[0] for point in points])


def _is_wide(values: Any) -> bool:
    return bool(0 < _WIDE * np.nanmin(values) <= np.nanmax(values))


def _curve(axes: Axes, panel: _Panel, measure: str, view: View) -> None:
    (name,) = panel.parameters
    values = _values(panel.points, name)
    points = sorted(panel.points, key=lambda point: values.index(point.values[name]))
    is_numeric = all(map(is_number, values))
    if is_numeric and view.log_x and values[0] <= 0:
        raise ValueError(f"{name} takes a value of 0 or less, which a logarithmic x axis cannot show")
    # A geometric grid that starts with 0 fits neither a linear nor a log scale, so its values are spaced evenly.
    is_to_scale = is_numeric and (view.log_x is not None or values[0] > 0 or not _is_wide(values[1:] or [0]))
    x = [point.values[name] if is_to_scale else values.index(point.values[name]) for point in points]
    mean, half = np.array([mean_and_interval(point.measured) for point in points]).T
    style = {"color": COLOURS[0], "marker": "o", "linestyle": "-" if is_numeric else "none"}
    axes.errorbar(x, mean, [np.minimum(half, mean), half], capsize=2.5, **style)  # type: ignore[arg-type]
    for at, height, point in zip(x, mean, points, strict=True):
        if point is panel.winner:
            _star(axes, at, height)
    if not is_to_scale:
        axes.set_xticks(range(len(values)), _labels(values), parse_math=False)
    elif _is_wide(values) if view.log_x is None else view.log_x:
        axes.set_xscale("log")
        set_log_ticks(axes.xaxis, values)
    shorten_y_labels(axes)
    if is_numeric and (_is_wide(mean) if view.log_y is None else view.log_y):
        log_y_axis(axes)
    axes.set_xlabel(name, parse_math=False)
    axes.set_ylabel(measure)


def _heat_map(axes: Axes, panel: _Panel, measure: str, view: View, inches: float) -> None:
    across, up = panel.parameters
    columns = _values(panel.points, across)
    rows = _values(panel.points, up)
    means = np.full((len(rows), len(columns)), np.nan)
    for point, mean in zip(panel.points, _means(panel.points), strict=True):
        row = rows.index(point.values[up])
        column = columns.index(point.values[across])
        means[row, column] = mean
        if point is panel.winner:
            _star(axes, column, row)
    is_log = np.nanmin(means) > 0 and (_is_wide(means) if view.log_y is None else view.log_y)
    norm = (LogNorm if is_log else Normalize)(np.nanmin(means), np.nanmax(means))
    mesh = axes.pcolormesh(np.arange(len(columns)), np.arange(len(rows)), means, cmap="viridis_r", norm=norm)
    bar = axes.figure.colorbar(mesh, ax=axes, label=measure, pad=0.03)
    bar.outline.set_visible(False)
    if is_log:
        set_log_ticks(bar.ax.yaxis)
    else:
        shorten_y_labels(bar.ax)
    letters = (inches - 1.3) * _LETTERS_PER_INCH * 10 / matplotlib.rcParams["font.size"]
    column_labels = _labels(columns)
    is_crowded = len(columns) * max(map(len, column_labels)) > letters
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    column_stride = -(-len(columns) // 10)
    row_stride = -(-len(rows) // 10)
    axes.set_xticks(range(0, len(columns), column_stride), column_labels[::column_stride], parse_math=False, **slant)
    axes.set_yticks(range(0, len(rows), row_stride), _labels(rows)[::row_stride], parse_math=False)
    axes.set_xlabel(across, parse_math=False)
    axes.set_ylabel(up, parse_math=False)
    axes.grid(False)


def _labels(values: Sequence[Any]) -> list[str]:
    return [f"{value:.3g}" if type(value) is float else wrapped(naming.value_text(value), 14, 42) for value in values]


def _star(axes: Axes, x: float, y: float) -> None:
    axes.plot(x, y, zorder=3, markersize=1.6 * matplotlib.rcParams["font.size"], markeredgewidth=0.6, **_STAR)

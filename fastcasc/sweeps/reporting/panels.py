"""The frame of a sweep's picture: a grid of panels, a style for each curve, one legend and a caption."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.transforms import blended_transform_factory

from fastcasc.api.drawing import COLOURS, DASHES, MARKERS, set_plain_labels, wrapped
from fastcasc.model.files import atomic_write

SUFFIXES = (".png", ".pdf", ".svg")
MAX_PANELS = 36

Style = dict[str, Any]
_NARROWEST = 2.0  # inches, of a panel
_LEGEND_SHARE = 0.3  # the most that the legend takes of its and the panels' joint height


def sweep_style(width: float | None) -> AbstractContextManager[None]:
    font = font_size(width)
    sizes = {"font.size": font, "lines.linewidth": 0.15 * font, "lines.markersize": 0.45 * font}
    frame = {"axes.grid": True, "grid.alpha": 0.25, "axes.spines.top": False, "axes.spines.right": False}
    return matplotlib.style.context(["default", frame, sizes])


def save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    # Publishers refuse Matplotlib's usual Type 3 fonts.
    with matplotlib.style.context(["default", {"pdf.fonttype": 42}]), atomic_write(path) as file:
        figure.savefig(file, format=path.suffix.lower().lstrip("."))


def curve_styles(learners: Mapping[str, str]) -> dict[str, Style]:
    """Give each curve a style, with its own colour if there are enough. `learners` maps curves to their learners.

    Among several learners with few settings each, a learner's settings share a marker and differ in dashes.
    """
    sizes = Counter(learners.values())
    families = 1 < len(sizes) < len(learners) and max(sizes.values()) <= len(DASHES) and len(sizes) <= len(COLOURS)
    seen: Counter[str] = Counter()
    styles = {}
    for index, (name, learner) in enumerate(learners.items()):
        family = list(sizes).index(learner) if families else index
        setting = seen[learner] if families else index
        seen[learner] += 1
        styles[name] = {
            "color": COLOURS[index % len(COLOURS)],
            "linestyle": DASHES[setting % len(DASHES)],
            "marker": list(MARKERS)[family % len(MARKERS)],
        }
    return styles


def columns_for(titles: Sequence[str]) -> int:
    """Choose the number of columns: one for each value of the last parameter if that fills a grid, or else a square."""
    stems = [title.rpartition(", ")[0] for title in titles]
    across = stems.count(stems[0])
    rows = [set(stems[first : first + across]) for first in range(0, len(stems), across)]
    if not (1 < across <= 6 and 1 < len(rows) <= 8 and all(len(row) == 1 for row in rows)):
        across = math.ceil(math.sqrt(len(titles))) if len(titles) > 3 else len(titles)
    return across


def font_size(width: float | None) -> float:
    """A set width means print, where 8 points is the usual size."""
    return 10 if width is None else 8


class Grid:
    """`count` panels in `across` columns. The figure grows downwards to hold its legend and its caption."""

    def __init__(self, count: int, across: int, width: float | None, lines: int) -> None:
        """Each panel is made tall enough for `lines` lines of text beside it."""
        across = across if width is None else max(1, min(across, int(width / _NARROWEST)))
        self.across = across
        self.font = font_size(width)
        self.width = width or across * (5.6 if count == 1 else 4.6 if across < 3 else 3.7)
        down = math.ceil(count / across)
        height = max(0.58 * self.width / across, (lines + 1) * self.font / 64)
        size = self.width, down * (height + 0.065 * self.font)
        self.figure = Figure(size, dpi=130 if width is None else 300, layout="constrained")
        self._renderer = FigureCanvasAgg(self.figure).get_renderer()
        self.axes: list[Axes] = [self.figure.add_subplot(down, across, place + 1) for place in range(count)]

    def set_title(self, place: int, title: str) -> None:
        fitted = self._fitted(title, self.width / self.across - 0.6, self.font)
        self.axes[place].set_title(fitted, parse_math=False, size=self.font)

    def label(self, place: int, title: str, x_label: str, y_label: str) -> None:
        """Give a panel its title. Axis labels go only along the grid's bottom and left, or where a y label differs."""
        axes = self.axes[place]
        self.set_title(place, title)
        if place + self.across >= len(self.axes):
            axes.set_xlabel(x_label, parse_math=False)
        if place % self.across == 0 or y_label != self.axes[place - place % self.across].get_ylabel():
            axes.set_ylabel(y_label)

    def finish(self, title: str, legend: Sequence[tuple[str, Style]], caption: str) -> Figure:
        figure = self.figure
        small = 0.87 * self.font
        breaks = max(axes.get_title().count("\n") for axes in self.axes)
        height = figure.get_figheight() + math.ceil(len(self.axes) / self.across) * breaks * 1.2 * self.font / 72
        below = 0.05
        if caption:
            text = self._fitted(caption, self.width, small, 1000)
            note = figure.supxlabel(text, y=below, va="bottom", size=small, color="0.3", parse_math=False)
            note.set_transform(_across_and_inches(figure))
            below += self._inches(note)[1] + 0.05
        if legend:
            legend_height = self._add_legend(legend, small, below)
            below += legend_height
            height = max(height, legend_height * (1 / _LEGEND_SHARE - 1))
        if title:
            heading = figure.suptitle(self._fitted(title, self.width, 1.2 * self.font), parse_math=False)
            height += self._inches(heading)[1]
        figure.set_figheight(height + below)
        figure.set_layout_engine("constrained", rect=(0, below / (height + below), 1, height / (height + below)))
        return figure

    def _add_legend(self, legend: Sequence[tuple[str, Style]], points: float, bottom: float) -> float:
        """Add the legend in the fewest rows that fit the width, and return its height in inches."""
        lines = [Line2D([], [], **style) for _, style in legend]
        labels = [self._fitted(label, self.width - 0.65, points) for label, _ in legend]
        options: dict[str, Any] = {"frameon": False, "fontsize": points, "handlelength": 3, "borderaxespad": 0}
        options |= {"loc": "lower center", "bbox_to_anchor": (0.5, bottom)}
        options["bbox_transform"] = _across_and_inches(self.figure)
        for rows in range(1, len(lines) + 1):
            box = self.figure.legend(lines, ["-"] * len(lines), ncols=math.ceil(len(lines) / rows), **options)
            set_plain_labels(box.get_texts(), labels)
            if self._inches(box)[0] <= self.width or rows == len(lines):
                break
            box.remove()
        return self._inches(box)[1]

    def _inches(self, artist: Any) -> tuple[float, float]:
        return artist.get_window_extent(self._renderer).size / self.figure.dpi

    def _fitted(self, text: str, inches: float, points: float, most: int = 250) -> str:
        """Wrap a text to fit `inches` at a font size of `points`."""
        font = FontProperties(size=points)
        letters = max(10, int(inches * 72 / (0.45 * points)))
        while True:
            lines = wrapped(text, letters, most).split("\n")
            widest = max(self._renderer.get_text_width_height_descent(line, font, False)[0] for line in lines)
            if widest <= inches * self.figure.dpi or letters <= 10:
                return "\n".join(lines)
            letters = int(0.93 * letters)


def _across_and_inches(figure: Figure) -> Any:
    """Return a transform that takes x as a share of the figure's width, and y in inches from its bottom."""
    return blended_transform_factory(figure.transFigure, figure.dpi_scale_trans)

"""A table for a paper: learners down, instances across, and no wider than a page."""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence

from fastcasc.sweeps.reporting.latex_text import escaped
from fastcasc.sweeps.reporting.reports import TEXT_HEADINGS, Figure, Rows

# Widths, in characters. LaTeX's standard classes have room for about 68 in a line, and for 80 in a note.
_PAGE = 64
_BETWEEN_COLUMNS = 3
_LEARNER = 26
_INSTANCE = 14
_NOTE = 72
_COUNTS = "runs", "points"  # these go into the caption, if they are the same throughout

Grid = Mapping[tuple[str, str], Mapping[str, str]]  # by learner and instance, then by heading


def table(rows: Rows, notes: Sequence[str]) -> str:
    """Return a tabular that needs no package, with a block for each measure and the caption as its last rows."""
    headings, *body = rows
    grid = {(row[1], row[0]): dict(zip(headings, row, strict=True)) for row in body}
    counts = {name: {cell[name] for cell in grid.values()} for name in headings if name in _COUNTS}
    shared = {name: found.pop() for name, found in counts.items() if len(found) == 1}
    measures = [name for name in headings if name not in TEXT_HEADINGS and name not in shared]
    measures.sort(key=lambda name: name in _COUNTS)
    learners, instances = (list(dict.fromkeys(names)) for names in zip(*grid, strict=True))

    columns = {name: [_column(grid, learners, name, measure) for measure in measures] for name in instances}
    bands = _bands(learners, columns)
    width = 1 + max(map(len, bands))
    lines = [r"\begin{tabular}{l" + "r" * (width - 1) + "}", r"\hline"]
    for at, measure in enumerate(measures):
        for band in bands:
            lines += [_line([escaped(measure), *(_wrapped(name, _INSTANCE, "r") for name in band)]), r"\hline"]
            for row, learner in enumerate(learners):
                lines.append(_line([_wrapped(learner, _LEARNER, "l"), *(columns[name][at][row] for name in band)]))
            lines.append(r"\hline")
    caption = [_meaning(shared, "slope" in headings), *notes, *_tuned_values(grid, len(instances))]
    for line in (line for note in caption for line in textwrap.wrap(note, _NOTE)):
        lines.append(rf"\multicolumn{{{width}}}{{l}}{{\footnotesize {escaped(line)}}} \\")
    return "\n".join([*lines, r"\end{tabular}", ""])


def _column(grid: Grid, learners: Sequence[str], instance: str, measure: str) -> list[str]:
    """Format one measure of every learner on an instance, all with the same number of decimals."""
    texts = [grid.get((learner, instance), {}).get(measure, "") for learner in learners]
    decimals = max((_decimals(text) for text in texts if isinstance(text, Figure)), default=0)
    return [_entry(text, decimals) for text in texts]


def _decimals(figure: Figure) -> int:
    """Return how many decimals show two digits of a figure's interval, or three of its mean if it has no interval."""
    size, digits = (figure.half, 2) if figure.half > 1e-9 * abs(figure.mean) else (abs(figure.mean), 3)
    return min(max(digits - 1 - math.floor(math.log10(size)), 0), 6) if size > 0 else 0


def _entry(text: str, decimals: int) -> str:
    is_bold = isinstance(text, Figure) and text.is_bold
    if isinstance(text, Figure) and not math.isnan(text.mean):
        text = " ± ".join(f"{number:z,.{decimals}f}" for number in (text.mean, text.half) if not math.isnan(number))
    entry = re.sub(r"^-(?=\d)", "$-$", escaped(text)).replace(r"\textless{}", "$<$")
    return rf"\textbf{{{entry}}}" if is_bold else entry


def _bands(learners: Sequence[str], columns: Mapping[str, Sequence[Sequence[str]]]) -> list[list[str]]:
    """The instances, in groups that fit side by side."""
    first = min(max(map(len, learners)), _LEARNER) + _BETWEEN_COLUMNS
    entries = (entry for blocks in columns.values() for block in blocks for entry in block)
    widest = max(len(re.sub(r"\\textbf|[{}$]|pm", "", entry)) for entry in entries)
    names = list(columns)
    count = max((_PAGE - first) // (max(widest, min(max(map(len, names)), _INSTANCE)) + _BETWEEN_COLUMNS), 1)
    return [names[start : start + count] for start in range(0, len(names), count)]


def _wrapped(text: str, width: int, align: str) -> str:
    lines = [escaped(line) for line in textwrap.wrap(text, width, replace_whitespace=False)]
    if len(lines) < 2:
        return "".join(lines)
    anchor = "t" if align == "l" else "b"
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{align}@{{}}}}" + r"\\".join(lines) + r"\end{tabular}"


def _line(entries: Sequence[str]) -> str:
    return " & ".join(entries) + r" \\"


def _meaning(shared: Mapping[str, str], has_slopes: bool) -> str:
    if has_slopes:
        over = f" through {shared['points']} points" if "points" in shared else ""
        return f"Slopes{over} on logarithmic axes, ± the half-width of the 95% interval."
    runs = f"{shared['runs']} runs" if "runs" in shared else "runs"
    return f"Means over {runs}, ± the half-width of the 95% Student's t interval."


def _tuned_values(grid: Grid, n_instances: int) -> list[str]:
    return [
        learner + f" on {instance}" * (n_instances > 1) + f": {cell['tuned']}."
        for (learner, instance), cell in grid.items()
        if cell.get("tuned")
    ]

"""A sweep's tables as rows of text, and as Markdown or CSV. Labels are escaped, so that they stay plain text."""

import io
import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import IO, Any, cast

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from fastcasc.api.statistics import interval_text
from fastcasc.model.files import printable
from fastcasc.sweeps.reporting.comparisons import Comparison
from fastcasc.sweeps.reporting.naming import slope_text
from fastcasc.sweeps.reporting.samples import Sample
from fastcasc.sweeps.reporting.tuning import tuned_text

FORMATS = ("markdown", "latex", "csv")
Rows = Sequence[Sequence[str]]  # the headings first
TEXT_HEADINGS = ("instance", "learner", "tuned")  # their columns come first; the others hold figures

# An underscore inside a word is no markup, and parameters' names are full of them.
_MARKUP = re.compile(r"[\\`*\[\]|&$~>]|<(?! )|(?<![^\W_])_|_(?![^\W_])")


class Figure(str):
    """The text of a mean and its interval, which keeps the numbers for a table that rounds by columns."""

    mean: float
    half: float
    is_bold: bool

    def __new__(cls, mean: float, half: float, digits: int = 4) -> "Figure":
        figure = super().__new__(cls, interval_text(mean, half, digits))
        figure.mean, figure.half, figure.is_bold = mean, half, False
        return figure


def summary_texts(row: Mapping[str, Any], objective: str) -> dict[str, str]:
    """What is shown of a row of the summary, by heading."""
    measures = ["regret"] if objective == "regret" else ["episodes", "gap"]
    texts = {"runs": f"{row['runs']:,}"} | {m: Figure(row[f"{m}_mean"], row[f"{m}_ci95"]) for m in measures}
    if objective == "identification":
        texts["stopped"] = f"{round(row['stopped_mean'] * row['runs']):,}" if row["runs"] else "-"
    return texts


def summary_rows(
    samples: Sequence[Sample], summary: pa.Table, tests: Mapping[int, Comparison] | None, best: Collection[int]
) -> Rows:
    means = summary.to_pylist()
    is_tuned = any(sample.cell.tuning for sample in samples)
    rows = []
    for sample in samples:
        texts = {"instance": sample.instance, "learner": sample.short}
        if is_tuned:
            texts["tuned"] = tuned_text(sample.cell)
        texts |= summary_texts(means[sample.row], sample.cell.run.kind)
        if sample.row in best:
            measure = "regret" if sample.cell.run.kind == "regret" else "episodes"
            cast(Figure, texts[measure]).is_bold = True
        if tests is not None:
            test = tests.get(sample.row)
            texts["difference"] = Figure(test.difference, test.difference_ci95, 3) if test else "baseline"
            texts["p (Holm)"] = _p_text(test.p) if test else ""
        rows.append(list(texts.values()))
    return [list(texts), *rows]


def slope_rows(samples: Sequence[Sample], slopes: pa.Table) -> Rows:
    short = {sample.learner: sample.short for sample in samples}
    rows = [
        [row["instance"], short[row["learner"]], str(row["points"]), slope_text(row["slope"], row["slope_ci95"])]
        for row in slopes.to_pylist()
    ]
    return [["instance", "learner", "points", "slope"], *rows]


def _p_text(p: float) -> str:
    return "-" if math.isnan(p) else "< 0.001" if p < 0.001 else f"{p:.3f}"


def markdown(rows: Rows, notes: Sequence[str]) -> str:
    n_texts = sum(heading in TEXT_HEADINGS for heading in rows[0])
    head, *body = (list(map(_markdown_text, row)) for row in rows)
    rule = ["---"] * n_texts + ["--:"] * (len(head) - n_texts)
    lines = [f"| {' | '.join(row)} |" for row in (head, rule, *body)]
    if notes:
        lines += ["", " ".join(map(_markdown_text, notes))]
    return "\n".join([*lines, ""])


def _markdown_text(text: str) -> str:
    escaped = _MARKUP.sub(r"\\\g<0>", printable(text))
    return f"**{escaped}**" if isinstance(text, Figure) and text.is_bold else escaped


def csv(table: pa.Table) -> str:
    write_csv(table, file := io.BytesIO())
    return file.getvalue().decode()


def write_csv(table: pa.Table, file: IO[bytes]) -> None:
    """Write a table as CSV, with an apostrophe before any text that a spreadsheet would take for a formula."""
    columns = [
        pc.replace_substring_regex(column, r"^(\s*[=+\-@]|[\t\r])", r"'\1")
        if pa.types.is_string(column.type)
        else column
        for column in table.columns
    ]
    file.write(",".join(table.column_names).encode() + b"\n")
    pyarrow.csv.write_csv(pa.table(columns, table.column_names), file, pyarrow.csv.WriteOptions(include_header=False))

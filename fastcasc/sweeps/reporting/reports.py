"""A sweep's tables as text for a paper, a web page or a spreadsheet. Users' labels stay text in each."""

import io
import math
import re
import textwrap
from collections.abc import Collection, Mapping, Sequence
from typing import IO, Any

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
_LATEX = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r'\texttt{"}',
    "[": "{[}",  # this and the star would be read as options of the \\ before them
    "*": "{*}",
    "±": r"$\pm$",
}
# pdfLaTeX stops at a Greek letter in text.
_GREEK = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi "
_GREEK += "psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_LATEX |= {c: rf"$\{name}$" for c, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK.split(), strict=True)}


class Bold(str):
    """A figure to set in bold."""


def summary_texts(row: Mapping[str, Any], objective: str) -> dict[str, str]:
    """What is shown of a row of the summary, by heading."""
    measures = ["regret"] if objective == "regret" else ["episodes", "gap"]
    texts = {"runs": f"{row['runs']:,}"} | {m: interval_text(row[f"{m}_mean"], row[f"{m}_ci95"]) for m in measures}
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
            texts[measure] = Bold(texts[measure])
        if tests is not None:
            test = tests.get(sample.row)
            texts["difference"] = interval_text(test.difference, test.difference_ci95, 3) if test else "baseline"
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


def text(format: str, rows: Rows, notes: Sequence[str]) -> str:
    n_texts = sum(heading in TEXT_HEADINGS for heading in rows[0])
    return (_latex if format == "latex" else _markdown)(rows, n_texts, notes)


def _markdown(rows: Rows, n_texts: int, notes: Sequence[str]) -> str:
    head, *body = (list(map(_markdown_text, row)) for row in rows)
    rule = ["---"] * n_texts + ["--:"] * (len(head) - n_texts)
    lines = [f"| {' | '.join(row)} |" for row in (head, rule, *body)]
    if notes:
        lines += ["", " ".join(map(_markdown_text, notes))]
    return "\n".join([*lines, ""])


def _markdown_text(text: str) -> str:
    escaped = _MARKUP.sub(r"\\\g<0>", printable(text))
    return f"**{escaped}**" if isinstance(text, Bold) else escaped


def _latex(rows: Rows, n_texts: int, notes: Sequence[str]) -> str:
    """A tabular that needs no package. The notes are rows of it, so that they are pasted with it."""
    n_columns = len(rows[0])
    entries = ([*map(_latex_text, row[:n_texts]), *map(_latex_figure, row[n_texts:])] for row in rows)
    head, *body = (" & ".join(row) + r" \\" for row in entries)
    begin = r"\begin{tabular}{" + "l" * n_texts + "r" * (n_columns - n_texts) + "}"
    lines = (line for note in notes for line in textwrap.wrap(printable(note), 70))
    below = [rf"\multicolumn{{{n_columns}}}{{l}}{{\footnotesize {_latex_text(line)}}} \\" for line in lines]
    return "\n".join([begin, r"\hline", head, r"\hline", *body, r"\hline", *below, r"\end{tabular}", ""])


def _latex_text(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", printable(text).translate(str.maketrans(_LATEX)))


def _latex_figure(text: str) -> str:
    figure = re.sub(r"^-(?=\d)", "$-$", _latex_text(text)).replace(r"\textless{}", "$<$")
    return rf"\textbf{{{figure}}}" if isinstance(text, Bold) else figure


def csv(table: pa.Table) -> str:
    write_csv(table, file := io.BytesIO())
    return file.getvalue().decode()


def write_csv(table: pa.Table, file: IO[bytes]) -> None:
    """With an apostrophe before any text that a spreadsheet would take for a formula."""
    columns = [
        pc.replace_substring_regex(column, r"^(\s*[=+\-@]|[\t\r])", r"'\1")
        if pa.types.is_string(column.type)
        else column
        for column in table.columns
    ]
    file.write(",".join(table.column_names).encode() + b"\n")
    pyarrow.csv.write_csv(pa.table(columns, table.column_names), file, pyarrow.csv.WriteOptions(include_header=False))

"""A sweep's tables as text for a paper, a web page or a spreadsheet. Users' labels stay text in each."""

import io
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from fastcasc.api.statistics import interval_text
from fastcasc.model.files import printable
from fastcasc.sweeps.reporting.comparisons import Comparison
from fastcasc.sweeps.reporting.naming import slope_text
from fastcasc.sweeps.reporting.samples import Sample

FORMATS = ("markdown", "latex", "csv")
Rows = Sequence[Sequence[str]]  # the headings first; two columns of names, then figures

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


def summary_texts(row: Mapping[str, Any], objective: str) -> dict[str, str]:
    """What is shown of a row of the summary, by heading."""
    measures = ["regret"] if objective == "regret" else ["episodes", "gap"]
    texts = {"runs": f"{row['runs']:,}"} | {m: interval_text(row[f"{m}_mean"], row[f"{m}_ci95"]) for m in measures}
    if objective == "identification":
        texts["stopped"] = f"{round(row['stopped_mean'] * row['runs']):,}" if row["runs"] else "-"
    return texts


def summary_rows(samples: Sequence[Sample], summary: pa.Table, tests: Mapping[int, Comparison] | None) -> Rows:
    means, rows = summary.to_pylist(), []
    for sample in samples:
        texts = {"instance": sample.instance, "learner": sample.short}
        texts |= summary_texts(means[sample.row], sample.cell.run.kind)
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


def markdown(rows: Rows, notes: Sequence[str]) -> str:
    # An underscore inside a word is no markup, and parameters' names are full of them.
    markup = re.compile(r"[\\`*\[\]|&$~>]|<(?! )|(?<![^\W_])_|_(?![^\W_])")
    below, head, *body = ([markup.sub(r"\\\g<0>", printable(text)) for text in row] for row in (notes, *rows))
    rule = ["---"] * 2 + ["--:"] * (len(head) - 2)
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, rule, *body)) + f"\n{' '.join(below)}\n" * bool(below)


def latex(rows: Rows, notes: Sequence[str]) -> str:
    """A tabular that needs no package. The notes are rows of it, so that they are pasted with it."""
    head, *body = (" & ".join([*map(_latex_text, row[:2]), *map(_latex_figure, row[2:])]) + r" \\" for row in rows)
    begin = r"\begin{tabular}{ll" + "r" * (len(rows[0]) - 2) + "}"
    lines = (line for note in notes for line in textwrap.wrap(printable(note), 70))
    below = [rf"\multicolumn{{{len(rows[0])}}}{{l}}{{\footnotesize {_latex_text(line)}}} \\" for line in lines]
    return "\n".join([begin, r"\hline", head, r"\hline", *body, r"\hline", *below, r"\end{tabular}", ""])


def _latex_text(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", printable(text).translate(str.maketrans(_LATEX)))


def _latex_figure(text: str) -> str:
    return re.sub(r"^-(?=\d)", "$-$", _latex_text(text)).replace(r"\textless{}", "$<$")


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

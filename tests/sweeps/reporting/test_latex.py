"""Tables for a paper. Those marked slow need pdflatex."""

import re
import shutil
import subprocess

import pytest

from fastcasc.sweeps.reporting import latex
from fastcasc.sweeps.reporting.latex_text import escaped
from fastcasc.sweeps.reporting.reports import Figure

HEADINGS = ["instance", "learner", "tuned", "runs", "regret"]


def test_learners_go_down_and_instances_across_with_one_number_of_digits():
    rows = [
        ["small", "A", "c=1", "5", Figure(5955.2, 25)],
        ["small", "B", "", "5", Figure(5.24, 1.6)],
        ["large", "A", "c=2", "5", Figure(12345.6, 250)],
    ]
    lines = latex.table([HEADINGS, *rows], []).splitlines()
    assert lines[2] == r"regret & small & large \\"
    assert lines[4:6] == [r"A & 5,955.2 $\pm$ 25.0 & 12,346 $\pm$ 250 \\", r"B & 5.2 $\pm$ 1.6 &  \\"]
    assert r"Means over 5 runs, $\pm$ the half-width of the 95\%" in lines[7] and "A on large: c=2." in lines[-2]


@pytest.mark.parametrize(
    ("text", "code"),
    [
        (
            r"\input{x} 5% & $a_b^c$ #~",
            r"\textbackslash{}input\{x\} 5\% \& \$a\_b\textasciicircum{}c\$ \#\textasciitilde{}",
        ),
        ("[x] | *y* <b>", r"{[}x] \textbar{} {*}y{*} \textless{}b\textgreater{}"),
        ("=1+1\n-- ε", r"=1+1\textbackslash{}n-{}- $\varepsilon$"),
        ("οάΑϵ", r"$o$$\acute{\alpha}$A$\epsilon$"),
        ("≥√∞−10⁴", r"$\geq$$\surd$$\infty$$-$10\textsuperscript{4}"),
        ("é þ", r"\'{e} {\fontencoding{T1}\selectfont þ}"),
    ],
)
def test_text_is_escaped(text, code):
    assert escaped(text) == code


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_any_label_compiles_and_any_table_fits_the_page(tmp_path):
    blocks = range(0x20, 0x530), range(0x1E00, 0x2300), range(0x4E00, 0x4E10), range(0x1F600, 0x1F610)
    characters = " ".join(escaped(chr(code)) for block in blocks for code in block)
    names = [f"MovieLens sessions, n_items={n}, attention=1/0.75/0.6" for n in range(7)]
    learners = ["CascadingVI, bonus_scale=0.01, replan_growth=0.01, shuffle_items=true", "[B]"]
    rows = [[name, learner, "width=0.03 (edge)", "10", Figure(123456, 1234)] for name in names for learner in learners]
    table = latex.table([HEADINGS, *rows], ["A note that goes on. " * 9])
    body = rf"\setbox0\hbox{{{table}}}\typeout{{width \the\wd0 of \the\textwidth}}\box0 \par {characters}"
    (tmp_path / "a.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    width, page = re.search(r"width ([\d.]+)pt ?of ([\d.]+)pt", done.stdout).groups()
    assert float(width) <= float(page)

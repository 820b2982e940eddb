"""The manual's examples run, and its links lead somewhere.

A page's Python blocks run in order, in one namespace, and each TOML block must be a valid sweep file. A comment on the
line above changes that: `<!-- not run: the reason -->`, `<!-- save as: FILE -->`, or for commands `<!-- run -->`.
"""

import re
import shlex
import shutil
import subprocess
from pathlib import Path
from urllib.parse import unquote

import pytest
from support import EXAMPLES, ROOT, write_ratings

from fastcasc.sweeps.describing.grid import lay_out
from fastcasc.sweeps.describing.spec import read_spec

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOT_RUN = {"sweeps.md": ["needs a scheduler", "needs Slurm"]}
MARK = r"(?:<!-- (?:not run: (?P<excuse>[^\n]+)|save as: (?P<file>\S+)|(?P<run>run)) -->\n)?"
BLOCK = re.compile(rf"^{MARK}```(?P<language>\w*)\n(?P<code>.*?)^```$", re.M | re.S)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def text_of(page):
    return page.read_text(encoding="utf-8")


def prose_of(page):
    return BLOCK.sub("", text_of(page))


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_examples_run(page, tmp_path, monkeypatch, cli):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    write_ratings(tmp_path / "ratings.csv")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    text, namespace = text_of(page), {"__name__": "__main__"}
    if "import gymnasium" in text:
        pytest.importorskip("gymnasium", reason="needs the extra gym")
    for block in BLOCK.finditer(text):
        code = "\n" * text.count("\n", 0, block.start("code")) + block["code"]  # so that errors give the page's line
        if block["file"]:
            Path(block["file"]).write_text(block["code"], encoding="utf-8")
        elif block["run"]:
            for program, *arguments in map(shlex.split, block["code"].splitlines()):
                if program == "fastcasc":
                    status, _, error = cli(*arguments)
                    assert status == 0, error
                else:
                    subprocess.run([program, *arguments], check=True)
        elif block["language"] == "python":
            program = compile(code, page, "exec")
            if not block["excuse"]:
                exec(program, namespace)
        elif block["language"] == "toml" and not block["excuse"]:
            Path("sweep.toml").write_text(code, encoding="utf-8")
            manifest, _ = lay_out(read_spec("sweep.toml"))
            assert not any(cell.error for cell in manifest.cells)


@each_page
def test_no_example_is_left_out_unnoticed(page):
    assert [block["excuse"] for block in BLOCK.finditer(text_of(page)) if block["excuse"]] == NOT_RUN.get(page.name, [])
    assert "```" not in prose_of(page), "a block is indented or unclosed"


@each_page
def test_links_and_pictures_exist(page):
    prose, broken = re.sub(r"`[^`]*`", "", prose_of(page)), []
    for link in re.findall(r'(?:\]\(|\b(?:src|href)=")(?!\w+:)([^)"\s]+)', prose):
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors_of(target)):
            broken.append(link)
    assert not broken

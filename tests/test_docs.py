"""The manual's examples run, and its links lead somewhere.

A page's Python blocks run in order, in one namespace, and each TOML block must be a valid sweep file. A comment on the
line above changes that: `<!-- not run: the reason -->`, `<!-- save as: FILE -->`, `<!-- add to: FILE -->`, or for
commands `<!-- run -->`. The newcomer's pages run one after another, in one folder.
"""

import re
import shlex
import shutil
import subprocess
from pathlib import Path
from urllib.parse import unquote

import pytest
from support import EXAMPLES, ROOT, write_ratings

import fastcasc as fc
from fastcasc.sweeps.describing.grid import lay_out
from fastcasc.sweeps.describing.spec import read_spec

START = ROOT / "docs" / "start"
REFERENCE = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [*REFERENCE, *sorted(START.glob("*.md")), ROOT / "CONTRIBUTING.md"]
NOT_RUN = {"sweeps.md": ["needs Slurm"]}
MARK = r"(?:<!-- (?:not run: (?P<excuse>[^\n]+)|(?P<how>save as|add to): (?P<file>\S+)|(?P<run>run)) -->\n)?"
BLOCK = re.compile(rf"^{MARK}```(?P<language>\w*)\n(?P<code>.*?)^```$", re.M | re.S)

pytestmark = pytest.mark.filterwarnings("error::UserWarning:fastcasc.tables.*")
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def text_of(page):
    return page.read_text(encoding="utf-8")


def prose_of(page):
    return BLOCK.sub("", text_of(page))


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    shutil.copytree(START, tmp_path / "docs" / "start")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    return tmp_path


def run_examples(page, cli):
    text, namespace = text_of(page), {"__name__": "__main__"}
    if "import gymnasium" in text:
        pytest.importorskip("gymnasium", reason="needs the extra gym")
    for block in BLOCK.finditer(text):
        code = "\n" * text.count("\n", 0, block.start("code")) + block["code"]  # so that errors give the page's line
        if block["file"]:
            before = text_of(Path(block["file"])) if block["how"] == "add to" else ""
            Path(block["file"]).write_text(before + block["code"], encoding="utf-8")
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


@pytest.mark.parametrize("page", REFERENCE, ids=lambda page: page.name)
def test_examples_run(page, clone, cli):
    write_ratings(clone / "ratings.csv")
    run_examples(page, cli)


def test_the_newcomers_path_ends_with_a_figure_of_their_own_learner(clone, cli):
    path = [START / "install.md"]
    while following := re.search(r"^Next, .*\((.*)\)\.$", text_of(path[-1]), re.M):
        path.append(START / following[1])
        assert len(set(path)) == len(path)
    assert set(path) == set(START.glob("*.md"))
    for page in path:
        run_examples(page, cli)
    results = fc.load("results/study")
    runs = results.to_frame()
    assert results.complete and runs["shuffle_items"].all() and set(runs["instance"]) == {"from_clicks"}
    assert set(runs["learner"]) == {"PooledVI", "Thompson"}
    assert Path("results/study/regret.png").exists() and Path("results/study.pdf").exists()


def test_the_api_pages_have_every_public_name():
    listed = re.findall(r"^\.\. auto\w+:: (?:fastcasc\.)?(\w+)", "".join(map(text_of, ROOT.glob("docs/api/*"))), re.M)
    assert set(fc.__all__) - {*listed, *fc.learners.__all__} == {"__version__"}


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

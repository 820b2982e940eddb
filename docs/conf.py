"""The manual as a site: `sphinx-build -W -c docs . build/site`, from the repository's root.

The root is the source folder, so a link that works in the repository works on the site. README.md is the first page.
"""

import re
import shutil
from pathlib import Path
from typing import Any

from fastcasc import __version__ as release
from fastcasc.learners import BUILT_IN

START = ("install", "first-sweep", "own-data", "own-learner", "figure", "table")
CONTENTS = {
    "Start here": [f"docs/start/{page}" for page in START],
    "Models": [f"docs/{page}" for page in ("model", "large-models", "click-models", "data", "real-logs")],
    "Reference": [f"docs/{page}" for page in ("learners", "bonus", "sweeps", "results", "back-end", "gymnasium")],
    "Background": [f"docs/{page}" for page in ("paper", "departures", "performance", "store", "architecture")],
    "Python API": [f"docs/api/{page}" for page in ("models", "running", "learners", "sweeps", "gym", "kernels")],
    "Project": ["CONTRIBUTING"],
    "Examples": ["examples/*"],
}
LISTINGS = {".py": "python", ".toml": "toml"}  # each file with such a suffix becomes a page that lists it

project, root_doc = "fastcasc", "README"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
source_suffix = {".rst": "restructuredtext"} | dict.fromkeys([".md", *LISTINGS], "markdown")
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**.md", "docs/api/*", "examples/*", "benchmarks/**"]
exclude_patterns = [".*", "build", "results*", "tests"]
myst_heading_anchors = 4
smartquotes = False  # quoted words are mostly values to type

default_role = "code"
add_module_names = False
autodoc_default_options = {"members": True, "undoc-members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # they name private aliases, and the docstrings give the shapes
autodoc_inherit_docstrings = False
napoleon_google_docstring = False  # docstrings are in NumPy's style, or have the lines that `mark_arguments` reads
napoleon_use_ivar = True  # or an entry under Attributes would duplicate the member that autodoc lists
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", f"fastcasc {release}"
html_static_path, html_css_files = ["static"], ["site.css"]
html_copy_source = html_show_copyright = False


def complete_page(app: Any, name: str, source: list[str]) -> None:
    """Add what only the site needs, so that the files stay plain Markdown."""
    path = Path(app.env.doc2path(name, base=False))
    if name == root_doc:
        for caption, pages in CONTENTS.items():
            source[0] += "\n".join(["", "```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", *pages, "```"])
    elif path.suffix in LISTINGS:
        front = "---\norphan: true\nnosearch: true\n---"  # listings would crowd the manual out of a search
        source[0] = f"{front}\n# `{path.name}`\n\n````{LISTINGS[path.suffix]}\n{source[0]}````\n"


def mark_arguments(app: Any, what: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    """In a docstring, a line below the summary that starts with `name:` describes that argument."""
    if any(line.startswith((":param ", ":ivar ", ":returns:")) for line in lines):  # Napoleon has read this one
        return
    text = re.sub(r"\n([a-z_]+(?:, [a-z_]+)*): ", r"\n\n:param \1: ", "\n".join(lines))
    lines[:] = re.sub(r"(?m)^:param (\w+), (\w+): (.*)", r":param \1: \3\n:param \2: as `\1`.", text).split("\n")


def skip_member(app: Any, what: str, name: str, thing: Any, skip: bool, options: Any) -> bool | None:
    """Leave out a built-in learner's hooks, which its base class describes, and the bare fields of a named tuple."""
    is_bare = str(thing.__doc__).startswith("Alias for field")
    return True if is_bare or (what == "class" and app.env.current_document.autodoc_class in BUILT_IN) else None


def add_index(app: Any, error: Exception | None) -> None:
    if error is None and app.builder.name == "html":
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Any) -> None:
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-docstring", mark_arguments)
    app.connect("autodoc-skip-member", skip_member)
    app.connect("build-finished", add_index)

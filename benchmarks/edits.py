"""A copy of the package with one thing turned off, for the benchmarks that measure what that thing gains."""

import shutil
from collections.abc import Iterable
from pathlib import Path

from .inputs import ROOT

Edit = tuple[str, str, str]  # a file in the package, a text in it, and what replaces that


def copy_package(folder: Path, edits: Iterable[Edit]) -> None:
    package = Path(shutil.copytree(ROOT / "fastcasc", folder / "fastcasc"))
    for path, old, new in edits:
        text = (package / path).read_text(encoding="utf-8")
        if old not in text:
            raise ValueError(f"{path} no longer holds {old!r}, so this edit would turn nothing off")
        (package / path).write_text(text.replace(old, new), encoding="utf-8")

"""Commands that show a sweep's results."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import fastcasc as fc
from fastcasc.cli.run import LogX, LogY
from fastcasc.cli.terminal import say


class Format(StrEnum):
    png = "png"
    pdf = "pdf"
    svg = "svg"


def plot(
    folder: Annotated[Path, Argument(help="A sweep's results, finished or not.")],
    out: Annotated[Path | None, Option(metavar="FILE", help="Its suffix sets the format.")] = None,
    formats: Annotated[list[Format] | None, Option("--format", help="png by default; repeatable.")] = None,
    log_x: LogX = False,
    log_y: LogY = False,
    x: Annotated[
        str | None, Option(metavar="COLUMN", help="For identification: the parameter to plot against.")
    ] = None,
) -> None:
    """Draw a sweep's results, with a panel for each instance."""
    results = fc.load(folder)
    path = out or folder / f"{results.objective}.png"
    for target in [path.with_suffix(f".{kind}") for kind in formats or []] or [path]:
        say(f"Wrote {results.plot(target, log_x, log_y, x)}")

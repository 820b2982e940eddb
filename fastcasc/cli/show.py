"""Commands that show a sweep's results."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import fastcasc as fc
from fastcasc.cli.run import References
from fastcasc.cli.terminal import say


class Format(StrEnum):
    png = "png"
    pdf = "pdf"
    svg = "svg"


class TableFormat(StrEnum):
    markdown = "markdown"
    latex = "latex"
    csv = "csv"


Folder = Annotated[Path, Argument(help="A sweep's results, finished or not.")]
Learners = Annotated[
    list[str] | None, Option("--learner", metavar="NAME", help='Only this one, as in "PooledVI"; repeatable.')
]
Instances = Annotated[
    list[str] | None, Option("--instance", metavar="NAME", help='Only this one, as in "n_items=8"; repeatable.')
]
_LOG_HELP = "Logarithmic by default only for regret against --x."


def plot(
    folder: Folder,
    out: Annotated[Path | None, Option(metavar="FILE", help="Its suffix sets the format.")] = None,
    formats: Annotated[list[Format] | None, Option("--format", help="png by default; repeatable.")] = None,
    log_x: Annotated[bool | None, Option("--log-x/--linear-x", help=_LOG_HELP, show_default=False)] = None,
    log_y: Annotated[bool | None, Option("--log-y/--linear-y", help=_LOG_HELP, show_default=False)] = None,
    x: Annotated[str | None, Option(metavar="COLUMN", help="Draw final measures against this parameter.")] = None,
    width: Annotated[float | None, Option(metavar="INCHES", help="For print; 3.25 is a paper's column.")] = None,
    captions: Annotated[bool, Option(help="The title, the caption and the times of runs.")] = True,
    references: References = False,
    learners: Learners = None,
    instances: Instances = None,
    tuning: Annotated[bool, Option("--tuning", help="Draw regret against each learner's parameters.")] = False,
) -> None:
    """Draw a sweep's results, with a panel for each instance."""
    results = fc.load(folder)
    path = out or folder / f"{'tuning' if tuning else results.objective}.png"
    options = {"width": width, "captions": captions, "references": references, "tuning": tuning}
    picks = {"learners": learners or None, "instances": instances or None}
    for target in [path.with_suffix(f".{kind}") for kind in formats or []] or [path]:
        say(f"Wrote {results.plot(target, log_x, log_y, x, **options, **picks)}")


def table(
    folder: Folder,
    format: Annotated[TableFormat, Option()] = TableFormat.markdown,
    baseline: Annotated[str | None, Option(metavar="LEARNER", help="Test each other learner against it.")] = None,
    x: Annotated[str | None, Option(metavar="COLUMN", help="Give log-log slopes against this parameter.")] = None,
    learners: Learners = None,
    instances: Instances = None,
    bold: Annotated[bool | None, Option(help="Mark the best; by default after tuning.", show_default=False)] = None,
) -> None:
    """Print a sweep's means and 95% intervals, ready to paste."""
    results = fc.load(folder)
    if not results.complete:
        say(f"warning: only {results.finished:,} of {results.planned:,} runs are finished", error=True)
    say(results.table(format.value, baseline, x, learners or None, instances or None, bold).removesuffix("\n"))

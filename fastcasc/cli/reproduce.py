"""`fastcasc reproduce`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from fastcasc import paper
from fastcasc.cli.run import Out, Scheduler, Threads, run
from fastcasc.cli.terminal import say
from fastcasc.model.files import atomic_write


def reproduce(
    out: Out = Path("results"),
    ratings: Annotated[Path | None, Option(metavar="FILE", help="MovieLens ratings.")] = None,
    quick: Annotated[bool, Option("--quick", help="Fewer seeds and episodes: about two minutes.")] = False,
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Run the paper's experiments, each into a folder of its own."""
    from fastcasc.sweeps.grid import lay_out
    from fastcasc.sweeps.spec import read_spec
    from fastcasc.sweeps.store import existing_manifest

    sweeps = {
        sweep: ratings if sweep.needs_ratings else None for sweep in paper.SWEEPS if ratings or not sweep.needs_ratings
    }
    for sweep, data in sweeps.items():  # a bad file or folder is refused now, not after the other sweeps
        lay_out(read_spec(sweep.path(quick), data))
        existing_manifest(out / sweep.name)
    for sweep, data in sweeps.items():
        say(f"\n{sweep.name}")
        run(sweep.path(quick), out / sweep.name, data, threads, scheduler, log_y=sweep.log_y)
        with atomic_write(out / sweep.name / "paper-sweep.toml") as copy:
            copy.write(sweep.path(quick).read_bytes())
    if ratings is None:
        say("\nThe MovieLens experiment was left out: name a ratings file with --ratings.")

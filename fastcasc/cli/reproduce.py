"""`fastcasc reproduce`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import fastcasc as fc
from fastcasc import paper
from fastcasc.cli.run import Out, References, Scheduler, Threads, run
from fastcasc.cli.terminal import say
from fastcasc.instances.sharing import reading_once
from fastcasc.model.files import atomic_write


def reproduce(
    out: Out = Path("results"),
    ratings: Annotated[Path | None, Option(metavar="FILE", help="MovieLens ratings.")] = None,
    quick: Annotated[bool, Option("--quick", help="Fewer seeds and episodes: under two minutes.")] = False,
    threads: Threads = None,
    scheduler: Scheduler = None,
    references: References = False,
) -> None:
    """Run the paper's experiments, each into a folder of its own."""
    from fastcasc.paper import subsets
    from fastcasc.sweeps.describing.grid import lay_out
    from fastcasc.sweeps.describing.spec import read_spec
    from fastcasc.sweeps.storing.store import existing_manifest

    sweeps = {
        sweep: ratings if sweep.needs_ratings else None for sweep in paper.SWEEPS if ratings or not sweep.needs_ratings
    }
    failed = []
    objectives = {}
    with reading_once():
        for sweep, data in sweeps.items():  # a bad file or folder is refused now, not after the other sweeps
            objectives[sweep] = lay_out(read_spec(sweep.path(quick), data))[0].cells[0].run.kind
            existing_manifest(out / sweep.name)
        for sweep, data in sweeps.items():
            say(f"\n{sweep.name}")
            try:
                lines = references and objectives[sweep] == "regret"
                run(sweep.path(quick), out / sweep.name, data, threads, scheduler, log_y=sweep.log_y, references=lines)
            except fc.SweepError as error:
                say(f"error: {error}", error=True)
                failed.append(sweep.name)
            with atomic_write(out / sweep.name / "paper-sweep.toml") as copy:
                copy.write(sweep.path(quick).read_bytes())
    if ratings is None:
        say("\nThe MovieLens experiments were left out: name a ratings file with --ratings.")
    else:
        picture = out / "movielens" / "subsets.png"
        if subsets.draw([fc.load(out / sweep.name) for sweep in sweeps if sweep.compares_subsets], picture):
            say(f"\nWrote {picture}, which has every subset and bonus scale.")
    if failed:
        say(f"error: cells failed in {', '.join(failed)}. The others are done; the same command tries again.", True)
        raise Exit(1)

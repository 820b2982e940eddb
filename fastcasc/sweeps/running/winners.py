"""Choosing among a tuning's trials."""

from pathlib import Path

from fastcasc.sweeps.describing.jobs import Jobs
from fastcasc.sweeps.reporting.stored_runs import StoredRuns
from fastcasc.sweeps.storing.manifest import Cell, Manifest, Tuning


def with_winners(manifest: Manifest, jobs: Jobs, folder: Path) -> Manifest:
    """The winner takes the place of each undecided cell whose trials have all finished or failed."""
    if not any(cell.is_undecided for cell in manifest.cells):
        return manifest
    runs = StoredRuns(folder, manifest, manifest.trials)
    cells = []
    first = 0
    for cell in manifest.cells:
        rows = range(first, first + len(cell.trials))
        first = rows.stop
        has_ended = all(runs.is_complete(row) or runs.cells[row].error for row in rows)
        cells.append(_decided(cell, jobs, runs, rows) if cell.is_undecided and has_ended else cell)
    return manifest.model_copy(update={"cells": cells})


def _decided(cell: Cell, jobs: Jobs, runs: StoredRuns, rows: range) -> Cell:
    """Return the winning candidate, the first in a tie. A failed trial cannot win: its mean omits its failed seeds."""
    complete = [row for row in rows if runs.is_complete(row)]
    if not complete:
        return cell.model_copy(update={"error": "every setting that was tried failed"})
    chosen = min(complete, key=lambda row: _badness(runs, row)) - rows.start
    return jobs.candidates(cell)[chosen].model_copy(update={"tuning": Tuning(trials=cell.trials, chosen=chosen)})


def _badness(runs: StoredRuns, row: int) -> tuple[int, float]:
    """Score a trial; lower is better. Wrong certificates count first, or a setting that stops at once would win."""
    run = runs.cells[row].run
    if run.kind == "regret":
        return 0, runs.measured(row, "regret").mean()
    is_wrong = (runs.measured(row, "stopped") > 0) & (runs.measured(row, "gap") > run.parameters["epsilon"])
    return int(is_wrong.sum()), runs.measured(row, "episodes").mean()

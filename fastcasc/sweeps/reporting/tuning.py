"""The grids of a learner's settings: what was tried, what won, and whether the grid was wide enough."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from fastcasc.model.checks import Floats
from fastcasc.sweeps.reporting import naming
from fastcasc.sweeps.reporting.columns import by_name, leading_columns
from fastcasc.sweeps.reporting.samples import Sample, is_number
from fastcasc.sweeps.reporting.stored_runs import StoredRuns
from fastcasc.sweeps.storing.manifest import Cell


class Point(NamedTuple):
    values: dict[str, Any]  # of the grid's parameters
    measured: Floats  # the final regret of each run, or the episodes of an identification


class SettingsGrid(NamedTuple):
    """One learner's settings on one instance."""

    instance: str
    learner: str
    points: list[Point]
    chosen: int | None
    cell: Cell  # the cell of any one setting, which tells how all were run


def edges(cell: Cell) -> list[str]:
    """The tuned parameters whose winning value is the lowest or the highest of several numbers."""
    found = []
    for name in [] if cell.is_undecided else cell.tuned:
        numbers = {value for trial in cell.trials if is_number(value := trial.learner.parameters[name])}
        value = cell.learner.parameters[name]
        if len(numbers) > 1 and is_number(value) and value in (min(numbers), max(numbers)):
            found.append(name)
    return found


def tuned_text(cell: Cell) -> str:
    """Describe the values that won a cell's tuning, as in "bonus_scale=0.01 (edge), prior=1"."""
    if cell.is_undecided:
        return "-"
    at_edge = edges(cell)
    values = cell.learner.parameters
    return ", ".join(f"{name}={naming.value_text(values[name])}" + " (edge)" * (name in at_edge) for name in cell.tuned)


def tuning_notes(cells: Sequence[Cell], with_edges: bool = True) -> list[str]:
    trials = [trial for cell in cells for trial in cell.trials]
    if not trials:
        return []
    n_seeds = max(len(trial.seed_list) for trial in trials)
    how = f"{n_seeds:,} other seed" + "s" * (n_seeds > 1)
    if trials[0].run.kind == "regret":
        lengths = sorted({trial.run.parameters["episodes"] for trial in trials})
        how += f" of {' or '.join(f'{length:,}' for length in lengths)} episodes"
    notes = [f"Tuned on {how}."]
    if failed := sum(trial.error is not None for trial in trials):
        notes.append(f"Of the settings tried, {failed:,} failed and could not win.")
    if with_edges and any(map(edges, cells)):
        notes.append("Edge: the lowest or highest value tried, so a wider grid may do better.")
    return notes


def tuning_table(cells: Sequence[Cell], trials: StoredRuns | None) -> pa.Table:
    """Build `Results.tuning`. `trials` holds the runs of the trials of `cells`, in order."""
    owners = []
    chosen = []
    at_edge = []
    for row, cell in enumerate(cells):
        for index in range(len(cell.trials)):
            owners.append(row)
            chosen.append(cell.tuning is not None and index == cell.tuning.chosen)
            at_edge.append(chosen[-1] and bool(edges(cell)))
    flags = {"chosen": pa.array(chosen, pa.bool_()), "at_edge": pa.array(at_edge, pa.bool_())}
    flags["cell"] = pa.array(owners, pa.int64())
    if trials is None:
        return pa.table({"learner": pa.array([], pa.string())} | flags)
    settings = by_name(leading_columns(trials.cells))
    settings = {f"learner_{name}" if name in flags else name: column for name, column in settings.items()}
    return pa.table(settings | trials.means() | flags)


def tuned_grids(
    samples: Sequence[Sample], cells: Sequence[Cell], measured: Callable[[int], Floats]
) -> list[SettingsGrid]:
    """Return the grid of each tuned sample. `measured` takes a trial's index among all the trials of `cells`."""
    firsts = [0]
    for cell in cells:
        firsts.append(firsts[-1] + len(cell.trials))
    grids = []
    for sample in samples:
        if tuning := sample.cell.tuning:
            points = [
                Point({name: trial.learner.parameters[name] for name in sample.cell.tuned}, measured(row))
                for row, trial in enumerate(tuning.trials, firsts[sample.row])
            ]
            grids.append(SettingsGrid(sample.instance, sample.short, points, tuning.chosen, tuning.trials[0]))
    return grids


def swept_grids(samples: Sequence[Sample], measure: str) -> list[SettingsGrid]:
    """Return the grids of a sweep without `[tune]`, in which every setting is a cell of its own."""
    cells = [sample.cell for sample in samples]
    axes = {("learner", name) for cell in cells for name in cell.learner.swept}
    groups: dict[tuple[str, ...], list[Sample]] = {}
    for sample, learner in zip(
        samples, naming.describe(cells, "learner", axes | naming.shared_settings(cells).keys()), strict=True
    ):
        setting = sample.cell.learner
        if setting.swept:
            fixed = {name: value for name, value in setting.parameters.items() if name not in setting.swept}
            groups.setdefault((sample.instance, learner, repr((fixed, setting.sha256))), []).append(sample)
    grids = []
    for (instance, learner, _), group in groups.items():
        points = [
            Point({name: s.cell.learner.parameters[name] for name in s.cell.learner.swept}, s.measured(measure))
            for s in group
        ]
        if len(points) > 1:
            grids.append(SettingsGrid(instance, learner, points, None, group[0].cell))
    return grids

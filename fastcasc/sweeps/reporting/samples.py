"""A sweep's finished runs, named and grouped as its tables and pictures show them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastcasc.api.statistics import log_log_slope
from fastcasc.model.checks import Floats, Ints
from fastcasc.sweeps.reporting import naming
from fastcasc.sweeps.reporting.stored_runs import StoredRuns
from fastcasc.sweeps.storing.manifest import Cell


class Sample(NamedTuple):
    """The finished runs of one cell."""

    row: int  # of the summary
    cell: Cell
    instance: str  # these two names leave out the parameter on the x axis
    learner: str
    short: str  # the learner's name without the settings that a caption gives
    x: Any  # the value of the parameter on the x axis; None if the cell lacks it
    seeds: Ints
    episodes: Sequence[int]  # the episodes at which regret was recorded
    measured: Callable[[str], Floats]


Groups = dict[str, dict[str, list[Sample]]]


def samples_of(runs: StoredRuns, x: str | None = None) -> list[Sample]:
    """Return a sample for each cell that has the sweep's objective. `x` names the parameter on the x axis."""
    columns = naming.parameter_columns(runs.cells)
    if x is not None and x not in columns:
        raise ValueError(f"x is {x!r}, but the parameters here are {', '.join(columns)}")
    rows = [row for row, cell in enumerate(runs.cells) if cell.run.kind == runs.objective]
    cells = [runs.cells[row] for row in rows]
    shared = naming.shared_settings(cells).keys()
    along = columns.get(x or "")
    full = naming.distinct_names(cells, along, shared - {naming.GROWTH})
    short = naming.distinct_names(cells, along, shared, to_read=True)
    samples = []
    for row, cell, (instance, learner, x_value), (_, in_short, _) in zip(rows, cells, full, short, strict=True):
        measured = partial(runs.measured, row)
        episodes = runs.manifest.points[cell.points]
        samples.append(
            Sample(row, cell, instance, learner, in_short, x_value, runs.finished_seeds(row), episodes, measured)
        )
    return samples


def grouped(samples: Sequence[Sample]) -> Groups:
    """Group the samples that have runs, by instance and then by learner."""
    groups: Groups = {}
    for sample in samples:
        if len(sample.seeds):
            groups.setdefault(sample.instance, {}).setdefault(sample.learner, []).append(sample)
    return groups


def is_number(value: Any) -> bool:
    return type(value) in (int, float)


def slope(samples: Sequence[Sample], measure: str) -> tuple[float, float]:
    """Return the slope of log mean(measure) against log x, and its interval's half-width; NaN where undefined."""
    x = np.array([sample.x if is_number(sample.x) else np.nan for sample in samples], float)
    return log_log_slope(x, [sample.measured(measure) for sample in samples], [sample.seeds for sample in samples])


def unstopped(sample: Sample) -> int:
    """How many runs of an identification reached `max_episodes` first."""
    return int((sample.measured("stopped") == 0).sum()) if sample.cell.run.kind == "identification" else 0

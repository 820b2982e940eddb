"""Whether learners differ, and how fast a measure grows with a parameter."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastcasc.api.statistics import holm, t_test
from fastcasc.sweeps.describing.instance_tables import RUN_SEED
from fastcasc.sweeps.reporting.picking import choices, fits
from fastcasc.sweeps.reporting.samples import Sample, grouped, slope, unstopped

BEST_NOTE = "Bold: the lowest mean, and those not significantly above it (Holm's p of 0.05 or more)."
_LEVEL = 0.05


class Comparison(NamedTuple):
    """One learner against the baseline, on one instance."""

    runs: int
    baseline_runs: int
    paired: bool
    difference: float  # the learner's mean less the baseline's
    difference_ci95: float
    p_uncorrected: float
    p: float = np.nan  # after Holm's correction over all rows


class Slope(NamedTuple):
    instance: str
    learner: str
    points: int
    slope: float
    slope_ci95: float


def compare(samples: Sequence[Sample], baseline: str, measure: str) -> dict[int, Comparison]:
    """Test each other cell against the baseline's cell of the same instance and episodes or epsilon, by row."""
    chosen = _baselines(samples, baseline)
    skipped = {sample.row for sample in chosen.values()}
    found = {s.row: _test(s, chosen.get(_problem(s)), measure) for s in samples if s.row not in skipped}
    if not found:
        raise ValueError(f"this sweep has no learner but {baseline!r} to compare with it")
    if lonely := [sample for sample in samples if _problem(sample) not in chosen]:
        example = f"{lonely[0].learner} on {lonely[0].instance}"
        warnings.warn(
            f"{baseline} has no cell with the instance and the episodes or epsilon of {example}", stacklevel=3
        )
    _warn_of_unstopped(samples)
    corrected = holm(np.array([row.p_uncorrected for row in found.values()]))
    return {index: row._replace(p=float(p)) for (index, row), p in zip(found.items(), corrected, strict=True)}


def slopes(samples: Sequence[Sample], measure: str) -> pa.Table:
    _warn_of_unstopped(samples)
    rows = [
        Slope(instance, learner, len(points), *slope(points, measure))
        for instance, curves in grouped(samples).items()
        for learner, points in curves.items()
    ]
    return pa.Table.from_pylist([row._asdict() for row in rows])


def among_the_best(samples: Sequence[Sample], measure: str) -> set[int]:
    """Return the rows with the lowest mean on each problem, and those that are not significantly above it.

    Holm's correction is applied within each problem.
    """
    problems: dict[tuple[object, ...], list[Sample]] = {}
    for sample in samples:
        if len(sample.seeds):
            problems.setdefault(_problem(sample), []).append(sample)
    rows = set()
    for rivals in problems.values():
        best, *others = sorted(rivals, key=lambda sample: sample.measured(measure).mean())
        tests = [_test(other, best, measure) for other in others]
        corrected = holm(np.array([test.p_uncorrected for test in tests]))
        rows.add(best.row)
        for other, test, p in zip(others, tests, corrected, strict=True):
            if p >= _LEVEL or test.difference <= 0:
                rows.add(other.row)
    return rows


def _problem(sample: Sample) -> tuple[object, ...]:
    """What two cells must share for their difference to mean anything."""
    return sample.instance, *map(sample.cell.run.parameters.get, ("episodes", "epsilon"))


def _baselines(samples: Sequence[Sample], baseline: str) -> dict[tuple[object, ...], Sample]:
    """The cells that `baseline` names: as the legend does, or else by label and any of their parameters."""
    in_full = [sample for sample in samples if sample.learner == baseline]
    in_short = [sample for sample in samples if sample.short == baseline]
    for named in (in_full, in_short, [sample for sample in samples if fits(sample, "learner", baseline)]):
        chosen = {_problem(sample): sample for sample in named}
        if named and len(chosen) == len(named):
            return chosen
    listed = choices(named or samples, "learner")
    raise ValueError(
        f"baseline {baseline!r} names {'several learners' if named else 'no learner'}: choose from {listed}"
    )


def _test(sample: Sample, baseline: Sample | None, measure: str) -> Comparison:
    values = sample.measured(measure)
    others = np.empty(0)
    paired = False
    if baseline is not None:
        others = baseline.measured(measure)
        shared, here, there = np.intersect1d(sample.seeds, baseline.seeds, return_indices=True)
        if paired := sample.cell.instance.parameters.get("seed") == RUN_SEED and len(shared) > 1:
            values = values[here]
            others = others[there]
    return Comparison(len(values), len(others), paired, *t_test(values, others, paired))


def _warn_of_unstopped(samples: Sequence[Sample]) -> None:
    if count := sum(map(unstopped, samples)):
        warnings.warn(f"{count:,} runs did not stop, and count as if they had at max_episodes", stacklevel=4)

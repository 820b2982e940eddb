"""Whether learners differ, and how fast a measure grows with a parameter."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastcasc.api.statistics import holm, t_test
from fastcasc.sweeps.describing.spec import RUN_SEED
from fastcasc.sweeps.reporting import naming
from fastcasc.sweeps.reporting.samples import Sample, grouped, slope, unstopped


class Comparison(NamedTuple):
    """One learner against the baseline, on one instance."""

    runs: int
    baseline_runs: int
    paired: bool
    difference: float  # the learner's mean less the baseline's
    difference_ci95: float
    p_uncorrected: float
    p: float = np.nan  # Holm's, over all rows


class Slope(NamedTuple):
    instance: str
    learner: str
    points: int
    slope: float
    slope_ci95: float


def compare(samples: Sequence[Sample], baseline: str, measure: str) -> dict[int, Comparison]:
    """For the row of each cell but the baseline's. A cell meets the baseline of its instance and its K or epsilon."""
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


def slopes(samples: Sequence[Sample], measure: str) -> list[Slope]:
    _warn_of_unstopped(samples)
    return [
        Slope(instance, learner, len(points), *slope(points, measure))
        for instance, curves in grouped(samples).items()
        for learner, points in curves.items()
    ]


def _problem(sample: Sample) -> tuple[object, ...]:
    """What two cells must share for their difference to mean anything."""
    return sample.instance, *map(sample.cell.run.parameters.get, ("episodes", "epsilon"))


def _baselines(samples: Sequence[Sample], baseline: str) -> dict[tuple[object, ...], Sample]:
    """The cells that `baseline` names: as the legend does, or else by label and any of their parameters."""
    in_full, in_short = ([s for s in samples if getattr(s, name) == baseline] for name in ("learner", "short"))
    for named in (in_full, in_short, [s for s in samples if naming.fits(s.cell, baseline)]):
        chosen = {_problem(sample): sample for sample in named}
        if named and len(chosen) == len(named):
            return chosen
    options = list(dict.fromkeys(sample.short for sample in named or samples))
    listed = ", ".join(map(repr, options[:20])) + ", ..." * (len(options) > 20)
    raise ValueError(
        f"baseline {baseline!r} names {'several learners' if named else 'no learner'}: choose from {listed}"
    )


def _test(sample: Sample, baseline: Sample | None, measure: str) -> Comparison:
    values, others, paired = sample.measured(measure), np.empty(0), False
    if baseline is not None:
        others = baseline.measured(measure)
        shared, here, there = np.intersect1d(sample.seeds, baseline.seeds, return_indices=True)
        if paired := sample.cell.instance.parameters.get("seed") == RUN_SEED and len(shared) > 1:
            values, others = values[here], others[there]
    return Comparison(len(values), len(others), paired, *t_test(values, others, paired))


def _warn_of_unstopped(samples: Sequence[Sample]) -> None:
    if count := sum(map(unstopped, samples)):
        warnings.warn(f"{count:,} runs did not stop, and count as if they had at max_episodes", stacklevel=4)

"""Estimates of a sweep's time and memory for `--dry-run`, from playing the start of each job."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from fastcasc.api.runs import Run
from fastcasc.sweeps.describing.errors import FAILURES, error_text
from fastcasc.sweeps.describing.jobs import Job, Jobs
from fastcasc.sweeps.running.variants import choose_variants
from fastcasc.sweeps.running.winners import with_winners
from fastcasc.sweeps.running.workers import advance_for, compiled
from fastcasc.sweeps.storing.manifest import Cell, Manifest
from fastcasc.sweeps.storing.store import existing_manifest, finished_seeds

_SAMPLE_SECONDS = 2.0
_ALL_SAMPLES_SECONDS = 8.0


class Cost(NamedTuple):
    runs: int  # still to compute
    run_bytes: int  # at a run's start
    seconds: float = 0.0  # of one run
    is_ceiling: bool = False  # whether `seconds` is an upper bound, as an identification may stop sooner
    most_bytes: int = 0  # at a run's end, if every step added new entries to its counts


class Forecast(NamedTuple):
    cells: list[Cell]
    costs: dict[str, Cost]  # by the key of a cell or a trial


def forecast(manifest: Manifest, jobs: Jobs, folder: Path) -> Forecast:
    """Estimate the cost of the runs that the folder lacks, without writing to it."""
    existing_manifest(folder)
    finished = finished_seeds(folder)
    choose_variants(jobs, folder, finished)
    manifest = with_winners(manifest, jobs, folder)
    missing = jobs.missing(manifest.cells + manifest.trials, finished)
    by_key = jobs.by_key()
    to_do = {job.key: (job, len(seeds)) for job, seeds in missing.items()}
    for cell in manifest.cells:
        if cell.is_undecided and (able := [each for each in jobs.candidates(cell) if each.error is None]):
            to_do[cell.key] = by_key[able[len(able) // 2].key], len(cell.seed_list)  # a stand-in for the winner
    sampled = _sample([job for job, runs in to_do.values() if runs])
    costs = {key: Cost(runs, job.run_bytes, *sampled.get(job, ())) for key, (job, runs) in to_do.items()}
    return Forecast(manifest.cells, costs)


def _sample(jobs: Sequence[Job]) -> Mapping[Job, tuple[float, bool, int]]:
    """Play the start of each job, and return the `seconds`, `is_ceiling` and `most_bytes` of its `Cost`."""
    # Short runs first: they end early, and leave their share of the time to the long ones.
    waiting = sorted(dict.fromkeys(jobs), key=lambda job: job.experiment.episodes)
    spare = _ALL_SAMPLES_SECONDS
    found = {}
    for index, job in enumerate(waiting):
        share = min(_SAMPLE_SECONDS, max(spare / (len(waiting) - index), _ALL_SAMPLES_SECONDS / len(waiting)))
        seed = job.seeds[0]
        mdp = job.instance(seed).model()
        experiment = job.experiment_of(seed)
        try:
            most_bytes = experiment.most_bytes(mdp.task)
            run = Run(mdp, experiment, seed)
            found[job] = *_try(run, share), most_bytes
        except FAILURES as error:
            raise ValueError(f"{job.cells[0].learner.name} fails with seed {seed}: {error_text(error)}") from error
        spare -= run.seconds
        del run  # free its memory before the next run is built
    return found


def _try(run: Run, seconds: float) -> tuple[float, bool]:
    """Estimate a run's time from the pace of a sample's second half, and say whether that is only an upper bound.

    The first episode is timed apart. Its plan does every backup, which on a large model costs as much as thousands
    of later ones; and it may compile what a learner in Python calls.
    """
    compiled(run)
    marks = []
    for part in (0.0, seconds / 2, seconds / 2):
        if advance_for(run, part):
            return run.seconds, False
        marks.append((run.episodes, run.seconds))
        if run.seconds - marks[0][1] > max(seconds, _SAMPLE_SECONDS):  # every plan is slow
            break
    halfway, began = marks[-2]
    played, ended = marks[-1]
    played = max(played, halfway + 1)  # both marks may lie within one long episode
    limit = run.experiment.episodes
    rest = (limit - played) / (played - halfway)
    if growth := run.experiment.replan_growth:
        # Plans come every episode until counts pass 1 / growth, and then at a steady rate per doubling of the episodes.
        early = min(run.mdp.n_states * run.mdp.n_items / growth / run.mdp.horizon, limit)
        rest = math.log1p((limit - played) / (played + early)) / math.log1p((played - halfway) / (halfway + early))
    return ended + (ended - began) * max(rest, 0), run.experiment.epsilon is not None

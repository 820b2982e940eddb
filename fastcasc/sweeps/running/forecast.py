"""What a sweep would cost, from a short trial of each job."""

import math
from pathlib import Path
from typing import NamedTuple

from fastcasc.api.runs import Run, pause_after
from fastcasc.api.threads import in_background
from fastcasc.sweeps.describing.grid import Job
from fastcasc.sweeps.storing.store import existing_manifest, finished_seeds

_TRIAL_SECONDS, _ALL_TRIALS_SECONDS = 0.25, 8.0


class Forecast(NamedTuple):
    runs: int  # still to compute
    seconds: float  # of one run
    is_ceiling: bool  # identification may stop at any time before


def forecast(jobs: list[Job], folder: Path) -> dict[str, Forecast]:
    """By key. Nothing is written."""
    existing_manifest(folder)
    finished, found = finished_seeds(folder), {}
    for job in jobs:
        runs = 0 if job.error else len(job.missing(finished))
        trial = min(_TRIAL_SECONDS, _ALL_TRIALS_SECONDS / len(jobs))
        found[job.key] = Forecast(runs, *_try(job, trial)) if runs else Forecast(0, 0.0, False)
    return found


def _try(job: Job, seconds: float) -> tuple[float, bool]:
    experiment = job.experiment
    run = Run(job.instance(job.seeds[0]).model(), experiment, job.seeds[0])
    run.compile()
    with pause_after(seconds) as pause:
        try:
            if in_background(run.advance, pause).result():  # so that Ctrl-C answers during a long plan
                return run.seconds, False
        except KeyboardInterrupt:
            pause[0] = 1
            run.abandon()
            raise
    played, limit = max(run.episodes, 1), experiment.episodes
    if experiment.replan_growth == 0:
        return run.seconds * limit / played, experiment.epsilon is not None
    # Plans come every episode until counts pass 1 / growth, and then at a steady rate per doubling of the episodes.
    early = min(run.mdp.n_states * run.mdp.n_items / experiment.replan_growth / run.mdp.horizon, limit)
    return run.seconds * math.log1p(limit / early) / math.log1p(played / early), experiment.epsilon is not None

"""What a sweep would cost, from a short trial of each job."""

import math
from pathlib import Path
from typing import NamedTuple

from fastcasc.api.runs import Run, pause_after
from fastcasc.api.threads import in_background
from fastcasc.sweeps.describing.grid import Job
from fastcasc.sweeps.storing.store import existing_manifest, finished_seeds

_TRIAL_SECONDS, _ALL_TRIALS_SECONDS = 2.0, 8.0


class Forecast(NamedTuple):
    runs: int  # still to compute
    seconds: float  # of one run
    is_ceiling: bool  # identification may stop at any time before


def forecast(jobs: list[Job], folder: Path) -> dict[str, Forecast]:
    """By key. Nothing is written."""
    existing_manifest(folder)
    finished, spare = finished_seeds(folder), _ALL_TRIALS_SECONDS
    found = {job.key: Forecast(0 if job.error else len(job.missing(finished)), 0.0, False) for job in jobs}
    # Short runs first: they end early, and leave their share of the time to the long ones.
    waiting = sorted((job for job in jobs if found[job.key].runs), key=lambda job: job.experiment.episodes)
    for index, job in enumerate(waiting):
        share = min(_TRIAL_SECONDS, max(spare / (len(waiting) - index), _ALL_TRIALS_SECONDS / len(waiting)))
        run = Run(job.instance(job.seeds[0]).model(), job.experiment, job.seeds[0])
        found[job.key] = Forecast(found[job.key].runs, *_try(run, share))
        spare -= run.seconds
        del run  # before the next takes memory
    return found


def _try(run: Run, seconds: float) -> tuple[float, bool]:
    """What the trial took, and the rest of the run at the pace of the trial's second half.

    The first episode is timed apart. Its plan does every backup, which on a large model costs as much as thousands
    of later ones; and it may compile what a learner in Python calls.
    """
    run.compile()
    marks = []
    for part in (0.0, seconds / 2, seconds / 2):
        if _advance(run, part):
            return run.seconds, False
        marks.append((run.episodes, run.seconds))
        if run.seconds - marks[0][1] > max(seconds, _TRIAL_SECONDS):  # every plan is slow
            break
    (halfway, began), (played, ended), limit = *marks[-2:], run.experiment.episodes
    halfway, played = (halfway, played) if played > halfway else (played, played + 1)  # within one long episode
    rest = (limit - played) / (played - halfway)
    if growth := run.experiment.replan_growth:
        # Plans come every episode until counts pass 1 / growth, and then at a steady rate per doubling of the episodes.
        early = min(run.mdp.n_states * run.mdp.n_items / growth / run.mdp.horizon, limit)
        rest = math.log1p((limit - played) / (played + early)) / math.log1p((played - halfway) / (halfway + early))
    return ended + (ended - began) * max(rest, 0), run.experiment.epsilon is not None


def _advance(run: Run, seconds: float) -> bool:
    """For so long, but at least one episode or block. Returns whether the run is over."""
    with pause_after(seconds) as pause:
        if not seconds:
            pause[0] = 1
        try:
            return in_background(run.advance, pause).result()  # so that Ctrl-C answers during a long plan
        except KeyboardInterrupt:
            pause[0] = 1
            run.abandon()
            raise

"""Before a user's learner's runs are reused, their starts are played again.

No digest sees all that code depends on, such as a file or the command line. So each way in which a learner was seen to
behave is a *variant* with keys of its own, and a sweep takes the first variant whose stored starts it plays again.
"""

import itertools
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from fastcasc.learners import BUILT_IN, Learner
from fastcasc.sweeps.describing.jobs import Job, digest
from fastcasc.sweeps.running.replays import MOST_SHARES, Clock, replaying
from fastcasc.sweeps.storing.shards import read_rows
from fastcasc.sweeps.storing.store import checkpointed_keys
from fastcasc.sweeps.storing.traces import Trace, read_traces

# Each of these time limits is for all of a learner's jobs together, and leaves out compilation.
RECORD_SECONDS = 0.6
_TRACES_SECONDS = 1.2  # longer, in case the machine is busier; a replay ends where its trace does
_CURVES_SECONDS = 0.4
_ROUNDING = 1e-9  # another version may sum the same regret in another order


class _Start(NamedTuple):
    job: Job
    seed: int  # a seed of the job that selects the trace's instance
    trace: Trace


def choose_variants(jobs: Iterable[Job], folder: Path, finished: Mapping[str, set[int]]) -> None:
    """Give the jobs of users' learners the keys of their variants."""
    stored = _StoredStarts(folder, finished)
    for kind, own_jobs in _by_users_learner(jobs).items():
        variant = _first_fitting_variant(kind, own_jobs, stored)
        for job in own_jobs:
            job.rename(partial(_key_in, variant))


def new_traces(missing: Mapping[Job, list[int]], folder: Path, finished: Mapping[str, set[int]]) -> dict[str, Trace]:
    """Record how the runs of users' learners begin, as far as time allows, for later replays to compare with.

    Only jobs that are about to run and have no trace are recorded. If none of a learner's jobs has one, its finished
    jobs are recorded too.
    """
    stored = _StoredStarts(folder, finished)
    traces = {}
    for own_jobs in _by_users_learner(missing).values():
        untraced = [job for job in own_jobs if not stored.traces([job], 0)]
        if len(untraced) < len(own_jobs):
            untraced = [job for job in untraced if missing[job]]
        clock = Clock(RECORD_SECONDS, len(untraced))
        for job in untraced:
            if not clock.is_out and (trace := _record(job, clock)):
                traces[job.key_of(trace.seed)] = trace
    return traces


def _by_users_learner(jobs: Iterable[Job]) -> dict[type[Learner], list[Job]]:
    found: dict[type[Learner], list[Job]] = {}
    for job in jobs:
        if job.error is None and type(job.experiment.learner) not in BUILT_IN.values():
            found.setdefault(type(job.experiment.learner), []).append(job)
    return found


def _key_in(variant: int, key: str) -> str:
    return digest([key, "variant", variant]) if variant else key


def _keys_in(variant: int, jobs: Sequence[Job]) -> Iterator[tuple[Job, int, str]]:
    """Each key that those jobs' runs are stored under, with one of its seeds."""
    for job in jobs:
        seeds = {key: seed for seed, key in job.run_keys.items()} or {job.key: 0}
        yield from ((job, seed, _key_in(variant, key)) for key, seed in seeds.items())


class _StoredStarts:
    def __init__(self, folder: Path, finished: Mapping[str, set[int]]) -> None:
        self._folder = folder
        self._finished = finished

    @cached_property
    def _traces(self) -> dict[str, Trace]:
        """The stored traces of the keys that have a finished run or a checkpoint to reuse."""
        used = self._finished.keys() | checkpointed_keys(self._folder)
        return {key: trace for key, trace in read_traces(self._folder).items() if key in used}

    @cached_property
    def _runs(self) -> pa.Table:
        return read_rows(self._folder, ["key", "seed", "episodes", "regret", "curve"])

    def traces(self, jobs: Sequence[Job], variant: int) -> list[_Start]:
        return [
            _Start(job, seed, self._traces[key]) for job, seed, key in _keys_in(variant, jobs) if key in self._traces
        ]

    def curves(self, jobs: Sequence[Job], variant: int) -> list[_Start]:
        """Use stored regret curves for some keys that have no trace. A replay may not reach their first points."""
        starts: list[_Start] = []
        for job, seed, key in _keys_in(variant, jobs):
            if key in self._finished and key not in self._traces and len(starts) < MOST_SHARES:
                (run,) = self._runs.filter(pc.field("key") == key).slice(0, 1).to_pylist()
                episodes = job.experiment.points.tolist() or [run["episodes"]]
                trace = Trace(seed=run["seed"], episodes=episodes, regret=run["curve"] or [run["regret"]])
                starts.append(_Start(job, seed, trace))
        return starts


def _first_fitting_variant(kind: type[Learner], jobs: Sequence[Job], stored: _StoredStarts) -> int:
    """Return the first variant whose stored starts the learner reproduces, or else an unused one.

    A difference in one job rules a variant out for all of them, since in the others it may only show later.
    """
    episode = None
    for variant in itertools.count():
        traces = stored.traces(jobs, variant)
        curves = stored.curves(jobs, variant)
        if not traces and not curves:
            break
        episode = _first_difference(traces, _TRACES_SECONDS) or _first_difference(curves, _CURVES_SECONDS)
        if episode is None:
            break
    if episode is not None:
        warnings.warn(
            f"{kind.__name__}'s stored runs are not reused, and are computed again: a replay of one differs from it by "
            f"episode {episode:,}, though the code is the same. The learner may read a file, the command line or the "
            "environment, or draw random numbers from elsewhere than its rng",
            stacklevel=2,
        )
    return variant


def _first_difference(starts: Sequence[_Start], seconds: float) -> int | None:
    clock = Clock(seconds, len(starts))
    for job, seed, trace in starts:
        if clock.is_out:
            break
        with replaying(job, seed, trace, clock) as replay:
            for episode, regret in zip(trace.episodes, trace.regret, strict=True):
                found = replay.regret_after(episode)
                if found is None and not replay.has_ended:
                    break
                if found is None or not math.isclose(found, regret, rel_tol=_ROUNDING, abs_tol=_ROUNDING):
                    return episode
    return None


def _record(job: Job, clock: Clock) -> Trace | None:
    seed = job.seeds[0]
    wanted = Trace(seed=seed, episodes=_early_episodes(job.experiment.episodes), regret=[])
    regret = []
    with replaying(job, seed, wanted, clock) as replay:
        for episode in wanted.episodes:
            if (found := replay.regret_after(episode)) is None:
                break
            regret.append(found)
    return Trace(seed=seed, episodes=wanted.episodes[: len(regret)], regret=regret) if regret else None


def _early_episodes(last: int) -> list[int]:
    """Return the episodes at which a trace is recorded: from 1 to `last`, each about 25% above the one before."""
    episodes = [1]
    while episodes[-1] < last:
        episodes.append(min(episodes[-1] * 5 // 4 + 1, last))
    return episodes

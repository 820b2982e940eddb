"""Many seeds of one learner on one model, across threads."""

import os
import threading
from collections.abc import Iterable
from concurrent.futures import FIRST_EXCEPTION, wait
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastcasc.api.progress import progress_bar
from fastcasc.api.results import Identification, Simulation
from fastcasc.api.runs import Experiment, Outcome, Run
from fastcasc.api.threads import in_background
from fastcasc.learners.base import Learner
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.mdp import CascadingMDP

CHUNK_SECONDS = 0.1


def simulate(
    mdp: CascadingMDP,
    learner: Learner,
    episodes: int = 100_000,
    seeds: int | Iterable[int] = 20,
    threads: int | None = None,
    replan_growth: float = 0.0,
    record: int | ArrayLike = 200,
    progress: bool = False,
) -> Simulation:
    """Regret curves: the running sum of V* - V(policy) at the start, each policy evaluated exactly.

    seeds: a count (0..n-1) or a sequence. A seed's result depends on no other seed, `threads` or `record`.
    threads: all usable cores by default.
    replan_growth: 0 plans for every episode. Above 0, a plan is kept until some count grows by that share.
    record: a number of evenly spaced points, or the episodes to record. The last episode always is.
    progress: show a bar on standard error.
    """
    checks.instance_of("mdp", mdp, CascadingMDP)
    episodes = checks.episode_count("episodes", episodes, mdp.horizon)
    growth, points = checks.real("replan_growth", replan_growth), recording_points(record, episodes)
    found = _run_seeds(mdp, Experiment(learner, episodes, growth, points=points), seeds, threads, progress)
    return Simulation(points, found["curve"], found["policy"], found["seconds"], found["seed"], learner, growth)


def identify(
    mdp: CascadingMDP,
    learner: Learner,
    epsilon: float = 0.5,
    seeds: int | Iterable[int] = 20,
    max_episodes: int = 10**12,
    replan_growth: float = 0.0,
    threads: int | None = None,
    progress: bool = False,
) -> Identification:
    """Play until the learner certifies that its policy loses at most `epsilon`, or until `max_episodes`.

    The paper's learners need 10**8 episodes or more: give them `replan_growth=0.01`. See `simulate` for the rest.
    """
    checks.instance_of("mdp", mdp, CascadingMDP)
    limit = checks.episode_count("max_episodes", max_episodes, mdp.horizon)
    growth, epsilon = checks.real("replan_growth", replan_growth), checks.real("epsilon", epsilon, strict=True)
    found = _run_seeds(mdp, Experiment(learner, limit, growth, epsilon), seeds, threads, progress)
    columns = {name: found[name] for name in ("episodes", "stopped", "policy", "gap", "seconds")}
    return Identification(**columns, seeds=found["seed"], learner=learner, epsilon=epsilon, replan_growth=growth)


def recording_points(record: int | ArrayLike, episodes: int) -> Ints:
    if isinstance(record, str) or not isinstance(record, Iterable):
        count = min(checks.whole("record", record), episodes)
        checks.fits_in_memory(f"record={count:,} points", 32 * count)
        (stride, spare), index = divmod(episodes, count), np.arange(1, count + 1, dtype=np.int64)
        return index * stride + index * spare // count
    points = checks.integers("record", record, ("points",), 1, episodes)
    checks.refuse("record", points, np.diff(points, prepend=0) <= 0, "is {}, not above the episode before it")
    return points if points[-1] == episodes else np.append(points, episodes)


def thread_count(threads: int | None) -> int:
    if threads is not None:
        return checks.whole("threads", threads, 1, 4096)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _run_seeds(
    mdp: CascadingMDP, experiment: Experiment, seeds: int | Iterable[int], threads: int | None, progress: bool
) -> dict[str, Any]:
    """Each field of `Outcome`, stacked over seeds."""
    experiment.check_objective()
    run_bytes, listed = experiment.check_size(mdp.task), checks.seed_list(seeds)
    per_seed = 16 * (len(experiment.points) + mdp.horizon * mdp.n_states * mdp.max_items + 32)
    checks.fits_in_memory(f"the results of {len(listed):,} seeds", len(listed) * per_seed)
    threads = min(thread_count(threads), len(listed), checks.memory_limit() // run_bytes)
    Run(mdp, experiment, listed[0]).compile()
    waiting, lock, pause = enumerate(listed), threading.Lock(), np.zeros(1, np.int64)
    running, outcomes = dict[int, Run](), dict[int, Outcome]()

    def work() -> None:
        while not pause[0]:
            with lock:
                index, seed = next(waiting, (0, None))
            if seed is None:
                return
            run = running[index] = Run(mdp, experiment, seed)
            if run.advance(pause):
                outcomes[index] = running.pop(index).outcome()

    # This thread stays free for the bar and for Ctrl-C, and waits for no other once it is interrupted.
    with progress_bar(type(experiment.learner).__name__, len(listed), progress) as show:
        try:
            busy = {in_background(work) for _ in range(threads)}
            while busy:
                done, busy = wait(busy, CHUNK_SECONDS, FIRST_EXCEPTION)
                for future in done:
                    future.result()
                show(len(outcomes) + sum(run.episodes for run in list(running.values())) / experiment.episodes)
        finally:
            pause[0] = 1
            for run in list(running.values()):
                run.abandon()
    columns = zip(*(outcomes[index] for index in range(len(listed))), strict=True)
    return {name: np.array(column) for name, column in zip(Outcome._fields, columns, strict=True)}

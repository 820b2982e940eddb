"""Many seeds of one learner on one model, across threads."""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, Future, wait
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastcasc.api.experiment import Experiment, warn_if_clicks_lead_nowhere
from fastcasc.api.learning.base import name_of
from fastcasc.api.logs import checked_history
from fastcasc.api.results import Identification, Simulation
from fastcasc.api.runs import Outcome, Run
from fastcasc.api.threads import in_background
from fastcasc.compiler.interrupts import leave_llvm_before_exit
from fastcasc.kernels.records import Steps
from fastcasc.learners.base import Learner
from fastcasc.learners.kinds import is_python
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.mdp import CascadingMDP, Counts
from fastcasc.model.progress import progress_bar

CHUNK_SECONDS = 0.1
MakeModel = Callable[[int], CascadingMDP]


def simulate(
    mdp: CascadingMDP | MakeModel,
    learner: Learner,
    episodes: int = 100_000,
    seeds: int | Iterable[int] = 20,
    threads: int | None = None,
    replan_growth: float = 0.0,
    record: int | ArrayLike = 200,
    progress: bool = False,
    keep_counts: bool = False,
    shuffle_items: bool = False,
    history: Any = None,
) -> Simulation:
    """Run a learner on a model, once for each seed, and measure its regret exactly.

    A planning learner's regret is the running sum of V* - V(policy) at the start, over its episodes' policies. A step
    learner has no policy: its regret is the sum of the exact gaps of its lists, which has the same mean.

    Parameters
    ----------
    mdp : CascadingMDP or callable
        A model, or a function that makes each run's own from its seed. All must have the same H, S and m.
    learner : Learner
        Such as `fc.PooledVI()`. It sees `mdp.task` and its own steps.
    episodes : int, default 100,000
        K. The bonuses of CascadingVI, GreedyVI and AdaptVI depend on it, so a short run is not the start of a long one.
    seeds : int or iterable of int, default 20
        A count n, for the seeds 0..n-1, or the seeds. A seed's result depends on no other seed, `threads` or `record`.
    threads : int, optional
        How many seeds run side by side. The default is all usable cores, or one for a learner in Python.
    replan_growth : float, default 0
        0 plans for every episode. Above 0, a plan is kept until some count grows by that share. It does not apply to a
        step learner, whose result records 0.
    record : int or array_like, default 200
        A number of evenly spaced points (at most K are used), or the episodes to record, rising from 1. K always is.
    progress : bool, default False
        Show a bar on standard error.
    keep_counts : bool, default False
        Keep each run's final `Counts` in the result.
    shuffle_items : bool, default False
        Let the learner meet the items, in its task too, in an order drawn from the seed alone. Turn it on to compare
        learners, since ties go to the lower number. The result is in the model's own numbering.
    history : optional
        Steps that the learner observes before the first episode, in any form that `Agent.observe` takes.

    Returns
    -------
    Simulation
        The T recorded `episodes`, the `regret` (seeds, T) after each, and each run's last `policy` (seeds, H, S, m) and
        `seconds`. It also keeps `counts`, `seeds`, `learner`, `replan_growth`, `shuffle_items` and `regret_kind`.

    Examples
    --------
    >>> import fastcasc as fc
    >>> mdp = fc.instances.layered(horizon=3, n_items=5)
    >>> run = fc.simulate(mdp, fc.CascadingVI(), episodes=100, seeds=2, record=4, shuffle_items=True)
    >>> run.episodes.tolist(), run.regret.shape
    ([25, 50, 75, 100], (2, 4))
    """
    models = _Models(mdp, seeds)
    episodes = checks.episode_count("episodes", episodes, models.first.horizon)
    growth = checks.real("replan_growth", replan_growth)
    points = recording_points(record, episodes)
    experiment = Experiment(
        learner, episodes, growth, None, points, shuffle_items, models.checked(history), keep_counts
    )
    found = _run_seeds(models, experiment, threads, progress)
    columns = found["curve"], found["policy"], found["seconds"], found["seed"]
    return Simulation(points, *columns, learner, experiment.replan_growth, **found["extras"])


def identify(
    mdp: CascadingMDP | MakeModel,
    learner: Learner,
    epsilon: float = 0.5,
    seeds: int | Iterable[int] = 20,
    max_episodes: int = 10**12,
    replan_growth: float = 0.0,
    threads: int | None = None,
    progress: bool = False,
    keep_counts: bool = False,
    shuffle_items: bool = False,
    history: Any = None,
) -> Identification:
    """Play until the learner certifies that its policy is near the best: best-policy identification.

    A run stops at the first plan whose own bound on its loss, at the start, is at most `epsilon`.

    Parameters
    ----------
    mdp : CascadingMDP or callable
        A model, or a function that makes each run's own from its seed. Its user must cascade, as the bounds assume.
    learner : Learner
        A planning learner that bounds its loss: CascadingBPI, AdaptBPI, IntervalVI, or one of your own.
    epsilon : float, default 0.5
        The largest loss to accept, above 0.
    seeds : int or iterable of int, default 20
        A count n, for the seeds 0..n-1, or the seeds.
    max_episodes : int, default 10**12
        A run that has not stopped by then ends with a policy that is not certified.
    replan_growth : float, default 0
        As for `simulate`. The paper's learners need 10**8 episodes or more on its instance, so give them 0.01 or so.
    threads, progress, keep_counts, shuffle_items, history : optional
        As for `simulate`.

    Returns
    -------
    Identification
        For each seed: the `episodes` played, whether it `stopped` before `max_episodes`, the last `policy`, that
        policy's true loss at the start as `gap`, and `seconds`. It also keeps `counts`, `seeds`, `learner`, `epsilon`,
        `replan_growth` and `shuffle_items`.

    Examples
    --------
    >>> import fastcasc as fc
    >>> mdp = fc.instances.bandit([0.1, 0.9], max_items=1)
    >>> found = fc.identify(mdp, fc.IntervalVI(), epsilon=0.2, seeds=2)
    >>> found.stopped.tolist(), found.policy[:, 0, 0].tolist()
    ([True, True], [[1], [1]])
    """
    models = _Models(mdp, seeds)
    limit = checks.episode_count("max_episodes", max_episodes, models.first.horizon)
    growth = checks.real("replan_growth", replan_growth)
    epsilon = checks.real("epsilon", epsilon, strict=True)
    how: Any = {"shuffle_items": shuffle_items, "history": models.checked(history), "keep_counts": keep_counts}
    found = _run_seeds(models, Experiment(learner, limit, growth, epsilon, **how), threads, progress)
    columns = {name: found[name] for name in ("episodes", "stopped", "policy", "gap", "seconds")}
    return Identification(
        **columns, seeds=found["seed"], learner=learner, epsilon=epsilon, replan_growth=growth, **found["extras"]
    )


def recording_points(record: int | ArrayLike, episodes: int) -> Ints:
    if isinstance(record, str) or not isinstance(record, Iterable):
        count = min(checks.whole("record", record), episodes)
        checks.fits_in_memory(f"record={count:,} points", 32 * count)
        stride, spare = divmod(episodes, count)
        index = np.arange(1, count + 1, dtype=np.int64)
        return index * stride + index * spare // count
    points = checks.integers("record", record, ("points",), 1, episodes)
    checks.refuse("record", points, np.diff(points, prepend=0) <= 0, "is {}, not above the episode before it")
    return points if points[-1] == episodes else np.append(points, episodes)


def thread_count(threads: int | None) -> int:
    if threads is not None:
        return checks.whole("threads", threads, 1, 4096)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Models:
    """The model of each seed: either one model for all seeds, or the result of calling a function with the seed."""

    def __init__(self, source: CascadingMDP | MakeModel, seeds: int | Iterable[int]) -> None:
        self._source = source
        self.seeds = checks.seed_list(seeds)
        self.first = self._make(self.seeds[0])
        warn_if_clicks_lead_nowhere(self.first)
        self.labels = {"state_labels": self.first.state_labels, "item_labels": self.first.item_labels}

    def checked(self, history: Any) -> Steps | None:
        return None if history is None else checked_history(history, self.first.task)

    def _make(self, seed: int) -> CascadingMDP:
        is_function = callable(self._source) and not isinstance(self._source, type)
        mdp: Any = self._source(seed) if is_function else self._source  # type: ignore[operator]
        checks.instance_of(f"mdp({seed})" if is_function else "mdp", mdp, CascadingMDP)
        return mdp

    def __iter__(self) -> Iterator[tuple[int, CascadingMDP]]:
        for index, seed in enumerate(self.seeds):
            mdp = self._make(seed) if index else self.first
            if (shape := mdp.task.policy_shape) != self.first.task.policy_shape:
                other = f"mdp({self.seeds[0]}) has {self.first.task.policy_shape}"
                raise ValueError(f"mdp({seed}) has (horizon, n_states, max_items) = {shape}, but {other}")
            self.labels = {name: texts if getattr(mdp, name) == texts else None for name, texts in self.labels.items()}
            yield seed, mdp


def _run_seeds(models: _Models, experiment: Experiment, threads: int | None, progress: bool) -> dict[str, Any]:
    """Run all seeds. Return each field of `Outcome` stacked over them, and the labels and counts under "extras"."""
    experiment.check_objective()
    checks.one_of("keep_counts", experiment.keep_counts, [False, True])
    checks.one_of("shuffle_items", experiment.shuffle_items, [False, True])
    task = models.first.task
    listed = models.seeds
    run_bytes = experiment.check_size(task)
    per_seed = 16 * (len(experiment.points) + math.prod(task.policy_shape) + 32)
    if experiment.keep_counts:
        per_seed += 32 * min(task.n_states * task.n_items, experiment.episodes * task.horizon * task.max_items)
    checks.fits_in_memory(f"the results of {len(listed):,} seeds", len(listed) * per_seed)
    if threads is None and is_python(experiment.learner):  # more would only wait for the GIL
        threads = 1
    threads = min(thread_count(threads), len(listed), checks.memory_limit() // run_bytes)
    waiting = enumerate(models)
    lock = threading.Lock()
    pause = np.zeros(1, np.int64)
    running: dict[int, Run] = {}
    outcomes: dict[int, Outcome] = {}
    counts: dict[int, Counts] = {}

    def work() -> None:
        while not pause[0]:
            with lock:  # so a user's function is called by one thread at a time, and a model is solved once
                index, (seed, mdp) = next(waiting, (-1, (0, models.first)))
                if index < 0:
                    return
                run = running[index] = Run(mdp, experiment, seed)
            if run.advance(pause):
                outcomes[index] = running.pop(index).outcome()
                if experiment.keep_counts:
                    counts[index] = run.counts()
            del run  # free its memory before the next run starts

    # This thread stays free for the bar and for Ctrl-C, and waits for no other once it is interrupted.
    with progress_bar(name_of(experiment.learner), len(listed), progress) as show:
        busy = set[Future[None]]()
        try:
            busy.update(in_background(work) for _ in range(threads))
            while busy:
                done, busy = wait(busy, CHUNK_SECONDS, FIRST_EXCEPTION)
                for future in done:
                    future.result()
                show(len(outcomes) + sum(run.episodes for run in list(running.values())) / experiment.episodes)
        finally:
            pause[0] = 1
            if not all(future.done() for future in busy):
                leave_llvm_before_exit()
            for run in list(running.values()):
                run.abandon()
    columns = zip(*(outcomes[index] for index in range(len(listed))), strict=True)
    extras: dict[str, Any] = models.labels | {"counts": tuple(counts[index] for index in sorted(counts)) or None}
    extras |= {"shuffle_items": experiment.shuffle_items}
    return {name: np.array(column) for name, column in zip(Outcome._fields, columns, strict=True)} | {"extras": extras}

"""Wall-clock timing for benchmarks that report a rate or a ratio, which asv does not repeat."""

import os
import subprocess
import timeit
from collections.abc import Callable

import fastcasc as fc


def best_seconds(call: Callable[[], object], repeat: int = 3) -> float:
    return min(timeit.repeat(call, number=1, repeat=repeat))


def microseconds_per_episode(mdp: fc.CascadingMDP, learner: fc.Learner, episodes: int) -> float:
    """Of a whole call of `simulate` with one seed and a plan for every episode, once it is compiled."""
    fc.simulate(mdp, learner, episodes=1, seeds=1)
    return 1e6 * best_seconds(lambda: fc.simulate(mdp, learner, episodes, seeds=1)) / episodes


def keep_to_one_core() -> None:
    """The cores differ in speed, so processes that are compared get the same one. Child processes inherit it."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def seconds(process: subprocess.Popen[str], *work: object) -> float:
    """Name a piece of work to a process that times it, and read its answer."""
    print(*work, file=process.stdin, flush=True)
    return float(process.stdout.readline())

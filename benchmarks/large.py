"""Models of real size, on one thread. Each is measured in a process of its own, which also gives its peak memory."""

import functools
import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable

import fastcasc as fc

from .inputs import ROOT, SOURCE, ratings_file


def catalogue(start: str = "first") -> fc.CascadingMDP:
    """As many users and films as all of ml-latest-small has."""
    with ratings_file() as path:
        return fc.instances.from_ratings(path, n_states=610, n_items=9_724, horizon=3, max_items=3, start=start)


def sessions(n_items: int | str) -> fc.CascadingMDP:
    with ratings_file() as path:
        return fc.instances.from_sessions(path, n_items)


def random(n_states: int) -> fc.CascadingMDP:
    return fc.instances.random(n_states, n_items=100, horizon=5, successors=5)


def run(learner: fc.Learner, episodes: int) -> Callable[[fc.CascadingMDP], object]:
    return lambda mdp: fc.simulate(mdp, learner, episodes, seeds=1)


def shuffled_run(name: str, **parameters: float) -> Callable[[fc.CascadingMDP], object]:
    return lambda mdp: fc.simulate(mdp, getattr(fc, name)(**parameters), 100_000, seeds=1, shuffle_items=True)


# The model, and the work on it. The time covers both.
CASES = {
    f"{SOURCE} whole: solve": (catalogue, fc.solve),
    f"{SOURCE} whole: CascadingVI 1e5": (catalogue, run(fc.CascadingVI(), 100_000)),
    f"{SOURCE} whole: CascadingVI-0.01 1e5": (catalogue, run(fc.CascadingVI(bonus_scale=0.01), 100_000)),
    f"{SOURCE} whole: PooledVI 1e5": (catalogue, shuffled_run("PooledVI")),
    f"{SOURCE} whole: GreedyVI-0.01 1e5": (catalogue, shuffled_run("GreedyVI", bonus_scale=0.01)),
    "random 1e5: solve": (functools.partial(random, 100_000), fc.solve),
    "random 2e4: CascadingVI 1e4": (functools.partial(random, 20_000), run(fc.CascadingVI(), 10_000)),
    "random 2e4: CascadingVI-0.01 1e4": (
        functools.partial(random, 20_000),
        run(fc.CascadingVI(bonus_scale=0.01), 10_000),
    ),
    f"{SOURCE} sessions 300: IntervalVI 1e4": (functools.partial(sessions, 300), run(fc.IntervalVI(), 10_000)),
    f"{SOURCE} sessions 300: CascadingPSRL 100": (functools.partial(sessions, 300), run(fc.CascadingPSRL(), 100)),
    f"{SOURCE} sessions 2000: IntervalVI 1e4": (functools.partial(sessions, 2_000), run(fc.IntervalVI(), 10_000)),
}


def measure(name: str) -> dict[str, float]:
    build, work = CASES[name]
    work(fc.instances.random(2, 3, 2, 2))  # compiles
    began = time.perf_counter()
    work(build())
    return {"seconds": time.perf_counter() - began, "peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20}


def in_new_process(name: str) -> dict[str, float]:
    code = f"import sys; sys.path.append({str(ROOT)!r}); from benchmarks import large; large.main({name!r})"
    return json.loads(subprocess.check_output([sys.executable, "-P", "-c", code]))


def main(name: str) -> None:
    print(json.dumps(measure(name)))


class RealSize:
    params = tuple(CASES)
    param_names = ("case",)
    timeout = 1800

    def setup_cache(self) -> dict[str, dict[str, float]]:
        return {name: in_new_process(name) for name in CASES}

    def track_time(self, measured: dict[str, dict[str, float]], name: str) -> float:
        return measured[name]["seconds"]

    def track_peak_memory(self, measured: dict[str, dict[str, float]], name: str) -> float:
        return measured[name]["peak"]

    track_time.unit, track_peak_memory.unit = "seconds", "GiB"


class FullPlan:
    """Ten times the states should cost about ten times the time and, less Python's own, the memory."""

    params = ((3_000, 30_000), ("CascadingVI", "IntervalVI", "CascadingPSRL"))
    param_names = ("n_states", "learner")

    def counts(self, n_states: int) -> tuple[fc.Task, fc.Counts]:
        """Every row has been seen to lead to its 5 successors."""
        mdp = fc.instances.random(n_states, n_items=20, horizon=5, successors=5)
        transitions = (100 * mdp.sparse_transition).ceil()
        return mdp.task, fc.Counts(2 * transitions.sum(axis=1).reshape(n_states, -1)[:, :-1], transitions)

    def track_time(self, n_states: int, name: str) -> float:
        for size in (2, n_states):  # the first compiles
            task, counts = self.counts(size)
            agent = fc.Agent(getattr(fc, name)(), task, counts=counts)
            began = time.perf_counter()
            agent.plan()
        return time.perf_counter() - began

    def peakmem_plan(self, n_states: int, name: str) -> None:
        self.track_time(n_states, name)

    track_time.unit = "seconds"

"""Calls that do little work, as a program that imports fastcasc makes them. `gym` has the environments."""

import itertools
import timeit
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import fastcasc as fc

from . import large
from .clocks import microseconds_per_episode
from .inputs import INSTANCES, SOURCE, instance

CALLS = 5_000  # in a loop of our own, as asv may repeat its set-up before every call


def microseconds_per_call(call: Callable[[], object]) -> float:
    call()  # compiles
    return 1e6 * min(timeit.repeat(call, number=CALLS, repeat=3)) / CALLS


class BestPerm:
    def track_best_perm(self) -> float:
        attraction, weight = np.random.default_rng(0).random((2, 25))
        return microseconds_per_call(lambda: fc.best_perm(attraction, weight, 0.0, 3))

    track_best_perm.unit = "µs"


class AgentLoop:
    params = INSTANCES
    param_names = ("instance",)

    def track_episode(self, name: str) -> float:
        mdp, seeds = instance(name), itertools.count()
        agent = fc.Agent(fc.CascadingVI(), mdp.task)
        return microseconds_per_call(lambda: agent.observe(fc.rollout(mdp, agent.plan().policy, 1, next(seeds))))

    track_episode.unit = "µs"


class Observing:
    """One step, as a record of `rollout`, as a dict of plain numbers, and as Gymnasium's `info`."""

    params = (("record", "dict", "info"), ("CascadingVI", "PooledVI"))
    param_names = ("form", "learner")

    def track_observe(self, form: str, name: str) -> float:
        mdp = instance("layered")
        step = fc.rollout(mdp, fc.solve(mdp).policy, 1)[0, 0]
        plain = {field: step[field].tolist() for field in step.dtype.names}
        given = {"record": step, "dict": plain, "info": plain | {"items": step["items"]}}[form]
        agent = fc.Agent(getattr(fc, name)(), mdp.task)
        return microseconds_per_call(lambda: agent.observe(given))

    track_observe.unit = "µs"


class Choosing:
    """PooledVI on sessions with all films, after 30,000 steps of its own, in the states that those were in."""

    params = ((SOURCE,),)
    param_names = ("source",)

    def setup(self, source: str) -> None:
        mdp = large.sessions("all")
        counts = fc.simulate(mdp, fc.PooledVI(), 10_000, 1, keep_counts=True).counts[0]
        self.agent = fc.Agent(fc.PooledVI(), mdp.task, counts=counts)
        rng = np.random.default_rng(0)
        visits = counts.moves[:, -1]
        self.states = rng.choice(counts.moves[:, 0], (100, 250), p=visits / visits.sum())
        self.allowed = [rng.choice(mdp.n_items, 100, replace=False) for _ in range(100)]

    def track_among_100_items(self, source: str) -> float:
        requests = itertools.cycle(zip(self.states[0].tolist(), self.allowed, strict=False))
        return microseconds_per_call(lambda: self.agent.choose(3, *next(requests)))

    def track_each_of_250_states(self, source: str) -> float:
        batches = itertools.cycle(self.states)
        return microseconds_per_call(lambda: self.agent.choose(3, next(batches))) / 250

    track_among_100_items.unit = track_each_of_250_states.unit = "µs"


class PythonLearner:
    """What the loop adds to a learner in plain Python."""

    def track_fixed_policy(self) -> float:
        policy = fc.solve(instance("layered")).policy

        @dataclass(frozen=True)
        class Fixed(fc.PythonLearner):
            def plan(self, memory: fc.Task, counts: fc.Counts, rng: np.random.Generator) -> np.ndarray:
                return policy

        return microseconds_per_episode(instance("layered"), Fixed(), 20_000)

    track_fixed_policy.unit = "µs/episode"

"""Calls that do little work, as a program that imports fastcasc makes them. `gym` has the environments."""

import itertools
from dataclasses import dataclass

import numpy as np

import fastcasc as fc

from .clocks import microseconds_per_episode
from .inputs import INSTANCES, instance


class BestPerm:
    def setup(self) -> None:
        self.attraction, self.weight = np.random.default_rng(0).random((2, 25))
        self.time_best_perm()  # compiles

    def time_best_perm(self) -> None:
        fc.best_perm(self.attraction, self.weight, 0.0, 3)


class AgentLoop:
    params = INSTANCES
    param_names = ("instance",)

    def setup(self, name: str) -> None:
        self.mdp, self.seeds = instance(name), itertools.count()
        self.agent = fc.Agent(fc.CascadingVI(), self.mdp.task)
        self.time_episode(name)  # compiles

    def time_episode(self, name: str) -> None:
        self.agent.observe(fc.rollout(self.mdp, self.agent.plan().policy, 1, next(self.seeds)))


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

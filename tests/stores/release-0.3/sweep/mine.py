"""A user's step learners, as release 0.3 ran them for the folder beside this file."""

from dataclasses import dataclass

import numba
import numpy as np

import fastcasc as fc


@dataclass(frozen=True)
class Thompson(fc.PythonStepLearner):
    prior: float = 1.0

    def start(self, task, episodes):
        return task, np.zeros((2, task.n_states, task.n_items))

    def choose(self, memory, step, state, rng):
        task, (clicks, skips) = memory
        return np.argsort(-rng.beta(self.prior + clicks[state], self.prior + skips[state]))[: task.max_items]

    def observe(self, memory, outcome):
        clicks, skips = memory[1]
        for item in outcome["items"]:
            if item == outcome["item"]:
                clicks[outcome["state"], item] += 1
                break
            skips[outcome["state"], item] += 1


@numba.njit
def show_first(task, step, state, rng):
    return (0,)


class First(fc.StepLearner):
    choose = staticmethod(show_first)

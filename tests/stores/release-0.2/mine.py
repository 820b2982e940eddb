"""A user's learners, as release 0.2 ran them for the folder beside this file."""

from dataclasses import dataclass

import numba

import fastcasc as fc

PRIOR = 2.0


@dataclass(frozen=True)
class Greedy(fc.PythonLearner):
    boost: float = 1.0

    def plan(self, task, counts, rng):
        attraction = (counts.clicks[:, :-1] + self.boost * PRIOR) / (counts.examined + self.boost * PRIOR)
        return fc.best_perm(attraction, task.reward, 0.0, task.max_items)[1]


@numba.njit
def show_first(memory, seen, current, rng):
    current.policy[:] = -1
    current.policy[:, :, 0] = 0


class First(fc.Learner):
    plan = staticmethod(show_first)

    def start(self, task, episodes):
        return ()

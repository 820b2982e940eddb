"""A user's learner, for the folder beside this file."""

from dataclasses import dataclass

import fastcasc as fc


@dataclass(frozen=True)
class Fixed(fc.PythonStepLearner):
    item: int = 0

    def choose(self, memory, step, state, rng):
        return [self.item]

"""CascadingPSRL: the optimal policy of a model drawn from the posterior."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastcasc.kernels.board import Board
from fastcasc.kernels.compiler import inline
from fastcasc.kernels.lanes import LANES, lane_array, load, padded, store
from fastcasc.kernels.sampling import Rng, beta, dirichlet
from fastcasc.kernels.tally import Tally
from fastcasc.learners.base import Learner
from fastcasc.learners.shelf import Shelf, choose, new_shelf, no_click_of, shelf_bytes
from fastcasc.model.checks import Floats
from fastcasc.model.mdp import Task


class Memory(NamedTuple):
    shelf: Shelf  # the drawn attractions are its `high`
    transition: Floats  # (state, next state, item) the drawn rows
    values: Floats  # (H+1, S) of the drawn model
    row: Floats  # (S,)


@inline
def _plan(memory: Memory, seen: Tally, board: Board, rng: Rng) -> None:
    shelf, transition, values, row = memory
    horizon, n_states = len(board.policy), len(row)
    for state in range(n_states):
        for item in range(no_click_of(shelf)):
            clicks = seen.clicks[state, item]
            shelf.high[state, item] = beta(rng, 1.0 + clicks, 1.0 + seen.examined[state, item] - clicks)
        for item in range(no_click_of(shelf) + 1 if horizon > 1 else 0):
            dirichlet(rng, 1 / n_states, seen.transitions[state, item], row)
            for target in range(n_states):
                transition[state, target, item] = row[target]
    for step in range(horizon - 1, -1, -1):
        for index in range(board.n_wanted[0] if step == 0 else n_states):
            state = board.wanted[step, index]
            for first in range(0, len(shelf.weight), LANES):
                weight = load(shelf.reward[state], first)
                for target in range(n_states if step < horizon - 1 else 0):
                    weight += load(transition[state, target], first) * values[step + 1, target]
                store(shelf.weight, first, weight)
            values[step, state] = choose(shelf, board, step, state, True)


@dataclass(frozen=True)
class CascadingPSRL(Learner):
    """Posterior sampling: attractions from Beta(1 + clicks, 1 + skips), rows from Dirichlet(1/S + counts)."""

    plan = staticmethod(_plan)

    def memory_bytes(self, task: Task) -> int:
        return shelf_bytes(task) + 8 * task.n_states**2 * padded(task.n_items + 1)

    def start(self, task: Task, episodes: int) -> Memory:
        n_states = task.n_states
        transition = lane_array(n_states, n_states, task.n_items + 1)
        return Memory(new_shelf(task), transition, np.zeros((task.horizon + 1, n_states)), np.zeros(n_states))

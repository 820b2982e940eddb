"""A compiled step learner with features that looks ahead, built from fastcasc's public counts.

A pair's attraction is linear in the products of its state's features with its item's, so that all pairs share one
regression. Where a click leads comes from the counts of that pair.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numba
import numpy as np

import fastcasc as fc
from fastcasc.kernels import StepCounts, Workspace, best_perm, new_step_counts, next_value_sum, pair_counts, workspace


class Memory(NamedTuple):
    seen: StepCounts  # a run keeps these up to date by itself
    states: np.ndarray  # (S, d) features
    items: np.ndarray  # (N, d)
    rewards: np.ndarray  # the different rows
    reward_row: np.ndarray
    inverse: np.ndarray  # of M = I + sum(x x'), where x has the products of a pair's features
    theta: np.ndarray
    values: np.ndarray  # (H+1, S)
    shown: np.ndarray  # (m,)
    work: Workspace
    width: float


@numba.njit
def attractions(memory: Memory, state: int) -> np.ndarray:
    """min(x . theta + width sqrt(x' M^-1 x), 1) for every item. x is this matrix times the item's features."""
    lift = np.kron(memory.states[state][:, None], np.eye(memory.items.shape[1]))
    mean = memory.items @ (memory.theta @ lift)
    variance = (memory.items @ (lift.T @ memory.inverse @ lift) * memory.items).sum(axis=1)
    return np.clip(mean + memory.width * np.sqrt(np.maximum(variance, 0.0)), 0.0, 1.0)


@numba.njit
def choose(memory: Memory, step: int, state: int, rng: np.ndarray) -> np.ndarray:
    ahead = memory.values[step + 1]
    hope = ahead.max()
    weight = np.empty(len(memory.items) + 1)  # the last is no click
    for item in range(len(weight)):
        _, clicks = pair_counts(memory.seen, state, item)
        # One imagined click leads to the best state, so that every item is tried.
        weight[item] = (next_value_sum(memory.seen, state, item, ahead) + hope) / (clicks + 1)
    weight[:-1] += memory.rewards[memory.reward_row[state]]
    memory.values[step, state] = best_perm(attractions(memory, state), weight, weight[-1], memory.work, memory.shown)
    return memory.shown


@numba.njit
def observe(memory: Memory, outcome: tuple) -> None:
    """Recursive least squares. A state in which nothing pays has nothing to teach."""
    if not memory.rewards[memory.reward_row[outcome.state]].any():
        return
    for item in outcome.examined:
        x = np.outer(memory.states[outcome.state], memory.items[item]).ravel()
        direction = memory.inverse @ x
        gain = direction / (1 + x @ direction)
        memory.theta[:] += gain * ((item == outcome.item) - x @ memory.theta)
        for row in range(len(x)):
            for column in range(len(x)):
                memory.inverse[row, column] -= gain[row] * direction[column]


def with_constant(features: np.ndarray) -> np.ndarray:
    return np.column_stack([features, np.ones(len(features))])


@dataclass(frozen=True)
class LinearVI(fc.StepLearner):
    width: float = 1.0  # of the attractions' bonus

    choose = staticmethod(choose)
    observe = staticmethod(observe)

    def start(self, task: fc.Task, episodes: int) -> Memory:
        if task.item_features is None or task.state_features is None:
            raise ValueError("LinearVI needs features of items and states, as from_sessions(n_features=8) gives")
        states = with_constant(task.state_features)
        items = with_constant(task.item_features)
        size = states.shape[1] * items.shape[1]
        return Memory(
            seen=new_step_counts(task),
            states=states,
            items=items,
            rewards=task.rewards,
            reward_row=task.reward_row,
            inverse=np.eye(size),
            theta=np.zeros(size),
            values=np.zeros((task.horizon + 1, task.n_states)),
            shown=np.zeros(task.max_items, np.int64),
            work=workspace(task.n_items, task.max_items),
            width=float(self.width),
        )

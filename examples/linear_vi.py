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
    hope: float


@numba.njit
def dot(these: np.ndarray, those: np.ndarray) -> float:
    """Loops compile several times as fast as NumPy's functions do."""
    total = 0.0
    for at in range(len(these)):
        total += these[at] * those[at]
    return total


@numba.njit
def attractions(memory: Memory, state: int) -> np.ndarray:
    """min(x . theta + width sqrt(x' M^-1 x), 1) for every item. The state's features are summed out first."""
    z = memory.states[state]
    size = memory.items.shape[1]
    theta = np.zeros(size)
    inverse = np.zeros((size, size))
    for row in range(len(memory.theta)):
        i, a = divmod(row, size)
        theta[a] += z[i] * memory.theta[row]
        for j in range(len(z)):
            for b in range(size):
                inverse[a, b] += z[i] * z[j] * memory.inverse[row, j * size + b]
    index = np.empty(len(memory.items))
    for item in range(len(index)):
        variance = 0.0
        for a in range(size):
            variance += memory.items[item, a] * dot(inverse[a], memory.items[item])
        index[item] = min(max(dot(theta, memory.items[item]) + memory.width * max(variance, 0.0) ** 0.5, 0.0), 1.0)
    return index


@numba.njit
def choose(memory: Memory, step: int, state: int, rng: np.ndarray) -> np.ndarray:
    ahead = memory.values[step + 1]
    rewards = memory.rewards[memory.reward_row[state]]
    hope = memory.hope * ahead.max()
    weight = np.empty(len(rewards) + 1)  # the last is no click
    for item in range(len(weight)):
        _, clicks = pair_counts(memory.seen, state, item)
        next_value = (next_value_sum(memory.seen, state, item, ahead) + hope) / (clicks + 1)
        weight[item] = next_value + (rewards[item] if item < len(rewards) else 0.0)
    memory.values[step, state] = best_perm(attractions(memory, state), weight, weight[-1], memory.work, memory.shown)
    return memory.shown


@numba.njit
def observe(memory: Memory, outcome: tuple) -> None:
    """Recursive least squares."""
    if memory.rewards[memory.reward_row[outcome.state]].max() == 0:  # the user has left, and can teach nothing
        return
    size = memory.items.shape[1]
    x = np.empty(len(memory.theta))
    direction = np.empty(len(x))
    for item in outcome.examined:
        for row in range(len(x)):
            x[row] = memory.states[outcome.state, row // size] * memory.items[item, row % size]
        for row in range(len(x)):
            direction[row] = dot(memory.inverse[row], x)
        error = (item == outcome.item) - dot(x, memory.theta)
        share = 1 / (1 + dot(x, direction))
        for row in range(len(x)):
            memory.theta[row] += share * direction[row] * error
            for column in range(len(x)):
                memory.inverse[row, column] -= share * direction[row] * direction[column]


def with_constant(features: np.ndarray) -> np.ndarray:
    return np.column_stack([features, np.ones(len(features))])


@dataclass(frozen=True)
class LinearVI(fc.StepLearner):
    width: float = 0.3  # of the attractions' bonus
    hope: float = 0.5  # each pair starts with one imagined click, which leads to this share of the best next value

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
            hope=float(self.hope),
        )

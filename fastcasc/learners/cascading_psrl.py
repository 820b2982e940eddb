"""CascadingPSRL: the optimal policy of a model drawn from the posterior."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastcasc.kernels.compiler import inline
from fastcasc.kernels.counts import RunningCounts
from fastcasc.kernels.lanes import LANES, lane_array, load, padded, store
from fastcasc.kernels.plan import CurrentPlan, wanted_states
from fastcasc.kernels.sampling import Rng, beta, dirichlet
from fastcasc.learners.base import Learner
from fastcasc.learners.items import Items, choose_list, new_items, table_bytes
from fastcasc.model.checks import Floats
from fastcasc.model.mdp import Task


class Memory(NamedTuple):
    items: Items  # the drawn attractions are its `high`
    transition: Floats  # (state, next state, item) the drawn rows
    values: Floats  # (H+1, S) of the drawn model
    row: Floats  # (S,)
    weights: Floats  # (N+1,)


@inline
def _plan(memory: Memory, seen: RunningCounts, plan: CurrentPlan, rng: Rng) -> None:
    items, transition, values, row, weights = memory
    horizon, n_states = len(plan.policy), len(row)
    for state in range(n_states):
        for item in range(items.no_click):
            clicks = seen.clicks[state, item]
            items.attraction.upper[state, item] = beta(rng, 1.0 + clicks, 1.0 + seen.examined[state, item] - clicks)
        for item in range(items.no_click + 1 if horizon > 1 else 0):
            dirichlet(rng, 1 / n_states, seen.transitions[state, item], row)
            for target in range(n_states):
                transition[state, target, item] = row[target]
    for step in range(horizon - 1, -1, -1):
        for state in wanted_states(plan, step):
            for first in range(0, len(weights), LANES):
                weight = load(items.reward[state], first)
                for target in range(n_states if step < horizon - 1 else 0):
                    weight += load(transition[state, target], first) * values[step + 1, target]
                store(weights, first, weight)
            values[step, state] = choose_list(items, weights, plan, step, state, as_printed=True)


@dataclass(frozen=True)
class CascadingPSRL(Learner):
    """Posterior sampling: attractions from Beta(1 + clicks, 1 + skips), rows from Dirichlet(1/S + counts)."""

    plan = staticmethod(_plan)
    plans_all_states = True

    def memory_bytes(self, task: Task) -> int:
        return table_bytes(task, 0) + 8 * task.n_states**2 * padded(task.n_items + 1)

    def start(self, task: Task, episodes: int) -> Memory:
        n_states = task.n_states
        transition = lane_array(n_states, n_states, task.n_items + 1)
        return Memory(
            new_items(task),
            transition,
            np.zeros((task.horizon + 1, n_states)),
            np.zeros(n_states),
            lane_array(task.n_items + 1),
        )

"""CascadingPSRL: the optimal policy of a model drawn from the posterior.

An attraction is Beta(1 + clicks, 1 + skips). A row is Dirichlet(1/S + counts), which is the normalised sum of
Gamma(count) on each state seen and of Gamma(1) times a Dirichlet(1/S) draw, the prior's part.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, fma, lane_array, load, splat, store, where_above
from fastcasc.kernels.counts import RunningCounts, changed_pair
from fastcasc.kernels.plan import CurrentPlan, wanted_states
from fastcasc.kernels.sampling import Rng, flat_dirichlet_mean, gamma_lanes, random_bits
from fastcasc.kernels.successors import Layout, clicked_groups, entries_of, group_of
from fastcasc.learners.base import Learner
from fastcasc.learners.items import Items, choose_list, new_items, table_bytes
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import Task


class Memory(NamedTuple):
    items: Items  # the drawn attractions are its upper ones
    shapes: Floats  # (2, S, N+1) of each item's Beta; the second is 0 for no click, whose attraction is 1
    prior_share: Floats  # (S, N+1) of each drawn row; the shares of the states seen lie beside their counts
    prior_keys: Ints  # (S, groups) they name the Dirichlet(1/S) draws, which would be too many to store
    values: Floats  # (H+1, S) of the drawn model
    weight: Floats  # (N+1,) of the backup under way

    @property
    def layout(self) -> Layout:
        return Layout(columns=1, all_states=True)


@inline
def _plan(memory: Memory, seen: RunningCounts, plan: CurrentPlan, rng: Rng) -> None:
    items, horizon = memory.items, len(plan.policy)
    for index in range(seen.n_changed[0]):
        state, item, _ = changed_pair(seen, index)
        if item != items.no_click:
            clicks, examined = seen.clicks[state, item], seen.examined[state, item]
            memory.shapes[0, state, item], memory.shapes[1, state, item] = 1 + clicks, 1 + examined - clicks

    for state in range(len(seen.visits)):
        for first in range(0, len(memory.weight), LANES):
            hits = gamma_lanes(rng, load(memory.shapes[0, state], first))
            misses = gamma_lanes(rng, load(memory.shapes[1, state], first))
            store(items.attraction.upper[state], first, where_above(hits, 0.0, hits / (hits + misses), 0.0))
        if horizon > 1:  # the last step needs no row
            draw_rows(memory, seen, state, rng)

    for step in range(horizon - 1, -1, -1):
        for state in wanted_states(plan, step):
            for first in range(0, len(memory.weight), LANES):
                weight = load(items.reward[state], first)
                if step < horizon - 1:
                    weight += mean_next_value(memory, seen, state, first, memory.values[step + 1])
                store(memory.weight, first, weight)
            # A drawn attraction has no lower end, so the rule for optimists is left out.
            memory.values[step, state] = choose_list(items, memory.weight, plan, step, state, as_printed=True)


@inline
def draw_rows(memory: Memory, seen: RunningCounts, state: int, rng: Rng) -> None:
    successors = seen.successors
    for group in range(memory.prior_keys.shape[1]):
        memory.prior_keys[state, group] = random_bits(rng)
    for group in clicked_groups(successors, state):  # the other rows are all prior
        prior = mass = gamma_lanes(rng, splat(1.0))
        for entry in entries_of(successors, group):
            draws = gamma_lanes(rng, load(successors.counts, entry * LANES))
            store(successors.columns, entry * LANES, draws)
            mass = mass + draws
        for entry in entries_of(successors, group):
            store(successors.columns, entry * LANES, load(successors.columns, entry * LANES) / mass)
        store(memory.prior_share, group, prior / mass)


@inline
def mean_next_value(memory: Memory, seen: RunningCounts, state: int, first: int, values: Floats) -> Floats:
    """Under the drawn rows of the items from `first` on."""
    successors, group = seen.successors, group_of(seen.successors, state, first)
    prior_share = load(memory.prior_share, group)
    mean = flat_dirichlet_mean(memory.prior_keys[state, first // LANES], prior_share, values)
    for entry in entries_of(successors, group):
        mean = fma(load(successors.columns, entry * LANES), values[successors.next_state[entry]], mean)
    return mean


@dataclass(frozen=True)
class CascadingPSRL(Learner):
    """Posterior sampling: attractions from Beta(1 + clicks, 1 + skips), rows from Dirichlet(1/S + counts)."""

    plan = staticmethod(_plan)

    def memory_bytes(self, task: Task) -> int:
        return table_bytes(task, 4) + 8 * task.horizon * task.n_states

    def start(self, task: Task, episodes: int) -> Memory:
        n_states, width = task.n_states, task.n_items + 1
        shapes, prior_share = lane_array(2, n_states, width), lane_array(n_states, width, fill=1.0)
        shapes[0, :, :width] = shapes[1, :, : width - 1] = 1
        keys, values = np.zeros((n_states, shapes.shape[2] // LANES), np.int64), np.zeros((task.horizon + 1, n_states))
        return Memory(new_items(task), shapes, prior_share, keys, values, lane_array(width))

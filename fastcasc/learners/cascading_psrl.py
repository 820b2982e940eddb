"""CascadingPSRL draws a model from the posterior, and plays that model's optimal policy.

An attraction is Beta(1 + clicks, 1 + skips). A row is Dirichlet(1/S + counts), which is the normalised sum of
Gamma(count) on each state seen and of Gamma(1) times a Dirichlet(1/S) draw, the prior's part. Draws are made for
eight items at a time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, Lanes, exceeds, fma, lane_array, load, splat, store, where_above
from fastcasc.kernels.counts import RunningCounts, changed_pair
from fastcasc.kernels.plan import CurrentPlan, wanted_states
from fastcasc.kernels.sampling import Rng, flat_dirichlet_mean, gamma_lanes, random_bits
from fastcasc.kernels.successors import (
    Layout,
    clicked_groups,
    entries_of,
    group_of,
    moves_of_group,
    next_state_of,
    own_numbers,
    set_own_numbers,
)
from fastcasc.learners.base import Learner
from fastcasc.learners.items import Items, choose_list, new_items, table_bytes
from fastcasc.learners.wrapped import planner
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import Task

SHARE = 0  # the learner's column beside the counts: a next state's chance in the drawn row


class Memory(NamedTuple):
    items: Items  # `items.attraction.upper` holds the drawn attractions
    shapes: Floats  # (2, S, N+1) each item's Beta parameters; the second is 0 for no click, whose attraction is 1
    prior_share: Floats  # (S, N+1) the prior's share of each drawn row; seen states' shares are in column SHARE
    prior_keys: Ints  # (S, groups) random keys that determine the Dirichlet(1/S) draws, which are too large to store
    values: Floats  # (H+1, S) of the drawn model
    weight: Floats  # (N+1,) of the backup under way

    @property
    def layout(self) -> Layout:
        return Layout(columns=1, all_states=True)


@planner
def _plan(memory: Memory, seen: RunningCounts, plan: CurrentPlan, rng: Rng) -> None:
    horizon = len(plan.policy)
    for index in range(seen.n_changed[0]):
        state, item, _ = changed_pair(seen, index)
        if item != memory.items.no_click:
            clicks = seen.clicks[state, item]
            examined = seen.examined[state, item]
            memory.shapes[0, state, item] = 1 + clicks
            memory.shapes[1, state, item] = 1 + examined - clicks

    for state in range(len(seen.visits)):  # draw a model
        _draw_attractions(memory, state, rng)
        if horizon > 1:  # the last step needs no row
            draw_rows(memory, seen, state, rng)

    for step in range(horizon - 1, -1, -1):  # and solve it
        for state in wanted_states(plan, step):
            for items in range(0, len(memory.weight), LANES):
                weight = load(memory.items.reward[state], items)
                if step < horizon - 1:
                    weight += mean_next_value(memory, seen, state, items, memory.values[step + 1])
                store(memory.weight, items, weight)
            # By BestPerm. A drawn attraction has no lower bound to use where every click is a loss, hence as_printed.
            memory.values[step, state] = choose_list(memory.items, memory.weight, plan, step, state, as_printed=True)


@inline
def _draw_attractions(memory: Memory, state: int, rng: Rng) -> None:
    """Draw each attraction of the state from Beta(a, b), as Gamma(a) / (Gamma(a) + Gamma(b))."""
    for items in range(0, len(memory.weight), LANES):
        clicks = gamma_lanes(rng, load(memory.shapes[0, state], items))
        skips = gamma_lanes(rng, load(memory.shapes[1, state], items))
        store(memory.items.attraction.upper[state], items, where_above(clicks, 0.0, clicks / (clicks + skips), 0.0))


@inline
def draw_rows(memory: Memory, seen: RunningCounts, state: int, rng: Rng) -> None:
    """Draw the state's transition rows: Gamma(1) for the prior and Gamma(count) for each state seen, normalised."""
    successors = seen.successors
    for number in range(memory.prior_keys.shape[1]):
        memory.prior_keys[state, number] = random_bits(rng)
    for group in clicked_groups(successors, state):  # the other rows are all prior
        prior = total = gamma_lanes(rng, splat(1.0))
        for entry in entries_of(successors, group):
            if exceeds(moves_of_group(successors, entry), 0.0):  # beside an IntervalVI, unseen states are listed too
                draws = gamma_lanes(rng, moves_of_group(successors, entry))
                set_own_numbers(successors, entry, SHARE, draws)
                total = total + draws
        for entry in entries_of(successors, group):
            set_own_numbers(successors, entry, SHARE, own_numbers(successors, entry, SHARE) / total)
        store(memory.prior_share, group, prior / total)


@inline
def mean_next_value(memory: Memory, seen: RunningCounts, state: int, items: int, values: Floats) -> Lanes:
    """Return eight items' expected next values under the drawn rows: the prior's part plus the seen states'."""
    successors = seen.successors
    group = group_of(seen.successors, state, items)
    prior_draw = memory.prior_keys[state, items // LANES]
    mean = flat_dirichlet_mean(prior_draw, load(memory.prior_share, group), values)
    for entry in entries_of(successors, group):
        mean = fma(own_numbers(successors, entry, SHARE), values[next_state_of(successors, entry)], mean)
    return mean


@dataclass(frozen=True)
class CascadingPSRL(Learner):
    """Posterior sampling: attractions from Beta(1 + clicks, 1 + skips), rows from Dirichlet(1/S + counts)."""

    plan = staticmethod(_plan)

    def memory_bytes(self, task: Task) -> int:
        return table_bytes(task, 4) + 8 * task.horizon * task.n_states

    def start(self, task: Task, episodes: int) -> Memory:
        n_states = task.n_states
        width = task.n_items + 1
        shapes = lane_array(2, n_states, width)
        prior_share = lane_array(n_states, width, fill=1.0)
        shapes[0, :, :width] = shapes[1, :, : width - 1] = 1
        keys = np.zeros((n_states, shapes.shape[-1] // LANES), np.int64)
        values = np.zeros((task.horizon + 1, n_states))
        return Memory(new_items(task), shapes, prior_share, keys, values, lane_array(width))

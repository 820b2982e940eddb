"""CascadingBPI, the paper's Algorithm 3. `_plan` is its lines 2 to 13.

The episode loop stops once the loss bound G at the start is at most epsilon (lines 14 and 15), and plays the rest.
Symbols are as in `cascading_vi.py`, which also has the lines that the two algorithms share. In episode k,

    L* = log(7 H S N / delta) + log(8 e (k + 1))  and  L = log(7 H S N / delta) + S log(8 e (k + 1)).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import lane_array, load, minimum, store
from fastcasc.kernels.best_lists import item_at
from fastcasc.kernels.counts import RunningCounts
from fastcasc.kernels.plan import CurrentPlan, wanted_states
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.successors import Layout, clicked_groups
from fastcasc.learners.cascading_vi import BonusLearner, Optimism, bound_attraction, lower_value, new_optimism
from fastcasc.learners.estimates import (
    LAYOUT,
    estimates_bytes,
    next_loss_bound,
    next_values,
    store_loss_bound,
    store_values,
    update_estimates,
)
from fastcasc.learners.items import Bounds, Items, attractions_in, choose_list, new_items, table_bytes
from fastcasc.learners.wrapped import planner
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import Task


class Memory(NamedTuple):
    items: Items
    optimism: Optimism  # its log_term is log(7 H S N / delta)
    attraction_bonus: Floats  # (S, N+1); 1 until the item is examined, and 0 for no click
    transition_bonus: Floats  # (S, N+1) at the step under way; H until the item is clicked
    as_printed: bool

    @property
    def layout(self) -> Layout:
        return LAYOUT


@planner
def _plan(memory: Memory, seen: RunningCounts, plan: CurrentPlan, rng: Rng) -> None:
    items = memory.items
    optimism = memory.optimism
    estimates = memory.optimism.estimates
    for index in range(seen.n_changed[0]):
        update_estimates(estimates, seen, index)

    # The logarithms grow with every episode, so every bonus and every backup is new.
    log_star, log_full = logarithms(optimism, seen)
    for state in range(len(seen.visits)):
        for item in range(items.no_click + 1 if seen.visits[state] else 0):
            examined = seen.examined[state, item]
            clicks = seen.clicks[state, item]
            if examined > 0 and item != items.no_click:  # line 4
                mean = clicks / examined
                memory.attraction_bonus[state, item] = attraction_bonus(optimism, log_star, mean, examined)  # line 5
                bound_attraction(items, state, item, mean, memory.attraction_bonus[state, item])  # line 6
            if clicks > 0:
                prepare_transition_bonus(optimism, log_star, log_full, state, item, clicks)

    for step in range(optimism.horizon - 1, -1, -1):  # line 2
        for state in wanted_states(plan, step):  # line 3
            reward = Bounds(items.reward, items.reward)
            shown = plan.policy[step, state]
            bound_weights(optimism, reward, memory.transition_bonus, seen, step, state)  # lines 7 to 9
            upper = choose_list(items, optimism.weight.upper[state], plan, step, state, memory.as_printed)  # line 10
            upper = min(upper, optimism.horizon)  # line 11
            attraction = attractions_in(items, state)
            lower = lower_value(attraction, optimism.weight.lower[state], shown, items.no_click)  # line 12
            gap = upper - lower
            store_values(estimates, seen, plan, step, state, (upper, lower, gap))
            store_loss_bound(estimates, plan, step, state, _loss_bound(memory, seen, step, state, shown))  # line 13


@inline
def logarithms(optimism: Optimism, seen: RunningCounts) -> tuple[float, float]:
    """L* and L. The episode's number k comes from the steps seen, which also fits blocks and a warm start."""
    steps = 0
    for visits in seen.visits:
        steps += visits
    growth = math.log(8 * math.e * (steps // optimism.horizon + 2))
    return optimism.log_term + growth, optimism.log_term + len(seen.visits) * growth


@inline
def attraction_bonus(optimism: Optimism, log_star: float, mean: float, count: int) -> float:
    """Line 5: b = min(c (4 sqrt(q (1 - q) L* / n) + 15 L* / n), 1), where n counts examinations."""
    scale = optimism.scale
    ratio = log_star / count
    return min(4 * scale * math.sqrt(mean * (1 - mean) * ratio) + 15 * scale * ratio, 1.0)


@inline
def prepare_transition_bonus(
    optimism: Optimism, log_star: float, log_full: float, state: int, action: int, clicks: int
) -> None:
    """Store line 8's factors that depend on no value: 4 c sqrt(L* / n) and 15 c H**2 L / n, where n counts clicks."""
    optimism.deviation_factor[state, action] = 4 * optimism.scale * math.sqrt(log_star / clicks)
    optimism.count_term[state, action] = 15 * optimism.scale * optimism.horizon**2 * log_full / clicks


@inline
def bound_weights(
    optimism: Optimism, reward: Bounds, bonuses: Floats, seen: RunningCounts, step: int, state: int
) -> None:
    """Lines 7 to 9, for eight actions at a time. With U and D the next step's upper and lower values,

    b = min(c (4 sqrt(Var(U) L* / n) + 15 H**2 L / n + 2 / H E[U - D]), H),
    upper weight = r + E[U] + b, and for line 12, lower weight = r + E[D] - b.
    """
    for group in clicked_groups(seen.successors, state):
        upper, deviation, gap, lower = next_values(optimism.estimates, seen, step, group)
        bonus = load(optimism.deviation_factor, group) * deviation + 2 * optimism.scale / optimism.horizon * gap
        bonus = minimum(bonus + load(optimism.count_term, group), optimism.horizon)  # line 8
        store(bonuses, group, bonus)
        store(optimism.weight.upper, group, load(reward.upper, group) + upper + bonus)  # line 9
        store(optimism.weight.lower, group, load(reward.lower, group) + (lower - bonus))


@inline
def _loss_bound(memory: Memory, seen: RunningCounts, step: int, state: int, shown: Ints) -> float:
    """Line 13: G is at most H, and else the sum, down the list to no click, of

    (product of 1 - upper q above) x (6 H attraction bonus + lower q x (2 transition bonus + E[next G])).
    """
    items = memory.items
    optimism = memory.optimism
    bound = 0.0
    reach = 1.0
    position = 0
    while reach > 0:  # no click has attraction 1
        item = item_at(shown, position, items.no_click)
        now = 6 * optimism.horizon * memory.attraction_bonus[state, item]
        later = 2 * memory.transition_bonus[state, item] + next_loss_bound(optimism.estimates, seen, step, state, item)
        bound += reach * (now + items.attraction.lower[state, item] * later)
        reach *= 1 - items.attraction.upper[state, item]
        position += 1
    return min(bound, optimism.horizon)


def log_term(task: Task, n_actions: int, delta: float) -> float:
    return math.log(7.0 * task.horizon * task.n_states * n_actions) - math.log(delta)


@dataclass(frozen=True)
class CascadingBPI(BonusLearner):
    """The paper's learner for best-policy identification. Its parameters are as in `CascadingVI`."""

    as_printed: bool = False

    plan = staticmethod(_plan)
    reports = ("upper", "lower", "loss_bound")

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("as_printed", self.as_printed, [False, True])

    def memory_bytes(self, task: Task) -> int:
        return table_bytes(task, 6) + estimates_bytes(task, task.n_items + 1)

    def start(self, task: Task, episodes: int) -> Memory:
        items = new_items(task)
        fixed = log_term(task, task.n_items, self.delta)
        optimism = new_optimism(task, items.reward, fixed, self.bonus_scale, keeps_sums=False)
        attraction_bonuses = lane_array(*items.reward.shape, fill=1.0)
        attraction_bonuses[:, items.no_click] = 0
        transition_bonuses = lane_array(*items.reward.shape, fill=task.horizon)
        return Memory(items, optimism, attraction_bonuses, transition_bonuses, self.as_printed)

"""CascadingVI, the paper's Algorithm 2. `_plan` is its lines 2 to 12; the episode loop plays the rest.

q is an attraction, p a transition row, r a reward, n a count, c the bonus scale and L = log(14 K H S N / delta).
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import Lanes, lane_array, load, minimum, sqrt, store
from fastcasc.kernels.all_lists import ListSearch, count_lists, describe_lists, new_search, search_all_lists
from fastcasc.kernels.best_lists import item_at
from fastcasc.kernels.counts import RunningCounts
from fastcasc.kernels.plan import CurrentPlan
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.successors import Layout, clicked_groups
from fastcasc.learners.base import Learner
from fastcasc.learners.estimates import (
    LAYOUT,
    Estimates,
    estimates_bytes,
    new_estimates,
    next_values,
    store_values,
    update_estimates,
)
from fastcasc.learners.items import Bounds, Items, attractions_in, choose_list, new_items, table_bytes
from fastcasc.learners.shortcuts.stale_backups import stale_states
from fastcasc.learners.wrapped import planner
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import Task

MAX_LISTS_PER_PLAN = 5 * 10**8  # about a second's work


class Bonuses(Protocol):
    """The constants of the bonuses: c, L and H."""

    @property
    def scale(self) -> float: ...
    @property
    def log_term(self) -> float: ...
    @property
    def horizon(self) -> int: ...


class Optimism(NamedTuple):
    """The estimates and bonuses behind each action's weight. An action is an item here, and a list in AdaptVI."""

    estimates: Estimates
    deviation_factor: Floats  # what multiplies a standard deviation in the transition bonus
    count_term: Floats  # that bonus's term in 1/n
    weight: Bounds  # the reward plus the next value
    log_term: float
    scale: float
    horizon: int


def new_optimism(task: Task, reward: Floats, log_term: float, scale: float, keeps_sums: bool = True) -> Optimism:
    """Until an action is clicked its bonus is H, and its next value lies anywhere in [0, H]."""
    horizon = task.horizon
    weight = Bounds(*lane_array(2, *reward.shape))
    weight.upper[:] = reward + horizon + horizon
    weight.lower[:] = reward - horizon
    return Optimism(
        estimates=new_estimates(task, reward.shape[1], keeps_sums),
        deviation_factor=lane_array(*reward.shape),
        count_term=lane_array(*reward.shape, fill=np.inf),
        weight=weight,
        log_term=log_term,
        scale=scale,
        horizon=horizon,
    )


class Memory(NamedTuple):
    items: Items
    optimism: Optimism
    search: ListSearch | None  # for CascadingVI-Oracle, which tries every list
    hoeffding: bool
    as_printed: bool

    @property
    def layout(self) -> Layout:
        return LAYOUT


@planner
def _plan(memory: Memory, seen: RunningCounts, plan: CurrentPlan, rng: Rng) -> None:
    items = memory.items
    optimism = memory.optimism
    estimates = memory.optimism.estimates

    # What depends on the counts alone is the same at every step, and is new only where they changed.
    for index in range(seen.n_changed[0]):
        state, item, was_clicked = update_estimates(estimates, seen, index)
        if item != items.no_click:  # line 4
            examined = seen.examined[state, item]
            mean = seen.clicks[state, item] / examined
            bonus = attraction_bonus(optimism, 0.25 if memory.hoeffding else mean * (1 - mean), examined)  # line 5
            bound_attraction(items, state, item, mean, bonus)  # line 6
        if was_clicked:
            prepare_transition_bonus(optimism, state, item, seen.clicks[state, item])

    for step in range(optimism.horizon - 1, -1, -1):  # line 2
        for state in stale_states(estimates.backups, plan, step):  # line 3
            bound_weights(optimism, Bounds(items.reward, items.reward), seen, step, state)  # lines 7 to 9
            upper = _call_oracle(memory, memory.search, plan, step, state)  # line 10
            upper = min(upper, optimism.horizon)  # line 11
            shown = plan.policy[step, state]
            attraction = attractions_in(items, state)
            lower = lower_value(attraction, optimism.weight.lower[state], shown, items.no_click)  # line 12
            squared_gap = (upper - lower) * (upper - lower)
            store_values(estimates, seen, plan, step, state, (upper, lower, squared_gap))


@inline
def attraction_bonus(bonuses: Bonuses, variance: float, count: float) -> float:
    """Line 5: b = min(c (2 sqrt(q (1 - q) L / n) + 5 L / n), 1), where n counts examinations."""
    scale = bonuses.scale
    ratio = bonuses.log_term / count
    return min(2 * scale * math.sqrt(variance * ratio) + 5 * scale * ratio, 1.0)


@inline
def attraction_bounds(mean: float, bonus: float) -> tuple[float, float]:
    """Line 6: q + b and q - b, which we clip to [0, 1]."""
    return min(mean + bonus, 1.0), max(mean - bonus, 0.0)


@inline
def transition_factors(bonuses: Bonuses, clicks: float) -> tuple[float, float]:
    """Return line 8's factors that depend on no value: 2 c sqrt(L / n) and 5 c H L / n, where n counts clicks."""
    scale = bonuses.scale
    log_term = bonuses.log_term
    return 2 * scale * math.sqrt(log_term / clicks), 5 * scale * bonuses.horizon * log_term / clicks


@inline
def transition_bonus(bonuses: Bonuses, factors: tuple[Lanes, Lanes], deviation: Lanes, squared_gap: Lanes) -> Lanes:
    """Line 8: b = min(c (2 sqrt(Var(U) L / n) + 2 sqrt(E[(U - D)**2] L / n) + 5 H L / n), H).

    U and D are the next step's upper and lower values.
    """
    return minimum(factors[0] * (deviation + sqrt(squared_gap)) + factors[1], bonuses.horizon)


@inline
def bound_attraction(items: Items, state: int, item: int, mean: float, bonus: float) -> None:
    items.attraction.upper[state, item], items.attraction.lower[state, item] = attraction_bounds(mean, bonus)


@inline
def prepare_transition_bonus(optimism: Optimism, state: int, action: int, clicks: int) -> None:
    optimism.deviation_factor[state, action], optimism.count_term[state, action] = transition_factors(optimism, clicks)


@inline
def bound_weights(optimism: Optimism, reward: Bounds, seen: RunningCounts, step: int, state: int) -> None:
    """Lines 7 to 9, for eight actions at a time: upper weight = r + E[U] + b, and lower weight = r + E[D] - b.

    Rewards are known here, so both of their bounds are r. AdaptVI has to estimate them.
    """
    for group in clicked_groups(seen.successors, state):
        upper, deviation, squared_gap, lower = next_values(optimism.estimates, seen, step, group)
        factors = load(optimism.deviation_factor, group), load(optimism.count_term, group)
        bonus = transition_bonus(optimism, factors, deviation, squared_gap)
        store(optimism.weight.upper, group, load(reward.upper, group) + upper + bonus)  # line 9
        store(optimism.weight.lower, group, load(reward.lower, group) + (lower - bonus))


@inline
def lower_value(attraction: Bounds, lower_weight: Floats, shown: Ints, no_click: int) -> float:
    """Line 12: the sum, down the list to no click, of (product of 1 - upper q above) x lower q x lower weight.

    A negative sum counts as 0.
    """
    value = 0.0
    reach = 1.0
    position = 0
    while reach > 0:  # no click has attraction 1
        item = item_at(shown, position, no_click)
        value += reach * attraction.lower[item] * lower_weight[item]
        reach *= 1 - attraction.upper[item]
        position += 1
    return max(value, 0.0)


@inline
def _call_oracle(memory: Memory, search: ListSearch | None, plan: CurrentPlan, step: int, state: int) -> float:
    """Line 10: put the best list for the upper attractions and weights in the plan, and return its value.

    Where every click is a loss, we take the lower attractions, unless `as_printed`: see docs/departures.md.
    """
    items = memory.items
    weight = memory.optimism.weight.upper[state]
    if search is None:
        return choose_list(items, weight, plan, step, state, memory.as_printed)  # by BestPerm
    click_can_gain = memory.as_printed
    for item in range(items.no_click):
        click_can_gain |= weight[item] > weight[items.no_click]
    attraction = items.attraction.upper[state] if click_can_gain else items.attraction.lower[state]
    return search_all_lists(attraction, weight, weight[items.no_click], search, plan.policy[step, state])


def log_term(task: Task, n_actions: int, episodes: int, delta: float) -> float:
    return math.log(14.0 * episodes * task.horizon * task.n_states * n_actions) - math.log(delta)


@dataclass(frozen=True)
class BonusLearner(Learner):
    """The parameters that the paper's learners share."""

    delta: float = 0.005
    bonus_scale: float = 1.0

    def __post_init__(self) -> None:
        self._store(delta=checks.real("delta", self.delta, 0, 1, strict=True))
        self._store(bonus_scale=checks.real("bonus_scale", self.bonus_scale, 0, 1e100))


@dataclass(frozen=True)
class CascadingVI(BonusLearner):
    """The paper's learner for regret (Algorithm 2): optimistic value iteration, with BestPerm for each list.

    It plans every step and state, with a Bernstein bonus on each item's attraction and on its next value. So it suits
    small models; `GreedyVI` does the same backup on large ones.

    Parameters
    ----------
    delta : float, default 0.005
        The chance that the confidence bounds fail, strictly between 0 and 1.
    bonus_scale : float, default 1
        Multiplies each bonus before its cap. 1 is the paper; under 1 the guarantee is gone.
    bonus : {"bernstein", "hoeffding"}, default "bernstein"
        "hoeffding" is the paper's CascadingVI-Bonus, whose attraction bonus takes the variance as 1/4.
    oracle : {"bestperm", "exhaustive"}, default "bestperm"
        "exhaustive" is the paper's CascadingVI-Oracle, which tries every list.
    as_printed : bool, default False
        Use the upper attraction even where every click is a loss, as the paper does. See docs/departures.md.

    Examples
    --------
    >>> import fastcasc as fc
    >>> mdp = fc.instances.layered(horizon=3, n_items=5)
    >>> fc.simulate(mdp, fc.CascadingVI(bonus_scale=0.1), episodes=100, seeds=2, record=4).regret.shape
    (2, 4)
    """

    bonus: Literal["bernstein", "hoeffding"] = "bernstein"
    oracle: Literal["bestperm", "exhaustive"] = "bestperm"
    as_printed: bool = False

    plan = staticmethod(_plan)
    reports = ("upper", "lower")

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("bonus", self.bonus, ["bernstein", "hoeffding"])
        checks.one_of("oracle", self.oracle, ["bestperm", "exhaustive"])
        checks.one_of("as_printed", self.as_printed, [False, True])

    def memory_bytes(self, task: Task) -> int:
        if self.oracle == "exhaustive":
            lists = count_lists(task.n_items, task.max_items)
            most = MAX_LISTS_PER_PLAN // task.horizon // task.n_states
            if lists > most:
                raise ValueError(
                    f"oracle='exhaustive' would visit {describe_lists(task.n_items, task.max_items)} in every backup, "
                    f"{checks.size_text(8 * lists)} of list values were they kept in memory; "
                    f"the limit for this many states and steps is {most:,} lists"
                )
        return table_bytes(task, 4) + estimates_bytes(task, task.n_items + 1)

    def start(self, task: Task, episodes: int) -> Memory:
        items = new_items(task)
        logarithm = log_term(task, task.n_items, episodes, self.delta)
        return Memory(
            items=items,
            optimism=new_optimism(task, items.reward, logarithm, self.bonus_scale),
            search=new_search(task.n_items, task.max_items) if self.oracle == "exhaustive" else None,
            hoeffding=self.bonus == "hoeffding",
            as_printed=self.as_printed,
        )

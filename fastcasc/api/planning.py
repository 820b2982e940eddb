"""Planning and evaluation on a known model."""

import math
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fastcasc.api.results import Solution
from fastcasc.compiler.lanes import LANES
from fastcasc.kernels.best_lists import MAX_WEIGHT, best_perm_rows, checked_best_perm, workspace
from fastcasc.kernels.plan import is_valid_policy
from fastcasc.kernels.true_model import TrueModel, build_true_model, fill_weights, for_simulation, value_lists
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.mdp import CascadingMDP, Task

Derived = TypeVar("Derived")
_INT, _FLOAT = np.dtype(np.int64), np.dtype(np.float64)
_NUMBERS, _SHORT = frozenset([float, int]), 2**12
MAX_CELLS = 2**30  # items x list length: about a second, during which nothing can interrupt BestPerm
_CELLS_PER_CALL = 2**22  # between calls Python can take a Ctrl-C


def best_perm(
    attraction: ArrayLike, weight: ArrayLike, no_click_weight: ArrayLike, max_items: int
) -> tuple[float | Floats, Ints]:
    """The list of 1 to `max_items` items with the highest expected weight, as (value, items padded with -1).

    A list's value is the sum of each item's weight times the chance that it is the first to attract, plus
    `no_click_weight` times the chance that none does. Items are the last axis; leading axes are a batch, and
    broadcast. Equal weights go by lower index.
    """
    if type(max_items) is int and isinstance(no_click_weight, float | int):  # one small problem: its kernel checks it
        chances, weights = _plain_row(attraction), _plain_row(weight)
        if 0 < max_items <= len(chances) == len(weights) and abs(no_click_weight) <= MAX_WEIGHT:
            spare, items = np.empty((6, len(chances) + LANES - 1 & -LANES)), np.empty(max_items, _INT)
            value = checked_best_perm(chances, weights, float(no_click_weight), spare, items)
            if value == value:
                return value, items
    attraction, weight = checks.unit_interval("attraction", attraction), checks.finite("weight", weight)
    no_click = checks.finite("no_click_weight", no_click_weight)
    for name, values in (("weight", weight), ("no_click_weight", no_click)):
        checks.refuse(name, values, np.abs(values) > MAX_WEIGHT, "is {}, beyond the limit of 1e300")
    if attraction.ndim == 0 or attraction.shape[-1:] != weight.shape[-1:] or attraction.shape[-1] == 0:
        shapes = f"{attraction.shape} and {weight.shape}"
        raise ValueError(f"attraction and weight must have the same items on their last axis, but have shapes {shapes}")
    try:
        batch = np.broadcast_shapes(attraction.shape[:-1], weight.shape[:-1], no_click.shape)
    except ValueError:
        shapes = f"{attraction.shape[:-1]}, {weight.shape[:-1]} and {no_click.shape}"
        raise ValueError(f"attraction, weight and no_click_weight have batch shapes {shapes}, which differ") from None
    n_items, n_rows = attraction.shape[-1], math.prod(batch)
    max_items = checks.whole("max_items", max_items, 1, n_items)
    checks.fits_in_memory(f"best_perm on {n_rows:,} rows of {n_items:,} items", 16 * n_items * (n_rows + 3))

    def rows(array: Floats, *tail: int) -> Floats:
        whole = array if array.shape == batch + tail else np.broadcast_to(array, batch + tail).copy()
        return whole.reshape(n_rows, *tail)

    values, lists = _best_lists(rows(attraction, n_items), rows(weight, n_items), rows(no_click), max_items)
    return values.reshape(batch) if batch else float(values[0]), lists.reshape(*batch, max_items)


def _plain_row(value: Any) -> Floats:
    """A short row of floats as kernels take it; an empty one for anything else."""
    if type(value) in (list, tuple) and len(value) <= _SHORT and _NUMBERS.issuperset(map(type, value)):
        with suppress(OverflowError):
            return np.array(value, _FLOAT)
    elif type(value) is np.ndarray and value.ndim == 1 and value.dtype.kind == "f" and len(value) <= _SHORT:
        return value if value.dtype == _FLOAT and value.flags.carray else value.astype(_FLOAT)
    return np.empty(0)


def _best_lists(attraction: Floats, weight: Floats, no_click: Floats, max_items: int) -> tuple[Floats, Ints]:
    n_rows, n_items = weight.shape
    if n_items * max_items > MAX_CELLS:
        raise ValueError(f"max_items={max_items:,} of {n_items:,} items is too many: their product's limit is 2**30")
    values, lists = np.empty(n_rows), np.empty((n_rows, max_items), np.int64)
    work, stride = workspace(n_items, max_items), max(1, _CELLS_PER_CALL // (n_items * max_items))
    for first in range(0, n_rows, stride):
        part = slice(first, first + stride)
        best_perm_rows(attraction[part], weight[part], no_click[part], work, values[part], lists[part])
    return values, lists


def solve(mdp: CascadingMDP) -> Solution:
    """The optimal values and policy, by backward induction with BestPerm."""
    checks.instance_of("mdp", mdp, CascadingMDP)
    optimum = optimum_of(mdp)
    return Solution(optimum.values.copy(), optimum.policy.copy(), mdp.state_labels, mdp.item_labels)


def evaluate(mdp: CascadingMDP, policy: ArrayLike) -> Floats:
    """The exact values (H+1, S) of a policy: (H, S, m), or (S, m) for every step."""
    checks.instance_of("mdp", mdp, CascadingMDP)
    lists, model = checked_policy("policy", policy, mdp.task), true_model_of(mdp)
    values, weight = np.zeros((mdp.horizon + 1, mdp.n_states)), np.empty_like(model.reward)
    for step in reversed(range(mdp.horizon)):
        fill_weights(model, _with_mean(values[step + 1]), weight)
        value_lists(model.attraction, weight, lists[step], values[step])
    return values


def _with_mean(values: Floats) -> Floats:
    return np.append(values, values[0] + (values - values[0]).mean())  # exact if they are equal


def checked_policy(name: str, policy: Any, task: Task) -> Ints:
    """A C array (H, S, m), which may be the one given."""
    shape = task.policy_shape
    is_plain = type(policy) is np.ndarray and policy.dtype == _INT and policy.shape == shape
    if is_plain and policy.flags.carray and is_valid_policy(policy, task.n_items):
        return policy
    if checks.numeric(name, policy).ndim != 2:
        return checks.item_lists(name, policy, shape, task.n_items)
    checks.fits_in_memory(f"{name} at each of {shape[0]:,} steps", 8 * math.prod(shape))
    return np.tile(checks.item_lists(name, policy, shape[1:], task.n_items), (shape[0], 1, 1))


def _once_per_model(derive: Callable[[CascadingMDP], Derived]) -> Callable[[CascadingMDP], Derived]:
    """Keep the result for as long as that very model lives."""
    known: dict[int, Derived] = {}

    @wraps(derive)
    def remembered(mdp: CascadingMDP) -> Derived:
        if id(mdp) not in known:
            known[id(mdp)] = derive(mdp)
            weakref.finalize(mdp, known.pop, id(mdp), None)
        return known[id(mdp)]

    return remembered


true_model_of: Callable[[CascadingMDP], TrueModel] = _once_per_model(build_true_model)


sampler_of = _once_per_model(lambda mdp: for_simulation(true_model_of(mdp), mdp))


class Optimum(NamedTuple):
    """What all runs on one model share."""

    values: Floats  # (H+1, S)
    policy: Ints  # (H, S, m)
    weight: Floats  # (H, S, N+1)
    reachable: np.ndarray  # (H, S) whether some policy can be in that state at that step
    wanted: Indices  # (H, S) the reachable states first


@_once_per_model
def optimum_of(mdp: CascadingMDP) -> Optimum:
    horizon, n_states, n_items = mdp.horizon, mdp.n_states, mdp.n_items
    checks.fits_in_memory(f"solving {mdp!r}", 8 * horizon * n_states * (n_items + mdp.max_items + 4))
    model, attraction = true_model_of(mdp), mdp.attraction.copy()
    values, policy = np.zeros((horizon + 1, n_states)), np.empty(mdp.task.policy_shape, np.int64)
    weight = np.empty((horizon, n_states, n_items + 1))
    for step in reversed(range(horizon)):
        fill_weights(model, _with_mean(values[step + 1]), weight[step])
        items, no_click = weight[step, :, :-1].copy(), weight[step, :, -1].copy()
        values[step], policy[step] = _best_lists(attraction, items, no_click, mdp.max_items)

    reachable = np.empty((horizon, n_states), bool)
    reachable[0] = mdp.task.start_distribution > 0
    for step in range(1, horizon):
        is_settled = step > 1 and (reachable[step - 1] == reachable[step - 2]).all()
        reachable[step] = reachable[step - 1] if is_settled else _reached_from(model, reachable[step - 1])
    return Optimum(values, policy, weight, reachable, np.argsort(~reachable, kind="stable").astype(np.uint32))


def _reached_from(model: TrueModel, states: np.ndarray) -> np.ndarray:
    first, reached = model.first[:: model.reward.shape[1]][: len(states) + 1], np.zeros(len(states) + 1, bool)
    stride = max(1, _CELLS_PER_CALL * len(states) // len(model.target))
    for begin in range(0, len(states), stride):
        ends = first[begin : begin + stride + 1]
        reached[model.target[ends[0] : ends[-1]][np.repeat(states[begin : begin + stride], np.diff(ends))]] = True
    return reached[:-1] | reached[-1]

"""Planning and evaluation on a known model."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastcasc.api.results import Solution
from fastcasc.compiler.lanes import LANES
from fastcasc.kernels.best_lists import MAX_WEIGHT, best_perm_rows, checked_best_perm, workspace
from fastcasc.kernels.derived import CELLS_PER_CALL, optimum_of, require_few_cells, true_model_of
from fastcasc.kernels.moves import next_values
from fastcasc.kernels.plan import is_valid_policy
from fastcasc.kernels.solving import value_lists
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import CascadingMDP, Task

_INT = np.dtype(np.int64)
_FLOAT = np.dtype(np.float64)
_NUMBERS = frozenset([float, int])
_SHORT = 2**12


def best_perm(
    attraction: ArrayLike, weight: ArrayLike, no_click_weight: ArrayLike, max_items: int
) -> tuple[float | Floats, Ints]:
    """Find the list with the highest expected weight under the cascade: the paper's BestPerm.

    A list's value is the sum of each item's weight times the chance that it is the first to attract, plus
    `no_click_weight` times the chance that none does. Items are the last axis; leading axes are a batch, and broadcast.

    Parameters
    ----------
    attraction : array_like (..., N)
        Each item's chance to attract, in [0, 1].
    weight : array_like (..., N)
        What a click on each item is worth, within ±1e300. In planning, that is its reward plus the next state's value.
    no_click_weight : float or array_like (...)
        What no click is worth.
    max_items : int
        m, the length of the longest list. It is at most N. A list has at least one item.

    Returns
    -------
    value : float or ndarray (...)
        The best list's value.
    items : ndarray (..., m)
        That list, by descending weight and padded with -1. Equal weights go by lower index.

    Examples
    --------
    >>> import fastcasc as fc
    >>> value, items = fc.best_perm([0.5, 0.5, 0.5], [1.0, 2.0, -1.0], 0.0, max_items=3)
    >>> value, items.tolist()
    (1.25, [1, 0, -1])
    """
    if type(max_items) is int and isinstance(no_click_weight, float | int):  # one small problem: its kernel checks it
        chances = _plain_row(attraction)
        weights = _plain_row(weight)
        if 0 < max_items <= len(chances) == len(weights) and abs(no_click_weight) <= MAX_WEIGHT:
            spare = np.empty((6, len(chances) + LANES - 1 & -LANES))
            items = np.empty(max_items, _INT)
            value = checked_best_perm(chances, weights, float(no_click_weight), spare, items)
            if value == value:  # NaN means bad input, which the checks below explain
                return value, items
    attraction = checks.unit_interval("attraction", attraction)
    weight = checks.finite("weight", weight)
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
    n_items = attraction.shape[-1]
    n_rows = math.prod(batch)
    max_items = checks.whole("max_items", max_items, 1, n_items)
    checks.fits_in_memory(f"best_perm on {n_rows:,} rows of {n_items:,} items", 16 * n_items * (n_rows + 3))

    def rows(array: Floats, *tail: int) -> Floats:
        whole = array if array.shape == batch + tail else np.broadcast_to(array, batch + tail).copy()
        return whole.reshape(n_rows, *tail)

    values, lists = _best_lists(rows(attraction, n_items), rows(weight, n_items), rows(no_click), max_items)
    return values.reshape(batch) if batch else float(values[0]), lists.reshape(*batch, max_items)


def _plain_row(value: Any) -> Floats:
    """Return a short row of numbers as the float array that kernels take, or an empty array for anything else."""
    if type(value) in (list, tuple) and len(value) <= _SHORT and _NUMBERS.issuperset(map(type, value)):
        with suppress(OverflowError):
            return np.array(value, _FLOAT)
    elif type(value) is np.ndarray and value.ndim == 1 and value.dtype.kind == "f" and len(value) <= _SHORT:
        return value if value.dtype == _FLOAT and value.flags.carray else value.astype(_FLOAT)
    return np.empty(0)


def _best_lists(attraction: Floats, weight: Floats, no_click: Floats, max_items: int) -> tuple[Floats, Ints]:
    n_rows, n_items = weight.shape
    require_few_cells(n_items, max_items)
    values = np.empty(n_rows)
    lists = np.empty((n_rows, max_items), np.int64)
    work = workspace(n_items, max_items)
    stride = max(1, CELLS_PER_CALL // (n_items * max_items))
    for first in range(0, n_rows, stride):
        part = slice(first, first + stride)
        best_perm_rows(attraction[part], weight[part], no_click[part], work, values[part], lists[part])
    return values, lists


def solve(mdp: CascadingMDP) -> Solution:
    """Find the optimal values and policy of a known model, by backward induction.

    Regret is measured against these values. They are exact under every click model.

    Parameters
    ----------
    mdp : CascadingMDP
        The model. Under another click model than the cascade, its lists may have at most 12 items.

    Returns
    -------
    Solution
        `values` (H+1, S) is the best expected reward from each step and state on. `policy` (H, S, m) has a best list
        for each step and state, padded with -1.

    Examples
    --------
    >>> import fastcasc as fc
    >>> solution = fc.solve(fc.instances.bandit([0.25, 0.5, 0.125], max_items=1))
    >>> solution.values.tolist(), solution.policy.tolist()
    ([[0.5], [0.0]], [[[1]]])
    """
    checks.instance_of("mdp", mdp, CascadingMDP)
    optimum = optimum_of(mdp)
    return Solution(optimum.values.by_state[:, :-1].copy(), optimum.policy.copy(), mdp.state_labels, mdp.item_labels)


def evaluate(mdp: CascadingMDP, policy: ArrayLike) -> Floats:
    """Compute the exact values of a policy on a known model, with no sampling.

    Subtract them from `solve(mdp).values` to see what the policy loses.

    Parameters
    ----------
    mdp : CascadingMDP
        The model, with any click model.
    policy : array_like of int (H, S, m) or (S, m)
        A list for each step and state, or for each state at every step. A list has at least one item, none twice, and
        then -1 as padding.

    Returns
    -------
    ndarray (H+1, S)
        The expected reward from each step and state on. The last row is 0.

    Examples
    --------
    >>> import fastcasc as fc
    >>> mdp = fc.instances.bandit([0.25, 0.5, 0.125], max_items=2)
    >>> fc.evaluate(mdp, [[0, 1]]).tolist()  # 0.25 + 0.75 * 0.5
    [[0.625], [0.0]]
    """
    checks.instance_of("mdp", mdp, CascadingMDP)
    lists = checked_policy("policy", policy, mdp.task)
    model = true_model_of(mdp)
    values = np.zeros((mdp.horizon + 1, mdp.n_states))
    for step in reversed(range(mdp.horizon)):
        value_lists(model, next_values(model.moves, values[step + 1]), lists[step], values[step])
    return values


def checked_policy(name: str, policy: Any, task: Task) -> Ints:
    """Check a policy, and return it as a C-ordered array (H, S, m). That may be the given array, not a copy."""
    shape = task.policy_shape
    is_plain = type(policy) is np.ndarray and policy.dtype == _INT and policy.shape == shape
    if is_plain and policy.flags.carray and is_valid_policy(policy, task.n_items):
        return policy
    if checks.numeric(name, policy).ndim != 2:
        return checks.item_lists(name, policy, shape, task.n_items)
    checks.fits_in_memory(f"{name} at each of {shape[0]:,} steps", 8 * math.prod(shape))
    return np.tile(checks.item_lists(name, policy, shape[1:], task.n_items), (shape[0], 1, 1))

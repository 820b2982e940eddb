"""Transition rows, as instances state them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def rows_from_entries(
    n_states: int, n_items: int, row: Any, next_state: Any, probability: ArrayLike, unlisted: ArrayLike = 0.0
) -> Any:
    """A `transition` for CascadingMDP. Row s (N+1) + a is that of state s and item a; no entry is listed twice.

    unlisted: (S, N+1), the probability of each next state that a row does not list.
    """
    table = np.empty((n_states, n_items + 1, n_states))
    table[:] = np.asarray(unlisted)[..., None]
    table.reshape(-1, n_states)[row, next_state] = probability
    return table

"""The two kinds of action: a list of items, and a score for each item."""

from copy import deepcopy
from typing import Any

import numpy as np
from gymnasium.spaces import MultiDiscrete
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from fastcasc.kernels.actions import rank_items
from fastcasc.model import checks
from fastcasc.model.checks import Ints

_INT = np.dtype(np.int64)


class ItemLists(MultiDiscrete):
    """Lists along the last axis of `shape`: at least one of `n_items` items, none twice, padded at the end with -1."""

    def __init__(self, n_items: int, shape: tuple[int, ...], seed: int | np.random.Generator | None = None) -> None:
        self.n_items = n_items
        start = np.full(shape, -1)
        start[..., 0] = 0
        super().__init__(n_items - start, start=start, seed=seed)

    def sample(self, mask: Any = None, probability: Any = None) -> Ints:
        """A uniform length, then a uniform list of that length."""
        if mask is not None or probability is not None:
            raise ValueError("a list's places are not independent, so sample() takes no mask and no probability")
        places = np.arange(self.shape[-1])
        # Each place draws a rank among the items left, which then steps over those taken before it.
        lists = self.np_random.integers(self.n_items - places, size=self.shape)
        for place in reversed(places[:-1]):
            lists[..., place + 1 :] += lists[..., place + 1 :] >= lists[..., place, None]
        return np.where(places <= self.np_random.integers(len(places), size=(*self.shape[:-1], 1)), lists, -1)

    def contains(self, x: Any) -> bool:
        try:
            checks.item_lists("x", x, self.shape, self.n_items)
        except ValueError:
            return False
        return super().contains(x)

    def __repr__(self) -> str:
        return f"ItemLists({self.n_items}, {self.shape})"


@batch_space.register(ItemLists)
def _batch_lists(space: ItemLists, n: int = 1) -> ItemLists:
    """Gymnasium would batch these as a Box, whose samples repeat items."""
    return ItemLists(space.n_items, (n, *space.shape), deepcopy(space.np_random))


def lists_from_scores(scores: ArrayLike, max_items: int) -> Ints:
    """The `max_items` items that score highest, best first and ties by lower index. Items are the last axis.

    An item that scores -1 or less is left out, unless it is the best: lists can then be short, and are padded with -1.
    """
    shape = checks.numeric("scores", scores).shape
    if not shape:
        raise ValueError("scores must have an axis of items, not be a single number")
    return ranked("scores", scores, shape, checks.whole("max_items", max_items, 1, shape[-1]))


def ranked(name: str, scores: Any, shape: tuple[int, ...], max_items: int) -> Ints:
    is_plain = type(scores) is np.ndarray and scores.shape == shape and scores.dtype.kind == "f"
    floats = scores.astype(np.float64, order="C") if is_plain else checks.finite(name, scores, shape)
    lists = np.empty((*shape[:-1], max_items), np.int64)
    if not rank_items(floats.reshape(-1, shape[-1]), lists.reshape(-1, max_items)):
        checks.finite(name, floats)
    return lists


def integer_lists(name: str, lists: Any, shape: tuple[int, ...], n_items: int) -> Ints:
    """Copy the lists into a fresh int64 array of this shape.

    For speed, plain integers are not checked here: the step's kernel checks them.
    """
    if type(lists) is np.ndarray:
        if lists.shape == shape and lists.dtype.kind == "i":
            return lists.copy() if lists.dtype is _INT else lists.astype(_INT, order="C")
    elif type(lists) is list and (len(lists),) == shape and all(type(i) is int and abs(i) <= n_items for i in lists):
        return np.array(lists, _INT)
    return checks.item_lists(name, lists, shape, n_items)

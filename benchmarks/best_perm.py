"""BestPerm through `fc.best_perm`, with its checks."""

import math

import numpy as np

import fastcasc as fc

from .clocks import best_seconds

ITEMS_PER_BATCH = 1_000_000


def problems(shape: str, n_rows: int, n_items: int) -> tuple[np.ndarray, np.ndarray]:
    """Attractions and weights. "adversarial": attraction rises as weight falls, so no item dominates another."""
    attraction, weight = np.random.default_rng(0).random((2, n_rows, n_items))
    return (1 - weight if shape == "adversarial" else attraction), weight


class Batched:
    """A row's time over N log2 N + Nm: level or falling in N if the cost grows no faster than that."""

    params = ((10, 100, 1_000, 10_000, 100_000), (3, 10), ("random", "adversarial"))
    param_names = ("n_items", "max_items", "shape")

    def setup(self, n_items: int, max_items: int, shape: str) -> None:
        self.attraction, self.weight = problems(shape, ITEMS_PER_BATCH // n_items, n_items)
        fc.best_perm(self.attraction[0], self.weight[0], 0.0, max_items)  # compiles

    def track_time_per_operation(self, n_items: int, max_items: int, shape: str) -> float:
        seconds = best_seconds(lambda: fc.best_perm(self.attraction, self.weight, 0.0, max_items))
        return 1e9 * seconds / (ITEMS_PER_BATCH * (math.log2(n_items) + max_items))

    track_time_per_operation.unit = "ns/(N log2 N + Nm)"

"""Thompson sampling over PooledVI's priors: a pair's index is a draw from a normal form of its posterior.

    python examples/pooled_ts.py

In a sweep file it is `kind = "pooled_ts.py:PooledTS"`, and `sharpness` can be tuned like any parameter.
"""

import math
from dataclasses import dataclass

import numba

import fastcasc as fc
from fastcasc.kernels import Rng, normal


@numba.njit
def draw(mean: float, count: float, bonus: float, rng: Rng, sharpness: float) -> float:
    """`count` is the pair's examinations plus `pooling`. PooledVI itself would return mean + bonus."""
    variance = mean * (1 - mean) / (count + 1)
    return mean + normal(rng) * math.sqrt(variance / sharpness)


@dataclass(frozen=True)
class PooledTS(fc.PooledVI):
    sharpness: float = 1.0  # above 1 it explores less

    pair_index = staticmethod(draw)


if __name__ == "__main__":
    mdp = fc.instances.random(n_states=50, n_items=200)
    for learner in PooledTS(), fc.PooledVI():
        print(fc.simulate(mdp, learner, episodes=10_000, seeds=2, shuffle_items=True))

"""Compiled parts. The names here are public, for users' own `numba.njit` code; they check nothing."""

import numba

_OLDEST, _NEWEST = (0, 61), (0, 68)  # as in pyproject.toml: compiling reaches into Numba, and is tested with these

try:
    if not _OLDEST <= tuple(map(int, numba.__version__.split(".")[:2])) <= _NEWEST:
        raise ImportError(name="numba")
    from fastcasc.kernels.best_lists import Workspace, workspace
    from fastcasc.kernels.best_lists import best_perm_kernel as best_perm
    from fastcasc.kernels.counts import RunningCounts, next_value_sum
    from fastcasc.kernels.plan import CurrentPlan
    from fastcasc.kernels.sampling import Rng, beta, binomial, gamma, normal, uniform
except ImportError as error:
    if not str(error.name).startswith(("numba", "llvmlite")):
        raise
    raise ImportError(
        "fastcasc works with Numba {}.{} to {}.{}".format(*_OLDEST, *_NEWEST)
        + f", and not with this one ({numba.__version__}). Installing fastcasc again brings one that fits"
    ) from None

Board, Tally = CurrentPlan, RunningCounts  # their names in release 0.1

__all__ = [
    "Board",
    "CurrentPlan",
    "Rng",
    "RunningCounts",
    "Tally",
    "Workspace",
    "best_perm",
    "beta",
    "binomial",
    "gamma",
    "next_value_sum",
    "normal",
    "uniform",
    "workspace",
]

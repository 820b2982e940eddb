"""Compiled parts. The names here are public, for users' own `numba.njit` code; they check nothing."""

from fastcasc.kernels.best_lists import Workspace, workspace
from fastcasc.kernels.best_lists import best_perm_kernel as best_perm
from fastcasc.kernels.counts import RunningCounts, next_value_sum
from fastcasc.kernels.plan import CurrentPlan
from fastcasc.kernels.sampling import Rng, beta, binomial, gamma, normal, uniform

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

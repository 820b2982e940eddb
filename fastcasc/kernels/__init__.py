"""Compiled parts. The names here are public, for users' own `numba.njit` code; they check nothing."""

from fastcasc.compiler.tuples import by_class
from fastcasc.kernels import counts, step_counts
from fastcasc.kernels.best_lists import Workspace, workspace
from fastcasc.kernels.best_lists import best_perm_kernel as best_perm
from fastcasc.kernels.counts import RunningCounts
from fastcasc.kernels.plan import CurrentPlan
from fastcasc.kernels.sampling import Rng, beta, binomial, gamma, normal, uniform
from fastcasc.kernels.step_counts import (
    StepCounts,
    new_step_counts,
    pair_clicks,
    pair_counts,
    pair_moves,
    visited_states,
)

next_value_sum = by_class(StepCounts, step_counts.next_value_sum, counts.next_value_sum)
Board, Tally = CurrentPlan, RunningCounts  # their names in release 0.1

__all__ = [
    "Board",
    "CurrentPlan",
    "Rng",
    "RunningCounts",
    "StepCounts",
    "Tally",
    "Workspace",
    "best_perm",
    "beta",
    "binomial",
    "gamma",
    "new_step_counts",
    "next_value_sum",
    "normal",
    "pair_clicks",
    "pair_counts",
    "pair_moves",
    "uniform",
    "visited_states",
    "workspace",
]

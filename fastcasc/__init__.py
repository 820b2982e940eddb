"""A fast simulator for cascading reinforcement learning."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fastcasc import instances, moved
from fastcasc.api.agent import Agent
from fastcasc.api.estimates import count_steps, estimate_mdp
from fastcasc.api.frames import policy_frame
from fastcasc.api.histories import read_steps
from fastcasc.api.judging import Judgement, judge
from fastcasc.api.planning import best_perm, evaluate, solve
from fastcasc.api.references import reference_losses
from fastcasc.api.results import Identification, Plan, Simulation, Solution
from fastcasc.api.rollouts import rollout
from fastcasc.api.simulation import identify, simulate
from fastcasc.learners import (
    AdaptBPI,
    AdaptVI,
    CascadeBetaTS,
    CascadeKLUCB,
    CascadeLinTS,
    CascadeLinUCB,
    CascadeUCB1,
    CascadingBPI,
    CascadingPSRL,
    CascadingVI,
    GreedyVI,
    IntervalVI,
    Learner,
    PooledVI,
    PositionUCB,
    PythonLearner,
    PythonStepLearner,
    StepLearner,
    TopRank,
    TSCascade,
)
from fastcasc.model.click_model import ClickModel
from fastcasc.model.mdp import CascadingMDP, Counts, Task
from fastcasc.version import __version__

if TYPE_CHECKING:
    from fastcasc.sweeps.reporting.results import Results, load
    from fastcasc.sweeps.running.runner import SweepError, sweep

__all__ = [
    "AdaptBPI",
    "AdaptVI",
    "Agent",
    "CascadeBetaTS",
    "CascadeKLUCB",
    "CascadeLinTS",
    "CascadeLinUCB",
    "CascadeUCB1",
    "CascadingBPI",
    "CascadingMDP",
    "CascadingPSRL",
    "CascadingVI",
    "ClickModel",
    "Counts",
    "GreedyVI",
    "Identification",
    "IntervalVI",
    "Judgement",
    "Learner",
    "Plan",
    "PooledVI",
    "PositionUCB",
    "PythonLearner",
    "PythonStepLearner",
    "Results",
    "Simulation",
    "Solution",
    "StepLearner",
    "SweepError",
    "TSCascade",
    "Task",
    "TopRank",
    "__version__",
    "best_perm",
    "count_steps",
    "estimate_mdp",
    "evaluate",
    "identify",
    "instances",
    "judge",
    "load",
    "policy_frame",
    "read_steps",
    "reference_losses",
    "rollout",
    "simulate",
    "solve",
    "sweep",
]

_ON_USE = {
    **dict.fromkeys(["Results", "load"], "fastcasc.sweeps.reporting.results"),
    **dict.fromkeys(["SweepError", "sweep"], "fastcasc.sweeps.running.runner"),
}


def __getattr__(name: str) -> Any:
    """Import the sweep names, which need PyArrow and Pydantic, and the modules that moved, only when asked for."""
    if name in _ON_USE:
        return getattr(import_module(_ON_USE[name]), name)
    if f"fastcasc.{name}" in moved.MOVED:
        return import_module(f"fastcasc.{name}")
    raise AttributeError(f"module 'fastcasc' has no attribute {name!r}")

"""A fast simulator for cascading reinforcement learning."""

import sys
from typing import TYPE_CHECKING, Any

from fastcasc import instances
from fastcasc.api.agent import Agent
from fastcasc.api.frames import policy_frame
from fastcasc.api.logs import count_steps, estimate_mdp
from fastcasc.api.planning import best_perm, evaluate, solve
from fastcasc.api.results import Identification, Plan, Simulation, Solution
from fastcasc.api.rollouts import rollout
from fastcasc.api.simulation import identify, simulate
from fastcasc.learners import (
    AdaptBPI,
    AdaptVI,
    CascadeKLUCB,
    CascadeUCB1,
    CascadingBPI,
    CascadingPSRL,
    CascadingVI,
    IntervalVI,
    Learner,
    PythonLearner,
)
from fastcasc.model.mdp import CascadingMDP, Counts, Task
from fastcasc.version import __version__

if TYPE_CHECKING:
    from fastcasc.sweeps.results import Results, load
    from fastcasc.sweeps.runner import SweepError, sweep

__all__ = [
    "AdaptBPI",
    "AdaptVI",
    "Agent",
    "CascadeKLUCB",
    "CascadeUCB1",
    "CascadingBPI",
    "CascadingMDP",
    "CascadingPSRL",
    "CascadingVI",
    "Counts",
    "Identification",
    "IntervalVI",
    "Learner",
    "Plan",
    "PythonLearner",
    "Results",
    "Simulation",
    "Solution",
    "SweepError",
    "Task",
    "__version__",
    "best_perm",
    "count_steps",
    "estimate_mdp",
    "evaluate",
    "identify",
    "instances",
    "load",
    "policy_frame",
    "rollout",
    "simulate",
    "solve",
    "sweep",
]

# Pickles of release 0.1 name their classes by the modules that it had.
for _name in ("model.mdp", "api.agent", "api.planning", "api.simulation"):
    _old = _name.partition(".")[2]
    globals()[_old] = sys.modules[f"fastcasc.{_old}"] = sys.modules[f"fastcasc.{_name}"]

_ON_USE = {"Results": "results", "load": "results", "SweepError": "runner", "sweep": "runner"}


def __getattr__(name: str) -> Any:
    """Sweeps need PyArrow and Pydantic, which load only when asked for."""
    if name not in _ON_USE:
        raise AttributeError(f"module 'fastcasc' has no attribute {name!r}")
    from importlib import import_module

    return getattr(import_module(f"fastcasc.sweeps.{_ON_USE[name]}"), name)

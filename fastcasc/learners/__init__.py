"""The built-in learners, each in a file with its parameters and compiled code, and the base classes for your own.

A planner fills a policy for every step and state, and a step learner chooses a list only where the user is. A learner's
memory is all that it keeps during a run. A pair is a state and an item, and a move is an observed transition. Compiled
code works on vectors of eight numbers, called lanes.
"""

from fastcasc.learners.adapt_bpi import AdaptBPI
from fastcasc.learners.adapt_vi import AdaptVI
from fastcasc.learners.base import Learner
from fastcasc.learners.cascade_beta_ts import CascadeBetaTS
from fastcasc.learners.cascade_klucb import CascadeKLUCB
from fastcasc.learners.cascade_lin_ts import CascadeLinTS
from fastcasc.learners.cascade_lin_ucb import CascadeLinUCB
from fastcasc.learners.cascade_ucb1 import CascadeUCB1
from fastcasc.learners.cascading_bpi import CascadingBPI
from fastcasc.learners.cascading_psrl import CascadingPSRL
from fastcasc.learners.cascading_vi import CascadingVI
from fastcasc.learners.greedy_vi import GreedyVI
from fastcasc.learners.interval_vi import IntervalVI
from fastcasc.learners.pooled_vi import PooledVI
from fastcasc.learners.position_ucb import PositionUCB
from fastcasc.learners.python import PythonLearner
from fastcasc.learners.step import PythonStepLearner, StepLearner
from fastcasc.learners.top_rank import TopRank
from fastcasc.learners.ts_cascade import TSCascade

__all__ = [
    "AdaptBPI",
    "AdaptVI",
    "CascadeBetaTS",
    "CascadeKLUCB",
    "CascadeLinTS",
    "CascadeLinUCB",
    "CascadeUCB1",
    "CascadingBPI",
    "CascadingPSRL",
    "CascadingVI",
    "GreedyVI",
    "IntervalVI",
    "Learner",
    "PooledVI",
    "PositionUCB",
    "PythonLearner",
    "PythonStepLearner",
    "StepLearner",
    "TSCascade",
    "TopRank",
]

BUILT_IN: dict[str, type[Learner]] = {name: globals()[name] for name in __all__ if not name.endswith("Learner")}

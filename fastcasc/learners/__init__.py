"""A file per learner: its parameters and its planning kernel."""

from fastcasc.learners.adapt_bpi import AdaptBPI
from fastcasc.learners.adapt_vi import AdaptVI
from fastcasc.learners.base import Learner
from fastcasc.learners.cascade_klucb import CascadeKLUCB
from fastcasc.learners.cascade_ucb1 import CascadeUCB1
from fastcasc.learners.cascading_bpi import CascadingBPI
from fastcasc.learners.cascading_psrl import CascadingPSRL
from fastcasc.learners.cascading_vi import CascadingVI
from fastcasc.learners.interval_vi import IntervalVI
from fastcasc.learners.python import PythonLearner

__all__ = [
    "AdaptBPI",
    "AdaptVI",
    "CascadeKLUCB",
    "CascadeUCB1",
    "CascadingBPI",
    "CascadingPSRL",
    "CascadingVI",
    "IntervalVI",
    "Learner",
    "PythonLearner",
]

BUILT_IN: dict[str, type[Learner]] = {name: globals()[name] for name in __all__ if not name.endswith("Learner")}

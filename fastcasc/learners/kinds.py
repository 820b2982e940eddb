"""What kind a learner is. Its bases decide, since any name on it may be a user's own field or method."""

from typing import Literal

from fastcasc.learners.base import Learner
from fastcasc.learners.python import PythonLearner
from fastcasc.learners.step import PythonStepLearner, StepLearner


def is_python(learner: Learner) -> bool:
    return isinstance(learner, PythonLearner | PythonStepLearner)


def regret_kind(learner: Learner) -> Literal["policy", "gaps"]:
    """How its regret is measured: by each episode's policy, or for a step learner by the gaps of its lists."""
    return "gaps" if isinstance(learner, StepLearner) else "policy"

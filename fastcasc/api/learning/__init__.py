"""A learner in the course of a run or in an Agent: its arrays, the room that they need, and its calls into Python."""

from fastcasc.api.learning.base import Learning
from fastcasc.api.learning.plans import PlanLearning
from fastcasc.api.learning.steps import StepLearning
from fastcasc.learners import Learner, StepLearner
from fastcasc.model import checks

__all__ = ["Learning", "PlanLearning", "StepLearning", "kind_of"]


def kind_of(learner: Learner) -> type[PlanLearning | StepLearning]:
    """Check that the learner follows its protocol, and return the class that runs it."""
    checks.instance_of("learner", learner, Learner)
    kind = StepLearning if isinstance(learner, StepLearner) else PlanLearning
    kind.hooks_of(learner)
    return kind

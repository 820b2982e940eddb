"""Tell what kind a learner is. Its base classes decide, since any attribute may be a user's own field or method."""

from typing import Any, Literal

from fastcasc.learners.base import Learner
from fastcasc.learners.myopic import MyopicLearner
from fastcasc.learners.python import PythonLearner
from fastcasc.learners.step import PythonStepLearner, StepLearner


def is_python(learner: Learner) -> bool:
    return isinstance(learner, PythonLearner | PythonStepLearner)


def as_run(learner: Learner, replan_growth: float = 0.0) -> Learner:
    """Return the learner to run: for CascadeUCB1 and CascadeKLUCB, a step form unless `replan_growth` is set.

    A user's subclass of either always plans.
    """
    step_form: Any = vars(type(learner)).get("_step_form")
    return (
        step_form(learner.order) if isinstance(learner, MyopicLearner) and step_form and not replan_growth else learner
    )


def regret_kind(learner: Learner, replan_growth: float = 0.0) -> Literal["policy", "gaps"]:
    """Say how regret is measured: by each episode's policy, or for a step learner by the gaps of its lists."""
    return "gaps" if isinstance(as_run(learner, replan_growth), StepLearner) else "policy"


def stops_when_final(learner: StepLearner) -> bool:
    """Whether a run ends this learner's episodes in a final state.

    A user's own `choose` or `observe` gets all steps, unless its class or a subclass sets `stops_when_final`.
    """
    for kind in type(learner).__mro__:
        if "stops_when_final" in vars(kind):
            return bool(learner.stops_when_final)
        if vars(kind).keys() & {"choose", "observe"} and not kind.__module__.startswith("fastcasc."):
            break
    return False

"""The protocol that every learner follows, ours and users' alike."""

from dataclasses import dataclass
from typing import Any, ClassVar

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.tuples import on_each
from fastcasc.kernels.loop import LearnerState
from fastcasc.kernels.successors import Successors, has_room
from fastcasc.model.checks import Ints
from fastcasc.model.mdp import Task

BOUNDS = ("upper", "lower", "loss_bound")


@inline
def _ignore(memory: Any, state: int, items: Ints, item: int, next_state: int, times: int) -> None:
    return


@inline
def _never(memory: Any, growth: float) -> bool:
    return False


_all_have_room = on_each(Successors, has_room)


@inline
def have_room(learner: LearnerState, groups: int, moves: int) -> bool:
    """Whether the run's counts, and any of the learner's own, have room for this many more groups and moves."""
    return _all_have_room(learner, groups, moves)


@dataclass(frozen=True)
class Learner:
    """A frozen set of parameters, with a compiled planner and a way to start its memory.

    A subclass defines `start` and `plan`. The rest is optional.
    """

    plan: ClassVar[Any]
    """`plan(memory, seen, plan, rng)` fills `plan.policy` from the counts in `seen`."""

    observe: ClassVar[Any] = staticmethod(_ignore)
    """`observe(memory, state, items, item, next_state, times)` keeps counts that `seen` lacks. Item N is no click."""

    outgrown: ClassVar[Any] = staticmethod(_never)
    """`outgrown(memory, growth)` says whether the counts of `observe` call for a new plan under `replan_growth`."""

    reports: ClassVar[tuple[str, ...]] = ()
    """Which of "upper", "lower" and "loss_bound" `plan` fills. Identification needs the last."""

    dense_transitions: ClassVar[bool] = True
    """Whether a user's `plan` gets `seen.transitions`. If not, its counts grow only with what is seen."""

    revision: ClassVar[int] = 1
    """Raised when the learner's results change in distribution, so that sweeps compute its runs again."""

    def start(self, task: Task, episodes: int) -> Any:
        """A run's fresh memory: a tuple, best a named one, of arrays and numbers. All that changes is in arrays."""
        raise NotImplementedError(f"{type(self).__name__} must define start(task, episodes)")

    def memory_bytes(self, task: Task) -> int:
        """About how much `start` allocates. It may raise ValueError for a task that is too large."""
        return 0

    def _store(self, **checked: Any) -> None:
        for name, value in checked.items():
            object.__setattr__(self, name, value)

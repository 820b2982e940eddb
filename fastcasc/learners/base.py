"""The protocol that every learner follows, ours and users' alike."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numba
import numpy as np

from fastcasc.kernels.compiler import inline
from fastcasc.kernels.counts import new_counts
from fastcasc.kernels.loop import Hooks, LearnerState
from fastcasc.kernels.plan import new_plan
from fastcasc.kernels.sampling import generator
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.mdp import Counts, Task

BOUNDS = ("upper", "lower", "loss_bound")


@inline
def _ignore(memory: Any, state: int, items: Ints, item: int, next_state: int, times: int) -> None:
    return


@inline
def _never(memory: Any, growth: float) -> bool:
    return False


@dataclass(frozen=True)
class Learner:
    """A frozen set of parameters, with a compiled planner and a way to start its memory.

    A subclass defines `start` and `plan`. The rest is optional.
    """

    plan: ClassVar[Any]
    """plan(memory, seen, plan, rng): fill `plan.policy` from the counts in `seen`."""

    observe: ClassVar[Any] = staticmethod(_ignore)
    """observe(memory, state, items, item, next_state, times): for counts beyond `seen`. Item N is no click."""

    outgrown: ClassVar[Any] = staticmethod(_never)
    """outgrown(memory, growth): whether those counts call for a new plan under `replan_growth`."""

    reports: ClassVar[tuple[str, ...]] = ()
    """Which of "upper", "lower" and "loss_bound" `plan` fills. Identification needs the last."""

    plans_all_states: ClassVar[bool] = False
    """Whether `plan` needs values for states that no user can reach, as it does if it imagines unseen moves."""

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


def hooks_of(learner: Learner) -> Hooks:
    checks.instance_of("learner", learner, Learner)
    kind = type(learner)
    hooks = Hooks._make(getattr(kind, name, NotImplemented) for name in Hooks._fields)
    for name, hook in zip(Hooks._fields, hooks, strict=True):
        is_compiled = callable(hook) if numba.config.DISABLE_JIT else numba.extending.is_jitted(hook)
        if not (is_compiled or getattr(hook, "__module__", "").startswith("fastcasc.")):
            raise TypeError(f"{kind.__name__}.{name} must be a function compiled by numba.njit")
    if any(name not in BOUNDS for name in learner.reports):
        raise ValueError(f"{kind.__name__}.reports must be a tuple of names from {BOUNDS}, not {learner.reports!r}")
    return hooks


def learner_bytes(learner: Learner, task: Task) -> int:
    """The memory of a learner, its counts and its plan."""
    counts = 8 * task.n_states * (task.n_items + 1) * (task.n_states + 5)
    return learner.memory_bytes(task) + counts + 8 * task.horizon * task.n_states * (task.max_items + 4)


def new_learner_state(
    learner: Learner, task: Task, episodes: int, seed: int, counts: Counts | None = None
) -> LearnerState:
    seen = new_counts(task.n_states, task.n_items + 1, counts)
    return LearnerState(learner.start(task, episodes), seen, new_plan(task), generator(seed, stream=1))


def arrays_in(name: str, value: Any) -> dict[str, np.ndarray]:
    """The arrays in nested tuples, by their dotted names."""
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return {name: value} if value.flags.writeable else {}
    if isinstance(value, tuple):
        parts = zip(getattr(value, "_fields", range(len(value))), value, strict=True)
        return {key: array for field, part in parts for key, array in arrays_in(f"{name}.{field}", part).items()}
    if isinstance(value, int | float | np.number | np.bool_):
        return {}
    raise TypeError(f"{name} must be an array, a number or a tuple of those, not {type(value).__name__}")

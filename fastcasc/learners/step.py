"""The protocol of learners that choose a list only where the user is, compiled or in plain Python."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.older_tuples import released_with
from fastcasc.kernels.records import Flags, StepOutcome
from fastcasc.learners.base import Learner
from fastcasc.model.checks import Floats
from fastcasc.model.task import Task


@released_with(7, 9)
class CompiledTask(NamedTuple):
    """A `Task`, as compiled code can read it."""

    reward: Floats
    horizon: int
    max_items: int
    n_states: int
    n_items: int
    start_distribution: Floats
    item_features: Floats | None
    state_features: Floats | None
    attention: Floats
    is_final: Flags


class Outcome(np.void):  # type: ignore[misc]
    """A step, as a learner in Python observes it. Unpacking gives the six fields before `clicked`."""

    def __iter__(self) -> Iterator[Any]:
        return (self[field] for field in range(6))

    def __repr__(self) -> str:
        return repr(self.item())

    __str__ = __repr__


@inline
def _ignore(memory: Any, outcome: StepOutcome) -> None:
    return


@dataclass(frozen=True)
class StepLearner(Learner):
    """The base class of compiled learners that choose a list only at the step and state where the user is.

    An episode then does not pay for planning the whole model. Regret is the sum of the chosen lists' exact gaps. Such a
    learner runs on all threads and has checkpoints; `PythonStepLearner` is the simpler form in plain Python.

    A subclass is a frozen dataclass whose fields are its parameters; this class has none. It defines `choose`, and the
    rest is optional. `choose` and `observe` are static methods under `numba.njit`.

    Notes
    -----
    choose(memory, step, state, rng)
        Returns 1 to m different items, as an array, a list or a tuple. Draw only from `rng`, with the samplers of
        `fastcasc.kernels`. A fifth argument named `allowed` gets the items that it may list.
    observe(memory, outcome)
        Sees each step, with the fields of `rollout`, `clicked` with a flag for each place, and `examined` with the
        items down to the first click.
    start(self, task, episodes)
        Returns a run's fresh memory: a tuple of arrays and numbers, with all that changes in arrays. The default memory
        has the task's fields, the dense `reward` among them.
    stops_when_final = False
        Whether a run ends an episode in a final state, and does not ask for a list there.

    Examples
    --------
    >>> import fastcasc as fc
    >>> import numba
    >>> from dataclasses import dataclass
    >>> @numba.njit
    ... def show_last_item(memory, step, state, rng):
    ...     return (memory.n_items - 1,)
    >>> @dataclass(frozen=True)
    ... class Last(fc.StepLearner):
    ...     choose = staticmethod(show_last_item)
    >>> mdp = fc.instances.bandit([0.1, 0.9], max_items=1)
    >>> fc.simulate(mdp, Last(), episodes=10, seeds=1).policy.tolist()
    [[[[1]]]]
    """

    choose: ClassVar[Any]
    """`choose(memory, step, state, rng)` returns 1 to m items, as an array, a list or a tuple.

    With a fifth argument named `allowed`, it gets the items that it may list, and an `Agent` can limit those.
    """

    observe: ClassVar[Any] = staticmethod(_ignore)
    """`observe(memory, outcome)` sees that step, with the fields of `rollout` and `clicked`."""

    stops_when_final: ClassVar[bool] = False
    """Whether a run ends an episode in a final state, where nothing can be earned, and does not ask there."""

    # A built-in step learner may also have these:
    # _require_fit(task, episodes) refuses a new run or Agent whose task it cannot handle. A stored one is not checked.
    # _start_from(memory, counts) derives all that it can from Counts, once the memory's StepCounts hold them.
    # _kept(memory) names the arrays that a pickle needs beside the counts.
    # _kept_since is the first revision whose pickles have those arrays, or some of them.
    # _seen(memory) names the kept arrays that hold observations, and so carry over to a larger task.
    # _click_model(memory) returns the ClickModel that it has learned.

    def start(self, task: Task, episodes: int) -> Any:
        """A run's fresh memory: a tuple of arrays and numbers. By default it has the task's fields."""
        return CompiledTask._make(getattr(task, name) for name in CompiledTask._fields)


@dataclass(frozen=True)
class PythonStepLearner(StepLearner):
    """A step learner in plain Python. It goes wherever a compiled one goes.

    A subclass defines `choose`. Its dataclass fields are its parameters; all that changes in a run goes in its memory.
    """

    def start(self, task: Task, episodes: int) -> Any:
        """A run's memory: any object. By default it is the task."""
        return task

    def choose(self, memory: Any, step: int, state: int, rng: np.random.Generator) -> Any:
        """The list to show: 1 to m items. Once the run is over it is asked everywhere, for the result's policy."""
        raise NotImplementedError(f"{type(self).__name__} must define choose(self, memory, step, state, rng)")

    def observe(self, memory: Any, outcome: np.void) -> None:
        """Sees each step, with the fields of `rollout` and `clicked`."""

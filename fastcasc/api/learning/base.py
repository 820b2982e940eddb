"""What planning learners and step learners have in common."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fastcasc.compiler.decorators import unchecked
from fastcasc.compiler.hooks import is_compiled
from fastcasc.compiler.tuples import parts_of, replaced
from fastcasc.kernels.sampling import bit_generator
from fastcasc.kernels.step_counts import Pairs
from fastcasc.kernels.successors import NEEDED, Successors
from fastcasc.learners import Learner, PythonLearner, PythonStepLearner, StepLearner
from fastcasc.learners.kinds import is_python
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.counts import Counts
from fastcasc.model.task import Task

_UNOBSERVANT = {kind.observe for kind in (Learner, PythonLearner, StepLearner, PythonStepLearner)}
RECORDS = np.zeros((2, 6), np.int64)  # an example of their type


class Learning:
    """`state` is what kernels take. It is replaced when the counts get more room."""

    hooks: Any
    state: Any

    def __init__(self, learner: Learner, task: Task, episodes: int, seed: int, fixed_bytes: int, is_new: bool) -> None:
        """is_new: whether it starts here, and not by `restore`."""
        self.learner, self.task, self.name, self._fixed_bytes = learner, task, type(learner).__name__, fixed_bytes
        self.observes = type(learner).observe not in _UNOBSERVANT
        self.is_python = is_python(learner)
        self._kernels: dict[Any, Any] = {}
        # Those of a learner in Python. A compiled one's are in `state`.
        self.memory = learner.start(task, episodes) if self.is_python and is_new else None
        self.rng = np.random.Generator(bit_generator(seed, stream=1)) if self.is_python else None

    @property
    def steps(self) -> int:
        """How many were counted."""
        raise NotImplementedError

    @property
    def episode(self) -> int:
        """The one under way, from 1."""
        return self.steps // self.task.horizon + 1

    def kernel(self, kind: Callable[[Any], Any], *example: Any) -> Any:
        """That kind of kernel around this learner's hooks, for `state` and arguments like these."""
        if kind not in self._kernels:
            self._kernels[kind] = unchecked(kind(self.hooks), self.state, *example)
        return self._kernels[kind]

    def replay(self, kind: Callable[[Any], Any], records: Ints, *more: Any) -> bool:
        """Count records (n, m + 5). False if the kernel finds a fault, which Python can then explain."""
        kernel, done = self.kernel(kind, RECORDS, 0, *more), 0
        while 0 <= (done := kernel(self.state, records, done, *more)) < len(records):
            self.make_room()
        return done >= 0

    def make_room(self, stored: Mapping[str, np.ndarray] | None = None) -> None:
        """Enlarge each pool of counts that a kernel found too small; or to its size among these `stored` arrays."""
        parts = dict(parts_of("learner", self.state))
        pools = {name: part for name, part in parts.items() if isinstance(part, Successors | Pairs)}
        for name, part in pools.items():
            needed = int(part.sizes[NEEDED])
            if stored is not None:
                needed = len(stored.get(next(key for key, array in parts.items() if array is part.pool), ()))
            if needed > len(part.pool):
                # The old pool lives until it is copied.
                taken = self._fixed_bytes + sum(len(other.pool) * other.entry_bytes for other in pools.values())
                what = f"{self.name}'s counts, grown with {self.steps:,} steps,"
                checks.fits_in_memory(what, taken + needed * part.entry_bytes)
                roomy = min(2 * needed, (checks.memory_limit() - taken) // part.entry_bytes)
                pools[name] = part.resized(roomy if stored is None else needed)
                self.state = replaced(self.state, part, pools[name])

    def call(self, method: Callable[..., Any], place: Callable[[], str], *arguments: Any) -> Any:
        """A method of a learner in Python, whose errors get a note of their place."""
        try:
            return method(self.memory, *arguments)
        except Exception as error:
            error.add_note(f"{place()}, in {self.name}.{method.__name__}")
            raise


def as_entries(counts: Counts) -> tuple[Ints, Ints]:
    """The examinations (S, N+1), and rows of (state, item, next state, times)."""
    examined, rows = np.column_stack([counts.examined, counts.clicks[:, -1]]), counts.rows
    return examined, np.column_stack([*divmod(rows.row, examined.shape[1]), rows.next_state, rows.value])


def require_compiled(learner: Learner, hooks: Any, twin: type) -> None:
    for name, hook in zip(hooks._fields, hooks, strict=True):
        if not is_compiled(hook):
            cause = f"must be a function compiled by numba.njit; or see {twin.__name__}"
            raise TypeError(f"{type(learner).__name__}.{name} {cause}")


def sizes_text(what: str, learner: Learner, task: Task) -> str:
    sizes = f"{task.n_states:,} states, {task.n_items:,} items and horizon {task.horizon:,}"
    return f"{what} of {type(learner).__name__} on {sizes}"

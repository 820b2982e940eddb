"""What planning learners and step learners have in common."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fastcasc.compiler.decorators import unchecked
from fastcasc.compiler.hooks import is_compiled
from fastcasc.compiler.tuples import parts_of, replaced
from fastcasc.kernels.pools import NEEDED, Pool
from fastcasc.kernels.records import new_reader
from fastcasc.kernels.sampling import bit_generator
from fastcasc.learners import Learner, PythonLearner, PythonStepLearner, StepLearner
from fastcasc.learners.kinds import is_python
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.task import Task

_UNOBSERVANT = {kind.observe for kind in (Learner, PythonLearner, StepLearner, PythonStepLearner)}
_RECORDS = np.zeros((2, 6), np.int64)  # an example of their type
_MOST_ROWS = 2**31  # kernels keep the numbers of a pool's rows in 32 bits


class Learning:
    """A learner at work on one task. Kernels take its `state`, which is replaced when the counts get more room."""

    state: Any

    def __init__(
        self,
        learner: Learner,
        task: Task,
        episodes: int,
        seed: int,
        fixed_bytes: int,
        keeps_counts: bool = True,
        is_new: bool = True,
    ) -> None:
        """keeps_counts: whether `counts` will be asked for. is_new: whether it starts here, and not by `restore`."""
        self.learner = learner
        self.task = task
        self.name = name_of(learner)
        self.hooks = self.hooks_of(learner)
        self.observes = type(learner).observe not in _UNOBSERVANT
        self.is_python = is_python(learner)
        self.history_steps = 0  # observed before the first episode
        # Only a learner in Python has its memory and generator here. A compiled one's are in `state`.
        self.memory = learner.start(task, episodes) if self.is_python and is_new else None
        self.rng = np.random.Generator(bit_generator(seed, stream=1)) if self.is_python else None
        self._fixed_bytes = fixed_bytes
        self._kernels: dict[Any, Any] = {}
        self._reader = new_reader(task)
        if is_new and not self.is_python and hasattr(learner, "_require_fit"):
            learner._require_fit(task, episodes)
        self._start(episodes, seed, keeps_counts)

    def _start(self, episodes: int, seed: int, keeps_counts: bool) -> None:
        raise NotImplementedError

    @staticmethod
    def hooks_of(learner: Learner) -> Any:
        raise NotImplementedError

    @property
    def steps(self) -> int:
        """The number of steps counted so far, those of the history included."""
        raise NotImplementedError

    @property
    def episode(self) -> int:
        """The number of the episode under way, from 1."""
        return (self.steps - self.history_steps) // self.task.horizon + 1

    def when(self, steps: int) -> str:
        """Say, for an error message, in which episode the step after the first `steps` falls."""
        played = steps - self.history_steps
        return f"in episode {played // self.task.horizon + 1:,}" if played >= 0 else "in the history"

    def next_seed(self) -> int:
        """Derive a seed from the learner's generator, without advancing that generator."""
        if self.rng is not None:
            return int(copy.deepcopy(self.rng).integers(2**63))
        return int(np.bitwise_xor.reduce(self.state.rng)) >> 1

    def constants(self) -> dict[int, Any]:
        """The objects that a deep copy of the memory must share, as a memo for `copy.deepcopy`."""
        return {id(self.task): self.task}

    def kernel(self, kind: Callable[..., Any], *example: Any, variant: tuple[Any, ...] = ()) -> Any:
        """Build the kernel `kind` once around this learner's hooks, for `state` and arguments like `example`."""
        if (kind, variant) not in self._kernels:
            self._kernels[kind, variant] = unchecked(kind(self.hooks, *variant), self.state, *example)
        return self._kernels[kind, variant]

    def replay(self, kind: Callable[[Any], Any], records: Ints) -> bool:
        """Count rows of records. False if the kernel finds a fault, which Python can then explain."""
        kernel = self.kernel(kind, self._reader, _RECORDS, 0)
        done = 0
        while 0 <= (done := kernel(self.state, self._reader, records, done)) < len(records):
            self.make_room()
        return done >= 0

    def make_room(self, stored: Mapping[str, np.ndarray] | None = None) -> None:
        """Enlarge each pool that a kernel found too small or, given a checkpoint's arrays, to its size in them."""
        parts = dict(parts_of("learner", self.state))
        pools = {name: part for name, part in parts.items() if isinstance(part, Pool)}
        for name, part in pools.items():
            needed = int(part.sizes[NEEDED])
            if stored is not None:
                needed = len(stored.get(next(key for key, array in parts.items() if array is part.table), ()))
            if needed > len(part.table):
                taken = self._fixed_bytes + sum(len(other.table) * other.entry_bytes for other in pools.values())
                roomy = self._room(part, needed, taken)
                pools[name] = part.resized(roomy if stored is None else needed)
                self.state = replaced(self.state, part, pools[name])

    def _room(self, pool: Pool, needed: int, taken: int) -> int:
        """Two to four times the rows that are needed, or as many as fit. The old pool lives until it is copied."""
        what = f"{self.name}'s counts, grown with {self.steps:,} steps,"
        checks.fits_in_memory(what, taken + needed * pool.entry_bytes)
        if needed > _MOST_ROWS:
            raise ValueError(f"{what} would need a table of more than 2**31 rows, which is the limit")
        that_fit = (checks.memory_limit() - taken) // max(pool.entry_bytes, 1)
        return min((4 if needed < 2**16 else 2) * needed, _MOST_ROWS, that_fit)

    def call(self, method: Callable[..., Any], place: Callable[[], str], *arguments: Any, **named: Any) -> Any:
        """Call a method of a learner in Python. An error gets a note that says where in the run it arose."""
        try:
            return method(self.memory, *arguments, **named)
        except Exception as error:
            error.add_note(f"{place()}, in {self.name}.{method.__name__}")
            raise


def require_compiled(learner: Learner, hooks: Any, twin: type) -> None:
    for name, hook in zip(hooks._fields, hooks, strict=True):
        if not is_compiled(hook):
            cause = f"must be a function compiled by numba.njit; or see {twin.__name__}"
            raise TypeError(f"{type(learner).__name__}.{name} {cause}")


def sizes_text(what: str, learner: Learner, task: Task) -> str:
    sizes = f"{task.n_states:,} states, {task.n_items:,} items and horizon {task.horizon:,}"
    return f"{what} of {name_of(learner)} on {sizes}"


def name_of(learner: Learner) -> str:
    return getattr(type(learner), "_stands_for", type(learner).__name__)

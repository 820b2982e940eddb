"""A learner that chooses a list only where the user is."""

import copy
from typing import Any, NoReturn

import numpy as np

from fastcasc.api.learning.base import Learning, as_entries, require_compiled, sizes_text
from fastcasc.api.learning.stored import Stored, filled, put, stored_parts
from fastcasc.api.results import Plan
from fastcasc.api.rollouts import as_steps
from fastcasc.compiler.lanes import LANES
from fastcasc.compiler.tuples import parts_like
from fastcasc.kernels import step_loop
from fastcasc.kernels.counts import count_entries
from fastcasc.kernels.sampling import generator
from fastcasc.kernels.step_counts import CLICKS, EXAMINED, StepCounts, new_step_counts, step_counts_bytes
from fastcasc.kernels.step_loop import PYTHON_HOOKS, Exchange
from fastcasc.kernels.successors import NEEDED, USED, counted_rows
from fastcasc.learners import Learner
from fastcasc.learners.kinds import is_python
from fastcasc.learners.step import PythonStepLearner
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.counts import Counts
from fastcasc.model.task import Task


class StepLearning(Learning):
    learner: Any
    state: step_loop.StepState

    def __init__(
        self,
        learner: Learner,
        task: Task,
        episodes: int,
        seed: int,
        size: int,
        in_run: bool = False,
        is_new: bool = True,
    ) -> None:
        super().__init__(learner, task, episodes, seed, size, is_new)
        self.hooks, self.is_over = self.hooks_of(learner), False
        items, length = np.zeros(task.max_items, np.int64), np.zeros(1, np.int64)
        exchange = Exchange(items.copy(), np.zeros(task.max_items + 5, np.int64))
        memory = exchange if self.is_python else learner.start(task, episodes)
        counts = () if parts_like(memory, StepCounts) else (new_step_counts(task),)
        self.state = step_loop.StepState(memory, counts, items, length, generator(seed, stream=1))

    @staticmethod
    def hooks_of(learner: Learner) -> step_loop.StepHooks:
        if is_python(learner):
            return PYTHON_HOOKS
        hooks = step_loop.StepHooks._make([getattr(type(learner), "choose", None), type(learner).observe])
        require_compiled(learner, hooks, PythonStepLearner)
        return hooks

    @staticmethod
    def check_size(what: str, learner: Learner, task: Task, more: int = 0) -> int:
        """About how many bytes a learner, its counts and its last policy take at the start, unless that is too many."""
        needed = learner.memory_bytes(task) + step_counts_bytes(task) + more
        needed += 8 * task.horizon * task.n_states * task.max_items
        checks.fits_in_memory(sizes_text(what, learner, task), needed)
        return needed

    @property
    def seen(self) -> StepCounts:
        return parts_like(self.state, StepCounts)[0]

    @property
    def steps(self) -> int:
        return int(self.seen.totals[1])

    def counts(self) -> Counts:
        seen, examined = self.seen, np.zeros((self.task.n_states, self.task.n_items + 1), np.int64)
        state, item, times = seen.pairs.entries(EXAMINED)
        examined[state, item] = times
        return Counts(examined[:, :-1], counted_rows(seen.successors, examined.shape[1]))

    def start_from(self, counts: Counts) -> None:
        """For a learner that does not observe."""
        (examined, moves), clicks, done = as_entries(counts), counts.clicks, 0
        state, item = np.nonzero(examined)
        groups, block = np.unique(state * self.seen.pairs.block.shape[1] + item // LANES, return_inverse=True)
        self.seen.pairs.sizes[NEEDED] = len(groups) + 1
        self.make_room()
        while (done := count_entries(self.seen.successors, moves, done)) < len(moves):
            self.make_room()
        seen, pairs, visited = self.seen, self.seen.pairs, np.flatnonzero(clicks.any(axis=1))
        pairs.block.flat[groups], pairs.sizes[USED] = np.arange(1, len(groups) + 1), len(groups) + 1
        pairs.table[1 : len(groups) + 1] = pairs.table[0]
        for column, table in ((EXAMINED, examined), (CLICKS, clicks)):
            pairs.table[block + 1, column + item % LANES] = table[state, item]
        seen.visits[:], seen.visited[: len(visited)] = clicks.sum(axis=1), visited
        seen.totals[:] = len(visited), clicks.sum()

    def stored(self) -> Stored:
        """Plain data, from which `restore` goes on to the same bits."""
        counts = dict(stored_parts("counts", self.state.counts))
        if self.is_python:
            return {"counts": counts, "memory": self.memory, "rng": self.rng}
        memory = dict(stored_parts("memory", self.state.memory))
        return {"counts": counts, "memory": memory, "rng": self.state.rng.copy()}

    def restore(self, stored: Stored, any_shape: bool) -> None:
        self.state = self.state._replace(counts=filled("counts", self.state.counts, stored["counts"]))
        if self.is_python:
            self.memory, self.rng = stored["memory"], stored["rng"]
        else:
            self.state = self.state._replace(memory=filled("memory", self.state.memory, stored["memory"], any_shape))
            put("rng", self.state.rng, stored["rng"])

    def choose(self, step: int, state: int) -> Ints:
        if self.is_python:
            self.choose_in_python(step, state)
        if not self.kernel(step_loop.single_choice, 0, 0, 0)(self.state, step, state, self.task.n_items):
            self.refuse_list(step, state)
        return self.state.items.copy()

    def plan(self) -> Plan:
        """From a copy, since to be asked can change a learner; and from the last step back, as at a run's end."""
        self.kernel(step_loop.single_choice, 0, 0, 0)
        asked, policy = copy.copy(self), np.empty(self.task.policy_shape, np.int64)
        asked.state, asked.memory, asked.rng = copy.deepcopy((self.state, self.memory, self.rng), self._constants())
        for step in reversed(range(self.task.horizon)):
            for state in range(self.task.n_states):
                policy[step, state] = asked.choose(step, state)
        return Plan(policy)

    def _constants(self) -> dict[int, Any]:
        """For `deepcopy`, which would make read-only arrays writeable, and so of another type."""
        arrays = (part for part in parts_like(self.state, np.ndarray) if not part.flags.writeable)
        return {id(part): part for part in (*arrays, self.task)}

    def observe(self, records: Ints) -> bool:
        records = records.reshape(-1, records.shape[-1])
        if not (self.is_python and self.observes):
            return self.replay(step_loop.replay_steps, records, self.task.reward)
        for record in records:
            self.replay(step_loop.replay_steps, record[None], self.task.reward)
            self.observe_in_python()
        return True

    def choose_in_python(self, step: int, state: int) -> None:
        """Put a PythonStepLearner's list where the kernel takes it from, and checks it."""
        given = self.call(self.learner.choose, lambda: self._place(step, state), step, state, self.rng)
        items = self.state.memory.items
        is_plain = (type(given) is np.ndarray and given.dtype.kind == "i" and given.ndim == 1) or (
            type(given) in (list, tuple) and all(type(item) is int and abs(item) < 2**62 for item in given)
        )
        if not (is_plain and 0 < len(given) <= len(items)):
            given = self._checked(step, state, given)
        items[: len(given)], items[len(given) :] = given, -1

    def observe_in_python(self) -> None:
        outcome = as_steps(self.state.memory.record.copy())[()]
        self.call(self.learner.observe, lambda: f"in episode {(self.steps - 1) // self.task.horizon + 1:,}", outcome)

    def refuse_list(self, step: int, state: int) -> NoReturn:
        """Say what is wrong with the list that a kernel refused."""
        length = int(self.state.length[0])
        if length == step_loop.NOT_WHOLE:
            raise ValueError(f"{self._place(step, state)}, {self.name}'s list must be a sequence of whole numbers")
        self._checked(step, state, self.state.items[:length] if length <= self.task.max_items else range(length))
        raise AssertionError("a valid list was refused")

    def _checked(self, step: int, state: int, given: Any) -> Ints:
        name, longest = f"{self._place(step, state)}, {self.name}'s list", self.task.max_items
        if not hasattr(given, "__len__") or isinstance(given, str | set | dict) or getattr(given, "ndim", 1) == 0:
            raise ValueError(f"{name} must be a sequence of 1 to {longest} items, not {type(given).__name__}")
        if not 0 < len(given) <= longest:
            raise ValueError(f"{name} has {len(given):,} items; it must have 1 to {longest}")
        if checks.numeric(name, given).dtype.kind == "b":
            raise ValueError(f"{name} holds True and False, not items")
        return checks.item_lists(name, given, ("items",), self.task.n_items)

    def _place(self, step: int, state: int) -> str:
        when = f"after episode {self.episode - 1:,}, for the policy" if self.is_over else f"in episode {self.episode:,}"
        return f"{when}, at step {step} and state {state}"

"""Running a step learner, which chooses a list only for the step and state that the user is in."""

import copy
import warnings
from typing import Any, NoReturn

import numpy as np

from fastcasc.api.learning.base import Learning, require_compiled, sizes_text
from fastcasc.api.results import Plan
from fastcasc.compiler.tuples import parts_like, replaced
from fastcasc.kernels import requests, step_counts, step_loop
from fastcasc.kernels.groups import Groups, most_group_bytes
from fastcasc.kernels.records import new_records, step_type
from fastcasc.kernels.sampling import generator
from fastcasc.kernels.step_counts import AS_LAST, StepCounts, new_step_counts
from fastcasc.kernels.step_loop import PYTHON_HOOKS, Exchange
from fastcasc.learners import Learner, PooledVI
from fastcasc.learners.kinds import is_python
from fastcasc.learners.step import Outcome, PythonStepLearner
from fastcasc.learners.storing import nested_memories
from fastcasc.learners.storing.arrays import Stored, filled, put, put_all, stored_parts, stored_step_counts
from fastcasc.learners.storing.copying import copied
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.click_model import ClickModel
from fastcasc.model.counts import Counts
from fastcasc.model.task import Task

_NO_ITEMS = np.zeros(0, np.int64)
_LISTS_PER_CALL = 4096  # between calls Python can take a Ctrl-C


def _fullest(memory: Any) -> StepCounts:
    """The memory's first `StepCounts` that holds every click or, if none does, its first."""
    return max(parts_like(memory, StepCounts), key=lambda seen: seen.every_click)


class StepLearning(Learning):
    learner: Any
    state: step_loop.StepState

    def _start(self, episodes: int, seed: int, keeps_counts: bool) -> None:
        task = self.task
        self.is_over = False
        self.episodes_played: int | None = None  # a run sets this, since its episodes can end before the horizon
        self._outcome_type = np.dtype((Outcome, step_type(task.max_items, True)))
        items = np.zeros(task.max_items, np.int64)
        exchange = Exchange(items.copy(), new_records((), task.max_items, has_flags=True))
        memory = exchange if self.is_python else self.learner.start(task, episodes)
        own = parts_like(memory, StepCounts)
        if keeps_counts and own:
            fullest = _fullest(memory)
            memory = replaced(memory, fullest, fullest._replace(keeps_moves=True))
        counts = () if own else (new_step_counts(task)._replace(is_read=keeps_counts),)
        length, steps = np.zeros((2, 1), np.int64)
        self._is_trusted = hasattr(self.hooks.choose, "among")  # only a built-in `choose` has this
        self.takes_allowed = self._is_trusted or step_loop.names_allowed(self.learner.choose)
        all_items = checks.frozen(np.arange(task.n_items if self.takes_allowed and not self._is_trusted else 0))
        self.state = step_loop.StepState(memory, counts, items, length, steps, all_items, generator(seed, stream=1))
        self._requests = requests.new_requests(task.horizon, task.n_states, task.n_items)
        self._is_ours = type(memory).__module__.startswith("fastcasc.learners.") and hasattr(self.learner, "_kept")

    @staticmethod
    def hooks_of(learner: Learner) -> step_loop.StepHooks:
        if is_python(learner):
            return PYTHON_HOOKS
        hooks = step_loop.StepHooks._make([getattr(type(learner), "choose", None), type(learner).observe])
        require_compiled(learner, hooks, PythonStepLearner)
        return learner._hooks(hooks) if isinstance(learner, PooledVI) else hooks

    @staticmethod
    def check_size(what: str, learner: Learner, task: Task, more: int = 0) -> int:
        """Estimate the bytes of a learner, its counts and last policy at the start, and raise if they do not fit."""
        needed = learner.memory_bytes(task) + step_counts.step_counts_bytes(task) + more
        needed += 8 * task.horizon * task.n_states * task.max_items
        checks.fits_in_memory(sizes_text(what, learner, task), needed)
        return needed

    def most_growth(self, steps: int) -> int:
        of_counts = sum(step_counts.most_bytes(seen, steps) for seen in parts_like(self.state, StepCounts))
        return of_counts + sum(most_group_bytes(groups, steps) for groups in parts_like(self.state, Groups))

    @property
    def seen(self) -> StepCounts:
        return _fullest(self.state)

    @property
    def steps(self) -> int:
        return int(self.state.steps[0])

    def counts(self) -> Counts:
        return self._as_counts(*step_counts.listed_counts(self.seen))

    def _as_counts(self, examinations: Ints, moves: Ints) -> Counts:
        task = self.task
        return Counts.of((task.n_states, task.n_items), examinations[examinations[:, 1] < task.n_items], moves)

    @property
    def needs_steps(self) -> bool:
        """Whether the learner must see the steps themselves, as counts leave out something that it observes."""
        return self.observes and not (self.can_grow and getattr(self.learner, "_start_from", None))

    @property
    def can_grow(self) -> bool:
        """Whether all that it has seen carries over to a larger task. What a user's `observe` keeps does not."""
        return not self.observes or (self._is_ours and type(self.learner).observe.__module__.startswith("fastcasc."))

    def start_from(self, counts: Counts) -> None:
        self._count({"examinations": counts.examinations, "moves": counts.moves})
        if self.observes:
            self.learner._start_from(self.state.memory, counts)

    def _count(self, stored: Stored) -> None:
        for index in range(len(parts_like(self.state, StepCounts))):
            own = stored | stored.get("further_counts", {}).get(index, {})
            rows = np.array(own["examinations"], order="C"), np.array(own["moves"], order="C")
            done = 0
            while True:
                seen = parts_like(self.state, StepCounts)[index]
                if (done := step_counts.count_rows(seen, *rows, done)) == sum(map(len, rows)):
                    break
                self.make_room()
            if seen.every_click and seen.keeps_moves:
                seen.moves.table[step_counts.places_of_moves(seen), AS_LAST] = own.get("last_moves", 0)
        self.state.steps[0] = stored["moves"][:, -1].sum()

    def stored(self) -> Stored:
        """The counts, and the state that they do not determine. From these, `restore` continues bit for bit."""
        stored = stored_step_counts(self.seen)
        every = enumerate(parts_like(self.state, StepCounts))
        if further := {index: stored_step_counts(seen) for index, seen in every if seen is not self.seen}:
            stored["further_counts"] = further  # their pairs may have other numbers
        if self.is_python:
            return stored | {"memory": self.memory, "rng": self.rng}
        if self._is_ours:
            stored["revision"] = self.learner.revision
            stored["memory"] = {name: array.copy() for name, array in self.learner._kept(self.state.memory).items()}
        else:
            stored["memory"] = dict(stored_parts("memory", self.state.memory))
        return stored | {"rng": self.state.rng.copy()}

    def _recount(self, stored: Stored) -> None:
        self._count(stored)
        if self._is_ours and getattr(self.learner, "_start_from", None):
            self.learner._start_from(self.state.memory, self._as_counts(stored["examinations"], stored["moves"]))

    def restore(self, stored: Stored, any_shape: bool) -> None:
        self._recount(stored)
        if self.is_python:
            self.memory = stored["memory"]
            self.rng = stored["rng"]
            return
        put("rng", self.state.rng, stored["rng"])
        if not self._is_ours:
            memory = filled("memory", self.state.memory, self._users_arrays(stored), any_shape)
            self.state = self.state._replace(memory=memory)
            return
        kept = self.learner._kept(self.state.memory)
        if stored["revision"] == self.learner.revision:
            put_all(kept, stored["memory"])
        elif stored["revision"] in range(self.learner._kept_since, self.learner.revision):
            put_all(kept, kept | stored["memory"])
        elif self.needs_steps:  # any other learner is rebuilt from the counts
            cause = f"it was pickled at revision {stored['revision']}, and cannot be rebuilt from counts"
            warnings.warn(f"this Agent's {self.name} starts its own counts afresh: {cause}", stacklevel=1)

    def _users_arrays(self, stored: Stored) -> Stored:
        if "version_1_memory" in stored:
            counts = self._as_counts(stored["examinations"], stored["moves"])
            return nested_memories.from_version_1(self.state.memory, stored["version_1_memory"], counts)
        if "version_2_memory" in stored:
            return nested_memories.from_version_2(self.state.memory, stored["version_2_memory"])
        return stored["memory"]

    def take_over(self, old: "StepLearning") -> None:
        """Take over all that `old` saw on a smaller task, whose states and items are the first of this task's."""
        stored = stored_step_counts(old.seen)
        for rows in stored["examinations"], stored["moves"]:
            rows[rows[:, 1] == old.task.n_items, 1] = self.task.n_items
        self._recount(stored)
        if self._is_ours and hasattr(self.learner, "_seen"):
            larger = self.learner._seen(self.state.memory)
            for name, array in self.learner._seen(old.state.memory).items():
                larger[name][tuple(map(slice, array.shape))] = array

    @property
    def click_model(self) -> ClickModel | None:
        is_pooled = self._is_ours and isinstance(self.learner, PooledVI)
        return self.learner._click_model(self.state.memory) if is_pooled else None

    def choose(self, asked: Ints, allowed: Ints | None = None) -> Ints | None:
        """The lists (n, m) for these steps and states (2, n). None if a step, a state or an item is out of range."""
        lists = np.empty((asked.shape[1], self.task.max_items), np.int64)
        if not self.is_python:
            return self._answer(asked, allowed, lists)
        for row, (step, state) in enumerate(asked.T.tolist()):
            self.choose_in_python(step, state, allowed)
            self._answer(np.array([[step], [state]]), None, lists[row : row + 1])
        return self._within(allowed, asked, lists)

    def _answer(self, asked: Ints, allowed: Ints | None, lists: Ints) -> Ints | None:
        arguments = self._requests, asked, _NO_ITEMS if allowed is None else allowed, lists
        variant = (allowed is not None,)
        kernel = self._kernels.get((requests.answer_requests, variant))  # a method call costs as much as a list
        kernel = kernel or self.kernel(requests.answer_requests, *arguments, 0, variant=variant)
        status = kernel(self.state, *arguments, 0)
        while status == requests.NEEDS_ROOM:
            self.make_room()
            status = kernel(self.state, *arguments, int(self._requests.numbers[requests.DONE]))
        if status == 0:
            return lists if self._is_trusted else self._within(allowed, asked, lists)
        if status == requests.BAD_LIST:
            self.refuse_list(*asked[:, self._requests.numbers[requests.DONE]].tolist())
        return self._answer(asked, None, lists) if status == requests.ALL_ALLOWED else None

    def _within(self, allowed: Ints | None, asked: Ints, lists: Ints) -> Ints:
        """Return the lists of a user's learner, after checking that they hold only allowed items."""
        if allowed is not None and len(others := np.argwhere(~np.isin(lists, allowed) & (lists >= 0))):
            place = self._place(*asked[:, others[0, 0]].tolist())
            raise ValueError(
                f"{place}, {self.name}'s list has the item {lists[tuple(others[0])]}, which is not allowed"
            )
        return lists

    def plan(self) -> Plan:
        """Ask for every list, from the last step back as at a run's end. Asking can change a learner, so use a copy."""
        horizon, n_states, _ = self.task.policy_shape
        asked = np.indices((horizon, n_states))[:, ::-1].reshape(2, -1).copy()
        self.choose(asked[:, :0].copy())  # compile here, so that the copy shares the code
        arrays = parts_like(self.state, np.ndarray)
        # A copy of a read-only array would be writeable, and so of another type.
        memo = self.constants() | {id(array): array for array in arrays if not array.flags.writeable}
        twin: Any = copy.copy(self)
        twin.state = copied(self.state, memo, arrays)
        twin.memory, twin.rng = copied((self.memory, self.rng), memo)
        parts = np.array_split(asked, asked.shape[1] // _LISTS_PER_CALL + 1, axis=1)
        lists = np.concatenate([twin.choose(part.copy()) for part in parts])
        return Plan(lists.reshape(self.task.policy_shape)[::-1].copy())

    def observe(self, records: Ints) -> bool:
        records = records.reshape(-1, records.shape[-1])
        if not (self.is_python and self.observes):
            return self.replay(step_loop.replay_steps, records)
        for record in records:
            if not self.replay(step_loop.replay_steps, record[None]):
                return False
            self.observe_in_python()
        return True

    def choose_in_python(self, step: int, state: int, allowed: Ints | None = None) -> None:
        """Put a PythonStepLearner's list where the kernel takes it from, and checks it."""
        named = {"allowed": self.state.all_items if allowed is None else allowed} if self.takes_allowed else {}
        given = self.call(self.learner.choose, lambda: self._place(step, state), step, state, self.rng, **named)
        items = self.state.memory.items
        is_plain = (type(given) is np.ndarray and given.dtype.kind == "i" and given.ndim == 1) or (
            type(given) in (list, tuple) and all(type(item) is int and abs(item) < 2**62 for item in given)
        )
        if not (is_plain and 0 < len(given) <= len(items)):
            given = self._checked(step, state, given)
        items[: len(given)] = given
        items[len(given) :] = -1

    def observe_in_python(self) -> None:
        outcome = np.ndarray((), self._outcome_type, self.state.memory.record.copy())[()]
        self.call(self.learner.observe, lambda: self.when(self.steps - 1), outcome)

    def refuse_list(self, step: int, state: int) -> NoReturn:
        """Say what is wrong with the list that a kernel refused."""
        length = int(self.state.length[0])
        if length == step_loop.NOT_WHOLE:
            raise ValueError(f"{self._place(step, state)}, {self.name}'s list must be a sequence of whole numbers")
        self._checked(step, state, self.state.items[:length] if length <= self.task.max_items else range(length))
        raise AssertionError("a valid list was refused")

    def _checked(self, step: int, state: int, given: Any) -> Ints:
        name = f"{self._place(step, state)}, {self.name}'s list"
        longest = self.task.max_items
        if not hasattr(given, "__len__") or isinstance(given, str | set | dict) or getattr(given, "ndim", 1) == 0:
            raise ValueError(f"{name} must be a sequence of 1 to {longest} items, not {type(given).__name__}")
        if not 0 < len(given) <= longest:
            raise ValueError(f"{name} has {len(given):,} items; it must have 1 to {longest}")
        if checks.numeric(name, given).dtype.kind == "b":
            raise ValueError(f"{name} holds True and False, not items")
        return checks.item_lists(name, given, ("items",), self.task.n_items)

    def when(self, steps: int) -> str:
        return super().when(steps) if self.episodes_played is None else f"in episode {self.episodes_played + 1:,}"

    def _place(self, step: int, state: int) -> str:
        when = f"after episode {self.episodes_played:,}, for the policy" if self.is_over else self.when(self.steps)
        return f"{when}, at step {step} and state {state}"

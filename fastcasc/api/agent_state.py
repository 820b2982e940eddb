"""How an Agent is copied and pickled. docs/store.md describes the pickle."""

import copy
import threading
import warnings
from typing import Any, Self

from fastcasc.api.feedback import Feedback
from fastcasc.api.learning import kind_of
from fastcasc.api.logs import final_state_of
from fastcasc.learners.base import Learner
from fastcasc.learners.kinds import as_run
from fastcasc.learners.storing import old_agents
from fastcasc.learners.storing.arrays import MisfitError
from fastcasc.learners.storing.copying import copied, has_views
from fastcasc.model.checks import Ints
from fastcasc.model.task import Task

_EPISODES = 100_000
_VERSION = 3  # the format of a pickled Agent. Raise it when a stored array changes its meaning.
_MEMBERS = {"learner", "task", "_episodes", "_learning", "_policy", "_unplanned", "_lock", "_feedback", "_final_state"}


class AgentState:
    """The base of `Agent` that stores and restores what it holds."""

    learner: Learner
    task: Task
    _episodes: int | None
    _learning: Any
    _policy: Ints | None
    _unplanned: int

    def _prepare(self) -> None:
        self._lock = threading.RLock()  # kernels release the GIL, and two at once would corrupt the counts
        self._feedback = Feedback(self.task)
        self._final_state = final_state_of(self.task)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            if self._learning.is_python and has_views(self._learning.memory, self._learning.constants()):
                cause = "arrays in its memory are views of each other, and a pickle makes each a copy of its own"
                warnings.warn(f"a pickled {self._learning.name} may go on otherwise: {cause}", stacklevel=2)
            return self._state()

    def __copy__(self) -> Self:
        """Copy what was learned too, since two Agents cannot share that."""
        return self._twin(dict, {})

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self._twin(lambda attributes: copy.deepcopy(attributes, memo), memo)

    def _twin(self, copy_attributes: Any, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        with self._lock:
            state = self._state()
            if self._learning.is_python:
                state["learning"] = copied(state["learning"], self._learning.constants())
        twin.__setstate__(state | {"attributes": copy_attributes(state["attributes"])})
        return twin

    def _state(self) -> dict[str, Any]:
        """Return what a pickle or a copy holds: what was seen, and all that cannot be derived from it."""
        with self._lock:
            return {
                "version": _VERSION,
                "learner": self.learner,
                "task": self.task,
                "episodes": self._episodes,
                "learning": self._learning.stored(),
                "policy": self._policy,
                "unplanned": self._unplanned,
                "attributes": {name: value for name, value in vars(self).items() if name not in _MEMBERS},
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = old_agents.upgraded(state)
        if state["version"] > _VERSION:
            versions = f"has version {state['version']}, and this fastcasc reads up to {_VERSION}"
            raise ValueError(f"this pickled Agent {versions}: upgrade fastcasc")
        vars(self).update(state["attributes"])
        learner = self.learner = state["learner"]
        task = self.task = state["task"]
        episodes = self._episodes = state["episodes"]
        running = learner if "counts" in state["learning"] else as_run(learner)  # a pickled planner stays one
        kind = kind_of(running)
        size = kind.check_size("an Agent", running, task)
        self._learning = kind(running, task, episodes or _EPISODES, 0, size, is_new=False)
        try:
            self._learning.restore(state["learning"], any_shape=episodes is None)
        except MisfitError as part:
            raise ValueError(
                f"this pickled Agent does not fit {type(learner).__name__} as it is now: see its {part}. Load it with "
                "the code that pickled it, or give a new Agent its counts or its steps"
            ) from None
        self._policy = state["policy"]
        self._unplanned = state["unplanned"]
        self._prepare()

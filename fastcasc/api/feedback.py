"""An Agent's warnings about the loop around it. Each is given once."""

import re
import warnings
from typing import Any

import numpy as np

from fastcasc.api.logs import field_names, with_rewards
from fastcasc.compiler.decorators import unchecked
from fastcasc.kernels.feedback import note_offers, note_steps
from fastcasc.kernels.records import as_steps, new_reader
from fastcasc.model.checks import Ints
from fastcasc.model.task import Task

# These fields draw no warning: those of `rollout`, of Gymnasium's infos and their masks, and common index columns.
_KNOWN = re.compile(
    r"_?(state|items(_\d+)?|position|item|reward|next_state|clicked|examined|terminated|truncated|gap|final_\w+"
    r"|step|episode|session|user|index|Unnamed: 0|)"
)


class Feedback:
    def __init__(self, task: Task) -> None:
        self.given: set[str] = set()  # the kinds of warning given so far
        self._task = task
        self._fields: set[Any] = set()  # the field names checked so far
        self._counts = np.zeros((task.n_items, 2), np.int64), np.zeros(2, np.int64)
        self._reader = new_reader(task)
        self._note_offers: Any = None
        self._note_steps: Any = None

    def note_lists(self, lists: Ints) -> None:
        self._note_offers = self._note_offers or unchecked(note_offers, *self._counts, lists)
        if (item := self._note_offers(*self._counts, lists)) >= 0:
            self._warn(
                "missing",
                f"the Agent keeps offering item {item}, which never comes back in observe(), so it will crowd out "
                "other items. If it cannot be shown, leave it out of choose(..., allowed=)",
            )

    def note_steps(self, steps: Any, records: Ints) -> None:
        """Warn of a reward that is not the task's, or an unknown field. `records` are `steps`, rewards as given."""
        records = records.reshape(-1, records.shape[-1]) if records.ndim != 2 else records
        self._note_steps = self._note_steps or unchecked(note_steps, *self._counts, self._reader, records.copy())
        if (row := self._note_steps(*self._counts, self._reader, records)) >= 0 and "reward" not in self.given:
            given, own = (
                as_steps(part, self._task.max_items)[row] for part in (records, with_rewards(records, self._task))
            )
            self._warn(
                "reward",
                f"a step in state {given['state']} has the reward {given['reward']:g}, but by the task it is "
                f"{own['reward']:g}. Learners go by the task's rewards: change those with with_task()",
            )
        if not self._fields.issuperset(names := field_names(steps)):
            self._fields.update(names)
            if unknown := [name for name in names if not _KNOWN.fullmatch(str(name))]:
                known = "state, items, position or item, clicked, next_state and terminated"
                self._warn("field", f"observe() ignores {', '.join(map(repr, unknown[:10]))}; it reads {known}")

    def _warn(self, kind: str, message: str) -> None:
        if kind not in self.given:
            self.given.add(kind)
            warnings.warn(message, stacklevel=4)

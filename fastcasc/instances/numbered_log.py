"""A log of shown lists, with the numbering of the states and items that its model keeps.

The model numbers a pair as state x (N+1) + item, where item N is no click. Its last state is "left".
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fastcasc.instances import choosing
from fastcasc.instances.choosing import LEFT, Frame
from fastcasc.instances.fitting import FAMILIES
from fastcasc.instances.pairs import PairedLog, paired
from fastcasc.instances.sharing import read_table
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.click_model import ClickModel
from fastcasc.model.compact import Compact
from fastcasc.model.files import PathLike
from fastcasc.model.mdp import CascadingMDP
from fastcasc.model.refusals import ASK, Refusal
from fastcasc.model.task import Task

if TYPE_CHECKING:
    from fastcasc.tables.lists import Lists


@dataclass(frozen=True)
class NumberedLog:
    lists: "Lists"
    states: Ints  # the kept states, by their codes in the log
    items: Ints  # the kept items, by their codes in the log
    horizon: int
    max_items: int
    click_model: str

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.states) + 1, len(self.items)

    @cached_property
    def state(self) -> Ints:
        """The model's number for each list's state, or -1 if that state is not kept."""
        return self.state_of(self.lists.state.codes)

    @cached_property
    def next_state(self) -> Ints:
        left = len(self.states)
        return self.lists.next_states(np.where(self.state < 0, left, self.state), left)

    @cached_property
    def first_lists(self) -> Ints:
        """The rows of the lists that start a session in a kept state."""
        rows = self.lists.order[np.roll(self.lists.ends_session(), 1)]
        return rows[self.state[rows] >= 0]

    @cached_property
    def last_click(self) -> Ints:
        """For each list, the code of its lowest clicked item, or -1. A cascade has only the highest."""
        if self.click_model == "cascade":
            return self.lists.click.astype(np.int64)
        clicks = self.lists.shown.at(self.lists.clicked)
        is_last = np.diff(clicks.row, append=-1) != 0
        codes = np.full(len(self.state), -1)
        codes[clicks.row[is_last]] = clicks.ids.codes[is_last]
        return codes

    @cached_property
    def paired(self) -> PairedLog:
        return paired(self.lists, self.click_model == "cascade")

    def state_of(self, codes: Any) -> Ints:
        return choosing.ranks(self.states, self.lists.state._replace(codes=codes)).astype(np.int64)

    def item_of(self, codes: Any) -> Ints:
        """Turn the log's item codes into the model's items: -1 if not kept, and N for the code -1 (no click)."""
        item = choosing.ranks(self.items, self.lists.shown.ids._replace(codes=codes))
        item[codes < 0] = len(self.items)
        return item

    def pair_of(self, state_codes: Any, item_codes: Any) -> Ints:
        """Turn the log's codes into the model's pair numbers, or -1 where the state or the item is not kept."""
        pair = self.state_of(state_codes)
        item = self.item_of(item_codes)
        is_unknown = (pair < 0) | (item < 0)
        pair *= len(self.items) + 1
        pair += item
        pair[is_unknown] = -1
        return pair

    @cached_property
    def labels(self) -> tuple[list[str], list[str]]:
        """The model's state labels and item labels."""
        states = [*choosing.labels(self.states, self.lists.state), LEFT]
        return states, list(choosing.labels(self.items, self.lists.shown.ids))

    def model(self, form: Compact, user: ClickModel) -> CascadingMDP:
        n_states, n_items = self.shape
        starts = np.bincount(self.state[self.first_lists], minlength=n_states)
        rewards = np.outer([1, 0], np.ones(n_items))  # the second row is that of "left"
        is_left = np.arange(n_states) == n_states - 1
        task = Task(rewards, self.horizon, self.max_items, starts / starts.sum(), reward_row=is_left)
        return CascadingMDP.of(form, task, *self.labels, user)


def read_numbered(path: PathLike | Frame, arguments: Mapping[str, Any]) -> NumberedLog:
    """Read a log and choose its states and items, by the arguments of `from_clicks`.

    All click models keep the same ones, so that they can be compared.
    """
    from fastcasc.tables import lists as kind

    most_states = choosing.size("n_states", arguments["n_states"])
    most_items = choosing.size("n_items", arguments["n_items"])
    horizon, max_items, click_model = (arguments[name] for name in ("horizon", "max_items", "click_model"))
    choosing.check_episode(horizon, max_items, most_items)
    if isinstance(click_model, ClickModel):
        raise ValueError("click_model must name a model to fit; for a given user, call with_click_model on the result")
    checks.one_of("click_model", click_model, tuple(FAMILIES))
    checks.one_of("pooling", arguments["pooling"], (False, True))
    log: Lists = read_table(kind, path, arguments)

    states = choosing.most_frequent(most_states, log.state.tally())
    in_state = (choosing.ranks(states, log.state) >= 0)[log.shown.row]
    # An item that was only ever shown below a click can be chosen too, after all the others.
    tally = log.shown.ids.at(in_state & log.examined).tally() + np.sign(log.shown.ids.at(in_state).tally())
    items = choosing.most_frequent(most_items, tally)
    longest = max_items, len(items), "items can be listed"
    if click_model != "cascade" and log.place.max() + 1 < len(items):
        longest = max_items, int(log.place.max()) + 1, "places are in the logged lists, and no other can be fitted"
    choosing.require_enough(
        n_states=(most_states or 1, len(states), "states are in the log"),
        n_items=(most_items or 1, len(items), "items were shown in the chosen states"),
        max_items=longest,
    )
    numbered = NumberedLog(log, states, items, int(horizon), int(max_items), click_model)
    if not len(numbered.first_lists):
        cause = f"no session starts in one of the {len(states):,} states with most lists"
        raise Refusal(f"{cause}; raise n_states", n_states=ASK)
    return numbered

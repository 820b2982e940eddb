"""Steps as the records of `rollout`: writing them, and checking those that come back.

Kernels see a record as m + 5 words: state, items, position, item, reward and next state.
"""

from typing import NamedTuple

from fastcasc.compiler.decorators import entry, inline
from fastcasc.compiler.lanes import float_bits
from fastcasc.compiler.tuples import read_by_name
from fastcasc.kernels.plan import is_valid_list
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.true_model import TrueModel, draw_click, draw_state, row_of, start_row
from fastcasc.model.checks import Floats, Ints

SIDE_BY_SIDE = 8  # episodes that a rollout plays together, so that the processor need not wait for each draw


@read_by_name
class StepOutcome(NamedTuple):
    """A record, as a compiled step learner observes it."""

    state: int
    items: Ints
    position: int  # -1 for no click, as is the item
    item: int
    reward: float
    next_state: int
    examined: Ints  # the items down to the click


@inline
def read_record(record: Ints, reward: Floats) -> StepOutcome:
    """A valid one, with the task's reward (S, N)."""
    length, state, item = len(record) - 5, record[0], record[-3]
    paid = reward[state, item] if item >= 0 else 0.0
    items, position, examined = record[1 : length + 1], record[-4], 0
    while examined < length and items[examined] >= 0 and (position < 0 or examined <= position):
        examined += 1
    return StepOutcome(state, items, position, item, paid, record[-1], items[:examined])


@inline
def write_record(record: Ints, state: int, items: Ints, position: int, reward: float, next_state: int) -> None:
    """The position is -1 for no click."""
    length, record[0] = len(items), state
    for place in range(length):
        record[1 + place] = items[place]
    record[length + 1], record[length + 2] = position, items[max(position, 0)] if position >= 0 else -1
    record[length + 3], record[length + 4] = float_bits(reward), next_state


@inline
def is_valid_record(record: Ints, n_states: int, n_items: int) -> bool:
    length = len(record) - 5
    items, position, item = record[1 : length + 1], record[length + 1], record[length + 2]
    is_click = 0 <= position < length and item == items[position] >= 0
    has_states = 0 <= record[0] < n_states and 0 <= record[-1] < n_states
    return has_states and (is_click or position == item == -1) and is_valid_list(items, n_items)


@inline
def log_step(model: TrueModel, state: int, items: Ints, rng: Rng, record: Ints) -> int:
    """Play one step into a record, and return the next state."""
    passed, item = draw_click(model.attraction[state], items, rng)
    next_state = draw_state(model, row_of(model, state, item), rng)
    position = passed if item < model.attraction.shape[1] - 1 else -1
    write_record(record, state, items, position, model.reward[state, item], next_state)
    return next_state


@entry
def log_episodes(model: TrueModel, policy: Ints, rng: Rng, records: Ints) -> None:
    for first in range(0, len(records), SIDE_BY_SIDE):
        for step in range(len(policy)):
            for user in range(first, min(first + SIDE_BY_SIDE, len(records))):
                state = records[user, step - 1][-1] if step else draw_state(model, start_row(model), rng)
                log_step(model, state, policy[step, state], rng, records[user, step])


@entry
def log_steps(model: TrueModel, states: Ints, lists: Ints, rng: Rng, records: Ints) -> bool:
    """One step of each of many users. If some list is invalid, nothing happens and it returns False."""
    for user in range(len(states)):
        if not is_valid_list(lists[user], model.attraction.shape[1] - 1):
            return False
    for user in range(len(states)):
        states[user] = log_step(model, states[user], lists[user], rng, records[user])
    return True

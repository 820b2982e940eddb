"""Playing given lists into records: for `rollout`, and for Gymnasium, whose lists these kernels check."""

from fastcasc.compiler.decorators import entry, inline
from fastcasc.kernels.moves import NextValues, draw_start
from fastcasc.kernels.plan import is_valid_list
from fastcasc.kernels.records import Flags, flags_in, items_in, next_state_in, state_in, write_record
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.true_model import TrueModel, as_plain_cascade
from fastcasc.kernels.user import list_gap, play_list
from fastcasc.model.checks import Floats, Ints

SIDE_BY_SIDE = 8  # episodes that a rollout plays together, so that the processor need not wait for each draw


@inline
def _log_step(model: TrueModel, state: int, items: Ints, rng: Rng, clicked: Flags, record: Ints) -> int:
    """Play a list into `record`, and return the next state. Except under the cascade, the record must have flags.

    clicked: scratch space. The flags of the record that is written last will do.
    """
    outcome = play_list(model, state, items, rng, clicked)
    write_record(record, outcome)
    return outcome.next_state


@entry
def log_episodes(model: TrueModel, policy: Ints, rng: Rng, records: Ints) -> None:
    """Play the policy into `records` (episodes, H, words). The model's items must not be shuffled."""
    if model.is_full and model.click_model.is_cascade:
        _log_episodes(as_plain_cascade(model), policy, rng, records)
    else:
        _log_episodes(model, policy, rng, records)


@inline
def _log_episodes(model: TrueModel, policy: Ints, rng: Rng, records: Ints) -> None:
    max_items = policy.shape[2]
    clicked = flags_in(records[len(records) - 1, len(policy) - 1], max_items)
    for first in range(0, len(records), SIDE_BY_SIDE):
        for step in range(len(policy)):
            for user in range(first, min(first + SIDE_BY_SIDE, len(records))):
                state = next_state_in(records[user, step - 1], max_items) if step else draw_start(model.moves, rng)
                _log_step(model, state, policy[step, state], rng, clicked, records[user, step])


@entry
def checked_step(model: TrueModel, state: int, items: Ints, rng: Rng, record: Ints) -> bool:
    """Play one user's step into `record`. If the list is invalid, nothing happens and it returns False."""
    if not is_valid_list(items, model.no_click):
        return False
    _log_step(model, state, items, rng, flags_in(record, len(items)), record)
    return True


@entry
def checked_steps(model: TrueModel, states: Ints, lists: Ints, rng: Rng, records: Ints) -> bool:
    """Play a step for each user, and update `states`. If any list is invalid, nothing happens and it returns False."""
    for user in range(len(states)):
        if not is_valid_list(lists[user], model.no_click):
            return False
    clicked = flags_in(records[len(records) - 1], lists.shape[1])
    for user in range(len(states)):
        states[user] = _log_step(model, states[user], lists[user], rng, clicked, records[user])
    return True


@entry
def recorded_gaps(model: TrueModel, ahead: NextValues, best: Floats, records: Ints, gaps: Floats) -> None:
    """The gap of each record's list, from one step's optimal values."""
    max_items = len(model.click_model.attention)
    for user in range(len(records)):
        state = state_in(records[user])
        gaps[user] = list_gap(model, ahead, best[state], state, items_in(records[user], max_items))

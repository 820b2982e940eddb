"""The simulated user, under every click model: what a list is worth, where it leads, and how it is played.

Lists are padded with -1. The cascade has fast paths for valuing a list and for playing it.
"""

import numpy as np

from fastcasc.compiler.decorators import inline, subroutine
from fastcasc.kernels.moves import NextValues, draw_state, expected_value
from fastcasc.kernels.records import Flags, StepOutcome, outcome_of
from fastcasc.kernels.sampling import Rng, uniform
from fastcasc.kernels.true_model import CompiledClickModel, TrueModel, item_satisfaction, pair_of, reward_of
from fastcasc.model.checks import Ints

ROUNDING = 2.0**-46  # a gap under this share of V* is rounding between equally good lists
ENDING = np.dtype([("move", np.int64), ("chance", np.float64)])


@inline
def gain_and_carry(
    user: CompiledClickModel, place: int, attraction: float, reward: float, satisfaction: float, advantage: float
) -> tuple[float, float]:
    """What an item earns at a place that is reached, and its chance of passing the user on. Of numbers or of lanes.

    advantage: its expected next value, less that of no click.
    """
    click = user.attention[place] * attraction
    stop = click * (user.satisfaction[place] * satisfaction)
    return click * reward + stop * advantage, user.persistence * (1.0 - stop)


@inline
def list_worth(model: TrueModel, ahead: NextValues, state: int, items: Ints) -> float:
    """A list's expected reward plus the expected value of the next state."""
    unclicked = expected_value(model.moves, ahead, pair_of(model, state, model.no_click)[1], state)
    is_cascade = model.click_model.is_cascade
    value = unclicked if is_cascade else 0.0
    for place in range(len(items) - 1, -1, -1):
        item = items[place]
        if item >= 0:
            attraction, move = pair_of(model, state, item)
            reward = reward_of(model, state, item)
            next_value = expected_value(model.moves, ahead, move, state)
            if is_cascade:
                value = attraction * (reward + next_value) + (1 - attraction) * value
            else:
                satisfaction = item_satisfaction(model, state, item)
                gain, carry = gain_and_carry(
                    model.click_model, place, attraction, reward, satisfaction, next_value - unclicked
                )
                value = gain + carry * value
    return value if is_cascade else unclicked + value


@inline
def list_gap(model: TrueModel, ahead: NextValues, best: float, state: int, items: Ints) -> float:
    """What a list loses against the `best` value of its step and state."""
    gap = best - list_worth(model, ahead, state, items)
    return gap if gap > ROUNDING * best else 0.0


@inline
def list_endings(model: TrueModel, state: int, items: Ints, reach: float, endings: np.ndarray) -> int:
    """Put in `endings` (m+1,) the moves that a list shown with the chance `reach` ends by. Returns how many."""
    user = model.click_model
    gave_up = 0.0
    count = 0
    while count < len(items) and items[count] >= 0:
        stop, move = pair_of(model, state, items[count])
        if not user.is_cascade:
            stop *= user.attention[count] * _satisfaction(model, state, items, count)
        endings[count]["move"] = move
        endings[count]["chance"] = reach * stop
        reach *= 1 - stop
        if not user.is_cascade:
            gave_up += reach * (1 - user.persistence)
            reach *= user.persistence
        count += 1
    endings[count]["move"] = pair_of(model, state, model.no_click)[1]
    endings[count]["chance"] = reach + gave_up
    return count + 1


@inline
def play_list(model: TrueModel, state: int, items: Ints, rng: Rng, clicked: Flags) -> StepOutcome:
    """Play one list and draw the next state. `clicked` (m,) gets the flags; under the cascade it may be empty."""
    if model.click_model.is_cascade:
        passed, last = _cascade(model, state, items, rng)
        is_click = last != model.no_click
        reward = reward_of(model, state, last)
        for place in range(len(clicked)):
            clicked[place] = is_click & (place == passed)
    else:
        passed, is_click, last, reward = _read(model, state, items, rng, clicked)
    next_state = draw_state(model.moves, pair_of(model, state, last)[1], state, rng)
    return outcome_of(state, items, passed, is_click, reward, next_state, clicked)


@inline
def _cascade(model: TrueModel, state: int, items: Ints, rng: Rng) -> tuple[int, int]:
    """How many items the user passes over, and the one clicked: N for none."""
    draw = uniform(rng)
    unclicked = 1.0
    passed = 0
    # No early exit, which would be mispredicted. Padding reads no click's attraction of 1.
    for place in range(len(items)):
        unclicked *= 1 - pair_of(model, state, items[place] if items[place] >= 0 else model.no_click)[0]
        passed += draw < unclicked
    item = items[min(passed, len(items) - 1)]
    return passed, item if (item >= 0) & (passed < len(items)) else model.no_click


@subroutine
def _read(model: TrueModel, state: int, items: Ints, rng: Rng, clicked: Flags) -> tuple[int, bool, int, float]:
    """Draw the user's way down a list under any click model.

    Returns the number of items above the first click, whether any was clicked, the item that satisfied or N, and the
    total reward.
    """
    user = model.click_model
    passed = 0
    has_clicked = False
    last = model.no_click
    reward = 0.0
    is_reading = True
    for place in range(len(items)):
        item = items[place]
        clicked[place] = False
        is_reading &= item >= 0
        if is_reading:
            if uniform(rng) < user.attention[place] * pair_of(model, state, item)[0]:
                clicked[place] = has_clicked = True
                reward += reward_of(model, state, item)
                if uniform(rng) < _satisfaction(model, state, items, place):
                    last = item
            is_reading = (last == model.no_click) & (uniform(rng) < user.persistence)
        passed += (item >= 0) & (not has_clicked)
    return passed, has_clicked, last, reward


@inline
def _satisfaction(model: TrueModel, state: int, items: Ints, place: int) -> float:
    return model.click_model.satisfaction[place] * item_satisfaction(model, state, items[place])

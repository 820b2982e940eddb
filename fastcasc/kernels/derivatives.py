"""How a policy's value changes with each attraction and each move, one step at a time."""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import entry, inline
from fastcasc.kernels.moves import NextValues, expected_value, target_from
from fastcasc.kernels.true_model import TrueModel, item_satisfaction, pair_of, reward_of
from fastcasc.kernels.user import gain_and_carry, list_endings
from fastcasc.model.checks import Floats, Ints


class Derivatives(NamedTuple):
    """Each is (S, m+1), with a column for each place of a state's list. No click has the place after its last item."""

    readings: Floats  # the chance that the user is in the state and reads the place
    by_attraction: Floats  # the derivative of the value by the attraction of the place's item
    movers: Floats  # the chance that the user is in the state and moves by the row of the place's item
    next_value: Floats  # the expectation over that row


@entry
def differentiate_step(
    model: TrueModel,
    ahead: NextValues,
    lists: Ints,
    visits: Floats,
    endings: np.ndarray,
    found: Derivatives,
    next_visits: Floats,
) -> None:
    """Fill `found` for one step, at which `visits` has the chance of each state.

    The next step's chances are added to `next_visits` (S+1,), whose last number is the share for all states alike.
    """
    moves = model.moves
    for state in range(len(visits)):
        if visits[state] == 0:
            continue
        length = list_endings(model, state, lists[state], visits[state], endings) - 1
        for place in range(length + 1):
            move = endings[place]["move"]
            found.movers[state, place] = endings[place]["chance"]
            found.next_value[state, place] = expected_value(moves, ahead, move, state)
            for at in range(moves.first[move], moves.first[move + 1]):
                next_visits[target_from(moves, at, state)] += endings[place]["chance"] * moves.chance[at]

        tail = 0.0  # what the places below are worth, over no click
        for place in range(length - 1, -1, -1):
            item = lists[state, place]
            advantage = found.next_value[state, place] - found.next_value[state, length]
            # The worth is linear in the attraction, so its derivative is the difference between 1 and 0.
            if_sure = _worth(model, state, item, place, 1.0, advantage, tail)
            found.by_attraction[state, place] = if_sure - _worth(model, state, item, place, 0.0, advantage, tail)
            tail = _worth(model, state, item, place, pair_of(model, state, item)[0], advantage, tail)

        reach = visits[state]
        for place in range(length):
            found.readings[state, place] = reach * model.click_model.attention[place]
            found.by_attraction[state, place] *= reach
            reach = model.click_model.persistence * max(reach - found.movers[state, place], 0.0)


@inline
def _worth(
    model: TrueModel, state: int, item: int, place: int, attraction: float, advantage: float, tail: float
) -> float:
    """What a list is worth over no click from this place on, if the item here had this attraction."""
    reward = reward_of(model, state, item)
    satisfaction = item_satisfaction(model, state, item)
    gain, carry = gain_and_carry(model.click_model, place, attraction, reward, satisfaction, advantage)
    return gain + carry * tail

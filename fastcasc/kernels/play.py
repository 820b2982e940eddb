"""Playing a policy into the counts: episode by episode, or a whole block of episodes at once.

Either can stop when the counts need more room, and go on from there with the same draws.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.kernels.best_lists import item_at
from fastcasc.kernels.counts import count_clicks, count_examinations, count_step
from fastcasc.kernels.sampling import Rng, binomial, uniform
from fastcasc.kernels.true_model import TrueModel, draw_click, draw_state, row_of, start_row
from fastcasc.model.checks import Ints

Observe = Callable[[Any, int, Ints, int, int, int], None]
HasRoom = Callable[[Any, int, int], bool]


class Users(NamedTuple):
    """The simulated users of the block under way."""

    rng: Rng
    done: Ints  # (1,) its episodes or, where users move together, its (step, state) pairs
    at: Ints  # (2, S) how many are in each state, at even and at odd steps
    split: Ints  # (2, 2 S) scratch space: next states, and how many move to each
    one_by_one: int  # the longest block that is played episode by episode


def new_users(model: TrueModel, rng: Rng, is_watched: bool = False) -> Users:
    """is_watched: whether the learner must see whole episodes."""
    n_states = len(model.reward)
    entries = len(model.target) + (n_states - 1) * np.count_nonzero(model.target == n_states)
    one_by_one = 2**62 if is_watched else int(entries) * n_states // model.attraction.size  # then that is faster
    tables = np.zeros((2, n_states), np.int64), np.zeros((2, 2 * n_states), np.int64)
    return Users(rng, np.zeros(1, np.int64), *tables, one_by_one)


@inline
def play_episodes(
    model: TrueModel, policy: Ints, episodes: int, users: Users, learner: Any, observe: Observe, room: HasRoom
) -> bool:
    """Returns whether it came to the end."""
    horizon, seen, rng = len(policy), learner.seen, users.rng
    while users.done[0] < episodes:
        if not room(learner, horizon, horizon):
            return False
        state = draw_state(model, start_row(model), rng)
        for step in range(horizon):
            items = policy[step, state]
            passed, item = draw_click(model.attraction[state], items, rng)
            next_state = draw_state(model, row_of(model, state, item), rng)
            count_step(seen, state, items, passed, item, next_state)
            observe(learner.memory, state, items, item, next_state, 1)
            state = next_state
        users.done[0] += 1
    users.done[0] = 0
    return True


@inline
def play_block(
    model: TrueModel, policy: Ints, episodes: int, users: Users, learner: Any, observe: Observe, room: HasRoom
) -> bool:
    """The same distribution of counts as `play_episodes`, at a cost that does not grow with `episodes`.

    All the block's users move together: binomials down each list, multinomials over next states.
    """
    if episodes <= users.one_by_one:
        return play_episodes(model, policy, episodes, users, learner, observe, room)
    (horizon, n_states, length), seen, split = policy.shape, learner.seen, users.split
    if users.done[0] == 0:
        for column in range(_split(model, start_row(model), episodes, users)):
            users.at[0, split[0, column]] = split[1, column]
        users.done[0] = 1
    step, state = divmod(users.done[0] - 1, n_states)
    while step < horizon:
        items, here, position = policy[step, state], users.at[step & 1, state], 0
        if here > 0 and not room(learner, length + 1, here):
            users.done[0] = 1 + step * n_states + state
            return False
        users.at[step & 1, state] = 0
        while here > 0:
            item = item_at(items, position, model.attraction.shape[1] - 1)
            count_examinations(seen, state, item, here)
            clicks = binomial(users.rng, here, model.attraction[state, item])
            for column in range(_split(model, row_of(model, state, item), clicks, users)):
                next_state, times = split[0, column], split[1, column]
                count_clicks(seen, state, item, next_state, times)
                observe(learner.memory, state, items, item, next_state, times)
                users.at[~step & 1, next_state] += times if step + 1 < horizon else 0
            here, position = here - clicks, position + 1
        step, state = (step, state + 1) if state + 1 < n_states else (step + 1, 0)
    users.done[0] = 0
    return True


@inline
def _split(model: TrueModel, row: int, count: int, users: Users) -> int:
    """Spread users over a row by a multinomial draw, into `users.split`; return how many of its columns that filled."""
    n_states, split, rng = len(model.reward), users.split, users.rng
    at, state, filled = int(model.first[row]), 0, 0
    while count > 0:  # the last entry's chance is exactly 1
        target = int(model.target[at])
        if target < n_states:
            moving, at = binomial(rng, count, model.given_rest[at]), at + 1
        elif state == 0 and count < n_states:  # the uniform share, for few users
            target, moving = int(uniform(rng) * n_states), 1
        else:
            target, moving, state = state, binomial(rng, count, 1 / (n_states - state)), state + 1
        split[0, filled], split[1, filled] = target, moving
        count, filled = count - moving, filled + (moving > 0)
    return filled

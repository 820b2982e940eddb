"""Playing a policy into the counts: episode by episode, or a whole block of episodes at once.

Either can stop when the counts need more room, and go on from there with the same draws.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastcasc.compiler.decorators import entry, inline, int64
from fastcasc.kernels.best_lists import item_at
from fastcasc.kernels.counts import count_clicks, count_examinations, count_step
from fastcasc.kernels.moves import Moves, draw_start, start_move, target_from
from fastcasc.kernels.records import Flags, new_records, write_record
from fastcasc.kernels.sampling import Rng, binomial, uniform
from fastcasc.kernels.true_model import TrueModel, pair_of
from fastcasc.kernels.user import play_list
from fastcasc.model.checks import Floats, Ints

Observe = Callable[[Any, int, Ints, int, int, int], None]
HasRoom = Callable[[Any, int, int], bool]


class Users(NamedTuple):
    """The simulated users of the block under way."""

    rng: Rng
    done: Ints  # (1,) the episodes played or, if users move together, 1 + the (step, state) pairs done
    at: Ints  # (2, S) how many are in each state, at even and at odd steps
    split: Ints  # (2, 2 S + 1) scratch space: next states, and how many move to each
    clicked: Flags  # scratch space: the places clicked in one step
    log: Ints  # the last episode's records, for a learner in Python that observes; otherwise empty
    is_unread: Flags  # (1,) whether Python has yet to see them
    given_rest: Floats  # the chance of each entry of a move, given that none before it was drawn
    one_by_one: int  # the longest block that is played episode by episode


def new_users(model: TrueModel, rng: Rng, given_rest: Floats, one_by_one: int, logged_steps: int = 0) -> Users:
    """Allocate a run's users. `logged_steps` is H if the learner must see whole episodes, and else 0."""
    n_states = model.moves.n_states
    max_items = len(model.click_model.attention)
    has_flags = not model.click_model.is_cascade
    return Users(
        rng=rng,
        done=np.zeros(1, np.int64),
        at=np.zeros((2, n_states), np.int64),
        split=np.zeros((2, 2 * n_states + 1), np.int64),
        clicked=np.zeros(max_items * has_flags, bool),
        log=new_records((logged_steps,), max_items, has_flags),
        is_unread=np.zeros(1, bool),
        given_rest=given_rest,
        one_by_one=2**62 if logged_steps or has_flags else one_by_one,  # only cascades move together
    )


@entry
def fill_given_rest(moves: Moves, given_rest: Floats) -> None:
    for move in range(len(moves.first) - 1):
        rest = 0.0
        for at in range(int64(moves.first[move + 1]) - 1, int64(moves.first[move]) - 1, -1):
            rest += moves.chance[at]
            given_rest[at] = moves.chance[at] / rest


@inline
def play_episodes(
    model: TrueModel, policy: Ints, episodes: int, users: Users, learner: Any, observe: Observe, room: HasRoom
) -> bool:
    """Play episodes one by one. Returns False if it stopped early, for more room or for Python to read the log."""
    horizon = len(policy)
    while users.done[0] < episodes:
        if users.is_unread[0] or not room(learner, horizon, horizon):
            return False
        state = draw_start(model.moves, users.rng)
        for step in range(horizon):
            outcome = play_list(model, state, policy[step, state], users.rng, users.clicked)
            item = count_step(learner.seen, outcome)
            observe(learner.memory, state, outcome.items, item, outcome.next_state, 1)
            if len(users.log):
                write_record(users.log[step], outcome)
            state = outcome.next_state
        users.is_unread[0] = len(users.log) > 0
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
    horizon, n_states, max_items = policy.shape
    split = users.split
    if users.done[0] == 0:
        for column in range(_split(model.moves, start_move(model.moves), 0, episodes, users)):
            users.at[0, split[0, column]] = split[1, column]
        users.done[0] = 1
    step, state = divmod(users.done[0] - 1, n_states)
    while step < horizon:
        items = policy[step, state]
        reading = users.at[step & 1, state]
        if reading > 0 and not room(learner, max_items + 1, reading):
            users.done[0] = 1 + step * n_states + state
            return False
        users.at[step & 1, state] = 0
        position = 0
        while reading > 0:
            item = item_at(items, position, model.no_click)
            attraction, move = pair_of(model, state, item)
            count_examinations(learner.seen, state, item, reading)
            clicks = binomial(users.rng, reading, attraction)
            for column in range(_split(model.moves, move, state, clicks, users)):
                next_state = split[0, column]
                times = split[1, column]
                count_clicks(learner.seen, state, item, next_state, times)
                observe(learner.memory, state, items, item, next_state, times)
                users.at[~step & 1, next_state] += times if step + 1 < horizon else 0
            reading -= clicks
            position += 1
        step, state = (step, state + 1) if state + 1 < n_states else (step + 1, 0)
    users.done[0] = 0
    return True


@inline
def _split(moves: Moves, move: int, state: int, count: int, users: Users) -> int:
    """Spread users over a row by a multinomial draw, into `users.split`; return how many of its columns that filled."""
    n_states = moves.n_states
    at = int64(moves.first[move])
    spread = 0  # the states that have had their part of the uniform share
    filled = 0
    while count > 0:  # the last entry's chance is exactly 1
        target = target_from(moves, at, state)
        if target < n_states:
            moving = binomial(users.rng, count, users.given_rest[at])
            at += 1
        elif spread == 0 and count < n_states:  # the uniform share, for few users
            target = int64(uniform(users.rng) * n_states)
            moving = 1
        else:
            target = spread
            moving = binomial(users.rng, count, 1 / (n_states - spread))
            spread += 1
        users.split[0, filled] = target
        users.split[1, filled] = moving
        count -= moving
        filled += moving > 0
    return filled

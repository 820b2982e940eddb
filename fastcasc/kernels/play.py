"""Playing a policy into the counts: episode by episode, or a whole block of episodes at once."""

from collections.abc import Callable
from typing import Any

from fastcasc.kernels.best_lists import item_at
from fastcasc.kernels.compiler import inline
from fastcasc.kernels.counts import RunningCounts, count_clicks, count_examinations, count_step
from fastcasc.kernels.sampling import Rng, binomial
from fastcasc.kernels.true_model import SamplingRows, TrueModel, draw_click, draw_state, row_of, start_row
from fastcasc.model.checks import Ints

Observe = Callable[[Any, int, Ints, int, int, int], None]


@inline
def play_episodes(
    model: TrueModel,
    policy: Ints,
    episodes: int,
    rng: Rng,
    users_at: Ints,
    seen: RunningCounts,
    observe: Observe,
    memory: Any,
) -> None:
    for _ in range(episodes):
        state = draw_state(model.rows, start_row(model), rng)
        for step in range(len(policy)):
            items = policy[step, state]
            passed, item = draw_click(model.attraction[state], items, rng)
            next_state = draw_state(model.rows, row_of(model, state, item), rng)
            count_step(seen, state, items, passed, item, next_state)
            observe(memory, state, items, item, next_state, 1)
            state = next_state


@inline
def play_block(
    model: TrueModel,
    policy: Ints,
    episodes: int,
    rng: Rng,
    users_at: Ints,
    seen: RunningCounts,
    observe: Observe,
    memory: Any,
) -> None:
    """The same distribution of counts as `play_episodes`, at a cost that does not grow with `episodes`.

    All the block's users move together: binomials down each list, multinomials over next states.
    `users_at` (3, S) is scratch space, all zero between calls.
    """
    rows, (n_states, width) = model.rows, model.attraction.shape
    if episodes * start_row(model) <= len(rows.target) * n_states:  # so few that one by one is faster
        play_episodes(model, policy, episodes, rng, users_at, seen, observe, memory)
        return
    here, ahead, split = users_at[0], users_at[1], users_at[2]
    begin = rows.first[start_row(model)]
    for column in range(_split(rows, start_row(model), episodes, rng, split)):
        here[rows.target[begin + column]] = split[column]
    for step in range(len(policy)):
        for state in range(n_states):
            items, users, position = policy[step, state], here[state], 0
            here[state] = 0
            while users > 0:
                item = item_at(items, position, width - 1)
                count_examinations(seen, state, item, users)
                clicks = binomial(rng, users, model.attraction[state, item])
                row = row_of(model, state, item)
                for column in range(_split(rows, row, clicks, rng, split)):
                    if split[column] > 0:
                        next_state = rows.target[rows.first[row] + column]
                        count_clicks(seen, state, item, next_state, split[column])
                        observe(memory, state, items, item, next_state, split[column])
                        ahead[next_state] += split[column]
                users -= clicks
                position += 1
        here, ahead = ahead, here
    for state in range(n_states):
        here[state] = split[state] = 0


@inline
def _split(rows: SamplingRows, row: int, users: int, rng: Rng, split: Ints) -> int:
    """Spread users over a row's columns by a multinomial draw; return how many columns that filled."""
    begin, column = rows.first[row], 0
    while users > 0:  # the last column's chance is exactly 1
        split[column] = binomial(rng, users, rows.given_rest[begin + column])
        users -= split[column]
        column += 1
    return column

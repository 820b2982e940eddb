"""The parts of PooledVI that depend on the click model, each for the cascade and for a learned user.

`user` is None for the cascade, and the compiler then drops the other branch.
"""

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import Lanes, load
from fastcasc.kernels.best_lists import build_list, finish_list, first_items
from fastcasc.kernels.records import StepOutcome
from fastcasc.learners.pooled import reading, tallies
from fastcasc.learners.pooled.learned_user import LearnedUser
from fastcasc.learners.pooled.memory import Beliefs, Memory, Scratch, Situation
from fastcasc.learners.pooled.shortlists import Row
from fastcasc.model.checks import Floats, Ints


@inline
def prepare(user: LearnedUser | None, memory: Memory, situation: Situation, row: Row, first: int) -> Lanes:
    """Gather what the list search needs of eight pairs, and return how often their clicks moved the user."""
    if user is None:
        return load(row.clicks, first)
    return reading.prepare(user, memory.beliefs, situation, row, first)


@inline
def find_list(
    user: LearnedUser | None, scratch: Scratch, row: Row, attraction: Floats, weight: Floats, places: Ints
) -> None:
    """Fill `places` with those of the best list in a row. Under the cascade it is empty if every click is a loss."""
    if user is None:
        build_list(attraction, weight, weight[row.no_click], first_items(scratch.work, len(row.items)), places)
    else:
        reading.best_list(user, row, attraction, weight, places)


@inline
def best_list(
    user: LearnedUser | None, scratch: Scratch, row: Row, attraction: Floats, weight: Floats, places: Ints
) -> float:
    """As `find_list`, but never empty. Returns the list's value."""
    if user is None:
        find_list(user, scratch, row, attraction, weight, places)
        return finish_list(attraction, attraction, weight, weight[row.no_click], row.no_click, places)
    return reading.best_list(user, row, attraction, weight, places)


@inline
def click_worth(user: LearnedUser | None, margin: Lanes, first: int) -> Lanes:
    """What a click adds, given its weight above that of no click."""
    if user is None:
        return margin
    return reading.click_worth(user, margin, first)


@inline
def most_clicks(user: LearnedUser | None) -> float:
    """Return the most clicks to expect on one list, which caps a step's value."""
    if user is None:
        return 1.0
    return reading.most_clicks(user)


@inline
def sum_shortfalls(user: LearnedUser | None, beliefs: Beliefs, step: int) -> None:
    if user is None:
        tallies.sum_over_clicks(beliefs, step)
    else:
        reading.sum_over_last_clicks(beliefs, step)


@inline
def count_step(user: LearnedUser | None, memory: Memory, outcome: StepOutcome) -> Ints:
    """Add a step to the running sums, and return the items whose evidence has changed."""
    if user is None:
        tallies.count_cascade(memory, outcome)
        return outcome.examined
    return reading.count_step(user, memory, outcome)

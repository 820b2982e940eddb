"""Let a planner repeat only the stale backups: those whose counts or next values changed since the last plan."""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.kernels.plan import CurrentPlan
from fastcasc.model.checks import Indices, Ints
from fastcasc.model.mdp import Task

_MAX_WORDS = 64  # past 64 x 64 states, several share a bit. That costs needless backups, which change nothing.


class StaleBackups(NamedTuple):
    """The record of which backups to repeat. Sets of states are stored as bits."""

    stale: Ints  # for each step, the states whose backup has new inputs
    predecessors: Ints  # for each state, those that were seen to lead to it
    n_planned: Ints  # (H,) how many of the wanted states have had a backup
    due: Indices  # (S,) scratch space


def new_stale_backups(task: Task) -> StaleBackups:
    words = min(1 << ((task.n_states - 1) >> 6).bit_length(), _MAX_WORDS)
    return StaleBackups(
        stale=np.zeros((task.horizon, words), np.int64),
        predecessors=np.zeros((task.n_states, words), np.int64),
        n_planned=np.zeros(task.horizon, np.int64),
        due=np.zeros(task.n_states, np.uint32),
    )


@inline
def _add(states: Ints, state: int) -> None:
    states[_word_of(states, state)] |= 1 << (state & 63)


@inline
def _holds(states: Ints, state: int) -> bool:
    return (states[_word_of(states, state)] >> (state & 63)) & 1 != 0


@inline
def _word_of(states: Ints, state: int) -> int:
    """Return the word that holds the state's bit. The number of words is a power of two, so a mask wraps around."""
    return (state >> 6) & (len(states) - 1)


@inline
def note_transition(backups: StaleBackups, state: int, next_state: int) -> None:
    _add(backups.predecessors[next_state], state)


@inline
def note_new_counts(backups: StaleBackups, state: int) -> None:
    for step in range(len(backups.stale)):
        _add(backups.stale[step], state)


@inline
def note_all_stale(backups: StaleBackups, step: int) -> None:
    backups.n_planned[step] = 0


@inline
def stale_states(backups: StaleBackups, plan: CurrentPlan, step: int) -> Indices:
    """The states that need a backup at this step. They count as fresh from here on."""
    stale = backups.stale[step]
    count = 0
    for index in range(plan.n_wanted[step]):
        state = plan.wanted[step, index]
        is_new = index >= backups.n_planned[step]
        if is_new or _holds(stale, state):
            backups.due[count] = state
            count += 1
    backups.n_planned[step] = plan.n_wanted[step]
    for word in range(len(stale)):
        stale[word] = 0
    return backups.due[:count]


@inline
def store_bounds(backups: StaleBackups, plan: CurrentPlan, step: int, state: int, upper: float, lower: float) -> None:
    """Put a backup's values in the plan. If they are new, the backups that read them go stale."""
    if step > 0 and (upper != plan.upper[step, state] or lower != plan.lower[step, state]):
        for word in range(backups.stale.shape[1]):
            backups.stale[step - 1, word] |= backups.predecessors[state, word]
    plan.upper[step, state], plan.lower[step, state] = upper, lower

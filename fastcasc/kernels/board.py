"""Where a planning kernel writes its plan, and the bookkeeping that lets it skip unchanged backups."""

from typing import NamedTuple

import numpy as np

from fastcasc.kernels.compiler import inline
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.mdp import Task


class Board(NamedTuple):
    """It keeps its contents from plan to plan. Only `policy` must be filled."""

    policy: Ints  # (H, S, m)
    upper: Floats  # (H+1, S)
    lower: Floats  # (H+1, S)
    loss_bound: Floats  # (H+1, S), at least V* - V(policy): identification stops on it
    wanted: Indices  # (H, S) the states of each step, those that need a list first
    n_wanted: Indices  # (H,) how many need one


def new_board(task: Task) -> Board:
    horizon, n_states = task.horizon, task.n_states
    upper, lower, loss_bound = np.zeros((3, horizon + 1, n_states))
    loss_bound[:-1] = np.inf
    wanted = np.tile(np.arange(n_states, dtype=np.uint32), (horizon, 1))
    policy = np.full(task.policy_shape, -1, np.int64)
    return Board(policy, upper, lower, loss_bound, wanted, np.full(horizon, n_states, np.uint32))


class Agenda(NamedTuple):
    """Sets of states, as bits."""

    stale: Ints  # for each step, those whose backup has new inputs
    readers: Ints  # for each state, those whose backups read its values


def new_agenda(task: Task, all_read_all: bool = False) -> Agenda:
    words = -(-task.n_states // 64)
    readers = np.full((task.n_states, words), -1 if all_read_all else 0, np.int64)
    return Agenda(np.full((task.horizon, words), -1, np.int64), readers)


@inline
def add_reader(agenda: Agenda, state: int, reader: int) -> None:
    """Note that `reader` can move to `state`."""
    agenda.readers[state, reader >> 6] |= 1 << (reader & 63)


@inline
def mark_stale(agenda: Agenda, state: int) -> None:
    for step in range(len(agenda.stale)):
        agenda.stale[step, state >> 6] |= 1 << (state & 63)


@inline
def is_stale(agenda: Agenda, step: int, state: int) -> bool:
    return agenda.stale[step, state >> 6] >> (state & 63) & 1 != 0


@inline
def settle(agenda: Agenda, board: Board, step: int, state: int, upper: float, lower: float) -> None:
    """Store a backup's values and, if they are new, pass the news to the step before."""
    agenda.stale[step, state >> 6] &= ~(1 << (state & 63))
    if step > 0 and (upper != board.upper[step, state] or lower != board.lower[step, state]):
        for word in range(agenda.stale.shape[1]):
            agenda.stale[step - 1, word] |= agenda.readers[state, word]
    board.upper[step, state], board.lower[step, state] = upper, lower

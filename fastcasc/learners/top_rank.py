"""TopRank (Lattimore, Kveton, Li and Szepesvári, "TopRank: A Practical Algorithm for Online Stochastic Ranking",
NeurIPS 2018)."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline, subroutine
from fastcasc.compiler.lanes import LANES, lane_array, uniform_lanes
from fastcasc.kernels.highest import Top, emptied, keep_highest, new_top
from fastcasc.kernels.records import Flags, StepOutcome
from fastcasc.kernels.sampling import Rng, random_bits
from fastcasc.learners.allowed import as_items, n_allowed, of_allowed, takes_allowed
from fastcasc.learners.orders import arranged, places_by_attention
from fastcasc.learners.step import StepLearner
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.task import Task


class Memory(NamedTuple):
    wins: Ints  # (S, N, N) how often one item was clicked and another of its block was not
    beats: Flags  # (S, N, N) whether one item has been ranked above another for good
    block: Floats  # (S, N) each item's block: 0 if nothing beats it, else behind all items that do
    is_marked: Flags  # (N,) scratch space
    top: Top  # scratch space
    places: Ints
    log_term: float  # log(3.43 / delta)


@takes_allowed
def _choose(memory: Memory, step: int, state: int, rng: Rng, allowed: Any) -> Ints:
    """Show the first blocks, each in random order, at the places with most attention."""
    n_items = n_allowed(allowed, len(memory.is_marked))
    top = emptied(memory.top, min(len(memory.top.items), n_items))
    key = random_bits(rng)
    for first in range(0, n_items, LANES):
        block = of_allowed(memory.block[state], allowed, first)
        keep_highest(top, first, 0.5 * uniform_lanes(key, first // LANES) - block, n_items)
    return arranged(memory.places, as_items(top.items, allowed))


@inline
def _observe(memory: Memory, outcome: StepOutcome) -> None:
    wins = memory.wins[outcome.state]
    beats = memory.beats[outcome.state]
    block = memory.block[outcome.state]
    is_clicked = memory.is_marked
    has_changed = False
    _mark_clicks(is_clicked, outcome, True)
    for place in range(len(outcome.clicked)):
        item = outcome.items[place]
        for other in range(len(is_clicked) if outcome.clicked[place] else 0):
            if block[other] == block[item] and not is_clicked[other]:
                wins[item, other] += 1
                if _is_clear(wins[item, other], wins[other, item], memory.log_term):
                    beats[item, other] = has_changed = True
    if has_changed:
        _renew_blocks(block, beats, is_clicked)
    else:
        _mark_clicks(is_clicked, outcome, False)


@inline
def _mark_clicks(is_marked: Flags, outcome: StepOutcome, mark: bool) -> None:
    for place in range(len(outcome.clicked)):
        if outcome.clicked[place]:
            is_marked[outcome.items[place]] = mark


@inline
def _is_clear(wins: int, losses: int, log_term: float) -> bool:
    """Whether the lead has reached sqrt(2 n log(3.43 sqrt(n) / delta)). The first test is a cheap filter."""
    lead = float(wins - losses)
    trials = wins + losses
    return lead * lead >= 2 * trials * log_term and lead >= math.sqrt(2 * trials * (log_term + math.log(trials) / 2))


@subroutine
def _renew_blocks(block: Floats, beats: Flags, is_pending: Flags) -> None:
    """Move every item that a pending item beats into a later block, and mark it pending, until none is left."""
    has_pushed = True
    while has_pushed:
        has_pushed = False
        for item in range(len(is_pending)):
            for other in range(len(is_pending) if is_pending[item] else 0):
                if beats[item, other] and block[other] <= block[item]:
                    block[other] = block[item] + 1
                    is_pending[other] = has_pushed = True
            is_pending[item] = False


@dataclass(frozen=True)
class TopRank(StepLearner):
    """A ranker in each state, ignoring the future and the rewards. It uses every click, and assumes no click model.

    It keeps the items in blocks, and splits one when an item's clicks clearly lead another's. Its delta is 1 / (K H).
    """

    stops_when_final = True
    revision = 2
    _kept_since = 1

    choose = staticmethod(_choose)
    observe = staticmethod(_observe)

    def memory_bytes(self, task: Task) -> int:
        needed = 9 * task.n_states * task.n_items * (task.n_items + 1)
        what = f"TopRank's pairs of {task.n_items:,} items, in each of {task.n_states:,} states,"
        checks.fits_in_memory(what, needed, "PositionUCB and PooledVI fit")
        return needed

    def start(self, task: Task, episodes: int) -> Memory:
        shape = task.n_states, task.n_items, task.n_items
        return Memory(
            wins=np.zeros(shape, np.int64),
            beats=np.zeros(shape, bool),
            block=lane_array(task.n_states, task.n_items),
            is_marked=np.zeros(task.n_items, bool),
            top=new_top(task.max_items),
            places=places_by_attention(task),
            log_term=math.log(3.43 * episodes * task.horizon),
        )

    def _kept(self, memory: Memory) -> dict[str, np.ndarray]:
        return {"wins": memory.wins, "beats": memory.beats, "blocks": memory.block}

    _seen = _kept

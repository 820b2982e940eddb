"""PBM-UCB (Lagrée, Vernade and Cappé, "Multiple-Play Bandits in the Position-Based Model", NeurIPS 2016)."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, minimum, splat, sqrt, where_above
from fastcasc.kernels.records import StepOutcome
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.step_counts import new_step_counts, own_columns, place_of_pair
from fastcasc.learners.allowed import takes_allowed
from fastcasc.learners.orders import arranged, places_by_attention
from fastcasc.learners.shortcuts import contenders
from fastcasc.learners.shortcuts.contenders import Bandit, column_of
from fastcasc.learners.step import StepLearner
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.task import Task

SHOWN, NOTICED, ALL_CLICKS = own_columns(3)  # NOTICED sums the attention of the places that it was shown at


class Memory(NamedTuple):
    bandit: Bandit
    attention: Floats  # (m,)
    places: Ints
    epsilon: float


@takes_allowed
def _choose(memory: Memory, step: int, state: int, rng: Rng, allowed: Any) -> Ints:
    bandit = memory.bandit
    level = (1 + memory.epsilon) * math.log(bandit.seen.visits[state] + 1) / 2
    count = contenders.find_contenders(bandit, state, allowed, level, 1.0)
    for first in range(0, count, LANES):
        noticed = column_of(bandit, first, NOTICED)
        index = (column_of(bandit, first, ALL_CLICKS) + sqrt(column_of(bandit, first, SHOWN) * level)) / noticed
        # An item that nobody could have noticed comes first.
        contenders.set_index(bandit, first, splat(0.0), where_above(noticed, 0.0, minimum(index, 1e300), np.inf))
    return arranged(memory.places, contenders.best_contenders(bandit, state, count, level, 1.0))


@inline
def _observe(memory: Memory, outcome: StepOutcome) -> None:
    seen = memory.bandit.seen
    length = 0
    while length < len(outcome.items) and outcome.items[length] >= 0:
        if length >= len(outcome.examined):
            seen.latest[length] = place_of_pair(seen, outcome.state, outcome.items[length])
        pair = seen.pairs.table[seen.latest[length]]
        pair[SHOWN] += 1
        pair[NOTICED] += memory.attention[length]
        pair[ALL_CLICKS] += outcome.clicked[length]
        length += 1
    contenders.regroup(memory.bandit, outcome.state, outcome.items[:length], seen.latest)


@dataclass(frozen=True)
class PositionUCB(StepLearner):
    """A position-based bandit in each state, ignoring the future. It knows the attention, and uses every click.

    At a state's t-th visit, an item shown n times, at places whose attention sums to a, with k clicks, has the index
    (k + sqrt(n (1 + epsilon) log(t) / 2)) / a. The largest index x reward goes to the place with most attention.
    """

    epsilon: float = 0.01

    choose = staticmethod(_choose)
    observe = staticmethod(_observe)
    stops_when_final = True
    revision = 2
    _kept_since = 1

    def __post_init__(self) -> None:
        self._store(epsilon=checks.real("epsilon", self.epsilon, 0, 1e9))

    def memory_bytes(self, task: Task) -> int:
        return contenders.bandit_bytes(task)

    def start(self, task: Task, episodes: int) -> Memory:
        seen = new_step_counts(task, moves=False, beside_pairs=[0.0] * 3)
        bandit = contenders.new_bandit(task, seen, own_columns(3), is_drawing=False)
        bandit = bandit._replace(untried_win=bool(task.attention.all()))  # items shown unnoticed tie with untried ones
        return Memory(bandit, task.attention, places_by_attention(task), self.epsilon)

    def _kept(self, memory: Memory) -> dict[str, np.ndarray]:
        pairs = memory.bandit.seen.pairs.used
        return {"shown": pairs[:, SHOWN], "noticed": pairs[:, NOTICED], "clicks": pairs[:, ALL_CLICKS]}

    _seen = _kept

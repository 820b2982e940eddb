"""PBM-UCB (Lagrée, Vernade and Cappé, "Multiple-Play Bandits in the Position-Based Model", NeurIPS 2016)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, lane_array, load, splat, store
from fastcasc.kernels.highest import Top, emptied, keep_highest, new_top
from fastcasc.kernels.pools import KEY, VALUE
from fastcasc.kernels.records import StepOutcome
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.step_counts import StepCounts, new_step_counts, own_columns, pairs_of, place_of_pair
from fastcasc.learners.shortcuts.rewards import Rewards, new_rewards, rewards_bytes
from fastcasc.learners.step import StepLearner
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.task import Task

SHOWN, NOTICED, ALL_CLICKS = own_columns(3)  # NOTICED sums the attention of the places that it was shown at


class Memory(NamedTuple):
    seen: StepCounts
    rewards: Rewards
    attention: Floats  # (m,)
    places: Ints  # (m,) by descending attention
    scores: Floats  # (N+1,) scratch space
    top: Top  # likewise
    items: Ints  # (m,)
    epsilon: float


@inline
def _choose(memory: Memory, step: int, state: int, rng: Rng) -> Ints:
    seen = memory.seen
    rewards = memory.rewards.table[memory.rewards.row[state]]
    level = (1 + memory.epsilon) * math.log(seen.visits[state] + 1) / 2
    for first in range(0, len(memory.scores), LANES):
        store(memory.scores, first, splat(np.inf))  # an item that nobody could have noticed comes first
    pairs = pairs_of(seen, state)
    for at in range(len(pairs)):
        pair = seen.pairs.table[pairs[at, VALUE]]
        if pair[NOTICED] > 0:
            index = (pair[ALL_CLICKS] + math.sqrt(pair[SHOWN] * level)) / pair[NOTICED]
            memory.scores[pairs[at, KEY]] = min(index, 1e300) * rewards[pairs[at, KEY]]
    top = emptied(memory.top, len(memory.items))
    for first in range(0, seen.no_click, LANES):
        keep_highest(top, first, load(memory.scores, first), seen.no_click)
    for rank in range(len(memory.items)):
        memory.items[memory.places[rank]] = top.items[rank]
    return memory.items


@inline
def _observe(memory: Memory, outcome: StepOutcome) -> None:
    for place in range(len(outcome.items)):
        if outcome.items[place] >= 0:
            pair = memory.seen.pairs.table[place_of_pair(memory.seen, outcome.state, outcome.items[place])]
            pair[SHOWN] += 1
            pair[NOTICED] += memory.attention[place]
            pair[ALL_CLICKS] += outcome.clicked[place]


@dataclass(frozen=True)
class PositionUCB(StepLearner):
    """A position-based bandit in each state, blind to the future. It knows the attention, and uses every click.

    At a state's t-th visit, an item shown n times, at places whose attention sums to a, with k clicks, has the index
    (k + sqrt(n (1 + epsilon) log(t) / 2)) / a. The largest index x reward goes to the place with most attention.
    """

    epsilon: float = 0.01

    choose = staticmethod(_choose)
    observe = staticmethod(_observe)

    def __post_init__(self) -> None:
        self._store(epsilon=checks.real("epsilon", self.epsilon, 0, 1e9))

    def memory_bytes(self, task: Task) -> int:
        return rewards_bytes(task) + 8 * task.n_items

    def start(self, task: Task, episodes: int) -> Memory:
        return Memory(
            seen=new_step_counts(task, moves=False, beside_pairs=[0.0] * 3),
            rewards=new_rewards(task),
            attention=task.attention,
            places=np.argsort(-task.attention, kind="stable"),
            scores=lane_array(task.n_items + 1),
            top=new_top(task.max_items),
            items=np.zeros(task.max_items, np.int64),
            epsilon=self.epsilon,
        )

    def _kept(self, memory: Memory) -> dict[str, np.ndarray]:
        pairs = memory.seen.pairs.used
        return {"shown": pairs[:, SHOWN], "noticed": pairs[:, NOTICED], "clicks": pairs[:, ALL_CLICKS]}

"""What the classic cascading bandits share: in each state, show the m items with the largest index x reward."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.kernels.counts import RunningCounts
from fastcasc.kernels.plan import CurrentPlan
from fastcasc.kernels.sorting import sort_descending
from fastcasc.learners.base import Learner
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.mdp import Task


class Ranking(NamedTuple):
    reward: Floats  # (S, N)
    score: Floats  # (N,) of the state being ranked; infinite for an unseen item
    order: Indices  # (S, N) the items by their last scores
    ranked_at: Ints  # (S,) the state's visits at that time
    increasing: bool


@inline
def is_due(ranking: Ranking, seen: RunningCounts, state: int) -> bool:
    return ranking.ranked_at[state] != seen.visits[state]


@inline
def show_best(ranking: Ranking, seen: RunningCounts, plan: CurrentPlan, state: int) -> None:
    """Put the items with the largest `ranking.score` on the plan, at every step."""
    order, (horizon, _, length) = ranking.order[state], plan.policy.shape
    sort_descending(order, ranking.score)
    for step in range(horizon):
        for position in range(length):
            plan.policy[step, state, position] = order[length - 1 - position if ranking.increasing else position]
    ranking.ranked_at[state] = seen.visits[state]


@dataclass(frozen=True)
class MyopicLearner(Learner):
    order: Literal["decreasing", "increasing"] = "decreasing"

    def __post_init__(self) -> None:
        checks.one_of("order", self.order, ["decreasing", "increasing"])

    def _ranking(self, task: Task) -> Ranking:
        order = np.tile(np.arange(task.n_items, dtype=np.uint32), (task.n_states, 1))
        never = np.full(task.n_states, -1, np.int64)
        return Ranking(task.reward.copy(), np.zeros(task.n_items), order, never, self.order == "increasing")

"""What the cascading bandits share: in each state, show the m items with the largest index x reward."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, lane_array, load
from fastcasc.kernels.counts import RunningCounts
from fastcasc.kernels.highest import Top, emptied, keep_highest, new_top
from fastcasc.kernels.plan import CurrentPlan
from fastcasc.kernels.step_counts import StepCounts, new_step_counts
from fastcasc.kernels.successors import Layout
from fastcasc.learners.base import Learner
from fastcasc.learners.shortcuts.highest_scores import Highest, new_highest
from fastcasc.learners.shortcuts.rewards import rewards_bytes
from fastcasc.learners.shortcuts.state_counts import StateCounts, new_state_counts
from fastcasc.learners.step import StepLearner
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import Task

Order = Literal["decreasing", "increasing"]


class Ranking(NamedTuple):
    reward: Floats  # (S, N)
    score: Floats  # (N,) of the state being ranked; infinite for an unseen item
    top: Top
    ranked_at: Ints  # (S,) each state's visits when it was last ranked
    increasing: bool

    @property
    def layout(self) -> Layout:
        return Layout()


@inline
def is_due(ranking: Ranking, seen: RunningCounts, state: int) -> bool:
    return ranking.ranked_at[state] != seen.visits[state]


@inline
def show_best(ranking: Ranking, seen: RunningCounts, plan: CurrentPlan, state: int) -> None:
    """Put the items with the largest `ranking.score` on the plan, at every step."""
    horizon, _, length = plan.policy.shape
    top = emptied(ranking.top, length)
    for first in range(0, len(ranking.score), LANES):
        keep_highest(top, first, load(ranking.score, first), ranking.reward.shape[1])
    for step in range(horizon):
        for position in range(length):
            plan.policy[step, state, position] = top.items[length - 1 - position if ranking.increasing else position]
    ranking.ranked_at[state] = seen.visits[state]


def check_order(learner: Any) -> None:
    checks.one_of("order", learner.order, get_args(Order))


@dataclass(frozen=True)
class MyopicLearner(Learner):
    order: Order = "decreasing"

    def __post_init__(self) -> None:
        check_order(self)

    def _ranking(self, task: Task) -> Ranking:
        return Ranking(
            reward=task.reward.copy(),
            score=lane_array(task.n_items),
            top=new_top(task.max_items),
            ranked_at=np.full(task.n_states, -1, np.int64),
            increasing=self.order == "increasing",
        )


class Bandits(NamedTuple):
    """The memory of a step learner whose indices need the counts alone."""

    seen: StepCounts
    counts: StateCounts
    highest: Highest


@dataclass(frozen=True)
class MyopicStepLearner(MyopicLearner, StepLearner):
    def memory_bytes(self, task: Task) -> int:
        return rewards_bytes(task) + 16 * task.n_items

    def _kept(self, memory: Bandits) -> dict[str, np.ndarray]:
        return {}

    def start(self, task: Task, episodes: int) -> Bandits:
        seen = new_step_counts(task, moves=False)
        return Bandits(seen, new_state_counts(task), new_highest(task, self.order == "increasing"))

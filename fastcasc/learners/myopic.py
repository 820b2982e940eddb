"""What the cascading bandits share: in each state, show the m items with the largest index x reward.

CascadeUCB1 and CascadeKLUCB can also plan whole episodes. They do under `replan_growth`, and inside a user's planner.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, lane_array, load
from fastcasc.kernels.counts import RunningCounts
from fastcasc.kernels.highest import Top, emptied, keep_highest, new_top
from fastcasc.kernels.plan import CurrentPlan
from fastcasc.kernels.step_counts import CLICKS, EXAMINED, new_step_counts
from fastcasc.kernels.successors import Layout
from fastcasc.learners.base import Learner
from fastcasc.learners.orders import Order, check_order, places_in_order
from fastcasc.learners.shortcuts.contenders import Bandit, bandit_bytes, new_bandit, regroup_examined
from fastcasc.learners.step import StepLearner
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.counts import Counts
from fastcasc.model.mdp import Task


class Bandits(NamedTuple):
    """The memory of a step learner whose indices need the counts alone."""

    bandit: Bandit
    places: Ints
    own: Any = None  # whatever else the particular learner needs


class DenseScores(NamedTuple):
    """The memory of a bandit that plans whole episodes."""

    reward: Floats  # (S, N)
    score: Floats  # (N,) of the state being ranked; infinite for an unseen item
    top: Top
    ranked_at: Ints  # (S,) each state's visits when it was last ranked
    increasing: bool

    @property
    def layout(self) -> Layout:
        return Layout()


@inline
def is_due(scores: DenseScores, seen: RunningCounts, state: int) -> bool:
    return scores.ranked_at[state] != seen.visits[state]


@inline
def show_best(scores: DenseScores, seen: RunningCounts, plan: CurrentPlan, state: int) -> None:
    """Put the items with the largest `scores.score` on the plan, at every step."""
    horizon, _, length = plan.policy.shape
    top = emptied(scores.top, length)
    for first in range(0, len(scores.score), LANES):
        keep_highest(top, first, load(scores.score, first), scores.reward.shape[1])
    for step in range(horizon):
        for position in range(length):
            plan.policy[step, state, position] = top.items[length - 1 - position if scores.increasing else position]
    scores.ranked_at[state] = seen.visits[state]


@dataclass(frozen=True)
class MyopicLearner(Learner):
    order: Order = "decreasing"

    def __post_init__(self) -> None:
        check_order(self)

    def _dense_scores(self, task: Task) -> DenseScores:
        return DenseScores(
            reward=task.reward.copy(),
            score=lane_array(task.n_items),
            top=new_top(task.max_items),
            ranked_at=np.full(task.n_states, -1, np.int64),
            increasing=self.order == "increasing",
        )


@dataclass(frozen=True)
class MyopicStepLearner(MyopicLearner, StepLearner):
    observe = staticmethod(regroup_examined)
    stops_when_final = True
    revision = 2
    _kept_since = 1

    def memory_bytes(self, task: Task) -> int:
        return bandit_bytes(task)

    def _bandits(self, task: Task, is_drawing: bool, own: Any = None, n_columns: int = 5) -> Bandits:
        bandit = new_bandit(
            task, new_step_counts(task, moves=False), range(EXAMINED, CLICKS + 1), is_drawing, n_columns
        )
        return Bandits(bandit, places_in_order(task, self.order), own)

    def _start_from(self, memory: Bandits, counts: Counts) -> None:
        """There is nothing to derive: a state's groups of items are formed when they are first needed."""

    def _kept(self, memory: Bandits) -> dict[str, np.ndarray]:
        return {}

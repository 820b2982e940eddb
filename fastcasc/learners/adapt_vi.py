"""AdaptVI, the paper's baseline for regret, applies the bonuses of `cascading_vi.py` to whole lists.

The formula of the attraction bonus gives the bonus on a list's mean reward.
"""

from dataclasses import dataclass
from typing import NamedTuple

from fastcasc.kernels.counts import RunningCounts, mark_planned
from fastcasc.kernels.plan import CurrentPlan
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.successors import Layout
from fastcasc.learners import cascading_vi as vi
from fastcasc.learners.estimates import store_values, update_estimates
from fastcasc.learners.flat import FlatLearner, Lists, bound_reward, mean_reward, new_lists, show_heaviest, show_untried
from fastcasc.learners.shortcuts.stale_backups import stale_states
from fastcasc.learners.wrapped import planner
from fastcasc.model.mdp import Task


class Memory(NamedTuple):
    lists: Lists
    optimism: vi.Optimism

    @property
    def layout(self) -> Layout:
        return Layout()


@planner
def _plan(memory: Memory, seen: RunningCounts, plan: CurrentPlan, rng: Rng) -> None:
    lists, optimism = memory
    for index in range(lists.seen.n_changed[0]):
        state, number, _ = update_estimates(optimism.estimates, lists.seen, index)
        visits = lists.seen.clicks[state, number]
        mean = mean_reward(lists, state, number)
        bound_reward(lists, state, number, vi.attraction_bonus(optimism, mean * (1 - mean), visits))
        vi.prepare_transition_bonus(optimism, state, number, visits)
    mark_planned(lists.seen)

    for step in range(optimism.horizon - 1, -1, -1):
        for state in stale_states(optimism.estimates.backups, plan, step):
            upper = float(optimism.horizon)
            lower = 0.0
            shown = plan.policy[step, state]
            if not show_untried(lists, state, shown):
                vi.bound_weights(optimism, lists.reward, lists.seen, step, state)
                number = show_heaviest(lists, optimism.weight.upper[state], shown)
                upper = min(optimism.weight.upper[state, number], upper)
                lower = max(optimism.weight.lower[state, number], lower)
            squared_gap = (upper - lower) * (upper - lower)
            store_values(optimism.estimates, lists.seen, plan, step, state, (upper, lower, squared_gap))


@dataclass(frozen=True)
class AdaptVI(FlatLearner):
    """The paper's baseline for regret: each list is one action. Its parameters are as in `CascadingVI`."""

    plan = staticmethod(_plan)
    reports = ("upper", "lower")

    def start(self, task: Task, episodes: int) -> Memory:
        lists = new_lists(task)
        log_term = vi.log_term(task, lists.earned.shape[1], episodes, self.delta)
        return Memory(lists, vi.new_optimism(task, lists.reward.upper, log_term, self.bonus_scale))

"""AdaptBPI, the paper's baseline for identification, applies the bonuses of `cascading_bpi.py` to whole lists.

Its loss bound is G = min(2 (reward bonus + transition bonus) + E[next G], H).
"""

from dataclasses import dataclass
from typing import NamedTuple

from fastcasc.compiler.lanes import lane_array
from fastcasc.kernels.counts import RunningCounts, mark_planned
from fastcasc.kernels.plan import CurrentPlan, wanted_states
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.successors import Layout
from fastcasc.learners import cascading_bpi as bpi
from fastcasc.learners.cascading_vi import Optimism, new_optimism
from fastcasc.learners.estimates import next_loss_bound, store_loss_bound, store_values, update_estimates
from fastcasc.learners.flat import FlatLearner, Lists, bound_reward, mean_reward, new_lists, show_heaviest, show_untried
from fastcasc.learners.wrapped import planner
from fastcasc.model.checks import Floats
from fastcasc.model.mdp import Task


class Memory(NamedTuple):
    lists: Lists
    optimism: Optimism
    reward_bonus: Floats
    transition_bonus: Floats

    @property
    def layout(self) -> Layout:
        return Layout()


@planner
def _plan(memory: Memory, seen: RunningCounts, plan: CurrentPlan, rng: Rng) -> None:
    lists, optimism, reward_bonus, transition_bonus = memory
    for index in range(lists.seen.n_changed[0]):
        update_estimates(optimism.estimates, lists.seen, index)
    mark_planned(lists.seen)

    # The logarithms grow with every episode, so every bonus and every backup is new.
    log_star, log_full = bpi.logarithms(optimism, seen)
    for state in range(len(seen.visits)):
        for number in range(lists.earned.shape[1]):
            if lists.seen.clicks[state, number] > 0:
                visits = lists.seen.clicks[state, number]
                mean = mean_reward(lists, state, number)
                reward_bonus[state, number] = bpi.attraction_bonus(optimism, log_star, mean, visits)
                bound_reward(lists, state, number, reward_bonus[state, number])
                bpi.prepare_transition_bonus(optimism, log_star, log_full, state, number, visits)

    for step in range(optimism.horizon - 1, -1, -1):
        for state in wanted_states(plan, step):
            upper = bound = float(optimism.horizon)
            lower = 0.0
            shown = plan.policy[step, state]
            if not show_untried(lists, state, shown):
                bpi.bound_weights(optimism, lists.reward, transition_bonus, lists.seen, step, state)
                number = show_heaviest(lists, optimism.weight.upper[state], shown)
                upper = min(optimism.weight.upper[state, number], upper)
                lower = max(optimism.weight.lower[state, number], lower)
                next_bound = next_loss_bound(optimism.estimates, lists.seen, step, state, number)
                later = 2 * transition_bonus[state, number] + next_bound
                bound = min(2 * reward_bonus[state, number] + later, bound)
            gap = upper - lower
            store_values(optimism.estimates, lists.seen, plan, step, state, (upper, lower, gap))
            store_loss_bound(optimism.estimates, plan, step, state, bound)


@dataclass(frozen=True)
class AdaptBPI(FlatLearner):
    """The paper's baseline for identification: each list is one action. Its parameters are as in `CascadingVI`."""

    plan = staticmethod(_plan)
    reports = ("upper", "lower", "loss_bound")

    def start(self, task: Task, episodes: int) -> Memory:
        lists = new_lists(task)
        log_term = bpi.log_term(task, lists.earned.shape[1], self.delta)
        optimism = new_optimism(task, lists.reward.upper, log_term, self.bonus_scale, keeps_sums=False)
        return Memory(lists, optimism, *lane_array(2, *lists.earned.shape))

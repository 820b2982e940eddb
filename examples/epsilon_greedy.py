"""A learner of your own, in the compiled loop. In a sweep file: kind = "epsilon_greedy.py:EpsilonGreedy"."""

from dataclasses import dataclass

import numba
import numpy as np

import fastcasc as fc
from fastcasc.kernels import CurrentPlan, Rng, RunningCounts, best_perm, uniform, workspace


@numba.njit
def plan(memory: tuple, seen: RunningCounts, plan: CurrentPlan, rng: Rng) -> None:
    """Value iteration on the estimated model; now and then a random item instead."""
    reward, values, attraction, weight, work, explore = memory
    horizon, n_states, _ = plan.policy.shape
    n_items = reward.shape[1]
    for step in range(horizon - 1, -1, -1):
        for state in range(n_states):
            for item in range(n_items + 1):  # the last is no click
                ahead, clicks = 0.0, seen.clicks[state, item]
                for target in range(n_states):
                    ahead += seen.transitions[state, item, target] * values[step + 1, target]
                weight[item] = ahead / max(clicks, 1) + (reward[state, item] if item < n_items else 0.0)
                attraction[item] = (clicks + 1) / (seen.examined[state, item] + 2)
            items = plan.policy[step, state]
            values[step, state] = best_perm(attraction, weight, weight[n_items], work, items)
            if uniform(rng) < explore:
                items[:] = -1
                items[0] = int(uniform(rng) * n_items)


@dataclass(frozen=True)
class EpsilonGreedy(fc.Learner):
    explore: float = 0.05

    plan = staticmethod(plan)

    def start(self, task: fc.Task, episodes: int) -> tuple:
        values, (attraction, weight) = np.zeros((task.horizon + 1, task.n_states)), np.zeros((2, task.n_items + 1))
        return task.reward, values, attraction, weight, workspace(task.n_items, task.max_items), float(self.explore)


if __name__ == "__main__":
    run = fc.simulate(fc.instances.layered(), EpsilonGreedy(), episodes=10_000, seeds=4, shuffle_items=True)
    print("regret:", run.regret[:, -1].round(1))

"""The paper's Algorithm 2 in NumPy, to copy and change. It has the repairs of docs/departures.md.

Arrays cover all states at once. Item N is no click; so is -1, which pads a list.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

import fastcasc as fc


@dataclass(frozen=True)
class NumpyVI(fc.PythonLearner):
    delta: float = 0.005
    bonus_scale: float = 1.0

    def attraction_bonus(self, q: Array, n: Array, L: float) -> Array:
        """From each item's click rate and examinations, (S, N)."""
        return 2 * np.sqrt(q * (1 - q) * L / n) + 5 * L / n

    def transition_bonus(self, variance: Array, squared_gap: Array, n: Array, L: float, H: int) -> Array:
        """From the next upper value's variance, its mean squared gap to the lower, and the clicks, (S, N+1)."""
        return 2 * np.sqrt(variance * L / n) + 2 * np.sqrt(squared_gap * L / n) + 5 * H * L / n

    def start(self, task: fc.Task, episodes: int) -> tuple[fc.Task, float]:
        return task, np.log(14 * episodes * task.horizon * task.n_states * task.n_items / self.delta)

    def plan(self, memory: tuple[fc.Task, float], counts: fc.Counts, rng: np.random.Generator) -> fc.Plan:
        task, L = memory
        H, S, m = task.policy_shape
        clicks, r = counts.clicks, np.column_stack([task.reward, np.zeros(S)])
        n_q, n_p = np.maximum(counts.examined, 1), np.maximum(clicks, 1)
        q, p = clicks[:, :-1] / n_q, counts.transitions / n_p[..., None]

        b_q = np.where(counts.examined > 0, self.bonus_scale * self.attraction_bonus(q, n_q, L), 1)
        q_upper = np.column_stack([np.minimum(q + b_q, 1), np.ones(S)])
        q_lower = np.column_stack([np.maximum(q - b_q, 0), np.ones(S)])

        policy, (V_upper, V_lower) = np.empty((H, S, m), int), np.zeros((2, H + 1, S))
        for h in reversed(range(H)):
            upper, lower = V_upper[h + 1], V_lower[h + 1]
            # p @ upper, taken from the top so that rounding breaks no tie. An item never clicked gets H.
            pV = np.where(clicks > 0, upper.max() - p @ (upper.max() - upper), H)
            variance = (p * (upper - pV[..., None]) ** 2).sum(axis=-1)
            b_pV = self.bonus_scale * self.transition_bonus(variance, p @ (upper - lower) ** 2, n_p, L, H)
            b_pV = np.where(clicks > 0, np.minimum(b_pV, H), H)
            w_upper, w_lower = r + pV + b_pV, r + p @ lower - b_pV

            # Where every click is a loss, the lower attraction is the optimistic one.
            q_best = np.where((w_upper[:, :-1] <= w_upper[:, -1:]).all(axis=1, keepdims=True), q_lower, q_upper)
            value, policy[h] = fc.best_perm(q_best[:, :-1], w_upper[:, :-1], w_upper[:, -1], m)
            V_upper[h] = np.minimum(value, H)

            shown = np.arange(S)[:, None], np.column_stack([policy[h], np.full(S, -1)])  # each list, then no click
            reach = np.cumprod(np.column_stack([np.ones(S), 1 - q_upper[shown][:, :-1]]), axis=1)
            V_lower[h] = np.maximum((reach * q_lower[shown] * w_lower[shown]).sum(axis=1), 0)
        return fc.Plan(policy, V_upper, V_lower)

"""The step learners from dense counts, one formula at a time. A backup is told which list was shown."""

import naive
import numpy as np
from naive_learners import RegretBonuses, optimistic_attraction


class Counting:
    def __init__(self, learner, task):
        self.learner, self.task, self.reward = learner, task, naive.with_no_click(task.reward, 0)
        self.examined = np.zeros((task.n_states, task.n_items))
        self.moves = np.zeros((task.n_states, task.n_items + 1, task.n_states))

    def observe(self, outcome):
        examined, moves = naive.count([outcome], self.task)
        self.examined, self.moves = self.examined + examined, self.moves + moves


def best_value(attraction, weight, max_items):
    return naive.list_value(attraction, weight, naive.best_perm(attraction, weight, max_items))


class GreedyVI(Counting):
    def __init__(self, learner, task, episodes):
        super().__init__(learner, task)
        self.bonuses = RegretBonuses(learner.delta, task, task.n_items, episodes)
        self.upper, self.lower = np.zeros((2, task.horizon + 1, task.n_states))
        self.upper[:-1] = task.horizon

    def back_up(self, step, state, shown):
        """Returns the attractions and weights that the list must be best for."""
        cap, scale, clicks = self.task.horizon, self.learner.bonus_scale, self.moves[state].sum(axis=1)
        examined, upper, lower = np.maximum(self.examined[state], 1), self.upper[step + 1], self.lower[step + 1]
        mean = clicks[:-1] / examined
        radius = np.where(self.examined[state], scale * self.bonuses.of_mean(mean * (1 - mean), examined), 1)
        low, high = naive.with_no_click(np.clip([mean - radius, mean + radius], 0, 1), 1)
        rows = self.moves[state] / np.maximum(clicks, 1)[:, None]
        bonus = np.minimum(scale * self.bonuses.of_row(rows, np.maximum(clicks, 1), upper, lower), cap)
        weight = self.reward[state] + np.where(clicks, rows @ upper + bonus, 2 * cap)
        least = self.reward[state] + np.where(clicks, rows @ lower - bonus, -cap)
        attraction, value, reach = optimistic_attraction(low, high, weight), 0, 1
        for item in (*shown, -1):
            value, reach = value + reach * low[item] * least[item], reach * (1 - high[item])
        self.upper[step, state] = min(self.upper[step, state], best_value(attraction, weight, self.task.max_items))
        self.lower[step, state] = max(self.lower[step, state], value)
        return attraction, weight


def regression(features, examined, clicks, sigma):
    """theta and the inverse of M."""
    inverse = np.linalg.inv(np.eye(features.shape[1]) + features.T * examined @ features / sigma**2)
    return inverse @ features.T @ clicks / sigma**2, inverse


def highest(scores, max_items, order):
    items = np.argsort(-scores, kind="stable")[:max_items]
    return items if order == "decreasing" else items[::-1]

"""The step learners from dense counts, one formula at a time. A backup is told which list was shown."""

import math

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


class PooledVI(Counting):
    """As docs/learners.md defines it."""

    def __init__(self, learner, task):
        super().__init__(learner, task)
        self.latest, self.chosen, self.next_pooling = np.full((task.horizon + 1, task.n_states), np.nan), 0, 0

    def evidence(self):
        total = self.examined + self.learner.pooling
        return (self.examined / total).sum(axis=0), (self.moves.sum(axis=2)[:, :-1] / total).sum(axis=0)

    def pool(self):
        evidence, hits = self.evidence()
        self.overall, self.pooled = (1 + hits.sum()) / (2 + evidence.sum()), []
        for step, values in enumerate(self.latest[1:]):
            left, is_known = self.task.horizon - 1 - step, self.moves.any(axis=(1, 2)) & ~np.isnan(values)
            known = values[is_known] if is_known.any() else np.array([left])
            self.pooled.append((np.where(is_known, values, known.max()), known.mean(), known.std() + 0.02 * left))
        wait = max(self.chosen // 64, np.count_nonzero(self.moves.any(axis=2)) // 4)
        self.next_pooling = self.chosen + self.task.horizon + wait

    def neglect(self, state, count):
        kappa = self.learner.pooling
        due = kappa * max(2 * self.moves[state].sum() / self.task.n_items, 1)
        return np.maximum(math.floor(math.log2(due)) - np.ceil(np.log2(count + kappa)), 0)

    def back_up(self, step, state, shown):
        if self.chosen >= self.next_pooling:
            self.pool()
        self.chosen += 1
        kappa, beta, (evidence, hits) = self.learner.pooling, self.learner.optimism, self.evidence()
        n, k, prior = self.examined[state], self.moves[state].sum(axis=1), (hits + self.overall) / (evidence + 1)
        mean, level = (k[:-1] + kappa * prior) / (n + kappa), self.neglect(state, n)
        variance = mean * (1 - mean) / (n + kappa)
        variance += (kappa / (n + kappa)) ** 2 * prior * (1 - prior) / (kappa * evidence + 2)
        bonus = (1 + 0.15 * level) * np.sqrt(variance) + 0.15 * level * (1 - mean) / (n + kappa)
        index = naive.with_no_click(np.minimum(mean + beta * bonus, 1), 1)

        (values, mean_value, spread), clicks = self.pooled[step], self.moves.sum(axis=(0, 2))
        led_to = np.tile(values, (self.task.n_states, 1))
        np.fill_diagonal(led_to, values[state])
        shared = (np.einsum("sat,st->a", self.moves, led_to) + mean_value) / (clicks + 1)
        shared += 2.2 * beta * spread / np.sqrt(clicks + 1)
        bonus = 0.6 * beta * spread * (1 + 0.15 * self.neglect(state, k)) / np.sqrt(k + kappa)
        weight = self.reward[state] + (self.moves[state] @ values + kappa * shared) / (k + kappa) + bonus
        self.latest[step, state] = min(best_value(index, weight, self.task.max_items), self.task.horizon - step)
        return index, weight


def regression(features, examined, clicks, sigma):
    """theta and the inverse of M."""
    inverse = np.linalg.inv(np.eye(features.shape[1]) + features.T * examined @ features / sigma**2)
    return inverse @ features.T @ clicks / sigma**2, inverse


def highest(scores, max_items, order):
    items = np.argsort(-scores, kind="stable")[:max_items]
    return items if order == "decreasing" else items[::-1]

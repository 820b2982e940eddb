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
        self.upper[:-1] = task.horizon * ~task.is_final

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
        if self.task.is_final[state]:
            return attraction, weight
        self.upper[step, state] = min(self.upper[step, state], best_value(attraction, weight, self.task.max_items))
        self.lower[step, state] = max(self.lower[step, state], value)
        return attraction, weight


def best_among(attraction, weight, items, max_items):
    return best_value(attraction[[*sorted(items), -1]], weight[[*sorted(items), -1]], max_items)


class PooledVI(Counting):
    """As docs/learners.md defines it. It is told the shortlists, whose ties it cannot know, and checks them."""

    def __init__(self, learner, task):
        super().__init__(learner, task)
        self.values = np.zeros((task.horizon, task.n_states))  # of the step after
        self.mean, self.spread, self.leap = np.zeros((3, task.horizon))
        self.due = np.zeros(task.n_states)
        self.steps = self.pooling_at = self.values_at = self.shortlists_checked = 0
        self.visited = set()
        self.middle = (task.horizon - 1) // 2

    def observe(self, outcome):
        self.steps += 1
        self.visited.add(int(outcome["state"]))
        if not self.task.is_final[outcome["state"]]:
            super().observe(outcome)

    def evidence(self):
        total = self.examined + self.learner.pooling
        return (self.examined / total).sum(axis=0), (self.moves.sum(axis=2)[:, :-1] / total).sum(axis=0)

    def pool_if_due(self, rows):
        task = self.task
        steps = self.steps
        if steps < self.pooling_at:
            return
        self.pooling_at = steps + task.horizon + steps // 16
        evidence, hits = self.evidence()
        self.overall = (1 + hits.sum()) / (2 + evidence.sum())
        visited = np.flatnonzero(self.moves.any(axis=(1, 2)))
        if steps >= self.values_at:
            wait = 2 * len(self.visited) * (task.horizon - 1) // (4 if task.is_final.any() else 1)
            self.values_at = steps + min(wait, steps // 2)
            for step in reversed(range(task.horizon - 1)):
                self.back_up(step, visited, rows, steps)
        if task.n_items > 31:
            mean, index, plain, weight = self.estimates(self.middle, None)
            self.rankings = [(index * (weight - weight[-1]))[:-1], (mean * (plain - plain[-1]))[:-1]]

    def back_up(self, step, visited, rows, steps):
        task = self.task
        left = task.horizon - 1 - step
        values = [best_among(*self.estimates(step + 1, state)[1::2], rows[state], task.max_items) for state in visited]
        values = np.minimum(values + [0] * int(task.is_final.any()) if values else [left], left)
        self.values[step] = self.mean[step] = values.mean()
        self.values[step, visited] = values[: len(visited)]
        self.values[step, task.is_final] = 0
        self.spread[step] = values.std() + 0.02 * left
        rounds = steps / (self.learner.pooling * task.n_states * task.n_items)
        self.leap[step] = 0.06 * (left - values.max()) * math.log2(max(rounds, 1))

    def estimates(self, step, state):
        """Mean, index, plain weight and weight. With no state, of pairs never tried in a mean state."""
        kappa = self.learner.pooling
        moves = self.moves[state] if state is not None else 0 * self.moves[0]
        n = self.examined[state] if state is not None else 0 * self.examined[0]
        k = moves.sum(axis=1)
        owed = kappa * max(1, 2 * moves.sum() / self.task.n_items)

        def neglect(count):
            return 0.16 * np.maximum(np.frexp(owed * (1 / (count + kappa)))[1] - 1, 0)

        evidence, hits = self.evidence()
        prior = (hits + self.overall) / (evidence + 1)
        mean = (k[:-1] + kappa * prior) / (n + kappa)
        variance = mean * (1 - mean) / (n + kappa)
        variance += (kappa / (n + kappa)) ** 2 * prior * (1 - prior) / (kappa * evidence + 2)
        bonus = (1 + neglect(n)) * np.sqrt(variance) + 3 * neglect(n) * (1 - mean) / (n + kappa)
        index = np.minimum(mean + 0.7 * self.learner.optimism * bonus, 1)

        values = self.values[step]
        clicks = self.moves.sum(axis=(0, 2))
        led_to = np.tile(values, (self.task.n_states, 1))
        np.fill_diagonal(led_to, values[state] if state is not None else self.mean[step])
        of_item = (np.einsum("sat,st->a", self.moves, led_to) + self.mean[step]) / (clicks + 1)
        plain = self.reward[state or 0] + (moves @ values + kappa * of_item) / (k + kappa)
        bonus = 1.5 * kappa / (k + kappa) / np.sqrt(clicks + 1) + 0.4 * (1 + neglect(k)) / np.sqrt(k + kappa)
        weight = plain + self.learner.optimism * (self.spread[step] * bonus + self.leap[step] / (k + kappa))
        return naive.with_no_click(mean, 1), naive.with_no_click(index, 1), plain, weight

    def check_shortlist(self, state, row):
        """When one is due: it has the best lists of its candidates, and then their highest scores."""
        task = self.task
        visits = self.moves[state].sum()
        size = -(-(max(20, 2 * task.max_items) + 4) // 8) * 8 - 4
        if task.n_items <= 31:
            assert row == list(range(task.n_items))
        if task.n_items <= 31 or visits < self.due[state]:
            return
        own = set(np.flatnonzero(self.examined[state]))
        candidates = set(range(task.n_items))
        if np.array_equal(self.reward[state], self.reward[0]):
            by_turns = np.argsort(-np.round(self.rankings, 12), kind="stable").T.ravel()
            candidates = own | set([item for item in dict.fromkeys(by_turns) if item not in own][:size])
        self.due[state] = visits + 1 + len(candidates) // 8
        listed = set(row[:size])
        assert len(listed) == size and listed <= candidates
        mean, index, plain, weight = self.estimates(self.middle, state)
        for estimates in ((mean, plain), (index, weight)):
            best = best_among(*estimates, candidates, task.max_items)
            assert best_among(*estimates, listed, task.max_items) > best - 1e-9 or best < estimates[1][-1]
        scores = index * (weight - weight[-1])
        bar = max((scores[item] for item in candidates - listed), default=-np.inf)
        assert sum(scores[item] < bar - 1e-9 for item in listed) <= 2 * task.max_items
        self.shortlists_checked += 1


def regression(features, examined, clicks, sigma):
    """theta and the inverse of M."""
    inverse = np.linalg.inv(np.eye(features.shape[1]) + features.T * examined @ features / sigma**2)
    return inverse @ features.T @ clicks / sigma**2, inverse


def highest(scores, max_items, order):
    items = np.argsort(-scores, kind="stable")[:max_items]
    return items if order == "decreasing" else items[::-1]

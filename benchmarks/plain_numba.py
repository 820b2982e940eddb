"""The baseline: Algorithm 2 as anyone would write it for Numba, with no shortcut.

Every episode plans every step and state, sorts for BestPerm, and evaluates the policy. Column N is no click.
"""

import math

import numba
import numpy as np

import fastcasc as fc


@numba.njit
def best_perm(upper: np.ndarray, lower: np.ndarray, weight: np.ndarray, values: np.ndarray, out: np.ndarray) -> float:
    """Algorithm 1. `values[i, k]` is the best value with k items from the i-th heaviest on. Lists end with N."""
    last = len(weight) - 1
    ranked, above = np.argsort(-weight[:last], kind="mergesort"), 0
    for item in range(last):
        above += weight[item] > weight[last]
    out[:] = last
    if above == 0:
        out[0] = np.argmax(lower[:last] * (weight[:last] - weight[last]))
        return weight[last] + lower[out[0]] * (weight[out[0]] - weight[last])
    size = min(len(out) - 1, above)
    values[above, 1:], values[:, 0] = -np.inf, weight[last]
    for i in range(above - 1, -1, -1):
        chance, gain = upper[ranked[i]], upper[ranked[i]] * weight[ranked[i]]
        for k in range(1, size + 1):
            values[i, k] = (
                max(gain + (1 - chance) * values[i + 1, k - 1], values[i + 1, k]) if k <= above - i else -np.inf
            )
    taken = 0
    for i in range(above):
        item, k = ranked[i], size - taken
        if k and upper[item] * weight[item] + (1 - upper[item]) * values[i + 1, k - 1] >= values[i + 1, k]:
            out[taken] = item
            taken += 1
    return values[0, size]


@numba.njit
def plan(seen: tuple, reward: np.ndarray, log_term: float, scale: float, policy: np.ndarray) -> None:
    examined, clicks, moves = seen
    (horizon, n_states, length), width = policy.shape, reward.shape[1]
    upper, lower = np.zeros((horizon + 1, n_states)), np.zeros((horizon + 1, n_states))
    most, least, best, worst = np.ones(width), np.ones(width), np.empty(width), np.empty(width)
    table = np.empty((width, length))
    for step in range(horizon - 1, -1, -1):
        for state in range(n_states):
            for item in range(width - 1):
                count = max(examined[state, item], 1)
                rate, ratio = clicks[state, item] / count, log_term / count
                bonus = scale * (2 * math.sqrt(rate * (1 - rate) * ratio) + 5 * ratio) if examined[state, item] else 1.0
                most[item], least[item] = min(rate + bonus, 1.0), max(rate - bonus, 0.0)
            for item in range(width):
                count, high, low, bonus = clicks[state, item], float(horizon), 0.0, float(horizon)
                if count:
                    high = squares = gaps = 0.0
                    for target in range(n_states):
                        times, up, down = moves[state, item, target], upper[step + 1, target], lower[step + 1, target]
                        high, low = high + times * up, low + times * down
                        squares, gaps = squares + times * up * up, gaps + times * (up - down) ** 2
                    high, low, ratio = high / count, low / count, log_term / count
                    roots = math.sqrt(max(squares / count - high * high, 0.0) * ratio) + math.sqrt(gaps / count * ratio)
                    bonus = min(scale * (2 * roots + 5 * horizon * ratio), horizon)
                best[item], worst[item] = reward[state, item] + high + bonus, reward[state, item] + low - bonus
            upper[step, state] = min(best_perm(most, least, best, table, policy[step, state]), horizon)
            value, reach = 0.0, 1.0
            for item in policy[step, state]:
                value, reach = value + reach * least[item] * worst[item], reach * (1 - most[item])
            lower[step, state] = max(value, 0.0)


@numba.njit
def start_value(attraction: np.ndarray, reward: np.ndarray, transition: np.ndarray, policy: np.ndarray) -> float:
    horizon, n_states, _ = policy.shape
    values = np.zeros((horizon + 1, n_states))
    for step in range(horizon - 1, -1, -1):
        for state in range(n_states):
            reach = 1.0
            for item in policy[step, state]:
                if reach == 0:
                    break
                weight = reward[state, item]
                for target in range(n_states):
                    weight += transition[state, item, target] * values[step + 1, target]
                values[step, state] += reach * attraction[state, item] * weight
                reach *= 1 - attraction[state, item]
    return values[0, 0]


@numba.njit
def total_value(model: tuple, policy: np.ndarray, episodes: int, constants: tuple, rng: np.random.Generator) -> float:
    """The sum of the values of the policies played."""
    attraction, reward, transition = model
    examined, clicks, moves = np.zeros(reward.shape), np.zeros(reward.shape), np.zeros(transition.shape)
    total = 0.0
    for _ in range(episodes):
        plan((examined, clicks, moves), reward, constants[0], constants[1], policy)
        total, state = total + start_value(attraction, reward, transition, policy), 0
        for lists in policy:
            for item in lists[state]:
                examined[state, item] += 1
                if rng.random() < attraction[state, item]:
                    break
            target, left = 0, rng.random() - transition[state, item, 0]
            while left >= 0 and target + 1 < len(reward):
                target += 1
                left -= transition[state, item, target]
            clicks[state, item] += 1
            moves[state, item, target] += 1
            state = target
    return total


def regret(mdp: fc.CascadingMDP, episodes: int, bonus_scale: float, seed: int, delta: float = 0.005) -> float:
    """Of one run, on a model that starts in state 0."""
    attraction, reward = (
        np.insert(table, mdp.n_items, x, axis=1) for table, x in ((mdp.attraction, 1), (mdp.reward, 0))
    )
    policy = np.empty((mdp.horizon, mdp.n_states, mdp.max_items + 1), np.int64)
    constants = math.log(14 * episodes * mdp.horizon * mdp.n_states * mdp.n_items / delta), bonus_scale
    played = total_value((attraction, reward, mdp.transition), policy, episodes, constants, np.random.default_rng(seed))
    return episodes * fc.solve(mdp).values[0, 0] - played

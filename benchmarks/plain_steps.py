"""The baseline of the step learners: GreedyVI as anyone would write it for Numba, with no shortcut.

Counts are dense tables, and each state has a list of its moves. Every step computes all its items, and finds the list
in m passes over them. Column N is no click.
"""

import math
import time
from typing import NamedTuple

import numba
import numpy as np

import fastcasc as fc


class World(NamedTuple):
    attraction: np.ndarray  # (S, N+1)
    reward: np.ndarray
    first: np.ndarray  # these three are the sparse rows
    target: np.ndarray
    chance: np.ndarray
    best: np.ndarray  # (H+1, S) optimal values
    weight: np.ndarray  # (H, S, N+1) reward plus expected optimal next value
    max_items: int


def world_of(mdp: fc.CascadingMDP, seed: int) -> World:
    """With the items shuffled."""
    order = np.append(np.random.default_rng(seed).permutation(mdp.n_items), mdp.n_items)
    rows = mdp.sparse_transition[(np.arange(mdp.n_states)[:, None] * len(order) + order).ravel()]
    attraction = np.insert(mdp.attraction, mdp.n_items, 1, axis=1).take(order, 1)
    reward, best = np.insert(mdp.reward, mdp.n_items, 0, axis=1).take(order, 1), fc.solve(mdp).values
    uniform = mdp.uniform.take(order, 1)
    weight = np.array([reward + (rows @ ahead).reshape(reward.shape) + uniform * ahead.mean() for ahead in best[1:]])
    sparse = rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data
    return World(attraction, reward, *sparse, best, weight, mdp.max_items)


@numba.njit
def best_perm(upper: np.ndarray, lower: np.ndarray, weight: np.ndarray, left: np.ndarray, shown: np.ndarray) -> float:
    """Add the item that adds most, m times. The list ends with N."""
    last, length, value = len(weight) - 1, 0, weight[-1]
    for item in range(last):
        left[item] = weight[item] - value if weight[item] > value else -1.0
    while length < len(shown) - 1:
        pick, most = last, -1.0
        for item in range(last):
            gain = upper[item] * left[item]
            if left[item] >= 0 and (gain > most or (gain == most and weight[item] > weight[pick])):
                pick, most = item, gain
        if pick == last:
            break
        covered, left[pick], place = left[pick], -1.0, length
        for item in range(last):
            left[item] -= upper[pick] * max(min(left[item], covered), 0.0)
        while place and weight[shown[place - 1]] < weight[pick]:
            shown[place], place = shown[place - 1], place - 1
        shown[place], length, value = pick, length + 1, value + most
    if length == 0:
        shown[0], length = np.argmax(lower[:last] * (weight[:last] - value)), 1
        value += lower[shown[0]] * (weight[shown[0]] - value)
    shown[length:] = last
    return value


@numba.njit
def play(world: World, step: int, state: int, shown: np.ndarray, rng: np.random.Generator) -> tuple[float, int, int]:
    """The list's gap, the place of the click, and the next state."""
    value, place = 0.0, 0
    for item in shown[::-1]:
        value += world.attraction[state, item] * (world.weight[step, state, item] - value)
    while rng.random() >= world.attraction[state, shown[place]]:
        place += 1
    row, draw = state * world.reward.shape[1] + shown[place], rng.random()
    for entry in range(world.first[row], world.first[row + 1]):
        if draw < world.chance[entry]:
            return world.best[step, state] - value, place, world.target[entry]
        draw -= world.chance[entry]
    return world.best[step, state] - value, place, int(rng.random() * len(world.reward))


@numba.njit
def count_move(moves: list[tuple[int, int, int]], item: int, next_state: int) -> None:
    for index, (other, target, times) in enumerate(moves):
        if other == item and target == next_state:
            moves[index] = item, next_state, times + 1
            return
    moves.append((item, next_state, 1))


@numba.njit
def greedy_vi(world: World, episodes: int, rng: np.random.Generator, scale: float = 0.01) -> float:
    (horizon, n_states, width), regret = world.weight.shape, 0.0
    log_term = math.log(14.0 * episodes * horizon * n_states * (width - 1) / 0.005)
    examined, clicks, high, low = np.zeros((4, n_states, width))
    upper, lower = np.zeros((2, horizon + 1, n_states))
    upper[:-1], high[:], low[:, -1] = horizon, 1, 1
    moves, shown = [[(0, 0, 0)][:0] for _ in range(n_states)], np.empty(world.max_items + 1, np.int64)
    sums, most, least, left = np.empty((width, 4)), np.empty(width), np.empty(width), np.empty(width)
    for _ in range(episodes):
        state = 0
        for step in range(horizon):
            sums[:] = 0
            for item, target, times in moves[state]:
                up, down = upper[step + 1, target], lower[step + 1, target]
                sums[item, 0] += times * up
                sums[item, 1] += times * up * up
                sums[item, 2] += times * (up - down) ** 2
                sums[item, 3] += times * down
            for item in range(width):
                n, reward = clicks[state, item], world.reward[state, item]
                most[item], least[item] = reward + 2 * horizon, reward - horizon
                if n:
                    mean = sums[item, 0] / n
                    roots = math.sqrt(max(sums[item, 1] / n - mean * mean, 0.0)) + math.sqrt(sums[item, 2] / n)
                    bonus = min(scale * (2 * roots * math.sqrt(log_term / n) + 5 * horizon * log_term / n), horizon)
                    most[item], least[item] = reward + mean + bonus, reward + sums[item, 3] / n - bonus
            upper[step, state] = min(upper[step, state], best_perm(high[state], low[state], most, left, shown))
            value = 0.0
            for item in shown[::-1]:
                value = low[state, item] * least[item] + (1 - high[state, item]) * value
            lower[step, state] = max(lower[step, state], value)

            gap, place, next_state = play(world, step, state, shown, rng)
            clicks[state, shown[place]] += 1
            for item in shown[: place + (shown[place] < width - 1)]:
                examined[state, item] += 1
                mean, ratio = clicks[state, item] / examined[state, item], log_term / examined[state, item]
                bonus = scale * (2 * math.sqrt(mean * (1 - mean) * ratio) + 5 * ratio)
                high[state, item], low[state, item] = min(mean + bonus, 1.0), max(mean - bonus, 0.0)
            count_move(moves[state], shown[place], next_state)
            regret, state = regret + gap, next_state
    return regret


def run(mdp: fc.CascadingMDP, episodes: int, seed: int) -> tuple[float, float]:
    """The seconds and the regret, at a bonus scale of 0.01. Episodes start in state 0."""
    world = world_of(mdp, seed)
    greedy_vi(world, 1, np.random.default_rng(0))  # compiles
    began = time.perf_counter()
    regret = greedy_vi(world, episodes, np.random.default_rng(seed))
    return time.perf_counter() - began, regret

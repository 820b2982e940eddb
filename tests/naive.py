"""Slow, obvious twins of the planning kernels, written from the paper and sharing no code with fastcasc."""

from fractions import Fraction
from functools import cache
from itertools import permutations

import numpy as np


def all_lists(n_items, max_items):
    """Shorter lists first, then in lexicographic order."""
    return [items for length in range(1, max_items + 1) for items in permutations(range(n_items), length)]


def shown(items):
    return tuple(int(item) for item in items if item >= 0)


def padded(items, length):
    return [*items] + [-1] * (length - len(items))


def exact(numbers):
    return [Fraction(number) for number in numbers]


def list_value(attraction, weight, items):
    """The paper's f. Here and below, the last weight is that of no click."""
    value, unclicked = 0, 1
    for item in items:
        value += unclicked * attraction[item] * weight[item]
        unclicked *= 1 - attraction[item]
    return value + unclicked * weight[-1]


def brute_force(attraction, weight, max_items):
    return max(list_value(attraction, weight, items) for items in all_lists(len(weight) - 1, max_items))


def best_perm(attraction, weight, max_items):
    """Algorithm 1 with the tie rule, in fractions, so that no tie is made or broken by rounding."""
    u, w, items = exact(attraction), exact(weight), range(len(weight) - 1)
    above = sorted((item for item in items if w[item] > w[-1]), key=lambda item: -w[item])

    @cache
    def best(first, length):
        if length == 0:
            return w[-1], ()
        item, (tail_value, tail) = above[first], best(first + 1, length - 1)
        take = u[item] * w[item] + (1 - u[item]) * tail_value, (item, *tail)
        can_skip = len(above) - first > length
        return best(first + 1, length) if can_skip and best(first + 1, length)[0] > take[0] else take

    if above:
        return best(0, min(max_items, len(above)))[1]
    return (max(items, key=lambda item: list_value(u, w, [item])),)


def exhaustive(attraction, weight, max_items):
    """The best of all lists; among equals the better tail, then the shorter list or the lower index."""
    u, w = exact(attraction), exact(weight)

    def merit(items):
        tails = [list_value(u, w, items[position:]) for position in range(max_items)]
        return tails, [-item for item in padded(items, max_items)]

    return max(all_lists(len(weight) - 1, max_items), key=merit)


def with_no_click(per_item, value):
    return np.insert(per_item, per_item.shape[-1], value, axis=-1)


def _backward(mdp, backup):
    values = np.zeros((mdp.horizon + 1, mdp.n_states))
    for step in reversed(range(mdp.horizon)):
        weight = with_no_click(mdp.reward, 0) + mdp.transition @ values[step + 1]
        values[step] = [backup(step, state, weight[state]) for state in range(mdp.n_states)]
    return values


def optimal_values(mdp):
    return _backward(mdp, lambda _, state, weight: brute_force(mdp.attraction[state], weight, mdp.max_items))


def evaluate(mdp, policy):
    return _backward(mdp, lambda h, state, weight: list_value(mdp.attraction[state], weight, shown(policy[h, state])))


def outcome_chances(mdp, policy):
    """The chance (H, S, N+1, S) that an episode's step is in a state, draws a click or none, and moves to a state."""
    chances, here = np.zeros((mdp.horizon, *mdp.transition.shape)), mdp.task.start_distribution
    for step in range(mdp.horizon):
        for state in range(mdp.n_states):
            clicks = list_value(mdp.attraction[state], np.eye(mdp.n_items + 1), shown(policy[step, state]))
            chances[step, state] = here[state] * clicks[:, None] * mdp.transition[state]
        here = chances[step].sum(axis=(0, 1))
    return chances


def count(steps, task):
    """Examinations (S, N) and transitions (S, N+1, S) in a sequence of steps."""
    examined = np.zeros((task.n_states, task.n_items), int)
    transitions = np.zeros((task.n_states, task.n_items + 1, task.n_states), int)
    for state, items, position, item, _, next_state, *_ in steps:
        for looked_at in shown(items)[: position + 1 or None]:
            examined[state, looked_at] += 1
        transitions[state, item, next_state] += 1
    return examined, transitions

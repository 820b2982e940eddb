"""The user of any click model, one way of reading a list at a time. It shares no code with fastcasc."""

from collections import Counter

import naive
import numpy as np

import fastcasc as fc

NAMED = {
    "cascade": fc.ClickModel(),
    "impatient": fc.ClickModel(persistence=0.8),
    "several clicks": fc.ClickModel(satisfaction=0.6, persistence=0.9),
    "dependent clicks": fc.ClickModel(satisfaction=[0.9, 0.7, 0.6, 0.5, 0.4]),
    "top-heavy": fc.ClickModel(attention=[1, 0.75, 0.6, 0.3, 0.1], satisfaction=0.5),
}


def random_user(mdp, seed):
    """Attention and satisfaction in any order, some of them 0 or 1."""
    rng = np.random.default_rng(seed)

    def chances(*shape):
        return rng.uniform(-0.2, 1.3, shape).clip(0, 1)

    by_pair = [(), (mdp.n_items,), (mdp.n_states, mdp.n_items)][seed % 3]
    satisfaction = chances(mdp.max_items) * (seed % 5 != 4)
    return mdp.with_click_model(
        fc.ClickModel(chances(mdp.max_items), satisfaction, rng.choice([1, 0.7]), chances(*by_pair))
    )


def readings(mdp, state, items):
    """The chance of each (places clicked, item that satisfied or -1)."""
    user = mdp.click_model
    attention = np.broadcast_to(user.attention, mdp.max_items)
    satisfaction = np.broadcast_to(user.satisfaction, mdp.max_items)
    by_item = np.broadcast_to(user.item_satisfaction, mdp.attraction.shape)[state]
    ended = Counter()
    reading = {(): 1.0}
    for place, item in enumerate(naive.shown(items)):
        click = attention[place] * mdp.attraction[state, item]
        satisfies = satisfaction[place] * by_item[item]
        unsatisfied = {}
        for clicks, chance in reading.items():
            ended[(*clicks, place), item] += chance * click * satisfies
            unsatisfied[*clicks, place] = chance * click * (1 - satisfies)
            unsatisfied[clicks] = chance * (1 - click)
        reading = {clicks: chance * user.persistence for clicks, chance in unsatisfied.items()}
        for clicks, chance in unsatisfied.items():
            ended[clicks, -1] += chance * (1 - user.persistence)
    ended.update({(clicks, -1): chance for clicks, chance in reading.items()})
    return ended


def terms(mdp, state, items):
    """A list's expected reward, and the distribution of its next state."""
    reward = 0.0
    moves = np.zeros(mdp.n_states)
    for (clicks, last), chance in readings(mdp, state, items).items():
        reward += chance * sum(mdp.reward[state, items[place]] for place in clicks)
        moves += chance * mdp.transition[state, last]
    return np.append(moves, reward)


def backward(mdp, lists_at, combine):
    """Values (H+1, S), if each state's is so combined from the worths of some lists."""
    values = np.zeros((mdp.horizon + 1, mdp.n_states))
    known = {}
    for step in reversed(range(mdp.horizon)):
        for state in range(mdp.n_states):
            lists = [naive.shown(items) for items in lists_at(step, state)]
            known |= {(state, items): terms(mdp, state, items) for items in lists if (state, items) not in known}
            values[step, state] = combine([known[state, items] @ np.append(values[step + 1], 1) for items in lists])
    return values


def optimal_values(mdp):
    return backward(mdp, lambda *_: naive.all_lists(mdp.n_items, mdp.max_items), max)


def evaluate(mdp, policy):
    return backward(mdp, lambda step, state: [policy[step, state]], max)

"""Fixed ways to choose a list, whose exact losses give a learner's regret its scale."""

import numpy as np

from fastcasc.api.planning import best_perm, optimum_of, true_model_of
from fastcasc.kernels.tied_lists import value_tied_lists
from fastcasc.kernels.true_model import fill_weights
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import CascadingMDP

TiedLists = tuple[Ints, Ints]  # each item's group and each place's, by state; see `value_tied_lists`

_CELLS_AT_ONCE = 2**20  # items x list length: bounds the copies, and the wait for Ctrl-C
_ROUNDING = 1e-12  # a loss under this share of V* is that of an optimal policy


def reference_losses(mdp: CascadingMDP) -> dict[str, float]:
    """The exact loss an episode, V* less the value at the start, of three references that do not learn.

    - "random list": m different items in random order, drawn afresh at each step.
    - "best for the next click": in each state, BestPerm on the rewards alone. Of equal rewards, the more attractive
      item goes first.
    - "most attractive items": for everyone, the m items with the highest mean attraction over states, in that order.

    Items that a reference cannot tell apart are drawn at random at each step, so their numbering does not matter.
    """
    checks.instance_of("mdp", mdp, CascadingMDP)
    start = mdp.task.start_distribution
    best = start @ optimum_of(mdp).values[0]
    references = {"random list": _random, "best for the next click": _myopic, "most attractive items": _most_attractive}
    losses = {name: float(best - start @ _values(mdp, *lists(mdp))) for name, lists in references.items()}
    return {name: loss if loss > _ROUNDING * best else 0.0 for name, loss in losses.items()}


def _random(mdp: CascadingMDP) -> TiedLists:
    return np.zeros((1, mdp.n_items), np.int64), np.zeros((1, mdp.max_items), np.int64)


def _most_attractive(mdp: CascadingMDP) -> TiedLists:
    rank = np.unique(-mdp.attraction.sum(axis=0), return_inverse=True)[1].astype(np.int64)
    return rank[None], np.sort(rank)[None, : mdp.max_items]


def _myopic(mdp: CascadingMDP) -> TiedLists:
    """Items of one attraction and reward form a group, named by its first place in the list."""
    group = np.full(mdp.reward.shape, mdp.max_items, np.int64)
    lists = np.empty((mdp.n_states, mdp.max_items), np.int64)
    for part in _parts(mdp):
        attraction, reward = mdp.attraction[part], mdp.reward[part]
        states, order = np.arange(len(reward))[:, None], np.argsort(-attraction, axis=1)
        places = best_perm(attraction[states, order], reward[states, order], 0.0, mdp.max_items)[1]
        items = order[states, places]
        for place in reversed(range(mdp.max_items)):
            shown = states, items[:, place, None]
            is_alike = (attraction == attraction[shown]) & (reward == reward[shown])
            group[part][is_alike & (places[:, place, None] >= 0)] = place
        lists[part] = np.where(places >= 0, group[part][states, items], -1)
    return group, lists


def _values(mdp: CascadingMDP, group: Ints, lists: Ints) -> Floats:
    """(S,) at the first step."""
    model, values, spare = true_model_of(mdp), np.zeros(mdp.n_states), np.empty((2, mdp.max_items + 1))
    weight = model.reward.copy()
    for steps_after in range(mdp.horizon):
        if steps_after:
            fill_weights(model, np.append(values, values.mean()), weight)
        for part in _parts(mdp):
            tied = (group[part], lists[part]) if len(group) > 1 else (group, lists)
            value_tied_lists(model.attraction[part], weight[part], *tied, spare, values[part])
    return values


def _parts(mdp: CascadingMDP) -> list[slice]:
    stride = max(1, _CELLS_AT_ONCE // (mdp.n_items * mdp.max_items))
    return [slice(first, first + stride) for first in range(0, mdp.n_states, stride)]

"""Fixed ways to choose a list, whose exact losses give a learner's regret its scale."""

from collections.abc import Callable

import numpy as np

from fastcasc.kernels.candidates import new_candidates
from fastcasc.kernels.derived import in_parts, optimum_of, true_model_of
from fastcasc.kernels.moves import NextValues, next_values
from fastcasc.kernels.myopic_lists import ALIKE, group_lists, new_defaults
from fastcasc.kernels.tied_lists import TiedLists, new_groups, value_random_lists, value_tied_lists
from fastcasc.model import checks
from fastcasc.model.checks import Floats
from fastcasc.model.mdp import CascadingMDP

BackUp = Callable[[NextValues, Floats], None]  # fills each state's value at one step

_ROUNDING = 1e-12  # a loss under this share of V* is that of an optimal policy
_MEMBERS_AT_ONCE = 2**20


def reference_losses(mdp: CascadingMDP) -> dict[str, float]:
    """The exact loss an episode, V* less the value at the start, of three references that do not learn.

    - "random list": m different items in random order, drawn afresh at each step.
    - "best for the next click": in each state, the best list for the rewards alone. Of equal rewards, the more
      attractive item goes first.
    - "most attractive items": for everyone, the m items with the highest mean attraction over states, in that order.

    Items that a reference cannot tell apart, or only by rounding, are drawn at random at each step, so their numbering
    does not matter. Under another click model, equally good lists of unlike items go by their numbers.
    """
    checks.instance_of("mdp", mdp, CascadingMDP)
    start = mdp.task.start_distribution
    best = start @ optimum_of(mdp).values.by_state[0, :-1]
    references = {"random list": _random, "best for the next click": _myopic, "most attractive items": _most_attractive}
    losses = {name: float(best - start @ _values(mdp, reference(mdp))) for name, reference in references.items()}
    return {name: loss if loss > _ROUNDING * best else 0.0 for name, loss in losses.items()}


def _values(mdp: CascadingMDP, back_up: BackUp) -> Floats:
    """Return a reference's values (S,) at the first step, by backward induction."""
    values = np.zeros(mdp.n_states)
    for _ in range(mdp.horizon):
        back_up(next_values(true_model_of(mdp).moves, values), values)
    return values


def _random(mdp: CascadingMDP) -> BackUp:
    model = true_model_of(mdp)
    form = mdp.form
    scratch = new_candidates(mdp.n_items), new_groups(mdp.max_items)
    shares = len(model.click_model.item_satisfaction) == 1 and mdp.n_items >= 8 * mdp.max_items**2
    states = np.lexsort((form.divisor, model.reward_row))

    def back_up(ahead: NextValues, values: Floats) -> None:
        for part in in_parts(states, mdp.n_items * mdp.max_items // (64 if shares else 1) + 1):
            value_random_lists(model, ahead, part, shares, *scratch, values)

    return back_up


def _most_attractive(mdp: CascadingMDP) -> BackUp:
    totals = _total_attractions(mdp)
    order = np.argsort(-totals, kind="stable")
    is_lower = totals[order[1:]] < totals[order[:-1]] * (1 - ALIKE)
    group = np.maximum.accumulate(np.append(0, is_lower * np.arange(1, mdp.n_items)))  # where each item's tie begins
    count = np.searchsorted(group, mdp.max_items)
    members = order[:count].astype(np.uint32), group[:count].astype(np.uint32)
    return _tied(
        mdp, [(np.arange(mdp.n_states), TiedLists(group[None, : mdp.max_items], np.array([0, count]), *members))]
    )


def _total_attractions(mdp: CascadingMDP) -> Floats:
    """Return each item's attraction summed over the states, (N,)."""
    form = mdp.form
    entries = form.entries
    totals = np.bincount(entries.item, entries.attraction, form.width)[:-1].astype(np.float64)
    if not form.base.any():
        return totals
    of_entries = np.bincount(entries.item, np.repeat(1 / form.divisor, np.diff(entries.first)), form.width)[:-1]
    is_everywhere = np.bincount(entries.item, minlength=form.width)[:-1] == form.n_states
    return totals + np.where(is_everywhere, 0, form.base * np.maximum((1 / form.divisor).sum() - of_entries, 0))


def _myopic(mdp: CascadingMDP) -> BackUp:
    model = true_model_of(mdp)
    best = optimum_of(mdp).policy[-1].copy()
    nothing = next_values(model.moves, np.zeros(mdp.n_states))
    row = new_candidates(mdp.n_items)
    defaults = new_defaults(model)
    places = np.empty_like(best)
    parts = []
    begin = 0
    while begin < mdp.n_states:
        room = min(_MEMBERS_AT_ONCE + mdp.n_items, mdp.form.n_pairs) + mdp.max_items
        lists = TiedLists(places, np.zeros(mdp.n_states + 1, np.int64), *np.zeros((2, room), np.uint32))
        end = group_lists(model, nothing, best, begin, defaults, row, lists)
        parts.append((np.arange(begin, end), lists))
        checks.fits_in_memory("the ties among the best lists for the next click", 8 * len(parts) * (room + len(best)))
        begin = end
    return _tied(mdp, parts)


def _tied(mdp: CascadingMDP, parts: list[tuple[np.ndarray, TiedLists]]) -> BackUp:
    """Return the backup for lists whose tied items are drawn at random. Each part has some states and their lists."""
    groups = new_groups(mdp.max_items)

    def back_up(ahead: NextValues, values: Floats) -> None:
        for states, lists in parts:
            for part in in_parts(states, int(np.diff(lists.first).max()) * mdp.max_items):
                value_tied_lists(true_model_of(mdp), ahead, part, lists, groups, values)

    return back_up

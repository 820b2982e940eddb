"""Fitting a click model to a log of shown lists, by EM over whole lists."""

import warnings
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastcasc.kernels.click_fitting import Expectations, LoggedLists, Parameters, expect, log_likelihoods
from fastcasc.model.checks import Floats, Ints

if TYPE_CHECKING:
    from fastcasc.tables.lists import Lists

ROUNDS = 50
SMOOTHING = 2  # trials at the overall rate, which each pair's rate starts from
# By click model: what is fitted beside the attractions, with the value that it starts from. The rest is 1.
_FITTED: dict[str, dict[str, float]] = {
    "cascade": {},
    "position": {"attention": 0.5},
    "dependent": {"satisfaction": 0.5},
    "satisfaction": {"item_satisfaction": 0.5, "persistence": 0.9},
}
CLICK_MODELS = tuple(_FITTED)


class Pairs(NamedTuple):
    """The items that were shown in each state, by their codes in the log."""

    state: Ints
    item: Ints


class Fit(NamedTuple):
    parameters: Parameters
    satisfied: Floats  # for each list, the chance that its last click satisfied
    usual_satisfaction: float  # the `item_satisfaction` of a pair that was never clicked


def lists_and_pairs(log: "Lists") -> tuple[LoggedLists, Pairs, Ints]:
    """The lists by state, so that the pairs in use stay in the processor's cache; their pairs; and their rows."""
    import pyarrow as pa

    rows = np.argsort(log.state.codes, kind="stable")
    lengths = np.bincount(log.shown.row)
    starts = np.append(0, np.cumsum(lengths[rows]))
    entries = np.repeat((np.cumsum(lengths) - lengths)[rows] - starts[:-1], lengths[rows])
    entries += np.arange(len(entries))
    n_items = len(log.shown.ids.texts)
    keys = np.repeat(log.state.codes[rows].astype(np.int64) * n_items, lengths[rows])
    keys += log.shown.ids.codes[entries]
    coded = pa.array(keys).dictionary_encode()
    lists = LoggedLists(starts, coded.indices.to_numpy().copy(), log.place[entries], log.clicked[entries])
    return lists, Pairs(*np.divmod(coded.dictionary.to_numpy(), n_items)), rows


def some_of(lists: LoggedLists, chosen: NDArray[np.bool_]) -> LoggedLists:
    lengths = np.diff(lists.starts)
    entries = np.repeat(chosen, lengths)
    starts = np.append(0, np.cumsum(lengths[chosen]))
    return LoggedLists(starts, lists.pair[entries], lists.place[entries], lists.clicked[entries])


def fit(lists: LoggedLists, click_model: str, n_pairs: int, n_places: int) -> Fit:
    """A pair that these lists never show gets the overall rates."""
    fitted = _FITTED[click_model]
    sizes = Parameters._make([n_pairs, n_places, n_places, n_pairs, 1])._asdict()
    start = {"attraction": 0.2 if lists.clicked.any() else 0.0} | fitted
    model = Parameters(**{name: np.full(size, start.get(name, 1.0)) for name, size in sizes.items()})
    model.attention[0] = 1  # where it stays, which fixes the scale of the attractions
    if click_model == "position":
        model.satisfaction[:] = 0

    satisfied = np.empty(len(lists.starts) - 1)
    quiet = np.empty(n_places + 1)
    for _ in range(ROUNDS if fitted else 1):  # a cascade hides nothing
        sums = Expectations(*(np.zeros((size, 2)) for size in sizes.values()))
        expect(lists, model, sums, satisfied, quiet)
        for name in ("attraction", *fitted):
            _maximise(getattr(model, name), getattr(sums, name), is_smoothed=name not in ("attention", "persistence"))
    usual = _overall_rate(sums.item_satisfaction) if "item_satisfaction" in fitted else 1.0
    expect(lists, model, sums, satisfied, quiet)  # so that `satisfied` is that of the final model
    return Fit(model, satisfied, usual)


def likelihoods(lists: LoggedLists, model: Parameters) -> Floats:
    """Each list's log-likelihood."""
    out = np.empty(len(lists.starts) - 1)
    log_likelihoods(lists, model, out, np.empty(len(model.attention) + 1))
    return out


def _overall_rate(sums: Floats) -> float:
    successes, trials = (sums[:, column].sum() for column in (0, 1))
    return float(successes / trials) if trials else 0.0


def _maximise(rates: Floats, sums: Floats, is_smoothed: bool) -> None:
    """Successes over trials. With no trial at all, a rate stays."""
    successes, trials = sums.T
    if is_smoothed:
        successes = successes + SMOOTHING * _overall_rate(sums)
        trials = trials + SMOOTHING
    np.divide(successes, trials, out=rates, where=trials > 0)
    np.minimum(rates, 1, out=rates)  # against rounding


def warn_if_confounded(lists: LoggedLists, n_places: int) -> None:
    """Attention is told from attraction only by pairs that were shown at several places. Looks at the top places."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    showings = coo_array((np.ones(len(lists.pair), np.int32), (lists.pair, lists.place))).tocsr()
    n_pairs, n_logged_places = showings.shape
    pair, place = showings.nonzero()
    links = coo_array((np.ones(len(pair)), (place, n_logged_places + pair)), shape=[n_logged_places + n_pairs] * 2)
    group = connected_components(links, directed=False)[1][:n_logged_places]
    apart = np.flatnonzero(group[:n_places] != group[0])
    moved = 1 - showings.max(axis=1).sum() / len(lists.pair)
    if n_places > 1 and moved == 0:
        cause = "each item was only ever shown at one place in its state"
    elif len(apart):
        cause = f"no chain of items that changed places links place {apart[0] + 1} to the top"
    elif n_places > 1 and moved < 0.01:
        cause = f"only {moved:.2%} of the items shown were away from their usual place"
    else:
        return
    effect = "so the fit of the position model is one of many that explain it"
    warnings.warn(f"the log cannot tell attention from attraction: {cause}, {effect}; log shuffled lists", stacklevel=1)

"""A log's lists in the form that is fitted: each item shown is numbered by its pair, the item in its state."""

import warnings
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastcasc.kernels.click_fitting import LoggedLists
from fastcasc.model.checks import Ints

if TYPE_CHECKING:
    from fastcasc.tables.lists import Lists

MOST_PLACES = 50  # lower places share the last one's parameters


class PairedLog(NamedTuple):
    lists: LoggedLists  # sorted by state, so that the pairs in use stay in the processor's cache
    rows: Ints  # each of those lists' row in the log
    state: Ints  # each pair's state, by its code in the log
    item: Ints  # each pair's item, by its code in the log

    @property
    def n_places(self) -> int:
        return int(self.lists.place.max()) + 1


def paired(log: "Lists", is_cascade: bool = False) -> PairedLog:
    """Sort the lists by state and number their pairs. With `is_cascade`, only a list's highest click is kept."""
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
    place = np.minimum(log.place[entries], MOST_PLACES - 1)
    clicked = log.clicked & log.examined if is_cascade else log.clicked
    lists = LoggedLists(starts, coded.indices.to_numpy().copy(), place, clicked[entries])
    return PairedLog(lists, rows, *np.divmod(coded.dictionary.to_numpy(), n_items))


def warn_if_confounded(lists: LoggedLists, n_places: int) -> None:
    """Warn if attention at the top `n_places` cannot be told from attraction.

    That takes pairs that were shown at several places.
    """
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
    effect = "so the fitted attention is one of many that explain it"
    warnings.warn(f"the log cannot tell attention from attraction: {cause}, {effect}; log shuffled lists", stacklevel=1)

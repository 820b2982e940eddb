"""Of a user's ratings of one item, the latest counts."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastcasc.model.checks import Ints
from fastcasc.tables import times, values
from fastcasc.tables.cells import Cells, Coded, Mask
from fastcasc.tables.columns import quoted

_HINT = times.HINT + """, or go by file order with columns={"timestamp": ""}"""


def replaced(cells: Cells, user: Coded, item: Coded, kept: Mask, time_format: str | None) -> Ints:
    """The rows that a later one replaces."""

    def pairs(rows: Any) -> Ints:
        keys = user.codes[rows].astype(np.int64)
        keys *= len(item.texts)
        keys += item.codes[rows]
        return keys

    keys = pairs(kept)
    keys.sort()
    repeated = pa.array(keys[1:][keys[1:] == keys[:-1]])
    del keys
    if not len(repeated):
        return np.empty(0, np.int64)
    rows = np.flatnonzero(np.asarray(pc.is_in(pairs(slice(None)), repeated)) & kept)
    keys, rating = pairs(rows), cells.columns["rating"].codes[rows]

    def earlier(when: NDArray[Any]) -> tuple[Ints, NDArray[Any]]:
        """The rows to drop, and the rating that is left of each pair. The sort is stable, so file order breaks ties."""
        order = np.lexsort((when, keys))
        is_last = np.append(np.diff(keys[order]) != 0, True)
        return rows[order[~is_last]], rating[order[is_last]]

    dropped, last_rating = earlier(rows)
    pair = np.unique(keys, return_inverse=True)[1]
    # Times are read only where they matter, so that an odd date elsewhere stops nothing.
    disputed = np.isin(pair, pair[rating != last_rating[pair]])
    if cells.timestamp is None or not disputed.any():
        return dropped
    mask = np.zeros(len(kept), bool)
    mask[rows[disputed]] = True
    column = cells.timestamp.filter(mask)
    if values.untimed(column).all():
        return dropped
    try:
        readings = times.read(column, time_format, cells.timestamp[:10_000])
    except times.Unreadable as error:
        place = cells.place(int(rows[disputed][error.row]))
        raise ValueError(f"{place}: a repeated rating's time, {error}, cannot be read; {_HINT}") from None
    outcomes = []
    for reading in readings:
        when = np.zeros(len(rows), reading.ticks.dtype)
        when[disputed] = reading.ticks
        outcomes.append(earlier(when))
    if (differs := (outcomes[0][1] != outcomes[-1][1])[pair]).any():
        row = int(rows[differs.argmax()])
        date = quoted(cells.timestamp[row].as_py())
        raise ValueError(f"{cells.place(row)}: a repeated rating's date, {date}, may be day or month first; {_HINT}")
    return outcomes[0][0]

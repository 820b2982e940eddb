"""Interpreting cells as one checked rating for each user and item. Of repeated ratings, the latest counts."""

import contextlib
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastcasc.model.checks import Floats, Ints
from fastcasc.model.refusals import ASK, Refusal
from fastcasc.tables import order, scales, schemas, times, values
from fastcasc.tables.cells import Cells, Coded, Mask
from fastcasc.tables.options import Options
from fastcasc.tables.reader import facts_of
from fastcasc.tables.samples import quoted

SCHEMA = schemas.RATINGS
_HINT = times.HINT + """, or go by file order with columns={"timestamp": ""}"""


@dataclass(frozen=True)
class Ratings:
    """A row per rating. A lower code means a lower id."""

    user: Coded
    item: Coded
    share: Floats  # of the scale, from 0 to 1
    facts: dict[str, str]


def interpret(cells: Cells, options: Options) -> Ratings:
    column = cells.columns["rating"]
    empty = cells.empty_rows()
    numbers, missing, marked = scales.values(cells, options)
    if not options.skip_unrated:
        cause = "the rating is missing ({}); fill it in, or leave such rows out with skip_unrated=True"
        cells.refuse(missing & ~empty, column, cause, skip_unrated=True)
    kept = ~(missing | marked)
    if not kept.any():
        raise ValueError("there are no ratings")
    user, item = values.id_columns(cells, ("user", "item"), kept).values()
    scale = scales.find(cells, numbers, kept, options)
    replaced = _replaced(cells, user, item, kept, options.time_format)
    if len(replaced) > 0.75 * kept.sum():
        doubt = f"{len(replaced) / kept.sum():.0%} of the ratings are replaced as repeats"
        warnings.warn(f"{doubt}; a log of clicks or views is for from_clicks or from_sessions", stacklevel=1)
    kept[replaced] = False
    user = user.at(kept)
    item = item.at(kept)

    counts = {
        "unrated rows skipped": missing.sum() + marked.sum() - empty.sum(),
        "repeats replaced": len(replaced),
        "ratings": len(user.codes),
        "users": np.count_nonzero(user.tally()),
        "items": np.count_nonzero(item.tally()),
    }
    facts = facts_of(cells, empty, counts) | {"scale": str(scale)}
    return Ratings(user, item, scale.share(numbers)[column.codes[kept]], facts)


def _replaced(cells: Cells, user: Coded, item: Coded, kept: Mask, time_format: str | None) -> Ints:
    """Find the rows to drop because the same user rated the same item again later."""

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
    keys = pairs(rows)
    rating = cells.columns["rating"].codes[rows]

    def earlier(when: np.ndarray) -> tuple[Ints, np.ndarray]:
        """The rows to drop, and the rating that is left of each pair. The sort is stable, so file order breaks ties."""
        in_order = np.lexsort((when, keys))
        is_last = np.append(np.diff(keys[in_order]) != 0, True)
        return rows[in_order[~is_last]], rating[in_order[is_last]]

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
        cause = f"a repeated rating's time, {error}, cannot be read"
        raise Refusal(f"{place}: {cause}; {_HINT}", time_format=ASK) from None
    outcomes = []
    for reading in readings:
        when = np.zeros(len(rows), reading.ticks.dtype)
        when[disputed] = reading.ticks
        outcomes.append(earlier(when))
    if (differs := (outcomes[0][1] != outcomes[-1][1])[pair]).any():
        row = int(rows[differs.argmax()])
        date = quoted(cells.timestamp[row].as_py())
        cause = f"a repeated rating's date, {date}, may be day or month first"
        raise Refusal(f"{cells.place(row)}: {cause}; {_HINT}", time_format=ASK)
    if _are_coarse(cells.timestamp, time_format):
        by_time = order.by(pair[disputed], readings[0].ticks)
        order.warn_of_ties(cells, mask, by_time, pair[disputed], rating[disputed], readings[0])
    return outcomes[0][0]


def _are_coarse(column: pa.ChunkedArray, time_format: str | None) -> bool:
    """Whether times are rounded to a minute or more.

    The top of the column decides, since the few times of repeated ratings can be round by chance.
    """
    with contextlib.suppress(times.Unreadable), warnings.catch_warnings(action="ignore"):
        return times.grain(times.read(column[:1000], time_format)[0]) >= order.COARSE
    return False

"""Cells as one checked rating per user and item."""

import warnings
from dataclasses import dataclass

import numpy as np

from fastcasc.model.checks import Floats
from fastcasc.tables import repeats, scales, schemas, values
from fastcasc.tables.cells import Cells, Coded
from fastcasc.tables.reader import Options, facts_of

SCHEMA = schemas.RATINGS


@dataclass(frozen=True)
class Ratings:
    """A row per rating. A lower code means a lower id."""

    user: Coded
    item: Coded
    share: Floats  # of the scale, from 0 to 1
    facts: dict[str, str]


def interpret(cells: Cells, options: Options) -> Ratings:
    column, empty = cells.columns["rating"], cells.empty_rows()
    numbers, missing, marked = scales.values(cells, options)
    if not options.skip_unrated:
        cause = "the rating is missing ({}); fill it in, or leave such rows out with skip_unrated=True"
        cells.refuse(missing & ~empty, column, cause)
    kept = ~(missing | marked)
    if not kept.any():
        raise ValueError("there are no ratings")
    user, item = values.id_columns(cells, ("user", "item"), kept).values()
    scale = scales.find(cells, numbers, kept, options)
    replaced = repeats.replaced(cells, user, item, kept, options.time_format)
    if len(replaced) > 0.75 * kept.sum():
        doubt = f"{len(replaced) / kept.sum():.0%} of the ratings are replaced as repeats"
        warnings.warn(f"{doubt}; a log of clicks or views is for from_clicks or from_sessions", stacklevel=1)
    kept[replaced] = False
    user, item = user.at(kept), item.at(kept)

    counts = {
        "unrated rows skipped": missing.sum() + marked.sum() - empty.sum(),
        "repeats replaced": len(replaced),
        "ratings": len(user.codes),
        "users": np.count_nonzero(user.tally()),
        "items": np.count_nonzero(item.tally()),
    }
    return Ratings(
        user, item, scale.share(numbers)[column.codes[kept]], facts_of(cells, empty, counts) | {"scale": str(scale)}
    )

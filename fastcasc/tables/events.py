"""Interpreting cells as timed events, in the order in which each user or session had them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastcasc.model.checks import Floats
from fastcasc.model.refusals import ASK, Refusal, reworded
from fastcasc.tables import odd_ids, scales, schemas, times, values
from fastcasc.tables.cells import Cells, Coded, Entries, Mask
from fastcasc.tables.options import Options
from fastcasc.tables.order import by_time, warn_of_ties
from fastcasc.tables.reader import facts_of
from fastcasc.tables.samples import column_name

SCHEMA = schemas.EVENTS


class Ratings(NamedTuple):
    """The rating of each event, as a code into `numbers`."""

    codes: np.ndarray
    numbers: Floats  # by code; NaN for no rating
    scale: scales.Scale

    def means(self, item: Coded) -> Floats:
        """Return each item's mean rating as a share of the scale, or NaN if it has no rating."""
        is_rated = ~np.isnan(self.numbers)[self.codes]
        item = item.at(is_rated)
        total = np.zeros(len(item.texts))
        np.add.at(total, item.codes, self.numbers[self.codes[is_rated]])
        with np.errstate(invalid="ignore"):
            return self.scale.share(total / item.tally()).clip(0, 1)

    def at(self, events: np.ndarray) -> "Ratings":
        return self._replace(codes=self.codes[events])


@dataclass(frozen=True)
class Events:
    """A row per event: by session or user, then by time, then by order in the file. A lower code means a lower id."""

    item: Coded
    # For each way to read the dates, seconds since the event before; infinite where a user or a session begins.
    pauses: list[Floats]
    ratings: Ratings | None
    mean_rating: Floats | None  # for each item, summed in the file's order, on which a model's last bits depend
    facts: dict[str, str]
    is_tied: Mask | None = None  # whether an event has the time of the one before it; None with no times

    def with_ties_shuffled(self, seed: int) -> "Events":
        if self.is_tied is None:
            raise Refusal('ties="shuffle" is for events that share a time, and these have no times', ties="file")
        tied = np.flatnonzero(self.is_tied | np.roll(self.is_tied, -1))
        moment = np.cumsum(~self.is_tied[tied])
        by_item = tied[np.lexsort((self.item.codes[tied], moment))]  # so that the file's order counts for nothing
        draws = np.random.SFC64(seed).random_raw(len(tied))  # NumPy may change how a Generator permutes
        order = np.arange(len(self.is_tied))
        order[tied] = by_item[np.lexsort((draws, moment))]
        return replace(self, item=self.item.at(order), ratings=self.ratings and self.ratings.at(order))


def interpret(cells: Cells, options: Options) -> Events:
    empty = cells.empty_rows()
    role = "session" if "session" in cells.columns else "user"
    kept = ~(empty | values.incomplete(cells, role, "item")) if options.skip_incomplete else ~empty
    kept, n_unclicked = _clicks(cells, kept, options) if "clicked" in cells.columns else (kept, 0)
    n_complete = np.count_nonzero(kept)
    rated = np.zeros_like(empty)
    if "rating" in cells.columns:
        numbers, missing, marked = scales.values(cells, options)
        rated = kept & ~(missing | marked)
        kept = rated if options.skip_unrated else kept
    if not kept.any():
        raise ValueError("there are no events" + " that are clicks" * bool(n_unclicked))
    group, item = values.id_columns(cells, (role, "item"), kept, can_skip=True).values()
    if {"session", "user"} <= cells.columns.keys():
        _warn_of_shared_sessions(cells, group, kept)

    ratings = mean_rating = None
    facts = {"scale": "no ratings: every click pays 1"}
    if rated.any():
        ratings = _ratings(cells, numbers, rated, options)
        mean_rating = ratings.means(item)
        facts["scale"] = str(ratings.scale)
        if options.unrated is None:
            remedy = "unrated=[] confirms that, and skip_unrated=True drops such events"
            cells.warn(kept & ~rated, item, f"an event with no rating counts, but not in its item's mean; {remedy}")

    if not kept.all():
        group = group.at(kept)
        item = item.at(kept)
    counts = {
        "incomplete rows skipped": len(empty) - empty.sum() - n_unclicked - n_complete,
        "rows skipped, as not clicked": n_unclicked,
        "unrated rows skipped": n_complete - len(item.codes),
        "events": len(item.codes),
        "events with a rating": rated.sum(),
        **({"users": np.count_nonzero(group.tally())} if role == "user" else {}),
        "items": np.count_nonzero(item.tally()),
    }
    order, readings = by_time(cells, kept, group.codes, options.time_format, needs_unit=role == "user")
    if readings and options.ties == "file":
        warn_of_ties(cells, kept, order, group.codes, item.codes, readings[0])
    facts["times"] = " or ".join(reading.form for reading in readings) or "none: the order of the file"
    is_first = np.append(True, np.diff(group.codes[order]) != 0)
    if is_first.all():
        cause = "no session has two events, so nothing shows what follows a click"
        raise Refusal(f"{cause}; see that columns= names the {role}", columns={role: ASK})
    del group
    item = item.at(order)
    is_tied = None
    if readings:
        is_tied = np.append(False, np.diff(readings[0].ticks[order]) == 0) & ~is_first
        facts["ties"] = f"{is_tied.mean():.1%} of the events have the time of their {role}'s event before"
    else:
        rows = np.flatnonzero(kept)[order]
        odd_ids.warn_if_sorted(Entries(rows, item).within(cells), item, ~is_first)
    pauses = []
    while readings and role == "user":  # each is let go once used, which saves memory
        ticks, unit, _ = readings.pop()
        ticks = ticks[order]
        pause = np.zeros(len(order))
        np.subtract(ticks[1:], ticks[:-1], out=pause[1:])
        pause /= times.PER_SECOND[unit or "s"]
        pause[is_first] = np.inf
        pauses.append(pause)
    pauses = pauses or [np.where(is_first, np.inf, 0)]
    ratings = None if ratings is None else ratings.at(kept).at(order)
    return Events(item, pauses, ratings, mean_rating, facts_of(cells, empty, counts) | facts, is_tied)


def _ratings(cells: Cells, numbers: Floats, rated: Mask, options: Options) -> Ratings:
    """Find the scale and code every row's rating. Rows that are not `rated` get the code of NaN."""
    try:
        scale = scales.find(cells, numbers, rated, options)
    except ValueError as error:
        raise reworded(error, f"""{error}. With columns={{"rating": ""}} every click pays 1""") from None
    rating = cells.columns["rating"]
    if set(numbers[np.isfinite(numbers)]) == {0, 1} and not (options.scale or "clicked" in cells.columns):
        doubt = "the ratings are all 0 or 1, and a row with a {} is an event like any other"
        remedy = "if it means not clicked, name the column as 'clicked' in columns=, or else confirm with scale=1"
        cells.warn(rating.rows(numbers == 0) & rated, rating, f"{doubt}; {remedy}")
    codes = rating.codes.astype(np.min_scalar_type(len(numbers)))
    codes[~rated] = len(numbers)
    return Ratings(codes, np.append(numbers, np.nan), scale)


def _clicks(cells: Cells, kept: Mask, options: Options) -> tuple[Mask, int]:
    """Narrow `kept` to the rows that are clicks, and count the rows that say "not clicked"."""
    flag = cells.columns["clicked"]
    _, no, blank = (rows & kept for rows in values.flags(flag))
    if not no.any():
        is_other = flag.rows(~values.matches(flag.texts, f"(?i){schemas.YES}")) & kept & ~blank
        if len(flag.texts) > 1 and "clicked" not in (options.columns or ()):
            doubt = "the click {} is neither 0 nor 1, and its row counts as one event"
            cells.warn(is_other, flag, f"{doubt}; write 0 for not clicked, or confirm with columns={{'clicked': ''}}")
        return kept, 0
    if not options.skip_incomplete:
        cells.refuse(blank, flag, f"the click is missing ({{}}); fill it in{values.SKIP}", skip_incomplete=True)
    if "clicked" not in (options.columns or ()):
        name = column_name(cells.header, cells.positions["clicked"])
        remedy = f"columns= confirms the column {name}, and columns={{'clicked': ''}} keeps them"
        cells.warn(no, flag, f"rows that say 'not clicked' are left out, {no.sum():,} in all; {remedy}")
    return kept & ~no & ~blank, int(no.sum())


def _warn_of_shared_sessions(cells: Cells, session: Coded, kept: Mask) -> None:
    """Warn if a session id has several users, as in logs that number each user's sessions from 1."""
    user = cells.columns["user"]
    known = kept & ~user.rows(values.is_missing(user.texts))
    owner = np.zeros(len(session.texts), np.int32)
    owner[session.codes[known]] = user.codes[known]
    doubt = 'the session {} has events of several users; to go by users and pauses, give columns={"session": ""}'
    cells.warn(known & (owner[session.codes] != user.codes), session, doubt)

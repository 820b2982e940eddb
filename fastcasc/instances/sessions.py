"""An instance built from timed events: the state is the last click, and users can leave."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastcasc.instances import choosing
from fastcasc.instances.choosing import Described, Frame
from fastcasc.instances.sharing import read_table
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.files import PathLike
from fastcasc.model.mdp import CascadingMDP
from fastcasc.model.rows import require_instance_fits, rows_from_entries

_CHUNK = 2**18  # events


@choosing.without_facts
def from_sessions(
    path: PathLike | Frame,
    n_items: int = 25,
    horizon: int = 10,
    max_items: int = 5,
    gap: float = 1800,
    window: int = 10,
    smoothing: float = 5,
    patience: float = 0.5,
    *,
    columns: Sequence[str | int] | Mapping[str, str | int] | None = None,
    scale: float | Sequence[float] | None = None,
    unrated: float | Sequence[float] | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    time_format: str | None = None,
    skip_unrated: bool = False,
    skip_incomplete: bool = False,
) -> Described:
    """The `n_items` items with most events. State 0 is the start, a+1 is "just clicked a", and N+1 is "left".

    Sessions are those of the file's session column, or else a user's events with no pause above `gap` seconds.
    An item attracts as often as it came within the next `window` events from that state. A click pays the item's mean
    rating as a share of the scale, or 1 without ratings, and leaves as often as sessions ended on that item. Both
    frequencies are pulled towards the overall one by `smoothing` observations. With no click the user stays with
    probability `patience`. This is a model built from data, not a validated model of people.

    `path` and the other options are as for `from_ratings`. `columns` may also have the keys "session" and "clicked",
    and `time_format` may be the unit of numbers: "s", "ms", "us", "ns" or "days". An event with no rating stays, unless
    `skip_unrated`. `skip_incomplete` leaves out rows with no item, time, or user or session.
    """
    from fastcasc.tables import events as kind

    n_items, window = checks.whole("n_items", n_items), checks.whole("window", window)
    gap, smoothing = checks.real("gap", gap), checks.real("smoothing", smoothing)
    patience = checks.real("patience", patience, 0, 1)
    choosing.check_episode(horizon, max_items, n_items)
    require_instance_fits(n_items + 2, n_items, 2)
    events: kind.Events = read_table(kind, path, locals())

    opens, *other_readings = (pause > gap for pause in events.pauses)  # whether each event opens a session
    if any((other != opens).any() for other in other_readings):
        raise ValueError('the dates may be day or month first; give their form, as in time_format="%d/%m/%Y %H:%M"')
    if opens.all():
        remedy = f"raise gap={gap:g}" if "users" in events.facts else "see that columns= names the session"
        raise ValueError(f"no session has two events, so nothing shows what follows a click; {remedy}")
    chosen = choosing.most_frequent(n_items, events.item.tally())
    choosing.require_enough(
        n_items=(n_items, len(chosen), "items have events"), max_items=(max_items, len(chosen), "items can be listed")
    )
    labels = choosing.labels(chosen, events.item)
    item = choosing.ranks(chosen, events.item)
    session, item = np.cumsum(opens, dtype=np.int32)[item >= 0], item[item >= 0]
    is_last = np.append(np.diff(session) != 0, True)
    if is_last.all():
        warnings.warn(f"no session has two events on the {n_items:,} chosen items; raise n_items", stacklevel=1)
    state = np.roll(np.where(is_last, np.int32(0), item + 1), 1)  # before each event

    attraction, reward = np.zeros((2, n_items + 2, n_items))
    attraction[:-1] = _smoothed(
        _followers(state, item, n_items, window), _tally(state, n_items + 1)[:, None], smoothing
    )
    np.fill_diagonal(attraction[1:], 0)
    reward[:-1] = 1 if events.mean_rating is None else events.mean_rating[chosen]
    if (unknown := np.isnan(reward[0])).any():
        remedy = 'leave such events out with skip_unrated=True, or pay 1 for every click with columns={"rating": ""}'
        raise ValueError(f"the item {labels[unknown.argmax()]!r} has events but no rating; {remedy}")
    if not reward.any():
        remedy = 'raise n_items, or pay 1 for every click with columns={"rating": ""}'
        warnings.warn(f"V* is 0: the chosen items have only the lowest rating; {remedy}", stacklevel=1)
    leave = _smoothed(_tally(item[is_last], n_items), _tally(item, n_items), smoothing)
    states = ["start", *(f"after {label}" for label in labels), "left"]
    mdp = CascadingMDP(attraction, reward, _transition(leave, patience), horizon, max_items, 0, states, labels)
    return mdp, events.facts | {
        "sessions": f"{np.count_nonzero(opens):,}",
        "chosen": f"{n_items:,} items, with {len(item):,} events in {np.count_nonzero(is_last):,} sessions",
    }


describe_sessions = choosing.with_facts(from_sessions)


def _tally(codes: Any, size: int) -> Ints:
    return np.bincount(codes, minlength=size)


def _followers(state: Any, item: Any, n_items: int, window: int) -> Ints:
    """For each state and item, how often the item came among the next `window` events."""
    counts = np.zeros((n_items + 1) * n_items, np.int64)
    for first in range(0, len(item), _CHUNK):
        # Each event is counted for the states before it, back to its session's start or its item's previous event.
        place = np.arange(first, min(first + _CHUNK, len(item)))
        follower = item[place].astype(np.int64)
        for _ in range(window):
            before = state[place].astype(np.int64)
            np.add.at(counts, before * n_items + follower, 1)
            goes_on = (before != 0) & (before != follower + 1)
            place, follower = place[goes_on] - 1, follower[goes_on]
            if not len(place):
                break
    return counts.reshape(-1, n_items)


def _smoothed(hits: Ints, chances: Ints, smoothing: float) -> Floats:
    """hits / chances, with `smoothing` more chances at the overall rate; 0 with no chance at all."""
    total = chances + smoothing
    return np.minimum((hits + smoothing * hits.sum(axis=0) / chances.sum()) / np.where(total > 0, total, 1), 1)


def _transition(leave: Floats, patience: float) -> Any:
    """Every row has one state to stay in, and otherwise leads to "left"."""
    n_items = len(leave)
    n_states, left = n_items + 2, n_items + 1
    goes, stays, target = np.ones((n_states, n_items + 1)), *np.zeros((2, n_states, n_items + 1))
    goes[:-1] = np.append(leave, 1 - patience)
    stays[:-1] = np.append(1 - leave, patience)
    target[:, :-1], target[:, -1] = np.arange(1, left), np.arange(n_states)
    next_state = np.stack([target.astype(np.int32), np.full(target.shape, left, np.int32)], axis=-1).ravel()
    probability = np.stack([stays, goes], axis=-1).ravel()
    entry = np.flatnonzero(probability)
    return rows_from_entries(n_states, n_items, entry // 2, next_state[entry], probability[entry])

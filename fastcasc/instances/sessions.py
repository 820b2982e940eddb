"""An instance built from timed events: the state is the last click, and users can leave."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from fastcasc.instances import choosing, features
from fastcasc.instances.choosing import LEFT, Described, Frame
from fastcasc.instances.sharing import read_table
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.compact import Compact, require_entries_fit, sorted_entries
from fastcasc.model.files import PathLike
from fastcasc.model.mdp import CascadingMDP
from fastcasc.model.refusals import ASK, Refusal
from fastcasc.model.rows import Rows
from fastcasc.model.task import Task

if TYPE_CHECKING:
    from fastcasc.tables.events import Events

_PAIRS_AT_ONCE = 2**23


@choosing.without_facts
def from_sessions(
    path: PathLike | Frame,
    n_items: int | Literal["all"] = 25,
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
    sequences: bool = False,
    list_separator: str | None = None,
    padding: str | int | None = None,
    n_features: int | None = None,
    ties: Literal["file", "shuffle"] = "file",
    seed: int = 0,
) -> Described:
    """Build a model from users' events in order, in which the state is the last item clicked and users can leave.

    An item attracts as often as it came within the next `window` events from that state. A click pays the item's mean
    rating as a share of the scale, or 1 without ratings, and the user then leaves as often as sessions ended on that
    item. This is a model built from data, not a validated model of people.

    Parameters
    ----------
    path : path or DataFrame
        A row for each event: an item, a user and a time or else a session, and perhaps a rating. Rows that say "not
        clicked" are left out. Files are read as by `from_ratings`.
    n_items : int or "all", default 25
        How many of the items with most events to take. Other events are dropped once the sessions are cut.
    horizon : int, default 10
        The number of steps in an episode.
    max_items : int, default 5
        The length of the longest list.
    gap : float, default 1800
        With no session column, a pause of more than this many seconds starts a user's next session.
    window : int, default 10
        How many of a session's next events count as attractive in a state.
    smoothing : float, default 5
        The weight, in observations, that pulls attractions and the chances of leaving towards their overall rates.
    patience : float, default 0.5
        The probability that a user stays after a list with no click.
    columns : list or dict, optional
        As for `from_ratings`, with the further keys "session" and "clicked". With `sequences`: "session" and "items".
    scale, separator, encoding, time_format : optional
        As for `from_ratings`.
    unrated : float or list of floats, optional
        The values that mean "not rated". Such an event counts, but not in its item's mean rating.
    skip_unrated : bool, default False
        Leave out the events with no rating.
    skip_incomplete : bool, default False
        Leave out the rows that lack an item, a time, or a user or session, instead of refusing the file.
    sequences : bool, default False
        Read each row as a whole session: an id, then its items in order.
    list_separator, padding : optional
        As for `from_clicks`. They need `sequences`.
    n_features : int, optional
        Give each item this many features, by which items occur together in every second session. The model is built
        from the other sessions. A state's features are those of the item just clicked, or zeros.
    ties : {"file", "shuffle"}, default "file"
        The order of events that share a time. A learner can exploit the order of a file that is sorted by item.
    seed : int, default 0
        The seed with which `ties="shuffle"` draws that order.

    Returns
    -------
    CascadingMDP
        The model. With N items, state 0 is the start, a+1 is "just clicked a", and N+1 is "left".

    Examples
    --------
    >>> import fastcasc as fc
    >>> import pandas as pd
    >>> events = pd.DataFrame({"session": [1, 1, 2], "item": ["tea", "jam", "tea"]})
    >>> mdp = fc.instances.from_sessions(events, n_items=2, max_items=1, smoothing=0)
    >>> mdp.state_labels
    ('start', 'after tea', 'after jam', 'left')
    >>> mdp.attraction[0].tolist()  # both sessions have tea, and one has jam
    [1.0, 0.5]
    """
    from fastcasc.tables import events as by_events
    from fastcasc.tables import sequences as by_sequences

    most_items = choosing.size("n_items", n_items)
    window = checks.whole("window", window)
    gap = checks.real("gap", gap)
    smoothing = checks.real("smoothing", smoothing)
    patience = checks.real("patience", patience, 0, 1)
    checks.one_of("sequences", sequences, (False, True))
    checks.one_of("ties", ties, ("file", "shuffle"))
    seed = checks.whole("seed", seed, 0)
    if not sequences and (list_separator is not None or padding is not None):
        raise Refusal(
            "list_separator and padding are for rows that hold many items; give sequences=True", sequences=True
        )
    n_features = None if n_features is None else checks.whole("n_features", n_features)
    features.require_enough_items(n_features, most_items)
    choosing.check_episode(horizon, max_items, most_items)
    events: Events = read_table(by_sequences if sequences else by_events, path, locals())
    if ties == "shuffle":
        events = events.with_ties_shuffled(seed)

    session = _sessions(events, gap)
    facts = events.facts | {"sessions": f"{session[-1] + 1:,}"}
    ids = events.item
    mean_rating = events.mean_rating
    if n_features:
        if session[-1] == 0:
            cause = "there is only 1 session, and every second one is kept for the features"
            raise features.too_many(n_features, 0, cause, "give more sessions")
        is_second = session % 2 == 1
        second_sessions = session[is_second]
        session = session[~is_second]
        ids = ids.at(~is_second)
        mean_rating = None if events.ratings is None else events.ratings.at(~is_second).means(ids)

    chosen = choosing.most_frequent(most_items, ids.tally())
    n_items = len(chosen)
    where = " in the half of the sessions that n_features leaves to the model" if n_features else ""
    choosing.require_enough(
        n_items=(most_items or 1, n_items, f"items have events{where}"),
        max_items=(max_items, n_items, "items can be listed"),
    )
    labels = choosing.labels(chosen, ids)
    item_features = state_features = None
    if n_features:
        second_items = choosing.ranks(chosen, events.item.at(is_second))
        item_features = features.from_sessions(second_sessions, second_items, n_items, n_features)
        state_features = np.pad(item_features, ((1, 1), (0, 0)))  # zeros for the start and for "left"
        n_blank = np.count_nonzero(~item_features.any(axis=1))
        facts["features"] = (
            f"{n_features}, from {(second_sessions[-1] + 1) // 2:,} sessions; all 0 for {n_blank:,} items"
        )

    item = choosing.ranks(chosen, ids)
    session = session[item >= 0]
    item = item[item >= 0]
    is_last = np.append(np.diff(session) != 0, True)
    if is_last.all():
        warnings.warn(f"no session has two events on the {n_items:,} chosen items{where}; raise n_items", stacklevel=1)
    state = np.roll(np.where(is_last, np.int32(0), item + 1), 1)  # before each event
    leave = _smoothed(_tally(item[is_last], n_items), _tally(item, n_items), smoothing)
    form = _compact(_followers(state, item, n_items, window), _tally(state, n_items + 1), smoothing, leave, patience)

    reward = np.ones(n_items) if mean_rating is None else _checked_rewards(mean_rating[chosen], labels)
    rewards = np.stack([reward, np.zeros(n_items)])  # the second row is that of "left"
    task = Task(
        rewards, horizon, max_items, 0, item_features, state_features, reward_row=np.arange(n_items + 2) > n_items
    )
    states = ["start", *(f"after {label}" for label in labels), LEFT]
    facts["chosen"] = f"{n_items:,} items, with {len(item):,} events in {np.count_nonzero(is_last):,} sessions"
    return CascadingMDP.of(form, task, states, labels), facts


describe_sessions = choosing.with_facts(from_sessions)


def _sessions(events: "Events", gap: float) -> Any:
    """The number of each event's session, from 0."""
    opens, *other_readings = (pause > gap for pause in events.pauses)  # whether each event opens a session
    if any((other != opens).any() for other in other_readings):
        remedy = 'give their form, as in time_format="%d/%m/%Y %H:%M"'
        raise Refusal(f"the dates may be day or month first; {remedy}", time_format=ASK)
    if opens.all():
        raise Refusal(f"no session has two events, so nothing shows what follows a click; raise gap={gap:g}", gap=ASK)
    return np.cumsum(opens, dtype=np.int32) - 1


def _checked_rewards(mean_rating: Floats, labels: Sequence[str]) -> Floats:
    flat_pay = 'pay 1 for every click with columns={"rating": ""}'
    if (unknown := np.isnan(mean_rating)).any():
        cause = f"the item {labels[int(unknown.argmax())]!r} has events but no rating"
        raise Refusal(f"{cause}; leave such events out with skip_unrated=True, or {flat_pay}", skip_unrated=True)
    if not mean_rating.any():
        cause = "the chosen items have only the lowest rating"
        warnings.warn(f"V* is 0: {cause}; raise n_items, or {flat_pay}", stacklevel=1)
    return mean_rating


def _tally(codes: Any, size: int) -> Ints:
    return np.bincount(codes, minlength=size)


def _followers(state: Any, item: Any, n_items: int, window: int) -> Any:
    """For each state and item, how often the item came among the next `window` events, as a SciPy CSR array."""
    from scipy.sparse import csr_array

    counts = csr_array((n_items + 1, n_items), dtype=np.int64)
    stride = max(1, _PAIRS_AT_ONCE // min(window, 32))
    for first in range(0, len(item), stride):
        # Each event is counted for the states before it, back to its session's start or its item's previous event.
        place = np.arange(first, min(first + stride, len(item)))
        follower = item[place].astype(np.int64)
        waiting = []
        for distance in range(1, window + 1):
            before = state[place].astype(np.int64)
            waiting.append(before * n_items + follower)
            goes_on = (before != 0) & (before != follower + 1)
            place = place[goes_on] - 1
            follower = follower[goes_on]
            if distance % 32 == 0 or distance == window or not len(place):
                pairs, times = np.unique(np.concatenate(waiting), return_counts=True)
                waiting.clear()
                counts += csr_array((times, divmod(pairs, n_items)), counts.shape)
                require_entries_fit(counts.nnz)
            if not len(place):
                break
    return counts


def _smoothed(hits: Ints, chances: Ints, smoothing: float) -> Floats:
    """hits / chances, with `smoothing` more chances at the overall rate; 0 with no chance at all."""
    total = chances + smoothing
    return np.minimum((hits + smoothing * hits.sum(axis=0) / chances.sum()) / np.where(total > 0, total, 1), 1)


def _compact(followers: Any, visits: Ints, smoothing: float, leave: Floats, patience: float) -> Compact:
    """Build the compact form.

    Its entries are the pairs that were seen, each item just after its own click, and all pairs of "left".
    """
    n_items = len(leave)
    left = n_items + 1
    base = smoothing * followers.sum(axis=0) / visits.sum()
    divisor = np.append(np.where(visits + smoothing > 0, visits + smoothing, 1), np.inf)
    seen = followers.tocoo()
    is_other = seen.row != seen.col + 1
    state = seen.row[is_other]
    item = seen.col[is_other]
    attraction = np.minimum((seen.data[is_other] + base[item]) / divisor[state], 1)
    items = np.arange(n_items + 1, dtype=np.uint32)
    followed = state, item, attraction, item
    just_clicked = items[1:], items[:-1], np.zeros(n_items), items[:-1]
    gone = np.full(n_items + 1, left, np.uint32)
    after_leaving = gone, items, (items == n_items) * 1.0, gone
    groups: Any = followed, just_clicked, after_leaving
    columns = [np.concatenate(parts) for parts in zip(*groups, strict=True)]
    entries = sorted_entries(left + 1, n_items, *columns)
    # Rounding can lift the base of an item that always follows above `smoothing`.
    return Compact(entries, np.minimum(base, smoothing), divisor, items, *_moves(leave, patience))


def _moves(leave: Floats, patience: float) -> tuple[Rows, Floats]:
    """Return the moves and their chances to stay: one for each item's click, one for no click, and one for "left"."""
    left = len(leave) + 1
    next_state = np.column_stack([np.arange(1, left + 2), np.full(left + 1, left)]).astype(np.uint32)
    chance = np.column_stack([np.append(1 - leave, [0, 0]), np.append(leave, [1 - patience, 1])])
    is_possible = chance > 0
    first = np.append(0, is_possible.sum(axis=1).cumsum())
    stay = np.zeros(left + 1)
    stay[-2] = patience
    return Rows(first, next_state[is_possible], chance[is_possible], np.zeros(left + 1), left + 1), stay

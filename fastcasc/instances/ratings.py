"""The paper's instance built from ratings: users are the states."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.files import PathLike
from fastcasc.model.mdp import MAX_HORIZON, CascadingMDP, require_instance_fits

if TYPE_CHECKING:
    from fastcasc.tables.cells import Coded

LIKED = 0.9 - 1e-12  # of the scale; the slack is for quotients such as 8.1 / 9, which round to just under 0.9


@runtime_checkable
class Frame(Protocol):
    """A pandas or Polars DataFrame, or a PyArrow table."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


def from_ratings(
    path: PathLike | Frame,
    n_states: int = 20,
    n_items: int = 25,
    horizon: int = 3,
    max_items: int = 3,
    *,
    users: Sequence[str | int] | None = None,
    items: Sequence[str | int] | None = None,
    columns: Sequence[str | int] | Mapping[str, str | int] | None = None,
    scale: float | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    time_format: str | None = None,
    skip_unrated: bool = False,
) -> CascadingMDP:
    """The `n_items` most rated items, and as states the `n_states` users who rated most of those.

    Ties go to the lower id, and the first user is the start. Attraction is rating / `scale`, or 0 where
    unrated, and a click pays 1. An item rated at least 90% of the scale keeps the state with probability
    0.9; other items, and no click, move uniformly. Of repeated ratings the latest counts.

    `path` is delimited text or Parquet, plain or in a gzip or zip archive, or a DataFrame. `users` and
    `items` list ids to take, in place of `n_states` and `n_items`. `skip_unrated` leaves out rows with no
    rating. The rest is inferred unless given: `columns` has the names, or positions from 0, of the user,
    item, rating and timestamp; `scale` is the highest possible rating; `time_format` is as for strptime.
    """
    return describe_ratings(
        path,
        n_states,
        n_items,
        horizon,
        max_items,
        users=users,
        items=items,
        columns=columns,
        scale=scale,
        separator=separator,
        encoding=encoding,
        time_format=time_format,
        skip_unrated=skip_unrated,
    )[0]


def describe_ratings(
    path: PathLike | Frame,
    n_states: int = 20,
    n_items: int = 25,
    horizon: int = 3,
    max_items: int = 3,
    *,
    users: Sequence[str | int] | None = None,
    items: Sequence[str | int] | None = None,
    columns: Sequence[str | int] | Mapping[str, str | int] | None = None,
    scale: float | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    time_format: str | None = None,
    skip_unrated: bool = False,
) -> tuple[CascadingMDP, dict[str, str]]:
    """What `from_ratings` gives, and facts about what was read and chosen, as text fit to print."""
    from fastcasc.tables import read

    # Reading can take a while, so mistaken arguments are refused first.
    users, items = _listed("users", users), _listed("items", items)
    n_states = len(users) if users else checks.whole("n_states", n_states)
    n_items = len(items) if items else checks.whole("n_items", n_items)
    checks.whole("horizon", horizon, 1, MAX_HORIZON)
    if checks.whole("max_items", max_items) > n_items:
        raise ValueError(f"max_items is {max_items}, more than the {n_items} items")
    require_instance_fits(n_states, n_items)
    ratings = read(
        path,
        columns=columns,
        scale=scale,
        separator=separator,
        encoding=encoding,
        time_format=time_format,
        skip_unrated=skip_unrated,
    )
    user, item = ratings.user, ratings.item

    if items:
        chosen_items = _look_up("items", items, item)
    else:
        chosen_items = _most_frequent("n_items", n_items, item.codes, "items have ratings")
    rows = np.flatnonzero(_ranks(chosen_items, item)[item.codes] >= 0)
    if users:
        chosen_users = _look_up("users", users, user)
    else:
        chosen_users = _most_frequent("n_states", n_states, user.codes[rows], "users rated any of the chosen items")
    state = _ranks(chosen_users, user)[user.codes[rows]]
    rows, state = rows[state >= 0], state[state >= 0]

    attraction = np.zeros((n_states, n_items))
    attraction[state, _ranks(chosen_items, item)[item.codes[rows]]] = ratings.value[rows] / ratings.scale
    labels = user.texts.take(chosen_users).to_pylist(), item.texts.take(chosen_items).to_pylist()
    mdp = CascadingMDP(attraction, np.ones_like(attraction), _transition(attraction), horizon, max_items, 0, *labels)
    return mdp, ratings.facts | {
        "chosen": f"{n_states:,} users, {n_items:,} items",
        "unrated in the chosen table": f"{1 - len(rows) / attraction.size:.1%}",
    }


def _transition(attraction: Floats) -> Floats:
    n_states, n_items = attraction.shape
    transition = np.full((n_states, n_items + 1, n_states), 1 / n_states)
    if n_states > 1:
        state, item = np.nonzero(attraction >= LIKED)
        transition[state, item] = 0.1 / (n_states - 1)  # the paper's 0.9 / (S - 1) does not sum to 1
        transition[state, item, state] = 0.9
    return transition


def _listed(name: str, ids: Any) -> list[str | int] | None:
    if ids is None:
        return None
    listed = list(ids) if isinstance(ids, Iterable) and not isinstance(ids, str | bytes | Mapping | set) else []
    if not listed or not all(isinstance(i, str | numbers.Integral) and not isinstance(i, bool) for i in listed):
        raise ValueError(f"{name} must be a list of ids, as text or whole numbers, not {ids!r}")
    return [str(i) if isinstance(i, str) else int(i) for i in listed]


def _most_frequent(name: str, count: int, codes: Any, what: str) -> Ints:
    tally = np.bincount(codes)
    if count > (found := np.count_nonzero(tally)):
        raise ValueError(f"{name} is {count:,}, but only {found:,} {what}")
    return np.argsort(-tally, kind="stable")[:count]


def _look_up(name: str, ids: Sequence[str | int], column: "Coded") -> Ints:
    texts = column.texts.to_pylist()
    code_of = {texts[code]: code for code in np.flatnonzero(np.bincount(column.codes)).tolist()}
    codes: list[int] = []
    for wanted in map(str, ids):
        if wanted not in code_of:
            padded = next((text for text in code_of if text.lstrip("0") == wanted.lstrip("0")), None)
            hint = f"; did you mean {padded!r}?" if padded else ""
            raise ValueError(f"{name} has {wanted!r}, which is not among the ratings{hint}")
        if code_of[wanted] in codes:
            raise ValueError(f"{name} has {wanted!r} twice")
        codes.append(code_of[wanted])
    return np.array(codes)


def _ranks(chosen: Ints, column: "Coded") -> Any:
    """For each code, its place among the chosen, or -1."""
    ranks = np.full(len(column.texts), -1, np.int32)
    ranks[chosen] = np.arange(len(chosen))
    return ranks

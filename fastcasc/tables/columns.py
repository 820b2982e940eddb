"""Which column holds what."""

import re
from collections.abc import Mapping, Sequence

from fastcasc.model import checks
from fastcasc.tables.cells import quoted

Wanted = dict[str, str | int]  # by role: a name, a position from 0, or "" for no timestamp
Positions = dict[str, int]

ROLES = ("user", "item", "rating", "timestamp")
HINT = 'say which is which, as in columns=["who", "what", "stars"] or, by position, columns=[0, 1, 2]'

_USERS = ("user", "customer", "reviewer", "member")
_ITEMS = ("item", "movie", "film", "product", "book", "business", "anime")
# The first group that matches wins, so that movieId is preferred to a title beside it.
_KNOWN = {
    "user": [[f"{word}id" for word in _USERS], [*_USERS, "uid"], ["username"]],
    "item": [[f"{word}id" for word in _ITEMS], [*_ITEMS, "iid", "asin", "isbn"], ["title", "movietitle"]],
    "rating": [["rating", "ratings", "userrating", "bookrating"], ["stars", "score", "overall"]],
    "timestamp": [["timestamp", "ratingtimestamp", "unixreviewtime", "ratedat"], ["datetime", "date"], ["time", "ts"]],
}


def wanted(columns: object) -> Wanted:
    """The `columns` option, checked."""
    if columns is None:
        return {}
    if isinstance(columns, list | tuple) and len(columns) in (3, 4):
        columns = dict(zip(ROLES, columns, strict=False))
    if not isinstance(columns, Mapping) or not set(columns) <= set(ROLES):
        raise ValueError(
            f"columns must list the user, item, rating and perhaps timestamp, or have those keys, not {columns!r}"
        )
    return {role: c if isinstance(c, str) else checks.whole(f"columns[{role!r}]", c, 0) for role, c in columns.items()}


def is_header(cells: Sequence[str], given: Wanted) -> bool:
    """Whether these cells name every needed column that is not given by position."""
    named = [role for role in ROLES[:3] if not isinstance(given.get(role), int)]
    return bool(named) and all(_matches(cells, role, given) for role in named)


def by_name(header: Sequence[str], given: Wanted) -> Positions:
    positions = {}
    for role in ROLES:
        found = _matches(header, role, given)
        if len(found) > 1:
            names = " and ".join(f"{quoted(header[i])} (position {i})" for i in found)
            raise ValueError(f"{names} could each be the {role}; choose one, as in columns={{{role!r}: {found[0]}}}")
        if found:
            positions[role] = found[0]
        elif role != "timestamp" or given.get(role, "") != "":
            name = f" {quoted(given[role])}" if role in given else ""
            raise ValueError(f"there is no {role} column{name} among {', '.join(map(quoted, header[:20]))}; {HINT}")
    return _checked(positions, len(header))


def by_position(width: int, given: Wanted) -> Positions:
    """Without a header, the order is that of MovieLens unless given."""
    if names := [column for column in given.values() if isinstance(column, str) and column]:
        raise ValueError(f"there is no header with the column {quoted(names[0])}; {HINT}")
    if width > 4 and not set(ROLES[:3]) <= set(given):
        raise ValueError(f"there are {width} columns and no header; {HINT}")
    chosen: Wanted = {"user": 0, "item": 1, "rating": 2} | given
    if width == 4 and {chosen[role] for role in ROLES[:3]} == {0, 1, 2}:
        chosen.setdefault("timestamp", 3)
    return _checked({role: column for role, column in chosen.items() if isinstance(column, int)}, width)


def describe(positions: Positions, header: Sequence[str] | None) -> str:
    return ", ".join(f"{role} = {quoted(header[i]) if header else f'position {i}'}" for role, i in positions.items())


def _matches(header: Sequence[str], role: str, given: Wanted) -> list[int]:
    column = given.get(role)
    if isinstance(column, int):
        return [column]
    if column == "":
        return []
    if column in header:
        return [i for i, name in enumerate(header) if name == column]
    names = [_plain(name) for name in header]
    for group in _KNOWN[role] if column is None else [[_plain(column) or column]]:
        if found := [i for i, name in enumerate(names) if name in group]:
            return found
    return []


def _plain(name: str) -> str:
    """A name without case, punctuation or RecBole's type: `User ID` and `user_id:token` are `userid`."""
    return re.sub(r":(token|float)$|[\W_]", "", name.strip().casefold())


def _checked(positions: Positions, width: int) -> Positions:
    if max(positions.values()) >= width:
        raise ValueError(f"there is no column at position {max(positions.values())}: there are {width}, counted from 0")
    if len(set(positions.values())) < len(positions):
        raise ValueError(f"one column has two roles ({describe(positions, None)}); {HINT}")
    return positions

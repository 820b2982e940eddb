"""Which column holds what."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fastcasc.model import checks

Positions = dict[str, int]  # by role


class Schema(NamedTuple):
    """A kind of table."""

    rows: str  # what its rows are
    names: Mapping[str, Sequence[Sequence[str]]]  # by role, groups of usual names; the first group that matches wins
    needed: Sequence[Sequence[str]]  # one role of each of these
    orders: Mapping[int, Sequence[str]]  # the roles of that many unnamed columns
    example: str  # of the option `columns`


_USERS = ("user", "customer", "reviewer", "member")
_ITEMS = ("item", "movie", "film", "product", "book", "business", "anime")
_TITLES = ["title", "movietitle"]
_RATINGS = {
    "user": [[f"{word}id" for word in _USERS], [*_USERS, "uid"], ["username"], ["visitorid", "visitor"]],
    "item": [[f"{word}id" for word in _ITEMS], [*_ITEMS, "iid", "asin", "isbn"], ["parentasin"], _TITLES],
    "rating": [["rating", "ratings", "userrating", "bookrating"], ["stars", "score", "overall"]],
    "timestamp": [["timestamp", "ratingtimestamp", "unixreviewtime", "ratedat"], ["datetime", "date"], ["time", "ts"]],
}
_SESSIONS = [["sessionid", "session", "usersession"], ["visitid", "sid"]]
# A date beside a time may be its other half, so neither is preferred.
_TIMES = [_RATINGS["timestamp"][0], ["datetime", "eventtime", "eventtimestamp", "createdat"], ["time", "ts", "date"]]
_LISTS = {
    "session": _SESSIONS,
    "state": [["state", "stateid"], ["queryid"], ["query", "qid"]],
    "items": [["items", "itemids"], ["shown", "results", "impressions", "slate"]],
    "clicks": [["clicks"], ["click", "clicked", "clickeditems"]],
}
_MOVIELENS = ("user", "item", "rating", "timestamp")

RATINGS = Schema(
    "ratings",
    _RATINGS,
    [["user"], ["item"], ["rating"]],
    {3: _MOVIELENS[:3], 4: _MOVIELENS},
    'columns=["who", "what", "stars"] or, by position, columns=[0, 1, 2]',
)
EVENTS = Schema(
    "events",
    _RATINGS | {"timestamp": _TIMES, "session": _SESSIONS},
    [["user", "session"], ["item"], ["timestamp"]],
    {3: ("user", "item", "timestamp"), 4: _MOVIELENS},
    'columns={"user": "who", "item": "what", "timestamp": "when"}, by name or by position from 0',
)
LISTS = Schema(
    "lists",
    _LISTS,
    [[role] for role in _LISTS],
    {4: tuple(_LISTS)},
    'columns=["session", "query", "shown", "clicked"] or, by position, columns=[0, 1, 2, 3]',
)

# Names that end like an item's id, but are plain words or number the rows themselves.
_NO_ITEM = r"(|row|review|rating|event|log|record|order|transaction|interaction|session|visit|u|s|uu|gu|pa|val|b)id"


def quoted(text: object) -> str:
    """A cell for a message: short, and with its control characters spelled out."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:60] + "...")


@dataclass(frozen=True)
class Wanted:
    """The columns to look for. `given` has, by role, a name, a position from 0, or "" to do without."""

    schema: Schema
    given: dict[str, str | int]

    @classmethod
    def checked(cls, schema: Schema, columns: object) -> "Wanted":
        given = {} if columns is None else columns
        if isinstance(given, list | tuple) and len(given) in schema.orders:
            given = dict(zip(schema.orders[len(given)], given, strict=True))
        if not isinstance(given, Mapping) or not set(given) <= set(schema.names):
            orders = " or ".join(f"[{', '.join(order)}]" for order in schema.orders.values())
            raise ValueError(f"columns must list {orders}, or have keys among {list(schema.names)}, not {columns!r}")
        return cls(
            schema, {r: c if isinstance(c, str) else checks.whole(f"columns[{r!r}]", c, 0) for r, c in given.items()}
        )

    @property
    def hint(self) -> str:
        return f"say which is which, as in {self.schema.example}"

    def is_header(self, cells: Sequence[str]) -> bool:
        """Whether these cells name every needed column that is not given by position."""
        named = [roles for roles in self.schema.needed if not any(isinstance(self.given.get(r), int) for r in roles)]
        found = self.candidates(cells)
        return bool(named) and all(any(found[role] for role in roles) for roles in named)

    def candidates(self, header: Sequence[str]) -> dict[str, list[int]]:
        """For each role, the columns that could have it."""
        found = {role: self._matches(header, role) for role in self.schema.names}
        taken = {i for role in self.given for i in found[role]}
        found = {role: [i for i in found[role] if role in self.given or i not in taken] for role in found}
        if found.get("item") == [] and "item" not in self.given and (found["user"] or found.get("session")):
            found["item"] = _other_ids(header, found)  # named after the thing, as jokeId is
        return found

    def by_name(self, header: Sequence[str]) -> Positions:
        found = self.candidates(header)
        for role, columns in found.items():
            if len(columns) > 1:
                names = " and ".join(f"{quoted(header[i])} (position {i})" for i in columns)
                remedy = f"choose one, as in columns={{{role!r}: {columns[0]}}}"
                raise ValueError(f"{names} could each be the {role}; {remedy}")
        positions = {role: columns[0] for role, columns in found.items() if columns}
        self._check(positions, len(header), f"among {', '.join(map(quoted, header[:20]))}")
        by_title = "item" in found and _plain(header[positions["item"]]) in _TITLES
        queries = [i for i, name in enumerate(header) if _plain(name) == "query" and i not in positions.values()]
        by_state = "state" in found and _plain(header[positions["state"]]) == "state"  # which may be of a country
        role, others = ("item", _other_ids(header, found)) if by_title else ("state", queries if by_state else [])
        if others and role not in self.given:
            choice = f"{quoted(header[positions[role]])}, not {quoted(header[others[0]])}"
            warnings.warn(f"the {role} is taken from {choice}; columns= sets that", stacklevel=1)
        return positions

    def by_position(self, width: int) -> Positions:
        """Without a header, the order is that of MovieLens unless given."""
        if names := [column for column in self.given.values() if isinstance(column, str) and column]:
            raise ValueError(f"there is no header with the column {quoted(names[0])}; {self.hint}")
        chosen, needed = dict(self.given), self.schema.needed
        lacking = [roles[0] for roles in needed if not set(roles) & set(chosen)]
        if lacking and (width > 4 or self.schema is LISTS):
            raise ValueError(f"there are {width} columns and no header; {self.hint}")
        usual = self.schema.orders.get(max(width, 3), ())
        chosen = {role: usual.index(role) for role in lacking} | chosen
        for i, role in enumerate(usual):  # a column that is left over may have its usual role
            if i not in chosen.values() and (role == "timestamp" or (role == "rating" and lacking)):
                chosen.setdefault(role, i)
        positions = {role: at for role in self.schema.names if isinstance(at := chosen.get(role), int)}
        self._check(positions, width, f"among the {width}")
        return positions

    def _matches(self, header: Sequence[str], role: str) -> list[int]:
        column = self.given.get(role)
        if isinstance(column, int):
            return [column]
        if column == "":
            return []
        if column in header:
            return [i for i, name in enumerate(header) if name == column]
        names = [_plain(name) for name in header]
        for group in self.schema.names[role] if column is None else [[_plain(column) or column]]:
            if found := [i for i, name in enumerate(names) if name in group]:
                return found
        return []

    def _check(self, positions: Positions, width: int, where: str) -> None:
        for roles in [*([role] for role, column in self.given.items() if column != ""), *self.schema.needed]:
            if not set(roles) & set(positions):
                name = f" {quoted(self.given[roles[0]])}" if self.given.get(roles[0]) else ""
                what = " or ".join(roles).replace("timestamp", "time")
                raise ValueError(f"there is no {what} column{name} {where}; {self.hint}")
        if (last := max(positions.values())) >= width:
            raise ValueError(f"there is no column at position {last}: there are {width}, counted from 0")
        if len(set(positions.values())) < len(positions):
            raise ValueError(f"one column has two roles ({describe(positions, None)}); {self.hint}")


def describe(positions: Positions, header: Sequence[str] | None) -> str:
    return ", ".join(f"{role} = {quoted(header[i]) if header else f'position {i}'}" for role, i in positions.items())


def _other_ids(header: Sequence[str], found: Mapping[str, list[int]]) -> list[int]:
    taken = {i for columns in found.values() for i in columns}
    names = {i: _plain(name) for i, name in enumerate(header) if i not in taken}
    return [i for i, name in names.items() if name.endswith("id") and not re.fullmatch(_NO_ITEM, name)]


def _plain(name: str) -> str:
    """A name without case, punctuation or RecBole's type: `User ID` and `user_id:token` are `userid`."""
    return re.sub(r":(token|float)(_seq)?$|[\W_]", "", name.strip().casefold())

"""Which column holds what."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fastcasc.model import checks
from fastcasc.tables import schemas
from fastcasc.tables.schemas import CLOCK, DAY, EPOCH, EVENTS, LISTS, MOMENT, NO, RATINGS, TIMELY, YES, Schema

Positions = dict[str, int]  # by role
Sample = Sequence[Sequence[str]]  # the first rows
MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "\\n")


def holds(sample: Sample, i: int, pattern: str) -> bool:
    """Whether most of what a column has in its first rows fits the pattern. Reading it finds the slips."""
    cells = [row[i][:2000] for row in sample if i < len(row) and row[i].lower() not in MISSING]
    return 2 * sum(bool(re.fullmatch(pattern, cell, re.I)) for cell in cells) > len(cells)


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
        for usual, rival in schemas.RIVALS if self.schema is LISTS else ():
            if rival in self.given and usual not in self.given and found[rival]:
                found[usual] = []
            elif found[usual] and rival not in self.given:
                found[rival] = []
        is_log = any(found.get(role) for role in ("user", "session", "position"))
        if is_log and not found["item"] and not found.get("items") and "item" not in self.given:
            found["item"] = _other_ids(header, found)  # named after the thing, as jokeId is
        return found

    def by_name(self, header: Sequence[str], sample: Sample) -> Positions:
        found = self.candidates(header)
        if self.schema is not RATINGS and "timestamp" not in self.given:
            found |= self._times(header, sample, found)
        if self.schema is EVENTS and "clicked" not in self.given:
            named = [i for i in found["clicked"] if not holds(sample, i, r"[\[{].*")]
            vague = [i for i, name in _spare(header, found).items() if _tells_clicks(name, sample, i, found)]
            found["clicked"] = (named or vague)[:1]
        for role, columns in found.items():
            if len(columns) > 1:
                names = " and ".join(f"{quoted(header[i])} (position {i})" for i in columns)
                remedy = f"choose one, as in columns={{{role!r}: {columns[0]}}}"
                raise ValueError(f"{names} could each be the {role}; {remedy}")
        positions = {role: columns[0] for role, columns in found.items() if columns}
        self._check(positions, len(header), f"among {', '.join(map(quoted, header[:20]))}")
        by_title = "item" in positions and _plain(header[positions["item"]]) in schemas.TITLES
        queries = [i for i, name in _spare(header, found).items() if name == "query"]
        by_state = "state" in positions and _plain(header[positions["state"]]) == "state"  # which may be of a country
        role, others = ("item", _other_ids(header, found)) if by_title else ("state", queries if by_state else [])
        if others and role not in self.given:
            choice = f"{quoted(header[positions[role]])}, not {quoted(header[others[0]])}"
            warnings.warn(f"the {role} is taken from {choice}; columns= sets that", stacklevel=1)
        optional = {"events": ["timestamp"], "lists": ["session", "state", *["position"] * ("item" in positions)]}
        absent = [role for role in optional.get(self.schema.rows, ()) if role not in positions | self.given]
        if absent and (spare := ", ".join(quoted(header[i]) for i in list(_spare(header, found))[:20])):
            remedy = f"if it is one of {spare}, name it in columns=, or else confirm with columns={{{absent[0]!r}: ''}}"
            warnings.warn(f"the log is read with no {' or '.join(absent)} column; {remedy}", stacklevel=1)
        return positions

    def _times(self, header: Sequence[str], sample: Sample, found: dict[str, list[int]]) -> dict[str, list[int]]:
        """Where the usual names give no time, two, or a mere day, the content tells what is finest."""
        usual, spare = found["timestamp"], _spare(header, found | {"timestamp": []})
        spare = {i: name for i, name in spare.items() if not re.search(schemas.NO_TIME, name)}

        def such(names: str, cells: str = ".*") -> list[int]:
            return [i for i, name in spare.items() if re.search(names, name) and holds(sample, i, cells)]

        days = sorted({*such(f"date|day|^dt$|{TIMELY}", DAY), *such("^date$", rf"(?!{MOMENT}|{EPOCH})\w.*")})
        clocks = such(TIMELY, CLOCK)
        if len(days) == len(clocks) == 1 and set(usual) <= {*days, *clocks}:
            return {"timestamp": clocks, "day": days}
        if len(usual) == 1 and usual[0] not in days:
            if days and not holds(sample, usual[0], f"{MOMENT}|{EPOCH}"):  # it may start again each day
                doubt = f"the timestamp is taken from {quoted(header[usual[0]])} alone, not {quoted(header[days[0]])}"
                warnings.warn(f"{doubt}; columns= sets that", stacklevel=1)
            return {}
        fine = such(f"{TIMELY}|unix|sec|[mun]s$", f"{MOMENT}|{EPOCH}") + such("date" if days else "", MOMENT)
        best = sorted(set(fine) - set(such("", DAY))) or such(schemas.STEPS) * bool(found["session"])
        others = such(TIMELY) + such("(?<!id)$", rf"{MOMENT}|{EPOCH}|{CLOCK}|1\d{{9,18}} ?\D+")
        if len(rivals := best or sorted({*usual, *days, *others})) <= 1 and (best or rivals == days):
            return {"timestamp": rivals}
        names = " and ".join(f"{quoted(header[i])} (position {i})" for i in rivals)
        doubt = f"{names} could {'each ' * (len(rivals) > 1)}be the timestamp; choose in columns=, with '' for none"
        if self.schema is EVENTS and len(usual) != 1:
            raise ValueError(doubt)
        warnings.warn(f"{doubt}. Rows now go by {'day, then by ' * bool(days)}their order in the file", stacklevel=1)
        return {"timestamp": [i for i in days if i in usual][:1] or days[:1]}

    def by_position(self, width: int, sample: Sample) -> Positions:
        """Without a header, the order is that of MovieLens unless given."""
        if names := [column for column in self.given.values() if isinstance(column, str) and column]:
            raise ValueError(f"there is no header with the column {quoted(names[0])}; {self.hint}")
        chosen, needed = dict(self.given), self.schema.needed
        lacking = [roles[0] for roles in needed if not set(roles) & set(chosen)]
        lacking += ["timestamp"] * (self.schema is EVENTS and width > 2 and "timestamp" not in chosen)
        if lacking and (not 2 < width <= 4 or self.schema is LISTS):
            raise ValueError(f"there are {width} columns and no header; {self.hint}")
        usual = self.schema.orders.get(width, ())
        chosen = {role: usual.index(role) for role in lacking} | chosen
        for i, role in enumerate(usual):  # a column that is left over may have its usual role
            if i not in chosen.values() and (role == "timestamp" or (role == "rating" and lacking)):
                chosen.setdefault(role, i)
        for i in range(width) if self.schema is LISTS else ():
            if i not in chosen.values() and holds(sample, i, MOMENT):
                chosen.setdefault("timestamp", i)
        positions = {role: at for role in self.schema.names if isinstance(at := chosen.get(role), int)}
        _check_for_times(sample, positions, lacking, width)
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
        for group in self.schema.names[role] if column is None else [[re.escape(_plain(column) or column)]]:
            if found := [i for i, name in enumerate(names) if re.fullmatch("|".join(group), name)]:
                return found
        return []

    def _check(self, positions: Positions, width: int, where: str) -> None:
        for roles in [*([role] for role, column in self.given.items() if column != ""), *self.schema.needed]:
            if not set(roles) & set(positions):
                name = f" {quoted(self.given[roles[0]])}" if self.given.get(roles[0]) else ""
                what = "time" if "timestamp" in roles else " or ".join(roles)
                raise ValueError(f"there is no {what} column{name} {where}; {self.hint}")
        if (last := max(positions.values())) >= width:
            raise ValueError(f"there is no column at position {last}: there are {width}, counted from 0")
        if len(set(positions.values())) < len(positions):
            raise ValueError(f"one column has two roles ({describe(positions, None)}); {self.hint}")


def describe(positions: Positions, header: Sequence[str] | None) -> str:
    return ", ".join(f"{role} = {quoted(header[i]) if header else f'position {i}'}" for role, i in positions.items())


def _check_for_times(sample: Sample, positions: Positions, guessed: list[str], width: int) -> None:
    """With no header, times must not pass for ids, nor other numbers for the times."""
    is_lost = "timestamp" in positions and not holds(sample, positions["timestamp"], f"{MOMENT}|{DAY}|{EPOCH}")
    suspects = {role: positions[role] for role in ("user", "item") if role in guessed}
    for role, at in (suspects | ({"rating": 2} if is_lost and width == 4 and "timestamp" in guessed else {})).items():
        user, item = (i for i in range(3) if i != at)
        guess = {"user": user, "timestamp": at, "item": item}
        if holds(sample, at, f"{MOMENT}|{DAY}|{EPOCH}|{CLOCK}" if is_lost else MOMENT):
            remedy = f"if the others start with a user (or a session) and an item, give columns={guess}"
            remedy += ", or else their positions" * (role == "rating")  # the item may as well follow the time
            raise ValueError(f"there is no header, and position {at} holds times, not {role}s; {remedy}")
        if "timestamp" not in positions and holds(sample, at, EPOCH):
            doubt = f"there is no header, and position {at} is read as {role}s, but may hold times"
            warnings.warn(f"{doubt}; columns= sets that", stacklevel=1)


def _spare(header: Sequence[str], found: Mapping[str, list[int]]) -> dict[int, str]:
    """The named columns that have no role."""
    taken = {i for columns in found.values() for i in columns}
    return {i: _plain(name) for i, name in enumerate(header) if i not in taken and _plain(name) not in ("", "unnamed0")}


def _other_ids(header: Sequence[str], found: Mapping[str, list[int]]) -> list[int]:
    names = _spare(header, found).items()
    return [i for i, name in names if name.endswith("id") and not re.fullmatch(f"{schemas.NO_ITEM}|userid", name)]


def _tells_clicks(name: str, sample: Sample, i: int, found: Mapping[str, list[int]]) -> bool:
    """Whether a column with a vague name, such as `label` or `type`, tells clicks from mere showings."""
    cells = {row[i].lower() for row in sample if i < len(row)} - set(MISSING)
    # Beside a rating, a label says whether the item was liked.
    if re.fullmatch(r"(?!no|un).*cl(ic)?k(ed|label)?", name) or (name == "label" and not found["rating"]):
        return bool(cells) and all(re.fullmatch(f"{YES}|{NO}", cell) for cell in cells)
    is_action = name in schemas.ACTIONS or bool(cells & {"click", "clicked"})
    return is_action and any(re.fullmatch(schemas.SHOWN_ONLY, cell) for cell in cells)


def _plain(name: str) -> str:
    """A name without case, punctuation or RecBole's type: `User ID` and `user_id:token` are `userid`."""
    return re.sub(r":(token|float)(_seq)?$|[\W_]", "", name.strip().casefold())

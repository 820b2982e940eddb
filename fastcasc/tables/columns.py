"""Assigning roles (user, item, rating and so on) to columns, by the option `columns`, the header or position."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from fastcasc.model import checks
from fastcasc.model.refusals import ASK, Refusal
from fastcasc.tables import guesses, schemas
from fastcasc.tables.samples import Sample, column_name, holds, plain_name, quoted, rival_names
from fastcasc.tables.schemas import EVENTS, LISTS, MOMENT, Schema

Positions = dict[str, int]  # by role
Column = str | int  # a name, or a position from 0

CONFIRMATIONS = "ignored", "verbatim"  # the keys of `columns` that are no roles
_ROLES_OF_IDS = "user", "item", "session", "state"


@dataclass(frozen=True)
class Wanted:
    """The columns to look for."""

    schema: Schema
    given: dict[str, Column]  # by role; "" does without one
    ignored: tuple[Column, ...] = ()  # those that the user says mean nothing
    verbatim: tuple[str, ...] = ()  # the roles whose ids the user says are all as meant
    is_a_glance: ClassVar[bool] = False  # whether parsing stops after the header and the first rows

    @classmethod
    def checked(cls, schema: Schema, columns: object) -> "Wanted":
        given = {} if columns is None else columns
        if isinstance(given, list | tuple) and len(given) in schema.orders:
            given = dict(zip(schema.orders[len(given)], given, strict=True))
        keys = [*schema.names, *CONFIRMATIONS]
        if not isinstance(given, Mapping) or not set(given) <= set(keys):
            orders = " or ".join(f"[{', '.join(order)}]" for order in schema.orders.values())
            raise Refusal(f"columns must list {orders}, or have keys among {keys}, not {columns!r}", columns=ASK)
        roles = {role: _checked_column(role, column) for role, column in given.items() if role not in CONFIRMATIONS}
        ignored, verbatim = (_several(given.get(key, ())) for key in CONFIRMATIONS)
        for role in verbatim:
            checks.one_of("columns['verbatim']", role, _ROLES_OF_IDS)
        return cls(schema, roles, tuple(_checked_column("ignored", column) for column in ignored), verbatim)

    def unclear(self, cause: str) -> Refusal:
        return Refusal(f"{cause}; say which is which, as in {self.schema.example}", columns=ASK)

    def is_header(self, cells: Sequence[str]) -> bool:
        """Whether these cells name every needed column that is not given by position."""
        named = [roles for roles in self.schema.needed if not any(isinstance(self.given.get(r), int) for r in roles)]
        found = self.candidates(cells)
        return bool(named) and all(any(found[role] for role in roles) for roles in named)

    def ignores(self, header: Sequence[str] | None, i: int) -> bool:
        names = [plain_name(column) or column for column in self.ignored if isinstance(column, str)]
        return i in self.ignored or (header is not None and (plain_name(header[i]) or header[i]) in names)

    def waived(self, header: Sequence[str] | None, width: int) -> set[int]:
        """Find the columns that the user turned off, as with columns={"rating": ""}. They need no warning."""
        roles = [role for role, column in self.given.items() if column == ""]
        if header is None or header == [str(i) for i in range(width)]:
            return {i for i, role in enumerate(self.schema.orders.get(width, ())) if role in roles}
        found = Wanted(self.schema, {}).candidates(header)
        return {i for role in roles for i in found[role]}

    def candidates(self, header: Sequence[str]) -> dict[str, list[int]]:
        """For each role, the columns that could have it."""
        header = self._heeded(header)
        found = {role: self._matches(header, role) for role in self.schema.names}
        taken = {i for role in self.given for i in found[role]}
        found = {role: [i for i in found[role] if role in self.given or i not in taken] for role in found}
        for usual, rival in schemas.RIVALS if self.schema is LISTS else ():
            may_be_lists = rival == "position" and not found["item"]  # a cell may list its items' positions
            if rival in self.given and usual not in self.given and found[rival] and not may_be_lists:
                found[usual] = []
            elif found[usual] and rival not in self.given:
                found[rival] = []
        is_log = any(found.get(role) for role in ("user", "session", "position"))
        if is_log and found.get("item") == [] and not found.get("items") and "item" not in self.given:
            found["item"] = guesses.other_ids(header, found)
        return found

    def by_name(self, header: Sequence[str], sample: Sample) -> Positions:
        names = ", ".join(map(quoted, header[:20]))
        header = self._heeded(header)
        found = self.candidates(header)
        if self.schema in (EVENTS, LISTS) and "timestamp" not in self.given:
            found |= guesses.finest_times(header, sample, found, are_needed=self.schema is EVENTS)
        if self.schema is EVENTS and "clicked" not in self.given:
            found["clicked"] = guesses.click_column(header, sample, found)
        if self.schema is LISTS and found["items"] and "position" not in self.given:
            found["position"] = guesses.lists_of_positions(header, sample, found)
        for role, columns in found.items():
            if len(columns) > 1:
                cause = f"{rival_names(header, columns)} could each be the {role}"
                raise Refusal(f"{cause}; choose one, as in columns={{{role!r}: {columns[0]}}}", columns={role: ASK})
        positions = {role: columns[0] for role, columns in found.items() if columns}
        self._check(positions, len(header), f"among {names}")
        if self.schema is LISTS and "items" not in self.given:
            guesses.refuse_counts(header, sample, positions, has_items=bool(self._matches(header, "item")))
        return positions

    def by_position(self, width: int, sample: Sample) -> Positions:
        """Assign roles in a table with no header. Those not given follow the schema's usual order of columns."""
        if names := [column for column in self.given.values() if isinstance(column, str) and column]:
            raise self.unclear(f"there is no header with the column {quoted(names[0])}")
        lacking = [roles[0] for roles in self.schema.needed if not set(roles) & set(self.given)]
        if self.schema is EVENTS and width > 2 and "timestamp" not in self.given:
            lacking.append("timestamp")
        usual = self.schema.orders.get(width, ())
        if lacking and (self.schema is LISTS or not set(lacking) <= set(usual)):
            raise self.unclear(f"there are {width} columns and no header")
        chosen = {role: usual.index(role) for role in lacking} | self.given
        left_over = [i for i in range(width) if i not in chosen.values() and i not in self.ignored]
        for i in left_over:  # such a column may have its usual role
            role = usual[i] if usual else None
            if role == "timestamp" or (role == "rating" and lacking):
                chosen.setdefault(role, i)
            elif self.schema is LISTS and holds(sample, i, MOMENT):
                chosen.setdefault("timestamp", i)
        positions = {role: at for role in self.schema.names for at in [chosen.get(role)] if isinstance(at, int)}
        guesses.check_for_times(sample, positions, lacking, width)
        self._check(positions, width, f"among the {width}")
        return positions

    def _heeded(self, header: Sequence[str]) -> Sequence[str]:
        return ["" if self.ignores(header, i) else name for i, name in enumerate(header)] if self.ignored else header

    def _matches(self, header: Sequence[str], role: str) -> list[int]:
        column = self.given.get(role)
        if isinstance(column, int):
            return [column]
        if column == "":
            return []
        if column in header:
            return [i for i, name in enumerate(header) if name == column]
        names = [plain_name(name) for name in header]
        for group in self.schema.names[role] if column is None else [[re.escape(plain_name(column) or column)]]:
            if found := [i for i, name in enumerate(names) if re.fullmatch("|".join(group), name)]:
                return found
        return []

    def _check(self, positions: Positions, width: int, where: str) -> None:
        for roles in [*([role] for role, column in self.given.items() if column != ""), *self.schema.needed]:
            if not set(roles) & set(positions):
                name = f" {quoted(self.given[roles[0]])}" if self.given.get(roles[0]) else ""
                what = "time" if "timestamp" in roles else " or ".join(roles)
                raise self.unclear(f"there is no {what} column{name} {where}")
        if (last := max(positions.values())) >= width:
            raise Refusal(f"there is no column at position {last}: there are {width}, counted from 0", columns=ASK)
        if len(set(positions.values())) < len(positions):
            raise self.unclear(f"one column has two roles ({describe(positions, None)})")


def describe(positions: Positions, header: Sequence[str] | None) -> str:
    return ", ".join(f"{role} = {column_name(header, i)}" for role, i in positions.items())


def _several(given: Any) -> tuple[Any, ...]:
    return tuple(given) if isinstance(given, list | tuple) else (given,)


def _checked_column(role: str, column: object) -> Column:
    return column if isinstance(column, str) else checks.whole(f"columns[{role!r}]", column, 0)

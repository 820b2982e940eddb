"""For `fastcasc inspect`: the command to try when a file cannot be read, from the remedies that errors carry."""

import shlex
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fastcasc.cli import kinds
from fastcasc.cli.flags import flag
from fastcasc.cli.kinds import DESCRIBE, Kind, options_of
from fastcasc.instances.choosing import TooLarge
from fastcasc.model.refusals import ASK, remedy_of

_WORDS = {
    Kind.from_ratings: "ratings",
    Kind.from_sessions: "events in sessions",
    Kind.from_clicks: "a log of shown lists",
}
_OR = {"user": "session", "items": "item", "clicks": "clicked"}  # roles that stand in for others


def what_to_try(file: Path, kind: Kind, options: Mapping[str, Any], error: ValueError, other_words: list[str]) -> str:
    """Write the advice, which ends in a whole command to try.

    The command takes each remedy that an error spells out, and has a ? wherever the user must choose.
    """
    best, first_remedy = _best_kind(file, kind, options, error)
    tried = {name: value for name, value in options.items() if name in options_of(best)} | first_remedy
    fault = error if best is kind and not first_remedy else _fault(file, best, tried)
    notes = []
    while fault is not None:
        if fault is not error and not isinstance(fault, TooLarge):
            notes.append(f"It would also say: {str(fault).removeprefix(f'{file}: ')}")
        remedy = _sure_remedy(fault, best, tried)
        if remedy.items() <= tried.items():
            break
        tried = {name: value for name, value in (tried | remedy).items() if value or name not in remedy}
        fault = _fault(file, best, tried)

    choices = _choices(fault, file, best, tried)
    words = ["fastcasc", "inspect", str(file), "--kind", str(best), *other_words]
    for name, value in (tried | choices).items():
        words += [flag(name)] if value is True else [flag(name), _spelled(value)]
    lead = f"With your choice for each {ASK}, try" if choices else "Once that is mended, try" if fault else "Try"
    resemblance = f"The file most resembles {_WORDS[best]} ({best})."
    return "\n".join([resemblance, *notes, f"{lead}:", f"  {shlex.join(words)}"])


def _best_kind(file: Path, kind: Kind, options: Mapping[str, Any], error: ValueError) -> tuple[Kind, dict[str, Any]]:
    """The kind to try, and the options that it needs from the start."""
    if isinstance(error, TooLarge) or options.get("sequences"):
        return kind, {}
    form = {name: options[name] for name in ("columns", "separator", "encoding") if name in options}
    likeness = {other: kinds.likeness(file, other, form) for other in Kind}
    has_ratings = likeness[Kind.from_ratings].is_complete
    if "columns" not in form and not has_ratings and kinds.has_only_sequences(file, form):
        return Kind.from_sessions, {"sequences": True}
    best = max(Kind, key=likeness.__getitem__)
    fits = likeness[kind].is_complete and "kind" not in remedy_of(error)
    return kind if fits or likeness[kind] == likeness[best] else best, {}


def _fault(file: Path, kind: Kind, options: Mapping[str, Any]) -> ValueError | None:
    try:
        with warnings.catch_warnings(action="ignore"):  # the command itself will give them
            DESCRIBE[kind](file, **options)
    except ValueError as error:
        return error
    return None


def _is_open(value: Any) -> bool:
    return value == ASK or (isinstance(value, dict) and ASK in value.values())


def _sure_remedy(fault: ValueError, kind: Kind, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the changes that need no choice: sizes that fit, or unset options that the error gives a value for."""
    if isinstance(fault, TooLarge):
        return fault.largest
    unused = options_of(kind).keys() - options.keys()
    return {name: value for name, value in remedy_of(fault).items() if name in unused and not _is_open(value)}


def _choices(fault: ValueError | None, file: Path, kind: Kind, options: Mapping[str, Any]) -> dict[str, Any]:
    remedy = {name: value for name, value in remedy_of(fault).items() if name in options_of(kind)}
    choices: dict[str, Any] = {name: ASK for name, value in remedy.items() if value is not True}
    if "columns" in choices:
        choices["columns"] = _columns_to_choose(file, kind, options, remedy["columns"])
    return choices


def _columns_to_choose(file: Path, kind: Kind, options: Mapping[str, Any], asked: Any) -> Any:
    """The columns as given, and a ? for the roles that the error asks for, or else for each that is not found."""
    from fastcasc.tables.samples import holds

    try:
        wanted, header, sample = kinds.top(file, kind, options)
    except ValueError:
        return ASK
    width = len(sample[0]) if sample else 0
    marked = [i for i in range(width) if holds(sample, i, kinds.MARKED_LIST)]
    if kind is Kind.from_clicks and marked and not header:
        return {"session": ASK, "state": ASK, "items": marked[0]} | wanted.given
    if isinstance(asked, dict):
        return wanted.given | dict.fromkeys(asked, ASK)
    found = wanted.candidates(header)
    orders = wanted.schema.orders
    usual = orders[2] if width == 2 and 2 in orders else orders.get(3) or orders[max(orders)]
    roles = [role for role in usual if not found[role] and not found.get(_OR.get(role, ""))]
    if found.get("position") or found.get("list"):  # a row for each item
        roles = ["item" if role == "items" else role for role in roles]
    return wanted.given | dict.fromkeys(roles, ASK) or ASK


def _spelled(value: Any) -> str:
    if isinstance(value, dict):
        several = {role: columns if isinstance(columns, list) else [columns] for role, columns in value.items()}
        return ",".join(f"{role}={column}" for role, columns in several.items() for column in columns)
    if isinstance(value, list):
        return ",".join(map(_spelled, value))
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)

"""For `fastcasc inspect`: which kind a file resembles, and what to try when it cannot be read."""

import ast
import contextlib
import re
import shlex
import warnings
from collections.abc import Callable, Mapping, Sequence
from enum import StrEnum
from inspect import signature
from pathlib import Path
from typing import Any

from fastcasc.instances.choosing import Described, TooLarge
from fastcasc.instances.clicks import describe_clicks
from fastcasc.instances.ratings import describe_ratings
from fastcasc.instances.sessions import describe_sessions


class Kind(StrEnum):
    from_ratings = "from_ratings"
    from_sessions = "from_sessions"
    from_clicks = "from_clicks"


DESCRIBE: dict[Kind, Callable[..., Described]] = dict(
    zip(Kind, (describe_ratings, describe_sessions, describe_clicks), strict=True)
)
_WORDS = dict(zip(Kind, ("ratings", "events in sessions", "a log of shown lists"), strict=True))
_OR = {"user": "session", "items": "item", "clicks": "clicked"}  # roles that stand in for others
_OF_LISTS = {"items", "list", "position"}  # the roles that set lists apart
_SURE = 100  # more than any number of roles
_MARKED_LIST = r"[^ ,;|]+[-:][01]([ ,;|]+[^ ,;|]+[-:][01])*"
_LIST = rf"\[.*\]|(?=.*[ ,;|]){_MARKED_LIST}|[\w-]+([ ,;|][\w-]+){{2,}}"


def options_of(kind: Kind) -> Mapping[str, Any]:
    return signature(DESCRIBE[kind]).parameters


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def resembled(file: Path, kinds: Sequence[Kind], options: Mapping[str, Any]) -> Kind:
    """Of the kinds that know the roles in `columns`: the one that the top of the file fits best, or else the first."""
    return max(kinds, key=lambda kind: _likeness(file, kind, options))


def _top(file: Path, kind: Kind, options: Mapping[str, Any]) -> tuple[Any, list[str], Any]:
    """The columns that this kind wants, and the file's header and first rows as it sees them."""
    from fastcasc.tables.columns import Wanted
    from fastcasc.tables.reader import Options, top_of
    from fastcasc.tables.schemas import EVENTS, LISTS, RATINGS

    wanted = Wanted.checked(dict(zip(Kind, (RATINGS, EVENTS, LISTS), strict=True))[kind], options.get("columns"))
    return wanted, *top_of(file, wanted, Options(separator=options.get("separator"), encoding=options.get("encoding")))


def _likeness(file: Path, kind: Kind, options: Mapping[str, Any]) -> tuple[int, ...]:
    """Whether the kind takes `columns`; whether the file has all that it needs; and how much speaks for it."""
    from fastcasc.tables.columns import holds
    from fastcasc.tables.schemas import CLOCK, DAY, EPOCH, EVENTS, LISTS, MOMENT, RATINGS

    try:
        wanted, header, sample = _top(file, kind, options)
    except ValueError:
        return (False,)
    schema = wanted.schema
    if not header:
        width, when = len(sample[0]) if sample else 0, f"{MOMENT}|{DAY}|{CLOCK}"
        if schema is LISTS:
            return True, False, 2 * any(holds(sample, i, _LIST) and not holds(sample, i, when) for i in range(width))
        is_time_second = holds(sample, 1, when) or (holds(sample, 1, EPOCH) and not holds(sample, 2, r"\d\.?\d?"))
        return True, False, schema is EVENTS and (width == 2 or is_time_second or holds(sample, 2, f"{when}|{EPOCH}"))
    roles = {role for role, columns in wanted.candidates(header).items() if columns}
    fits = all(roles & set(needed) for needed in schema.needed)
    if schema is RATINGS:  # which are events too, if they have times
        return True, fits, _SURE if fits else len(roles) * ("rating" in roles or len(roles) < 2)
    if fits and "position" in roles:  # a score beside places and clicks is the ranker's, and no rating
        return True, True, _SURE + 1
    return True, fits, len(roles) + 3 * bool(roles & _OF_LISTS and (fits or "items" in roles))


def what_to_try(file: Path, kind: Kind, options: Mapping[str, Any], error: ValueError) -> str:
    """The whole command. It takes each remedy that an error spells out, and leaves choices to the user."""
    shape = {name: options[name] for name in ("columns", "separator", "encoding") if name in options}
    likeness = {other: _likeness(file, other, shape) for other in Kind}
    best = max(Kind, key=likeness.__getitem__)
    keeps_kind = isinstance(error, TooLarge) or (likeness[kind][:2] == (True, True) and "of one list" not in str(error))
    best = kind if keeps_kind or likeness[kind] == likeness[best] else best
    tried = {name: value for name, value in options.items() if name in options_of(best)}
    fault = error if best is kind else _fault(file, best, tried)
    notes = []
    while fault is not None:
        if fault is not error and not isinstance(fault, TooLarge):
            notes.append(f"It would also say: {str(fault).removeprefix(f'{file}: ')}")
        remedy = _remedy(fault, best, tried)
        if remedy.items() <= tried.items():
            break
        tried = {name: value for name, value in (tried | remedy).items() if value or name not in remedy}
        fault = _fault(file, best, tried)
    words = ["fastcasc", "inspect", str(file), "--kind", str(best)]
    choices = {name: "?" for name in re.findall(r"(\w+)=", str(fault or ""))[:1] if name in options_of(best)}
    if "columns" in choices:
        choices["columns"] = _columns_to_choose(file, best, tried, str(fault))
    for name, value in (tried | choices).items():
        words += [flag(name)] if value is True else [flag(name), _spelled(value)]
    lead = "Try" if fault is None else "With your choice for each ?, try" if choices else "Once that is mended, try"
    return "\n".join(
        [f"The file most resembles {_WORDS[best]} ({best}).", *notes, f"{lead}:", f"  {shlex.join(words)}"]
    )


def _columns_to_choose(file: Path, kind: Kind, options: Mapping[str, Any], message: str) -> Any:
    """The columns as given, and a ? for each role that is not found, or else for the one that the message names."""
    from fastcasc.tables.columns import holds

    with contextlib.suppress(ValueError):
        wanted, header, sample = _top(file, kind, options)
        marked = [i for i in range(len(sample[0])) if holds(sample, i, _MARKED_LIST)] if sample else []
        if kind is Kind.from_clicks and marked and not header:
            return {"session": "?", "state": "?", "items": marked[0]} | wanted.given
        found = wanted.candidates(header)
        n_roles = 4 if kind is Kind.from_clicks else 2 if sample and len(sample[0]) == 2 else 3
        usual = wanted.schema.orders.get(n_roles) or wanted.schema.orders[3]
        roles = [role for role in usual if not found[role] and not found.get(_OR.get(role, ""))]
        roles = ["item" if role == "items" and found["position"] + found["list"] else role for role in roles]
        named = re.findall(rf"(?:be the |name (?:the )?'|set '|columns=\{{['\"])({'|'.join(found)})\b", message)
        is_missing = re.search("there is no .*column|no header", message)
        return wanted.given | dict.fromkeys(roles if is_missing else named[:1], "?") or "?"
    return "?"


def _fault(file: Path, kind: Kind, options: Mapping[str, Any]) -> ValueError | None:
    try:
        with warnings.catch_warnings(action="ignore"):  # the command itself will give them
            DESCRIBE[kind](file, **options)
    except ValueError as error:
        return error
    return None


def _remedy(fault: ValueError, kind: Kind, options: Mapping[str, Any]) -> dict[str, Any]:
    """Sizes that fit, or the option that a message ends on, as in "give padding='0'"."""
    if isinstance(fault, TooLarge):
        return fault.largest
    if found := re.search(r"(?:give|out with) (\w+)=(True|'[^']*'|\{.*\})$", str(fault)):
        with contextlib.suppress(ValueError, SyntaxError):
            value = ast.literal_eval(found[2])
            if found[1] in options_of(kind) and found[1] not in options:
                return {found[1]: value}
    return {}


def _spelled(value: Any) -> str:
    if isinstance(value, dict):
        return ",".join(f"{role}={column}" for role, column in value.items())
    if isinstance(value, list):
        return ",".join(map(_spelled, value))
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)

"""For `fastcasc inspect`: the kinds of instance that a file can make, and which it resembles."""

from collections.abc import Callable, Mapping, Sequence
from enum import StrEnum
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from fastcasc.instances.choosing import Described
from fastcasc.instances.clicks import describe_clicks
from fastcasc.instances.ratings import describe_ratings
from fastcasc.instances.sessions import describe_sessions

if TYPE_CHECKING:
    from fastcasc.tables.columns import Wanted
    from fastcasc.tables.samples import Sample


class Kind(StrEnum):
    from_ratings = "from_ratings"
    from_sessions = "from_sessions"
    from_clicks = "from_clicks"


DESCRIBE: dict[Kind, Callable[..., Described]] = {
    Kind.from_ratings: describe_ratings,
    Kind.from_sessions: describe_sessions,
    Kind.from_clicks: describe_clicks,
}
MARKED_LIST = r"[^ ,;|]+[-:][01]([ ,;|]+[^ ,;|]+[-:][01])*"
_LIST = rf"\[.*\]|(?=.*[ ,;|]){MARKED_LIST}|[\w-]+([ ,;|][\w-]+){{2,}}"
_OF_LISTS = {"items", "list", "position"}  # the roles that only a log of lists has
_SURE = 100  # more than any number of roles


class Likeness(NamedTuple):
    """How well a file fits a kind. It compares as a tuple, and the greater fits better."""

    takes_columns: bool  # the kind knows the roles in `columns`
    is_complete: bool = False  # the file has all that it needs
    evidence: int = 0


def options_of(kind: Kind) -> Mapping[str, Any]:
    return signature(DESCRIBE[kind]).parameters


def resembled(file: Path, kinds: Sequence[Kind], options: Mapping[str, Any]) -> Kind:
    """The kind that the top of the file fits best, or else the first."""
    return max(kinds, key=lambda kind: likeness(file, kind, options))


def top(file: Path, kind: Kind, options: Mapping[str, Any]) -> tuple["Wanted", list[str], "Sample"]:
    """The columns that this kind wants, and the file's header and first rows as it sees them."""
    from fastcasc.tables import schemas
    from fastcasc.tables.columns import Wanted
    from fastcasc.tables.reader import top_of

    schema = {Kind.from_ratings: schemas.RATINGS, Kind.from_sessions: schemas.EVENTS, Kind.from_clicks: schemas.LISTS}
    wanted = Wanted.checked(schemas.SEQUENCES if options.get("sequences") else schema[kind], options.get("columns"))
    return wanted, *top_of(file, wanted, _form(options))


def likeness(file: Path, kind: Kind, options: Mapping[str, Any]) -> Likeness:
    try:
        wanted, header, sample = top(file, kind, options)
    except ValueError:
        return Likeness(takes_columns=False)
    if not header:
        return Likeness(True, False, _evidence_of_rows(kind, sample))
    roles = {role for role, columns in wanted.candidates(header).items() if columns}
    is_complete = all(roles & set(needed) for needed in wanted.schema.needed)
    if kind is Kind.from_ratings:  # complete ratings outrank events, though with times they fit both kinds
        evidence = _SURE if is_complete else len(roles) * ("rating" in roles or len(roles) < 2)
    elif is_complete and "position" in roles:  # a score beside places and clicks is the ranker's, and no rating
        evidence = _SURE + 1
    else:
        evidence = len(roles) + 3 * bool(roles & _OF_LISTS and (is_complete or "items" in roles))
    return Likeness(True, is_complete, evidence)


def has_only_sequences(file: Path, options: Mapping[str, Any]) -> bool:
    """Whether each row is an id and its items. Beside further columns, such items may be a list that was shown."""
    from fastcasc.tables.reader import holds_sequences

    _, header, sample = top(file, Kind.from_clicks, {**options, "columns": None})
    may_be_shown = likeness(file, Kind.from_clicks, options) > Likeness(True, False, 1)
    return holds_sequences(file, _form(options)) and not (may_be_shown and len(header or sample[0]) > 2)


def _form(options: Mapping[str, Any]) -> Any:
    from fastcasc.tables.options import Options

    return Options(separator=options.get("separator"), encoding=options.get("encoding"))


def _evidence_of_rows(kind: Kind, sample: "Sample") -> int:
    """Score how well the first rows of a file with no header fit a kind."""
    from fastcasc.tables.samples import holds
    from fastcasc.tables.schemas import CLOCK, DAY, EPOCH, MOMENT

    width = len(sample[0]) if sample else 0
    when = f"{MOMENT}|{DAY}|{CLOCK}"
    if kind is Kind.from_clicks:
        return 2 * any(holds(sample, i, _LIST) and not holds(sample, i, when) for i in range(width))
    is_time_second = holds(sample, 1, when) or (holds(sample, 1, EPOCH) and not holds(sample, 2, r"\d\.?\d?"))
    return kind is Kind.from_sessions and (width == 2 or is_time_second or holds(sample, 2, f"{when}|{EPOCH}"))

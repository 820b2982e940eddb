"""The flags that stand for an instance's arguments: how they are declared, and how their text is read."""

from collections.abc import Mapping
from typing import Annotated, Any

from typer import BadParameter, Option

_COLUMNS = "Names, or positions from 0: user,item,rating[,timestamp], or by role, as in session=visit,item=2."

Size = Annotated[str | None, Option(help="A number, or all.")]
Ids = Annotated[str | None, Option(help="Ids, with commas between them.")]
Columns = Annotated[str | None, Option(help=_COLUMNS)]
TimeFormat = Annotated[str | None, Option(help="As for strptime, or s, ms, us, ns or days.")]
Padding = Annotated[str | None, Option(help="The id that fills short lists.")]
SkipIncomplete = Annotated[bool | None, Option("--skip-incomplete", help="Leave out incomplete rows.")]


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def parsed(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Turn the flags that were given into keyword arguments."""
    given = {name: value for name, value in flags.items() if name != "file" and value is not None}
    return {name: _PARSERS[name](name, value) if name in _PARSERS else value for name, value in given.items()}


def _size(name: str, text: str) -> int | str:
    try:
        return text if text == "all" else int(text)
    except ValueError:
        raise BadParameter(f"{text!r} is neither a whole number nor all", param_hint=flag(name)) from None


def _parts(name: str, text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def numbers_in(name: str, text: str) -> float | list[float]:
    try:
        numbers = [float(part) for part in _parts(name, text) if part]
    except ValueError:
        raise BadParameter(f"{text!r} is not numbers with commas between them", param_hint=flag(name)) from None
    return numbers[0] if len(numbers) == 1 else numbers


def _columns(name: str, text: str) -> Any:
    """Parse --columns, as a list or as role=column pairs. Only `ignored` and `verbatim` may come several times."""
    parts = _parts(name, text)
    if not all("=" in part for part in parts):
        return list(map(_column, parts))
    pairs = [part.split("=", 1) for part in parts]
    several = {key: [_column(column) for role, column in pairs if role == key] for key in ("ignored", "verbatim")}
    return {role: several.get(role) or _column(column) for role, column in pairs}


def _column(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


_PARSERS = {
    "n_states": _size,
    "n_items": _size,
    "users": _parts,
    "items": _parts,
    "policy": _parts,
    "scale": numbers_in,
    "unrated": numbers_in,
    "columns": _columns,
}

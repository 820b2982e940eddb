"""The text of a sweep file, and the values in it: axes, names, and their form in JSON."""

import itertools
import math
import os
import re
import tomllib
from collections.abc import Hashable, Iterable, Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from fastcasc.learners import Learner
from fastcasc.model import checks
from fastcasc.model.files import PathLike, marked_encoding, printable

MAX_CELLS = 100_000
MAX_FILE_BYTES = 2**24
_MOST_DESCRIBED = 20  # an array or list with more entries is recorded by its type alone


def read_toml(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(f"it is over {checks.size_text(MAX_FILE_BYTES)}, the limit for a sweep file")
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not valid {error.encoding}: save the file as UTF-8") from None
    lines = re.split(r"\r\n?|\n", text)
    try:
        return tomllib.loads("\n".join([*lines, ""]))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"not valid TOML: {error}{_quoted_line(str(error), lines)}") from None


def _quoted_line(message: str, lines: list[str]) -> str:
    """The line that tomllib names, spelled so that a pasted no-break space shows."""
    if not (place := re.search(r"at line (\d+)", message)):
        return ""
    line = lines[int(place[1]) - 1][:200]
    hint = " (write a path with / or in 'single quotes')" if "\\" in line else ""
    return f": {printable(line)}{hint}"


def combinations(given: Mapping[str, Any], depths: Mapping[str, int]) -> Iterator[tuple[dict[str, Any], list[str]]]:
    """Each combination of the axes' values, with the names of the axes. `depths` says how deep one value may nest."""
    axes = {}
    for key, value in given.items():
        if key == "path" and is_matrix(value):  # a matrix of ratings is one value, not an axis
            continue
        if is_list(value) and len(value) == 0 and key not in depths:
            raise ValueError(f"{key} is an empty list: an axis needs a value")
        if _is_deeper(value, depths.get(key, 0)):
            axes[key] = value
    checks.whole("the number of cells", math.prod(map(len, axes.values())), 1, MAX_CELLS)
    for key, axis in axes.items():
        if len(set(_identity(axis))) < len(axis):
            raise ValueError(f"{key} has a value twice, which would count one run as two")
    for values in itertools.product(*axes.values()):
        yield {**given, **dict(zip(axes, values, strict=True))}, list(axes)


def _is_deeper(value: Any, depth: int) -> bool:
    return is_list(value) and (depth == 0 or (len(value) > 0 and _is_deeper(value[0], depth - 1)))


def _identity(value: Any) -> Any:
    """Return a hashable stand-in, to find repeats in an axis. Objects such as DataFrames equal only themselves."""
    if is_list(value):
        return tuple(map(_identity, value))
    return value if isinstance(value, Hashable) and not isinstance(value, Learner) else id(value)


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def is_matrix(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim > 1


def known_name(what: str, name: Any, valid: Iterable[str]) -> str:
    by_lower = {option.lower(): option for option in valid}
    if not isinstance(name, str) or name not in by_lower.values():
        nearest = by_lower[get_close_matches(str(name).lower(), by_lower, 1, 0)[0]]
        listing = ", ".join(by_lower.values())
        raise ValueError(f"unknown {what} {name!r}; the nearest valid one is {nearest!r} (valid here: {listing})")
    return name


def checked_text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{name} must be text, not {value!r}")
    return value


def path_from(folder: Path, path: PathLike) -> Path:
    return (folder / Path(path).expanduser()).absolute()


def described(value: Any) -> Any:
    """Summarise any value as JSON, for display only. Large arrays and lists are given by their type."""
    if isinstance(value, np.ndarray) and value.size > _MOST_DESCRIBED:
        return "<ndarray>"
    if isinstance(value, list | range) and len(value) > _MOST_DESCRIBED:
        return f"<{type(value).__name__}>"
    return as_json(value)


def as_json(value: Any, like: Any = None, exact: str = "") -> Any:
    """Convert a value to what JSON can hold. If `like` is an int, whole floats such as 1e4 become ints.

    A value with no JSON form is given by its type. Where the value identifies runs that is not enough: pass its name as
    `exact`, and such a value is refused instead.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if is_list(value) and (exact or not is_matrix(value)):
        return [as_json(part, like, exact) for part in value]
    if isinstance(value, Mapping):
        return {str(key): as_json(part, like, exact) for key, part in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, float) and type(like) is int and value.is_integer():
        return int(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if exact:
        raise ValueError(f"{exact} must be a number, text or a list of those, not {type(value).__name__}")
    return str(value) if isinstance(value, os.PathLike) else f"<{type(value).__name__}>"

"""Reading a sweep file, and checking all of it before any work."""

import inspect
import itertools
import math
import os
import re
import tomllib
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastcasc import instances
from fastcasc.learners import BUILT_IN, Learner
from fastcasc.model import checks
from fastcasc.model.files import PathLike, marked_encoding, printable
from fastcasc.model.mdp import CascadingMDP
from fastcasc.sweeps import plugins
from fastcasc.sweeps.manifest import Setting

Source = PathLike | Mapping[str, Any]

MAX_CELLS = 100_000
MAX_FILE_BYTES = 2**24

_INSTANCES: dict[str, Callable[..., CascadingMDP]] = {name: getattr(instances, name) for name in instances.__all__}
_INSTANCES["file"] = CascadingMDP.load
_RUN_KEYS = ("episodes", "epsilon", "max_episodes", "seeds", "replan_growth", "record", "spacing")
_TOP_KEYS = ("instance", "learners", "title", *_RUN_KEYS)
# Their one value may be a list, so only a list of lists makes an axis.
_LIST_VALUED = {"attraction", "users", "items", "columns", "seeds", "record"}


class InstanceChoice(NamedTuple):
    place: str  # in the sweep file, for messages
    setting: Setting
    build: Callable[[], CascadingMDP]


class LearnerChoice(NamedTuple):
    place: str
    setting: Setting
    learner: Learner
    run: Setting  # its kind is "regret" or "identification"
    seeds: list[int]


@dataclass(frozen=True)
class Spec:
    """The grid is every instance with every learner."""

    origin: str
    title: str
    instances: list[InstanceChoice]
    learners: list[LearnerChoice]


def read_spec(source: Source, ratings: PathLike | None = None) -> Spec:
    """`ratings` stands in for the `path` of each from_ratings instance."""
    if not isinstance(source, str | os.PathLike | Mapping):
        raise TypeError(f"a sweep is the path of a TOML file or a dict, not {type(source).__name__}")
    origin, folder = ("the sweep", Path()) if isinstance(source, Mapping) else (str(source), Path(source).parent)
    with located(origin):
        top = source if isinstance(source, Mapping) else _read_toml(Path(source))
        _known_keys(top, _TOP_KEYS)
        shared = {key: top[key] for key in _RUN_KEYS if key in top}
        models = _choices(top, "instance", lambda place, table: _instances(place, table, folder, ratings))
        if ratings is not None and all(model.setting.kind != "from_ratings" for model in models):
            raise ValueError('a ratings file is given, but no instance has kind = "from_ratings"')
        list(_runs(shared, {}, partly=True))  # so that a mistake at the top is not blamed on a learner
        learners = _choices(top, "learners", lambda place, table: _learners(place, table, shared, folder))
        if len({choice.run.kind for choice in learners}) > 1:
            raise ValueError("some learners have episodes and some epsilon: a sweep has one objective")
        checks.whole("the number of cells", len(models) * len(learners), 1, MAX_CELLS)
        checks.whole("the number of runs", len(models) * sum(len(x.seeds) for x in learners), 1, checks.MAX_SEEDS)
        return Spec(origin, _text("title", top.get("title", "")), models, learners)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Say where in the sweep an error arose."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"{place}: {error}") from error


def _read_toml(path: Path) -> dict[str, Any]:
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
        raise ValueError(f"not valid TOML: {error}{_culprit(str(error), lines)}") from None


def _culprit(message: str, lines: list[str]) -> str:
    """The line that tomllib names, spelled so that a pasted no-break space shows."""
    if not (place := re.search(r"at line (\d+)", message)):
        return ""
    line = lines[int(place[1]) - 1][:200]
    hint = " (write a path with / or in 'single quotes')" if "\\" in line else ""
    return f": {printable(line)}{hint}"


def _choices(top: Mapping[str, Any], key: str, expand: Callable[[str, Any], Iterable[Any]]) -> list[Any]:
    """The grid points of one table, or of each in a list of tables."""
    given, found = top.get(key, []), list[Any]()
    tables = given if isinstance(given, list | tuple) else [given]
    if not tables:
        raise ValueError(f"{'[instance]' if key == 'instance' else '[[learners]]'} is missing")
    for index, table in enumerate(tables):
        place = f"{key}[{index}]" if tables is given else key
        with located(place):
            found += itertools.islice(expand(place, table), MAX_CELLS + 1)
        checks.whole("the number of cells", len(found), 1, MAX_CELLS)
    return found


def _instances(place: str, table: Any, folder: Path, ratings: PathLike | None) -> Iterator[InstanceChoice]:
    if isinstance(table, CascadingMDP):
        yield InstanceChoice(place, Setting(kind="object", name="mdp"), lambda: table)
        return
    for kind, label, given in _kinds(table):
        build = _INSTANCES[_known("kind", kind, _INSTANCES)]
        defaults = {name: parameter.default for name, parameter in inspect.signature(build).parameters.items()}
        _known_keys(given, [*defaults, "kind", "label"])
        if kind == "from_ratings" and ratings is not None:
            given["path"] = Path(ratings).absolute()
        for name, default in defaults.items():
            if default is inspect.Parameter.empty and name not in given:
                hint = ": set it here, or name the file with --ratings" if kind == "from_ratings" else ""
                raise ValueError(f"{name} is missing{hint}")
        for point, swept in _grid(given, _LIST_VALUED):
            arguments = defaults | point
            recorded = {name: _plain(value, like=defaults[name]) for name, value in arguments.items()}
            if isinstance(arguments.get("path"), str | os.PathLike):
                arguments["path"] = (folder / Path(arguments["path"]).expanduser()).absolute()
            elif kind == "file":
                raise ValueError(f"path must be text, not {arguments['path']!r}")
            setting = Setting(kind=kind, name=label or kind, parameters=recorded, swept=swept)
            yield InstanceChoice(place, setting, partial(build, **arguments))


def _learners(place: str, table: Any, shared: Mapping[str, Any], folder: Path) -> Iterator[LearnerChoice]:
    if isinstance(table, Learner):
        table = {"kind": type(table), **_parameters(table)}
    for named, label, given in _kinds(table):
        is_own = isinstance(named, type) or (isinstance(named, str) and ":" in named)
        kind: Any = plugins.learner_class(named, folder) if is_own else BUILT_IN[_known("kind", named, BUILT_IN)]
        defaults = {field.name: field.default for field in fields(kind) if field.init}
        _known_keys(given, [*defaults, *_RUN_KEYS, "kind", "label"])
        runs = list(_runs(shared, {key: given.pop(key) for key in list(given) if key not in defaults}))
        tuples = {name for name, default in defaults.items() if isinstance(default, tuple)}
        for point, swept in _grid(given, tuples):
            learner = kind(**{name: tuple(value) if name in tuples else value for name, value in point.items()})
            recorded = {name: _plain(value, exact=name) for name, value in _parameters(learner).items()}
            name, source = kind.__name__, plugins.source_digest(kind)
            setting = Setting(kind=name, name=label or name, parameters=recorded, swept=swept, sha256=source)
            yield from (LearnerChoice(place, setting, learner, run, seeds) for run, seeds in runs)


def _parameters(learner: Learner) -> dict[str, Any]:
    return {field.name: getattr(learner, field.name) for field in fields(learner) if field.init}


def _runs(shared: Mapping[str, Any], own: Mapping[str, Any], partly: bool = False) -> Iterator[tuple[Setting, Any]]:
    """A learner's `own` run parameters take the place of the `shared` ones."""
    given, n_runs = {**shared, **own}, 0
    if "episodes" in given and "epsilon" in given:
        raise ValueError("give episodes (for regret) or epsilon (for identification), not both; see max_episodes")
    if not partly and "episodes" not in given and "epsilon" not in given:
        raise ValueError("episodes (for regret) or epsilon (for identification) is missing")
    for key, other in (("max_episodes", "episodes"), ("record", "epsilon"), ("spacing", "epsilon")):
        if key in given and other in given:
            raise ValueError(f"{key} has no meaning beside {other}")
    for point, swept in _grid(given, _LIST_VALUED):
        kind = "identification" if "epsilon" in point else "regret"
        run: dict[str, Any] = {"replan_growth": checks.real("replan_growth", point.get("replan_growth", 0.0))}
        if kind == "identification":
            run["epsilon"] = checks.real("epsilon", point["epsilon"], strict=True)
            run["max_episodes"] = checks.episode_count("max_episodes", point.get("max_episodes", 10**12), 1)
        else:
            run["episodes"] = checks.episode_count("episodes", point.get("episodes", 1), 1)
            run["record"], run["spacing"] = _plain(point.get("record", 200), like=0), point.get("spacing", "linear")
            checks.one_of("spacing", run["spacing"], ["linear", "log"])
        seeds = checks.seed_list(point.get("seeds", 20))
        if len(set(seeds)) < len(seeds):
            raise ValueError("seeds has a seed twice, which would count one run as two")
        n_runs = checks.whole("the number of runs", n_runs + len(seeds), 1, checks.MAX_SEEDS)
        yield Setting(kind=kind, name=kind, parameters=run, swept=[key for key in swept if key != "seeds"]), seeds


def _kinds(table: Any) -> Iterator[tuple[Any, str, dict[str, Any]]]:
    """Each kind that a table names, with its label and its other keys."""
    if not isinstance(table, Mapping):
        raise ValueError(f"it must be a table with a kind, not {table!r}")
    if "kind" not in table:
        near = [key for key in table if get_close_matches("kind", [str(key).lower()])]
        raise ValueError("kind is missing" + (f"; is {near[0]!r} meant to be 'kind'?" if near else ""))
    for point, swept in _grid({"kind": table["kind"]}, ()):
        kind, label = point["kind"], _text("label", table.get("label", ""))
        label = f"{label} {getattr(kind, '__name__', kind)}" if label and swept else label
        yield kind, label, {key: value for key, value in table.items() if key not in ("kind", "label")}


def _grid(given: Mapping[str, Any], list_valued: Iterable[str]) -> Iterator[tuple[dict[str, Any], list[str]]]:
    """Each combination of the axes' values, with the names of the axes."""
    axes = {}
    for key, value in given.items():
        if _is_list(value) and len(value) == 0 and key not in list_valued:
            raise ValueError(f"{key} is an empty list: an axis needs a value")
        if _is_list(value) and (key not in list_valued or (len(value) and _is_list(value[0]))):
            axes[key] = value
    checks.whole("the number of cells", math.prod(map(len, axes.values())), 1, MAX_CELLS)
    for key, axis in axes.items():
        if len(set(_identity(axis))) < len(axis):
            raise ValueError(f"{key} has a value twice, which would count one run as two")
    for values in itertools.product(*axes.values()):
        yield {**given, **dict(zip(axes, values, strict=True))}, list(axes)


def _identity(value: Any) -> Any:
    """Equal for the same value of an axis; objects such as DataFrames equal only themselves."""
    if _is_list(value):
        return tuple(map(_identity, value))
    return value if isinstance(value, Hashable) else id(value)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _known_keys(table: Mapping[str, Any], valid: Sequence[str]) -> None:
    for key in table:
        if key in _TOP_KEYS and key not in valid:
            raise ValueError(f"{key} belongs at the top of the sweep, above the first [table]")
        _known("key", key, valid)


def _known(what: str, name: Any, valid: Iterable[str]) -> str:
    by_lower = {option.lower(): option for option in valid}
    if not isinstance(name, str) or name not in by_lower.values():
        nearest = by_lower[get_close_matches(str(name).lower(), by_lower, 1, 0)[0]]
        listing = ", ".join(by_lower.values())
        raise ValueError(f"unknown {what} {name!r}; the nearest valid one is {nearest!r} (valid here: {listing})")
    return name


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{name} must be text, not {value!r}")
    return value


def _plain(value: Any, like: Any = None, exact: str = "") -> Any:
    """A value as JSON holds it. `exact` names one that identifies runs, and so cannot be merely described."""
    if isinstance(value, np.generic):
        value = value.item()
    if _is_list(value):
        return [_plain(part, like, exact) for part in value]
    if isinstance(value, Mapping):
        return {str(key): _plain(part, like, exact) for key, part in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, float) and type(like) is int and value.is_integer():
        return int(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if exact:
        raise ValueError(f"{exact} must be a number, text or a list of those, not {type(value).__name__}")
    return str(value) if isinstance(value, os.PathLike) else f"<{type(value).__name__}>"

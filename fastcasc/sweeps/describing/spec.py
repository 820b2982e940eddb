"""Reading a sweep file, and checking all of it before any work."""

import inspect
import itertools
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from difflib import get_close_matches
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from fastcasc import instances
from fastcasc.learners import BUILT_IN, Learner, StepLearner
from fastcasc.model import checks
from fastcasc.model.files import PathLike
from fastcasc.model.mdp import CascadingMDP
from fastcasc.sweeps.describing import plugins
from fastcasc.sweeps.describing.digests import held_digest
from fastcasc.sweeps.describing.values import (
    MAX_CELLS,
    as_json,
    checked_text,
    combinations,
    is_list,
    known_name,
    read_toml,
)
from fastcasc.sweeps.storing.manifest import Setting

Source = PathLike | Mapping[str, Any]

MAX_RUNS_WITH_OWN_INSTANCE = 10**6
RUN_SEED = "run"  # as an instance's seed: each run has the instance of its own seed

_INSTANCES: dict[str, Callable[..., CascadingMDP]] = {name: getattr(instances, name) for name in instances.__all__}
_INSTANCES["file"] = CascadingMDP.load
_READ_RATINGS = ("from_ratings", "from_sessions")
_RUN_KEYS = ("episodes", "epsilon", "max_episodes", "seeds", "replan_growth", "record", "spacing", "shuffle_items")
_TOP_KEYS = ("instance", "learners", "title", *_RUN_KEYS)
# Their one value may be a list, so only a list of lists makes an axis; for features, only a list of tables.
_DEPTHS = dict.fromkeys(["attraction", "users", "items", "columns", "unrated", "seeds", "record"], 1)
_DEPTHS["item_features"] = 2


class InstanceChoice(NamedTuple):
    place: str  # in the sweep file, for messages
    setting: Setting
    build: Callable[..., CascadingMDP]  # takes `seed=` if each run has its own

    @property
    def is_per_run(self) -> bool:
        return self.setting.parameters.get("seed") == RUN_SEED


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
    """`ratings` stands in for the `path` of each from_ratings and from_sessions instance."""
    if not isinstance(source, str | os.PathLike | Mapping):
        raise TypeError(f"a sweep is the path of a TOML file or a dict, not {type(source).__name__}")
    origin, folder = ("the sweep", Path()) if isinstance(source, Mapping) else (str(source), Path(source).parent)
    with located(origin):
        top = source if isinstance(source, Mapping) else read_toml(Path(source))
        _known_keys(top, _TOP_KEYS)
        shared = {key: top[key] for key in _RUN_KEYS if key in top}
        models = _choices(top, "instance", lambda place, table: _instances(place, table, folder, ratings))
        if ratings is not None and all(model.setting.kind not in _READ_RATINGS for model in models):
            raise ValueError('a ratings file is given, but no instance has kind = "from_ratings" or "from_sessions"')
        list(_runs(shared, {}, partly=True))  # so that a mistake at the top is not blamed on a learner
        learners = _choices(top, "learners", lambda place, table: _learners(place, table, shared, folder))
        if len({choice.run.kind for choice in learners}) > 1:
            raise ValueError("some learners have episodes and some epsilon: a sweep has one objective")
        checks.whole("the number of cells", len(models) * len(learners), 1, MAX_CELLS)
        checks.whole("the number of runs", len(models) * sum(len(x.seeds) for x in learners), 1, checks.MAX_SEEDS)
        per_run = sum(model.is_per_run for model in models) * sum(len(choice.seeds) for choice in learners)
        checks.whole(f'the number of runs with seed = "{RUN_SEED}"', per_run, 0, MAX_RUNS_WITH_OWN_INSTANCE)
        return Spec(origin, checked_text("title", top.get("title", "")), models, learners)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Say where in the sweep an error arose."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"{place}: {error}") from error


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
    for named, label, given in _kinds({"kind": table} if callable(table) else table):
        kind, build, defaults, depths = _instance_kind(named, folder, given)
        _known_keys(given, [*defaults, "kind", "label"])
        if kind in _READ_RATINGS and ratings is not None:
            given["path"] = Path(ratings).absolute()
        for name, default in defaults.items():
            if default is inspect.Parameter.empty and name not in given:
                hint = ": set it here, or name the file with --ratings" if kind in _READ_RATINGS else ""
                hint = f': give a number, or "{RUN_SEED}" for an instance per run' if name == "seed" else hint
                raise ValueError(f"{name} is missing{hint}")
        for point, swept in combinations(given, depths):
            arguments = defaults | point
            if kind in _INSTANCES and isinstance(arguments.get("scale"), Mapping):
                arguments["scale"] = _scale_ends(arguments["scale"])
            recorded = {name: as_json(value, like=defaults[name]) for name, value in arguments.items()}
            if "path" in point and isinstance(point["path"], str | os.PathLike):
                arguments["path"] = (folder / Path(point["path"]).expanduser()).absolute()
            elif kind == "file":
                raise ValueError(f"path must be text, not {arguments['path']!r}")
            setting = Setting(kind=kind, name=label or plugins.kind_name(named), parameters=recorded, swept=swept)
            yield InstanceChoice(place, setting, partial(build, **arguments))


def _instance_kind(
    named: Any, folder: Path, given: Mapping[str, Any]
) -> tuple[str, Callable[..., CascadingMDP], dict[str, Any], dict[str, int]]:
    """Its name on record, its function, its keys with their defaults, and the keys whose one value may be a list."""
    named = next((name for name, function in _INSTANCES.items() if function is named), named)
    is_own = plugins.is_plugin(named)
    function = plugins.instance_function(named, folder) if is_own else _INSTANCES[known_name("kind", named, _INSTANCES)]
    defaults: dict[str, Any] = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            defaults = dict.fromkeys(given) | defaults
        elif parameter.kind is not parameter.VAR_POSITIONAL:
            defaults[name] = parameter.default
    if is_own:
        kind = named if isinstance(named, str) else f"{getattr(named, '__module__', '')}:{plugins.kind_name(named)}"
        depths = {name: 1 for name, default in defaults.items() if is_list(default)}
        return kind, partial(plugins.build_instance, function), defaults, depths
    return named, function, defaults, _DEPTHS | ({"scale": 1} if _is_signed_scale(given.get("scale")) else {})


def _is_signed_scale(value: Any) -> bool:
    """A highest rating is above 0, so a pair that starts at or below 0 cannot be an axis of them."""
    return is_list(value) and len(value) == 2 and all(isinstance(end, Real) for end in value) and value[0] <= 0


def _scale_ends(table: Mapping[str, Any]) -> tuple[Any, Any]:
    if set(table) != {"low", "high"}:
        raise ValueError(f"scale as a table has the keys low and high, not {', '.join(map(str, table)) or 'none'}")
    return table["low"], table["high"]


def _learners(place: str, table: Any, shared: Mapping[str, Any], folder: Path) -> Iterator[LearnerChoice]:
    passed = table if isinstance(table, Learner) else None
    if passed is not None:
        table = {"kind": type(passed), **_parameters(passed)}
    for named, label, given in _kinds(table):
        is_own = plugins.is_plugin(named)
        kind: Any = plugins.learner_class(named, folder) if is_own else BUILT_IN[known_name("kind", named, BUILT_IN)]
        defaults = {field.name: field.default for field in fields(kind) if field.init}
        _known_keys(given, [*defaults, *_RUN_KEYS, "kind", "label"])
        own = {key: given.pop(key) for key in list(given) if key not in defaults}
        if issubclass(kind, StepLearner):
            if as_json(own.get("replan_growth", 0)) != 0:
                raise ValueError(
                    f"replan_growth does not apply to {kind.__name__}: as a step learner it chooses at every step, and "
                    "has no plan to keep. Give it at the top of the sweep, or in a table of planning learners"
                )
            own["replan_growth"] = 0.0
        runs = list(_runs(shared, own))
        tuples = {name: 1 for name, default in defaults.items() if isinstance(default, tuple)}
        source = None
        for point, swept in combinations(given, tuples):
            learner = kind(**{name: tuple(value) if name in tuples else value for name, value in point.items()})
            name, source = kind.__name__, source or plugins.source_digest(kind)
            held = None if passed is None else held_digest(passed, source)
            if held and swept:
                cause = f"its {swept[0]} is an axis, so it is built from its fields, without what else it holds"
                warnings.warn(f"{name} is not run as it was passed: {cause}", stacklevel=2)
                held = None
            learner = passed if passed is not None and held else learner
            recorded = {name: as_json(value, exact=name) for name, value in _parameters(learner).items()}
            setting = Setting(kind=name, name=label or name, parameters=recorded, swept=swept, sha256=held or source)
            setting.revision = checks.whole(f"{name}.revision", kind.revision)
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
    for point, swept in combinations(given, _DEPTHS):
        kind = "identification" if "epsilon" in point else "regret"
        run: dict[str, Any] = {"replan_growth": checks.real("replan_growth", point.get("replan_growth", 0.0))}
        if kind == "identification":
            run["epsilon"] = checks.real("epsilon", point["epsilon"], strict=True)
            run["max_episodes"] = checks.episode_count("max_episodes", point.get("max_episodes", 10**12), 1)
        else:
            run["episodes"] = checks.episode_count("episodes", point.get("episodes", 1), 1)
            run["record"], run["spacing"] = as_json(point.get("record", 200), like=0), point.get("spacing", "linear")
            checks.one_of("spacing", run["spacing"], ["linear", "log"])
        run["shuffle_items"] = as_json(point.get("shuffle_items", False))
        checks.one_of("shuffle_items", run["shuffle_items"], [False, True])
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
    for point, swept in combinations({"kind": table["kind"]}, {}):
        kind, label = point["kind"], checked_text("label", table.get("label", ""))
        label = f"{label} {kind if isinstance(kind, str) else plugins.kind_name(kind)}" if label and swept else label
        yield kind, label, {key: value for key, value in table.items() if key not in ("kind", "label")}


def _known_keys(table: Mapping[str, Any], valid: Sequence[str]) -> None:
    for key in table:
        if key in _TOP_KEYS and key not in valid:
            raise ValueError(f"{key} belongs at the top of the sweep, above the first [table]")
        known_name("key", key, valid)

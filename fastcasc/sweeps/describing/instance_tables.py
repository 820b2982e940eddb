"""From an `[instance]` table to the models that it stands for."""

import inspect
import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from fastcasc import instances
from fastcasc.model.files import PathLike
from fastcasc.model.mdp import CascadingMDP
from fastcasc.sweeps.describing import plugins
from fastcasc.sweeps.describing.click_tables import click_choice
from fastcasc.sweeps.describing.keys import kinds_in, require_known_keys
from fastcasc.sweeps.describing.values import as_json, combinations, is_list, known_name, path_from
from fastcasc.sweeps.storing.manifest import Setting

RUN_SEED = "run"  # as an instance's seed: each run has the instance of its own seed
READ_RATINGS = ("from_ratings", "from_sessions")

_BUILT_IN: dict[str, Callable[..., CascadingMDP]] = {name: getattr(instances, name) for name in instances.__all__}
_BUILT_IN["file"] = CascadingMDP.load
# A single value of these keys may be a list, so an axis is a list of lists; for features, a list of tables.
_DEPTHS = dict.fromkeys(["attraction", "users", "items", "columns", "unrated"], 1) | {"item_features": 2}


class InstanceChoice(NamedTuple):
    place: str  # in the sweep file, for messages
    setting: Setting
    build: Callable[..., CascadingMDP]  # takes `seed=` if each run has its own

    @property
    def is_per_run(self) -> bool:
        return self.setting.parameters.get("seed") == RUN_SEED


class _Kind(NamedTuple):
    name: str  # as the manifest records it
    label: str  # used if the table gives none
    build: Callable[..., CascadingMDP]
    defaults: dict[str, Any]  # of all its keys
    depths: dict[str, int]  # how deeply a single value may nest, for the keys that take lists


def instance_choices(place: str, table: Any, folder: Path, ratings: PathLike | None) -> Iterator[InstanceChoice]:
    is_object = callable(table) or isinstance(table, CascadingMDP)
    for named, label, given in kinds_in({"kind": table} if is_object else table):
        kind = _find_kind(named, folder, given)
        require_known_keys(given, [*kind.defaults, "kind", "label", "click_model"])
        if kind.name in READ_RATINGS and ratings is not None:
            given["path"] = Path(ratings).absolute()
        _require_arguments(kind, given)
        for point, swept in combinations(given, kind.depths):
            setting = Setting(kind=kind.name, name=label or kind.label, swept=swept)
            yield _choice(place, kind, point, setting, folder)


def _choice(place: str, kind: _Kind, point: dict[str, Any], setting: Setting, folder: Path) -> InstanceChoice:
    clicks = None
    if "click_model" in point and not _is_an_argument(kind, point["click_model"]):
        clicks = click_choice(point.pop("click_model"))
    arguments = kind.defaults | point
    if kind.name in _BUILT_IN and isinstance(arguments.get("scale"), Mapping):
        arguments["scale"] = _scale_ends(arguments["scale"])
    setting.parameters = {name: as_json(value, like=kind.defaults[name]) for name, value in arguments.items()}
    if isinstance(point.get("path"), str | os.PathLike):
        arguments["path"] = path_from(folder, point["path"])
    elif kind.name == "file":
        raise ValueError(f"path must be text, not {arguments['path']!r}")
    build = partial(kind.build, **arguments)
    if clicks is None:
        return InstanceChoice(place, setting, build)
    setting.parameters["click_model"] = clicks.label
    setting.click_model = clicks.recorded
    return InstanceChoice(place, setting, partial(clicks.build, build))


def _is_an_argument(kind: _Kind, click_model: Any) -> bool:
    """Whether `click_model` is passed to the instance's function, and not applied to the model that it returns.

    A user's function gets it if it has such a parameter. `from_clicks` gets only the name of a model to fit.
    """
    return "click_model" in kind.defaults and (kind.name not in _BUILT_IN or isinstance(click_model, str))


def _find_kind(named: Any, folder: Path, given: Mapping[str, Any]) -> _Kind:
    if isinstance(mdp := named, CascadingMDP):
        return _Kind("object", "mdp", lambda: mdp, {}, {})
    named = next((name for name, function in _BUILT_IN.items() if function is named), named)
    if not plugins.is_plugin(named):
        function = _BUILT_IN[known_name("kind", named, _BUILT_IN)]
        depths = _DEPTHS | ({"scale": 1} if _is_signed_scale(given.get("scale")) else {})
        defaults = _defaults(function, given)
        return _Kind(named, named, function, defaults, _depths(defaults) | depths)
    function = plugins.instance_function(named, folder)
    name = named if isinstance(named, str) else f"{getattr(named, '__module__', '')}:{plugins.kind_name(named)}"
    defaults = _defaults(function, given)
    depths = _depths(defaults)
    return _Kind(name, plugins.kind_name(named), partial(plugins.build_instance, function), defaults, depths)


def _depths(defaults: Mapping[str, Any]) -> dict[str, int]:
    return {key: 1 for key, default in defaults.items() if is_list(default)}


def _defaults(function: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Any]:
    defaults: dict[str, Any] = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            defaults = dict.fromkeys(given) | defaults
        elif parameter.kind is not parameter.VAR_POSITIONAL:
            defaults[name] = parameter.default
    return defaults


def _require_arguments(kind: _Kind, given: Mapping[str, Any]) -> None:
    for name, default in kind.defaults.items():
        if default is not inspect.Parameter.empty or name in given:
            continue
        if name == "seed":
            raise ValueError(f'seed is missing: give a number, or "{RUN_SEED}" for an instance per run')
        hint = ": set it here, or name the file with --ratings" if kind.name in READ_RATINGS else ""
        raise ValueError(f"{name} is missing{hint}")


def _is_signed_scale(value: Any) -> bool:
    """Whether `scale` is one range such as [-10, 10]. It cannot be an axis, since a highest rating is above 0."""
    return is_list(value) and len(value) == 2 and all(isinstance(end, Real) for end in value) and value[0] <= 0


def _scale_ends(table: Mapping[str, Any]) -> tuple[Any, Any]:
    if set(table) != {"low", "high"}:
        raise ValueError(f"scale as a table has the keys low and high, not {', '.join(map(str, table)) or 'none'}")
    return table["low"], table["high"]

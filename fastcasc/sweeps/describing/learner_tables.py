"""From a `[[learners]]` table to its learners, and to the ways in which each is run."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

from fastcasc.learners import BUILT_IN, Learner, StepLearner
from fastcasc.model import checks
from fastcasc.sweeps.describing import plugins
from fastcasc.sweeps.describing.digests import held_digest, source_digest
from fastcasc.sweeps.describing.histories import HistorySource, with_sources
from fastcasc.sweeps.describing.keys import RUN_KEYS, kinds_in, require_known_keys
from fastcasc.sweeps.describing.values import MAX_CELLS, as_json, combinations, described, known_name
from fastcasc.sweeps.storing.manifest import Setting

_DEPTHS = {"seeds": 1, "record": 1}  # a single value of these keys may be a list, so an axis is a list of lists


class RunChoice(NamedTuple):
    setting: Setting  # its kind is "regret" or "identification"
    seeds: list[int]
    history: HistorySource | None


class LearnerChoice(NamedTuple):
    place: str  # in the sweep file, for messages
    setting: Setting
    learner: Learner
    run: RunChoice


class Family(NamedTuple):
    """The learners of one kind in one table. Each of the settings is run in each of the ways in `runs`."""

    place: str
    settings: list[tuple[Setting, Learner]]
    runs: list[RunChoice]

    @property
    def size(self) -> int:
        return len(self.settings) * len(self.runs)

    def choices(self, run: RunChoice) -> list[LearnerChoice]:
        return [LearnerChoice(self.place, setting, learner, run) for setting, learner in self.settings]


def families(place: str, table: Any, shared: Mapping[str, Any], folder: Path) -> Iterator[Family]:
    for named, label, given in kinds_in({"kind": table} if isinstance(table, Learner) else table):
        is_object = isinstance(named, Learner)
        kind = type(named) if is_object else _find_class(named, folder)
        own_keys = [] if is_object else list(_parameters(kind))
        if is_object and (fixed := [key for key in given if key in _parameters(kind) and key not in RUN_KEYS]):
            raise ValueError(
                f"a learner that is passed as an object is run as it is, so its table cannot set {fixed[0]}"
            )
        require_known_keys(given, [*own_keys, *RUN_KEYS, "kind", "label"])
        run_keys = with_sources({key: value for key, value in given.items() if key not in own_keys}, folder)
        if issubclass(kind, StepLearner):
            run_keys = _without_plans(kind, run_keys)
        runs = list(run_choices(shared, run_keys))
        if is_object:
            settings = [(_object_setting(named, label), named)]
        else:
            settings = list(_built(kind, label, {key: value for key, value in given.items() if key in own_keys}))
        family = Family(place, settings, runs)
        checks.whole("the number of cells", family.size, 1, MAX_CELLS)
        yield family


def _find_class(named: Any, folder: Path) -> type[Learner]:
    if plugins.is_plugin(named):
        return plugins.learner_class(named, folder)
    return BUILT_IN[known_name("kind", named, BUILT_IN)]


def _parameters(learner: Learner | type[Learner]) -> dict[str, Any]:
    """Return the fields of a learner with their values, or the fields of a class with their defaults."""
    if isinstance(learner, type):
        return {field.name: field.default for field in fields(learner) if field.init}
    return {field.name: getattr(learner, field.name, None) for field in fields(learner) if field.init}


def _without_plans(kind: type[Learner], run_keys: Mapping[str, Any]) -> dict[str, Any]:
    if as_json(run_keys.get("replan_growth", 0)) != 0:
        raise ValueError(
            f"replan_growth does not apply to {kind.__name__}: as a step learner it chooses at every step, and "
            "has no plan to keep. Give it at the top of the sweep, or in a table of planning learners"
        )
    return {**run_keys, "replan_growth": 0.0}


def _built(kind: type[Learner], label: str, given: Mapping[str, Any]) -> Iterator[tuple[Setting, Learner]]:
    tuples = {name: 1 for name, default in _parameters(kind).items() if isinstance(default, tuple)}
    source = None
    for point, swept in combinations(given, tuples):
        learner = kind(**{name: tuple(value) if name in tuples else value for name, value in point.items()})
        source = source or source_digest(kind)
        recorded = {name: as_json(value, exact=name) for name, value in _parameters(learner).items()}
        yield _setting(kind, label, parameters=recorded, swept=swept, sha256=source), learner


def _object_setting(learner: Learner, label: str) -> Setting:
    """Describe a learner passed as an object. Its fields are only summarised, so a digest covers what it holds."""
    source = source_digest(type(learner))
    recorded = {name: described(value) for name, value in _parameters(learner).items()}
    return _setting(type(learner), label, parameters=recorded, sha256=held_digest(learner, source) or source)


def _setting(kind: type[Learner], label: str, **parts: Any) -> Setting:
    revision = checks.whole(f"{kind.__name__}.revision", kind.revision)
    return Setting(kind=kind.__name__, name=label or kind.__name__, revision=revision, **parts)


def run_choices(shared: Mapping[str, Any], own: Mapping[str, Any], partly: bool = False) -> Iterator[RunChoice]:
    """A learner's `own` run keys take the place of the `shared` ones. With `partly`, the objective may be missing."""
    given = {**shared, **own}
    if "episodes" in given and "epsilon" in given:
        raise ValueError("give episodes (for regret) or epsilon (for identification), not both; see max_episodes")
    if not partly and "episodes" not in given and "epsilon" not in given:
        raise ValueError("episodes (for regret) or epsilon (for identification) is missing")
    for key, other in (("max_episodes", "episodes"), ("record", "epsilon"), ("spacing", "epsilon")):
        if key in given and other in given:
            raise ValueError(f"{key} has no meaning beside {other}")
    n_runs = 0
    for point, swept in combinations(given, _DEPTHS):
        kind = "identification" if "epsilon" in point else "regret"
        axes = [key for key in swept if key != "seeds"]
        setting = Setting(kind=kind, name=kind, parameters=_run_parameters(point), swept=axes)
        seeds = different_seeds(point.get("seeds", 20))
        n_runs = checks.whole("the number of runs", n_runs + len(seeds), 1, checks.MAX_SEEDS)
        yield RunChoice(setting, seeds, point.get("history") or None)


def _run_parameters(point: Mapping[str, Any]) -> dict[str, Any]:
    run: dict[str, Any] = {"replan_growth": checks.real("replan_growth", point.get("replan_growth", 0.0))}
    if "epsilon" in point:
        run["epsilon"] = checks.real("epsilon", point["epsilon"], strict=True)
        run["max_episodes"] = checks.episode_count("max_episodes", point.get("max_episodes", 10**12), 1)
    else:
        run["episodes"] = checks.episode_count("episodes", point.get("episodes", 1), 1)
        run["record"] = as_json(point.get("record", 200), like=0)
        run["spacing"] = point.get("spacing", "linear")
        checks.one_of("spacing", run["spacing"], ["linear", "log"])
    run["shuffle_items"] = as_json(point.get("shuffle_items", False))
    checks.one_of("shuffle_items", run["shuffle_items"], [False, True])
    if "history" in point:
        run["history"] = point["history"] and point["history"].name
    return run


def different_seeds(given: Any) -> list[int]:
    seeds = checks.seed_list(given)
    if len(set(seeds)) < len(seeds):
        raise ValueError("seeds has a seed twice, which would count one run as two")
    return seeds

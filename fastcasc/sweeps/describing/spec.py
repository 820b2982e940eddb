"""Reading a sweep file, and checking all of it before any work."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fastcasc.model import checks
from fastcasc.model.files import PathLike
from fastcasc.sweeps.describing.histories import with_sources
from fastcasc.sweeps.describing.instance_tables import READ_RATINGS, RUN_SEED, InstanceChoice, instance_choices
from fastcasc.sweeps.describing.keys import RUN_KEYS, TOP_KEYS, located, require_known_keys
from fastcasc.sweeps.describing.learner_tables import Family, LearnerChoice, families, run_choices
from fastcasc.sweeps.describing.tune_table import TuningCandidates, with_searches
from fastcasc.sweeps.describing.values import MAX_CELLS, checked_text, read_toml

Source = PathLike | Mapping[str, Any]

MAX_RUNS_WITH_OWN_INSTANCE = 10**6


@dataclass(frozen=True)
class Spec:
    """A checked sweep file. Its grid pairs every instance with every learner."""

    origin: str
    title: str
    instances: list[InstanceChoice]
    learners: list[LearnerChoice | TuningCandidates]

    @property
    def reported(self) -> list[LearnerChoice]:
        """The learners whose runs are results. A tuned learner is represented by its first candidate."""
        return [each.candidates[0] if isinstance(each, TuningCandidates) else each for each in self.learners]

    @property
    def trials(self) -> list[LearnerChoice]:
        return [trial for each in self.learners if isinstance(each, TuningCandidates) for trial in each.trials]


def read_spec(source: Source, ratings: PathLike | None = None) -> Spec:
    """Read and check a sweep. `ratings` replaces the `path` of each from_ratings and from_sessions instance."""
    if not isinstance(source, str | os.PathLike | Mapping):
        raise TypeError(f"a sweep is the path of a TOML file or a dict, not {type(source).__name__}")
    origin = "the sweep" if isinstance(source, Mapping) else str(source)
    folder = Path() if isinstance(source, Mapping) else Path(source).parent
    with located(origin):
        top = source if isinstance(source, Mapping) else read_toml(Path(source))
        require_known_keys(top, TOP_KEYS)
        instances = _instances(top, folder, ratings)
        learners = _learners(top, folder)
        spec = Spec(origin, checked_text("title", top.get("title", "")), instances, learners)
        _require_within_limits(spec)
        return spec


def _tables(top: Mapping[str, Any], key: str, heading: str) -> Iterator[tuple[str, Any]]:
    """Yield the table or tables under `key`, each with its place in the file, for messages."""
    given = top.get(key, [])
    if not isinstance(given, list | tuple):
        yield key, given
    elif not given:
        raise ValueError(f"{heading} is missing")
    else:
        yield from ((f"{key}[{index}]", table) for index, table in enumerate(given))


def _instances(top: Mapping[str, Any], folder: Path, ratings: PathLike | None) -> list[InstanceChoice]:
    found = []
    for place, table in _tables(top, "instance", "[instance]"):
        with located(place):
            for choice in instance_choices(place, table, folder, ratings):
                found.append(choice)
                checks.whole("the number of cells", len(found), 1, MAX_CELLS)
    if ratings is not None and all(choice.setting.kind not in READ_RATINGS for choice in found):
        raise ValueError('a ratings file is given, but no instance has kind = "from_ratings" or "from_sessions"')
    return found


def _learners(top: Mapping[str, Any], folder: Path) -> list[LearnerChoice | TuningCandidates]:
    shared = with_sources({key: top[key] for key in RUN_KEYS if key in top}, folder)
    list(run_choices(shared, {}, partly=True))  # so that a mistake at the top is not blamed on a learner
    found: list[Family] = []
    n_cells = 0
    for place, table in _tables(top, "learners", "[[learners]]"):
        with located(place):
            for family in families(place, table, shared, folder):
                found.append(family)
                n_cells = checks.whole("the number of cells", n_cells + family.size, 1, MAX_CELLS)
    if len({run.setting.kind for family in found for run in family.runs}) > 1:
        raise ValueError("some learners have episodes and some epsilon: a sweep has one objective")
    if "tune" in top:
        with located("[tune]"):
            return with_searches(top["tune"], found)
    return [
        LearnerChoice(family.place, setting, learner, run)
        for family in found
        for setting, learner in family.settings
        for run in family.runs
    ]


def _require_within_limits(spec: Spec) -> None:
    choices = spec.reported + spec.trials
    runs_each = sum(len(choice.run.seeds) for choice in choices)
    per_run = sum(instance.is_per_run for instance in spec.instances) * runs_each
    checks.whole("the number of cells", len(spec.instances) * len(choices), 1, MAX_CELLS)
    checks.whole("the number of runs", len(spec.instances) * runs_each, 1, checks.MAX_SEEDS)
    checks.whole(f'the number of runs with seed = "{RUN_SEED}"', per_run, 0, MAX_RUNS_WITH_OWN_INSTANCE)

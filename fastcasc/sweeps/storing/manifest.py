"""The manifest, `sweep.json`, which says what instance, learner and settings each stored run belongs to."""

import json
import platform
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ValidationError

from fastcasc.compiler.target import NUMBA_VERSION, SOURCE_DIGEST, cpu_target
from fastcasc.learners import BUILT_IN
from fastcasc.model.files import atomic_write, require_known_format, retry_while_in_use
from fastcasc.version import __version__

FORMAT = 3  # the newest
KIND = "fastcasc sweep"
FILE_NAME = "sweep.json"


class _Record(BaseModel):
    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Give defaults to the fields that an earlier release's pickle lacks."""
        super().__setstate__(state)
        for name in type(self).model_fields.keys() - vars(self).keys():
            vars(self)[name] = type(self).model_fields[name].get_default()


class Setting(_Record):
    """One choice of instance, learner or run."""

    kind: str
    name: str  # the label, or else the kind
    parameters: dict[str, Any] = {}  # defaults included
    swept: list[str] = []
    sha256: str | None = None  # of an instance's arrays, or of a user's learner's source
    revision: int = 1  # of a learner
    click_model: dict[str, Any] | None = None  # of an instance that was given one; `parameters` has its label


class Tuning(_Record):
    """How a cell's learner got the values of its swept parameters."""

    trials: list["Cell"]  # one for each setting, on seeds that no result has
    chosen: int | None = None  # the winner among them, once all have ended


class Cell(_Record):
    """One point of the grid."""

    key: str  # a digest of all that its results depend on, but the seed
    instance: Setting
    learner: Setting
    run: Setting
    seeds: int | list[int]
    policy_shape: tuple[int, int, int]
    points: str  # which of the manifest's lists of recorded episodes
    error: str | None = None
    run_keys: list[str] | None = None  # where each seed has its own instance: the key that its run is stored under
    regret_kind: Literal["policy", "gaps"] = "policy"  # "gaps" for a step learner
    tuning: Tuning | None = None

    @property
    def trials(self) -> list["Cell"]:
        return self.tuning.trials if self.tuning else []

    @property
    def tuned(self) -> list[str]:
        """The learner's parameters that tuning chooses."""
        return self.learner.swept if self.tuning else []

    @property
    def is_undecided(self) -> bool:
        return self.tuning is not None and self.tuning.chosen is None

    @property
    def can_plan(self) -> bool:
        """Whether `replan_growth` applies: to a planner, or to a built-in step learner that can also plan."""
        return self.regret_kind == "policy" or hasattr(BUILT_IN.get(self.learner.kind), "_step_form")

    @property
    def is_shuffled(self) -> bool:
        return bool(self.run.parameters.get("shuffle_items"))  # older folders lack this key

    @property
    def seed_list(self) -> Sequence[int]:
        return range(self.seeds) if isinstance(self.seeds, int) else self.seeds

    @property
    def stored_as(self) -> list[tuple[str, Sequence[int]]]:
        """Each key that its runs are stored under, with their seeds."""
        if self.run_keys is None:
            return [(self.key, self.seed_list)]
        return [(key, [seed]) for key, seed in zip(self.run_keys, self.seed_list, strict=True)]


class Manifest(_Record):
    kind: str = KIND
    format: int = FORMAT
    title: str
    environment: dict[str, str]
    cells: list[Cell]
    earlier: list[Cell] = []  # what the folder's earlier sweeps had and this one has not
    points: dict[str, list[int]]
    references: dict[str, dict[str, float]] = {}  # by an instance's sha256: its `reference_losses`

    @property
    def trials(self) -> list[Cell]:
        return [trial for cell in self.cells for trial in cell.trials]

    def after(self, old: "Manifest") -> "Manifest":
        """Return this manifest, with the runs that only `old` describes kept under `earlier`."""
        described: dict[str, set[int]] = defaultdict(set)
        earlier: dict[str, Cell] = {}
        for key, seeds in (part for cell in self.cells for part in cell.stored_as):
            described[key].update(seeds)
        for cell in reversed(old.earlier + old.cells):  # the latest name of a run stands
            keys = {seed: key for key, seeds in cell.stored_as for seed in seeds if seed not in described[key]}
            if keys and not cell.is_undecided:
                if latest := earlier.get(cell.key):
                    keys |= {seed: key for key, seeds in latest.stored_as for seed in seeds}
                for seed, key in keys.items():
                    described[key].add(seed)
                run_keys = cell.run_keys and [keys[seed] for seed in sorted(keys)]
                update = {"seeds": compact(sorted(keys)), "run_keys": run_keys}
                earlier[cell.key] = (latest or cell).model_copy(update=update)
        cells = list(earlier.values())[::-1]
        points = {cell.points: old.points[cell.points] for cell in with_trials(cells)} | self.points
        models = {cell.instance.sha256 for cell in cells}
        references = {sha256: losses for sha256, losses in old.references.items() if sha256 in models} | self.references
        return self.model_copy(update={"earlier": cells, "points": points, "references": references})

    def with_lowest_format(self) -> "Manifest":
        """Return a copy marked with the oldest format that can hold it, so that only readers too old refuse it."""
        cells = self.cells + self.earlier
        if any(cell.tuning or cell.instance.click_model or cell.run.sha256 for cell in cells):
            return self.model_copy(update={"format": 3})
        is_second = any(cell.is_shuffled or cell.regret_kind == "gaps" for cell in cells)
        return self.model_copy(update={"format": 2 if is_second else 1})

    def outdated(self) -> list[Cell]:
        """The cells of a learner's older revision: below that of this fastcasc, or of the latest sweep."""
        ours = {name: kind.revision for name, kind in BUILT_IN.items()}
        users: dict[str, int] = {}  # the lowest, since two classes of a sweep may have one name
        for learner in (cell.learner for cell in self.cells if cell.learner.sha256):
            users[learner.kind] = min(learner.revision, users.get(learner.kind, learner.revision))
        return [
            cell
            for cell in self.cells + self.earlier
            if cell.learner.revision < (users if cell.learner.sha256 else ours).get(cell.learner.kind, 1)
        ]

    def with_revisions_named(self) -> "Manifest":
        """Add the revision to outdated learners' names, for display. This manifest must not be written afterwards."""
        for cell in with_trials(self.outdated()):
            name = f"{cell.learner.name} (revision {cell.learner.revision})"
            cell.learner = cell.learner.model_copy(update={"name": name})
        return self


def with_trials(cells: Sequence[Cell]) -> list[Cell]:
    return [*cells, *(trial for cell in cells for trial in cell.trials)]


def compact(seeds: list[int]) -> int | list[int]:
    return len(seeds) if seeds == list(range(len(seeds))) else seeds


def write_manifest(folder: Path, manifest: Manifest) -> None:
    with atomic_write(folder / FILE_NAME) as file:
        file.write(json.dumps(manifest.model_dump(), indent=1).encode() + b"\n")


def read_manifest(folder: Path) -> Manifest:
    path = folder / FILE_NAME
    if not path.is_file():
        raise FileNotFoundError(f"{folder} holds no sweep: there is no {path}")
    advice = "If it is a sweep's, move it away and run the sweep again: the finished runs are kept"
    try:
        stored = json.loads(retry_while_in_use(path.read_bytes))
        kind = stored["kind"]
        version = int(stored["format"])
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged, or is another program's ({error}). {advice}") from error
    if kind != KIND:
        raise ValueError(f"{path} is another program's")
    require_known_format(path, version, FORMAT)
    try:
        manifest = Manifest.model_validate(stored)
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"{path} is damaged ({'.'.join(map(str, first['loc']))}: {first['msg']}). {advice}") from error
    cells = with_trials(manifest.cells + manifest.earlier)
    if not manifest.cells or any(cell.points not in manifest.points for cell in cells):
        raise ValueError(f"{path} is damaged (it lacks cells or their recorded episodes). {advice}")
    if any(cell.run_keys and len(cell.run_keys) != len(cell.seed_list) for cell in cells):
        raise ValueError(f"{path} is damaged (a cell's run_keys do not match its seeds). {advice}")
    if any(cell.tuning and not 0 <= (cell.tuning.chosen or 0) < len(cell.trials) for cell in cells):
        raise ValueError(f"{path} is damaged (a cell's tuning lacks its trials). {advice}")
    return manifest


def versions() -> dict[str, str]:
    """What must be equal on every machine that works on one sweep."""
    return {"fastcasc": __version__, "kernels": SOURCE_DIGEST, "numba": NUMBA_VERSION, "numpy": np.__version__}


@cache
def environment() -> dict[str, str]:
    model = platform.processor()
    if (info := Path("/proc/cpuinfo")).exists():
        lines = info.read_text().splitlines()
        model = next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), model)
    return versions() | {
        "python": platform.python_version(),
        "platform": platform.platform(),
        "cpu": model or platform.machine(),
        "cpu_target": cpu_target(),
    }

"""The jobs that compute a sweep's cells. Cells with the same key, a digest of their settings, share a job."""

import hashlib
import json
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from fastcasc.api.runs import Experiment
from fastcasc.model.mdp import CascadingMDP
from fastcasc.sweeps.describing.histories import History, HistorySource
from fastcasc.sweeps.storing.manifest import Cell, Manifest


def digest(value: Any, digits: int = 32) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:digits]


class Instance:
    """A model that was built and checked, and is either kept or built again on demand."""

    def __init__(self, mdp: CascadingMDP, build: Callable[[], CascadingMDP], place: str, keep: bool) -> None:
        self.fingerprint = mdp.fingerprint
        self.nbytes = mdp.nbytes
        self.policy_shape = mdp.task.policy_shape
        self.kept = mdp if keep else None
        self.histories: dict[HistorySource, History] = {}  # in this model's state and item numbers
        self._build = build
        self._place = place

    def model(self) -> CascadingMDP:
        mdp = self.kept or self._build()
        if mdp.fingerprint != self.fingerprint:
            raise ValueError(
                f"{self._place} changed while the sweep ran: its data was edited, or it is random without a seed"
            )
        return mdp


@dataclass(eq=False)
class Job:
    """The runs of one key. Cells that differ in label or seeds alone share it."""

    key: str
    experiment: Experiment
    instances: Mapping[int | None, Instance]  # by seed; under None if all seeds share one
    run_keys: dict[int, str] = field(default_factory=dict)  # by seed, if each has its own instance
    experiments: dict[int, Experiment] = field(default_factory=dict)  # by seed, if each has its own history too
    cells: list[Cell] = field(default_factory=list)  # reported cells, tuning trials and tuning candidates
    run_bytes: int = 0
    error: str | None = None

    @property
    def seeds(self) -> list[int]:
        return list(dict.fromkeys(seed for cell in self.cells for seed in cell.seed_list))

    def instance(self, seed: int) -> Instance:
        return self.instances[seed if self.run_keys else None]

    def experiment_of(self, seed: int) -> Experiment:
        return self.experiments.get(seed, self.experiment)

    def key_of(self, seed: int) -> str:
        """Return the key that this seed's run and its checkpoint are stored under."""
        return self.run_keys.get(seed, self.key)

    def rename(self, new_key: Callable[[str], str]) -> None:
        self.key = new_key(self.key)
        self.run_keys = {seed: new_key(key) for seed, key in self.run_keys.items()}
        for cell in self.cells:
            cell.key = self.key
            cell.run_keys = cell.run_keys and [self.run_keys[seed] for seed in cell.seed_list]


class Jobs:
    """All the jobs that a sweep may have to compute, including those of candidates that may lose their tuning."""

    def __init__(self, jobs: Iterable[Job], candidates: Mapping[str, list[Cell]]) -> None:
        self._jobs = list(jobs)
        self._candidates = candidates

    def __iter__(self) -> Iterator[Job]:
        return iter(self._jobs)

    def by_key(self) -> dict[str, Job]:
        return {job.key: job for job in self._jobs}

    def candidates(self, undecided: Cell) -> list[Cell]:
        """Return, for each trial of an undecided cell, the cell that replaces it if that trial wins."""
        return self._candidates[undecided.key]

    def missing(self, cells: Iterable[Cell], finished: Mapping[str, Container[int]]) -> dict[Job, list[int]]:
        """The seeds that those cells lack, for each job that can run."""
        jobs = self.by_key()
        wanted: dict[Job, dict[int, None]] = {}
        for cell in cells:
            if not cell.is_undecided and jobs[cell.key].error is None:
                wanted.setdefault(jobs[cell.key], {}).update(dict.fromkeys(cell.seed_list))
        return {
            job: [seed for seed in seeds if seed not in finished.get(job.key_of(seed), ())]
            for job, seeds in wanted.items()
        }

    def with_errors(self, manifest: Manifest) -> Manifest:
        """Return a copy of the manifest in which each cell and trial has its job's current error."""
        jobs = self.by_key()

        def noted(cell: Cell) -> Cell:
            update: dict[str, Any] = {} if cell.is_undecided else {"error": jobs[cell.key].error}
            if cell.tuning:
                update["tuning"] = cell.tuning.model_copy(update={"trials": list(map(noted, cell.trials))})
            return cell.model_copy(update=update)

        return manifest.model_copy(update={"cells": list(map(noted, manifest.cells))})

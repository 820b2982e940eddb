"""From a checked sweep to its cells, and to the jobs that compute them."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastcasc.api.runs import Experiment
from fastcasc.api.simulation import recording_points
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.mdp import CascadingMDP
from fastcasc.sweeps.manifest import Cell, Manifest, compact, environment
from fastcasc.sweeps.spec import InstanceChoice, LearnerChoice, Spec, located

_KEPT_BYTES = 2**27  # of instances; those beyond are built again when their turn comes


@dataclass(eq=False)
class Job:
    """The runs of one key. Cells that differ in label or seeds alone share it."""

    key: str
    model: Callable[[], CascadingMDP]
    experiment: Experiment
    seeds: list[int] = field(default_factory=list)
    run_bytes: int = 0
    error: str | None = None


def lay_out(spec: Spec) -> tuple[Manifest, list[Job]]:
    """Build and check every instance and cell. A cell that is merely too large gets an error, and stops no other."""
    cells, jobs, points = list[Cell](), dict[str, Job](), dict[str, list[int]]()
    experiments, kept = [], 0
    for choice in spec.learners:
        with located(f"{spec.origin}: {choice.place}"):
            experiment = _experiment(choice)
        name = _digest(experiment.points.tolist())
        points.setdefault(name, experiment.points.tolist())
        experiments.append((choice, experiment, name, compact(choice.seeds)))
    for source in spec.instances:
        with located(f"{spec.origin}: {source.place}"):
            mdp = source.build()
        kept += mdp.nbytes
        model = _holding(mdp) if kept <= _KEPT_BYTES else _rebuilding(source, mdp.fingerprint)
        instance = source.setting.model_copy(update={"sha256": mdp.fingerprint})
        for choice, experiment, name, seeds in experiments:
            learner = choice.setting
            how = experiment.episodes, experiment.epsilon, experiment.replan_growth, name
            key = _digest([mdp.fingerprint, learner.kind, learner.parameters, learner.sha256, *how])
            if key not in jobs:
                with located(f"{spec.origin}: {choice.place}"):
                    jobs[key] = _job(key, mdp, model, experiment)
            job, shape = jobs[key], mdp.task.policy_shape
            job.seeds = sorted({*job.seeds, *choice.seeds}) if job.seeds else choice.seeds
            settings: dict[str, Any] = {"instance": instance, "learner": learner, "run": choice.run, "seeds": seeds}
            cells.append(Cell(key=key, **settings, policy_shape=shape, points=name, error=job.error))
    if all(job.error for job in jobs.values()):
        raise ValueError(f"{spec.origin}: {cells[0].error}")
    return Manifest(title=spec.title, environment=environment(), cells=cells, points=points), list(jobs.values())


def _job(key: str, mdp: CascadingMDP, model: Callable[[], CascadingMDP], experiment: Experiment) -> Job:
    experiment.check_objective()
    checks.episode_count("episodes" if experiment.epsilon is None else "max_episodes", experiment.episodes, mdp.horizon)
    try:
        return Job(key, model, experiment, run_bytes=experiment.check_size(mdp.task))
    except ValueError as error:
        return Job(key, model, experiment, error=str(error))


def _experiment(choice: LearnerChoice) -> Experiment:
    run = choice.run.parameters
    if choice.run.kind == "identification":
        return Experiment(choice.learner, run["max_episodes"], run["replan_growth"], run["epsilon"])
    return Experiment(choice.learner, run["episodes"], run["replan_growth"], points=_points(**run))


def _points(record: int | list[int], episodes: int, spacing: str, **_: Any) -> Ints:
    points = recording_points(record, episodes)
    if spacing == "linear":
        return points
    if isinstance(record, list):
        raise ValueError('spacing = "log" needs a number of points as record, not a list')
    spread = np.geomspace(1, episodes, len(points)).round().astype(np.int64)
    return np.unique(np.append(spread[:-1], episodes))


def _holding(mdp: CascadingMDP) -> Callable[[], CascadingMDP]:
    return lambda: mdp


def _rebuilding(source: InstanceChoice, fingerprint: str) -> Callable[[], CascadingMDP]:
    def rebuild() -> CascadingMDP:
        mdp = source.build()
        if mdp.fingerprint != fingerprint:
            raise ValueError(f"the data of {source.place} changed while the sweep ran: run it again")
        return mdp

    return rebuild


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]

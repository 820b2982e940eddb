"""From a checked sweep to its cells, and to the jobs that compute them."""

import hashlib
import json
import warnings
from collections.abc import Callable, Container, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from fastcasc.api.references import reference_losses
from fastcasc.api.runs import Experiment
from fastcasc.api.simulation import recording_points
from fastcasc.instances.sharing import reading_once
from fastcasc.learners.kinds import regret_kind
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.mdp import CascadingMDP, Task
from fastcasc.sweeps.describing.spec import InstanceChoice, LearnerChoice, Spec, located
from fastcasc.sweeps.storing.manifest import Cell, Manifest, compact, environment

_KEPT_BYTES = 2**27  # of instances; those beyond are built again when their turn comes


class Instance:
    """A model that was built and checked, and is either kept or built again on demand."""

    def __init__(self, mdp: CascadingMDP, build: Callable[[], CascadingMDP], place: str, keep: bool) -> None:
        self.fingerprint, self.nbytes, self.kept = mdp.fingerprint, mdp.nbytes, mdp if keep else None
        self.policy_shape, self._build, self._place = mdp.task.policy_shape, build, place

    def model(self) -> CascadingMDP:
        mdp = self.kept or self._build()
        if mdp.fingerprint != self.fingerprint:
            raise ValueError(
                f"{self._place} changed while the sweep ran: its data was edited, or it is random without a seed"
            )
        return mdp


@dataclass(eq=False)
class Job:
    """The runs of one cell's key. Cells that differ in label or seeds alone share it."""

    key: str
    experiment: Experiment
    instances: Mapping[int | None, Instance]  # by seed; under None if all seeds share one
    run_keys: dict[int, str] = field(default_factory=dict)  # by seed, if each has its own instance
    seeds: list[int] = field(default_factory=list)
    run_bytes: int = 0
    error: str | None = None

    def instance(self, seed: int) -> Instance:
        return self.instances[seed if self.run_keys else None]

    def key_of(self, seed: int) -> str:
        """What that seed's run and its checkpoint are stored under."""
        return self.run_keys.get(seed, self.key)

    def missing(self, finished: Mapping[str, Container[int]]) -> list[int]:
        return [seed for seed in self.seeds if seed not in finished.get(self.key_of(seed), ())]


def lay_out(spec: Spec) -> tuple[Manifest, list[Job]]:
    """Build and check every instance and cell. A cell that is merely too large gets an error, and stops no other."""
    cells, jobs, points = list[Cell](), dict[str, Job](), dict[str, list[int]]()
    experiments, spare_bytes, references = [], _KEPT_BYTES, dict[str, dict[str, float]]()
    for choice in spec.learners:
        with located(f"{spec.origin}: {choice.place}"):
            experiment = _experiment(choice)
        name = _digest(experiment.points.tolist())
        points.setdefault(name, experiment.points.tolist())
        experiments.append((choice, experiment, name, compact(choice.seeds)))
    with reading_once():
        for source in spec.instances:
            with located(f"{spec.origin}: {source.place}"):
                instances, task, losses = _build_instances(source, spec, spare_bytes)
            spare_bytes -= sum(instance.nbytes for instance in instances.values() if instance.kept)
            fingerprints = [instance.fingerprint for instance in instances.values()]
            sha256 = _digest(fingerprints, 64) if source.is_per_run else fingerprints[0]
            if len(losses) == len(instances):
                references[sha256] = {name: float(np.mean([each[name] for each in losses])) for name in losses[0]}
            setting = source.setting.model_copy(update={"sha256": sha256})
            for choice, experiment, name, seeds in experiments:
                job = Job(_key(sha256, choice, experiment, name), experiment, instances)
                if job.key not in jobs:
                    with located(f"{spec.origin}: {choice.place}"):
                        jobs[job.key] = _checked(job, task)
                job = jobs[job.key]
                job.seeds = sorted({*job.seeds, *choice.seeds}) if job.seeds else choice.seeds
                for seed in choice.seeds if source.is_per_run else ():
                    job.run_keys[seed] = _key(instances[seed].fingerprint, choice, experiment, name)
                settings: dict[str, Any] = {
                    "instance": setting,
                    "learner": choice.setting,
                    "run": choice.run,
                    "seeds": seeds,
                    "regret_kind": regret_kind(choice.learner),
                }
                cells.append(
                    Cell(key=job.key, **settings, policy_shape=task.policy_shape, points=name, error=job.error)
                )
    if all(job.error for job in jobs.values()):
        raise ValueError(f"{spec.origin}: {cells[0].error}")
    cells = _without_repeats(cells, spec.origin)
    for cell in cells:
        if run_keys := jobs[cell.key].run_keys:
            cell.run_keys = [run_keys[seed] for seed in cell.seed_list]
    manifest = Manifest(title=spec.title, environment=environment(), cells=cells, points=points, references=references)
    return manifest, list(jobs.values())


def _build_instances(
    source: InstanceChoice, spec: Spec, spare_bytes: int
) -> tuple[dict[int | None, Instance], Task, Sequence[dict[str, float]]]:
    """By seed, as in `Job`; the task with the most items; and for regret, each one's reference losses."""
    builders: dict[int | None, Callable[[], CascadingMDP]] = {None: source.build}
    if source.is_per_run:
        seeds = sorted({seed for choice in spec.learners for seed in choice.seeds})
        builders = {seed: partial(source.build, seed=seed) for seed in seeds}
    instances, largest, losses = {}, None, []
    for seed, build in builders.items():
        mdp = build()
        largest = max(largest or mdp.task, mdp.task, key=lambda task: task.n_items)
        instances[seed] = Instance(mdp, build, source.place, keep=mdp.nbytes <= spare_bytes)
        spare_bytes -= mdp.nbytes
        if instances[seed].policy_shape != next(iter(instances.values())).policy_shape:
            raise ValueError(f"seed {seed} gives {mdp!r}, and every seed must give the first one's H, S and m")
        if spec.learners[0].run.kind == "regret":
            with suppress(ValueError):  # it is too large to solve, which its cells will say
                losses.append(reference_losses(mdp))
    assert largest is not None
    return instances, largest, losses


def _key(fingerprint: str, choice: LearnerChoice, experiment: Experiment, points: str) -> str:
    learner = choice.setting
    how = experiment.episodes, experiment.epsilon, experiment.replan_growth, points
    # These count only away from their defaults, so that keys from before them hold.
    later = [learner.revision] * (learner.revision != 1) + ["shuffle_items"] * experiment.shuffle_items
    return _digest([fingerprint, learner.kind, learner.parameters, learner.sha256, *how, *later])


def _checked(job: Job, task: Task) -> Job:
    experiment = job.experiment
    experiment.check_objective()
    checks.episode_count(
        "episodes" if experiment.epsilon is None else "max_episodes", experiment.episodes, task.horizon
    )
    try:
        job.run_bytes = experiment.check_size(task)
    except ValueError as error:
        job.error = str(error)
    return job


def _without_repeats(cells: list[Cell], origin: str) -> list[Cell]:
    """Join cells that a table could not tell apart and that share a seed. Others that share runs get a warning."""
    by_key: dict[str, list[Cell]] = {}
    kept, remarks = [], {}
    for cell in cells:
        others = by_key.setdefault(cell.key, [])
        seeds = set(cell.seed_list) if others else set()
        overlapping = [other for other in others if not seeds.isdisjoint(other.seed_list)]
        if equal := [other for other in overlapping if _shown(other) == _shown(cell)]:
            new = seeds.difference(*(other.seed_list for other in equal))
            equal[0].seeds = compact([*equal[0].seed_list, *(seed for seed in cell.seed_list if seed in new)])
            remarks["are given twice; each is counted once"] = cell
            continue
        if overlapping:
            remarks["are those of another cell too, under another label or other arguments: do not pool them"] = cell
        others.append(cell)
        kept.append(cell)
    for remark, cell in remarks.items():
        warnings.warn(f"{origin}: runs of {cell.learner.name} on {cell.instance.name} {remark}", stacklevel=2)
    return kept


def _shown(cell: Cell) -> Any:
    return [(setting.name, setting.parameters) for setting in (cell.instance, cell.learner)]


def _experiment(choice: LearnerChoice) -> Experiment:
    run = choice.run.parameters
    how = {name: run[name] for name in ("replan_growth", "shuffle_items")}
    if choice.run.kind == "identification":
        return Experiment(choice.learner, run["max_episodes"], epsilon=run["epsilon"], **how)
    return Experiment(choice.learner, run["episodes"], points=_points(**run), **how)


def _points(record: int | list[int], episodes: int, spacing: str, **_: Any) -> Ints:
    points = recording_points(record, episodes)
    if spacing == "linear":
        return points
    if isinstance(record, list):
        raise ValueError('spacing = "log" needs a number of points as record, not a list')
    spread = np.geomspace(1, episodes, len(points)).round().astype(np.int64)
    return np.unique(np.append(spread[:-1], episodes))


def _digest(value: Any, digits: int = 32) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:digits]

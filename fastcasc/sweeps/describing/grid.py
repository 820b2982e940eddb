"""From a checked sweep to its cells, and to the jobs that compute them."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastcasc.api.experiment import warn_if_clicks_lead_nowhere
from fastcasc.api.references import reference_losses
from fastcasc.api.runs import Experiment
from fastcasc.api.simulation import recording_points
from fastcasc.instances.sharing import reading_once
from fastcasc.learners.kinds import regret_kind
from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.mdp import CascadingMDP, Task
from fastcasc.sweeps.describing.click_tables import with_click_model_named
from fastcasc.sweeps.describing.histories import History, HistorySource
from fastcasc.sweeps.describing.instance_tables import InstanceChoice
from fastcasc.sweeps.describing.jobs import Instance, Job, Jobs, digest
from fastcasc.sweeps.describing.keys import located
from fastcasc.sweeps.describing.learner_tables import LearnerChoice
from fastcasc.sweeps.describing.spec import Spec
from fastcasc.sweeps.describing.tune_table import TuningCandidates
from fastcasc.sweeps.storing.manifest import Cell, Manifest, Setting, Tuning, compact, environment

_KEPT_BYTES = 2**27  # of instances kept in memory; the others are built again when their runs start


class _Models(NamedTuple):
    """The models built for one choice of instance: a single one, or one for each seed."""

    setting: Setting
    instances: dict[int | None, Instance]  # by seed; under None if all seeds share one
    task: Task  # of the model with the most items
    error: str | None  # why no cell can run on them


def lay_out(spec: Spec) -> tuple[Manifest, Jobs]:
    """Build and check every instance and cell. A cell that is merely too large gets an error, and stops no other."""
    grid = _Grid(spec)
    cells = []
    with reading_once():
        for source in spec.instances:
            with located(f"{spec.origin}: {source.place}"):
                models = grid.build(source)
            for choice in spec.learners:
                if isinstance(choice, TuningCandidates):
                    cells.append(grid.search(models, choice))
                else:
                    cells.append(grid.cell(models, choice))
    errors = [job.error for job in grid.jobs.values()]
    if all(errors):
        raise ValueError(f"{spec.origin}: {errors[0]}")
    cells = _without_repeats(cells, grid.jobs, spec.origin)
    records = {"cells": cells, "points": grid.points, "references": grid.references}
    manifest = Manifest(title=spec.title, environment=environment(), **records)  # type: ignore[arg-type]
    return manifest, Jobs(grid.jobs.values(), grid.candidates)


class _Grid:
    def __init__(self, spec: Spec) -> None:
        self.jobs: dict[str, Job] = {}
        self.candidates: dict[str, list[Cell]] = {}
        self.points: dict[str, list[int]] = {}
        self.references: dict[str, dict[str, float]] = {}
        self._origin = spec.origin
        self._spare_bytes = _KEPT_BYTES
        self._is_regret = spec.reported[0].run.setting.kind == "regret"
        self._any_experiment = _experiment(spec.reported[0], np.zeros(0, np.int64), None)  # all have one objective
        self._reported_seeds = sorted({seed for choice in spec.reported for seed in choice.run.seeds})
        self._trial_seeds = sorted({seed for choice in spec.trials for seed in choice.run.seeds})
        self._history_sources = list(
            dict.fromkeys(choice.run.history for choice in spec.reported if choice.run.history)
        )
        self._histories: dict[str, History] = {}  # by digest
        self._recorded: dict[int, tuple[str, Ints]] = {}  # the name and the points of each run setting, by its id
        for choice in spec.reported + spec.trials:  # check `record` and `spacing` before any data is read
            with located(f"{spec.origin}: {choice.place}"):
                self._note_points(choice.run.setting)

    def _note_points(self, run: Setting) -> None:
        if id(run) not in self._recorded:
            points = _points(**run.parameters) if self._is_regret else np.zeros(0, np.int64)
            name = digest(points.tolist())
            self.points.setdefault(name, points.tolist())
            self._recorded[id(run)] = name, points

    def build(self, source: InstanceChoice) -> _Models:
        builders: dict[int | None, Callable[[], CascadingMDP]] = {None: source.build}
        if source.is_per_run:
            builders = {seed: partial(source.build, seed=seed) for seed in self._reported_seeds + self._trial_seeds}
        n_reported = len(self._reported_seeds) if source.is_per_run else 1
        instances: dict[int | None, Instance] = {}
        largest = None
        losses = []
        error = None
        users = []
        for seed, build in builders.items():
            mdp = build()
            warn_if_clicks_lead_nowhere(mdp)
            users.append(mdp.click_model)
            largest = max(largest or mdp.task, mdp.task, key=lambda task: task.n_items)
            instances[seed] = Instance(mdp, build, source.place, keep=self._keeps(mdp))
            if instances[seed].policy_shape != next(iter(instances.values())).policy_shape:
                raise ValueError(f"seed {seed} gives {mdp!r}, and every seed must give the first one's H, S and m")
            instances[seed].histories = {history: self._read(history, mdp) for history in self._history_sources}
            try:
                self._any_experiment.check_model(mdp)
            except ValueError as refusal:
                error = str(refusal)
            if self._is_regret and len(instances) <= n_reported and error is None:
                with suppress(ValueError):  # the references may be too large to compute, and no run needs them
                    losses.append(reference_losses(mdp))
        fingerprints = [instance.fingerprint for instance in instances.values()][:n_reported]
        sha256 = digest(fingerprints, 64) if source.is_per_run else fingerprints[0]
        if len(losses) == n_reported:
            self.references[sha256] = {name: float(np.mean([each[name] for each in losses])) for name in losses[0]}
        assert largest is not None
        setting = with_click_model_named(source.setting, users[:n_reported])
        return _Models(setting.model_copy(update={"sha256": sha256}), instances, largest, error)

    def _read(self, source: HistorySource, mdp: CascadingMDP) -> History:
        """Read a history for this model. Models for which it gives the same steps share one copy."""
        history = source.read(mdp)
        return self._histories.setdefault(history.sha256, history)

    def _keeps(self, mdp: CascadingMDP) -> bool:
        """Whether to keep this model in memory. The first is kept whatever its size, since its runs come first."""
        keeps = mdp.nbytes <= self._spare_bytes or self._spare_bytes == _KEPT_BYTES > 0
        self._spare_bytes -= mdp.nbytes * keeps
        return keeps

    def cell(self, models: _Models, choice: LearnerChoice) -> Cell:
        points_name, points = self._recorded[id(choice.run.setting)]
        run = choice.run
        is_per_run = None not in models.instances
        instances = [models.instances[seed] for seed in run.seeds] if is_per_run else [models.instances[None]]
        histories = [instance.histories[run.history] if run.history else None for instance in instances]
        digests = [history and history.sha256 for history in histories]
        history_sha256 = digest(digests, 64) if is_per_run and run.history else digests[0]
        experiment = _experiment(choice, points, histories[0])
        key = _key(str(models.setting.sha256), history_sha256, choice, experiment, points_name)
        if key not in self.jobs:
            with located(f"{self._origin}: {choice.place}"):
                self.jobs[key] = _checked(Job(key, experiment, models.instances, error=models.error), models.task)
        job = self.jobs[key]
        if is_per_run:
            for seed, instance, history in zip(run.seeds, instances, histories, strict=True):
                job.run_keys[seed] = _key(
                    instance.fingerprint, history and history.sha256, choice, experiment, points_name
                )
                if history:
                    job.experiments[seed] = _experiment(choice, points, history)
        cell = Cell(
            key=key,
            instance=models.setting,
            learner=choice.setting,
            run=run.setting.model_copy(update={"sha256": history_sha256}),
            seeds=compact(run.seeds),
            policy_shape=models.task.policy_shape,
            points=points_name,
            error=job.error,
            run_keys=[job.run_keys[seed] for seed in run.seeds] if is_per_run else None,
            regret_kind=regret_kind(experiment.learner, experiment.replan_growth),
        )
        job.cells.append(cell)
        return cell

    def search(self, models: _Models, search: TuningCandidates) -> Cell:
        """Make a cell that awaits its tuning: it has trials, but no runs and no values for the tuned parameters."""
        candidates = [self.cell(models, choice) for choice in search.candidates]
        trials = [self.cell(models, choice) for choice in search.trials]
        first = candidates[0]
        learner = first.learner.model_copy(deep=True)
        learner.parameters.update(dict.fromkeys(learner.swept))
        key = digest([learner.name, first.instance.model_dump(), first.seeds, [cell.key for cell in candidates]])
        self.candidates[key] = candidates
        undecided = {"key": key, "learner": learner, "run_keys": None, "error": None}
        return first.model_copy(update=undecided | {"tuning": Tuning(trials=trials)})


def _key(fingerprint: str, history: str | None, choice: LearnerChoice, experiment: Experiment, points: str) -> str:
    learner = choice.setting
    how = experiment.episodes, experiment.epsilon, experiment.replan_growth, points
    # These enter the key only when they differ from their defaults, so that runs stored by older releases still match.
    later = [learner.revision] * (learner.revision != 1) + ["shuffle_items"] * experiment.shuffle_items
    later += ["history", history] if history else []
    return digest([fingerprint, learner.kind, learner.parameters, learner.sha256, *how, *later])


def _checked(job: Job, task: Task) -> Job:
    experiment = job.experiment
    experiment.check_objective()
    limit_name = "episodes" if experiment.epsilon is None else "max_episodes"
    checks.episode_count(limit_name, experiment.episodes, task.horizon)
    try:
        job.run_bytes = experiment.check_size(task)
    except ValueError as error:
        job.error = job.error or str(error)
    return job


def _without_repeats(cells: list[Cell], jobs: dict[str, Job], origin: str) -> list[Cell]:
    """Join cells that a table could not tell apart and that share a seed. Others that share runs get a warning."""
    by_key: dict[str, list[Cell]] = {}
    kept = []
    remarks = {}
    for cell in cells:
        others = by_key.setdefault(cell.key, [])
        seeds = set(cell.seed_list) if others else set()
        overlapping = [other for other in others if not seeds.isdisjoint(other.seed_list)]
        if equal := [other for other in overlapping if _shown(other) == _shown(cell)]:
            new = seeds.difference(*(other.seed_list for other in equal))
            joined = equal[0]
            joined.seeds = compact([*joined.seed_list, *(seed for seed in cell.seed_list if seed in new)])
            joined.run_keys = joined.run_keys and [jobs[cell.key].run_keys[seed] for seed in joined.seed_list]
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


def _experiment(choice: LearnerChoice, points: Ints, history: History | None) -> Experiment:
    run = choice.run.setting.parameters
    episodes = run["max_episodes"] if "epsilon" in run else run["episodes"]
    how = run["replan_growth"], run.get("epsilon"), points, run["shuffle_items"]
    return Experiment(choice.learner, episodes, *how, history=history.steps if history else None)


def _points(record: int | list[int], episodes: int, spacing: str, **_: Any) -> Ints:
    points = recording_points(record, episodes)
    if spacing == "linear":
        return points
    if isinstance(record, list):
        raise ValueError('spacing = "log" needs a number of points as record, not a list')
    spread = np.geomspace(1, episodes, len(points)).round().astype(np.int64)
    return np.unique(np.append(spread[:-1], episodes))

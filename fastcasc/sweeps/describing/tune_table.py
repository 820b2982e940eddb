"""The `[tune]` table: which settings are tried against each other, and on which seeds."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from fastcasc.model import checks
from fastcasc.sweeps.describing.learner_tables import Family, LearnerChoice, RunChoice, different_seeds
from fastcasc.sweeps.describing.values import is_list, known_name

FIRST_SEED = 10**9  # far above a sweep's own seeds, so that adding seeds does not change its tuning


class TuningCandidates(NamedTuple):
    """The settings of one learner that tuning chooses among on each instance, and how they are run to choose."""

    candidates: list[LearnerChoice]
    trial_run: RunChoice

    @property
    def trials(self) -> list[LearnerChoice]:
        return [candidate._replace(run=self.trial_run) for candidate in self.candidates]


def with_searches(table: Any, families: Sequence[Family]) -> list[LearnerChoice | TuningCandidates]:
    """Return the sweep's learners in order, with `TuningCandidates` for each that has several settings."""
    if not isinstance(table, Mapping):
        raise ValueError(f"it must be a table, such as {{seeds = 5}}, not {table!r}")
    for key in table:
        known_name("key", key, ["seeds", "episodes"])
    tuned_runs = [run for family in families if len(family.settings) > 1 for run in family.runs]
    if not tuned_runs:
        raise ValueError(
            "there is nothing to tune, as no learner has several values of a parameter of its own. "
            "List them in its table, as in bonus_scale = [0.01, 0.1, 1]"
        )
    if "seeds" not in table:
        raise ValueError("seeds is missing: give the number of runs to try each setting on")
    seeds = _unreported_seeds(table["seeds"], families)
    episodes = _fewer_episodes(table["episodes"], tuned_runs) if "episodes" in table else None
    found: list[LearnerChoice | TuningCandidates] = []
    for family in families:
        for run in family.runs:
            choices = family.choices(run)
            if len(choices) > 1:
                found.append(TuningCandidates(choices, _trial_run(run, seeds, episodes)))
            else:
                found.append(choices[0])
    return found


def _unreported_seeds(given: Any, families: Sequence[Family]) -> list[int]:
    reported = {seed for family in families for run in family.runs for seed in run.seeds}
    seeds = different_seeds(given)
    if not is_list(given):
        unreported = (seed for seed in itertools.count(FIRST_SEED) if seed not in reported)
        return list(itertools.islice(unreported, len(seeds)))
    if both := reported.intersection(seeds):
        raise ValueError(
            f"seeds has {min(both)}, which the sweep also reports, and a result must not be tuned on its own seed. "
            "List other seeds, or give a count"
        )
    return seeds


def _fewer_episodes(given: Any, runs: Sequence[RunChoice]) -> int:
    if runs[0].setting.kind != "regret":
        raise ValueError("episodes has no meaning beside epsilon")
    episodes = checks.episode_count("episodes", given, 1)
    most = max(run.setting.parameters["episodes"] for run in runs)
    if episodes > most:
        raise ValueError(f"episodes must be at most the sweep's {most:,}, not {episodes:,}")
    return episodes


def _trial_run(run: RunChoice, seeds: list[int], episodes: int | None) -> RunChoice:
    parameters = dict(run.setting.parameters)
    if run.setting.kind == "regret":  # only the final regret counts
        parameters |= {"record": 1, "spacing": "linear"}
    if episodes is not None:
        parameters["episodes"] = min(episodes, parameters["episodes"])
    return run._replace(setting=run.setting.model_copy(update={"parameters": parameters}), seeds=seeds)

"""A sweep's `history`: a log or an array of steps, read for each instance in its own state and item numbers."""

import hashlib
import inspect
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastcasc.api.histories import read_steps
from fastcasc.api.logs import checked_history
from fastcasc.model.mdp import CascadingMDP
from fastcasc.sweeps.describing.keys import located
from fastcasc.sweeps.describing.values import known_name, path_from

# With one state any steps follow each other, so only their length tells whole histories from episodes.
_LONGEST_BANDIT_EPISODE = 10
_OPTIONS = [name for name in inspect.signature(read_steps).parameters if name != "mdp"]


class History(NamedTuple):
    steps: np.ndarray
    sha256: str


@dataclass(frozen=True, eq=False)
class HistorySource:
    name: str
    steps: Any = None
    log: Mapping[str, Any] | None = None  # the arguments of `read_steps`, if `steps` is not given

    def read(self, mdp: CascadingMDP) -> History:
        with located("history"):
            given = self.steps if self.log is None else read_steps(mdp=mdp, **self.log)
        steps = checked_history(given, mdp.task)
        digest = hashlib.sha256()
        for name in sorted(steps.dtype.names or ()):  # field by field, so that the memory layout does not matter
            digest.update(f"{name} {steps[name].shape}".encode())
            digest.update(np.ascontiguousarray(steps[name], "<f8").data)
        return History(steps, digest.hexdigest())


def with_sources(run_keys: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return the run keys with `history` parsed: a `HistorySource`, False for none, or a list of those for an axis."""
    if "history" not in run_keys:
        return dict(run_keys)
    given = run_keys["history"]
    with located("history"):
        if isinstance(given, list | tuple) and all(map(_is_whole_history, given)) and not _are_episodes(given):
            return {**run_keys, "history": [_source(value, folder) for value in given]}
        return {**run_keys, "history": _source(given, folder)}


def _is_whole_history(value: Any) -> bool:
    """Whether a value could be a whole history, and is not a single step of one."""
    if isinstance(value, Mapping):
        return "state" not in value
    return not isinstance(value, np.void) and not (isinstance(value, np.ndarray) and value.ndim == 0)


def _are_episodes(given: Sequence[Any]) -> bool:
    """Whether a list holds the episodes of one history, as `list(fc.rollout(...))` does, and is not an axis.

    Episodes are rows of one length, in which each step starts where the last ended.
    """
    are_steps = all(
        isinstance(row, np.ndarray) and {"state", "next_state"} <= {*(row.dtype.names or ())} for row in given
    )
    if not (given and are_steps and given[0].ndim == 1 and len({(row.shape, row.dtype) for row in given}) == 1):
        return False
    steps = np.stack(given)
    is_long_bandit = steps.shape[1] > _LONGEST_BANDIT_EPISODE and not steps["state"].any()
    return bool((steps["state"][:, 1:] == steps["next_state"][:, :-1]).all()) and not is_long_bandit


def _source(given: Any, folder: Path) -> HistorySource | bool:
    if given is None or given is False:
        return False
    if isinstance(given, str | os.PathLike):
        given = {"path": given}
    if not _is_whole_history(given) or not isinstance(given, Mapping):
        return HistorySource("<steps>", steps=given)
    for key in given:
        known_name("key", key, _OPTIONS)
    if "path" not in given:
        raise ValueError("path is missing")
    path = given["path"]
    if not isinstance(path, str | os.PathLike):
        return HistorySource(f"<{type(path).__name__}>", log=given)
    return HistorySource(os.fspath(path), log={**given, "path": path_from(folder, path)})

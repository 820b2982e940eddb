"""The results of the public calls. Each has a short repr, and `to_frame()` gives all of it in the model's labels."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import NDArray

from fastcasc.api.frames import Columns, Labels, count_columns, frame, policy_columns, policy_text, shortened
from fastcasc.api.statistics import interval_text, mean_and_interval
from fastcasc.learners.base import Learner
from fastcasc.learners.kinds import regret_kind
from fastcasc.learners.step import StepLearner
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.mdp import Counts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """Optimal `values` (H+1, S) and `policy` (H, S, m); lists are padded with -1."""

    values: Floats
    policy: Ints
    state_labels: Labels = None
    item_labels: Labels = None

    def __repr__(self) -> str:
        return f"<Solution: {policy_text(self, self.policy, {'value': self.values})}>"

    def to_frame(self) -> "DataFrame":
        """A row for each step and state: step, state, items and value."""
        return frame(policy_columns(self, self.policy, {"value": self.values}))


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A `policy` (H, S, m) and, where the learner has them, its bounds (H+1, S)."""

    policy: Ints
    upper: Floats | None = None
    lower: Floats | None = None
    loss_bound: Floats | None = None  #: a bound on V* - V(policy): the paper's G, or upper - lower
    state_labels: Labels = None
    item_labels: Labels = None

    def __repr__(self) -> str:
        try:
            return f"<Plan: {policy_text(self, *self._arrays())}>"
        except (ValueError, IndexError, TypeError):  # a user's learner may return a malformed Plan
            return f"<Plan: policy={self.policy!r}>"

    def to_frame(self) -> "DataFrame":
        """A row for each step and state: step, state, items, and the bounds that there are."""
        return frame(policy_columns(self, *self._arrays()))

    def _arrays(self) -> tuple[Ints, dict[str, Floats]]:
        bounds = {"upper": self.upper, "lower": self.lower, "loss_bound": self.loss_bound}
        return np.asarray(self.policy), {name: np.asarray(b) for name, b in bounds.items() if b is not None}


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The result of `simulate`; the first axis of the per-run arrays follows `seeds`."""

    episodes: Ints  #: (T,) the recorded episodes, ending at K
    regret: Floats  #: (seeds, T) cumulative expected regret
    policy: Ints  #: (seeds, H, S, m) the last policy; a step learner is asked for every list once its run is over
    seconds: Floats  #: (seeds,) wall time, without compilation or asking a step learner for `policy`
    seeds: Ints
    learner: Learner
    replan_growth: float
    state_labels: Labels = None
    item_labels: Labels = None
    counts: tuple[Counts, ...] | None = None  #: each run's final counts, with keep_counts=True
    shuffle_items: bool = False

    _regret_kind: ClassVar[str | None] = None  # old pickles lack it, and then the learner's class decides

    def __post_init__(self) -> None:
        vars(self)["_regret_kind"] = regret_kind(self.learner, self.replan_growth)

    @property
    def regret_kind(self) -> str:
        """Which regret this is: the losses of each episode's "policy", or the "gaps" of a step learner's lists."""
        return self._regret_kind or ("gaps" if isinstance(self.learner, StepLearner) else "policy")

    def __repr__(self) -> str:
        name = "regret" if self.regret_kind == "policy" else "regret (sum of gaps)"
        regret = f"{name} {_mean_text(self.regret[:, -1])} after {self.episodes[-1]:,} episodes"
        return f"<Simulation: {_name(self)}, {_seeds_text(self)}, {regret}>"

    def to_frame(self, what: str = "regret") -> "DataFrame":
        """A row for each seed and recorded episode: seed, episode and regret. Or each seed's "policy" or "counts"."""
        checks.one_of("what", what, ("regret", "policy", "counts"))
        if what != "regret":
            return _final_frame(self, what)
        seed = np.repeat(self.seeds, len(self.episodes))
        episode = np.tile(self.episodes, len(self.seeds))
        return frame({"seed": seed, "episode": episode, "regret": self.regret.ravel()})

    def plot(
        self, ax: "Axes | None" = None, label: str | None = None, references: Mapping[str, float] | None = None
    ) -> "Axes":
        """Draw the mean regret and its 95% interval, on new Axes by default, and return the Axes.

        references: losses an episode by name, such as `fc.reference_losses(mdp)`, to draw as faint lines.
        """
        from fastcasc.api import drawing

        losses = {} if references is None else drawing.checked_losses(references)
        ax = drawing.given_or_new(ax)
        line = drawing.draw_regret(ax, self.episodes, self.regret, marker="o" if len(self.episodes) == 1 else None)
        ax.set(xlabel="episode", ylabel="cumulative regret")
        drawing.add_to_legend(ax, line, _name(self) if label is None else label)
        drawing.add_references(ax, losses, self.episodes[-1])
        return ax


@dataclass(frozen=True, eq=False, repr=False)
class Identification:
    """The result of `identify`; the first axis follows `seeds`."""

    episodes: Ints
    stopped: NDArray[np.bool_]  #: False where max_episodes came first: that policy is not certified
    policy: Ints
    gap: Floats  #: the policy's true loss at the start
    seconds: Floats
    seeds: Ints
    learner: Learner
    epsilon: float
    replan_growth: float
    state_labels: Labels = None
    item_labels: Labels = None
    counts: tuple[Counts, ...] | None = None  #: each run's final counts, with keep_counts=True
    shuffle_items: bool = False

    def __repr__(self) -> str:
        stopped = f"{self.stopped.sum():,} of {_seeds_text(self)} stopped"
        outcome = f"{_mean_text(self.episodes)} episodes, largest gap {self.gap.max():.3g}"
        return f"<Identification: {_name(self)}, epsilon={self.epsilon:g}, {stopped}, {outcome}>"

    def to_frame(self, what: str = "runs") -> "DataFrame":
        """A row for each seed: seed, episodes, stopped, gap and seconds. Or each seed's "policy" or "counts"."""
        checks.one_of("what", what, ("runs", "policy", "counts"))
        if what != "runs":
            return _final_frame(self, what)
        measures = {name: getattr(self, name) for name in ("episodes", "stopped", "gap", "seconds")}
        return frame({"seed": self.seeds} | measures)

    def plot(self, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
        """Draw the share of runs that have stopped by each episode, on new Axes by default, and return the Axes."""
        from fastcasc.api import drawing

        ax = drawing.given_or_new(ax)
        stops = np.sort(self.episodes[self.stopped])
        shares = np.append(np.arange(len(stops) + 1), len(stops)) / len(self.seeds)
        (line,) = ax.step([self.episodes.min(), *stops, self.episodes.max()], shares, where="post")
        drawing.shorten_episodes(ax)
        ax.set(xlabel="episode", ylabel="share of runs stopped", ylim=(-0.02, 1.02))
        drawing.add_to_legend(ax, line, _name(self) if label is None else label)
        return ax


def _final_frame(runs: Simulation | Identification, what: str) -> "DataFrame":
    import pandas

    parts: list[Columns]
    if what == "policy":
        parts = [policy_columns(runs, policy, {}) for policy in runs.policy]
    elif runs.counts is None:
        raise ValueError("these runs kept no counts: run them with keep_counts=True")
    else:
        parts = [count_columns(runs, counts) for counts in runs.counts]
    frames = [frame({"seed": seed} | part) for seed, part in zip(runs.seeds, parts, strict=True)]
    return pandas.concat(frames, ignore_index=True)


def _name(runs: Simulation | Identification) -> str:
    """The learner's class, each parameter that is not at its default, and any `replan_growth` above 0."""
    settings = {}
    for field in fields(runs.learner):
        value = getattr(runs.learner, field.name, field.default)
        if field.repr and repr(value) != repr(field.default):
            settings[field.name] = shortened(value)
    if runs.replan_growth:
        settings["replan_growth"] = f"{runs.replan_growth:g}"
    return ", ".join([type(runs.learner).__name__, *(f"{name}={text}" for name, text in settings.items())])


def _seeds_text(runs: Simulation | Identification) -> str:
    return f"{len(runs.seeds):,} {'shuffled ' * runs.shuffle_items}seed" + "s" * (len(runs.seeds) != 1)


def _mean_text(values: Floats | Ints) -> str:
    return interval_text(*mean_and_interval(values.astype(np.float64)))

"""All that defines a run, apart from the model and the seed."""

import warnings
from dataclasses import dataclass, field

import numpy as np

from fastcasc.api.learning import kind_of
from fastcasc.kernels.derived import require_solvable
from fastcasc.kernels.policy_loss import loss_bytes
from fastcasc.kernels.records import Steps
from fastcasc.kernels.sampling import bit_generator
from fastcasc.learners import Learner, StepLearner
from fastcasc.learners.kinds import as_run, is_python
from fastcasc.model import checks
from fastcasc.model.checks import Indices, Ints
from fastcasc.model.mdp import CascadingMDP
from fastcasc.model.task import Task


@dataclass(frozen=True, eq=False)
class Experiment:
    """The settings that all runs of a call share. The caller has checked each value already."""

    learner: Learner
    episodes: int  # for identification, the most allowed
    replan_growth: float = 0.0
    epsilon: float | None = None  # None for regret
    points: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # the episodes to record
    shuffle_items: bool = False
    history: Steps | None = None  # from `checked_history`: observed before the first episode
    keep_counts: bool = False

    def __post_init__(self) -> None:
        if self.epsilon is None:
            object.__setattr__(self, "learner", as_run(self.learner, self.replan_growth))
        if isinstance(self.learner, StepLearner):  # a step learner has no plan to keep for a block
            object.__setattr__(self, "replan_growth", 0.0)

    @property
    def can_checkpoint(self) -> bool:
        """Whether all of a run is in arrays, so that `Run.snapshot` holds it."""
        return not is_python(self.learner)

    def check_objective(self) -> None:
        kind_of(self.learner)
        is_step = isinstance(self.learner, StepLearner)
        if self.epsilon is not None and (
            is_step or not (is_python(self.learner) or "loss_bound" in self.learner.reports)
        ):
            cause = ": as a step learner it chooses only where the user is, and has no policy to bound" * is_step
            name = type(self.learner).__name__
            raise ValueError(
                f"learner {name} cannot certify a policy{cause}; CascadingBPI, AdaptBPI and IntervalVI can"
            )

    def check_model(self, mdp: CascadingMDP) -> None:
        if self.epsilon is not None and not mdp.click_model.is_cascade:
            raise ValueError(f"identify needs the cascade, on which learners' bounds rest; not {mdp.click_model!r}")
        require_solvable(mdp)

    def check_size(self, task: Task) -> int:
        """Return about how many bytes a run takes at its start. Raise ValueError if that is over the memory limit."""
        more = 8 * len(self.points) + self.shuffle_items * task.rewards.nbytes
        if not isinstance(self.learner, StepLearner):
            more += loss_bytes(task) + 12 * task.n_states * (task.n_items + 1)
        return kind_of(self.learner).check_size("a run", self.learner, task, more)

    def most_bytes(self, task: Task) -> int:
        """Return the most bytes that a run can grow to: as if every step were new to it, up to the memory limit."""
        size = self.check_size(task)
        learning = kind_of(self.learner)(self.learner, task, self.episodes, 0, size, self.keep_counts, is_new=False)
        steps = self.episodes * task.horizon + (0 if self.history is None else self.history.size)
        return min(size + learning.most_growth(steps), checks.memory_limit())

    def item_order(self, n_items: int, seed: int) -> Indices:
        """Return the model's number for each of the learner's items, (N+1,). No click stays last."""
        order = np.arange(n_items + 1, dtype=np.uint32)
        if self.shuffle_items:
            order[:-1] = shuffled_items(n_items, seed)
        return checks.frozen(order)


def shuffled_items(n_items: int, seed: int) -> Ints:
    """Draw a permutation from the seed alone. It sorts raw bits, since NumPy may change how a Generator permutes."""
    return bit_generator(seed, stream=2).random_raw(n_items).argsort(kind="stable")


def warn_if_clicks_lead_nowhere(mdp: CascadingMDP) -> None:
    user = mdp.click_model
    if mdp.n_states > 1 and mdp.horizon > 1 and not (np.any(user.satisfaction) and np.any(user.item_satisfaction)):
        warnings.warn(
            "under this click_model no click satisfies, so none moves the user: the items' transitions are never "
            "used, and each state is a bandit. Give a satisfaction above 0 if clicks should lead on",
            stacklevel=1,
        )

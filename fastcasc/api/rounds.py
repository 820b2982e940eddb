"""The simulator's side of a run. A planner's round is plan, evaluate, play; a step learner's is choose, score, play."""

from typing import Any

import numpy as np

from fastcasc.api.experiment import Experiment
from fastcasc.api.learning import PlanLearning, StepLearning
from fastcasc.api.planning import checked_policy
from fastcasc.compiler.decorators import unchecked
from fastcasc.compiler.target import is_built_in
from fastcasc.kernels import loop, step_loop
from fastcasc.kernels.derived import optimum_of, planners_truth_of, sampler_of
from fastcasc.kernels.play import new_users
from fastcasc.kernels.policy_loss import new_policy_loss
from fastcasc.kernels.sampling import Rng
from fastcasc.learners.kinds import stops_when_final
from fastcasc.model import checks
from fastcasc.model.checks import Indices, Ints
from fastcasc.model.mdp import CascadingMDP

ROUNDS_PER_CALL = 2**62  # the pause flag ends a call, not this; results depend on neither


class PlanRounds:
    """Drives the episode loop. Lists are in the learner's numbering: its item a is the model's `order[a]`."""

    def __init__(
        self, mdp: CascadingMDP, experiment: Experiment, learning: PlanLearning, order: Indices, rng: Rng
    ) -> None:
        self._learning = learning
        self._certifies = experiment.epsilon is not None
        optimum = optimum_of(mdp)
        truth = planners_truth_of(mdp)
        self._model = truth.model._replace(order=order)
        self._reachable = truth.reachable[..., None]
        self._valid = optimum.policy
        # A history can lead to states that the model does not, and a plan then reads their values.
        restricted = 1 if learning.layout.all_states or experiment.history is not None else mdp.horizon
        learning.state.plan.wanted[:] = truth.wanted
        learning.state.plan.n_wanted[:restricted] = truth.reachable[:restricted].sum(axis=1)
        self.status = np.zeros(1, loop.STATUS)
        self.status["limit"] = experiment.episodes
        self.status["growth"] = experiment.replan_growth
        self.status["epsilon"] = -np.inf if experiment.epsilon is None else experiment.epsilon
        evaluation = new_policy_loss(mdp.task, optimum.values, truth.table, truth.reachable)
        logged_steps = mdp.horizon if learning.is_python and learning.observes else 0
        users = new_users(self._model, rng, truth.given_rest, truth.one_by_one, logged_steps)
        curve = np.zeros(len(experiment.points))
        self.simulator = loop.SimulatorState(self.status, evaluation, users, experiment.points, curve)
        self._loop = loop.episode_loop(learning.hooks, experiment.replan_growth > 0)

    def compile(self) -> None:
        arguments = self._model, self.simulator, self._learning.state, 0, np.zeros(1, np.int64)
        if self._learning.is_python:  # it is called for every episode
            self._loop = unchecked(self._loop, *arguments)
            checked_policy("policy", self._valid, self._learning.task)
        self._loop(*arguments)

    def play(self, pause: Ints) -> int:
        state = self._learning.state
        if self._learning.is_python:
            return self._play_in_python(pause)
        status = self._loop(self._model, self.simulator, state, ROUNDS_PER_CALL, pause)
        if status == loop.INVALID_POLICY:
            self._check(np.where(self._reachable, state.plan.policy, self._valid))
        return status

    def _play_in_python(self, pause: Ints) -> int:
        """The loop returns after each round, and after each episode that the learner is to observe."""
        learning = self._learning
        users = self.simulator.users
        episodes, limit, block, *_ = self.status.item(0)
        if block == 0 and episodes < limit:
            learning.plan_in_python(episodes + 1)
            if self._certifies and "loss_bound" not in learning.reported:
                cause = f"in episode {episodes + 1:,} its plan has no loss_bound"
                raise ValueError(f"learner {learning.name} cannot certify a policy: {cause}")
        steps_before = learning.history_steps + (episodes + int(users.done[0])) * len(users.log)
        status = self._loop(self._model, self.simulator, learning.state, 1, pause)
        if users.is_unread[0]:
            users.is_unread[0] = False
            learning.observe_in_python(steps_before, users.log)
            if status == loop.NEEDS_ROOM:  # the log was full; if the counts are too, the next call says so
                return loop.PAUSED
        return status

    def abandon(self) -> None:
        self._learning.state.plan.n_wanted[:] = 0

    def last_policy(self) -> tuple[Ints, float]:
        """Return the last policy and its true loss."""
        policy = np.where(self._reachable, self.simulator.evaluation.played, self._learning.state.plan.policy)
        if not is_built_in(self._learning.hooks):
            self._check(policy)
        return policy, float(self.status["loss"][0])

    def _check(self, policy: Ints) -> None:
        name = f"after {self.status['episodes'][0]:,} episodes, {self._learning.name}'s policy"
        checks.item_lists(name, policy, policy.shape, self._learning.task.n_items)

    def changing(self: Any) -> Any:
        """The simulator's state without its constant parts, which a checkpoint need not hold."""
        evaluation = self.simulator.evaluation._replace(optimal=0, table=0, is_reachable=0)
        return self.simulator._replace(
            evaluation=evaluation, users=self.simulator.users._replace(given_rest=0), points=0
        )


class StepRounds:
    """Drives the step loop, by the same methods as `PlanRounds`."""

    def __init__(
        self, mdp: CascadingMDP, experiment: Experiment, learning: StepLearning, order: Indices, rng: Rng
    ) -> None:
        self._learning = learning
        self._loop = step_loop.step_loop(learning.hooks)
        ends_episode = mdp.task.is_final & stops_when_final(learning.learner)
        self._truth = step_loop.Truth(sampler_of(mdp)._replace(order=order), optimum_of(mdp).values, ends_episode)
        self.status = np.zeros(1, step_loop.STEP_STATUS)
        self.status["limit"] = experiment.episodes
        self.status["state"] = -1
        self.simulator = step_loop.StepSimulator(
            status=self.status,
            rng=rng,
            clicked=np.zeros(mdp.max_items, bool),
            policy=np.zeros(mdp.task.policy_shape, np.int64),
            points=experiment.points,
            curve=np.zeros(len(experiment.points)),
        )

    def compile(self) -> None:
        arguments = self._truth, self.simulator, self._learning.state, 0, np.zeros(1, np.int64)
        if self._learning.is_python:  # it is called for every step
            self._loop = unchecked(self._loop, *arguments)
        self._loop(*arguments)

    def play(self, pause: Ints) -> int:
        learning = self._learning
        episodes, limit, step, state, *_ = self.status.item(0)
        learning.is_over = episodes == limit
        learning.episodes_played = episodes
        if learning.is_python:
            learning.choose_in_python(step, state)
            while (status := self._loop(self._truth, self.simulator, learning.state, 1, pause)) == loop.NEEDS_ROOM:
                learning.make_room()
            if status != loop.INVALID_POLICY and learning.observes and not learning.is_over:
                learning.observe_in_python()
        else:
            status = self._loop(self._truth, self.simulator, learning.state, ROUNDS_PER_CALL, pause)
        if status == loop.INVALID_POLICY:
            learning.episodes_played = int(self.status["episodes"][0])
            learning.refuse_list(*self.status[["step", "state"]].item(0))
        return status

    def abandon(self) -> None:
        """Nothing needs cutting short, since the loop reads the pause flag after every step."""

    def last_policy(self) -> tuple[Ints, float]:
        return self.simulator.policy, np.nan

    def changing(self: Any) -> Any:
        return self.simulator._replace(points=0)

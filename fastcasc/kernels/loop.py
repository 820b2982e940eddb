"""The loop of the planning learners, for both objectives: plan, evaluate, play, count."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastcasc.compiler.decorators import entry, inline
from fastcasc.compiler.hooks import callable_from_loop, per_hooks
from fastcasc.kernels.counts import RunningCounts, count_step, has_grown, mark_planned
from fastcasc.kernels.plan import CurrentPlan
from fastcasc.kernels.play import HasRoom, Observe, Users, play_block, play_episodes
from fastcasc.kernels.policy_loss import BAD_LIST, PolicyLoss, update_loss
from fastcasc.kernels.records import Reader, are_valid_records, read_record
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.true_model import TrueModel
from fastcasc.model.checks import Floats, Ints

PAUSED, FINISHED, INVALID_POLICY, NEEDS_ROOM = range(4)

STATUS = np.dtype(
    [
        ("episodes", np.int64),  # played so far
        ("limit", np.int64),  # lowered to `episodes` when identification stops
        ("block", np.int64),  # the next block's length; 0 when a plan is due
        ("recorded", np.int64),
        ("loss", np.float64),  # of the policy in force
        ("regret", np.float64),
        ("growth", np.float64),
        ("epsilon", np.float64),  # the loss to certify; -inf if the objective is regret
    ]
)


class Hooks(NamedTuple):
    """A learner's compiled functions; `Learner` describes the first three."""

    plan: Callable[[Any, RunningCounts, CurrentPlan, Rng], None]
    observe: Observe
    outgrown: Callable[[Any, float], bool]
    has_room: HasRoom


class LearnerState(NamedTuple):
    """The learner's side of a run: the arguments of its `plan`."""

    memory: Any
    seen: RunningCounts
    plan: CurrentPlan
    rng: Rng


class SimulatorState(NamedTuple):
    """The simulator's side of a run."""

    status: NDArray[np.void]  # (1,) of STATUS
    evaluation: PolicyLoss
    users: Users
    points: Ints  # the episodes to record
    curve: Floats  # the regret at each


@per_hooks
def episode_loop(hooks: Hooks, in_blocks: bool) -> Callable[..., int]:
    """The loop, compiled around one learner's hooks."""
    make_plan, observe, outgrown, room = map(callable_from_loop, hooks)
    play = play_block if in_blocks else play_episodes
    keeps_plan = _keeps_plan if in_blocks else _never

    def advance(model: TrueModel, simulator: SimulatorState, learner: LearnerState, rounds: int, pause: Ints) -> int:
        """Play up to `rounds` episodes or blocks, but stop after the one in which another thread sets `pause`."""
        memory, seen, plan, rng = learner
        status = simulator.status[0]
        evaluation = simulator.evaluation
        for _ in range(rounds):
            is_over = status["episodes"] == status["limit"]
            if is_over:  # one last plan, to give lists to the states that no user reaches
                for step in range(len(plan.n_wanted)):
                    plan.n_wanted[step] = plan.wanted.shape[1]
            if is_over or status["block"] == 0:
                make_plan(memory, seen, plan, rng)
                mark_planned(seen)
                if is_over:
                    return FINISHED
                status["loss"] = update_loss(evaluation, model, plan, status["loss"])
                status["block"] = 1
                if status["loss"] == BAD_LIST:
                    return INVALID_POLICY
                if status["epsilon"] >= 0 and _certified_loss(evaluation, plan) <= status["epsilon"]:
                    status["limit"] = status["episodes"]
                    continue
            episodes = min(status["block"], status["limit"] - status["episodes"])
            if not play(model, evaluation.played, episodes, simulator.users, learner, observe, room):
                return NEEDS_ROOM
            _record_regret(status, episodes, simulator.points, simulator.curve)
            status["block"] *= 2 * keeps_plan(learner, outgrown, status["growth"])
            if pause[0]:
                break
        return PAUSED

    return entry(advance, "blocks" if in_blocks else "episodes", hooks)


@per_hooks
def single_plan(hooks: Hooks) -> Callable[[LearnerState], None]:
    """Build the kernel that makes one plan, for a loop that the user drives."""
    make_plan = callable_from_loop(hooks.plan)

    def plan_once(learner: LearnerState) -> None:
        make_plan(learner.memory, learner.seen, learner.plan, learner.rng)
        mark_planned(learner.seen)

    return entry(plan_once, "", hooks)


@per_hooks
def replay(hooks: Hooks) -> Callable[[LearnerState, Reader, Ints, int], int]:
    """Build the kernel that counts the records of `rollout`, for a loop that the user drives."""
    observe, room = map(callable_from_loop, (hooks.observe, hooks.has_room))

    def count_records(learner: LearnerState, reader: Reader, records: Ints, done: int) -> int:
        """Go on from record `done` while there is room, and return how far it came; -1 if some record is invalid."""
        if done == 0 and not are_valid_records(reader, records):
            return -1
        while done < len(records) and room(learner, 1, 1):
            outcome = read_record(reader, records[done])
            item = count_step(learner.seen, outcome)
            observe(learner.memory, outcome.state, outcome.items, item, outcome.next_state, 1)
            done += 1
        return done

    return entry(count_records, "", hooks)


@inline
def _keeps_plan(learner: LearnerState, outgrown: Any, growth: float) -> bool:
    return not (has_grown(learner.seen, growth) or outgrown(learner.memory, growth))


@inline
def _never(learner: LearnerState, outgrown: Any, growth: float) -> bool:
    return False


@inline
def _certified_loss(evaluation: PolicyLoss, plan: CurrentPlan) -> float:
    bound = 0.0
    for index in range(evaluation.n_reachable[0]):
        bound += evaluation.occupancy[0, plan.wanted[0, index]] * plan.loss_bound[0, plan.wanted[0, index]]
    return bound


@inline
def _record_regret(status: Any, episodes: int, points: Ints, curve: Floats) -> None:
    """Regret is linear inside a block, so any of its episodes can be recorded."""
    before = status["episodes"]
    at = status["recorded"]
    while at < len(points) and points[at] <= before + episodes:
        curve[at] = status["regret"] + status["loss"] * (points[at] - before)
        at += 1
    status["regret"] += status["loss"] * episodes
    status["episodes"] = before + episodes
    status["recorded"] = at

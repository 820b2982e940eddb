"""The one episode loop, shared by every learner and both objectives: plan, evaluate, play, count."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from fastcasc.kernels.compiler import entry, inline
from fastcasc.kernels.counts import RunningCounts, count_step, has_grown, mark_planned
from fastcasc.kernels.plan import CurrentPlan, wanted_states
from fastcasc.kernels.play import Observe, play_block, play_episodes
from fastcasc.kernels.policy_loss import BAD_LIST, PolicyLoss, update_loss
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.true_model import TrueModel
from fastcasc.model.checks import Floats, Ints

PAUSED, FINISHED, INVALID_POLICY = range(3)

STATUS = np.dtype(
    [
        ("episodes", np.int64),  # played so far
        ("limit", np.int64),  # lowered to `episodes` when identification stops
        ("block", np.int64),  # the next block's length; 0 when a plan is due
        ("recorded", np.int64),
        ("loss", np.float64),  # of the policy in force
        ("regret", np.float64),
        ("growth", np.float64),
        ("epsilon", np.float64),  # -inf for regret
    ]
)


class Hooks(NamedTuple):
    """A learner's compiled functions; `Learner` describes them."""

    plan: Callable[[Any, RunningCounts, CurrentPlan, Rng], None]
    observe: Observe
    outgrown: Callable[[Any, float], bool]


class LearnerState(NamedTuple):
    """The learner's side of a run: the arguments of its `plan`."""

    memory: Any
    seen: RunningCounts
    plan: CurrentPlan
    rng: Rng


class SimulatorState(NamedTuple):
    """The simulator's side of a run."""

    status: NDArray[np.void]  # (1,) of STATUS
    rng: Rng
    curve: Floats  # the regret at each recorded episode
    users_at: Ints


@cache
def episode_loop(hooks: Hooks, in_blocks: bool) -> Callable[..., int]:
    """The loop, compiled around one learner's hooks."""
    make_plan, observe, outgrown = map(_callable_from_loop, hooks)
    play = play_block if in_blocks else play_episodes

    def advance(
        model: TrueModel,
        evaluation: PolicyLoss,
        simulator: SimulatorState,
        learner: LearnerState,
        points: Ints,
        rounds: int,
        pause: Ints,
    ) -> int:
        """Play up to `rounds` episodes or blocks, but stop after the one in which another thread sets `pause`."""
        memory, seen, plan, rng = learner
        status = simulator.status[0]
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
                status["loss"], status["block"] = update_loss(evaluation, model, plan, status["loss"]), 1
                if status["loss"] == BAD_LIST:
                    return INVALID_POLICY
                if status["epsilon"] >= 0 and _certified_loss(evaluation, plan) <= status["epsilon"]:
                    status["limit"] = status["episodes"]
                    continue
            episodes = min(status["block"], status["limit"] - status["episodes"]) if in_blocks else 1
            play(model, evaluation.played, episodes, simulator.rng, simulator.users_at, seen, observe, memory)
            _record_regret(status, episodes, points, simulator.curve)
            keeps_plan = in_blocks and not (has_grown(seen, status["growth"]) or outgrown(memory, status["growth"]))
            status["block"] = 2 * status["block"] if keeps_plan else 0
            if pause[0]:
                break
        return PAUSED

    return _entry_for(hooks, advance, "blocks" if in_blocks else "episodes")


@cache
def single_plan(hooks: Hooks) -> Callable[[LearnerState], None]:
    """One plan, for a loop that the user drives."""
    make_plan = _callable_from_loop(hooks.plan)

    def plan_once(learner: LearnerState) -> None:
        make_plan(learner.memory, learner.seen, learner.plan, learner.rng)
        mark_planned(learner.seen)

    return _entry_for(hooks, plan_once)


@cache
def replay(hooks: Hooks) -> Callable[..., None]:
    """Counting logged steps, for a loop that the user drives."""
    observe = _callable_from_loop(hooks.observe)

    def count_steps(
        learner: LearnerState, states: Ints, lists: Ints, passed: Ints, items: Ints, next_states: Ints
    ) -> None:
        for i in range(len(states)):
            count_step(learner.seen, states[i], lists[i], passed[i], items[i], next_states[i])
            observe(learner.memory, states[i], lists[i], items[i], next_states[i], 1)

    return _entry_for(hooks, count_steps)


def _entry_for(hooks: Hooks, function: Any, variant: str = "") -> Any:
    learner = hooks.plan.__module__.rpartition(".")[2]
    return entry(function, f"{learner}_{variant}", hooks)


def _callable_from_loop(hook: Any) -> Any:
    """A user's function would inherit the loop's ban on allocation and its silent 0/0; give it Numba's defaults."""
    if not numba.extending.is_jitted(hook):
        return hook

    def with_runtime(*arguments: Any) -> Any:
        return hook(*arguments)

    return numba.njit(_nrt=True, error_model="python", forceinline=False)(with_runtime)


@inline
def _certified_loss(evaluation: PolicyLoss, plan: CurrentPlan) -> float:
    bound = 0.0
    for state in wanted_states(plan, 0):
        bound += evaluation.occupancy[0, state] * plan.loss_bound[0, state]
    return bound


@inline
def _record_regret(status: Any, episodes: int, points: Ints, curve: Floats) -> None:
    """Regret is linear inside a block, so any of its episodes can be recorded."""
    while status["recorded"] < len(points) and points[status["recorded"]] <= status["episodes"] + episodes:
        curve[status["recorded"]] = status["regret"] + status["loss"] * (
            points[status["recorded"]] - status["episodes"]
        )
        status["recorded"] += 1
    status["regret"] += status["loss"] * episodes
    status["episodes"] += episodes

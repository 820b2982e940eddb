"""The one episode loop, shared by every learner and both objectives: plan, evaluate, play, count."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from fastcasc.kernels.audit import BAD_LIST, Audit, adopt
from fastcasc.kernels.board import Board
from fastcasc.kernels.compiler import entry, inline
from fastcasc.kernels.play import Observe, play_block, play_episodes
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.tally import Tally, count_step, has_grown, mark_planned
from fastcasc.kernels.world import World
from fastcasc.model.checks import Floats, Ints

PAUSED, FINISHED, INVALID_POLICY = range(3)

CLOCK = np.dtype(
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

    plan: Callable[[Any, Tally, Board, Rng], None]
    observe: Observe
    outgrown: Callable[[Any, float], bool]


class Mind(NamedTuple):
    """The learner's side of a run: the arguments of its `plan`."""

    memory: Any
    seen: Tally
    board: Board
    rng: Rng


class Progress(NamedTuple):
    """The simulator's side of a run."""

    clock: NDArray[np.void]  # (1,) of CLOCK
    rng: Rng
    curve: Floats  # the regret at each recorded episode
    crowd: Ints


@cache
def episode_loop(hooks: Hooks, in_blocks: bool) -> Callable[..., int]:
    """The loop, compiled around one learner's hooks."""
    plan, observe, outgrown = map(_callable_from_loop, hooks)
    play = play_block if in_blocks else play_episodes

    def advance(
        world: World, audit: Audit, progress: Progress, mind: Mind, points: Ints, rounds: int, alarm: Ints
    ) -> int:
        """Play up to `rounds` episodes or blocks, but stop after the one in which another thread sets `alarm`."""
        memory, seen, board, rng = mind
        clock = progress.clock[0]
        for _ in range(rounds):
            is_over = clock.episodes == clock.limit
            if is_over:  # one last plan, to give lists to the states that no user reaches
                for step in range(len(board.n_wanted)):
                    board.n_wanted[step] = board.wanted.shape[1]
            if is_over or clock.block == 0:
                plan(memory, seen, board, rng)
                mark_planned(seen)
                if is_over:
                    return FINISHED
                clock.loss, clock.block = adopt(audit, world, board, clock.loss), 1
                if clock.loss == BAD_LIST:
                    return INVALID_POLICY
                if clock.epsilon >= 0 and _certified_loss(audit, board) <= clock.epsilon:
                    clock.limit = clock.episodes
                    continue
            episodes = min(clock.block, clock.limit - clock.episodes) if in_blocks else 1
            play(world, audit.played, episodes, progress.rng, progress.crowd, seen, observe, memory)
            _book(clock, episodes, points, progress.curve)
            keeps_plan = in_blocks and not (has_grown(seen, clock.growth) or outgrown(memory, clock.growth))
            clock.block = 2 * clock.block if keeps_plan else 0
            if alarm[0]:
                break
        return PAUSED

    return _entry_for(hooks, advance, "blocks" if in_blocks else "episodes")


@cache
def single_plan(hooks: Hooks) -> Callable[[Mind], None]:
    """One plan, for a loop that the user drives."""
    plan = _callable_from_loop(hooks.plan)

    def plan_once(mind: Mind) -> None:
        plan(mind.memory, mind.seen, mind.board, mind.rng)
        mark_planned(mind.seen)

    return _entry_for(hooks, plan_once)


@cache
def replay(hooks: Hooks) -> Callable[..., None]:
    """Counting logged steps, for a loop that the user drives."""
    observe = _callable_from_loop(hooks.observe)

    def count_steps(mind: Mind, states: Ints, lists: Ints, passed: Ints, items: Ints, next_states: Ints) -> None:
        for i in range(len(states)):
            count_step(mind.seen, states[i], lists[i], passed[i], items[i], next_states[i])
            observe(mind.memory, states[i], lists[i], items[i], next_states[i], 1)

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
def _certified_loss(audit: Audit, board: Board) -> float:
    bound = 0.0
    for index in range(board.n_wanted[0]):
        state = board.wanted[0, index]
        bound += audit.occupancy[0, state] * board.loss_bound[0, state]
    return bound


@inline
def _book(clock: Any, episodes: int, points: Ints, curve: Floats) -> None:
    """Regret is linear inside a block, so any of its episodes can be recorded."""
    while clock.recorded < len(points) and points[clock.recorded] <= clock.episodes + episodes:
        curve[clock.recorded] = clock.regret + clock.loss * (points[clock.recorded] - clock.episodes)
        clock.recorded += 1
    clock.regret += clock.loss * episodes
    clock.episodes += episodes

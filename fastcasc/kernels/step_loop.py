"""The loop of the step learners: choose a list where the user is, score it by its exact gap, play it, count."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastcasc.compiler.cache import is_built_in
from fastcasc.compiler.decorators import entry, inline
from fastcasc.compiler.hooks import around, as_numbers, callable_from_loop, per_hooks
from fastcasc.compiler.tuples import parts_like
from fastcasc.kernels.loop import FINISHED, INVALID_POLICY, NEEDS_ROOM, PAUSED
from fastcasc.kernels.plan import is_valid_list
from fastcasc.kernels.policy_loss import list_gap
from fastcasc.kernels.records import StepOutcome, is_valid_record, read_record, write_record
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.step_counts import StepCounts, count_outcome, has_room_for_step
from fastcasc.kernels.true_model import TrueModel, draw_click, draw_state, row_of, start_row
from fastcasc.model.checks import Floats, Indices, Ints

STEP_STATUS = np.dtype(
    [
        ("episodes", np.int64),  # played so far
        ("limit", np.int64),
        ("step", np.int64),  # with the state, where the learner is asked next; -1 once it has been asked everywhere
        ("state", np.int64),  # -1 before the first user comes
        ("recorded", np.int64),
        ("gaps", np.float64),  # of the episode under way
        ("regret", np.float64),
    ]
)
NOT_WHOLE = -1


class StepHooks(NamedTuple):
    """A learner's compiled functions, which `StepLearner` describes."""

    choose: Callable[[Any, int, int, Rng], Any]
    observe: Callable[[Any, StepOutcome], None]


class StepState(NamedTuple):
    """The learner's side of a run."""

    memory: Any
    counts: tuple[StepCounts, ...]  # one, if the memory holds none
    items: Ints  # (m,) the last list, padded with -1
    length: Ints  # (1,) how many items the learner gave for it, or NOT_WHOLE
    rng: Rng


class Truth(NamedTuple):
    """What scores a list. The learner's item a is the model's `order[a]`, so shuffling copies none of this."""

    model: TrueModel
    best: Floats  # (H+1, S) optimal values
    weight: Floats  # (H, S, N+1) reward plus expected optimal next value
    order: Indices


class StepSimulator(NamedTuple):
    """The simulator's side of a run."""

    status: NDArray[np.void]  # (1,) of STEP_STATUS
    rng: Rng
    shown: Ints  # (m,) the last list, in the model's numbering
    policy: Ints  # (H, S, m) filled once the run is over
    points: Ints  # the episodes to record
    curve: Floats  # the regret at each


class Exchange(NamedTuple):
    """The compiled side's memory for a learner in Python."""

    items: Ints  # (m,) its list
    record: Ints  # (m + 5,) the step that it is to observe


@inline
def given_list(exchange: Exchange, step: int, state: int, rng: Rng) -> Ints:
    return exchange.items


@inline
def log_outcome(exchange: Exchange, outcome: StepOutcome) -> None:
    write_record(exchange.record, outcome.state, outcome.items, outcome.position, outcome.reward, outcome.next_state)


PYTHON_HOOKS = StepHooks(given_list, log_outcome)


@per_hooks
def step_loop(hooks: StepHooks) -> Callable[..., int]:
    """The loop, compiled around one learner's hooks."""
    choose, observe = _into_list(hooks.choose), callable_from_loop(hooks.observe)

    def advance(truth: Truth, simulator: StepSimulator, learner: StepState, rounds: int, pause: Ints) -> int:
        """Ask for up to `rounds` lists, but stop after the last episode, or once another thread sets `pause`."""
        model, status, items = truth.model, simulator.status[0], learner.items
        if status["state"] < 0:
            status["state"] = draw_state(model, start_row(model), simulator.rng)
        for _ in range(rounds):
            step, state, is_over = status["step"], status["state"], status["episodes"] == status["limit"]
            if not _has_room(learner):
                return NEEDS_ROOM
            if not choose(learner, step, state, len(truth.order) - 1):
                return INVALID_POLICY
            if is_over:
                if _fill_policy(simulator, items):
                    return FINISHED
            else:
                outcome = _score_and_play(truth, simulator, step, state, items)
                _count(learner, outcome)
                observe(learner.memory, outcome)
                if _move_on(model, simulator, outcome.next_state):
                    break
            if pause[0]:
                break
        return PAUSED

    return entry(advance, "steps", hooks)


@per_hooks
def single_choice(hooks: StepHooks) -> Callable[[StepState, int, int, int], bool]:
    """One list, for a loop that the user drives."""
    choose = _into_list(hooks.choose)

    def choose_once(learner: StepState, step: int, state: int, n_items: int) -> bool:
        """Whether it is valid."""
        return choose(learner, step, state, n_items)

    return entry(choose_once, "", hooks)


@per_hooks
def replay_steps(hooks: StepHooks) -> Callable[[StepState, Ints, int, Floats], int]:
    """As `loop.replay`."""
    observe = callable_from_loop(hooks.observe)

    def count_outcomes(learner: StepState, records: Ints, done: int, reward: Floats) -> int:
        for index in range(len(records) if done == 0 else 0):
            if not is_valid_record(records[index], reward.shape[0], reward.shape[1]):
                return -1
        while done < len(records) and _has_room(learner):
            outcome = read_record(records[done], reward)
            _count(learner, outcome)
            observe(learner.memory, outcome)
            done += 1
        return done

    return entry(count_outcomes, "", hooks)


def _into_list(choose: Any) -> Any:
    """A user's `choose` may return anything: an array, a list or a tuple, of any length."""

    def checked(learner: StepState, step: int, state: int, n_items: int) -> bool:
        items, length, is_whole = learner.items, 0, True
        for item in as_numbers(choose(learner.memory, step, state, learner.rng)):
            if length < len(items):
                items[length] = item
                is_whole &= items[length] == item
            length += 1
        for position in range(length, len(items)):
            items[position] = -1
        learner.length[0] = length if is_whole else NOT_WHOLE
        return 0 < learner.length[0] <= len(items) and is_valid_list(items, n_items)

    def trusted(learner: StepState, step: int, state: int, n_items: int) -> bool:
        given = choose(learner.memory, step, state, learner.rng)
        for position in range(len(given)):
            learner.items[position] = given[position]
        return True

    return around(choose, trusted if is_built_in([choose]) and choose is not given_list else checked)


@inline
def _has_room(learner: StepState) -> bool:
    has_room = True
    for seen in parts_like(learner, StepCounts):
        has_room &= has_room_for_step(seen, len(learner.items))
    return has_room


@inline
def _count(learner: StepState, outcome: StepOutcome) -> None:
    for seen in parts_like(learner, StepCounts):
        count_outcome(seen, outcome)


@inline
def _score_and_play(truth: Truth, simulator: StepSimulator, step: int, state: int, items: Ints) -> StepOutcome:
    model, shown, rng = truth.model, simulator.shown, simulator.rng
    for position in range(len(items)):
        shown[position] = int(truth.order[items[position]]) if items[position] >= 0 else -1
    attraction = model.attraction[state]
    simulator.status[0]["gaps"] += list_gap(attraction, truth.weight[step, state], truth.best[step, state], shown)
    passed, clicked = draw_click(attraction, shown, rng)
    next_state = draw_state(model, row_of(model, state, clicked), rng)
    position, item = (passed, items[passed]) if clicked < len(attraction) - 1 else (-1, -1)
    return StepOutcome(
        state, items, position, item, model.reward[state, clicked], next_state, items[: passed + (item >= 0)]
    )


@inline
def _move_on(model: TrueModel, simulator: StepSimulator, next_state: int) -> bool:
    """To the next step, or to the next user. Returns whether that was the last episode."""
    status, horizon = simulator.status[0], len(simulator.policy)
    if status["step"] + 1 < horizon:
        status["step"], status["state"] = status["step"] + 1, next_state
        return False
    status["episodes"] += 1
    status["regret"], status["gaps"] = status["regret"] + status["gaps"], 0.0
    if status["recorded"] < len(simulator.points) and simulator.points[status["recorded"]] == status["episodes"]:
        simulator.curve[status["recorded"]] = status["regret"]
        status["recorded"] += 1
    is_last = status["episodes"] == status["limit"]
    status["step"] = horizon - 1 if is_last else 0
    status["state"] = 0 if is_last else draw_state(model, start_row(model), simulator.rng)
    return is_last


@inline
def _fill_policy(simulator: StepSimulator, items: Ints) -> bool:
    """From the last step back, so that a backup reads those of the next step. Returns whether it is full."""
    status, policy = simulator.status[0], simulator.policy
    for position in range(len(items)):
        policy[status["step"], status["state"], position] = items[position]
    status["state"] += 1
    if status["state"] == policy.shape[1]:
        status["step"], status["state"] = status["step"] - 1, 0
    return status["step"] < 0

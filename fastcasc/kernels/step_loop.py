"""The loop of the step learners: choose a list where the user is, score it by its exact gap, play it, count."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastcasc.compiler.decorators import entry, inline
from fastcasc.compiler.hooks import around, as_numbers, callable_from_loop, per_hooks
from fastcasc.compiler.older_tuples import as_taken
from fastcasc.compiler.tuples import on_each
from fastcasc.kernels.groups import Groups, has_room_for_groups
from fastcasc.kernels.loop import FINISHED, INVALID_POLICY, NEEDS_ROOM, PAUSED
from fastcasc.kernels.moves import draw_start
from fastcasc.kernels.optimum import OptimalValues, gap_at
from fastcasc.kernels.plan import is_valid_list
from fastcasc.kernels.records import Flags, Reader, StepOutcome, are_valid_records, read_record, write_record
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.step_counts import StepCounts, count_outcome, has_room_for_step
from fastcasc.kernels.true_model import TrueModel
from fastcasc.kernels.user import play_list
from fastcasc.model.checks import Floats, Ints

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

    def among(self) -> Callable[..., Ints] | None:
        """A built-in `choose`, with a last argument for the items that are allowed."""
        return getattr(self.choose, "among", None)


class StepState(NamedTuple):
    """The learner's side of a run."""

    memory: Any
    counts: tuple[StepCounts, ...]  # the loop's own counts if the memory holds none; otherwise empty
    items: Ints  # (m,) the last list, padded with -1
    length: Ints  # (1,) how many items the learner gave for it, or NOT_WHOLE
    steps: Ints  # (1,) how many it has observed
    all_items: Ints  # (N,) for a user's `choose` that takes `allowed`; and else empty
    rng: Rng


class Truth(NamedTuple):
    """The true model and its optimal values, by which the loop plays and scores a list."""

    model: TrueModel
    optimal: OptimalValues
    ends_episode: Flags  # (S,)


class StepSimulator(NamedTuple):
    """The simulator's side of a run."""

    status: NDArray[np.void]  # (1,) of STEP_STATUS
    rng: Rng
    clicked: Flags  # (m,) of the last step
    policy: Ints  # (H, S, m) filled once the run is over
    points: Ints  # the episodes to record
    curve: Floats  # the regret at each


class Exchange(NamedTuple):
    """The arrays through which the loop and a learner in Python pass each other lists and steps."""

    items: Ints  # (m,) its list
    record: Ints  # the step that it is to observe


@inline
def given_list(exchange: Exchange, step: int, state: int, rng: Rng) -> Ints:
    return exchange.items


@inline
def log_outcome(exchange: Exchange, outcome: StepOutcome) -> None:
    write_record(exchange.record, outcome)


PYTHON_HOOKS = StepHooks(given_list, log_outcome)


@per_hooks
def step_loop(hooks: StepHooks) -> Callable[..., int]:
    """The loop, compiled around one learner's hooks."""
    choose = into_list(hooks)
    observe = callable_from_loop(hooks.observe)

    def advance(truth: Truth, simulator: StepSimulator, learner: StepState, rounds: int, pause: Ints) -> int:
        """Ask for up to `rounds` lists, but stop after the last episode, or once another thread sets `pause`."""
        model = truth.model
        status = simulator.status[0]
        if status["state"] < 0:
            status["state"] = draw_start(model.moves, simulator.rng)
        for _ in range(rounds):
            step = status["step"]
            state = status["state"]
            if not has_room(learner):
                return NEEDS_ROOM
            if not choose(learner, step, state, model.no_click, None):
                return INVALID_POLICY
            if status["episodes"] == status["limit"]:
                if _fill_policy(simulator, learner.items):
                    return FINISHED
            else:
                status["gaps"] += gap_at(model, truth.optimal, step, state, learner.items)
                outcome = play_list(model, state, learner.items, simulator.rng, simulator.clicked)
                _count(learner, outcome)
                observe(learner.memory, outcome)
                if _move_on(truth, simulator, outcome.next_state):
                    break
            if pause[0]:
                break
        return PAUSED

    return entry(advance, "steps", hooks)


@per_hooks
def replay_steps(hooks: StepHooks) -> Callable[[StepState, Reader, Ints, int], int]:
    """Build the kernel that counts records and lets a step learner observe them, as `loop.replay` does for planners."""
    observe = callable_from_loop(hooks.observe)

    def count_outcomes(learner: StepState, reader: Reader, records: Ints, done: int) -> int:
        if done == 0 and not are_valid_records(reader, records):
            return -1
        while done < len(records) and has_room(learner):
            outcome = read_record(reader, records[done])
            _count(learner, outcome)
            observe(learner.memory, outcome)
            done += 1
        return done

    return entry(count_outcomes, "", hooks)


def names_allowed(choose: Any) -> bool:
    """Whether a user's `choose`, compiled or not, has an argument named `allowed`."""
    return "allowed" in inspect.signature(choose).parameters


def into_list(hooks: StepHooks) -> Any:
    """A function that puts the learner's list in `learner.items`, and says whether it is valid."""
    choose: Any = hooks.among()

    def trusted(learner: StepState, step: int, state: int, n_items: int, allowed: Any) -> bool:
        given = choose(learner.memory, step, state, learner.rng, allowed)
        for position in range(len(given)):
            learner.items[position] = given[position]
        return True

    return inline(trusted) if choose else _into_checked_list(hooks.choose)


def _into_checked_list(choose: Any) -> Any:
    """Wrap a user's `choose` in a check of its result, which may be an array, a list or a tuple of any length."""

    def ask_plainly(learner: StepState, step: int, state: int, allowed: Any) -> Any:
        return choose(*as_taken(choose, (learner.memory, step, state, learner.rng)))

    def ask_among(learner: StepState, step: int, state: int, allowed: Any) -> Any:
        if allowed is None:
            return choose(learner.memory, step, state, learner.rng, learner.all_items.copy())
        return choose(learner.memory, step, state, learner.rng, allowed.astype(np.int64))

    ask = around(choose, ask_among if names_allowed(choose) else ask_plainly)

    def checked(learner: StepState, step: int, state: int, n_items: int, allowed: Any) -> bool:
        items = learner.items
        length = 0
        is_whole = True
        for item in as_numbers(ask(learner, step, state, allowed)):
            if length < len(items):
                items[length] = item
                is_whole &= items[length] == item
            length += 1
        for position in range(length, len(items)):
            items[position] = -1
        learner.length[0] = length if is_whole else NOT_WHOLE
        return 0 < learner.length[0] <= len(items) and is_valid_list(items, n_items)

    return around(choose, checked)


@inline
def _count_if_read(seen: StepCounts, outcome: StepOutcome) -> bool:
    if seen.is_read:
        count_outcome(seen, outcome)
    return True


_counts_have_room = on_each(StepCounts, has_room_for_step)
_groups_have_room = on_each(Groups, has_room_for_groups)
_count_in_each = on_each(StepCounts, _count_if_read)


@inline
def has_room(learner: StepState) -> bool:
    return _counts_have_room(learner) & _groups_have_room(learner)


@inline
def _count(learner: StepState, outcome: StepOutcome) -> None:
    _count_in_each(learner, outcome)
    learner.steps[0] += 1


@inline
def _move_on(truth: Truth, simulator: StepSimulator, next_state: int) -> bool:
    """Move to the next step, or to the next episode. Returns whether the last episode has just ended."""
    status = simulator.status[0]
    horizon = len(simulator.policy)
    if status["step"] + 1 < horizon and not truth.ends_episode[next_state]:
        status["step"] += 1
        status["state"] = next_state
        return False
    status["episodes"] += 1
    status["regret"] += status["gaps"]
    status["gaps"] = 0.0
    if status["recorded"] < len(simulator.points) and simulator.points[status["recorded"]] == status["episodes"]:
        simulator.curve[status["recorded"]] = status["regret"]
        status["recorded"] += 1
    is_last = status["episodes"] == status["limit"]
    status["step"] = horizon - 1 if is_last else 0
    status["state"] = 0 if is_last else draw_start(truth.model.moves, simulator.rng)
    return is_last


@inline
def _fill_policy(simulator: StepSimulator, items: Ints) -> bool:
    """Put one list in the final policy, and return whether that is now full.

    Steps are filled from the last one back, so that a learner's backup reads fresh values for the next step.
    """
    status = simulator.status[0]
    policy = simulator.policy
    for position in range(len(items)):
        policy[status["step"], status["state"], position] = items[position]
    status["state"] += 1
    if status["state"] == policy.shape[1]:
        status["step"] -= 1
        status["state"] = 0
    return status["step"] < 0

"""A step learner's lists on request, for a loop that the user drives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastcasc.compiler.decorators import entry, inline
from fastcasc.compiler.hooks import per_hooks
from fastcasc.compiler.lanes import lowest_bit, padded
from fastcasc.kernels.step_loop import StepState, has_room, into_list
from fastcasc.model.checks import Indices, Ints

BAD_REQUEST, BAD_LIST, NEEDS_ROOM, ALL_ALLOWED = range(-4, 0)
DONE, HORIZON, N_STATES, N_ITEMS = range(4)


class Requests(NamedTuple):
    numbers: Ints  # how many requests of this call are answered, and then the task's sizes
    bits: Ints  # scratch space: a bit for each item
    allowed: Indices  # scratch space: the allowed items in rising order, in whole lanes


def new_requests(horizon: int, n_states: int, n_items: int) -> Requests:
    numbers = np.array([0, horizon, n_states, n_items], np.int64)
    return Requests(numbers, np.zeros(n_items // 64 + 1, np.int64), np.zeros(padded(n_items), np.uint32))


@per_hooks
def answer_requests(hooks: Any, is_limited: bool) -> Callable[..., int]:
    """The kernel, compiled around one learner's hooks. is_limited: whether only the `given` items are allowed."""
    choose = into_list(hooks)

    def answer(learner: StepState, requests: Requests, asked: Ints, given: Ints, lists: Ints, done: int) -> int:
        """Fill `lists` (n, m) for the steps and states in `asked` (2, n), from row `done` on. 0 if all went well."""
        numbers = requests.numbers
        for row in range(len(lists)):
            if not (0 <= asked[0, row] < numbers[HORIZON] and 0 <= asked[1, row] < numbers[N_STATES]):
                return BAD_REQUEST
        count = _sort_allowed(requests, given) if is_limited else -1
        if count == 0 or count == numbers[N_ITEMS]:
            return ALL_ALLOWED if count else BAD_REQUEST
        for row in range(done, len(lists)):
            numbers[DONE] = row
            if not has_room(learner):
                return NEEDS_ROOM
            if not choose(learner, asked[0, row], asked[1, row], numbers[N_ITEMS], limit(requests.allowed, count)):
                return BAD_LIST
            for place in range(len(learner.items)):
                lists[row, place] = learner.items[place]
        return 0

    limit = _first if is_limited else _nothing
    return entry(answer, "among" if is_limited else "", hooks)


@inline
def _first(allowed: Indices, count: int) -> Indices:
    return allowed[:count]


@inline
def _nothing(allowed: Indices, count: int) -> None:
    return None


@inline
def _sort_allowed(requests: Requests, given: Ints) -> int:
    """Sort the distinct given items into `requests.allowed`, and return how many; 0 if one is out of range."""
    for item in given:
        if not 0 <= item < requests.numbers[N_ITEMS]:
            return 0
    for item in given:
        requests.bits[item >> 6] |= 1 << (item & 63)
    count = 0
    for word in range(len(requests.bits)):
        bits = requests.bits[word]
        requests.bits[word] = 0
        while bits:
            requests.allowed[count] = 64 * word + lowest_bit(bits)
            count += 1
            bits &= bits - 1
    return count

"""What is computed from a model once, and shared by all its runs: its compiled form, and its optimal values."""

import weakref
from collections.abc import Callable, Iterator
from functools import wraps
from typing import NamedTuple, TypeVar

import numpy as np

from fastcasc.compiler.lanes import LANES, lane_array
from fastcasc.kernels import solving, tail_search
from fastcasc.kernels.best_lists import workspace
from fastcasc.kernels.candidates import new_candidates
from fastcasc.kernels.moves import Moves, NextValues, for_drawing, next_values
from fastcasc.kernels.optimum import OptimalValues
from fastcasc.kernels.play import fill_given_rest
from fastcasc.kernels.successors import is_small
from fastcasc.kernels.true_model import TrueModel, build_true_model, in_full
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Indices, Ints
from fastcasc.model.mdp import CascadingMDP

Derived = TypeVar("Derived")
MAX_CELLS = 2**30  # items x list length: about a second, during which nothing can interrupt BestPerm
CELLS_PER_CALL = 2**22  # between calls Python can take a Ctrl-C
_STATES_FOR_A_BAND = 32  # fewer states are solved faster than a band's items are sorted


def once_per_model(derive: Callable[[CascadingMDP], Derived]) -> Callable[[CascadingMDP], Derived]:
    """Keep the result for as long as that very model lives."""
    known: dict[int, Derived] = {}

    @wraps(derive)
    def remembered(mdp: CascadingMDP) -> Derived:
        if id(mdp) not in known:
            known[id(mdp)] = derive(mdp)
            weakref.finalize(mdp, known.pop, id(mdp), None)
        return known[id(mdp)]

    return remembered


true_model_of = once_per_model(build_true_model)


@once_per_model
def sampler_of(mdp: CascadingMDP) -> TrueModel:
    """The true model, with the alias tables that drawing next states needs."""
    model = true_model_of(mdp)
    return model._replace(moves=for_drawing(model.moves))


class Optimum(NamedTuple):
    values: OptimalValues
    policy: Ints  # (H, S, m)


def require_solvable(mdp: CascadingMDP) -> None:
    horizon, n_states, max_items = mdp.task.policy_shape
    mdp.click_model.require_solvable(horizon, n_states, mdp.n_items, max_items)
    require_few_cells(mdp.n_items, max_items)
    checks.fits_in_memory(f"solving {mdp!r}", 8 * horizon * (len(mdp.form.stay) + n_states * (max_items + 4)))


def require_few_cells(n_items: int, max_items: int) -> None:
    if n_items * max_items > MAX_CELLS:
        raise ValueError(f"max_items={max_items:,} of {n_items:,} items is too many: their product's limit is 2**30")


def find_optimum(mdp: CascadingMDP, by_bands: bool | None = None) -> Optimum:
    """Solve by backward induction. Bands (see `solving`) change no value, but may pick another of equal lists."""
    require_solvable(mdp)
    model = true_model_of(mdp)
    by_bands = not mdp.form.is_tabular if by_bands is None else by_bands
    values = OptimalValues(
        np.zeros((mdp.horizon + 1, mdp.n_states + 1)), np.empty((mdp.horizon, len(model.moves.first) - 2))
    )
    policy = np.empty(mdp.task.policy_shape, np.int64)
    for step in reversed(range(mdp.horizon)):
        ahead = NextValues(values.by_state[step + 1], values.by_move[step])
        next_values(model.moves, ahead.by_state[:-1], ahead)
        if mdp.click_model.is_cascade:
            _back_up_cascade(model, ahead, by_bands, values.by_state[step], policy[step])
        else:
            _back_up_tails(model, ahead, by_bands, values.by_state[step], policy[step])
    return Optimum(values, policy)


optimum_of = once_per_model(find_optimum)


def in_parts(states: Ints, cells_each: int) -> Iterator[Ints]:
    stride = max(1, CELLS_PER_CALL // cells_each)
    return (states[first : first + stride] for first in range(0, len(states), stride))


def _with_bands(model: TrueModel, ahead: NextValues, by_bands: bool, cells: int) -> Iterator[tuple[Ints, solving.Band]]:
    """Yield all states, in parts that share a band. `cells` is the work that one state takes without a band."""
    is_banded = (np.bincount(model.reward_row) >= _STATES_FOR_A_BAND) & by_bands
    for states in in_parts(np.flatnonzero(~is_banded[model.reward_row]), cells):
        yield states, solving.NO_BAND
    for row in np.flatnonzero(is_banded):
        alike = np.flatnonzero(model.reward_row == row)
        band = solving.new_band(model, ahead, alike[0])
        for states in in_parts(alike, cells // 16 + 1):
            yield states, band


def _back_up_cascade(model: TrueModel, ahead: NextValues, by_bands: bool, values: Floats, lists: Ints) -> None:
    max_items = lists.shape[1]
    scratch = new_candidates(model.no_click), workspace(model.no_click, max_items)
    for states, band in _with_bands(model, ahead, by_bands, model.no_click * max_items):
        solving.back_up(model, ahead, states, band, *scratch, values, lists)


def _back_up_tails(model: TrueModel, ahead: NextValues, by_bands: bool, values: Floats, lists: Ints) -> None:
    max_items = lists.shape[1]
    scratch = new_candidates(model.no_click), lane_array(model.no_click)
    room = 256
    search = tail_search.new_search(model.no_click, max_items, room)
    by_bands &= bool(np.ptp(model.click_model.item_satisfaction) == 0)
    for states, band in _with_bands(model, ahead, by_bands, model.no_click << max_items):
        while len(
            states := states[solving.back_up_tails(model, ahead, states, band, *scratch, search, values, lists) :]
        ):
            room *= 4
            search = tail_search.new_search(model.no_click, max_items, room)


class PlannersTruth(NamedTuple):
    """What the loop of a planning learner needs of the model."""

    model: TrueModel  # every pair is an entry
    table: Floats  # (moves, S) the moves as a dense table, if that is faster to add up; otherwise empty
    given_rest: Floats
    one_by_one: int  # up to so many episodes are played faster one by one than together
    reachable: np.ndarray  # (H, S) whether some policy can be in that state at that step
    wanted: Indices  # (H, S) the reachable states first


@once_per_model
def planners_truth_of(mdp: CascadingMDP) -> PlannersTruth:
    model = in_full(sampler_of(mdp), mdp)
    moves = model.moves
    n_states = mdp.n_states
    uses = np.append(np.bincount(model.entries.move, minlength=len(moves.first) - 2), 1)  # the last is the start
    lengths = np.diff(moves.first)
    n_entries = int(uses @ lengths)
    n_uniform = int(uses @ (moves.target[moves.first[1:] - 1] == n_states))
    one_by_one = (n_entries + (n_states - 1) * n_uniform) * n_states // mdp.form.n_pairs

    table = np.zeros((0, 0))
    is_dense = is_small(mdp.task) or mdp.form.n_pairs * n_states <= LANES * n_entries // 2
    if is_dense and moves.target.max() <= n_states:
        table = lane_array(len(uses) - 1, n_states)
        # If the form has chances to stay, the compiled model has spelled them out in a row for each pair.
        table[:, :n_states] = (mdp.rows if mdp.form.stay.any() else mdp.form.moves).dense()
    given_rest = np.empty(len(moves.chance))
    fill_given_rest(moves, given_rest)

    reachable = np.empty((mdp.horizon, n_states), bool)
    reachable[0] = mdp.task.start_distribution > 0
    move_numbers = model.entries.move.reshape(n_states, -1)
    for step in range(1, mdp.horizon):
        is_settled = step > 1 and (reachable[step - 1] == reachable[step - 2]).all()
        reachable[step] = reachable[step - 1] if is_settled else _reached(moves, move_numbers, reachable[step - 1])
    wanted = np.argsort(~reachable, kind="stable").astype(np.uint32)
    return PlannersTruth(model, table, given_rest, one_by_one, reachable, wanted)


def _reached(moves: Moves, move_numbers: Indices, is_origin: np.ndarray) -> np.ndarray:
    n_states = moves.n_states
    may_stay = moves.target[moves.first[:-1]] > n_states
    is_used = np.zeros(len(may_stay), bool)
    is_reached = np.zeros(n_states + 2, bool)
    for states in in_parts(np.flatnonzero(is_origin), move_numbers.shape[1]):
        is_used[move_numbers[states]] = True
        is_reached[states] = may_stay[move_numbers[states]].any(axis=1)
    is_reached[moves.target[np.repeat(is_used, np.diff(moves.first))]] = True
    return is_reached[:n_states] | is_reached[n_states]

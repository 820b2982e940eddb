"""The passes over a log's lists that fit a click model.

Both follow the user down each list with one number, `reach`: the chance that the user got to this place, given the
clicks above it. A place is then clicked with the chance reach x attention x attraction.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastcasc.compiler.decorators import entry, inline, int64
from fastcasc.kernels.records import Flags
from fastcasc.model.checks import Floats, Ints

_MOST_SURE = 1 - 1e-9  # caps a click's chance, so that passing over a sure item causes no division by 0


class LoggedLists(NamedTuple):
    """A log of lists, with an entry for each item shown. A pair is an item in a state."""

    starts: Ints  # each list's first entry, and then the number of entries
    pair: NDArray[np.int32]
    place: NDArray[np.int32]
    clicked: Flags


class Parameters(NamedTuple):
    """A click leaves the user unsatisfied with the chance dissatisfaction x item_factor, or 1 if that is more."""

    attraction: Floats  # by pair
    attention: Floats  # by place
    dissatisfaction: Floats  # by place
    item_factor: Floats  # by pair
    persistence: Floats  # one number


class PairSums(NamedTuple):
    """Sums for each pair, over the lists that are fitted."""

    clicks: Floats
    showings: Floats
    readings: Floats  # the sum of reach x attention
    further_clicks: Floats  # how many of its clicks were followed by another
    further_chances: Floats  # how many would have been, on average, had none of them satisfied


class Expected(NamedTuple):
    """What the parameters imply for every list, also for those that are not fitted."""

    reading: Floats  # by entry: reach x attention
    satisfied: Floats  # by list: the chance that its last click satisfied, by the clicks alone


class Columns(NamedTuple):
    """Which fitted number each parameter is. Those that are not fitted have column 0."""

    attention: Ints  # by place
    dissatisfaction: Ints  # by place
    persistence: int


class Scores(NamedTuple):
    """The sums that a Fisher scoring step on the logarithms of the fitted numbers needs."""

    gradient: Floats  # (columns,)
    information: Floats  # (columns, columns)
    shared: Floats  # (pairs, columns) the information between those numbers and each pair's attraction


@inline
def _click_chance(lists: LoggedLists, model: Parameters, at: int) -> float:
    """The chance that a user who has reached the entry clicks it."""
    return min(model.attention[lists.place[at]] * model.attraction[lists.pair[at]], _MOST_SURE)


@inline
def _dissatisfaction(lists: LoggedLists, model: Parameters, at: int) -> float:
    return min(model.dissatisfaction[lists.place[at]] * model.item_factor[lists.pair[at]], 1.0)


@inline
def _reach_below(lists: LoggedLists, model: Parameters, at: int, reach: float) -> float:
    """The next place's reach. A click shows that the user was here; no click lowers that chance, by Bayes' rule."""
    if lists.clicked[at]:
        return _dissatisfaction(lists, model, at) * model.persistence[0]
    click = _click_chance(lists, model, at)
    return model.persistence[0] * reach * (1 - click) / (1 - reach * click)


@entry
def expect(lists: LoggedLists, is_fitted: Flags, model: Parameters, sums: PairSums, expected: Expected) -> None:
    """Fill `expected`, and add the lists that `is_fitted` marks to `sums`."""
    for row in range(len(is_fitted)):
        weight = 1.0 if is_fitted[row] else 0.0
        reach = 1.0
        highest_click = lists.starts[row + 1]
        for at in range(lists.starts[row], lists.starts[row + 1]):
            expected.reading[at] = reach * model.attention[lists.place[at]]
            sums.showings[lists.pair[at]] += weight
            sums.readings[lists.pair[at]] += weight * expected.reading[at]
            reach = _reach_below(lists, model, at, reach)
            if lists.clicked[at]:
                highest_click = min(highest_click, at)

        expected.satisfied[row] = 0.0
        has_later_click = False
        further = 0.0  # the chance of a click below this entry, for a user whom it does not satisfy
        for at in range(lists.starts[row + 1] - 1, highest_click - 1, -1):
            if lists.clicked[at]:
                sums.clicks[lists.pair[at]] += weight
                sums.further_clicks[lists.pair[at]] += weight * has_later_click
                sums.further_chances[lists.pair[at]] += weight * further
                if not has_later_click:
                    unsatisfied = _dissatisfaction(lists, model, at)
                    expected.satisfied[row] = (1 - unsatisfied) / (1 - unsatisfied * min(further, _MOST_SURE))
                has_later_click = True
            click = _click_chance(lists, model, at)
            further = model.persistence[0] * (click + (1 - click) * further)


class _Slope(NamedTuple):
    """The derivative of the log of an entry's click chance by the log of one fitted number."""

    column: int
    size: float


@inline
def _add_alone(scores: Scores, slope: _Slope, pair: int, chance: float, residual: float) -> None:
    if slope.column > 0:
        scores.gradient[slope.column] += slope.size * residual
        scores.shared[pair, slope.column] += slope.size * chance
        scores.information[slope.column, slope.column] += slope.size * slope.size * chance


@inline
def _add_together(scores: Scores, one: _Slope, other: _Slope, chance: float) -> None:
    if one.column > 0 and other.column > 0:
        scores.information[one.column, other.column] += one.size * other.size * chance
        scores.information[other.column, one.column] += one.size * other.size * chance


@entry
def add_scores(
    lists: LoggedLists, is_fitted: Flags, model: Parameters, rate: Floats, columns: Columns, scores: Scores
) -> None:
    """Compare each entry's click with its chance, in which a pair attracts with its own `rate`, not pooled.

    That chance depends on three numbers: its place's attention, the dissatisfaction at the last click above it, and the
    persistence.
    """
    for row in range(len(is_fitted)):
        if not is_fitted[row]:
            continue
        reach = 1.0
        last_click = 0  # its place
        by_dissatisfaction = 0.0
        by_persistence = 0.0
        for at in range(lists.starts[row], lists.starts[row + 1]):
            place = int64(lists.place[at])
            pair = lists.pair[at]
            chance = reach * model.attention[place] * rate[pair]
            attention = _Slope(columns.attention[place], 1.0)
            dissatisfaction = _Slope(columns.dissatisfaction[last_click], by_dissatisfaction)
            persistence = _Slope(columns.persistence, by_persistence)
            residual = lists.clicked[at] - chance
            _add_alone(scores, attention, pair, chance, residual)
            _add_alone(scores, dissatisfaction, pair, chance, residual)
            _add_alone(scores, persistence, pair, chance, residual)
            _add_together(scores, attention, dissatisfaction, chance)
            _add_together(scores, attention, persistence, chance)
            _add_together(scores, dissatisfaction, persistence, chance)

            if lists.clicked[at]:
                last_click = place
                by_dissatisfaction = 1.0
                by_persistence = 1.0
            else:
                passed = 1 - reach * _click_chance(lists, model, at)
                by_dissatisfaction /= passed
                by_persistence = by_persistence / passed + 1
            reach = _reach_below(lists, model, at, reach)

"""Fitting a click model to a log of shown lists, from the clicks alone.

Two steps alternate. A pair's attraction is its clicks over its expected readings. The few numbers of the click model
then take a Fisher step. That step gives each pair its own rate, for under a ranker a pooled rate would let an item's
merit pass for its place's attention. Next states are left out: on thin rows they make clicks seem to satisfy.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastcasc.instances import pooled_rates
from fastcasc.instances.pairs import PairedLog
from fastcasc.kernels.click_fitting import Columns, Expected, PairSums, Parameters, Scores, add_scores, expect
from fastcasc.kernels.records import Flags
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.progress import progress_bar

MOST_ROUNDS = 300
TOLERANCE = 1e-5  # a fit has converged once the change that a round reports is at most this
# The weight, in clicks, of a parameter's starting value. It settles parameters that the log says nothing of.
_PRIOR_CLICKS = 0.5


class Family(NamedTuple):
    """A kind of click model: the parameters that are fitted beside the attractions."""

    satisfaction: float  # the starting value, which stays if satisfaction is not fitted
    satisfaction_by: str | None = None  # "place", "pair" or "list": what has a satisfaction of its own
    has_attention: bool = False
    has_persistence: bool = False


FAMILIES = {  # from the simplest
    "cascade": Family(1.0),
    "position": Family(0.0, has_attention=True),
    "dependent": Family(0.5, "place"),
    "satisfaction": Family(0.5, "pair", has_persistence=True),
    "navigation": Family(0.5, "list", has_attention=True),
}


class Fit(NamedTuple):
    family: Family
    parameters: Parameters
    errors: dict[str, Floats]  # the standard errors of attention, dissatisfaction and persistence
    expected: Expected
    is_shown: Flags  # by pair: whether the fitted lists have it
    rounds: int


def converge(what: str, take_round: Callable[[], float]) -> int:
    """Repeat `take_round`, which returns how much it changed, and count the rounds."""
    with progress_bar(f"fitting {what}", 1) as show:
        for rounds in range(1, MOST_ROUNDS + 1):
            change = take_round()
            if change <= TOLERANCE:
                return rounds
            show(np.log(min(change, 1)) / np.log(TOLERANCE))  # the change falls by a like factor in each round
    warnings.warn(
        f"the fit of {what} has not converged: round {MOST_ROUNDS} still changed a chance by {change:.1g}. "
        "The log may be too thin for this click_model",
        stacklevel=1,
    )
    return MOST_ROUNDS


def fit(log: PairedLog, click_model: str, is_fitted: Flags | None = None) -> Fit:
    """Fit a click model and the attractions to a log.

    `is_fitted` marks the lists to use, in the order of `log.lists`. A pair that they never show gets its prior.
    """
    fitter = _Fitter(log, FAMILIES[click_model], np.ones(len(log.rows), bool) if is_fitted is None else is_fitted)
    rounds = converge(f"the {click_model} model", fitter.take_round)
    return Fit(fitter.family, fitter.model, fitter.errors(), fitter.expected, fitter.sums.showings > 0, rounds)


class _Fitter:
    def __init__(self, log: PairedLog, family: Family, is_fitted: Flags) -> None:
        self.log = log
        self.family = family
        self.is_fitted = is_fitted
        n_pairs = len(log.item)
        n_places = log.n_places
        self.columns, self.n_columns = _columns(family, n_places)
        self.column = np.hstack(self.columns)  # for each entry of `chances`, the fitted parameter that it belongs to
        checks.fits_in_memory(f"fitting {n_pairs:,} pairs of a state and an item", 8 * n_pairs * (self.n_columns + 16))

        self.first = np.repeat([1.0, 1 - family.satisfaction, 1.0], [n_places, n_places, 1])
        self.chances = self.first.copy()
        attention, dissatisfaction, persistence = self._parts(self.chances)  # views, which a step changes in place
        self.model = Parameters(np.zeros(n_pairs), attention, dissatisfaction, np.ones(n_pairs), persistence)
        self.expected = Expected(np.empty(len(log.lists.pair)), np.empty(len(log.rows)))
        self.information = np.eye(self.n_columns)
        self.anchor = int(np.bincount(log.lists.place[log.lists.clicked], minlength=1).argmax())

    def _parts(self, by_chance: Floats) -> list[Floats]:
        """Split an array laid out like `chances` into views for attention, dissatisfaction and persistence."""
        return np.split(by_chance, [len(by_chance) // 2, -1])

    def take_round(self) -> float:
        model = self.model
        before = np.concatenate(model)
        self.sums = sums = PairSums(*np.zeros((5, len(model.attraction))))
        expect(self.log.lists, self.is_fitted, model, sums, self.expected)
        if self.n_columns > 1:
            self._take_fisher_step(sums)
        # Only the products of attention and attraction show, so the largest attention is taken to be 1.
        largest = model.attention.max()
        model.attention[:] /= largest
        seen = sums.clicks, sums.readings / largest, sums.showings
        model.attraction[:] = pooled_rates.attractions(self.log.state, self.log.item, *seen)
        if self.family.satisfaction_by == "pair":
            model.item_factor[:] = pooled_rates.item_factors(self.log.item, sums)
        return float(np.abs(np.concatenate(model) - before).max())

    def _take_fisher_step(self, sums: PairSums) -> None:
        size = self.n_columns
        rate = np.divide(sums.clicks, sums.readings, out=np.zeros(len(sums.clicks)), where=sums.clicks > 0)
        scores = Scores(np.zeros(size), np.zeros((size, size)), np.zeros((len(rate), size)))
        add_scores(self.log.lists, self.is_fitted, self.model, rate, self.columns, scores)
        # The pairs' rates are nuisance parameters, so take out the information that they explain (a Schur complement).
        shared = scores.shared[rate > 0]
        information = scores.information - shared.T @ (shared / sums.clicks[rate > 0, None])

        value = self._by_column(self.chances)
        first = self.first.copy()
        self._parts(first)[0][:] = self.model.attention[self.anchor]
        over_first = np.divide(value, self._by_column(first), out=np.ones(size), where=np.arange(size) > 0)
        gradient = scores.gradient + _PRIOR_CLICKS * (1 - over_first)
        self.information = information + _PRIOR_CLICKS * np.diag(over_first)

        is_attention = np.isin(np.arange(size), self.columns.attention)
        is_free = self._free_beside(self.anchor) & (is_attention | (value < 1) | (gradient < 0))
        step = np.zeros(size)
        step[is_free] = np.linalg.solve(self.information[np.ix_(is_free, is_free)], gradient[is_free])
        self.chances *= np.clip(1 + step, 1 / 4, 4)[self.column]
        for chances in self.model.dissatisfaction, self.model.persistence:
            np.minimum(chances, 1, out=chances)

    def _by_column(self, by_chance: Floats) -> Floats:
        by_column = np.ones(self.n_columns)
        by_column[self.column] = by_chance
        return by_column

    def _free_beside(self, place: int) -> Flags:
        """The columns that are fitted, if this place's attention is held to fix the scale."""
        return ~np.isin(np.arange(self.n_columns), [0, self.columns.attention[place]])

    def errors(self) -> dict[str, Floats]:
        is_free = self._free_beside(int(self.model.attention.argmax()))
        relative = np.zeros(self.n_columns)
        relative[is_free] = np.sqrt(np.diag(np.linalg.inv(self.information[np.ix_(is_free, is_free)])))
        return dict(zip(Columns._fields, self._parts(self.chances * relative[self.column]), strict=True))


def _columns(family: Family, n_places: int) -> tuple[Columns, int]:
    """Number the fitted parameters from 1, and count the columns. Column 0 stands for all that are not fitted."""
    places: Ints = np.arange(n_places)
    attention = (1 + places) * family.has_attention
    # Nothing follows the last place, so its clicks cannot show whether they satisfied. It takes the one above it.
    own = np.minimum(places, max(n_places - 2, 0)) * (family.satisfaction_by == "place")
    dissatisfaction = (attention.max() + 1 + own) * (family.satisfaction_by is not None)
    count = int(max(attention.max(), dissatisfaction.max())) + 1
    return Columns(attention, dissatisfaction, count * family.has_persistence), count + family.has_persistence

"""The passes that fit a click model, against sums over all that can happen to a user."""

import numpy as np
import pytest

from fastcasc.kernels.click_fitting import (
    Columns,
    Expected,
    LoggedLists,
    PairSums,
    Parameters,
    Scores,
    add_scores,
    expect,
)

N_PAIRS = 6
N_PLACES = 4


def histories(model, pairs, place=0):
    """Each way to read on from a place: its chance, the places clicked, the last one read, and whether it satisfied."""
    click = model.attention[place] * model.attraction[pairs[place]]
    unsatisfied = min(model.dissatisfaction[place] * model.item_factor[pairs[place]], 1)
    yield click * (1 - unsatisfied), [place], place, True
    for chance, clicks in (click * unsatisfied, [place]), (1 - click, []):
        persistence = model.persistence[0] * (place + 1 < len(pairs))
        yield chance * (1 - persistence), clicks, place, False
        if persistence:
            for rest, more, last, is_satisfied in histories(model, pairs, place + 1):
                yield chance * persistence * rest, clicks + more, last, is_satisfied


def reach(model, pairs, clicks, place):
    above = [at for at in clicks if at < place]
    ways = [way for way in histories(model, pairs) if [at for at in way[1] if at < place] == above]
    return sum(chance for chance, _, last, _ in ways if last >= place) / sum(way[0] for way in ways)


def case(seed):
    rng = np.random.default_rng(seed)
    model = Parameters(*(rng.uniform(0.1, 0.9, size) for size in (N_PAIRS, N_PLACES, N_PLACES, N_PAIRS, 1)))
    shown = [rng.permutation(N_PAIRS)[: rng.integers(1, N_PLACES + 1)] for _ in range(12)]
    clicked = [rng.random(len(pairs)) < 0.35 for pairs in shown]
    places = np.concatenate([np.arange(len(pairs), dtype=np.int32) for pairs in shown])
    starts = np.cumsum([0, *map(len, shown)])
    lists = LoggedLists(starts, np.concatenate(shown).astype(np.int32), places, np.concatenate(clicked))
    return model, lists, rng.random(len(shown)) < 0.8, shown, [np.flatnonzero(flags).tolist() for flags in clicked]


@pytest.mark.parametrize("seed", range(6))
def test_readings_and_satisfied_clicks_are_those_of_brute_force(seed):
    model, lists, is_fitted, shown, clicked = case(seed)
    model.item_factor[:] *= 1 + seed  # so that some products pass 1
    sums = PairSums(*np.zeros((5, N_PAIRS)))
    readings, satisfied = [], []
    for pairs, clicks, weight in zip(shown, clicked, is_fitted, strict=True):
        ways = [way for way in histories(model, pairs) if way[1] == clicks]
        satisfied.append(sum(way[0] for way in ways if way[3]) / sum(way[0] for way in ways))
        for place, pair in enumerate(pairs):
            readings.append(reach(model, pairs, clicks, place) * model.attention[place])
            sums.showings[pair] += weight
            sums.readings[pair] += weight * readings[-1]
            sums.clicks[pair] += weight * (place in clicks)
            if place in clicks and place + 1 < len(pairs):
                further = sum(way[0] for way in histories(model, pairs, place + 1) if way[1])
                sums.further_clicks[pair] += weight * (place < clicks[-1])
                sums.further_chances[pair] += weight * model.persistence[0] * further

    found = PairSums(*np.zeros((5, N_PAIRS)))
    expected = Expected(np.empty(len(readings)), np.empty(len(shown)))
    expect(lists, is_fitted, model, found, expected)
    np.testing.assert_allclose(expected.reading, readings, atol=1e-12)
    np.testing.assert_allclose(expected.satisfied, satisfied, atol=1e-12)
    np.testing.assert_allclose(found, sums, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_scores_are_those_of_numerical_derivatives(seed):
    model, lists, is_fitted, shown, clicked = case(seed)
    columns = Columns(np.array([1, 2, 0, 3]), np.array([4, 5, 5, 0]), 6)
    rate = np.random.default_rng(seed).random(N_PAIRS)
    scores, found = (Scores(np.zeros(7), np.zeros((7, 7)), np.zeros((N_PAIRS, 7))) for _ in range(2))
    for row in np.flatnonzero(is_fitted):
        for place, pair in enumerate(shown[row]):
            plain = reach(model, shown[row], clicked[row], place)
            slopes = np.zeros(7)
            slopes[columns.attention[place]] = 1
            for column in 4, 5, 6:
                nudged = model._replace(
                    dissatisfaction=model.dissatisfaction * np.exp(1e-7 * (columns.dissatisfaction == column)),
                    persistence=model.persistence * np.exp(1e-7 * (column == 6)),
                )
                slopes[column] = np.log(reach(nudged, shown[row], clicked[row], place) / plain) / 1e-7
            slopes[0] = 0
            chance = plain * model.attention[place] * rate[pair]
            scores.gradient[:] += slopes * ((place in clicked[row]) - chance)
            scores.information[:] += np.outer(slopes, slopes) * chance
            scores.shared[pair] += slopes * chance
    add_scores(lists, is_fitted, model, rate, columns, found)
    for ours, theirs in zip(found, scores, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)

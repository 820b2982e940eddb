"""The expectation step and the likelihood, against a sum over all that can happen to a user."""

import numpy as np
import pytest

from fastcasc.kernels.click_fitting import Expectations, LoggedLists, Parameters, expect, log_likelihoods


def histories(model, pairs, place=0):
    """Each way to read on from a place: its chance, its clicks, and its draws as (parameter, index, success)."""
    pair = pairs[place]
    for is_noticed in (False, True):
        for attracts in (False, True):
            chance = (model.attention[place] if is_noticed else 1 - model.attention[place]) * (
                model.attraction[pair] if attracts else 1 - model.attraction[pair]
            )
            draws = [("attention", place, is_noticed), ("attraction", pair, attracts)]
            clicks = [place] if is_noticed and attracts else []
            if clicks:
                stop = model.satisfaction[place] * model.item_satisfaction[pair]
                yield chance * stop, clicks, [*draws, ("satisfaction", place, 1), ("item_satisfaction", pair, 1)]
                chance *= 1 - stop
                draws += [("satisfaction", place, 0), ("item_satisfaction", pair, 0)]
            if place + 1 == len(pairs):
                yield chance, clicks, draws
                continue
            yield chance * (1 - model.persistence[0]), clicks, [*draws, ("persistence", 0, 0)]
            for rest, more_clicks, more in histories(model, pairs, place + 1):
                yield chance * model.persistence[0] * rest, clicks + more_clicks, [*draws, ("persistence", 0, 1), *more]


@pytest.mark.parametrize("seed", range(6))
def test_expectations_and_likelihoods_are_those_of_brute_force(seed):
    rng = np.random.default_rng(seed)
    model = Parameters(*(rng.random(size) for size in (6, 4, 4, 6, 1)))
    if seed < 2:  # the position-based user
        model.satisfaction[:] = 0
        model.persistence[:] = 1
    shown = [rng.permutation(6)[: rng.integers(1, 5)] for _ in range(12)]
    clicked = [rng.random(len(pairs)) < 0.35 for pairs in shown]

    expected = Expectations(*(np.zeros((len(rates), 2)) for rates in model))
    totals, satisfied = [], []
    for pairs, flags in zip(shown, clicked, strict=True):
        ways = [way for way in histories(model, pairs) if way[1] == np.flatnonzero(flags).tolist()]
        totals.append(sum(chance for chance, _, _ in ways))
        satisfied.append(sum(chance for chance, _, draws in ways if draws[-1][::2] == ("item_satisfaction", 1)))
        for chance, _, draws in ways:
            for name, index, success in draws:
                getattr(expected, name)[index] += np.array([success, 1]) * chance / totals[-1]

    places = np.concatenate([np.arange(len(pairs), dtype=np.int32) for pairs in shown])
    starts = np.cumsum([0, *map(len, shown)])
    lists = LoggedLists(starts, np.concatenate(shown).astype(np.int32), places, np.concatenate(clicked))
    sums = Expectations(*map(np.zeros_like, expected))
    found = np.empty(len(shown))
    expect(lists, model, sums, found, np.empty(5))
    np.testing.assert_allclose(found, np.divide(satisfied, totals), atol=1e-12)
    for name in sums._fields:
        np.testing.assert_allclose(getattr(sums, name), getattr(expected, name), atol=1e-12, err_msg=name)
    log_likelihoods(lists, model, found, np.empty(5))
    np.testing.assert_allclose(found, np.log(totals), atol=1e-12)

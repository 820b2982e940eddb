"""Fits at the click rates of real logs: rare clicks, thin counts, and lists that a ranker sorted."""

import numpy as np
import pytest
from shops import USERS, WHOLE, best_value, earnings, logged, shop

from fastcasc.instances import fitting, from_clicks
from fastcasc.instances.click_comparison import compare_click_models
from fastcasc.instances.clicks import describe_clicks

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(("rate", "ranker"), [(0.05, 0), (0.05, 2), (0.2, 0)])
@pytest.mark.parametrize("name", USERS)
def test_a_fit_gets_the_user_and_the_best_value_back(name, rate, ranker):
    truth = shop(rate, name)
    user, family = USERS[name]
    mdp = from_clicks(logged(truth, int(2500 / rate), ranker=ranker), **WHOLE, click_model=family)
    found = mdp.click_model
    assert np.abs(found.attention - user.attention).max() < 0.05
    assert np.abs(found.satisfaction - user.satisfaction).max() < 0.1
    assert np.abs(found.item_satisfaction - user.item_satisfaction).max() < 0.1
    assert found.persistence == pytest.approx(user.persistence, abs=0.02)
    assert best_value(mdp) == pytest.approx(best_value(truth), rel=0.07)


@pytest.mark.parametrize(
    ("name", "fact", "truth"),
    [("banner", "attention", 0.5), ("dependent", "satisfaction", 0.8), ("impatient", "persistence", 0.7)],
)
def test_standard_errors_match_the_scatter_between_thin_logs_of_a_ranker(name, fact, truth):
    world = shop(0.05, name, n_items=60)
    logs = (logged(world, 2500, seed, ranker=2) for seed in range(30))
    texts = [describe_clicks(log, **WHOLE, click_model=USERS[name][1])[1][fact] for log in logs]
    estimates, errors = np.array([text.split(",")[0].split("±") for text in texts], float).T
    assert 0.7 < errors.mean() / estimates.std() < 1.6
    assert abs(estimates.mean() - truth) < 0.6 * errors.mean()


@pytest.mark.parametrize("ranker", [0, 2])
def test_the_cascade_is_named_on_its_own_thin_logs(ranker):
    world = shop(0.03, n_items=60)
    named = [compare_click_models(logged(world, 1000, seed, ranker))["best click model"] for seed in range(10)]
    assert named.count("cascade") >= 9


@pytest.mark.parametrize("name", ["banner", "dependent", "impatient", "navigating"])
def test_another_user_is_named_with_the_parameters(name):
    facts = compare_click_models(logged(shop(0.15, name), 20_000))
    best = facts["best click model"]
    assert USERS[name][1] in [best, *facts.get("within two standard errors", "").split(", ")]
    assert any(key.startswith(f"{best}: ") and "±" in text for key, text in facts.items())


@pytest.mark.parametrize("ranker", [0, 2])
def test_pooling_claims_about_what_it_earns_and_plain_counts_warn(ranker):
    truth = shop(0.03, n_items=60)
    found = []
    for seed in range(8):
        log = logged(truth, 2500, seed, ranker)
        with pytest.warns(UserWarning, match=r"V\* is likely too high.*pooling=True"):
            plain = from_clicks(log, **WHOLE)
        pooled = from_clicks(log, **WHOLE, pooling=True)
        found.append([best_value(plain), earnings(truth, plain), best_value(pooled), earnings(truth, pooled)])
    plain_claim, plain_earnings, claim, pooled_earnings = np.mean(found, axis=0)
    assert plain_claim > 1.1 * best_value(truth)
    assert claim == pytest.approx(pooled_earnings, rel=0.2) and pooled_earnings > plain_earnings


def test_a_fit_that_has_not_converged_says_so(monkeypatch):
    monkeypatch.setattr(fitting, "MOST_ROUNDS", 2)
    with pytest.warns(UserWarning, match="position model has not converged: round 2"):
        from_clicks(logged(shop(0.1, "banner"), 500), **WHOLE, click_model="position")


def test_a_terminal_gets_a_progress_bar(monkeypatch, capsys):
    log = logged(shop(0.1, "banner"), 500)
    from_clicks(log, **WHOLE, click_model="position")
    assert not capsys.readouterr().err
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    from_clicks(log, **WHOLE, click_model="position")
    assert "fitting the position model" in capsys.readouterr().err

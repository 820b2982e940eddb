"""`from_clicks(click_model=)`, and the comparison of click models."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import fastcasc as fc
from fastcasc.instances import from_clicks
from fastcasc.instances.click_comparison import compare_click_models
from fastcasc.instances.clicks import describe_clicks

pytestmark = pytest.mark.filterwarnings("error")

ATTRACTION = np.linspace(0.55, 0.2, 8)
USERS = {
    "cascade": fc.ClickModel(),
    "position": fc.ClickModel(attention=[1, 0.75, 0.6, 0.3, 0.1], satisfaction=0),
    "dependent": fc.ClickModel(satisfaction=[0.9, 0.7, 0.6, 0.5, 0.4]),
    "satisfaction": fc.ClickModel(persistence=0.85, item_satisfaction=[0.3, 0.8, 0.5, 0.7, 0.4, 0.6, 0.2, 0.5]),
}


def simulated(user, n_lists, is_shuffled=True):
    """A table of lists of 5 in the state q."""
    rng = np.random.default_rng(0)
    items = np.tile(np.arange(8), (n_lists, 1))
    items = (rng.permuted(items, axis=1) if is_shuffled else items)[:, :5]
    clicked = rng.random(items.shape) < user.attention * ATTRACTION[items]
    stop = user.satisfaction * np.broadcast_to(user.item_satisfaction, 8)[items]
    satisfies = clicked & (rng.random(items.shape) < stop)
    ends = satisfies | (rng.random(items.shape) > user.persistence)
    is_read = np.cumsum(ends, axis=1) - ends == 0

    def cells(table):
        return pa.FixedSizeListArray.from_arrays(table.ravel(), 5)

    columns = {"session": np.arange(n_lists), "query": ["q"] * n_lists, "items": cells(items + 10)}
    return pa.table(columns | {"labels": cells(clicked & is_read)})


@pytest.mark.parametrize("name", USERS)
def test_a_fit_gets_its_user_back_and_the_comparison_names_it(name):
    user = USERS[name]
    log = simulated(user, 100_000)
    mdp = from_clicks(log, 1, 8, click_model=name)
    by_id = np.argsort(mdp.item_labels)
    found = mdp.click_model
    assert mdp.attraction[0, by_id] == pytest.approx(ATTRACTION, abs=0.02)
    assert np.ones(5) * found.attention == pytest.approx(np.ones(5) * user.attention, abs=0.02)
    # Nothing follows the last place, so its clicks cannot show whether they satisfied.
    assert (np.ones(5) * found.satisfaction)[:4] == pytest.approx((np.ones(5) * user.satisfaction)[:4], abs=0.02)
    assert found.persistence == pytest.approx(user.persistence, abs=0.02)
    by_item = np.broadcast_to(found.item_satisfaction, (2, 8))[0, by_id]
    assert by_item == pytest.approx(np.ones(8) * user.item_satisfaction, abs=0.02)

    facts = compare_click_models(log[:20_000])
    assert facts["best click model"] == name
    assert ("cannot explain" in facts["log-likelihood: cascade"]) == (name != "cascade")


def test_rates_are_pooled_and_a_pair_never_shown_attracts_nothing():
    log = pd.DataFrame({"query": [*"qqqr"], "items": [*"aabb"], "clicks": ["a", "a", "", ""], "session": range(4)})
    for name in [*USERS, "navigation"]:
        (a, b), (never_shown, _), _ = from_clicks(log, 2, 2, max_items=1, click_model=name, pooling=True).attraction
        assert 1 > a > b > 0 and never_shown == 0


@pytest.mark.parametrize("clicks", ["", "a b"])
def test_a_log_of_no_clicks_or_nothing_else_can_be_fitted(clicks, recwarn):
    log = pd.DataFrame({"items": ["a b", "b a"] * 10, "clicks": clicks})
    for name in list(USERS)[1:]:
        mdp = from_clicks(log, 1, 2, max_items=2, click_model=name)
        assert mdp.attraction[0] == pytest.approx([1.0 * bool(clicks)] * 2, rel=0.05)
    assert not any("nan" in text or "inf" in text for text in compare_click_models(log).values())
    assert all(issubclass(warning.category, UserWarning) for warning in recwarn)


def test_a_fixed_ranking_cannot_tell_attention_from_attraction():
    log = simulated(USERS["position"], 200, is_shuffled=False)
    for read in (lambda: from_clicks(log, 1, 5, click_model="position"), lambda: compare_click_models(log)):
        with pytest.warns(UserWarning, match="cannot tell attention from attraction: each item was only ever shown"):
            read()
    swapped = pd.DataFrame({"items": ["a b c", "b a c"], "clicks": "a"})
    with pytest.warns(UserWarning, match="links place 3 to the top"):
        from_clicks(swapped, 1, 3, max_items=3, click_model="position")
    from_clicks(swapped, 1, 3, max_items=2, click_model="position")


def test_the_share_of_lists_with_several_clicks_is_told():
    log = pd.DataFrame({"items": "a b", "clicks": ["a b", "a a", "", "b"]})
    facts = describe_clicks(log, 1, 2, max_items=2)[1]
    assert facts["lists with several clicks"].startswith("1 (25.0% of the lists); the cascade keeps only")
    assert "not compared" in compare_click_models(log)["click models"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"click_model": "pbm"}, "click_model must be 'cascade' or 'position'"),
        ({"pooling": "yes"}, "pooling must be False or True"),
        ({"click_model": fc.ClickModel(0.5)}, "click_model must name a model to fit.*with_click_model"),
        ({"click_model": "dependent", "max_items": 6}, "max_items is 6, but only 5 places are in the logged lists"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        from_clicks(simulated(USERS["cascade"], 50), 1, 8, **options)

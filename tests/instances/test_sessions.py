"""The instance that timed events give."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from support import CASES, shared

import fastcasc as fc
from fastcasc.instances import from_ratings, from_sessions, sessions
from fastcasc.instances.sharing import reading_once
from fastcasc.tables import reader

# The events' times are multiples of 600 s, so that some are tied.
pytestmark = [pytest.mark.filterwarnings("error", "ignore:.*is rounded to")]


def random_events(seed):
    """Whole minutes around a midnight, with ties, repeats and pauses of exactly the gap."""
    user, item, stars, slot = np.random.default_rng(seed).integers([6, 9, 10, 60], size=(150, 4)).T
    return pd.DataFrame({"user": user, "item": item, "rating": (stars + 1) / 2, "timestamp": 1578942000 + 600 * slot})


EVENTS = random_events(0)
WHEN = pd.to_datetime(EVENTS.timestamp, unit="s")


def by_the_definition(events, n_items, gap, window, k, patience):
    counted = Counter(events.item)
    items = sorted(counted, key=lambda item: (-counted[item], item))[:n_items]
    visits, before = [], None
    for event in sorted(events.itertuples(), key=lambda event: (event.user, event.timestamp)):
        if before is None or event.user != before.user or event.timestamp - before.timestamp > gap:
            visits.append([])
        before = event
        visits[-1] += [items.index(event.item)] if event.item in items else []
    visits = [visit for visit in visits if visit]
    n, f = np.zeros(n_items + 1), np.zeros((n_items + 1, n_items))
    for visit in visits:
        for place, state in enumerate([0, *(a + 1 for a in visit[:-1])]):
            n[state] += 1
            f[state, list(set(visit[place : place + window]))] += 1
    attraction, reward = np.zeros((2, n_items + 2, n_items))
    transition = np.zeros((n_items + 2, n_items + 1, n_items + 2))
    transition[-1, :, -1] = 1
    for s in range(n_items + 1):
        transition[s, -1, [s, -1]] = patience, 1 - patience
        for a, item in enumerate(items):
            attraction[s, a] = (s != a + 1) * (f[s, a] + k * f[:, a].sum() / n.sum()) / (n[s] + k)
            reward[s, a] = events.rating[events.item == item].mean() / 5
            leave = (sum(visit[-1] == a for visit in visits) + k * len(visits) / n.sum()) / (counted[item] + k)
            transition[s, a, [a + 1, -1]] = 1 - leave, leave
    return tuple(map(str, items)), attraction, reward, transition


@pytest.mark.parametrize(
    "options", [(6, 1800, 10, 5, 0.5), (9, 600, 1, 0.5, 0), (4, 10**6, 3, 0, 1), (7, 3000, 10**9, 2, 0.25)]
)
def test_random_events_follow_the_definition(options, monkeypatch):
    monkeypatch.setattr(sessions, "_PAIRS_AT_ONCE", 170)
    events = random_events(options[0])
    mdp = from_sessions(events, options[0], 10, 2, *options[1:])
    labels, *arrays = by_the_definition(events, *options)
    assert (mdp.item_labels, mdp.start) == (labels, 0)
    for found, expected in zip((mdp.attraction, mdp.reward, mdp.transition), arrays, strict=True):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    ("n_items", "best", "myopic"),
    [(25, 3.033174650, 2.848080225), (100, 2.203536872, 2.056538523), (300, 1.488489807, 1.234794662)],
)
def test_looking_ahead_pays_on_movielens(n_items, best, myopic):
    path = shared("ml-latest-small/ratings.csv")
    mdp, next_click = from_sessions(path, n_items), fc.solve(from_sessions(path, n_items, horizon=1)).policy
    assert fc.solve(mdp).values[0, 0] == pytest.approx(best, abs=1e-9)
    assert fc.evaluate(mdp, next_click.repeat(10, axis=0))[0, 0] == pytest.approx(myopic, abs=1e-9)


def test_a_session_column_decides_whatever_the_pause():
    mdp = from_sessions(CASES / "views.csv", n_items=3, max_items=2, smoothing=0)
    assert mdp.item_labels == ("tea", "jam", "oil")
    assert mdp.state_labels == ("start", "after tea", "after jam", "after oil", "left")
    assert mdp.attraction[0].tolist() == [1, 2 / 3, 1 / 3]
    assert (mdp.transition[:, 0, -1] == 1).all() and (mdp.reward[:-1] == 1).all()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "events").write_text(content if isinstance(content, str) else content.to_csv(index=False))
        return from_sessions(tmp_path / "events", **{"n_items": 6} | options)

    return read


@pytest.mark.parametrize(
    "times",
    [
        *(EVENTS.timestamp * 10**digits for digits in (3, 6, 9)),
        EVENTS.timestamp + 0.125,
        EVENTS.timestamp.map("{:,}".format),
        WHEN,
        WHEN.dt.tz_localize("UTC").dt.tz_convert("Asia/Kolkata"),
        *map(WHEN.dt.strftime, ["%m/%d/%y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M:%S", "%Y%m%d%H%M%S"]),
        *map(WHEN.dt.strftime, ["%Y-%m-%d %H:%M:%S UTC", "%Y/%m/%d %I:%M %p", "%d %b %Y %H:%M", "%Y%m%d%H%M"]),
        WHEN.dt.strftime("%d/%m/%Y %H:%M").str.removesuffix(" 00:00"),
    ],
    ids=lambda times: str(times[0]),
)
def test_a_form_of_time_gives_the_same_instance(read, times):
    events = EVENTS.assign(timestamp=times)
    assert read(events) == from_sessions(events, 6) == read(EVENTS)


def test_a_form_of_table_gives_the_same_instance(read):
    assert read(EVENTS.to_csv(header=False, index=False)) == read(EVENTS.to_json(orient="records", lines=True))
    assert read(EVENTS.to_csv(header=False, index=False) + ",,,\n") == read(EVENTS)
    views = read(EVENTS, columns={"rating": ""})
    assert (views.reward[:-1] == 1).all() and (views.attraction == read(EVENTS).attraction).all()
    named = EVENTS.assign(user="u" + EVENTS.user.astype(str), item="i" + EVENTS.item.astype(str), timestamp=WHEN)
    assert read(named.drop(columns="rating").to_csv(header=False, index=False)).fingerprint == views.fingerprint
    assert read(EVENTS, columns={"session": "user"}) == read(EVENTS, gap=10**6)


def test_an_event_with_no_rating_stays_unless_skipped(read):
    events = EVENTS.assign(rating=EVENTS.rating.where(EVENTS.index % 3 > 0))
    with pytest.warns(UserWarning, match="line 2: an event with no rating counts"):
        mdp = read(events)
    assert (mdp.attraction == read(EVENTS).attraction).all() and mdp == read(events.fillna(-1), unrated=-1)
    assert mdp.reward[0] == pytest.approx(events.groupby("item").rating.mean()[list(map(int, mdp.item_labels))] / 5)
    assert read(events, skip_unrated=True) == read(events.dropna())


def test_a_doubt_is_announced_and_an_option_settles_it(read):
    days = EVENTS.assign(timestamp=43_000 + (EVENTS.timestamp - 1578942000) / 86_400)
    with pytest.raises(ValueError, match=r"line 2: .* a spreadsheet's count of days.*time_format="):
        read(days)
    with pytest.warns(UserWarning, match="could be a spreadsheet's days"):
        read(days.round())
    assert read(days, time_format="days", gap=1900) == read(EVENTS)
    small = EVENTS.assign(timestamp=(EVENTS.timestamp - 1578941000) / 1000)
    with pytest.warns(UserWarning, match="the point is taken as a decimal point"):
        assert read(small.to_csv(index=False, float_format="%.3f").replace("00,", ","), gap=1.9) == read(EVENTS)
    with pytest.raises(ValueError, match="the time column holds extension<pandas"):
        from_sessions(EVENTS.assign(timestamp=WHEN.dt.to_period("min")))
    short = EVENTS.assign(timestamp=WHEN.dt.strftime("%d/%m/%y %H:%M"))
    with pytest.warns(UserWarning, match="read with the year last"):
        assert read(short) == read(EVENTS)
    with pytest.warns(UserWarning, match="line 2: the session '1' has events of several users"):
        read(EVENTS.assign(session=1))
    assert read(EVENTS.assign(session=1), columns={"session": ""}) == read(EVENTS)


HEAD = "user,item,timestamp\n"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("user,item,rating\n1,1,5\n", {}, "line 1: there is no time column among.*columns="),
        ("1,1,5\n1,2,4\n", {}, "line 1: there is no time column"),
        ("shop,item,time\n1,1,5\n", {}, "no user or session column"),
        ("user,item,date,time\n1,1,2020-01-01,1000\n", {}, "'date' .* and 'time' .* could each be the timestamp"),
        ("user,item,score,time\n1,1,77,0\n", {}, 'line 2: the highest rating.*columns={"rating": ""}'),
        (HEAD, {}, "there are no events"),
        (HEAD + "1,1,0\n1,2,1801\n", {}, "no session has two events.*raise gap=1800"),
        (HEAD + "1,1,0\n1,2,5\n", {"n_items": 3}, "n_items is 3, but only 2 items have events; ask for fewer"),
        (HEAD + "1,1,0\n\n1,2,\n", {}, "line 4: the time '' cannot be read; mend or delete"),
        (HEAD + "1,1,0\n1,2,inf\n", {}, "line 3: the time 'inf' cannot be read"),
        (HEAD + "1,1,2020-01-01\n1,2,now\n", {}, "line 3: the time 'now' cannot be read"),
        (HEAD + "1,1,2020-01-01\n1,2,2020-02-30\n", {}, "line 3: the time '2020-02-30' cannot be read"),
        (HEAD + "1,1,1/2/2020\n1,2,2/1/2020\n", {}, "line 3: the date '2/1/2020' may be day or month first"),
        (HEAD + "1,1,1/2/2020 23:59\n1,2,2/2/2020 0:01\n", {}, "day or month first.*time_format="),
        (HEAD + "1,1,1578942000\n1,2,1578942001\n1,3,1578942002000\n", {}, "line 4: .* another unit"),
        (HEAD + "1,1,1.58E+12\n1,2,1.58E+12\n", {}, "line 2: the time '1.58E.12' may have lost digits"),
        ("session,item,time\na,1,0\nNA,2,5\n", {}, "line 3: the session is missing"),
        ("user,item,rating,time\n1,a,5,0\n1,b,,5\n", {"unrated": []}, "the item 'b' has events but no rating"),
        (HEAD, {"patience": 2}, "patience must lie in"),
        (HEAD, {"window": 0}, "window must be at least 1"),
    ],
)
def test_bad_input_is_refused_with_its_cause(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **{"n_items": 2, "max_items": 1} | options)


@pytest.mark.parametrize("header", [True, False])
def test_instances_share_one_reading_until_the_block_ends(tmp_path, monkeypatch, header):
    def build():
        return from_ratings(path, 3, 4), from_sessions(path, 6), from_sessions(path, 5, gap=600, scale=10)

    EVENTS.to_csv(path := tmp_path / "events.csv", index=False, header=header)
    apart, parsed, parse = build(), [], reader._parse
    monkeypatch.setattr(reader, "_parse", lambda *arguments: parsed.append(1) or parse(*arguments))
    for blocks in (1, 2):
        with reading_once():
            assert build() == build() == apart and len(parsed) == blocks

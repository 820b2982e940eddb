"""One log of events gives one model, whatever its layout and format."""

import datetime
import warnings

import pandas as pd
import pytest
from support import CASES

import fastcasc as fc
from fastcasc.instances import from_ratings, from_sessions
from fastcasc.instances.sessions import describe_sessions

pytestmark = pytest.mark.filterwarnings("error", "ignore:the columns? .* ignored")

E = 1.737067
EVENTS = pd.DataFrame({"session": [1, 1, 2, 2, 3, 3], "item": [70, 71, 71, 72, 70, 71]})
WHEN = pd.Series(pd.date_range("2020-05-31 23:59", periods=6, freq="min"))
SECONDS = 1590969540 + 60 * EVENTS.index


def value(source, n_items=3, **options):
    return round(fc.solve(from_sessions(source, n_items, max_items=2, **options)).values[0, 0], 6)


@pytest.mark.parametrize("name", ["nested-events.jsonl", "no-times.csv", "may-first.csv", "offset-and-day.csv"])
def test_a_case_gives_its_value(name):
    assert value(CASES / name) == E


def test_rows_that_were_not_clicked_are_no_events():
    with pytest.warns(UserWarning, match="line 2: rows that say 'not clicked' are left out, 3 in all"):
        assert value(CASES / "day-and-ms-unclicked.csv", 2) == 1.184631
    facts = describe_sessions(CASES / "day-and-ms-unclicked.csv", 2, max_items=2, columns={"clicked": "is_click"})[1]
    assert "timestamp = 'time_ms'" in facts["columns"] and facts["rows skipped, as not clicked"] == "3"


@pytest.mark.parametrize(
    ("name", "yes", "no"),
    [
        ("clicked", True, False),
        ("label", 1, 0),
        ("clicks", 2, 0),
        ("type", "cart", "impression"),
        ("clk", 1, -1),
        ("did_click", "Y", "N"),
        ("status", "clicked", "not clicked"),
    ],
)
def test_a_click_has_many_spellings(name, yes, no):
    with pytest.warns(UserWarning, match="left out, 6 in all"):
        assert value(pd.concat([EVENTS.assign(**{name: yes}), EVENTS.assign(**{name: no}, item=9)])) == E


@pytest.mark.parametrize(
    "others",
    [
        {"label": [0, 1, 2, 0, 1, 3]},
        {"click": 1, "clicks": 3},
        {"click": [{"x": 0}] * 6},
    ],
)
def test_a_column_that_tells_no_clicks_takes_no_events_away(others):
    assert value(EVENTS.assign(time=SECONDS, **others)) == E


def test_a_label_beside_a_rating_is_no_click():
    with pytest.warns(UserWarning, match="the column 'label' is ignored"):
        assert value(EVENTS.assign(time=SECONDS, label=[0, 1] * 3, rating=5)) == E


def test_events_with_no_time_are_skipped_on_request():
    with pytest.raises(ValueError, match=r"line 4: the time '' .*skip_incomplete=True"):
        value(CASES / "some-times-missing.csv")
    mdp, facts = describe_sessions(CASES / "some-times-missing.csv", 3, max_items=2, skip_incomplete=True)
    assert round(fc.solve(mdp).values[0, 0], 6) == 1.66564 and facts["incomplete rows skipped"] == "2"


def test_times_with_no_header_do_not_become_items(tmp_path):
    EVENTS.assign(time=SECONDS, kind=0).iloc[:, [0, 2, 1, 3]].to_csv(tmp_path / "log", header=False, index=False)
    for path in (CASES / "session-time-item-category.dat", tmp_path / "log"):
        for options in ({}, {"columns": {"rating": ""}}):
            with pytest.raises(ValueError, match=r"position 1 holds times, not items.*columns="):
                value(path, **options)
        assert value(path, columns={"session": 0, "timestamp": 1, "item": 2}) == E


def test_times_with_no_header_are_not_passed_over():
    log = EVENTS.assign(time=SECONDS, kind=[2, 1] * 3).set_axis(range(4), axis=1)
    with pytest.raises(ValueError, match=r"position 2 holds times.*columns={'user': 0, 'timestamp': 2, 'item': 1}"):
        value(log, columns={"rating": ""})
    with pytest.warns(UserWarning, match="position 1 is read as items, but may hold times"):
        from_ratings(log[[0, 2, 3]].set_axis(range(3), axis=1), 3, 6, scale=2)


@pytest.mark.parametrize(
    "times",
    [
        {"day": WHEN.dt.date, "unix_ts": SECONDS, "watch_time": 5},
        {"date": WHEN.dt.strftime("%Y-%m-%d"), "time": WHEN.dt.strftime("%H:%M:%S")},
        {"date": WHEN.dt.normalize(), "viewed_at": WHEN},
        {"date": "20,200,531", "time_ms": (1000 * SECONDS).map("{:,}".format)},
        {"date": "2020-05-31", "event_ms": 1000 * SECONDS, "item_added_at": WHEN.to_numpy()[::-1]},
        {"Zeit": WHEN.astype(str)},
        {"step": [1, 2] * 3},
        *({"time": WHEN.dt.strftime(form)} for form in ("%d %B %Y %H:%M", "%B %d, %Y %H:%M", "%a %d %B %Y %H:%M")),
    ],
    ids=lambda times: " ".join(times),
)
def test_the_finest_time_gives_the_order(times, tmp_path):
    events = EVENTS.assign(**times).iloc[[0, 1, 3, 2, 5, 4]]
    events.to_csv(tmp_path / "log", index=False)
    events.to_parquet(tmp_path / "table")
    assert value(events) == value(tmp_path / "log") == value(tmp_path / "table") == E


def test_a_doubt_about_the_order_is_not_silent():
    warnings.filterwarnings("ignore", ".*is rounded to")
    with pytest.raises(ValueError, match=r"'day' .* and 'offset' .* could each be the timestamp"):
        value(EVENTS.assign(day=WHEN.dt.date, offset=[1, 2] * 3))
    with pytest.warns(UserWarning, match="'hour' is ignored"):
        value(EVENTS.assign(date=WHEN.dt.date, hour=WHEN.dt.hour))
    for logged in (SECONDS, SECONDS.map("{} s".format)):
        with pytest.warns(UserWarning, match="'logged' is ignored"):
            value(EVENTS.assign(date=WHEN.dt.date, logged=logged))
    with pytest.warns(UserWarning, match="'day' is ignored"):
        value(EVENTS.assign(day=WHEN.dt.date, time=SECONDS % 86_400))
    with pytest.warns(UserWarning, match="'n' is ignored.*timestamp"):
        value(EVENTS.assign(n=[1, 2] * 3))
    assert value(EVENTS.assign(n=[1, 2] * 3), columns={"timestamp": ""}) == E


def test_a_date_among_datetimes_takes_no_time_of_day_away():
    times = [datetime.date(2020, 1, 1), *(datetime.datetime(2020, 1, 1, hour) for hour in (1, 3, 2, 5, 4))]
    assert value(EVENTS.iloc[[0, 1, 3, 2, 5, 4]].assign(time=pd.Series(times, [0, 1, 3, 2, 5, 4], object))) == E


def test_nested_events_need_no_session_id(tmp_path):
    nested = pd.read_json(CASES / "nested-events.jsonl", lines=True)
    nested.to_parquet(tmp_path / "table")
    nested.events[1][0]["aid"] = "71"  # of another type than the rest
    assert value(nested) == value(nested[["events"]]) == value(tmp_path / "table") == E
    nested.events[1][1]["aid"] = None
    nested.to_json(tmp_path / "log", orient="records", lines=True)
    with pytest.raises(ValueError, match="line 2: the item is missing"):
        value(tmp_path / "log")


def test_nested_events_go_by_their_own_times():
    events = EVENTS.assign(ts=SECONDS)[::-1].groupby("session")[["item", "ts"]]
    rows = [{"session": session, "timestamp": 5, "events": group.to_dict("records")} for session, group in events]
    rows[0]["events"][0]["item"] = "71"
    assert value(pd.DataFrame([*rows, {"session": 4, "timestamp": 5}])) == E


def test_ratings_forced_from_a_log_are_announced():
    log = pd.DataFrame({"user": [1, 2] * 100, "item": 7, "rating": [1] * 198 + [0, 0]})
    with pytest.warns(UserWarning, match="99% of the ratings are replaced"), pytest.warns(UserWarning, match="V. is 0"):
        from_ratings(log, 2, 1, max_items=1)

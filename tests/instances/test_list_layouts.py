"""One log of lists gives one model, whatever its layout and format."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support import CASES

from fastcasc.instances import from_clicks
from fastcasc.instances.clicks import describe_clicks
from fastcasc.tables import decoding

pytestmark = pytest.mark.filterwarnings("error", "ignore:the columns? .* ignored")

L = [0, 0.5, 1]


@pytest.mark.parametrize(
    ("name", "n_states", "options", "attraction"),
    [
        ("padded-minus-one.csv", 1, {}, {"11": 0, "12": 0.5, "13": 0, "14": 0}),
        ("padded-zero.csv", 1, {"padding": 0}, {"11": 0, "12": 1, "13": 0}),
        ("numpy-printed.csv", 1, {}, dict(zip("123", L, strict=True))),
        ("row-per-position.csv", 1, {}, dict(zip("abc", L, strict=True))),
        ("click-flags.csv", 1, {}, dict(zip("abc", L, strict=True))),
        ("suffix-clicks.tsv", 1, {"columns": {"session": 0, "state": 1, "items": 4}}, {"N1": 0, "N2": 0.5, "N3": 1}),
        ("wrapped.json", 2, {}, {"k1": 0, "k2": 0.5, "k3": 0, "m1": 1, "m2": 0}),
        (
            "mixed-actions.csv",
            1,
            {"skip_incomplete": True, "columns": {"state": "city", "clicks": "reference"}},
            {"501": 0.5, "502": 1, "503": 0},
        ),
    ],
)
def test_a_case_gives_its_attractions(name, n_states, options, attraction):
    mdp, facts = describe_clicks(CASES / name, n_states, len(attraction), max_items=2, **options)
    assert dict(zip(mdp.item_labels, mdp.attraction.max(axis=0), strict=True)) == attraction
    assert facts["incomplete rows skipped"] == ("2" if "skip_incomplete" in options else "0")


def test_lists_go_by_time():
    mdp = from_clicks(CASES / "lists-out-of-order.csv", 2, 4, max_items=2)
    assert mdp.state_labels == ("shoes", "socks", "left") and mdp.task.start_distribution.tolist() == [1, 0, 0]


def random_log():
    rng, rows = np.random.default_rng(0), []
    for session, state in rng.integers([25, 4], size=(90, 2)).tolist():
        items = (10 + rng.permutation(9)[: rng.integers(2, 6)]).tolist()
        rows.append((session, f"q{state}", items, [item for item in items if rng.random() < 0.3]))
    return pd.DataFrame(rows, columns=["session", "query", "items", "clicks"])


LOG = random_log()
WHEN = pd.Series(pd.date_range("2024-03-13 23:00", periods=len(LOG), freq="min"))
FLAGS = [[int(item in clicks) for item in items] for items, clicks in zip(LOG["items"], LOG.clicks, strict=True)]
ROWS = (
    LOG.assign(clicks=FLAGS, rank=[list(range(len(flags))) for flags in FLAGS], request_id=LOG.index, ts=WHEN)
    .explode(["items", "clicks", "rank"], ignore_index=True)
    .rename(columns={"items": "doc_id", "clicks": "is_clicked"})
    .infer_objects()
)
PAIRS = [list(zip(items, flags, strict=True)) for items, flags in zip(LOG["items"], FLAGS, strict=True)]


def shuffled(frame):
    return frame.sample(frac=1, random_state=0).reset_index(drop=True)


def padded(mark, left=False):
    items = [[mark] * (5 - len(row)) + row if left else row + [mark] * (5 - len(row)) for row in LOG["items"]]
    return LOG.assign(items=items, clicks=[row or [mark] for row in LOG.clicks])


LAYOUTS = {
    "times": shuffled(LOG.assign(event_time=WHEN)),
    "times by another name": shuffled(LOG.assign(served_at=WHEN.astype(str), dwell_time=7)),
    "a day and milliseconds": shuffled(LOG.assign(date=20240313, ts_ms=1710370800000 + LOG.index)),
    "a day and a clock": shuffled(LOG.assign(date=WHEN.dt.strftime("%d/%m/%Y"), time=WHEN.dt.strftime("%H:%M"))),
    "steps": shuffled(LOG.assign(step=LOG.index)),
    "some times, in order": LOG.assign(timestamp=WHEN.where(LOG.index % 3 > 0)),
    "a word for a time, in order": LOG.assign(time=WHEN.astype(str).where(LOG.index != 0, "unknown")),
    "padded": padded(-1),
    "padded on the left": padded(-1, left=True),
    "clicks padded as the items are": padded(-1).assign(clicks=[row + [-1] * (5 - len(row)) for row in LOG.clicks]),
    "padded with nulls": padded(None),
    "flags": LOG.assign(clicks=FLAGS),
    "flags as words": LOG.drop(columns="clicks").assign(labels=[list(map(bool, flags)) for flags in FLAGS]),
    "flags and padding": padded(-1).assign(clicks=[flags + [0] * (5 - len(flags)) for flags in FLAGS]),
    "flags for the items alone": padded(-1).assign(clicks=FLAGS),
    "suffixes": LOG.drop(columns="clicks").assign(items=[" ".join(map("%d-%d".__mod__, row)) for row in PAIRS]),
    "NumPy's scalars": LOG.assign(items=[str(list(np.array(row))) for row in LOG["items"]]),
    "NumPy's arrays": LOG.assign(items=[repr(np.array(row, np.int32)) for row in LOG["items"]]),
    "rows": ROWS.drop(columns=["request_id", "ts"]),
    "rows from 1": ROWS.drop(columns=["request_id", "ts"]).assign(rank=ROWS["rank"] + 1),
    "rows with list ids": ROWS.drop(columns=["rank", "ts"]),
    "rows with list ids for each query": ROWS.drop(columns="rank").assign(
        request_id=ROWS.groupby("query").request_id.rank("dense")
    ),
    "rows in any order": shuffled(ROWS),
    "rows in any order, with no list ids": shuffled(ROWS.drop(columns="request_id")),
    "rows with marks for clicks alone": ROWS.assign(is_clicked=ROWS.is_clicked.map({1: "yes"})),
    "nested": LOG[["session", "query"]].assign(results=[[{"item": a, "click": c} for a, c in row] for row in PAIRS]),
}
FORMATS = {
    "CSV": lambda frame, path: frame.to_csv(path, index=False),
    "tabs": lambda frame, path: frame.to_csv(path, sep="\t"),
    "Parquet": lambda frame, path: frame.to_parquet(path),
    "JSON Lines": lambda frame, path: frame.to_json(path, orient="records", lines=True, date_format="iso"),
    "JSON": lambda frame, path: frame.to_json(path, orient="table", index=False, indent=1),
}


def model(source, **options):
    return from_clicks(source, 4, 9, max_items=2, **options)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_the_same_model_in_every_format(layout, tmp_path):
    frame, expected = LAYOUTS[layout], model(LOG)
    assert model(frame) == model(pa.table(frame)) == expected
    for name in list(FORMATS)[2 if layout == "nested" else 0 :]:
        FORMATS[name](frame, tmp_path / name)
        assert model(tmp_path / name) == expected, name


def test_a_column_that_holds_no_times_is_announced():
    with pytest.warns(UserWarning, match="cannot be read.*Lists now go by their order in the file"):
        assert model(LOG.assign(time="week 3")) == model(LOG)
    with pytest.raises(ValueError, match="'week 3' cannot be read"):
        model(LOG.assign(time="week 3"), time_format="%H")


def three_lists(times):
    return pd.DataFrame({"session": 1, "query": [*"xyy"], "items": "a b", "clicks": "a", "time": times})


def start(source, **options):
    mdp = from_clicks(source, 2, 2, max_items=1, **options)
    return mdp.state_labels[mdp.task.start_distribution.argmax()]


@pytest.mark.parametrize(
    "times",
    [["2024-01-13", "2024-01-14", "2024-13-45"], ["1700000000000", "1700000000001", "1.7E+12"], [{"$date": 1}] * 3],
)
def test_lists_in_order_are_read_though_a_time_is_not(times, tmp_path):
    FORMATS["JSON Lines"](three_lists(times), tmp_path / "log")
    for source in (three_lists(times), tmp_path / "log"):
        with pytest.warns(UserWarning, match="Lists now go by their order in the file"):
            assert start(source) == "x"


def test_times_overrule_the_file_only_when_they_are_clear():
    assert start(three_lists(["01/02/2024", "02/01/2024", "03/01/2024"])) == "x"  # in order, if the month is first
    with pytest.raises(ValueError, match=r"row 2 .*'2024-13-45' cannot be read"):
        start(three_lists(["2024-01-14", "2024-01-13", "2024-13-45"]))
    with pytest.warns(UserWarning, match="may hold durations"):
        assert start(three_lists([12.5, 3, 7])) == "y"
    assert start(three_lists([12.5, 3, 7]), columns={"timestamp": "time"}) == "y"


def test_flags_may_have_the_separator_that_is_given():
    log = pd.DataFrame({"items": "a+b+c", "labels": ["0+1+0", "0+0+1"]})
    assert from_clicks(log, 1, 3, max_items=2, list_separator="+").attraction[0].tolist() == L


def test_json_may_be_one_long_line(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK", 500)
    monkeypatch.setattr(decoding, "LONGEST_ROW", 500)
    for whole in (rows := LOG.to_dict("records"), {"count": len(LOG), "rows": rows}):
        (tmp_path / "log").write_text(json.dumps(whole))
        assert model(tmp_path / "log") == model(LOG)


@pytest.mark.parametrize("mark", [0, "PAD"])
def test_padding_is_named(mark):
    with pytest.raises(ValueError, match=f"row .* repeats at an end of a list.*padding='{mark}'"):
        model(padded(mark))
    assert model(padded(mark), padding=mark) == model(LOG)
    clicks = [row + [mark] * (5 - len(row)) for row in LOG.clicks]
    assert model(padded(mark).assign(clicks=clicks), padding=mark) == model(LOG)
    with pytest.warns(UserWarning, match=f"the item '{mark}' .*padding="):
        model(LOG.assign(items=[[*row[:2], mark] for row in LOG["items"]], clicks=[row[:1] for row in LOG["items"]]))


def test_minus_one_may_be_an_item():
    log = pd.DataFrame({"items": ["1 -1", "2 -1"], "clicks": ["-1", ""]})
    assert from_clicks(log, 1, 1, max_items=1, padding="").attraction[0].tolist() == [0.5]


def test_a_log_needs_no_session_or_state():
    mdp = from_clicks(LOG[["items", "clicks"]], 1, 9)
    assert mdp == from_clicks(LOG.assign(session=LOG.index, query="all"), 1, 9)
    with pytest.warns(UserWarning, match="the column 'topic' is ignored.*state"):
        from_clicks(LOG.rename(columns={"query": "topic"}), 1, 9)


def test_flags_among_ids_0_and_1_are_read_once_they_are_named_so():
    log = pd.DataFrame({"items": ["0 1 2", "1 0 2"], "clicks": ["0 1 0", "0 0 1"]})
    with pytest.raises(ValueError, match=r"row 0 .* a 0 or 1 for each place, or else ids.*'clicked'"):
        from_clicks(log, 1, 3, max_items=2)
    assert from_clicks(log, 1, 3, max_items=2, columns={"clicked": "clicks"}).attraction[0].tolist() == L


def test_clicks_may_all_be_null(tmp_path):
    (tmp_path / "log").write_text('{"items": [1, 2], "clicks": [null, null]}\n' * 3)
    with pytest.warns(UserWarning, match=r"V\* is 0: no list has a click"):
        from_clicks(tmp_path / "log", 1, 2, max_items=2)


def spoiled(frame, column, value=None, row=1):
    return frame.assign(**{column: [value if i == row else cell for i, cell in enumerate(frame[column])]})


@pytest.mark.parametrize(
    ("frame", "message", "lost"),
    [
        (spoiled(LOG, "items", []), "row 1 .*the list of items is empty", 1),
        (spoiled(LOG, "query"), "row 1 .*the state is missing", 1),
        (spoiled(LOG.assign(timestamp=WHEN), "timestamp")[::-1], "row 88 .*the time '' cannot be read", 1),
        (spoiled(ROWS, "doc_id"), "row 1 .*or its click is missing", 0),
        (spoiled(ROWS, "is_clicked"), "row 1 .*or its click is missing", 0),
        (spoiled(ROWS, "rank"), "row 1 .*the position is missing", 0),
        (ROWS.drop(index=1), "row 1 .*the position '2' does not follow", 0),
    ],
)
def test_an_incomplete_list_is_refused_or_skipped_whole(frame, message, lost):
    with pytest.raises(ValueError, match=f"{message}.*skip_incomplete=True"):
        model(frame)
    assert model(frame, skip_incomplete=True) == model(LOG.drop(index=lost))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (ROWS.sample(frac=0.4, random_state=0), "no list can be rebuilt, as when rows are sampled"),
        (ROWS.sample(frac=0.9, random_state=0).sort_index(), "rows are sampled"),
        (ROWS[["doc_id", "rank", "is_clicked"]].drop(index=1), "rows are sampled"),
        (ROWS.groupby("request_id").tail(1)[["doc_id", "rank", "is_clicked", "ts"]], "rows are sampled"),
        (ROWS.drop(columns="rank").assign(request_id=ROWS.index), "no two rows are of one list.*sampled"),
        (ROWS.assign(is_clicked=ROWS.doc_id), "row 0 .*is neither 0 nor 1"),
        (ROWS.rename(columns={"doc_id": "results"}), "one item, with a flag"),
        (spoiled(LOG.assign(clicks=FLAGS), "clicks", [0] * 9), "row 1 .*not as many as the items"),
        (LOG.drop(columns="clicks"), "there is no clicks column"),
    ],
)
def test_a_doubtful_layout_is_refused_even_when_skipping(frame, message):
    with pytest.raises(ValueError, match=message):
        model(frame, skip_incomplete=True)


def test_a_model_that_came_out_empty_is_announced():
    log = pd.DataFrame({"session": 1, "query": [*"aab"], "items": ["x y", "x y", "z"], "clicks": ["", "", "z"]})
    with pytest.warns(UserWarning, match=r"V\* is 0: 1 of the 2 states, such as 'b', attract nothing, as n_items=2"):
        from_clicks(log, 2, 2, max_items=1)
    with pytest.warns(UserWarning, match=r"V\* is 0: no state with a click is within reach"):
        from_clicks(log, 2, 3, horizon=1, max_items=1)
    assert from_clicks(log, 2, 3, horizon=2, max_items=1).attraction.any()

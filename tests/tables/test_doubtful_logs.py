"""Logs whose rows mean something else than they seem to: each is read rightly, announced or refused."""

import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from support import CASES

import fastcasc as fc
from fastcasc.instances import from_clicks, from_ratings, from_sessions
from fastcasc.instances.clicks import describe_clicks
from fastcasc.instances.sessions import describe_sessions
from fastcasc.instances.sharing import reading_once

pytestmark = pytest.mark.filterwarnings("error")

RESPONSES = pd.read_csv(CASES / "response-column.csv")
EVENTS = RESPONSES[RESPONSES.response == 1].drop(columns="response").reset_index(drop=True)
SEQUENCES = pd.DataFrame({"user": [1, 2, 3], "items": [[70, 71, 72], [71, 70], [72, 71]]})


def sessions(source, **options):
    return from_sessions(source, 3, max_items=2, **options)


def clicks(source, n_items=3, **options):
    return from_clicks(source, 1, n_items, max_items=2, **options)


E = sessions(EVENTS)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "log").write_text(content if isinstance(content, str) else content.to_csv(index=False))
        return tmp_path / "log"

    return save


def test_a_response_is_a_click():
    assert fc.solve(E).values[0, 0] == pytest.approx(1.999078, abs=1e-6)
    with pytest.warns(UserWarning, match="are left out, 7 in all; columns= confirms the column 'response'"):
        assert sessions(CASES / "response-column.csv") == E


@pytest.mark.parametrize(
    "marks", [(0, 1), (False, True), ("no", "yes"), (None, "x"), (-1, 1), ("impression", "buy"), ("view", "click")]
)
def test_ignored_flags_are_announced(marks, saved, tmp_path):
    log = RESPONSES.assign(engaged=[marks[flag] for flag in RESPONSES.response]).drop(columns="response")
    log.to_parquet(tmp_path / "table")
    log.to_json(tmp_path / "lines", orient="records", lines=True)
    for source in (log, saved(log), tmp_path / "table", tmp_path / "lines"):
        with pytest.warns(UserWarning, match="the column 'engaged' is ignored.*clicked"):
            facts = describe_sessions(source, 3, max_items=2)[1]
        assert facts["ignored columns"] == "'engaged'"
    assert sessions(log, columns={"ignored": "engaged"}) == sessions(log.drop(columns="engaged"))


def test_flags_are_seen_below_the_first_rows_and_in_every_kind(saved):
    log = pd.DataFrame({"user": np.arange(400) // 4, "item": np.arange(400) % 4, "time": range(400), "rating": 5})
    path = saved(log.assign(ok=np.arange(400) < 300, version=1, group=np.arange(400) // 101))
    with reading_once():
        for read in (sessions, lambda path: from_ratings(path, 2, 3)):
            with pytest.warns(UserWarning, match="the columns 'ok', 'version', 'group' are ignored"):
                read(path)
    with pytest.warns(UserWarning, match="the column position 4 is ignored"):
        sessions(saved(log.assign(ok=log.time % 2).to_csv(header=False, index=False)), columns=[0, 1, 3, 2])
    with pytest.warns(UserWarning, match="the columns 'bot', 'test' are ignored"):
        clicks(pd.read_csv(CASES / "repeated-item.csv").assign(bot=[0, 1], test=[True, False]))


def test_flags_that_pass_for_something_else_are_announced():
    with pytest.warns(UserWarning, match="the column 'response' is ignored"):
        sessions(RESPONSES.assign(response=RESPONSES.response * RESPONSES.index))
    with pytest.warns(UserWarning, match="the ratings are all 0 or 1"):
        sessions(RESPONSES.rename(columns={"response": "score"}))
    with pytest.warns(UserWarning, match="the click 'nie' is neither 0 nor 1"):
        sessions(RESPONSES.assign(clicked=RESPONSES.response.map({0: "nie", 1: "tak"})).drop(columns="response"))


@pytest.mark.parametrize("shown", ["70|71|72", "70 71 72", "[70, 71]", "['70', '99']", "80;81;82", "70/71", "tea|jam"])
def test_shown_lists_among_clicks_are_announced(shown, saved):
    log = pd.read_csv(CASES / "shown-among-clicks.csv").replace("70|71|72", shown)
    with pytest.warns(UserWarning, match="line 2: the item .* does not look like '7"):
        sessions(saved(log))


@pytest.mark.parametrize("ids", [["Heat", "Toy Story", "Up (2009)"], ["1|70", "1|71", "2|70"]])
def test_titles_and_keys_are_no_lists(ids):
    sessions(EVENTS.assign(item_id=EVENTS.item_id.map(dict(zip([70, 71, 72], ids, strict=True)))))


@pytest.mark.parametrize(
    "times",
    [
        EVENTS.timestamp.astype("float32"),
        (EVENTS.timestamp * 1000).astype("float32"),
        EVENTS.timestamp // 3600 * 3600,
        20231114 + EVENTS.user_id,
        pd.to_datetime(EVENTS.timestamp, unit="s").dt.strftime("%Y-%m-%d %H:%M"),
        pd.to_datetime(EVENTS.timestamp, unit="s").dt.date,
    ],
)
def test_rounded_times_are_announced_where_they_join_events(times, saved):
    log = EVENTS.assign(timestamp=times)
    for source in (log, saved(log), log.rename(columns={"user_id": "session"})):
        with pytest.warns(UserWarning, match="is rounded to .* go by the file's order"):
            sessions(source)
    lists = pd.DataFrame({"session": 1, "query": [*"xyxyxyx"], "items": "a b c", "clicks": "a", "timestamp": times})
    with pytest.warns(UserWarning, match="is rounded to"):
        clicks(lists)
    with pytest.warns(UserWarning, match="is rounded to"):
        from_ratings(log.assign(item_id=1, rating=[5, 4, 3, 5, 4, 5, 4]), 1, 1, max_items=1)


def test_times_that_are_fine_or_join_nothing_are_not():
    with pytest.warns(UserWarning, match="line 3: the time '1.70002e.09' is rounded to 1,000 s"):
        sessions(CASES / "coarse-times.csv")
    assert sessions(EVENTS.assign(timestamp=1_700_000_040 + 60 * EVENTS.index)) == E
    assert sessions(EVENTS.assign(timestamp=1_700_000_001 + EVENTS.index // 2)) == E


@pytest.mark.parametrize("kind", [pa.decimal128(38, 9), pa.decimal128(1, 0), pa.decimal256(76, 38)])
def test_decimals_are_as_whole_numbers(kind, tmp_path, saved):
    def decimals(numbers, kind):
        return pa.array(map(Decimal, numbers), kind)

    table = pa.table({name: decimals(RESPONSES[name], pa.decimal128(38, 9)) for name in EVENTS})
    table = table.append_column("is_click", decimals(RESPONSES.response, kind))
    pyarrow.parquet.write_table(table, tmp_path / "table")
    printed = saved(RESPONSES.assign(is_click=table["is_click"].to_pylist()).drop(columns="response"))
    for source in (table, table.to_pandas(), tmp_path / "table", printed):
        with pytest.warns(UserWarning, match="left out, 7 in all"):
            assert sessions(source) == E


def test_sampled_rows_are_announced_though_their_positions_follow():
    log = pd.read_csv(CASES / "sampled-positions.csv")
    for source in (log, log.assign(session=1), log.assign(timestamp=1_700_000_000 + 3 * log.index)):
        with pytest.warns(UserWarning, match="row 1 .*another time.*If the rows are sampled"):
            clicks(source)
    clicks(log.assign(timestamp=1_700_000_000 + 3 * log.index, session=1))  # the user scrolls
    clicks(log.assign(request_id=[1, 1, 2, 2]))


@pytest.mark.parametrize("change", [{}, {"position": "p"}, {"item": "what"}, {"impressions": "views"}])
def test_counts_are_no_lists(change, saved):
    with pytest.raises(ValueError, match=r"counts of .*clicks, which do not say what was shown together"):
        clicks(saved(pd.read_csv(CASES / "counts-per-position.csv").rename(columns=change)), columns={"session": ""})


def test_rows_that_stand_for_several_are_announced():
    with pytest.warns(UserWarning, match="the column 'count' is ignored"):
        clicks(pd.read_csv(CASES / "repeated-item.csv").assign(count=[30, 2]))


def test_a_repeated_item_has_its_first_place():
    mdp, facts = describe_clicks(CASES / "repeated-item.csv", 1, 3, max_items=2)
    assert mdp.attraction[0].tolist() == [0, 0.5, 1] and facts["lists that repeat an item"] == "1"
    flagged = pd.DataFrame({"items": ["a b a c", "b c"], "labels": ["0 0 1 0", "0 0"]})
    assert clicks(flagged).attraction[0].tolist() == [1, 0, 0]
    with pytest.warns(UserWarning, match="most lists repeat one"):
        clicks(pd.DataFrame({"items": ["the tea the jam"] * 3, "clicks": "tea"}))
    with pytest.warns(UserWarning, match="the item '500' may be padding"):
        clicks(pd.DataFrame({"items": ["1 2 3", "1 500 500"], "clicks": "1"}))


@pytest.mark.parametrize("clicked", [["0", "", "0", "7"], ["0", "8", "0", "7"]])
def test_an_id_that_is_often_clicked_is_no_padding(clicked):
    assert "0" in clicks(pd.DataFrame({"items": ["7 8 0", "8 7 0"] * 2, "clicks": clicked})).item_labels


def test_nested_events_may_have_text_in_views():
    kind = pa.large_list(pa.struct({"item": pa.string_view()}))
    events = pa.array([[{"item": str(item)} for item in row] for row in SEQUENCES["items"]], kind)
    assert sessions(pa.table({"session": pa.array([*"abc"], pa.string_view()), "events": events})) == E


@pytest.mark.parametrize(
    "text",
    [
        (CASES / "sequence-per-line.txt").read_text(),
        "1,70,71,72\n2,71,70\n3,72,71\n",
        "u1\t70 71 72\nu2\t71 70\nu3\t72 71\n",
        "1 70,71,72\n2 71,70\n3 72,71\n",
        "1:70 71 72\n2:71 70\n3:72 71\n",
        "1 [70, 71, 72]\n2 [71, 70]\n3 [72, 71]\n",
        "My sessions\n\nUser;Item 1;Item 2;Item 3\n1;70;71;72\n;;;\n2;71;70;\n3;72;71;\n",
        "session,history\nann lee,70|71|72\nbo li,71|70\ncy wu,72|71\n",
        "1,70,71,72\n2,71,70,-1\n3,72,71,-1\n",
        SEQUENCES.to_csv(index=False),
        SEQUENCES[["items", "user"]].to_csv(index=False),
        "item3,item2,item1,user\n72,71,70,1\n,70,71,2\n,71,72,3\n",
        SEQUENCES.assign(name="NZ").to_csv(),
        SEQUENCES.to_json(orient="records", lines=True),
    ],
)
def test_a_row_may_be_a_sequence(text, saved):
    assert sessions(saved(text), sequences=True) == E
    with pytest.raises(ValueError, match="give sequences=True"), warnings.catch_warnings(action="ignore"):
        sessions(saved(text))


def test_a_frame_may_hold_sequences(tmp_path):
    wide = SEQUENCES[["user"]].join(pd.DataFrame([[70, 71, 72], [71, 70, None], [72, 71, None]]).add_prefix("item_"))
    for frame in (SEQUENCES, wide):
        frame.to_parquet(tmp_path / "table")
        for source in (frame, tmp_path / "table"):
            assert sessions(source, sequences=True) == E
            with pytest.raises(ValueError, match="give sequences=True"):
                sessions(source)
    assert sessions(wide.to_numpy(), sequences=True) == E


def test_doubtful_sequences_are_announced(saved):
    with pytest.warns(UserWarning, match="the id '71' starts several rows"):
        sessions(saved("71 70 72\n71 70\n72 71\n"), sequences=True)
    with pytest.warns(UserWarning, match="the column 'kind' is ignored"):
        assert sessions(saved("who,i1,i2,i3,kind\n1,70,71,72,a\n2,71,70,,b\n3,72,71,,c\n"), sequences=True) == E
    with pytest.warns(UserWarning, match="the session 'admin' does not look like '2'"):
        assert sessions(saved("admin 70 71 72\n2 71 70\n3 72 71\n"), sequences=True) == E
    assert sessions(saved("70 71 72\n71 70\n72 71\n"), sequences=True, columns={"session": ""}) == E
    assert sessions(saved("1 70 71 72\n2 71 70 0\n3 72 71 0\n"), sequences=True, padding=0) == E
    with pytest.raises(ValueError, match="no row has two items"):
        sessions(saved(EVENTS), sequences=True)

"""No part of a log is dropped in silence: a column is used or named, and so is an id that is unlike the others."""

import json
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from fastcasc.instances import from_clicks, from_ratings, from_sessions
from fastcasc.instances.sessions import describe_sessions
from fastcasc.tables import cells, order

pytestmark = pytest.mark.filterwarnings("error")

SESSIONS = [[70, 71, 72], [71, 70, 73], [72, 71, 70], [73, 70, 72]]


def joined(rows, form="{}"):
    return [" ".join(map(form.format, row)) for row in rows]


SEQUENCES = pd.DataFrame({"session": range(4), "items": joined(SESSIONS)})
LISTS = pd.DataFrame({"session": range(10), "query": "tea", "items": ["b c a", "c a b"] * 5, "clicks": ["a", "c"] * 5})


def sequences(source, **options):
    return from_sessions(source, "all", max_items=2, sequences=True, **options)


def lists(source, **options):
    return from_clicks(source, "all", "all", max_items=2, **options)


def events(source, **options):
    return from_sessions(source, "all", max_items=2, **options)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "log").write_text(text)
        return tmp_path / "log"

    return save


@pytest.mark.parametrize("column", [{"next_item": [70, 71, 72, 73]}, {"liked": [1, 2, 2, 1]}, {"flags": "0 1 0"}])
def test_a_column_beside_a_sequence_is_named_once_and_can_be_confirmed(column, saved):
    log, (name,) = SEQUENCES.assign(**column), column
    for source in (log, saved(log.to_csv(index=False))):
        with pytest.warns(UserWarning, match=rf"the column '{name}' is ignored.*'ignored': \['{name}'\]") as said:
            sequences(source)
        assert len(said) == 1
        assert sequences(source, columns={"ignored": name}) == sequences(SEQUENCES)


def test_descriptions_row_numbers_and_columns_that_were_waived_are_harmless(saved):
    assert lists(saved(LISTS.assign(title="Tea", user_id=7).to_csv())) == lists(LISTS)
    assert lists(LISTS.assign(timestamp=5), columns={"timestamp": ""}) == lists(LISTS)


def test_columns_are_named_wherever_they_hide(saved):
    rows = [{"session": n, "item": item} for n, row in enumerate(SESSIONS * 100) for item in row]
    rows[-1]["refunded"] = True
    with pytest.warns(UserWarning, match="the column 'refunded' is ignored"):
        events(saved("\n".join(map(json.dumps, rows))))
    nested = [{"session": n, "item": 1, "events": [{"item": a, "session": n} for a in SESSIONS[n]]} for n in range(4)]
    with pytest.warns(UserWarning, match="the column 'outer item' is ignored"):
        events(pd.DataFrame(nested).drop(columns="session"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("prev_items,next_item,locale\n" + "".join(f"['{a}' '{b}'],{c},UK\n" for a, b, c in SESSIONS), "does not look"),
        ("seen,next,market\n" + "".join(f"{a},{b},{c}\n" for a, b, c in SESSIONS), "'market' are ignored"),
        ("".join(f"[{a}]\t{b}\t{c}\n" for a, b, c in SESSIONS), "the session .* looks like a list"),
        ("".join(f"{n} {row} UK\n" for n, row in enumerate(joined(SESSIONS))), "the item 'UK' does not look like '7"),
        ("".join(f"{n} {row} w{'x' * n}\n" for n, row in enumerate(joined(SESSIONS * 3))), "the item 'w' does not"),
        ("".join(f"{n} {row} -2\n" for n, row in enumerate(joined(SESSIONS, "{} -1"))), "the item '-1' does not"),
        ("".join(f"{n}\t{row}\n" for n, row in enumerate(joined(SESSIONS, "i{} >"))), "the item '>' does not"),
        (SEQUENCES.assign(items=joined(SESSIONS, "{}:4")).to_csv(index=False), "'70:4' looks like an item with a mark"),
        (SEQUENCES.assign(items=joined(SESSIONS, "i{}@buy")).to_csv(index=False), "looks like an item with a mark"),
        (SEQUENCES.to_csv(index=False) + "Total,12\n", "line 6: the session 'Total' does not look like '0'"),
        (SEQUENCES.assign(session=[*"abcd"]).to_csv(index=False) + "Sum,12\n", "line 6: the session 'Sum' does not"),
    ],
)
def test_what_is_no_id_is_named(text, message, saved):
    with warnings.catch_warnings(record=True, action="always") as said:
        sequences(saved(text))
    with pytest.warns(UserWarning, match=message):
        warnings.warn(" ".join(str(one.message) for one in said), stacklevel=1)


def test_odd_ids_can_be_confirmed():
    log = SEQUENCES.assign(items=joined(SESSIONS, "{} gift"))
    assert "gift" in sequences(log, columns={"verbatim": "item"}).item_labels
    with pytest.raises(ValueError, match=r"columns\['verbatim'\]"):
        sequences(log, columns={"verbatim": "items"})


@pytest.mark.parametrize(
    "ids",
    [
        ["0439023483", "B00X4WHP5E", "043902348X", "0316015849"],
        ["9f86d081", "12345678", "deadbeef", "a1b2c3d4"],
        ["-7340812", "99", "-120398123", "5"],
        ["doc:1", "doc:2", "doc:30", "doc:4"],
        ["Heat", "Toy Story", "Up (2009)", "1917"],
    ],
)
def test_real_ids_are_not_odd(ids):
    events(pd.DataFrame([(n, ids[a - 70]) for n, row in enumerate(SESSIONS) for a in row], columns=["session", "item"]))


@pytest.mark.parametrize("key", [int, str, lambda item: -item])
def test_items_in_the_order_of_their_ids_are_named(key):
    rng = np.random.default_rng(0)
    rows = [sorted(rng.choice(40, 8, replace=False) + 1, key=key) for _ in range(100)]
    log = pd.DataFrame({"session": range(100), "items": rows})
    for read, source in (
        (sequences, log),
        (events, log.explode("items", ignore_index=True).rename(columns={"items": "item"})),
        (lists, log.assign(clicks=[row[:1] for row in rows])),
    ):
        with pytest.warns(UserWarning, match="always stand in the order of their ids"):
            read(source)
        read(source, columns={"verbatim": "item"})


@pytest.mark.parametrize("positions", [["3 1 2", "1 2 3"], [[2, 0, 1], [0, 1, 2]], ["[13, 11, 12]", "[1, 2, 3]"]])
def test_positions_may_be_a_list(positions):
    log = LISTS.assign(items=["a b c", "c a b"] * 5, ranks=positions * 5)
    assert lists(log) == lists(log.assign(clicks=["1 0 0"] * 10)) == lists(LISTS)
    assert lists(log.rename(columns={"ranks": "where"}), columns={"position": "where"}) == lists(LISTS)


def test_positions_that_are_not_the_items_are_named():
    with pytest.warns(UserWarning, match="the column 'position' is ignored"):
        assert lists(LISTS.assign(position=[3, 1] * 5)) == lists(LISTS)
    with pytest.warns(UserWarning, match=r"row 1 .*'1 1 2' repeat or skip a place"):
        lists(LISTS.assign(position=["1 2 3", "1 1 2"] * 5))


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, lambda part, path: part.to_csv(path, index=False)])
def test_a_folder_may_hold_a_table_in_parts(write, tmp_path):
    for name, rows in ("part-2", slice(1)), ("part-3", slice(0)), ("part-10", slice(1, 4)):
        write(SEQUENCES[rows], tmp_path / name)
    (tmp_path / "_SUCCESS").touch()
    (tmp_path / ".part-2.crc").write_bytes(b"\0")
    assert sequences(tmp_path) == sequences(SEQUENCES)

    (tmp_path / "country=NZ").mkdir()
    write(SEQUENCES[:1].assign(session="Total"), tmp_path / "country=NZ" / "part-0")
    with pytest.warns(UserWarning, match="'country' is ignored"), pytest.warns(UserWarning, match="part-0', .*Total"):
        sequences(tmp_path)
    write(SEQUENCES.assign(extra=1), tmp_path / "part-11")
    with pytest.raises(ValueError, match="'part-11' differ in their columns"):
        sequences(tmp_path)


def clean_log(kind, rng):
    item = [str, "i{}".format][rng.integers(2)]
    rows = [[item(a) for a in 10 + rng.permutation(8)[:4]] for _ in range(12)]
    if kind == "sequences":
        return sequences, pd.DataFrame({"session": range(12), "items": joined(rows)})
    if kind == "lists":
        clicks = [row[rng.integers(4)] for row in rows]
        return lists, pd.DataFrame({"session": range(12), "query": "tea", "items": joined(rows), "clicks": clicks})
    log = pd.DataFrame([(n, a) for n, row in enumerate(rows) for a in row], columns=["session", "item"])
    if kind == "events":
        return events, log.assign(timestamp=1_700_000_001 + log.index)
    if kind == "rows":
        return lists, log.assign(position=log.index % 4, click=1 * (log.index % 5 == 0))
    ratings = log.rename(columns={"session": "user"}).assign(rating=log.index % 5 + 1)
    return lambda source: from_ratings(source, "all", "all"), ratings


def with_a_column(log, rng):
    name = rng.choice(["weight", "action", "next", "bot", "title", "rank", "x", "count"])
    values = rng.choice(rng.permutation([["1", "2"], ["0", "1"], ["view", "buy"], ["10", "11"]])[0], len(log))
    log.insert(rng.integers(log.shape[1] + 1), name, values)
    return log


def with_a_mark(log, rng):
    name = "item" if "item" in log else "items"
    mark = rng.choice([r"\1:4", r"\1=0.5", r"\1 -1", r"\1 |", r"\1#2", r"\1(3)"])
    rows = rng.random(len(log)) < rng.choice([0.2, 1])
    log.loc[rows, name] = log[name][rows].str.replace(r"(\S+)", mark, regex=True)
    return log


def with_a_last_row(log, rng):
    label = rng.choice(["Total", "Sum", "(12 rows)", "END", "---"])
    log.loc[len(log)] = [label, *[rng.choice(["", "48", "1"])] * (log.shape[1] - 1)]
    return log


@pytest.mark.parametrize("change", [with_a_column, with_a_mark, with_a_last_row])
@pytest.mark.parametrize("kind", ["ratings", "events", "sequences", "lists", "rows"])
def test_a_changed_log_gives_the_clean_model_or_something_is_said(kind, change, saved):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        read, log = clean_log(kind, rng)
        clean = read(log)
        changed = change(log.astype(str), rng)
        try:
            model = read(saved(changed.to_csv(index=False)) if seed % 2 else changed)
        except (ValueError, UserWarning):
            continue
        assert model == clean, changed


@pytest.mark.parametrize("unit", ["ns", "us"])
def test_the_unit_of_times_does_not_change_their_order(unit):
    rows = [(session, "a", 0) for session in range(300)] + [(session, "b", 365) for session in range(290, 300)]
    log = pd.DataFrame(rows, columns=["session", "query", "days"]).assign(items="x y", clicks="x")[::-1]
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(log.pop("days"), "D")
    assert lists(log.assign(time=times.astype(f"datetime64[{unit}]"))).task.start_distribution.tolist() == [1, 0, 0]


def test_keys_are_packed_whatever_their_size():
    rng = np.random.default_rng(0)
    for low in -(2**62), 0, 2**62:
        keys = rng.integers(290, 300, 50, np.int32), low + rng.integers(2**55, size=50)
        assert (order.by(*keys) == np.lexsort(keys[::-1])).all()


def test_text_has_offsets_of_64_bits():
    assert cells.encode(pa.array([["a", "b"]]), "items").texts.type == pa.large_string()


TIED = pd.DataFrame({"user": np.arange(900) // 3, "item": np.arange(900) % 3})
TIED["timestamp"] = 1_700_000_001 + TIED.user


def test_ties_are_shuffled_evenly_by_the_seed_alone():
    mdp, facts = describe_sessions(TIED, 3, max_items=2, window=1, smoothing=0, ties="shuffle")
    assert facts["ties"].startswith("66.7%")
    assert mdp.attraction[0] == pytest.approx(1 / 3, abs=0.08)
    assert events(TIED, window=1, smoothing=0).attraction[0].tolist() == [1, 0, 0]
    assert events(TIED, ties="shuffle") == events(TIED[::-1], ties="shuffle") != events(TIED, ties="shuffle", seed=1)


def test_events_with_times_of_their_own_keep_their_order():
    log = TIED.assign(timestamp=1_700_000_001 + TIED.index)
    assert events(log, ties="shuffle") == events(log)
    with pytest.raises(ValueError, match="these have no times"):
        sequences(SEQUENCES, ties="shuffle")

"""The instance that a log of shown lists gives."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from support import CASES

from fastcasc.instances import from_clicks
from fastcasc.instances.clicks import describe_clicks

pytestmark = pytest.mark.filterwarnings("error")


def random_log(seed):
    """Sessions are interleaved, and some clicks are on items that were not shown."""
    rng, rows = np.random.default_rng(seed), []
    for session, state in rng.integers([40, 12], size=(150, 2)).tolist():
        items = rng.permutation(14)[: rng.integers(1, 9)].tolist()
        rows.append((session, state, items, rng.choice([*items, 13], rng.integers(3)).tolist()))
    return pd.DataFrame(rows, columns=["session", "query", "items", "clicks"])


LOG = random_log(0)


def by_the_definition(log, n_states, n_items):
    def leaders(ids, count):
        return [key for key, _ in sorted(Counter(ids).items(), key=lambda pair: (-pair[1], pair[0]))][:count]

    states, rows = leaders(log["query"], n_states), []
    start = np.zeros(n_states + 1)
    for _, visit in log.groupby("session"):
        path = [states.index(query) if query in states else n_states for query in visit["query"]]
        start[path[0]] += path[0] < n_states
        for s, next_state, shown, clicks in zip(path, [*path[1:], n_states], visit["items"], visit.clicks, strict=True):
            click = next((item for item in shown if item in clicks), None)
            rows += [(s, shown if click is None else shown[: shown.index(click) + 1], click, next_state)] * (
                s < n_states
            )
    items = [*leaders([item for row in rows for item in row[1]], n_items), None]
    examined, moves = np.zeros((n_states + 1, n_items)), np.zeros((n_states + 1, n_items + 1, n_states + 1))
    for s, seen, click, next_state in rows:
        examined[s, [items.index(item) for item in seen if item in items]] += 1
        if click in items:
            moves[s, items.index(click), next_state] += 1
    attraction = moves[:, :-1].sum(axis=2) / np.maximum(examined, 1)
    moves[moves.sum(axis=2) == 0, -1] = 1
    labels = (*map(str, states), "left"), tuple(map(str, items[:-1]))
    return labels, attraction, moves / moves.sum(axis=2, keepdims=True), start / start.sum()


@pytest.mark.parametrize(("n_states", "n_items"), [(12, 14), (7, 9), (3, 2), (1, 5)])
def test_a_random_log_follows_the_definition(n_states, n_items, recwarn):
    mdp = from_clicks(log := random_log(n_states), n_states, n_items, max_items=2)
    labels, *arrays = by_the_definition(log, n_states, n_items)
    assert (mdp.state_labels, mdp.item_labels) == labels
    assert (mdp.reward[:-1] == 1).all() and not mdp.reward[-1].any()
    for found, expected in zip((mdp.attraction, mdp.transition, mdp.start), arrays, strict=True):
        np.testing.assert_array_equal(found, expected)


def test_searches():
    mdp, facts = describe_clicks(CASES / "searches.csv", n_states=2, n_items=4, max_items=2)
    assert (mdp.state_labels, mdp.item_labels) == (("boots", "laces", "left"), ("d1", "d2", "d3", "d4"))
    assert mdp.attraction[0].tolist() == [1 / 3, 2 / 3, 0, 0] and mdp.transition[0, 1].tolist() == [0, 0.5, 0.5]
    assert (facts["clicks"], facts["clicks ignored, as not shown"]) == ("5", "1")


@pytest.fixture
def read(tmp_path):
    def read(content, n_states=7, n_items=9, **options):
        (tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
        return from_clicks(tmp_path / "log", n_states, n_items, max_items=1, **options)

    return read


def written(write, name="{}".format, **options):
    lists = {role: [write([name(item) for item in items]) for items in LOG[role]] for role in ("items", "clicks")}
    return LOG.assign(**lists).to_csv(index=False, **options)


WORDS = "tea, no. {:02}".format
FORMS = {
    **{f"joined by {mark!r}": written(mark.join) for mark in (" ", "\xa0", "|", ",", "; ")},
    "tabs": written(" ".join, sep="\t"),
    "semicolons and commas": written(",".join, sep=";"),
    "NA for no click": written(lambda ids: " ".join(ids) or "NA"),
    "ids with spaces": written("|".join, "tea no {:02}".format),
    "Python's numbers": LOG.to_csv(),
    "Python's tuples": written(tuple, int),
    "Python's text": written(str, WORDS),
    "NumPy's numbers": written(np.array, int),
    "NumPy's text": written(np.array, WORDS),
    "JSON in cells": written(json.dumps, WORDS),
    "JSON Lines": LOG.to_json(orient="records", lines=True),
    "JSON Lines with an empty line": "\n" + LOG.to_json(orient="records", lines=True),
    "Parquet": LOG.to_parquet(),
    "title and empty rows": "Search log\n" + written(" ".join).replace("\n3,", "\n,,,\n3,"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_same_instance(read, form):
    assert read(FORMS[form]).fingerprint == from_clicks(LOG, 7, 9, max_items=1).fingerprint


def test_an_option_settles_what_is_ambiguous(read):
    expected = read(written(" ".join)).fingerprint
    for content, message, options in [
        (written("|".join, WORDS), "line .*list_separator=", {"list_separator": "|"}),
        (written(" ".join, header=False), "line 1: there are 4 columns and no header", {"columns": [0, 1, 2, 3]}),
        (written(" ".join, header=[*"abcd"]), "line 1: there is no items or item column", {"columns": [0, 1, 2, 3]}),
    ]:
        with pytest.raises(ValueError, match=message):
            read(content)
        assert read(content, **options).fingerprint == expected


HEAD = "session,state,items,clicks\n"


@pytest.mark.parametrize("click", ["a b", "a,b", ["a b"], 7])
def test_a_frame_may_mix_lists_and_single_clicks(click):
    item = click[0] if isinstance(click, list) else click
    log = pd.DataFrame({"session": 1, "query": "q", "items": [[item, 1], ("z", item)], "clicks": [click, np.nan]})
    mdp = from_clicks(log, 1, 1, max_items=1, columns={"verbatim": "item"})
    assert (mdp.item_labels, mdp.attraction[0, 0]) == ((str(item),), 0.5)


def test_a_state_beside_a_query_is_announced():
    with pytest.warns(UserWarning, match="the column 'query' is ignored"):
        assert from_clicks(LOG.assign(state="Ohio"), 1, 5).state_labels == ("Ohio", "left")


def test_a_click_is_found_however_its_id_is_spelled(read):
    assert read(HEAD + "1,a,x|y|z,z y\n", 1, 2).attraction[0].tolist() == [0, 1]
    assert read(HEAD + "1,a,7 8,8.0\n2,a,7 8,\n", 1, 2).attraction[0].tolist() == [0, 0.5]
    assert read(HEAD + "1,a,tea None,None\n2,a,tea None,NA\n", 1, 2, padding="").attraction[0].tolist() == [0.5, 0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,a,x y,2\n1,a,x y,2\n1,a,x y,y\n", "line 2: the click on '2' is not in its list, like most"),
        ("1,a,7 8,\n", "no list has a click"),
        ("1,a,x y,x\n1,a,x y,\n2,A.,x y,\n", r"line 4: the state 'A\.' is not 'a'"),
        ("1,a,x y,x\n1,a,x y,\n2,a,y \uff58,\n", "line 4: the item '\uff58' is not 'x'"),
    ],
)
def test_a_doubtful_log_is_announced(read, rows, message):
    with pytest.warns(UserWarning, match=message):
        read(HEAD + rows, 1, 2)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("", "there are no lists"),
        ("1,a,x y,x\n1,b,,\n", "line 3: the list of items is empty"),
        ("1,a,x y,x\n,b,x,\n", "line 3: the session is missing"),
        ("1,a,x y,x\n1,,x,\n", "line 3: the state is missing"),
        ("1,a,x y,x\n1,b,x #REF!,\n", "line 3: the item is a spreadsheet's error"),
        ("1,a,x y,x\n1,b,['x' y],\n", "line 3: the items .* are no list of ids"),
        ("1,a,[1 2 ... 8 9],2\n", "line 2: the list was cut short"),
        ("1,a,[1 2 3,2\n", "line 2: the list was cut short"),
        ("1,a,1 0,0 1\n1,b,0 1,0 0\n", "line 2: the clicks '0 1' are a 0 or 1 for each place"),
        ("1,a,x y,x\n", "n_states is 2, but only 1 states are in the log; ask for fewer"),
        ("1,a,x,x\n1,b,x,\n", "n_items is 2, but only 1 items were shown"),
        ("1,z,x y,x\n1,a,x y,\n1,b,x y,\n", "no session starts in one of the 2 states.*raise n_states"),
    ],
)
def test_a_bad_log_is_refused_with_its_cause(read, rows, message):
    with pytest.raises(ValueError, match=message):
        read(HEAD + rows, 2, 2)

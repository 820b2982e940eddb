"""`read_steps`."""

import pandas as pd
import pytest
from support import CASES

import fastcasc as fc
from fastcasc.instances import from_clicks

pytestmark = pytest.mark.filterwarnings("error")


def log_of(*rows):
    return pd.DataFrame(rows, columns=["session", "query", "items", "clicks"])


def fields(steps, *names):
    return [steps[name].tolist() for name in names]


MODEL = from_clicks(log_of((1, "q", "a b c", "c"), (1, "r", "a b c", "c")), 2, 3, max_items=2)


def test_a_logged_rollout_is_read_back():
    mdp = fc.instances.random(1, 6, horizon=4, max_items=3, seed=0)
    played = fc.rollout(mdp, fc.solve(mdp).policy, episodes=30).ravel()
    log = pd.DataFrame({"items": played["items"].tolist(), "clicks": played["item"]})
    steps = fc.read_steps(log, mdp)
    assert steps.dtype == played.dtype and (steps == played).all()


@pytest.mark.parametrize("name", ["searches.csv", "row-per-position.csv", "lists-out-of-order.csv"])
def test_the_steps_of_a_log_count_up_to_its_model(name):
    mdp = from_clicks(CASES / name, "all", "all", max_items=3)
    counts = fc.count_steps(fc.read_steps(CASES / name, mdp), mdp.task)
    estimate = fc.estimate_mdp(counts, mdp.task)
    assert (estimate.attraction == mdp.attraction).all()
    assert (estimate.transition == mdp.transition)[counts.clicks > 0].all()


@pytest.mark.parametrize("smoothing", [0, 1])
def test_an_estimate_keeps_the_labels_and_the_users_who_left(smoothing):
    mdp = from_clicks(CASES / "searches.csv", "all", "all", max_items=3)
    counts = fc.count_steps(fc.read_steps(CASES / "searches.csv", mdp), mdp.task)
    estimate = fc.estimate_mdp(counts, mdp.task, smoothing)
    assert (estimate.state_labels, estimate.item_labels) == (mdp.state_labels, mdp.item_labels)
    unlabelled = fc.estimate_mdp(counts, fc.Task(mdp.reward, mdp.horizon, mdp.max_items), smoothing)
    from_nothing = fc.estimate_mdp(fc.Counts(0 * counts.examined, 0 * counts.transitions), mdp.task, smoothing)
    for model in estimate, unlabelled, from_nothing:
        assert (model.transition[-1, :, -1] == 1).all() and not model.attraction[-1].any()


def test_steps_go_by_session_and_keep_every_click():
    steps = fc.read_steps(log_of((2, "r", "b", ""), (1, "q", "c a", "a c"), (2, "q", "a b", "b")), MODEL)
    assert steps.dtype.names == ("state", "items", "position", "item", "reward", "next_state", "clicked")
    assert fields(steps, "state", "items", "next_state") == [[0, 1, 0], [[2, 0], [1, -1], [0, 1]], [2, 0, 2]]
    assert fields(steps, "position", "item", "reward") == [[0, -1, 1], [2, -1, 1], [2, 0, 1]]
    assert steps["clicked"].tolist() == [[1, 1], [0, 0], [0, 1]]


def test_what_the_model_lacks_is_left_out_and_told():
    log = log_of(
        (1, "q", "x a b", "b"),
        (1, "new", "a", ""),
        (2, "q", "a x b", "x b"),
        (2, "r", "x a", "x"),
        (3, "q", "a b c", "c"),
    )
    with pytest.warns(UserWarning) as caught:
        steps = fc.read_steps(log, MODEL)
    assert fields(steps, "items", "item", "next_state") == [[[0, 1], [0, -1], [0, 1]], [1, -1, -1], [2, 1, 2]]
    assert str(caught[0].message) == (
        "3 of the log's 5 lists became steps. Left out: lists in states that the model lacks, such as 'new' (1); "
        "lists with none of the model's items down to the first click (1); "
        "showings of items that the model lacks, such as 'x' (2); showings past max_items=2 (1); "
        "clicks in lists that were kept (3)"
    )


def test_a_session_ends_nowhere_in_a_model_that_nobody_leaves():
    mdp = fc.instances.random(3, 4, max_items=2, seed=0)
    with pytest.warns(UserWarning, match="lists with no next state, as the model has none called 'left'"):
        assert fields(fc.read_steps(log_of((1, 2, "3 2", "2"), (1, 1, "3", "")), mdp), "next_state") == [[1]]


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (log_of((1, "Q", "a b", "a")), "state ids, such as 'Q', are all unknown to the model, which has 'q', 'r'"),
        (log_of((1, "q", "7 8", "7")), "item ids, such as '7', '8', are all unknown to the model, which has 'a'"),
        (log_of((1, "q", "a b", "a")).drop(columns="query"), "the log has no state column"),
        (log_of((1, "q", "x", ""), (2, "z", "a", "")), "none of the log's 2 lists is a step.*such as 'z'"),
    ],
)
def test_a_log_of_other_ids_is_refused(log, message):
    with pytest.raises(ValueError, match=message):
        fc.read_steps(log, MODEL)

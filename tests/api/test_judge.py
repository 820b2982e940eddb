"""`fc.judge` and `fastcasc judge`."""

import json

import naive_users
import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
from shops import HORIZON, USERS, WHOLE, earnings, logged, shop

import fastcasc as fc
from fastcasc.api.corrections import usage_of

SHOP = shop(0.1)
LOG = logged(SHOP, 2000)


@pytest.mark.parametrize("seed", range(4))
def test_derivatives_are_those_of_the_slow_evaluation(seed):
    rng = np.random.default_rng(seed)
    mdp = fc.instances.random(3, 4, horizon=3, max_items=2, successors=2, seed=seed)
    mdp = naive_users.random_user(mdp, seed) if seed else mdp
    policy = rng.permuted(np.tile(np.arange(4), (3, 3, 1)), axis=2)[..., :2].copy()
    policy[1, 0, 1] = -1
    values = fc.evaluate(mdp, policy)
    usage = usage_of(mdp, policy, values)

    def change(attraction, transition):
        other = fc.CascadingMDP(attraction, mdp.reward, transition, 3, 2, mdp.start, click_model=mdp.click_model)
        return mdp.task.start_distribution @ (naive_users.evaluate(other, policy)[0] - values[0]) / 1e-7

    for state, item in np.ndindex(3, 5):
        (row,) = usage.row_of(np.array([5 * state + item]))
        transition = mdp.transition.copy()
        transition[state, item] += 1e-7 * (np.eye(3)[2] - transition[state, item])
        by_move = usage.movers[row] @ (values[1:, 2] - usage.next_value[row])
        assert by_move == pytest.approx(change(mdp.attraction, transition), abs=1e-5)
        if item < 4:
            attraction = mdp.attraction.copy()
            attraction[state, item] += 1e-7
            assert usage.by_attraction[row] == pytest.approx(change(attraction, mdp.transition), abs=1e-5)


@pytest.mark.filterwarnings("ignore:.*is unchecked")
@pytest.mark.parametrize(("user", "ranker"), [("cascade", 0), ("cascade", 2), ("navigating", 0)])
def test_the_truth_is_mostly_within_two_errors(user, ranker):
    world = shop(0.05, user)
    options = WHOLE | {"click_model": USERS[user][1]}
    items = np.argsort(-world.attraction[0])[:4]
    fixed = fc.evaluate(world, np.tile(items, (world.n_states, 1)))[0, 0]
    misses = []
    for seed in range(12):
        log = logged(world, 1500, seed, ranker)
        planned = earnings(world, fc.instances.from_clicks(log, **options, pooling=True))
        for policy, truth in (None, planned), (items + 10, fixed):
            found = fc.judge(log, policy, **options)
            misses.append((found.value - truth) / found.standard_error)
    assert np.mean(np.abs(misses) < 2) > 0.85 and 0.5 < np.sqrt(np.mean(np.square(misses))) < 1.4


@pytest.mark.filterwarnings("ignore:.*is unchecked")
@pytest.mark.filterwarnings("ignore:the counts are so thin")
def test_a_plan_on_plain_counts_is_not_praised_by_them():
    world = shop(0.03, n_items=60)
    logs = [logged(world, 1500, seed) for seed in range(10)]
    judged = np.mean([fc.judge(log, **WHOLE, pooling=False).value for log in logs])
    earned = np.mean([earnings(world, fc.instances.from_clicks(log, **WHOLE)) for log in logs])
    assert judged == pytest.approx(earned, rel=0.25)


@pytest.mark.filterwarnings("error")
def test_every_form_of_a_policy_gives_the_same():
    def plan(mdp):
        return np.tile([mdp.item_labels.index("12"), mdp.item_labels.index("15"), -1, -1], (mdp.n_states, 1))

    found = fc.judge(LOG, ["12", "15"], **WHOLE)
    assert fc.judge(LOG, dict.fromkeys(range(6), (12, 15)), **WHOLE) == fc.judge(LOG, plan, **WHOLE) == found
    assert fc.judge(LOG, lambda mdp: fc.solve(mdp).policy, **WHOLE) == fc.judge(LOG, **WHOLE) != found
    assert fc.judge(LOG, [12, 15], **WHOLE | {"n_items": 4}).value == pytest.approx(found.value)
    assert f"{found.logged:.4g}" in str(found)


@pytest.mark.parametrize("n_states", [6, 3])
def test_the_logged_earnings_stop_at_the_horizon_and_in_a_state_that_is_not_kept(n_states):
    frame = LOG.to_pandas()
    kept = frame["query"].value_counts().index[:n_states]
    frame = frame[frame["query"].isin(kept).groupby(frame["session"]).cummin()].groupby("session").head(HORIZON)
    expected = frame["clicked"].map(sum).sum() / frame["session"].nunique()
    assert fc.judge(LOG, **WHOLE | {"n_states": n_states}).logged == pytest.approx(expected)


def test_what_the_log_cannot_check_is_told():
    rows = [(session, "a b" if session else "c d", "a" * (session % 2)) for session in range(100)]
    log = pd.DataFrame(rows, columns=["session", "items", "clicks"])
    assert fc.judge(log, ["a"], 1, 4, 1, 2).unchecked == 0
    with pytest.warns(UserWarning, match="100% of what the policy shows is unchecked"):
        assert fc.judge(log, ["c"], 1, 4, 1, 2).unchecked == 1


def test_clicks_that_a_cascade_drops_are_told():
    with pytest.warns(UserWarning, match="clicks count for nothing; give the click_model="):
        fc.judge(logged(shop(0.2, "flat"), 3000), **WHOLE)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (["10", "99"], r"policy\[1\] is '99', which the log never shows"),
        ([10, 11, 12, 13, 14], "policy has 5 items, but a list has 1 to max_items=4"),
        ([], "policy has 0 items"),
        ([10, "10"], r"policy\[1\] repeats"),
        ("10", "policy must be a list of the log's item ids, a dict"),
        (np.zeros((7, 4), int), "or a function from a model to a policy"),
        ({"tea": [10]}, "policy has the state 'tea', but the log does not"),
        ({0: [10]}, "policy has no list for 5 of the 6 states"),
        (dict.fromkeys(range(6), (10,)) | {3: [7]}, r"policy\['3'\]\[0\] is '7'"),
        (lambda mdp: [[0, 0, 1, 2]] * 7, r"the result of policy\[0\].*repeats"),
    ],
)
def test_a_mistaken_policy_is_named(policy, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fc.judge(LOG, policy, **WHOLE)


def test_too_few_sessions_and_too_few_states_are_named():
    with pytest.raises(ValueError, match=r"path has 20 sessions.*at least 30"):
        fc.judge(logged(SHOP, 20), **WHOLE)
    with pytest.raises(ValueError, match=r"not among the 2 with most lists; raise n_states"):
        fc.judge(LOG, dict.fromkeys(range(6), (10,)), **WHOLE | {"n_states": 2})


def test_the_command(cli, tmp_path):
    pyarrow.parquet.write_table(LOG, tmp_path / "log")
    lists = tmp_path / "lists.json"
    lists.write_text(json.dumps(dict.fromkeys(range(6), ("12", 15))))
    command = "judge", tmp_path / "log", "--n-states", "all", "--n-items", 20, "--horizon", HORIZON, "--max-items", 4
    for flags, policy in ((), None), (("--policy", "12,15"), [12, 15]), (("--policy-file", lists), [12, 15]):
        found = fc.judge(LOG, policy, **WHOLE)
        status, out, _ = cli(*command, *flags)
        assert status == 0 and f" {found.value:.4g} " in out and f" {found.logged:.4g} " in out
    assert "policy[0] is 'x'" in cli(*command, "--policy", "x")[2]
    lists.write_text("[12]")
    assert "--policy-file" in cli(*command, "--policy-file", lists)[2]

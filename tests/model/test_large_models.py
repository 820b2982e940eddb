"""Sparse rows with a uniform share: the same model as its dense table, at the cost of its entries."""

import json
import pickle
import tracemalloc
from dataclasses import dataclass, replace

import models
import naive
import numba
import numpy as np
import pytest
from frequencies import assert_fit
from scipy import sparse, stats
from support import ROOT

import fastcasc as fc
from fastcasc.api import runs
from fastcasc.kernels import next_value_sum

MDP = models.spread()
LEARNER = fc.CascadingVI(bonus_scale=0.01)


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.coo_array, sparse.csc_matrix, sparse.lil_matrix])
@pytest.mark.parametrize(("n_states", "density"), [(1, 1), (2, 0.6), (5, 0.5), (9, 1), (70, 0.05)])
def test_sparse_rows_and_their_dense_table_are_one_model(form, n_states, density):
    rng, shape = np.random.default_rng(n_states), (n_states, 4, n_states)
    entries = rng.choice([1.0, 1.0, 3.0], shape) * (rng.random(shape) < density)
    uniform = np.where(entries.any(axis=-1), rng.choice([0, 0.25], shape[:2]), 1)
    entries *= ((1 - uniform) / np.maximum(entries.sum(axis=-1), 1))[..., None]
    attraction = rng.random((n_states, 3))
    mdp = fc.CascadingMDP(attraction, 1, form(entries.reshape(-1, n_states)), uniform=uniform)
    dense = fc.CascadingMDP(attraction, np.ones((n_states, 3)), entries + uniform[..., None] / n_states)
    assert mdp.fingerprint == dense.fingerprint and mdp == dense == pickle.loads(pickle.dumps(mdp))
    assert (mdp.transition == dense.transition).all() and not mdp.transition.flags.writeable
    again = fc.CascadingMDP(attraction, 1, mdp.sparse_transition, uniform=mdp.uniform)
    np.testing.assert_allclose(again.transition, mdp.transition, atol=1e-15)


def test_duplicate_entries_add_up_in_an_array_of_three_axes():
    pytest.importorskip("scipy", "1.15")  # which brought such arrays
    rows = sparse.coo_array(([0.05] * 20 + [1], ([0] * 21, [0] * 20 + [1], [0] * 21)), (1, 2, 1))
    assert fc.CascadingMDP([[0.5]], 1, rows, max_items=1) == fc.CascadingMDP([[0.5]], 1, np.ones((1, 2, 1)), 3, 1)


def test_solving_and_evaluating_agree_with_brute_force():
    policy = models.random_policy(MDP, np.random.default_rng(0))
    np.testing.assert_allclose(fc.solve(MDP).values, naive.optimal_values(MDP), atol=1e-13)
    np.testing.assert_allclose(fc.evaluate(MDP, policy), naive.evaluate(MDP, policy), atol=1e-13)


def test_a_rollout_fits_the_chances_of_uniform_shares():
    policy = models.random_policy(MDP, np.random.default_rng(0))
    steps, seen = fc.rollout(MDP, policy, 300_000)[:, -1], np.zeros(MDP.transition.shape, int)
    np.add.at(seen, (steps["state"], steps["item"], steps["next_state"]), 1)
    assert_fit(seen, naive.outcome_chances(MDP, policy)[-1])


@pytest.mark.parametrize("mdp", [MDP, models.awkward(90, 3, 4, 2, 2), models.awkward(66, 2, 3, 2, 40)], ids=repr)
@pytest.mark.parametrize("learner", [LEARNER, fc.IntervalVI()], ids=["VI", "IntervalVI"])
def test_regret_is_the_sum_of_the_exact_losses(mdp, learner):
    agent, play, losses = fc.Agent(learner, mdp.task, 150), models.simulated_user(mdp, 3), []
    for _ in range(150):
        policy = agent.plan().policy
        losses.append(models.at_start(mdp, fc.solve(mdp).values - fc.evaluate(mdp, policy)))
        agent.observe(play(policy))
    run = fc.simulate(mdp, learner, 150, [3], record=150, keep_counts=True)
    np.testing.assert_allclose(run.regret[0], np.cumsum(losses), rtol=1e-11)
    assert run.counts == (agent.counts,)


def test_states_that_share_a_stale_mark_lose_no_backup():
    mdp = fc.instances.random(5000, 2, 3, 2, successors=2)
    for learner in (LEARNER, fc.IntervalVI()):
        agent = fc.Agent(learner, mdp.task)
        for seed in range(20):
            agent.observe(fc.rollout(mdp, agent.plan().policy, 300, seed))
        kept, fresh = agent.plan(), fc.Agent(learner, mdp.task, counts=agent.counts).plan()
        assert (kept.upper == fresh.upper).all() and (kept.lower == fresh.lower).all() and kept.lower.any()


@pytest.mark.parametrize("growth", [0.0, 0.5])
def test_growing_and_resuming_change_no_bit(growth):
    experiment = runs.Experiment(LEARNER, 10**6 if growth else 4000, growth)
    whole, run, pause, pools = runs.Run(MDP, experiment, 1), runs.Run(MDP, experiment, 1), np.ones(1, int), set()
    assert whole.advance(np.zeros(1, int))
    while not run.advance(pause):
        if (pool := len(run.learning.state.seen.successors.counts.table)) not in pools:
            pools.add(pool)
            snapshot, run = run.snapshot(), runs.Run(MDP, experiment, 0)
            run.restore(snapshot)
    assert len(pools) > 1 and run.outcome().regret == whole.outcome().regret
    assert run.learning.counts() == whole.learning.counts()
    assert run.learning.counts().clicks.sum() == experiment.episodes * MDP.horizon


def test_nothing_makes_a_dense_table(tmp_path):
    """That of this model would take 9 GiB."""
    work = [
        lambda mdp, steps: fc.estimate_mdp(fc.count_steps(steps, mdp.task), mdp.task, smoothing=1),
        lambda mdp, steps: fc.Agent(LEARNER, mdp.task, counts=fc.count_steps(steps, mdp.task)).plan(),
        lambda mdp, steps: fc.simulate(mdp, LEARNER, 1000, 1, replan_growth=0.5, keep_counts=True),
        lambda mdp, steps: fc.simulate(mdp, fc.IntervalVI(), 3, 1),
        lambda mdp, steps: (mdp.save(tmp_path / "large.npz"), fc.CascadingMDP.load(tmp_path / "large.npz").fingerprint),
    ]
    for n_states in (5, 20_000):  # the first round compiles
        tracemalloc.start() if n_states > 5 else None
        mdp = fc.instances.random(n_states, 2, 3, 2, successors=2)
        steps = fc.rollout(mdp, fc.solve(mdp).policy, 100)
        for task in work:
            task(mdp, steps)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**27
    with pytest.raises(ValueError, match=r"transition, as a dense array, would need 8\.9 GiB.*Use sparse_transition"):
        mdp.transition  # noqa: B018
    with pytest.raises(ValueError, match=r"transitions, as a dense array.*or sparse_transitions"):
        fc.count_steps(steps, mdp.task).transitions  # noqa: B018


def test_a_large_random_model_has_uniform_distinct_successors():
    rows = fc.instances.random(20_000, 2, max_items=1, successors=30).sparse_transition
    assert (np.diff(rows.indptr) == 30).all() and rows.has_canonical_format
    assert_fit(np.bincount(rows.indices), np.full(20_000, 1 / 20_000))
    assert stats.kstest(rows.data[::30], stats.beta(1, 29).cdf).pvalue > 1e-4


def test_a_run_that_outgrows_the_memory_limit_says_so(monkeypatch):
    monkeypatch.setenv("FASTCASC_MAX_GIB", "0.0007")
    with pytest.raises(
        ValueError, match=r"CascadingVI's counts, grown with [\d,]+ steps, would need.*FASTCASC_MAX_GIB"
    ):
        fc.simulate(MDP, LEARNER, 10**6, 1)


def test_format_2_opens(tmp_path):
    path, mdp = (
        ROOT / "tests" / "stores" / "format-2" / "model.npz",
        fc.CascadingMDP.load(ROOT / "tests/stores/format-2/model.npz"),
    )
    assert (mdp.n_states, mdp.n_items, mdp.horizon, mdp.item_labels) == (1500, 1, 2, ("tea",))
    assert mdp.transition[7, 0, 7:9].tolist() == [0.25 / 1500, 0.75 + 0.25 / 1500] and mdp.uniform[7, 1] == 1
    mdp.save(tmp_path / "again.npz")
    assert fc.CascadingMDP.load(tmp_path / "again.npz") == mdp
    with np.load(path) as stored, np.load(tmp_path / "again.npz") as again:
        assert json.loads(str(again["header"]))["format"] == 2
        arrays = dict(stored)
    for name, spoiled in [
        ("next_state", arrays["next_state"] + 1),
        ("first", arrays["first"][::-1]),
        ("value", arrays["value"] / 2),
    ]:
        np.savez(tmp_path / "bad.npz", **arrays | {name: spoiled})
        with pytest.raises(ValueError, match=r"bad\.npz.*transition"):
            fc.CascadingMDP.load(tmp_path / "bad.npz")


@pytest.mark.parametrize(
    ("entries", "uniform", "message"),
    [
        ([[1, 0], [0, 1], [1, 0]], None, r"must have shape \(S \(N\+1\), S\) = \(4, 2\)"),
        ([[1, 0], [0, 1], [1.5, -0.5], [1, 0]], None, r"transition\[2, 0\] \(state 1, item 0\) is 1.5, outside"),
        ([[1, 0], [0, np.nan], [1, 0], [1, 0]], None, r"transition\[1, 1\] \(state 0, no click\) is nan"),
        ([[1, 0], [0, 1], [1, 0], [0, 0]], None, r"transition\[3\] \(state 1, no click\).* sum to 0.0, not 1"),
        ([[1, 0]] * 4, [[0, 0], [0.5, 0]], r"transition\[2\].* sum to 1.5"),
        ([[1, 0]] * 4, [[0, -1], [0, 0]], r"uniform\[0, 1\] is -1"),
        ([[1, 0]] * 4, [0, 0], r"uniform must have shape \(2, 2\)"),
    ],
)
def test_bad_rows_are_named(entries, uniform, message):
    with pytest.raises(ValueError, match=message):
        fc.CascadingMDP([[0.5], [0.5]], 1, sparse.csr_array(entries), max_items=1, uniform=uniform)


@numba.njit
def _sum_of_next_states(memory, seen, plan, rng):
    plan.policy[:] = 0
    for state in range(len(seen.visits)):
        plan.upper[0, state] = next_value_sum(seen, state, 1, memory[0])


@dataclass(frozen=True)
class Sparse(fc.Learner):
    plan, reports, dense_transitions = staticmethod(_sum_of_next_states), ("upper",), False

    def start(self, task, episodes):
        return (np.arange(task.n_states, dtype=float),)


def test_a_users_learner_can_do_without_dense_counts():
    counts, task = models.random_counts(MDP, np.random.default_rng(0), 1), replace(MDP.task, max_items=1)
    assert (fc.Agent(Sparse(), task, counts=counts).plan().upper[0] == counts.transitions[:, 1] @ np.arange(70)).all()
    large = fc.Task(np.ones((30_000, 2)), 2, 1)
    assert not fc.Agent(Sparse(), large).plan().upper.any()
    with pytest.raises(ValueError, match="dense_transitions = False"):
        fc.Agent(type("Dense", (Sparse,), {"dense_transitions": True})(), large)

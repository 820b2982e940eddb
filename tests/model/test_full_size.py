"""A model with the states and items of MovieLens 25M and few entries: nothing may take memory for every pair."""

import pickle
from functools import cache

import numpy as np
import pytest
from scipy import sparse

import fastcasc as fc
from fastcasc.learners.kinds import regret_kind

N_STATES = 162_000
N_ITEMS = 59_000
LIKED = np.arange(N_STATES) * 7 % N_ITEMS
STEP_LEARNERS = [kind for kind in fc.learners.BUILT_IN.values() if regret_kind(kind()) == "gaps"]


@cache
def large():
    """Each user likes one item, at 0.5. Any other attracts with at most 0.01. A click keeps the user."""
    return fc.CascadingMDP.from_entries(
        np.arange(N_STATES),
        LIKED,
        0.5,
        0,
        moves=sparse.csr_array((2, N_STATES)),
        stay=[1, 0],
        uniform=[0, 1],
        item_move=np.arange(N_ITEMS + 1) == N_ITEMS,
        base=np.linspace(0.01, 0, N_ITEMS),
        horizon=2,
        max_items=1,
        start=np.full(N_STATES, 1 / N_STATES),
        item_features=np.linspace(1, 0, N_ITEMS)[:, None],
    )


def test_it_is_solved_played_and_stored(tmp_path):
    mdp = large()
    solution = fc.solve(mdp)
    assert (solution.policy[..., 0] == LIKED).all() and (solution.values[0] == 1).all()
    assert (fc.evaluate(mdp, solution.policy) == solution.values).all()
    steps = fc.rollout(mdp, solution.policy, 20_000)
    assert steps["reward"].mean() == pytest.approx(0.5, abs=0.01)
    assert (steps["next_state"] == steps["state"])[steps["item"] >= 0].all() and steps["state"].max() > 2**17
    losses = {"random list": 0.99, "best for the next click": 0, "most attractive items": 0.98}
    assert fc.reference_losses(mdp) == pytest.approx(losses, abs=1e-4)
    mdp.save(tmp_path / "model.npz")
    loaded = fc.CascadingMDP.load(tmp_path / "model.npz")
    assert loaded == mdp and loaded.fingerprint == mdp.fingerprint and mdp.nbytes < 2**24


@pytest.mark.parametrize("name", ["attraction", "reward", "transition", "sparse_transition", "uniform"])
def test_a_table_is_refused_with_the_way_to_one_state(name):
    with pytest.raises(ValueError, match="attraction_of"):
        getattr(large(), name)
    assert large().attraction_of(N_STATES - 1)[LIKED[-1]] == 0.5


@pytest.mark.parametrize("name", [name for name, kind in fc.learners.BUILT_IN.items() if kind not in STEP_LEARNERS])
def test_a_planner_is_refused_with_a_learner_that_fits(name):
    with pytest.raises(ValueError, match="PooledVI"):
        fc.simulate(large(), fc.learners.BUILT_IN[name](), 10, 1)
    with pytest.raises(ValueError, match="PooledVI"):
        fc.Agent(fc.learners.BUILT_IN[name](), large().task)


def test_top_rank_and_other_click_models_are_refused():
    with pytest.raises(ValueError, match=r"TopRank's pairs of 59,000 items.*PositionUCB"):
        fc.simulate(large(), fc.TopRank(), 10, 1)
    with pytest.raises(ValueError, match="take fewer states or items"):
        fc.solve(large().with_click_model(fc.ClickModel(persistence=0.9)))


@pytest.mark.parametrize("kind", [kind for kind in STEP_LEARNERS if kind is not fc.TopRank])
def test_a_step_learner_runs_and_keeps_what_it_saw(kind):
    """The run is not asked for its last policy, which costs some learners every item in every state."""
    experiment = fc.api.runs.Experiment(kind(), 300, points=np.array([300]), shuffle_items=True, keep_counts=True)
    run = fc.api.runs.Run(large(), experiment, 0)
    while run.episodes < 300:
        assert not run.advance(np.ones(1, np.int64))
    counts = run.counts()
    assert run.curve[0] == pytest.approx(297, abs=4) and counts.moves[:, -1].sum() == 600
    assert sum(array.nbytes for array in run.snapshot().values()) < 2**28  # a bit for each pair is over 2**30
    with pytest.raises(ValueError, match="Use examinations and moves"):
        _ = counts.examined


def test_a_whole_shuffled_run():
    run = fc.simulate(large(), fc.PooledVI(), 2000, 1, shuffle_items=True)
    assert run.regret[0, -1] == pytest.approx(1980, abs=20) and run.policy.shape == (1, 2, N_STATES, 1)


def test_a_learner_that_reads_no_transitions_stores_none():
    run = fc.api.runs.Run(large(), fc.api.runs.Experiment(fc.TSCascade(), 10**6), 0)
    while run.episodes < 100:
        run.advance(np.ones(1, np.int64))
    assert len(run.learning.counts().moves) == 0 and run.learning.counts().examinations[:, -1].sum() == 200


def test_an_agent_in_gymnasium():
    gymnasium = pytest.importorskip("gymnasium", reason="needs the extra gym")
    env = gymnasium.make("fastcasc.gym:fastcasc/Cascading-v0", mdp=large(), gaps=True)
    agent = fc.Agent(fc.PooledVI(), large().task)
    infos = []
    for seed in range(50):
        (step, state), _ = env.reset(seed=seed)
        while step < 2:
            (step, state), *_, info = env.step(agent.choose(step, state))
            agent.observe(info)
            infos.append(info)
    assert agent.counts == fc.count_steps(infos, large().task) and min(info["gap"] for info in infos) > 0.4
    twin = pickle.loads(pickle.dumps(agent))
    assert twin.counts == agent.counts and twin.choose(0, state) == agent.choose(0, state)

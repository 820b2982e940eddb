"""Different settings never look alike in a frame, and no run is in it twice unnoticed."""

import numpy as np
import pandas as pd
import pytest

import fastcasc as fc

RANDOM = {"kind": "random", "n_states": 3, "n_items": 6, "horizon": 3, "max_items": 6, "successors": 2}
SWEEP = {"episodes": 20, "seeds": 2, "instance": RANDOM, "learners": [{"kind": "PooledVI"}]}
MDP = fc.instances.random(3, 6, 3, 6, 2)
MEASURES = ["regret", "seconds"]


def steps(seed, episodes=4):
    return fc.rollout(MDP, fc.solve(MDP).policy, episodes, seed=seed)


def test_click_models_that_look_alike_are_numbered(tmp_path):
    users = [{"attention": [1, x, x, x, x, 0.1]} for x in (0.9, 0.1)]
    results = fc.sweep(SWEEP | {"instance": RANDOM | {"click_model": users}}, out=tmp_path)
    assert results.summary["click_model"].to_pylist() == ["attention=0.1..1", "attention=0.1..1 #2"]


def test_histories_that_look_alike_are_numbered(tmp_path):
    results = fc.sweep(SWEEP | {"history": [steps(0), steps(1)]}, out=tmp_path)
    assert results.summary["history"].to_pylist() == ["<steps>", "<steps> #2"]


@pytest.mark.parametrize("seed", range(8))
def test_no_two_settings_share_all_their_columns(seed, tmp_path):
    rng = np.random.default_rng(seed)

    def some(*choices):
        return [choices[i] for i in rng.permutation(len(choices))[: rng.integers(1, len(choices) + 1)]]

    users = [{"item_satisfaction": rng.permutation(6) / 5}, {"item_satisfaction": rng.permutation(6) / 5}]
    users += [{"label": "slow", "persistence": 0.5}, {"label": "slow", "persistence": 0.6}]
    spec = SWEEP | {
        "instance": some(MDP, fc.instances.random(3, 6, 3, 6, 2, seed=1), RANDOM | {"click_model": some(*users)}),
        "learners": some(*({"kind": kind, "label": "mine"} for kind in ("PooledVI", "CascadeKLUCB", "CascadeUCB1"))),
        "history": some(False, steps(0), steps(1)),
    }
    results = fc.sweep(spec, out=tmp_path)
    results.write_csv(tmp_path / "runs.csv")
    for frame in results.to_frame(), pd.read_csv(tmp_path / "runs.csv"):
        assert len(frame.drop(columns=MEASURES).drop_duplicates()) == len(frame) == 2 * len(results.cells)


@pytest.mark.parametrize("others", [[[0], [1]], [0, 1]])
def test_a_column_tells_a_winner_from_the_same_run_in_another_cell(others, tmp_path):
    learners = [{"kind": "PooledVI", "optimism": optimism} for optimism in ([0, 1], *others)]
    frame = fc.sweep(SWEEP | {"tune": {"seeds": 2}, "learners": learners}, out=tmp_path).to_frame()
    assert frame["tuned_over"][0] == "optimism=0/1" and not frame.drop(columns=MEASURES).duplicated().any()


def test_a_click_model_is_named_wherever_it_came_from(tmp_path):
    mdp = MDP.with_click_model(fc.ClickModel(persistence=0.3))
    mdp.save(tmp_path / "model.npz")
    for at, instance in enumerate([{"kind": "file", "path": tmp_path / "model.npz"}, mdp, lambda: mdp]):
        frame = fc.sweep(SWEEP | {"instance": instance}, out=tmp_path / str(at)).to_frame()
        assert set(frame["click_model"]) == {"persistence=0.3"}


@pytest.mark.parametrize("form", [list, tuple])
def test_a_list_of_episodes_is_one_history_as_in_simulate(form, tmp_path):
    history = form(steps(0))
    results = fc.sweep(SWEEP | {"instance": MDP, "history": history}, out=tmp_path)
    expected = fc.simulate(MDP, fc.PooledVI(), 20, 2, history=history).regret[:, -1]
    assert results.runs["regret"].to_pylist() == expected.tolist()


@pytest.mark.parametrize("user", [{"satisfaction": 0}, {"item_satisfaction": 0}])
def test_a_run_says_when_clicks_lead_nowhere(user, tmp_path):
    with pytest.warns(UserWarning, match="no click satisfies"):
        fc.simulate(MDP.with_click_model(fc.ClickModel(**user)), fc.PooledVI(), 5, 1)
    with pytest.warns(UserWarning, match="no click satisfies"):
        fc.sweep(SWEEP | {"instance": RANDOM | {"click_model": user}}, out=tmp_path)

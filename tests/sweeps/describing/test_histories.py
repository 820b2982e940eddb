"""A sweep's `history` is `simulate`'s, and its content is part of a run's key."""

import shutil

import numpy as np
import pandas as pd
import pytest
from support import ROOT, bits

import fastcasc as fc

pytestmark = pytest.mark.filterwarnings("ignore:.*lists became steps")
LOG = ROOT / "docs" / "start" / "clicks.csv"
MDP = fc.instances.layered(3, 4)
SPEC = {"episodes": 30, "seeds": 2, "shuffle_items": True, "instance": MDP, "learners": {"kind": "GreedyVI"}}


def steps_of(mdp, seed=0):
    return fc.rollout(mdp, fc.solve(mdp).policy, 200, seed)


def curves(mdp, history, seeds=2):
    return fc.simulate(mdp, fc.GreedyVI(), 30, seeds, shuffle_items=True, history=history).regret.tolist()


def test_a_log_is_read_for_each_instance_beside_the_sweep_file(tmp_path):
    shutil.copy(LOG, tmp_path / "log.csv")
    top = 'episodes = 30\nseeds = 2\nshuffle_items = true\nhistory = [false, {path = "log.csv", separator = ","}]\n'
    instance = 'instance = {kind = "from_clicks", path = "log.csv", n_states = 3, n_items = [8, 9]}\n'
    (tmp_path / "a.toml").write_text(top + instance + 'learners.kind = "GreedyVI"')
    results = fc.sweep(tmp_path / "a.toml", tmp_path / "out")
    models = [fc.instances.from_clicks(LOG, 3, n_items) for n_items in (8, 9)]
    expected = [curves(mdp, history) for mdp in models for history in (None, fc.read_steps(LOG, mdp))]
    assert [results.measured(row, "curve").tolist() for row in range(4)] == expected and expected[0] != expected[1]
    assert results.compare("history=false")["history"].to_pylist() == ["log.csv"] * 2
    assert results.manifest.format == 3


def test_runs_are_stored_under_the_steps_and_cold_ones_as_before(tmp_path, computed):
    cold = fc.sweep(SPEC, tmp_path)
    steps = steps_of(MDP).ravel()
    warm = fc.sweep(SPEC | {"history": steps}, tmp_path)
    assert "history=<steps>" in warm.table().replace("\\", "") and len(computed) == 4
    for same in (steps.copy(), list(steps)):
        assert bits(fc.sweep(SPEC | {"history": same}, tmp_path)) == bits(warm)
    assert fc.sweep(SPEC | {"history": False}, tmp_path).cells[0].key == cold.cells[0].key and len(computed) == 4
    both = fc.sweep(SPEC | {"history": [steps, steps_of(MDP, 1)]}, tmp_path)
    assert len(computed) == 6 and both.measured(0, "curve").tolist() == curves(MDP, steps)


def test_a_learners_table_may_have_its_own_and_a_tuning_uses_it(tmp_path):
    steps = steps_of(MDP)
    learners = [{"kind": "GreedyVI", "history": steps, "bonus_scale": [0.1, 0.01]}, {"kind": "GreedyVI"}]
    results = fc.sweep(SPEC | {"learners": learners, "tune": {"seeds": [7]}}, tmp_path)
    by_hand = fc.simulate(MDP, fc.GreedyVI(bonus_scale=0.1), 30, [7], shuffle_items=True, history=steps)
    assert results.tuning["regret_mean"][0].as_py() == by_hand.regret[0, -1]
    assert results.measured(1, "curve").tolist() == curves(MDP, None)


def test_each_runs_own_instance_numbers_the_log_in_its_own_way(tmp_path):
    def model(seed):
        return fc.instances.from_clicks(LOG, 3, 8 + seed)

    spec = SPEC | {"instance": {"kind": model, "seed": "run"}, "history": {"path": pd.read_csv(LOG)}}
    expected = np.concatenate([curves(model(seed), fc.read_steps(LOG, model(seed)), [seed]) for seed in (0, 1)])
    assert np.array_equal(fc.sweep(spec, tmp_path).measured(0, "curve"), expected)


@pytest.mark.parametrize(
    ("history", "message"),
    [
        (LOG, "instance: history: the log's state ids, such as .* are all unknown"),
        ({"file": "a.csv"}, "history: unknown key 'file'"),
        ({"padding": 0}, "history: path is missing"),
        ([], "history is an empty list"),
        (True, "history"),
        (steps_of(fc.instances.layered(3, 9)), "instance: history: "),
    ],
    ids=range(6),
)
def test_mistakes(history, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        fc.sweep(SPEC | {"history": history}, tmp_path / "out")
    assert not (tmp_path / "out").exists()

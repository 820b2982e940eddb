"""States that pay nothing and cannot be left, and the runs that stop in them."""

import dataclasses
import pickle

import numpy as np
import pytest

import fastcasc as fc


def sparse_model(seed):
    rng = np.random.default_rng(seed)
    n_states, n_items = rng.integers(1, 6), rng.integers(1, 4)
    attraction, reward = rng.random((2, n_states, n_items)) * (rng.random((2, n_states, n_items)) < 0.5)
    stays = np.broadcast_to(np.eye(n_states)[:, None], (n_states, n_items + 1, n_states))
    others = rng.multinomial(2, np.ones(n_states) / n_states, (n_states, n_items + 1)) / 2
    return fc.CascadingMDP(
        attraction, reward, np.where(rng.random((n_states, n_items + 1, 1)) < 0.7, stays, others), 3, 1
    )


def test_final_states_by_their_definition():
    found = 0
    for mdp in map(sparse_model, range(300)):
        can_happen = np.column_stack([mdp.attraction > 0, np.ones(mdp.n_states, bool)])
        leaves = np.einsum("sas->sa", mdp.transition) < 1
        expected = ~(mdp.attraction * mdp.reward).any(axis=1) & ~(can_happen & leaves).any(axis=1)
        assert mdp.task.is_final.tolist() == expected.tolist()
        assert pickle.loads(pickle.dumps(mdp.task)).is_final.tolist() == expected.tolist()
        found += expected.sum()
    assert found > 100


@dataclasses.dataclass(frozen=True)
class First(fc.PythonStepLearner):
    def choose(self, memory, step, state, rng):
        return [0]


@dataclasses.dataclass(frozen=True)
class Stopping(First):
    stops_when_final = True


@pytest.mark.parametrize(("learner", "stops"), [(First(), False), (Stopping(), True), (fc.PositionUCB(), True)])
def test_a_run_stops_there_only_for_a_learner_that_asks(learner, stops):
    leaves = fc.CascadingMDP([[0.5, 0.9], [1, 1]], [[1, 1], [0, 0]], np.tile([0, 1], (2, 3, 1)), 4, 1)
    run = fc.simulate(leaves, learner, 50, 1, keep_counts=True)
    assert run.counts[0].clicks.sum(axis=1).tolist() == [50, 0 if stops else 150]
    assert isinstance(learner, fc.PositionUCB) or run.regret[0, -1] == pytest.approx(50 * 0.4)

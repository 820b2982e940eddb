"""examples/cascading_vi.py computes what the compiled CascadingVI does."""

import runpy

import numpy as np
import pytest
from support import EXAMPLES

import fastcasc as fc

NumpyVI = runpy.run_path(EXAMPLES / "cascading_vi.py")["NumpyVI"]


def clicks_are_losses():
    """In state 0 either click leads to a state that pays nothing, and no click to one that pays."""
    transition = np.eye(3)[[[2, 2, 1], [1, 1, 1], [2, 2, 2]]]
    return fc.CascadingMDP([[0.31, 0.3], [1, 1], [0.5, 0.5]], [[0, 0], [1, 1], [0, 0]], transition, 3, 1)


@pytest.mark.parametrize("mdp", [fc.instances.layered(3, 5), fc.instances.random(4, 5, 3, 3), clicks_are_losses()])
@pytest.mark.parametrize("bonus_scale", [1.0, 0.01])
def test_equal_counts_give_equal_values(mdp, bonus_scale):
    fast, slow = (
        fc.Agent(kind(delta=0.1, bonus_scale=bonus_scale), mdp.task, 5000) for kind in (fc.CascadingVI, NumpyVI)
    )
    for seed in range(60):
        expected, found = fast.plan(), slow.plan()
        # The compiled variance is a difference of moments, whose rounding a square root magnifies.
        assert found.upper == pytest.approx(expected.upper, abs=1e-6)
        assert found.lower == pytest.approx(expected.lower, abs=1e-6)
        steps = fc.rollout(mdp, expected.policy, 1 + seed**3 // 20, seed)
        fast.observe(steps), slow.observe(steps)
    assert 0 < found.lower[0, 0] < found.upper[0, 0] < mdp.horizon


def test_its_regret_is_the_compiled_learners():
    mdp, kinds = fc.instances.layered(3, 5), (fc.CascadingVI, NumpyVI)
    fast, slow = (fc.simulate(mdp, kind(bonus_scale=0.1), 300, seeds=3).regret for kind in kinds)
    assert slow == pytest.approx(fast, rel=0.02)

"""Under NUMBA_DISABLE_JIT=1 everything runs as Python, and gives the same bits."""

import json
import runpy

import pytest
from support import run_python

PROGRAM = """
import dataclasses, json, warnings
from unittest import mock
import numba, numpy as np
import fastcasc as fc

mdp, found = fc.instances.random(4, 9, 3, 2, successors=3), {}
mdp = dataclasses.replace(mdp, item_features=np.sin(np.arange(18.0)).reshape(9, 2))
value, items = fc.best_perm([0.5, 1, 0.5], [1.0, 2.0, -1.0], 0.0, 3)
solution = fc.solve(mdp)
steps = fc.rollout(mdp, solution.policy, 30)
found["planning"] = [value, items.tolist(), fc.evaluate(mdp, solution.policy).tolist(), steps["item"].tolist()]
for name, kind in fc.learners.BUILT_IN.items():
    learner = kind(bonus_scale=0.002) if hasattr(kind, "bonus_scale") else kind()
    small = fc.instances.random(3, 2, 3, 2, successors=2) if name.startswith("Adapt") else mdp
    found[name] = fc.simulate(small, learner, 20, 1, record=3).regret.tolist()
found["blocks"] = fc.simulate(mdp, fc.CascadingVI(oracle="exhaustive"), 10**6, 1, replan_growth=500.0).regret.tolist()
many = fc.instances.random(70, 2, 2, 1, successors=2)
found["many states"] = fc.simulate(many, fc.IntervalVI(), 10**4, 1, replan_growth=50.0, record=3).regret.tolist()
agent = fc.Agent(fc.CascadingVI(bonus_scale=0.01), mdp.task)
agent.observe(steps)
found["agent"] = agent.plan().upper.tolist()
with mock.patch("fastcasc.kernels.true_model._FEW_PAIRS", 0):
    shares = {"moves": np.eye(3, 66, 1) / 2, "stay": [0.5, 0.2, 0], "uniform": [0, 0.3, 0.5], "max_items": 2}
    others = {"item_move": np.arange(35) % 3, "base": np.arange(34) % 5 / 9}
    compact = fc.CascadingMDP.from_entries([0, 0, 5], [1, 34, 2], [0.9, 1, 0], [0, 2, 1], **shares, **others)
    found["bands"] = [fc.solve(compact).values.tolist(), fc.reference_losses(compact)]
other = mdp.with_click_model(fc.ClickModel([0.5, 1], [0.4, 0], 0.9, np.linspace(0, 1, 9)))
solution = fc.solve(other)
found["other user"] = [solution.values.tolist(), fc.rollout(other, solution.policy, 30)["clicked"].tolist()]
found["its regret"] = [fc.reference_losses(other), fc.simulate(other, fc.TopRank(), 20, 1, record=3).regret.tolist()]
"""


@pytest.mark.slow
def test_every_learner_gives_the_same_bits(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    code = f"import warnings; warnings.simplefilter('error', RuntimeWarning)\n{PROGRAM}\nprint(json.dumps(found))"
    assert json.loads(run_python(code, NUMBA_DISABLE_JIT=1)) == runpy.run_path(str(tmp_path / "program.py"))["found"]


def test_a_users_hook_stops_at_a_breakpoint():
    code = """
import sys, numba, fastcasc as fc
from fastcasc.kernels import uniform

@numba.njit
def plan(memory, seen, board, rng):
    draw = uniform(rng)
    breakpoint()
    board.policy[:] = 0, 1, 2

sys.breakpointhook = lambda: print(0 < sys._getframe(1).f_locals["draw"] < 1)
Mine = type("Mine", (fc.Learner,), {"plan": staticmethod(plan), "start": lambda *_: ()})
fc.simulate(fc.instances.layered(), Mine(), episodes=2, seeds=1)
"""
    assert run_python(code, NUMBA_DISABLE_JIT=1).split() == ["True"] * 3

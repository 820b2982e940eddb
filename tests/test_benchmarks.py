"""The benchmarks compare like with like."""

import runpy

import numpy as np
import pytest
from support import ROOT

import fastcasc as fc


@pytest.fixture(autouse=True)
def _importable(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)


@pytest.mark.slow
def test_the_baseline_has_the_fast_learners_regret():
    from benchmarks import plain_numba

    mdp = fc.instances.random(4, 6, 3, 2)
    ours = fc.simulate(mdp, fc.CascadingVI(bonus_scale=0.1), 2000, 40).regret[:, -1]
    plain = sum(plain_numba.regret(mdp, 2000, 0.1, seed) for seed in range(40)) / 40
    assert plain == pytest.approx(ours.mean(), abs=4 * ours.std() * (2 / 40) ** 0.5)


def test_an_edit_turns_its_text_off_or_is_refused(tmp_path):
    from benchmarks.edits import copy_package

    copy_package(tmp_path / "a", [("version.py", fc.__version__, "9.9")])
    assert runpy.run_path(tmp_path / "a/fastcasc/version.py")["__version__"] == "9.9"
    with pytest.raises(ValueError, match="would turn nothing off"):
        copy_package(tmp_path / "b", [("version.py", "no such text", "")])


@pytest.mark.slow
def test_the_step_baseline_has_the_fast_learners_regret():
    from benchmarks import plain_steps, steps

    mdp = fc.instances.random(4, 6, 3, 2)
    ours = np.array([steps.run("GreedyVI", mdp, 1000, seed).regret[0, -1] for seed in range(60)])
    plain = np.mean([plain_steps.run(mdp, 1000, seed)[1] for seed in range(60)])
    assert plain == pytest.approx(ours.mean(), abs=4 * ours.std() * (2 / 60) ** 0.5)

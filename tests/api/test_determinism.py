"""A seed's result depends on the seed alone, whoever calls and however the run is cut up."""

import json
import multiprocessing
import platform
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from models import with_features
from support import ROOT, run_python, start_python

import fastcasc as fc
from fastcasc.api import rounds, runs
from fastcasc.learners import BUILT_IN

RELEASED = json.loads((ROOT / "tests" / "stores" / "release-0.1" / "regrets.json").read_text())
MDP = with_features(fc.instances.random(n_states=5, n_items=6, horizon=3, max_items=2, successors=3))
PLANNERS = {name: kind for name, kind in BUILT_IN.items() if not issubclass(kind, fc.StepLearner)}
LEARNER = fc.CascadingVI(bonus_scale=0.02)


def ends(run):
    return run.regret[:, -1].tolist(), run.policy.tolist()


@pytest.mark.parametrize(
    ("kind", "growth"), [(kind, 0.0) for kind in BUILT_IN.values()] + [(k, 0.1) for k in PLANNERS.values()]
)
def test_threads_company_grid_chunks_and_checkpoints_change_no_bit(kind, growth, monkeypatch):
    learner, options = kind(), {"episodes": 1500, "replan_growth": growth}
    together = fc.simulate(MDP, learner, seeds=[3, 9, 4], threads=2, record=1500, **options)
    assert len({tuple(curve) for curve in together.regret}) == 3

    monkeypatch.setattr(rounds, "ROUNDS_PER_CALL", 7)
    alone = fc.simulate(MDP, learner, seeds=[9], threads=1, record=[1, 77, 1234], **options)
    assert np.array_equal(alone.regret[0], together.regret[1, alone.episodes - 1])
    assert np.array_equal(alone.policy[0], together.policy[1])

    # With the pause flag set, each call plays one round. Every so often the run moves into fresh arrays.
    experiment, pause, calls = runs.Experiment(learner, 1500, growth, points=together.episodes), np.ones(1, int), 0
    run = runs.Run(MDP, experiment, 4)
    while not run.advance(pause):
        if (calls := calls + 1) % 37 == 0:
            snapshot, run = run.snapshot(), runs.Run(MDP, experiment, 0)
            run.restore(snapshot)
    assert calls > 100 and np.array_equal(run.outcome().curve, together.regret[2])
    assert np.array_equal(run.outcome().policy, together.policy[2])


@pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="other C libraries round otherwise"
)
@pytest.mark.parametrize("growth", [0.0, 0.1])
@pytest.mark.parametrize(
    "name", sorted({key.split()[0] for key in RELEASED} - {"CascadingPSRL"})
)  # which draws otherwise
def test_the_bits_are_those_of_release_0_1(name, growth):
    learner = BUILT_IN[name](bonus_scale=0.002) if hasattr(BUILT_IN[name], "bonus_scale") else BUILT_IN[name]()
    if name in ("CascadeUCB1", "CascadeKLUCB") and not growth:  # these have those bits when they plan
        learner = type("Planning", (BUILT_IN[name],), {})()
    models = MDP, fc.instances.layered(3, 4, 3), fc.instances.random(12, 9, 2, 2, 12)
    regrets = [fc.simulate(mdp, learner, 1500, 1, replan_growth=growth).regret[0, -1] for mdp in models]
    assert regrets == RELEASED[f"{name} {growth}"]


def simulate(_=None):
    return ends(fc.simulate(MDP, LEARNER, 3000, 3, threads=2))


def test_calls_from_several_threads():
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(simulate, range(8))) == [simulate()] * 8


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_calls_from_a_forked_child():
    expected = simulate()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(simulate).get(timeout=300) == expected


def test_ctrl_c_ends_a_run_that_would_take_weeks():
    simulate()
    code = """
import fastcasc as fc
from rich.progress import Progress

def announce(*arguments, update=Progress.update, **fields):
    update(*arguments, **fields)
    print("running", flush=True)

Progress.update = announce
fc.simulate(fc.instances.layered(), fc.CascadingVI(), 10**12, seeds=4, threads=2, progress=True)
"""
    process = start_python(code)
    try:
        assert process.stdout.readline() == "running\n"
        process.send_signal(signal.SIGINT)
        error = process.communicate(timeout=120)[1]
    finally:
        process.kill()
    assert "KeyboardInterrupt" in error and "CascadingVI" in error


@pytest.mark.slow
def test_a_generic_cpu_gives_the_same_bits():
    code = """
import fastcasc as fc
mdp = fc.instances.random(n_states=12, n_items=13, horizon=4, max_items=3, successors=9)
print(fc.simulate(mdp, fc.CascadingVI(bonus_scale=0.02), 20_000, 2, record=5).regret.tobytes().hex())
"""
    assert run_python(code, NUMBA_CPU_NAME="generic") == run_python(code)


def test_importing_loads_numpy_and_numba_only():
    loaded = run_python("import sys, fastcasc; print(*{name.partition('.')[0] for name in sys.modules})").split()
    assert not {"pandas", "pyarrow", "matplotlib", "pydantic", "rich", "typer", "distributed"} & set(loaded)


@pytest.mark.parametrize(
    "learner", [fc.PooledVI(learn_click_model=True), fc.CascadeKLUCB(), fc.CascadeBetaTS()], ids=repr
)
def test_checkpoints_change_no_bit_among_many_items(learner):
    mdp = fc.instances.random(6, 900, 3, 3, 2).with_click_model(fc.ClickModel(satisfaction=0.5, persistence=0.8))
    whole = fc.simulate(mdp, learner, 3000, seeds=[4], record=1)
    experiment = runs.Experiment(learner, 3000, 0.0, points=whole.episodes)
    run, calls = runs.Run(mdp, experiment, 4), 0
    while not run.advance(np.ones(1, int)):
        if (calls := calls + 1) % 500 == 0:
            snapshot, run = run.snapshot(), runs.Run(mdp, experiment, 0)
            run.restore(snapshot)
    assert calls > 1000 and np.array_equal(run.outcome().curve, whole.regret[0])

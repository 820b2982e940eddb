"""Real processes, really killed."""

import json
import signal
import threading
import warnings
from contextlib import nullcontext

import numpy as np
import pytest
from support import bits, run_python, start_python, wait_until

import fastcasc as fc
from fastcasc.api.runs import Run
from fastcasc.model.files import load_arrays, save_arrays

SPEC = {
    "seeds": 2,
    "record": 20,
    "instance": {"kind": "random", "n_states": 8, "n_items": 10, "horizon": 3, "max_items": 3},
    "learners": [
        {"kind": "CascadingVI", "episodes": 2000, "seeds": 30},
        {"kind": "CascadingVI", "episodes": 50_000, "bonus_scale": 0.1},
        {"kind": "CascadingVI", "episodes": 10**12, "replan_growth": 0.1},
    ],
}

# It signals itself just before the nth rename or removal of a matching file: in the middle of a write, on a
# machine of any speed, while its other thread computes.
SWEEP = """
import fnmatch, itertools, json, os, sys
import fastcasc as fc
from fastcasc.sweeps.running import schedule
from fastcasc.sweeps.storing import store
from fastcasc.sweeps.running import workers
schedule.CHECKPOINT_SECONDS, store.FLUSH_SECONDS, workers.Threads.slice_seconds = 0, 0, 0.005
spec, threads, action, pattern, nth, how = json.loads(sys.argv[2])
count = itertools.count(1)

def watch(event, arguments):
    if event == f"os.{action}" and fnmatch.filter(map(str, arguments), pattern) and next(count) == nth:
        os.kill(os.getpid(), how)

sys.addaudithook(watch)
fc.sweep(spec, sys.argv[1], threads=threads)
"""


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return fc.sweep(SPEC, tmp_path_factory.mktemp("undisturbed"), threads=2)


def finished(folder):
    return fc.load(folder).finished if (folder / "sweep.json").exists() else 0


def stop_at(folder, threads, action, pattern, nth, how=signal.SIGKILL, spec=SPEC, **variables):
    process = start_python(SWEEP, folder, json.dumps([spec, threads, action, pattern, nth, how]), **variables)
    try:
        _, error = process.communicate(timeout=300)
    finally:
        process.kill()
    assert process.returncode == -how, error


def test_a_sweep_killed_again_and_again_gives_the_same_bits(undisturbed, tmp_path):
    _, long, in_blocks = (f"*/{cell.key}-*.npz" for cell in undisturbed.cells)
    for *moment, least in [
        (1, "rename", "*/sweep.json", 1, 0),
        (2, "rename", "*.parquet", 2, 1),
        (1, "rename", long, 3, 30),
        (2, "remove", long, 1, 31),
        (1, "rename", in_blocks, 3, 32),
    ]:
        kept = finished(tmp_path)
        stop_at(tmp_path, *moment)
        assert max(kept, least) <= finished(tmp_path) < 34
    assert list(tmp_path.glob(in_blocks)) and list(tmp_path.rglob("*-tmp"))
    assert bits(fc.sweep(SPEC, tmp_path, threads=2)) == bits(undisturbed)
    assert not list(tmp_path.glob("checkpoints/*")) and not list(tmp_path.rglob("*-tmp"))


def test_a_killed_sweep_of_shuffled_step_learners_gives_the_same_bits(tmp_path):
    spec = SPEC | {"episodes": 100_000, "shuffle_items": True, "learners": [{"kind": ["GreedyVI", "CascadeBetaTS"]}]}
    whole, folder = fc.sweep(spec, tmp_path / "whole"), tmp_path / "killed"
    for cell in whole.cells:
        stop_at(folder, 1, "rename", pattern := f"*/{cell.key}-*.npz", 3, spec=spec)
        assert list(folder.glob(pattern))
    with warnings.catch_warnings(action="error"):  # such as that a run starts again
        assert bits(fc.sweep(spec, folder, threads=2)) == bits(whole)


def test_a_killed_tuning_gives_the_same_bits(tmp_path):
    learners = [{"kind": "GreedyVI", "bonus_scale": [1.0, 0.1, 0.01]}]
    spec = SPEC | {"episodes": 100_000, "tune": {"seeds": 2, "episodes": 50_000}, "learners": learners}
    whole = fc.sweep(spec, tmp_path / "whole")
    folder = tmp_path / "killed"
    stop_at(folder, 1, "rename", f"*/{whole.cells[0].trials[1].key}-*.npz", 2, spec=spec)
    assert fc.load(folder).tuning.select(["runs", "chosen"]).to_pydict() == {"runs": [2, 0, 0], "chosen": [False] * 3}
    stop_at(folder, 2, "rename", "*/sweep.json", 1, spec=spec)  # as it records the winner
    assert fc.load(folder).tuning["runs"].to_pylist() == [2] * 3 and not finished(folder)
    resumed = fc.sweep(spec, folder)
    times = ["seconds_mean", "seconds_ci95"]
    assert bits(resumed) == bits(whole) and resumed.tuning.drop_columns(times) == whole.tuning.drop_columns(times)


def test_checkpoints(undisturbed, tmp_path):
    long = f"*/{undisturbed.cells[1].key}-*.npz"
    stop_at(tmp_path, 1, "rename", long, 3, signal.SIGINT)
    assert (tmp_path / "runs.csv").read_text().count("\n") == 1 + finished(tmp_path)
    (path,) = tmp_path.glob(long)
    header, arrays = load_arrays(path, "checkpoint", 1)

    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(fc.SweepError, match=f"{path.name} is damaged.*Remove it") as error:
        fc.sweep(SPEC, tmp_path)
    assert error.value.results.finished == 33

    # A run's time is the one figure that may be changed, to show that it goes on from this very file.
    shards = set(tmp_path.glob("runs/*"))
    arrays["seconds"] = np.array([1e6])
    for other_header, other_arrays, cause in [
        ({}, arrays, None),
        ({"kernels": "of another version"}, arrays, "another version"),
        ({}, {"seconds": arrays["seconds"]}, "the checkpoint .* does not fit"),
    ]:
        save_arrays(path, header | other_header, other_arrays)
        with pytest.warns(match=f"of CascadingVI starts again: {cause}") if cause else nullcontext():
            results = fc.sweep(SPEC, tmp_path)
        assert bits(results) == bits(undisturbed) and (max(results.runs["seconds"].to_pylist()) > 1e6) == (not cause)
        (set(tmp_path.glob("runs/*")) - shards).pop().unlink()


def test_ctrl_c_waits_for_no_long_plan(small_sweep, tmp_path, monkeypatch):
    """Seed 3 is in a plan that ends only if it is abandoned, and then in nonsense. Seed 4 can pause."""
    advance, abandoned, waiting = Run.advance, threading.Event(), threading.Event()

    def slow_advance(run, pause):
        if run.seed == 3:
            waiting.set()
            return abandoned.wait(300)
        if run.seed == 4 and waiting.wait(300) and not fired:
            fired.append(signal.raise_signal(signal.SIGINT))
            wait_until(lambda: pause[0])
            return False
        return advance(run, pause)

    spec = small_sweep | {"seeds": 5, "instance": {"kind": "layered"}, "learners": {"kind": "CascadingVI"}}
    fired, before = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Run, "advance", slow_advance)
        patch.setattr(Run, "abandon", lambda run: abandoned.set())
        fc.sweep(spec, tmp_path / "out", threads=2)
    signal.signal(signal.SIGINT, before)
    assert abandoned.is_set() and fc.load(tmp_path / "out").runs["seed"].to_pylist() == [0, 1, 2]
    assert [path.stem[-2:] for path in tmp_path.glob("out/checkpoints/*")] == ["-4"]
    assert bits(fc.sweep(spec, tmp_path / "out")) == bits(fc.sweep(spec, tmp_path / "undisturbed"))


def test_a_second_process_is_refused(small_sweep, tmp_path):
    process = start_python(SWEEP, tmp_path, json.dumps([small_sweep | {"episodes": 10**12}, 1, "never", "", 0, 0]))
    try:
        wait_until((tmp_path / "sweep.json").exists, process)
        with pytest.raises(OSError, match="another sweep is writing"):
            fc.sweep(small_sweep, tmp_path)
        assert fc.load(tmp_path).runs.num_rows == fc.load(tmp_path).curves.num_rows == 0
    finally:
        process.kill()
        process.communicate()
    assert fc.sweep(small_sweep, tmp_path).complete


MINE = """
import numba, fastcasc as fc
class Mine(fc.StepLearner):
    choose = staticmethod(numba.njit(lambda memory, step, state, rng: (state,)))
"""
RESUME = """
import json, sys, fastcasc as fc
from fastcasc.api.runs import Run
restore, outcome = Run.restore, Run.outcome
Run.restore = lambda run, snapshot: print("restored") or restore(run, snapshot)
Run.outcome = lambda run: print(type(run.experiment.learner).__name__) or outcome(run)
fc.sweep(json.loads(sys.argv[2]), sys.argv[1], threads=1)
"""


@pytest.mark.slow
@pytest.mark.parametrize("begins_plain", [0, 1])
def test_a_sweep_begun_on_plain_numba_or_not_resumes_the_other_way(begins_plain, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    spec = SPEC | {"seeds": 1, "learners": [{"kind": f"{tmp_path}/mine.py:Mine", "episodes": 9}, SPEC["learners"][1]]}
    whole = fc.sweep(spec, tmp_path / "whole")
    checkpoint = f"*/{whole.cells[1].key}-*.npz"
    stop_at(tmp_path / "out", 1, "rename", checkpoint, 3, spec=spec, FASTCASC_PLAIN_NUMBA=begins_plain)
    assert finished(tmp_path / "out") == 1
    done = run_python(RESUME, tmp_path / "out", json.dumps(spec), FASTCASC_PLAIN_NUMBA=1 - begins_plain).split()
    assert "restored" in done and "CascadingVI" in done and "Mine" not in done
    assert bits(fc.load(tmp_path / "out")) == bits(whole)

"""Real processes, really killed."""

import json
import signal

import pytest
from support import bits, start_python, wait_until

import fastcasc as fc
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
from fastcasc.sweeps import schedule, store, workers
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


def stop_at(folder, threads, action, pattern, nth, how=signal.SIGKILL):
    process = start_python(SWEEP, folder, json.dumps([SPEC, threads, action, pattern, nth, how]))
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
    for kernels, is_used in ((header["kernels"], True), ("of another version", False)):
        save_arrays(path, header | {"kernels": kernels}, arrays | {"seconds": [1e6]})
        results = fc.sweep(SPEC, tmp_path)
        assert bits(results) == bits(undisturbed) and (max(results.runs["seconds"].to_pylist()) > 1e6) == is_used
        (set(tmp_path.glob("runs/*")) - shards).pop().unlink()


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

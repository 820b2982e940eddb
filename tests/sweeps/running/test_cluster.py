"""Sweeps on a real local Dask cluster."""

import os
import re
import shutil
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import pytest
from support import EXAMPLES, bits, run_python, wait_until

import fastcasc as fc
from fastcasc.compiler.mode import IS_PLAIN
from fastcasc.sweeps.describing.plugins import learner_class

distributed = pytest.importorskip("distributed", reason="needs the extra dask")

SPEC = {
    "instance": {"kind": "layered", "n_items": [4, 5]},
    "learners": [
        {"kind": "CascadingVI", "episodes": 1000, "seeds": 20},
        {"kind": "CascadingVI", "episodes": 300_000, "seeds": 3},
    ],
}


def local_cluster(**options):
    return distributed.LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", threads_per_worker=1, **options)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    cold = {"NUMBA_CACHE_DIR": str(tmp_path_factory.mktemp("empty-cache"))}
    with local_cluster(n_workers=2, env=cold) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.mark.slow
def test_a_killed_worker_and_a_cold_cache_change_no_bit(client, tmp_path, monkeypatch):
    from fastcasc.sweeps.running.cluster import Cluster

    sent, resumed, send, submit = [], [], Cluster._send, Cluster.submit
    monkeypatch.setattr(Cluster, "slice_seconds", 0.1)
    monkeypatch.setattr(Cluster, "_send", lambda self, value: sent.append(value) or send(self, value))
    monkeypatch.setattr(Cluster, "submit", lambda *given: resumed.append(given[-1] is not None) or submit(*given))
    victim = next(iter(client.run(os.getpid).values()))
    with ThreadPoolExecutor(1) as pool:
        sweep = pool.submit(fc.sweep, SPEC, tmp_path / "dask", client)
        wait_until(lambda: sum(resumed) > 8 or sweep.done())
        assert not sweep.done(), sweep.result()
        os.kill(victim, signal.SIGKILL)
        assert bits(sweep.result(timeout=300)) == bits(fc.sweep(SPEC, tmp_path / "threads"))
    assert sum(isinstance(value, fc.CascadingMDP) for value in sent) == 2


COMPILES = """
import sys, fastcasc as fc
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    fc.sweep(sys.argv[1], sys.argv[2])
print(len(compiled.buffer))
"""


@pytest.mark.slow
def test_a_learner_in_two_files_is_cached_and_workers_need_no_file(client, tmp_path):
    from fastcasc.sweeps.running import runner

    (study := tmp_path / "study").mkdir()
    shutil.copy(EXAMPLES / "epsilon_greedy.py", study / "beside.py")
    (study / "mine.py").write_text("import beside\nclass Mine(beside.EpsilonGreedy): pass")
    fc.instances.layered(3, 4).save(study / "model.npz")
    tables = 'instance = {kind = "file", path = "model.npz"}\nlearners = {kind = "mine.py:Mine"}'
    (spec := study / "sweep.toml").write_text(f"episodes = 200\nseeds = 1\n{tables}")
    expected = bits(fc.sweep(spec, tmp_path / "threads"))
    is_cached = run_python(COMPILES, spec, tmp_path / "again") == "0\n"
    assert is_cached != IS_PLAIN and bits(fc.load(tmp_path / "again")) == expected
    with runner.prepared(spec, None) as laid_out:
        shutil.rmtree(study)
        assert bits(runner.run_jobs(*laid_out, tmp_path / "dask", client, None, False)) == expected


def test_an_instance_for_each_run(client, small_sweep, tmp_path):
    small_sweep["instance"] = {"kind": lambda seed: fc.instances.random(3, 4, 2, 2, seed=seed), "seed": "run"}
    assert bits(fc.sweep(small_sweep, tmp_path / "dask", client)) == bits(fc.sweep(small_sweep, tmp_path / "threads"))


def test_tuning_with_a_history_and_click_models(client, small_sweep, tmp_path):
    mdp = fc.instances.layered(3, 4)
    spec = small_sweep | {"tune": {"seeds": 2}, "history": fc.rollout(mdp, fc.solve(mdp).policy, 20, 0)}
    spec["instance"] = {"kind": mdp, "click_model": [{}, {"persistence": 0.8}]}
    on_dask = fc.sweep(spec, tmp_path / "dask", client)
    on_threads = fc.sweep(spec, tmp_path / "threads")
    assert bits(on_dask) == bits(on_threads) and on_dask.tuning["regret_mean"] == on_threads.tuning["regret_mean"]


def test_a_learner_that_exits_ends_no_worker(client, tmp_path):
    class Exits(fc.PythonLearner):
        def start(self, task, episodes):
            raise SystemExit

    workers = client.run(os.getpid)
    with pytest.raises(fc.SweepError, match="it called sys"):
        fc.sweep({"episodes": 1, "seeds": 1, "instance": {"kind": "layered"}, "learners": Exits()}, tmp_path, client)
    assert client.run(os.getpid) == workers


PYTHON_LEARNER = """
import pathlib, time
from dataclasses import dataclass
import numpy as np
import fastcasc as fc

@dataclass(frozen=True)
class Mine(fc.PythonLearner):
    fails: bool = False
    trace: str = ""

    def start(self, task, episodes):
        return task, (step for step in range(episodes + 1))  # a generator cannot be pickled

    def plan(self, memory, counts, rng):
        from lists import drawn
        if self.trace:
            pathlib.Path(self.trace).write_text("running")
        time.sleep(0.001)
        return drawn(memory[0], rng, self.fails and next(memory[1]) == 30)
"""
LISTS = """
import numpy as np
def drawn(task, rng, fails):
    if fails:
        raise KeyError("my slip")
    return np.tile(rng.permutation(task.n_items)[: task.max_items], (task.horizon, task.n_states, 1))
"""


@pytest.fixture(params=["threads", "dask"])
def python_sweep(request, client, tmp_path, monkeypatch):
    """A sweep of that learner, in slices much shorter than its runs; and its client."""
    from fastcasc.sweeps.running import cluster, schedule, workers

    for kind in (cluster.Cluster, workers.Threads):
        monkeypatch.setattr(kind, "slice_seconds", 0.01)
    monkeypatch.setattr(schedule, "CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(fc.sweeps.storing.store.Store, "save_checkpoint", Mock(side_effect=AssertionError))
    (tmp_path / "mine.py").write_text(PYTHON_LEARNER)
    (tmp_path / "lists.py").write_text(LISTS)
    spec = {"episodes": 60, "seeds": 3, "instance": fc.instances.layered(3, 4)}
    return spec | {"learners": {"kind": f"{tmp_path / 'mine.py'}:Mine"}}, client if request.param == "dask" else None


def test_a_python_learner_needs_no_snapshot_and_keeps_its_traceback(python_sweep, tmp_path):
    spec, client = python_sweep
    spec["learners"]["fails"] = [False, True]
    with pytest.raises(fc.SweepError) as error:
        fc.sweep(spec, tmp_path / "out", client)
    (failure,) = error.value.results.failures.values()
    assert re.search(r'(?s)^seed 0 \(and 2 more\).*episode 31.*mine\.py", line 20, in plan.*raise KeyError', failure)
    learner = learner_class(spec["learners"]["kind"], tmp_path)()
    expected = fc.simulate(spec["instance"], learner, 60, 3).regret
    assert error.value.results.measured(0, "curve").tolist() == expected.tolist()


def test_an_interrupted_python_learner_stops_and_leaves_no_checkpoint(python_sweep, tmp_path, monkeypatch):
    from fastcasc.sweeps.storing.store import Store

    def interrupt(store):
        if trace.exists():
            raise KeyboardInterrupt

    (spec, client), trace = python_sweep, tmp_path / "trace"
    spec["learners"]["trace"] = str(trace)
    monkeypatch.setattr(Store, "flush_if_due", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fc.sweep(spec | {"episodes": 10**9}, tmp_path / "out", client)
    wait_until(lambda: trace.unlink(missing_ok=True) or time.sleep(0.2) or not trace.exists())
    assert not list(tmp_path.glob("out/checkpoints/*"))


def test_an_adaptive_cluster_grows_to_its_maximum(small_sweep, tmp_path, monkeypatch):
    """Dask's own rule sizes the cluster. Runs wait, not compute, for a second each until it has all its workers."""
    outcome, sizes = fc.api.runs.Run.outcome, {0}

    def slow_outcome(run):
        sizes.add(len(cluster.scheduler.workers))
        time.sleep(max(sizes) < 8)
        return outcome(run)._replace(seconds=1.0)

    small_sweep |= {"seeds": 50, "episodes": 20, "learners": {"kind": "CascadingVI"}}
    expected = bits(fc.sweep(small_sweep, tmp_path / "threads"))
    monkeypatch.setattr(fc.api.runs.Run, "outcome", slow_outcome)
    with (
        local_cluster(n_workers=0, processes=False, protocol="tcp://") as cluster,
        distributed.Client(cluster, set_as_default=False) as own,
    ):
        cluster.adapt(maximum=8, interval="200ms")
        assert bits(fc.sweep(small_sweep, tmp_path / "dask", own)) == expected
    assert max(sizes) == 8


def test_a_slice_that_dask_gives_up_on_is_tried_again(client, small_sweep, tmp_path, monkeypatch):
    result, losses = distributed.Future.result, [2]

    def lossy(future, *arguments):
        if losses[0]:
            losses[0] -= 1
            raise distributed.KilledWorker(future.key, Mock(address="a worker"), 3)
        return result(future, *arguments)

    monkeypatch.setattr(distributed.Future, "result", lossy)
    assert fc.sweep(small_sweep, tmp_path / "twice", client).complete and losses == [0]
    losses[0] = 10**6
    with pytest.raises(fc.SweepError, match="its workers kept dying"):
        fc.sweep(small_sweep, tmp_path / "always", client)


def test_a_version_mismatch_is_refused(client, small_sweep, tmp_path, monkeypatch):
    def set_version(version):
        from fastcasc.sweeps.storing import manifest

        manifest.__version__ = version

    client.wait_for_workers(2, timeout=300)
    client.run(set_version, "0.0.0")
    try:
        with pytest.raises(ConnectionError, match=r"version mismatch: tcp://\S+ has fastcasc 0\.0\.0"):
            fc.sweep(small_sweep, tmp_path / "out", client)
        assert not (tmp_path / "out").exists()
        # One that joins after that first look is refused by its first slice.
        monkeypatch.setattr(client, "run", lambda ask: {})
        with pytest.raises(ConnectionError, match="version mismatch: a worker"):
            fc.sweep(small_sweep, tmp_path / "out", client)
    finally:
        monkeypatch.undo()
        client.run(set_version, fc.__version__)


@pytest.mark.slow
def test_a_scheduler_that_goes_away_leaves_finished_runs(small_sweep, tmp_path):
    small_sweep["learners"].append({"kind": "CascadingVI", "episodes": 10**12, "seeds": 1})
    small_sweep["instance"]["n_items"] = 4
    with local_cluster(n_workers=1) as cluster, ThreadPoolExecutor(1) as pool:
        client = distributed.Client(cluster.scheduler_address, timeout=2, set_as_default=False)
        sweep = pool.submit(fc.sweep, small_sweep, tmp_path, client)
        wait_until(lambda: sweep.done() or any(tmp_path.glob("runs/*.parquet")))
        cluster.close()
        with pytest.raises(ConnectionError, match="scheduler"):
            sweep.result(timeout=300)
        client.close()
    assert fc.load(tmp_path).finished > 0


def test_the_command_line(client, cli, tmp_path, monkeypatch):
    from fastcasc.sweeps.running import cluster

    status, out, _ = cli("run", EXAMPLES / "layered.toml", "--out", tmp_path, "--scheduler", client.scheduler.address)
    assert status == 0 and fc.load(tmp_path).complete and "Wrote" in out
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:  # ours, and never listening
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        status, _, error = cli("run", EXAMPLES / "layered.toml", "--out", tmp_path, "--scheduler", address)
    assert status == 1 and f"cannot reach a Dask scheduler at {address}" in error and fc.load(tmp_path).complete


def test_a_missing_extra_gives_its_install_line():
    code = """
import sys
sys.modules["distributed"] = None
try:
    import fastcasc.sweeps.running.cluster
except ImportError as error:
    print(error)
"""
    assert 'pip install ".[dask]"' in run_python(code)

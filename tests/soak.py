"""Sweeps under every kind of trouble end with the undisturbed results. It takes minutes: pytest -s tests/soak.py

The seed fixes each round's trouble and its delay; where in the work that falls depends on the machine.
"""

import os
import random
import re
import signal
import time
from collections import Counter
from contextlib import suppress
from itertools import count

import distributed
from support import bits, start_python, wait_until

import fastcasc as fc

SEED, ROUNDS = int(os.environ.get("SOAK_SEED", 0)), int(os.environ.get("SOAK_ROUNDS", 40))
SWEEP = """
record = 20
[instance]
kind = "random"
n_states = 8
n_items = 10
horizon = 3
max_items = 3
seed = [0, "run"]
[[learners]]
kind = "CascadingVI"
episodes = 2000
seeds = 60
[[learners]]
kind = "CascadingVI"
episodes = 400_000
bonus_scale = 0.1
seeds = 3
"""
# The command line, with writes so frequent that trouble often falls in one.
COMMAND = """
import signal
from fastcasc import cli
from fastcasc.sweeps.running import cluster
from fastcasc.sweeps.running import runner
from fastcasc.sweeps.running import schedule
from fastcasc.sweeps.storing import store
from fastcasc.sweeps.running import workers
schedule.CHECKPOINT_SECONDS, store.FLUSH_SECONDS = 0.05, 0.02
workers.Threads.slice_seconds, cluster.Cluster.slice_seconds = 0.05, 0.2
cli.main()
"""
ENDINGS = {signal.SIGKILL: -signal.SIGKILL, signal.SIGTERM: 130, signal.SIGINT: 130}


def damage(cache, rng):
    path = rng.choice(sorted(cache.glob("*/*.kernel")))
    data = path.read_bytes()
    at = rng.randrange(len(data) + 1)
    path.write_bytes(rng.choice([b"", data[:at], data[:at] + rng.randbytes(64) + data[at + 64 :]]))


def last_write(folder):
    times = [0]
    for path in folder.glob("*/[!.]*"):
        with suppress(FileNotFoundError):
            times.append(path.stat().st_mtime_ns)
    return max(times)


def disturb(process, folder, client, rng, counts):
    """Most rounds wait for the sweep to do something; the others strike early, often during compilation."""
    records, began = set(folder.glob(".fastcasc-lock-*")), last_write(folder)
    is_early, ending, delays = rng.random() < 0.25, rng.choice(list(ENDINGS)), [rng.random() for _ in range(3)]
    wait_until(lambda: process.poll() is not None or set(folder.glob(".fastcasc-lock-*")) - records)
    wait_until(lambda: process.poll() is not None or is_early or last_write(folder) > began)
    for delay in delays[: 1 + (delays[0] > 0.5)] if client else ():
        time.sleep(delay)
        running = [nanny.pid for nanny in client.cluster.workers.values() if nanny.pid]
        if running and process.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(running[int(100 * delay) % len(running)], signal.SIGKILL)
                counts["workers killed"] += 1
    time.sleep(delays[2])
    was_open = process.poll() is None and set(folder.glob(".fastcasc-lock-*")) - records
    if was_open:
        process.send_signal(ending)
        counts[ending.name] += 1
    _, error = process.communicate(timeout=300)
    assert process.returncode in ((0, ENDINGS[ending]) if was_open else (0,)), error
    # Dask itself may log a traceback when a signal falls in one of its calls.
    assert not re.search(r'File ".*/(fastcasc|llvmlite|numba)/', error), error


def test_soak(tmp_path):
    (spec := tmp_path / "sweep.toml").write_text(SWEEP)
    expected, cache, counts = bits(fc.sweep(spec, tmp_path / "undisturbed")), tmp_path / "cache", Counter()
    folders = (tmp_path / f"out-{index}" for index in count())

    def start(folder, *options):
        return start_python(COMMAND, "run", spec, "--out", folder, *options, NUMBA_CACHE_DIR=cache)

    def finish(folder):
        process = start(folder)
        _, error = process.communicate(timeout=900)
        assert process.returncode == 0, error
        assert bits(fc.load(folder)) == expected and not [*folder.glob("checkpoints/*"), *folder.rglob("*-tmp")]
        counts["sweeps finished with equal bits"] += 1

    finish(next(folders))  # it fills the cache
    counts.clear()
    folder, kept = next(folders), 0
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "env": {"NUMBA_CACHE_DIR": str(cache)},
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        client = distributed.Client(cluster, set_as_default=False)
        for index in range(ROUNDS):
            rng = random.Random(f"{SEED} {index}")
            on_dask = rng.random() < 0.4
            counts["rounds on Dask" if on_dask else "rounds on threads"] += 1
            if rng.random() < 0.3:
                damage(cache, rng)
                counts["cache files damaged"] += 1
            options = ("--scheduler", cluster.scheduler_address) if on_dask else ("--threads", rng.randint(1, 3))
            process = start(folder, *options)
            try:
                disturb(process, folder, client if on_dask else None, rng, counts)
            finally:
                process.kill()
            if (folder / "sweep.json").exists():
                results = fc.load(folder)
                assert results.finished >= kept and not results.failures
                kept = results.finished
                if results.complete:
                    finish(folder)
                    folder, kept = next(folders), 0
        client.close()
    finish(folder)
    print(f"\nseed {SEED}, {ROUNDS} rounds:", dict(sorted(counts.items())))

"""A sweep on three hosts, with one worker's link cut under it. It is not part of the suite.

    apt-get install iproute2
    python tests/hosts.py    # as root

A host is a network namespace. This process and the scheduler share one, whose bridge joins the two workers'. None of
them has a route to anything else, and Dask's time limits are its defaults.
"""

import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, chdir
from pathlib import Path

from support import bits, wait_until

import fastcasc as fc

MOST_SECONDS = 600
SCHEDULER = "10.0.0.1"
WORKERS = {"kept": "10.0.0.2", "cut": "10.0.0.3"}  # by the name of each one's link
SWEEP = {
    "episodes": 500_000,
    "seeds": 10,
    "shuffle_items": True,
    "instance": {"kind": "layered"},
    "learners": [{"kind": "CascadingVI", "bonus_scale": 0.01}, {"kind": "PooledVI"}],
}


def run(command):
    subprocess.run(command.split(), check=True)


def start(command, stack):
    """Its output goes to `dask.log`."""
    with Path("dask.log").open("a") as log:
        process = stack.enter_context(subprocess.Popen(command.split(), stdout=log, stderr=log))
    stack.callback(process.kill)
    return process


def start_scheduler(stack):
    run("ip link set lo up")
    run("ip link add network up type bridge")
    run(f"ip address add {SCHEDULER}/24 dev network")
    options = f"--host {SCHEDULER} --port 8786 --no-dashboard --dashboard-address 127.0.0.1:0"
    start(f"{sys.executable} -m dask scheduler {options}", stack)


def start_worker(link, address, stack):
    host = start(f"unshare --net sleep {MOST_SECONDS}", stack)
    wait_until(lambda: os.readlink(f"/proc/{host.pid}/ns/net") != os.readlink("/proc/self/ns/net"), host)
    there = f"nsenter --target {host.pid} --net"
    run(f"ip link add {link} type veth peer name eth0 netns {host.pid}")
    run(f"ip link set {link} master network up")
    run(f"{there} ip link set lo up")
    run(f"{there} ip link set eth0 up")
    run(f"{there} ip address add {address}/24 dev eth0")
    options = f"--host {address} --name {link} --nthreads 1 --no-nanny --no-dashboard --local-directory {link}"
    start(f"{there} {sys.executable} -m dask worker tcp://{SCHEDULER}:8786 {options}", stack)


def is_at_work(dask_scheduler):
    """Whether the worker that is to be cut off has finished a slice, and has another."""
    (worker,) = [worker for worker in dask_scheduler.workers.values() if worker.name == "cut"]
    has_finished = any(task.key.startswith("fastcasc__work") for task in worker.has_what)
    return has_finished and len(worker.processing) > 0


def cut_a_link(client, found):
    """No connection is closed: the worker lives on, and its packets are lost."""
    wait_until(lambda: any(Path("results").glob("runs/*.parquet")))
    wait_until(lambda: client.run_on_scheduler(is_at_work))
    run("ip link set cut down")
    found["cut at"] = time.monotonic()
    found["finished"] = fc.load("results").finished


def main():
    from distributed import Client

    assert [name for _, name in socket.if_nameindex()] == ["lo"], "the namespace must begin with only loopback"
    with tempfile.TemporaryDirectory() as folder, chdir(folder), ExitStack() as stack:
        expected = bits(fc.sweep(SWEEP, "threads"))
        start_scheduler(stack)
        for link, address in WORKERS.items():
            start_worker(link, address, stack)
        client = stack.enter_context(Client(f"tcp://{SCHEDULER}:8786", timeout=60))
        client.wait_for_workers(len(WORKERS), timeout=60)
        found = {}
        threading.Thread(target=cut_a_link, args=[client, found], daemon=True).start()
        results = fc.sweep(SWEEP, "results", client)
        assert found and found["finished"] < results.planned, "the sweep ended before the link was cut"
        assert [WORKERS["kept"] in worker for worker in client.nthreads()] == [True], "the scheduler missed the cut"
        assert results.complete and bits(results) == expected
        print(
            f"A link was cut after {found['finished']} of {results.planned} runs, and the sweep ended "
            f"{time.monotonic() - found['cut at']:.0f} s later. All have the bits of threads."
        )


if __name__ == "__main__":
    if sys.argv[1:] != ["--inside"]:
        # Its own tree of processes too, so that all of them end with it.
        apart = ["unshare", "--net", "--pid", "--kill-child", "--mount-proc"]
        os.execvp(
            "timeout", ["timeout", "--signal=KILL", str(MOST_SECONDS), *apart, sys.executable, __file__, "--inside"]
        )
    main()

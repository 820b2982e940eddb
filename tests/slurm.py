"""The manual's Slurm example on a real one-node Slurm, with a job cancelled under it. It is not part of the suite.

    apt-get install slurmctld slurmd slurm-client munge iproute2 && pip install dask-jobqueue
    python tests/slurm.py    # as root

All runs in a network namespace with only loopback, and keeps its files in a temporary folder.
"""

import os
import re
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack, chdir
from pathlib import Path

from support import EXAMPLES, ROOT, bits, wait_until

import fastcasc as fc

# The node claims room for two of the manual's jobs, whatever this machine has.
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=32 RealMemory=100000
PartitionName=regular Nodes=ALL Default=YES State=UP
"""


def run(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.split()


def start_slurm(folder, stack):
    def start(*command):
        log = stack.enter_context((folder / f"{command[0]}.log").open("w"))
        daemon = stack.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
        stack.callback(daemon.terminate)
        return daemon

    run("ip", "link", "set", "lo", "up")
    run("ip", "address", "add", "127.0.0.2/8", "dev", "lo")  # with 127.0.0.1 alone, Slurm resolves no address
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "slurm.conf").write_text(CONFIGURATION.format(host=socket.gethostname().split(".")[0], folder=folder))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
    munge = start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
    wait_until((folder / "munge.socket").exists, munge)
    start("slurmctld", "-D")
    node = start("slurmd", "-D")
    wait_until(lambda: run("sinfo", "--noheader", "--format=%T") == ["idle"], node)
    stack.callback(wait_until, lambda: not run("squeue", "--noheader"))
    stack.callback(run, "scancel", "--partition=regular")


def cancel_a_job(cancelled):
    """Once runs are being stored. The oldest job is the one that is sure to have work."""
    wait_until(lambda: any(Path("results").glob("runs/*.parquet")))
    job = min(run("squeue", "--noheader", "--states=running", "--format=%A"), key=int)
    run("scancel", job)
    cancelled.append((job, fc.load("results").finished))


def main():
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "the namespace must have only loopback"
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/sweeps.md").read_text(encoding="utf-8"), re.S)
    (example,) = [
        block.replace("SLURMCluster(", 'SLURMCluster(interface="lo", ') for block in blocks if "SLURM" in block
    ]
    with tempfile.TemporaryDirectory() as folder, chdir(folder), ExitStack() as stack:
        start_slurm(Path(folder), stack)
        Path("examples").mkdir()  # with longer runs, so that the sweep outlasts a job
        Path("examples/layered.toml").write_text((EXAMPLES / "layered.toml").read_text().replace("10_000", "200_000"))
        expected, cancelled = bits(fc.sweep("examples/layered.toml", "threads")), []
        threading.Thread(target=cancel_a_job, args=[cancelled], daemon=True).start()
        exec(example, {"fc": fc})
        ((job, finished),), results = cancelled, fc.load("results")
        assert finished < results.planned, "the sweep ended before the job was cancelled"
        assert results.complete and bits(results) == expected
        print(f"Job {job} was cancelled after {finished} of {results.planned} runs. All have the bits of threads.")


if __name__ == "__main__":
    if sys.argv[1:] != ["--inside"]:
        os.execvp("unshare", ["unshare", "-n", sys.executable, __file__, "--inside"])
    main()

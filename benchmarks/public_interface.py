"""Speed with FASTCASC_PLAIN_NUMBA=1, over the usual speed. asv has nothing to track here.

`python -m benchmarks.public_interface [LEARNER...]` lets a process of each kind take turns at the same work.
"""

import functools
import os
import statistics
import subprocess
import sys
import time

import fastcasc as fc

from . import steps
from .clocks import keep_to_one_core, seconds
from .inputs import ROOT
from .workloads import workload

ROUNDS = 5
LEAST_SECONDS = 0.1  # of one piece of work
_SMALL = ("layered", "densest")


def models_for(learner: str) -> tuple[str, ...]:
    if learner.startswith("CascadeLin"):
        return ("features",)
    if learner.startswith("Adapt") or learner == "TopRank":
        return _SMALL
    plans = fc.learners.kinds.regret_kind(getattr(fc, learner)()) == "policy"
    return (*_SMALL, "sessions") if plans else (*_SMALL, *steps.WORKLOADS)


@functools.cache
def model(name: str) -> fc.CascadingMDP:
    if name == "features":
        return steps.whole("catalogue", 972, "CascadeLinTS")
    return workload(name) if name in _SMALL else steps.workload(name)


def serve() -> None:
    """Answer each line of standard input with the CPU time of that run."""
    for line in sys.stdin:
        learner, name, episodes = line.split()
        mdp = model(name)
        began = time.process_time()
        steps.run(learner, mdp, int(episodes))
        print(time.process_time() - began, flush=True)


def start(is_plain: bool) -> subprocess.Popen[str]:
    command = [sys.executable, "-c", "from benchmarks.public_interface import serve; serve()"]
    environment = os.environ | {"FASTCASC_PLAIN_NUMBA": str(int(is_plain))}
    return subprocess.Popen(command, cwd=ROOT, env=environment, stdin=-1, stdout=-1, text=True)


def speed(usual: subprocess.Popen[str], plain: subprocess.Popen[str], learner: str, name: str) -> float:
    """The episodes grow until they outweigh the rest of a run, such as its last policy."""
    for process in (plain, usual):  # this compiles
        seconds(process, learner, name, 1)
    least = LEAST_SECONDS + 2 * seconds(usual, learner, name, 1)
    episodes = 100
    while seconds(usual, learner, name, episodes) < least:
        episodes *= 2
    work = learner, name, episodes
    return statistics.median(seconds(usual, *work) / seconds(plain, *work) for _ in range(ROUNDS))


if __name__ == "__main__":
    keep_to_one_core()
    with start(is_plain=False) as usual, start(is_plain=True) as plain:
        for learner in sys.argv[1:] or fc.learners.BUILT_IN:
            speeds = (f"{name}: {speed(usual, plain, learner, name):.2f}" for name in models_for(learner))
            print(f"{learner}:", "; ".join(speeds), flush=True)

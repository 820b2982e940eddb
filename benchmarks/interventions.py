"""What each change to Numba's compiler gains. `python -m benchmarks.interventions` prints the table, for the titles
that hold any words given. asv has nothing to track here.

Each is turned off by an edit to a copy of the package. That copy and an unedited one start with empty caches, and work
at the same time on one core, so that both meet the same noise. Times are CPU times.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from .clocks import keep_to_one_core
from .edits import Edit, copy_package

ROUNDS = 7
WORK = """
import sys, time, fastcasc as fc
mdp = fc.instances.random(20, 25, 5, 3)
learners = {"CascadingVI": fc.CascadingVI(bonus_scale=0.01), "PooledVI": fc.PooledVI()}
for line in sys.stdin:
    name, episodes = line.split()
    began = time.process_time()
    fc.simulate(mdp, learners[name], int(episodes), seeds=1)
    print(time.process_time() - began, flush=True)
"""
EPISODES = {"CascadingVI": 10_000, "PooledVI": 50_000}

_LOWERING = "compiler/internals/lowering.py"

# The edit that turns each off.
INTERVENTIONS: dict[str, Edit] = {
    "Only entries are optimised and assembled": (_LOWERING, "def finalize(", "def unused("),
    "LLVM's level 1": (_LOWERING, "def _optimize_", "def unused_"),
    "A piece takes a tuple whole": (_LOWERING, "other.__class__ = _PieceContext", "pass"),
    "Needless passes are left out": ("compiler/internals/pipeline.py", "not _NEEDLESS.search(step.__name__)", "True"),
    "An index is not tested": (_LOWERING, "not self._is_element(array, index)", "True"),
    "Variables are not zeroed": (_LOWERING, "def delvar(", "def unused("),
}


def start(stack: ExitStack, *edits: Edit) -> subprocess.Popen[str]:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    copy_package(folder, edits)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return stack.enter_context(subprocess.Popen([sys.executable, "-c", WORK], cwd=folder, env=environment, **pipes))


def gains(edit: Edit) -> list[str]:
    """For each learner, the time without the change over the time with it: of the first run, and of later ones."""
    with ExitStack() as stack:
        without = start(stack, edit)
        real = start(stack)

        def ratio(name: str, episodes: int) -> float:
            for process in (without, real):
                print(name, episodes, file=process.stdin, flush=True)
            return float(without.stdout.readline()) / float(real.stdout.readline())

        first = [ratio(name, 1) for name in EPISODES]
        later = [statistics.median(ratio(*work) for _ in range(ROUNDS)) for work in EPISODES.items()]
    return [" / ".join(f"{gain:.2f}" for gain in column) for column in (first, later)]


if __name__ == "__main__":
    keep_to_one_core()
    print("| Change | First run | Later runs |\n|---|--:|--:|")
    for title, edit in INTERVENTIONS.items():
        if any(word in title for word in sys.argv[1:] or [""]):
            print(f"| {title} |", " | ".join(gains(edit)), "|", flush=True)

"""What each file of `learners/shortcuts/` gains. asv has nothing to track here.

`python -m benchmarks.shortcuts [FILE...]` turns each off by an edit to a copy of the package. That copy and the real
one then take turns at the same work.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import fastcasc as fc

from . import steps
from .clocks import keep_to_one_core, seconds
from .edits import Edit, copy_package
from .inputs import ROOT
from .workloads import BONUS_SCALES, EPISODES, workload

ROUNDS = 5
_ROWS = "learners/shortcuts/item_rows.py"

# The learner that it speeds up, and the edits that turn it off.
SHORTCUTS: dict[str, tuple[str, list[Edit]]] = {
    "stale_backups": ("CascadingVI", [("learners/shortcuts/stale_backups.py", "if is_new or ", "if True or ")]),
    "kept_sums": ("CascadingVI", [("learners/estimates.py", "keeps_sums and ", "False and ")]),
    "confirmed_lists": ("CascadingVI", [("learners/items.py", "if not still_best(", "if True or not still_best(")]),
    "item_rows": (
        "GreedyVI",
        [
            (_ROWS, 'is_alike = (holds["key"] == key)', 'is_alike = False & (holds["key"] == key)'),
            (_ROWS, 'if kept.holds[slot]["state"] == state:', "if False:"),
        ],
    ),
    "pruned_lists": (
        "GreedyVI",
        [(_ROWS, "if n_items < MANY_ITEMS:", "if True:"), (_ROWS, "if rows.work.n_items >= MANY_ITEMS:", "if False:")],
    ),
    "contenders": ("CascadeUCB1", [("learners/shortcuts/contenders.py", "few_items=FEW_ITEMS", "few_items=2**40")]),
    "high_draws": ("CascadeBetaTS", [("learners/shortcuts/high_draws.py", "FEW_ITEMS = 128", "FEW_ITEMS = 2**40")]),
}


def work_of(learner: str) -> list[str]:
    """Each piece of work is a learner, a workload and a bonus scale."""
    if learner == "CascadingVI":
        return [f"{learner} {name} {scale}" for name in EPISODES for scale in BONUS_SCALES]
    return [f"{learner} {name} -" for name in steps.WORKLOADS]


def serve() -> None:
    """Time each piece of work that standard input names."""
    for line in sys.stdin:
        learner, name, scale = line.split()
        mdp = workload(name) if learner == "CascadingVI" else steps.workload(name)
        began = time.process_time()
        if learner == "CascadingVI":
            fc.simulate(mdp, fc.CascadingVI(bonus_scale=float(scale)), EPISODES[name], seeds=1)
        else:
            steps.run(learner, mdp, steps.WORKLOADS[name][1] // 4)
        print(time.process_time() - began, flush=True)


def start(package_folder: Path) -> subprocess.Popen[str]:
    command = [sys.executable, "-P", "-c", "from benchmarks.shortcuts import serve; serve()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (package_folder, ROOT)))}
    return subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def gains(real: subprocess.Popen[str], learner: str, edits: list[Edit]) -> Iterator[str]:
    """For each piece of work, the median time without the shortcut over the time with it."""
    with tempfile.TemporaryDirectory() as folder:
        copy_package(Path(folder), edits)
        with start(Path(folder)) as edited:
            for work in work_of(learner):
                ratios = [seconds(edited, work) / seconds(real, work) for _ in range(1 + ROUNDS)]
                yield f"{work.removeprefix(learner).strip(' -')}: {statistics.median(ratios[1:]):.2f}"  # 0 compiles


if __name__ == "__main__":
    keep_to_one_core()
    with start(ROOT) as real:
        for name in sys.argv[1:] or SHORTCUTS:
            print(f"{name}, for {SHORTCUTS[name][0]}:", "; ".join(gains(real, *SHORTCUTS[name])), flush=True)

"""What each shortcut gains. `python -m benchmarks.shortcuts` prints the table, for the titles that hold any
words given. The columns of GreedyVI's shortcuts are the workloads of `steps`. asv has nothing to track here.

Each is turned off by an edit to a copy of the package. That copy and the real one then take turns at the same work.
"""

import functools
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import fastcasc as fc

from . import steps
from .inputs import ROOT
from .workloads import BONUS_SCALES, EPISODES, workload

ROUNDS = 7
_ROWS = "learners/shortcuts/item_rows.py"

# What it speeds up, its file, and the edit that turns it off.
SHORTCUTS = {
    "Only reachable states are planned": (
        "CascadingVI",
        "kernels/successors.py",
        "all_states: bool = False",
        "all_states: bool = True",
    ),
    "Only stale backups are repeated": (
        "CascadingVI",
        "learners/shortcuts/stale_backups.py",
        "index >= backups.n_planned[step]",
        "True",
    ),
    "Sums over the last step are corrected": (
        "CascadingVI",
        "learners/shortcuts/estimates.py",
        "keeps_sums and ",
        "False and ",
    ),
    "A list's choices are confirmed": (
        "CascadingVI",
        "learners/shortcuts/confirmed_lists.py",
        "if not _would_be_chosen(",
        "if True or not _would_be_chosen(",
    ),
    "A list with a sure click is confirmed": (
        "CascadingVI",
        "learners/shortcuts/confirmed_lists.py",
        "return _is_by_weight(weight, items) and",
        "return False and",
    ),
    "Evaluation starts at the first changed step": (
        "large",
        "kernels/policy_loss.py",
        "min(earliest, step)",
        "0",
    ),
    "Evaluation keeps each list's next states": (
        "CascadingVI",
        "kernels/policy_loss.py",
        "len(table) > 0 and",
        "False and",
    ),
    "Few states are a set of bits": (
        "CascadingVI",
        "kernels/successors.py",
        "if len(successors.clicked) <= FEW_STATES:",
        "if False:",
    ),
    "A row of few states lists them all": (
        "IntervalVI",
        "learners/shortcuts/extreme_rows.py",
        "lists_all=True",
        "lists_all=False",
    ),
    "Only contenders get an index": (
        "CascadeKLUCB",
        "learners/cascade_klucb.py",
        "few_items=8",
        "few_items=2**40",
    ),
    "A rollout plays eight episodes together": (
        "rollout",
        "kernels/rollouts.py",
        "SIDE_BY_SIDE = 8",
        "SIDE_BY_SIDE = 1",
    ),
    "Rows are kept from step to step": (
        "GreedyVI",
        _ROWS,
        'is_alike = (holds["key"] == key)',
        'is_alike = False & (holds["key"] == key)',
    ),
    "A state keeps its pairs' columns": (
        "GreedyVI",
        _ROWS,
        'if kept.holds[slot]["state"] == state:\n        return',
        'kept.holds[slot]["key"] = -1\n    if False:\n        return',
    ),
    "A state's rows start from another's": ("GreedyVI", _ROWS, "elif is_alike and", "elif False and"),
    "BestPerm passes over blocks": ("GreedyVI", _ROWS, "if n_items < MANY_ITEMS:", "if True:"),
    "Equal items fill a list at once": ("GreedyVI", "kernels/best_lists.py", "elif is_long and", "elif False and"),
}


_large = functools.cache(lambda: fc.instances.random(n_states=20_000, n_items=100))


def serve() -> None:
    """Time each piece of work that standard input names."""
    for line in sys.stdin:
        what, name, scale = line.split()
        mdp = _large() if what == "large" else steps.workload(name) if what in steps.LEARNERS else workload(name)
        began = time.process_time()
        if what in steps.LEARNERS:
            steps.run(what, mdp, steps.WORKLOADS[name][1] // 4)
        elif what == "large":
            fc.simulate(mdp, fc.CascadingVI(bonus_scale=float(scale)), 1000, seeds=1)
        elif what == "rollout":
            fc.rollout(mdp, fc.solve(mdp).policy, 10 * EPISODES[name])
        elif what == "CascadingVI":
            fc.simulate(mdp, fc.CascadingVI(bonus_scale=float(scale)), EPISODES[name], seeds=1)
        else:
            fc.simulate(mdp, getattr(fc, what)(), EPISODES[name] // 4, seeds=1)
        print(time.process_time() - began, flush=True)


def start(package_folder: Path) -> subprocess.Popen[str]:
    command = [sys.executable, "-P", "-c", "from benchmarks.shortcuts import serve; serve()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (package_folder, ROOT)))}
    return subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def seconds(process: subprocess.Popen[str], work: str) -> float:
    print(work, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def gains(real: subprocess.Popen[str], what: str, path: str, old: str, new: str) -> list[str]:
    """For each workload, the median time without the shortcut over the time with it."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(shutil.copytree(ROOT / "fastcasc", Path(folder, "fastcasc")), path)
        file.write_text(file.read_text().replace(old, new))
        with start(Path(folder)) as edited:

            def ratio(work: str) -> str:
                ratios = [seconds(edited, work) / seconds(real, work) for _ in range(1 + ROUNDS)]
                return f"{statistics.median(ratios[1:]):.2f}"  # the first compiles

            if what == "large":  # it gains nothing on the four workloads
                return [ratio(f"large - {BONUS_SCALES[0]}")]
            if what == "GreedyVI":
                return [ratio(f"{what} {name} -") for name in steps.WORKLOADS]
            scales = BONUS_SCALES if what == "CascadingVI" else BONUS_SCALES[:1]
            return [" / ".join(ratio(f"{what} {name} {scale}") for scale in scales) for name in EPISODES]


if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):  # the cores differ in speed, so both copies get the same one
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    columns = (f"{small} or {real}" for small, real in zip(EPISODES, steps.WORKLOADS, strict=True))
    print("| Shortcut | For |", " | ".join(columns), "|\n|---|---|" + "--:|" * len(EPISODES))
    with start(ROOT) as real:
        for title, shortcut in SHORTCUTS.items():
            if any(word in title for word in sys.argv[1:] or [""]):
                print(f"| {title} | {shortcut[0]} |", " | ".join(gains(real, *shortcut)), "|", flush=True)

"""Print a Markdown table that compares fastcasc, CascadingVI as a Python learner, and rlberry-scool's UCBVI."""

# This folder has no __init__.py, so that asv, which imports every module it finds, leaves it alone.

import argparse
import os
import platform
import time
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fastcasc as fc
from examples.cascading_vi import NumpyVI

from ..inputs import RATINGS, ratings_file, source_name
from . import ucbvi

BONUS_SCALES = (1.0, 0.01)
FASTCASC_SEEDS = 20
METHOD = """\
One thread, a plan for every episode, compilation excluded. Times are medians over seeds. The ratio is to fastcasc at
the same bonus scale c, and for UCBVI at c=1. Regret is expected regret after K episodes, each policy evaluated
exactly: the mean and its standard error. That evaluation is inside the times of fastcasc and NumPy, and outside
UCBVI's. NumPy is examples/cascading_vi.py: its BestPerm, simulated user and evaluation are fastcasc's compiled ones.

UCBVI is a different algorithm: each list is one action (full lists first), and its default bonus is far narrower
than the paper's at c=1. As released its planner is pure Python, so that row times only its first episodes (at least
two, and two seconds). "Compiled" is the same planner under `numba.njit`, which gives equal values over those episodes
and runs all K. A standard error from three seeds is itself rough.
"""


class Case(NamedTuple):
    name: str
    mdp: fc.CascadingMDP
    episodes: int
    seeds: int  # of NumPy and UCBVI


def cases(ratings: Path | None) -> list[Case]:
    """At N=25 UCBVI has 14,425 actions, which keeps K small."""
    name = "ratings" if ratings else "generated look-alike"
    with ratings_file(ratings) as path:
        small, large = (fc.instances.from_ratings(path, n_items=n_items) for n_items in (10, 25))
    return [
        Case("layered, N=8", fc.instances.layered(horizon=5, n_items=8, max_items=3), 10_000, 3),
        Case(f"{name}, N=10", small, 5_000, 3),
        Case(f"{name}, N=25", large, 1_000, 3),
    ]


def run(case: Case, learner: fc.Learner, seeds: int) -> tuple[np.ndarray, np.ndarray]:
    """Each seed's seconds, by a clock around the whole call, and its regret."""
    fc.simulate(case.mdp, learner, episodes=1, seeds=1)  # compiles
    runs = []
    for seed in range(seeds):
        start = time.perf_counter()
        regret = fc.simulate(case.mdp, learner, case.episodes, seeds=[seed]).regret[0, -1]
        runs.append((time.perf_counter() - start, regret))
    return tuple(np.transpose(runs))


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def cells(seconds: float, baseline: float, regret: np.ndarray | None) -> list[str]:
    """From the seconds of one episode, and fastcasc's."""
    timing = [figure(1e6 * seconds), figure(seconds / baseline)]
    if regret is None:
        return [*timing, "not run to K", ""]
    error = regret.std(ddof=1) / np.sqrt(len(regret))
    return [*timing, f"{figure(regret.mean())} ± {error:,.1f}", str(len(regret))]


def rows(case: Case, python: Path | ucbvi.Unavailable, versions: set[str]) -> Iterator[list[str]]:
    """Each program's row; UCBVI's versions are added to `versions`."""
    baseline = {}
    for scale in BONUS_SCALES:
        for name, kind, seeds in (("fastcasc", fc.CascadingVI, FASTCASC_SEEDS), ("NumPy", NumpyVI, case.seeds)):
            seconds, regret = run(case, kind(bonus_scale=scale), seeds)
            episode = np.median(seconds) / case.episodes
            yield [f"{name} CascadingVI, c={scale:g}", *cells(episode, baseline.setdefault(scale, episode), regret)]
    try:
        if isinstance(python, ucbvi.Unavailable):
            raise python
        flat = ucbvi.run(python, case.mdp, case.episodes, case.seeds)
    except ucbvi.Unavailable as error:
        yield ["rlberry-scool UCBVI", f"unavailable: {error}".replace("|", "/"), "", "", ""]
        return
    versions.add(flat.versions)
    yield ["rlberry-scool UCBVI, as released", *cells(np.median(flat.released), baseline[1.0], None)]
    yield ["rlberry-scool UCBVI, compiled", *cells(np.median(flat.seconds) / case.episodes, baseline[1.0], flat.regret)]


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, {platform.system()} {platform.machine()}"


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.compare", description=__doc__)
    parser.add_argument(
        "--ratings", type=Path, default=RATINGS, metavar="FILE", help="default: $FASTCASC_RATINGS, or a look-alike"
    )
    parser.add_argument(
        "--rlberry", type=Path, metavar="PYTHON", help="one with rlberry-scool and numba; default: made in .asv/rlberry"
    )
    options = parser.parse_args()
    try:
        chosen = cases(options.ratings)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    try:
        python = options.rlberry or ucbvi.own_interpreter()
    except ucbvi.Unavailable as error:
        python = error

    theirs: set[str] = set()
    print("| Instance | K | Program | µs per episode | Ratio | Regret | Seeds |\n|---|--:|---|--:|--:|--:|--:|")
    for case in chosen:
        for row in rows(case, python, theirs):
            print("|", " | ".join([case.name, f"{case.episodes:,}", *row]), "|", flush=True)
    ours = ", ".join(f"{name} {version(name)}" for name in ("fastcasc", "numpy", "numba"))
    print(f"\n{METHOD}\n- Data: {source_name(options.ratings)}\n- Hardware: {hardware()}")
    print(f"- Versions: Python {platform.python_version()}, {ours}", *(f"UCBVI on {text}" for text in theirs), sep="; ")


if __name__ == "__main__":
    main()

"""PooledVI on whole data sets, and on a tenth of each. `python -m benchmarks.whole_data` prints the table.

Each is measured in a process of its own, from the file to the last policy. `--write FILE` saves the generated ratings.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import fastcasc as fc

from .inputs import ROOT, SOURCE, ratings_file

EPISODES = 10**6
MODELS = ("ratings 25M", f"{SOURCE} sessions")
SHARES = (0.1, 1.0)


def write_ratings(path: Path, share: float = 1.0) -> None:
    """That share of 162,000 users and 59,000 items, with about 150 ratings a user: the shape of MovieLens 25M."""
    import pyarrow as pa
    from pyarrow import parquet

    rng = np.random.default_rng(0)
    n_users = round(162_000 * share)
    n_items = round(59_000 * share)
    user = np.repeat(np.arange(n_users), np.minimum(20 + rng.lognormal(4.3, 1.25, n_users), n_items // 3).astype(int))
    item = np.minimum(rng.pareto(0.8, len(user)) * 200, rng.integers(n_items, size=len(user))).astype(np.int64)
    everything = rng.integers(n_users, size=n_items) * n_items + np.arange(n_items)  # so that each item is rated
    user, item = np.divmod(np.unique(np.append(user * n_items + item, everything)), n_items)
    stars = rng.normal(3.5, 0.4, n_items)[item] + rng.normal(0, 0.4, n_users)[user] + rng.normal(0, 0.85, len(user))
    rating = np.clip(np.round(2 * stars) / 2, 0.5, 5)
    parquet.write_table(pa.table({"userId": user, "movieId": item, "rating": rating}), path)


def measure(name: str, share: float, path: str) -> None:
    """Print what one run took. The sessions take that share of the films."""
    fc.simulate(fc.instances.random(2, 3, 2, 2), fc.PooledVI(), 1, 1)  # compiles
    began = time.perf_counter()
    if name == MODELS[0]:
        mdp = fc.instances.from_ratings(path, "all", "all", start="any")
    else:
        mdp = fc.instances.from_sessions(path, "all" if share == 1 else round(9_724 * share))
    built = time.perf_counter()
    fc.solve(mdp)
    solved = time.perf_counter()
    run = fc.simulate(mdp, fc.PooledVI(), EPISODES, 1, shuffle_items=True)
    figures = {"building": built - began, "solving": solved - built, "episode": 1e6 * run.seconds[0] / EPISODES}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(json.dumps(figures | {"seconds": time.perf_counter() - began, "peak": peak}))


def in_new_process(call: str) -> str:
    """A child's peak memory starts from its parent's, so this process stays small."""
    code = f"import sys; sys.path.append({str(ROOT)!r}); from benchmarks.whole_data import *; {call}"
    return subprocess.check_output([sys.executable, "-P", "-c", code], text=True)


def measured(name: str, share: float) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder, ratings_file() as path:
        if name == MODELS[0]:
            path = Path(folder, "ratings.parquet")
            in_new_process(f"write_ratings({str(path)!r}, {share})")
        return json.loads(in_new_process(f"measure({name!r}, {share}, {str(path)!r})"))


Figures = dict[tuple[str, float], dict[str, float]]


class WholeData:
    params = MODELS
    param_names = ("model",)
    timeout = 1800

    def setup_cache(self) -> Figures:
        return {(name, share): measured(name, share) for name in MODELS for share in SHARES}

    def track_time(self, figures: Figures, name: str) -> float:
        return figures[name, 1.0]["seconds"]

    def track_peak_memory(self, figures: Figures, name: str) -> float:
        return figures[name, 1.0]["peak"]

    def track_time_growth(self, figures: Figures, name: str) -> float:
        return figures[name, 1.0]["seconds"] / figures[name, 0.1]["seconds"]

    def track_memory_growth(self, figures: Figures, name: str) -> float:
        return figures[name, 1.0]["peak"] / figures[name, 0.1]["peak"]

    track_time.unit = "seconds"
    track_peak_memory.unit = "GiB"
    track_time_growth.unit = track_memory_growth.unit = "times"


if __name__ == "__main__":
    if sys.argv[1:2] == ["--write"]:
        write_ratings(Path(sys.argv[2]))
        sys.exit()
    print(
        "| Model | Share | Building, s | Solving, s | µs an episode | In all, s | Peak GiB |\n|---" + "|--:" * 6 + "|"
    )
    for (name, share), figures in WholeData().setup_cache().items():
        print(f"| {name} | {share:g} |", " | ".join(f"{figure:.2f}" for figure in figures.values()), "|")

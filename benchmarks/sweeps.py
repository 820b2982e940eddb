"""What `fc.sweep` adds to its runs, on one thread and into a new folder."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import fastcasc as fc

from .inputs import ROOT, SOURCE, ratings_file

Figures = dict[int, dict[str, float]]  # by the number of runs, then by name


def tiny_sweep(runs: int) -> dict[str, Any]:
    instance = {"kind": "layered", "horizon": 2, "n_items": 4, "max_items": 2}
    return {"episodes": 10, "seeds": runs, "instance": instance, "learners": [{"kind": "CascadingVI"}]}


def warm_up() -> None:
    """Compile, and import what sweeps load on use."""
    with tempfile.TemporaryDirectory() as folder:
        fc.sweep(tiny_sweep(1), folder, threads=1)


class Example:
    params = (SOURCE,)
    param_names = ("instance",)

    def setup(self, name: str) -> None:
        warm_up()

    def track_overhead(self, name: str) -> float:
        """The wall time of examples/movielens.toml beyond the sum of its runs' seconds, as a share of that sum.

        That is reading the ratings, building and solving instances, starting runs, scheduling and the store.
        """
        with ratings_file() as ratings, tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            results = fc.sweep(ROOT / "examples" / "movielens.toml", folder, threads=1, ratings=ratings)
            wall = time.perf_counter() - start
            return 100 * (wall / sum(results.runs["seconds"].to_pylist()) - 1)

    track_overhead.unit = "%"


class InstancePerRun:
    """With `seed = "run"` each run has an instance to build and solve, and a slice of its own."""

    number, repeat, warmup_time = 1, 3, 0

    def setup(self) -> None:
        warm_up()

    def time_2000_tiny_runs(self) -> None:
        instance = {"kind": "random", "n_states": 3, "n_items": 4, "horizon": 2, "max_items": 2, "seed": "run"}
        with tempfile.TemporaryDirectory() as folder:
            fc.sweep(tiny_sweep(2000) | {"instance": instance}, folder, threads=1)


def peak_bytes() -> int:
    import resource  # not on Windows, where the other benchmarks should still load

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


class TinyRuns:
    """Each size is swept once for all three figures; the smaller first, as a process's peak never falls."""

    params = (10_000, 100_000)
    param_names = ("runs",)

    def setup_cache(self) -> Figures:
        with tempfile.TemporaryDirectory() as folder:  # compiles in another process, or the compiler would set the peak
            script = f"import fastcasc as fc; fc.sweep({tiny_sweep(1)!r}, {folder!r})"
            subprocess.run([sys.executable, "-c", script], check=True)
        warm_up()
        figures = {}
        for runs in self.params:
            with tempfile.TemporaryDirectory() as folder:
                start = time.perf_counter()
                fc.sweep(tiny_sweep(runs), folder, threads=1)
                seconds = time.perf_counter() - start
                files = sum(path.is_file() for path in Path(folder).rglob("*"))
            figures[runs] = {"seconds": seconds, "peak": peak_bytes(), "files": files}
        return figures

    def track_seconds(self, figures: Figures, runs: int) -> float:
        return figures[runs]["seconds"]

    def track_peak_memory(self, figures: Figures, runs: int) -> float:
        return figures[runs]["peak"]

    def track_files(self, figures: Figures, runs: int) -> float:
        return figures[runs]["files"]

    track_seconds.unit, track_peak_memory.unit, track_files.unit = "seconds", "bytes", "files"

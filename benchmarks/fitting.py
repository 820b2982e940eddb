"""Fitting each click model to a million lists of 10, and judging a policy by them, reading included."""

import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

import fastcasc as fc

N_LISTS = 1_000_000
N_QUERIES = 20_000
LIST_LENGTH = 10


def write_log(path: Path, n_lists: int) -> None:
    """A query shows some of its own 20 items, to a user whom a click satisfies with probability 0.6."""
    rng = np.random.default_rng(0)
    query = (N_QUERIES * rng.random(n_lists) ** 3).astype(np.int32)
    choice = rng.permuted(np.tile(np.arange(20, dtype=np.int32), (n_lists, 1)), axis=1)[:, :LIST_LENGTH]
    items = 5 * query[:, None] + choice
    clicked = rng.random(items.shape) < 0.02 + 0.01 * choice
    stops = clicked & (rng.random(items.shape) < 0.6)
    clicked &= np.cumsum(stops, axis=1) == stops
    log = {
        "session": np.cumsum(rng.random(n_lists) < 1 / 3),
        "query": query,
        "items": pa.FixedSizeListArray.from_arrays(items.ravel(), LIST_LENGTH),
        "clicks": pa.ListArray.from_arrays(np.append(0, clicked.sum(axis=1).cumsum()), items[clicked]),
    }
    pyarrow.parquet.write_table(pa.table(log), path)


def _run(work: str, path: Path, kept: str) -> None:
    sizes = {"n_states": "all", "n_items": "all"} if kept == "all" else {}
    with warnings.catch_warnings(action="ignore"):
        if work == "judge":
            fc.judge(path, **sizes)
        else:
            fc.instances.from_clicks(path, click_model=work, pooling=True, **sizes)


def _seconds(call: Callable[[], None]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


class Log:
    """The model keeps its default 20 states and 100 items, or all 20,000 and 100,000."""

    params = (("cascade", "position", "dependent", "satisfaction", "navigation", "judge"), ("default", "all"))
    param_names = ("work", "kept")
    timeout = 300
    number = repeat = rounds = 1
    warmup_time = 0

    def setup_cache(self) -> Path:
        write_log(Path("large.parquet"), N_LISTS)  # asv runs this in a folder that it removes afterwards
        write_log(Path("tenth.parquet"), N_LISTS // 10)
        write_log(Path("small.parquet"), 10_000)
        return Path.cwd()

    def setup(self, folder: Path, work: str, kept: str) -> None:
        _run(work, folder / "small.parquet", kept if work == "judge" else "default")  # compiles

    def time_log(self, folder: Path, work: str, kept: str) -> None:
        _run(work, folder / "large.parquet", kept)

    def peakmem_log(self, folder: Path, work: str, kept: str) -> None:
        _run(work, folder / "large.parquet", kept)

    def track_growth(self, folder: Path, work: str, kept: str) -> float:
        tenth = _seconds(lambda: _run(work, folder / "tenth.parquet", kept))
        return _seconds(lambda: _run(work, folder / "large.parquet", kept)) / tenth

    track_growth.unit = "times as long as a tenth of the lists"

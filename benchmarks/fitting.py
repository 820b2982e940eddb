"""Fitting each click model to a log of a million lists of 10, reading included."""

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


class Fit:
    params = ("cascade", "position", "dependent", "satisfaction")
    param_names = ("click_model",)
    timeout = 300
    number = repeat = rounds = 1
    warmup_time = 0

    def setup_cache(self) -> Path:
        write_log(Path("large.parquet"), N_LISTS)  # asv runs this in a folder that it removes afterwards
        write_log(Path("small.parquet"), 10_000)
        return Path.cwd()

    def setup(self, folder: Path, click_model: str) -> None:
        fc.instances.from_clicks(folder / "small.parquet", click_model=click_model)  # compiles

    def time_fit(self, folder: Path, click_model: str) -> None:
        fc.instances.from_clicks(folder / "large.parquet", click_model=click_model)

    def peakmem_fit(self, folder: Path, click_model: str) -> None:
        fc.instances.from_clicks(folder / "large.parquet", click_model=click_model)

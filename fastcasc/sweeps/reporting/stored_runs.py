"""The finished runs of some cells, as arrays."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fastcasc.api.statistics import mean_and_interval
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.sweeps.storing.manifest import Cell, Manifest
from fastcasc.sweeps.storing.shards import read_runs

MEASURES = {
    "regret": ["episodes", "regret", "seconds"],
    "identification": ["episodes", "stopped", "gap", "regret", "seconds"],
}


class StoredRuns:
    """The runs of some cells that were finished when the folder was opened, ordered by cell.

    Pickled `Results` hold these attributes, so their names must stay.
    """

    def __init__(self, folder: Path, manifest: Manifest, cells: Sequence[Cell]) -> None:
        self.folder = folder
        self.manifest = manifest
        self.cells = list(cells)
        self.objective = cells[0].run.kind
        identifies = any(cell.run.kind == "identification" for cell in cells)
        self._measures = MEASURES["identification" if identifies else "regret"]
        seeds = [np.array(cell.seed_list, np.int64) for cell in cells]
        cell = np.repeat(np.arange(len(seeds)), [len(listed) for listed in seeds])
        keys = pa.array([cell.key for cell in cells]).take(cell)
        self._index = pa.table({"cell": cell, "key": keys, "seed": np.concatenate(seeds)})
        self._index, self._stored = self._read(*self._measures)
        self._cell: Ints = self._index["cell"].to_numpy()
        self._starts = np.searchsorted(self._cell, np.arange(len(cells) + 1))

    def _read(self, *columns: str) -> tuple[pa.Table, pa.Table]:
        """Return the rows of the index whose runs are stored, and these columns of those runs."""
        stored = read_runs(self.folder, ["key", "seed", *columns], self.cells)
        rows = stored.select(["key", "seed"]).append_column("row", pa.array(np.arange(len(stored))))
        rows = rows.group_by(["key", "seed"], use_threads=False).aggregate([("row", "min")])
        index = self._index.append_column("place", pa.array(np.arange(len(self._index))))
        found = index.join(rows, ["key", "seed"], join_type="inner", use_threads=False).sort_by("place")
        return found.select(self._index.column_names), stored.select(columns).take(found["row_min"])

    def _column(self, name: str) -> pa.Array:
        """Read a column that is too large to load when the folder is opened, such as the curves."""
        index, table = self._read(name)
        if len(index) < len(self._index):
            raise ValueError(f"runs have gone from {self.folder} since it was opened: load it again")
        return table[name].combine_chunks()

    @cached_property
    def _curves(self) -> pa.Array:
        return self._column("curve")

    def measured(self, cell: int, name: str) -> Floats:
        """Return one measure of each finished run of a cell.

        Parameters
        ----------
        cell : int
            A row of `summary`.
        name : str
            "regret", "episodes" or "seconds"; for identification also "stopped" or "gap"; or "curve" for the
            cumulative regret at each recorded episode.

        Returns
        -------
        numpy.ndarray
            Floats of shape (runs,), or (runs, recorded episodes) for "curve".
        """
        cell = checks.whole("cell", cell, 0, len(self.cells) - 1)
        rows = slice(*self._starts[cell : cell + 2])
        if name == "curve":
            shape = rows.stop - rows.start, len(self.manifest.points[self.cells[cell].points])
            return self._curves[rows].flatten().to_numpy().reshape(shape)
        return self._stored[name][rows].to_numpy().astype(np.float64)

    def finished_seeds(self, cell: int) -> Ints:
        """:meta private:"""
        return self._index["seed"][slice(*self._starts[cell : cell + 2])].to_numpy()

    def is_complete(self, cell: int) -> bool:
        """:meta private:"""
        return self._starts[cell + 1] - self._starts[cell] == len(self.cells[cell].seed_list)

    def means(self) -> dict[str, Any]:
        """Columns with a row for each cell: its finished runs, and each measure's mean and interval.

        :meta private:
        """
        columns = {"runs": np.diff(self._starts)}
        for name in self._measures:
            if name == "episodes" and self.objective == "regret":  # for regret it is a setting, not a measure
                continue
            means, halves = np.array([mean_and_interval(self.measured(i, name)) for i in range(len(self.cells))]).T
            columns[f"{name}_mean"] = means
            if name != "stopped":
                columns[f"{name}_ci95"] = halves
        return columns

"""`fc.load`: a store as tables."""

import json
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from fastcasc.api.statistics import mean_and_interval
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.files import PathLike, atomic_write
from fastcasc.sweeps.reporting import comparisons, naming, reports
from fastcasc.sweeps.reporting.captions import regret_notes, settings_notes, shared_settings, table_notes
from fastcasc.sweeps.reporting.columns import by_name, leading_columns, trailing_columns
from fastcasc.sweeps.reporting.samples import Sample, is_number
from fastcasc.sweeps.storing.manifest import read_manifest
from fastcasc.sweeps.storing.shards import read_runs

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_MEASURES = {
    "regret": ["episodes", "regret", "seconds"],
    "identification": ["episodes", "stopped", "gap", "regret", "seconds"],
}


def load(folder: PathLike, earlier: bool = False) -> "Results":
    """Open a sweep's folder, finished or not.

    earlier: also give the runs of settings and seeds that the folder's latest sweep no longer has.
    """
    return Results(Path(folder).absolute(), earlier)


class Results:
    """The runs that were finished when it was opened. Tables are PyArrow's: `.to_pandas()` converts one."""

    def __init__(self, folder: Path, earlier: bool = False) -> None:
        self.folder, self.manifest = folder, read_manifest(folder).with_revisions_named()
        self.cells = self.manifest.cells + (self.manifest.earlier if earlier else [])
        self.objective = self.cells[0].run.kind
        identifies = any(cell.run.kind == "identification" for cell in self.cells)
        self._measures = _MEASURES["identification" if identifies else "regret"]
        seeds = [np.array(cell.seed_list, np.int64) for cell in self.cells]
        cell = np.repeat(np.arange(len(seeds)), [len(listed) for listed in seeds])
        keys = pa.array([cell.key for cell in self.cells]).take(cell)
        self._index = pa.table({"cell": cell, "key": keys, "seed": np.concatenate(seeds)})
        self._index, self._stored = self._read(*self._measures)
        self._cell: Ints = self._index["cell"].to_numpy()
        self._starts = np.searchsorted(self._cell, np.arange(len(self.cells) + 1))
        self.planned = sum(len(cell.seed_list) for cell in self.manifest.cells)
        self.finished = int(self._starts[len(self.manifest.cells)])

    def _read(self, *columns: str) -> tuple[pa.Table, pa.Table]:
        """The rows of the index that are stored, and those columns of them."""
        stored = read_runs(self.folder, ["key", "seed", *columns])
        rows = stored.select(["key", "seed"]).append_column("row", pa.array(np.arange(len(stored))))
        rows = rows.group_by(["key", "seed"], use_threads=False).aggregate([("row", "min")])
        index = self._index.append_column("place", pa.array(np.arange(len(self._index))))
        found = index.join(rows, ["key", "seed"], join_type="inner", use_threads=False).sort_by("place")
        return found.select(self._index.column_names), stored.select(columns).take(found["row_min"])

    def _column(self, name: str) -> pa.Array:
        """One that is too large to read unasked."""
        index, table = self._read(name)
        if len(index) < len(self._index):
            raise ValueError(f"runs have gone from {self.folder} since it was opened: load it again")
        return table[name].combine_chunks()

    def __repr__(self) -> str:
        return f"<Results: {self.finished:,} of {self.planned:,} runs in {self.folder}>"

    @property
    def complete(self) -> bool:
        return self.finished == self.planned

    @property
    def failures(self) -> dict[str, str]:
        """The error of each cell that failed."""
        cells = self.manifest.cells
        names = zip(cells, naming.describe(cells, "learner"), naming.describe(cells, "instance"), strict=True)
        return {f"{learner} on {instance}": cell.error for cell, learner, instance in names if cell.error}

    @cached_property
    def provenance(self) -> dict[str, Any]:
        """The manifest, with each distinct set of versions and CPU that computed a run as "environments"."""
        environments = [json.loads(text) for text in pc.unique(self._column("environment")).to_pylist()]
        return self.manifest.model_dump() | {"environments": environments}

    @cached_property
    def _settings(self) -> pa.Table:
        return leading_columns(self.cells)

    def _table(self, columns: dict[str, Any], cells: ArrayLike) -> pa.Table:
        """Those columns, and then the trailing ones of each row's cell."""
        return pa.table(columns | by_name(trailing_columns(self.cells).take(cells)))

    @cached_property
    def runs(self) -> pa.Table:
        """A row per run: learner, instance, the parameters that vary, seed, and what was measured."""
        columns = by_name(self._settings.take(self._cell))
        columns.pop("episodes", None)
        return self._table(columns | {"seed": self._index["seed"]} | by_name(self._stored), self._cell)

    @cached_property
    def curves(self) -> pa.Table:
        """A row per run and recorded episode, with the cumulative regret."""
        points = [np.array(self.manifest.points[cell.points], np.int64) for cell in self.cells]
        lengths = np.array([len(listed) for listed in points])[self._cell]
        checks.fits_in_memory("the table of curves", int(lengths.sum()) * 8 * (self._settings.num_columns + 8))
        run = np.repeat(np.arange(len(lengths)), lengths)
        episode = np.concatenate([np.tile(*pair) for pair in zip(points, np.diff(self._starts), strict=True)])
        measured = {"seed": self._index["seed"].take(run), "episode": episode, "regret": self._curves.flatten()}
        return self._table(by_name(self._settings.take(self._cell[run])) | measured, self._cell[run])

    @cached_property
    def summary(self) -> pa.Table:
        """A row per cell: its finished runs, and each measure's mean and the half-width of its 95% t interval."""
        columns = by_name(self._settings) | {"runs": np.diff(self._starts)}
        for name in self._measures[self.objective == "regret" :]:
            means, halves = np.array([mean_and_interval(self.measured(i, name)) for i in range(len(self.cells))]).T
            columns |= {f"{name}_mean": means} | ({} if name == "stopped" else {f"{name}_ci95": halves})
        return self._table(columns, np.arange(len(self.cells)))

    @cached_property
    def _curves(self) -> pa.Array:
        return self._column("curve")

    @cached_property
    def _policies(self) -> pa.Array:
        return self._column("policy")

    def measured(self, cell: int, name: str) -> Floats:
        """A measure of each finished run of a row of `summary`; "curve" gives (runs, recorded episodes)."""
        rows = slice(*self._starts[cell : cell + 2])
        if name == "curve":
            shape = rows.stop - rows.start, len(self.manifest.points[self.cells[cell].points])
            return self._curves[rows].flatten().to_numpy().reshape(shape)
        return self._stored[name][rows].to_numpy().astype(np.float64)

    def policy(self, run: int) -> Ints:
        """The last policy (H, S, m) of a row of `runs`."""
        run = checks.whole("run", run, 0, len(self._cell) - 1)
        return self._policies[run].values.to_numpy().astype(np.int64).reshape(self.cells[self._cell[run]].policy_shape)

    def to_frame(self) -> "DataFrame":
        """`runs`, in pandas."""
        return self.runs.to_pandas()

    def write_csv(self, path: PathLike) -> None:
        """`runs`, with an apostrophe before any text that a spreadsheet would take for a formula."""
        with atomic_write(path) as file:
            reports.write_csv(self.runs, file)

    def compare(self, baseline: str, measure: str | None = None) -> pa.Table:
        """Each other learner against `baseline`, on each instance: the difference of means, its interval, and p.

        The test is Welch's, or the paired t test where runs share their instance's seed. `p` is Holm-corrected.
        measure: a column of `runs`; by default the regret, or the episodes of an identification.
        """
        found = comparisons.compare(self._samples(), baseline, self._measure(measure))
        tests = pa.Table.from_pylist([row._asdict() for row in found.values()])
        settings, parts = by_name(self._settings.take(list(found))), naming.parameter_columns(self.cells)
        columns = {f"{parts[n][0]}_{n}" if n in tests.column_names else n: column for n, column in settings.items()}
        return self._table(columns | by_name(tests), list(found))

    def slopes(self, x: str, measure: str | None = None) -> pa.Table:
        """For each instance and learner, the fitted slope of log mean(`measure`) on log `x`, and its interval."""
        found = comparisons.slopes(self._samples(x, finished=True), self._measure(measure))
        return pa.Table.from_pylist([row._asdict() for row in found])

    def table(self, format: str = "markdown", baseline: str | None = None, x: str | None = None) -> str:
        """Means and intervals as "markdown", "latex" or "csv"; with `compare(baseline)`, or else `slopes(x)`."""
        checks.one_of("format", format, reports.FORMATS)
        if baseline is not None and x is not None:
            raise ValueError("baseline and x ask for different tables: give one of them")
        if format == "csv":
            table = self.slopes(x) if x else self.summary if baseline is None else self.compare(baseline)
            return reports.csv(table)
        samples = self._samples(x)
        if x is not None:
            rows = reports.slope_rows(samples, self.slopes(x))
        else:
            tests = None if baseline is None else comparisons.compare(samples, baseline, self._measure(None))
            rows = reports.summary_rows(samples, self.summary, tests)
        return (reports.latex if format == "latex" else reports.markdown)(rows, table_notes([s.cell for s in samples]))

    def figure(
        self,
        x: str | None = None,
        log_x: bool | None = None,
        log_y: bool | None = None,
        width: float | None = None,
        captions: bool = True,
        references: bool = False,
    ) -> "Figure":
        """The sweep's picture, not yet saved.

        x: a swept parameter to draw the final measures against. On two log axes each curve gets its fitted slope.
        log_x, log_y: by default only for regret against an `x` of positive numbers.
        width: in inches, for print; 3.25 is a paper's column.
        captions: False leaves out the title, the caption and the times of runs. A `replan_growth` stays.
        references: add a faint line for each of an instance's `reference_losses`.
        """
        from fastcasc.sweeps.reporting import plots

        if x is None and self.objective == "identification":
            x = naming.first_swept(self.cells)
        samples = self._samples(x, finished=True)
        values = [sample.x for sample in samples if sample.x is not None]
        power_law = self.objective == "regret" and bool(values) and all(is_number(v) and v > 0 for v in values)
        log_x, log_y = (power_law if log is None else bool(log) for log in (log_x, log_y))
        view = plots.View(x, log_x, log_y, None if width is None else checks.real("width", width, 2, 50), captions)
        cells = [sample.cell for sample in samples]
        notes = (regret_notes(cells) if captions else []) + settings_notes(cells, approximate_only=not captions)
        notes += [] if self.complete else [f"Unfinished: {self.finished:,} of {self.planned:,} runs."]
        return plots.draw(samples, view, self.manifest.title, notes, self._references(samples, references))

    def plot(
        self,
        path: PathLike | None = None,
        log_x: bool | None = None,
        log_y: bool | None = None,
        x: str | None = None,
        **options: Any,
    ) -> Path:
        """Save `figure` as PNG, PDF or SVG, by default into the sweep's folder, and return the file's path."""
        from fastcasc.sweeps.reporting import plots

        target = self.folder / f"{self.objective}.png" if path is None else Path(path)
        if target.suffix.lower() not in plots.SUFFIXES:
            raise ValueError(f"{target} must end in .png, .pdf or .svg")
        plots.save(self.figure(x, log_x, log_y, **options), target)
        return target

    def _references(self, samples: list[Sample], wanted: bool) -> dict[str, dict[str, float]]:
        checks.one_of("references", wanted, [False, True])
        if not wanted:
            return {}
        require_regret(self.objective)
        for sample in samples:
            if len(sample.seeds) and sample.cell.instance.sha256 not in self.manifest.references:
                raise ValueError(
                    f"{self.folder} has no reference losses for {sample.instance}, as an older fastcasc wrote it. "
                    "Run its sweep into that folder again, which adds them and computes no finished run anew"
                )
        return self.manifest.references

    def _measure(self, measure: str | None) -> str:
        if measure is None:
            return "regret" if self.objective == "regret" else "episodes"
        checks.one_of("measure", measure, _MEASURES[self.objective])
        return measure

    def _samples(self, x: str | None = None, finished: bool = False) -> list[Sample]:
        """The cells of the sweep's objective; with `finished`, at least one must have a run."""
        columns = naming.parameter_columns(self.cells)
        if x is not None and x not in columns:
            raise ValueError(f"x is {x!r}, but the parameters here are {', '.join(columns)}")
        rows = [row for row, cell in enumerate(self.cells) if cell.run.kind == self.objective]
        cells = [self.cells[row] for row in rows]
        seeds, samples = np.split(self._index["seed"].to_numpy(), self._starts[1:-1]), []
        shared, along = shared_settings(cells).keys(), columns.get(x or "")
        full = naming.distinct_names(cells, along, shared - {naming.GROWTH})
        short = naming.distinct_names(cells, along, shared, to_read=True)
        for row, cell, (instance, learner, x_value), (_, in_short, _) in zip(rows, cells, full, short, strict=True):
            runs = seeds[row], self.manifest.points[cell.points], partial(self.measured, row)
            samples.append(Sample(row, cell, instance, learner, in_short, x_value, *runs))
        if finished and not any(len(sample.seeds) for sample in samples):
            raise ValueError(f"{self.folder} has no finished run to show yet")
        return samples


def require_regret(objective: str) -> None:
    if objective != "regret":
        raise ValueError("references are lines in a picture of regret, and this sweep is an identification")

"""The part of `Results` that gives tables: of runs, curves, means, tuning, comparisons and slopes."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.files import PathLike, atomic_write
from fastcasc.sweeps.reporting import comparisons, latex, naming, reports, tuning
from fastcasc.sweeps.reporting.captions import table_notes
from fastcasc.sweeps.reporting.columns import by_name, leading_columns, trailing_columns
from fastcasc.sweeps.reporting.picking import Names, picked
from fastcasc.sweeps.reporting.samples import Sample, samples_of
from fastcasc.sweeps.reporting.stored_runs import MEASURES, StoredRuns

if TYPE_CHECKING:
    from pandas import DataFrame


class ResultTables(StoredRuns):
    """The base of `Results` that turns stored runs into tables."""

    _trials: StoredRuns | None = None  # the runs of the tuning, if the sweep has one

    @cached_property
    def _settings(self) -> pa.Table:
        return leading_columns(self.cells)

    def _table(self, columns: dict[str, Any], cells: ArrayLike) -> pa.Table:
        """Those columns, and then the trailing ones of each row's cell."""
        return pa.table(columns | by_name(trailing_columns(self.cells).take(cells)))

    @cached_property
    def runs(self) -> pa.Table:
        """A row per run: the settings, `seed`, `episodes`, `regret` and `seconds`.

        Identification adds `stopped` and `gap`. The settings are `learner`, `instance` and the parameters that vary.
        """
        columns = by_name(self._settings.take(self._cell))
        columns.pop("episodes", None)
        return self._table(columns | {"seed": self._index["seed"]} | by_name(self._stored), self._cell)

    @cached_property
    def curves(self) -> pa.Table:
        """A row per run and recorded episode: the settings, `seed`, `episode` and the cumulative `regret`.

        It is empty for identification.
        """
        points = [np.array(self.manifest.points[cell.points], np.int64) for cell in self.cells]
        lengths = np.array([len(listed) for listed in points])[self._cell]
        checks.fits_in_memory("the table of curves", int(lengths.sum()) * 8 * (self._settings.num_columns + 8))
        run = np.repeat(np.arange(len(lengths)), lengths)
        episode = np.concatenate([np.tile(*pair) for pair in zip(points, np.diff(self._starts), strict=True)])
        measured = {"seed": self._index["seed"].take(run), "episode": episode, "regret": self._curves.flatten()}
        return self._table(by_name(self._settings.take(self._cell[run])) | measured, self._cell[run])

    @cached_property
    def summary(self) -> pa.Table:
        """A row per cell: the settings, the number of finished `runs`, and each measure's mean and interval.

        The columns have names such as `regret_mean` and `regret_ci95`, the half-width of a 95% Student's t interval.
        """
        table = self._table(by_name(self._settings) | self.means(), np.arange(len(self.cells)))
        if self._trials is None:
            return table
        return table.append_column("at_edge", pa.array([bool(tuning.edges(cell)) for cell in self.cells]))

    @cached_property
    def tuning(self) -> pa.Table:
        """A row per setting that `[tune]` tried, with columns as in `summary`.

        `chosen` says whether it won, and `at_edge` whether it won with the lowest or highest value of a numeric axis.
        `cell` is the row of `summary` that it was tried for.
        """
        return tuning.tuning_table(self.cells, self._trials)

    @cached_property
    def _policies(self) -> pa.Array:
        return self._column("policy")

    def policy(self, run: int) -> Ints:
        """Return the last policy of a run.

        Parameters
        ----------
        run : int
            A row of `runs`.

        Returns
        -------
        numpy.ndarray
            The list of items for each step and state, with shape (H, S, m).
        """
        run = checks.whole("run", run, 0, len(self._cell) - 1)
        return self._policies[run].values.to_numpy().astype(np.int64).reshape(self.cells[self._cell[run]].policy_shape)

    def to_frame(self) -> "DataFrame":
        """Return `runs` as a pandas DataFrame."""
        return self.runs.to_pandas()

    def write_csv(self, path: PathLike) -> None:
        """Write `runs` as CSV, with an apostrophe before any text that a spreadsheet would take for a formula.

        Parameters
        ----------
        path : str or path
            The file to write. An existing one is replaced.
        """
        with atomic_write(path) as file:
            reports.write_csv(self.runs, file)

    def compare(self, baseline: str, measure: str | None = None) -> pa.Table:
        """Test each other learner against a baseline, on each instance.

        The test is Welch's, or the paired t test where the instance has `seed = "run"`. Only cells with equal
        `episodes` or `epsilon` are compared.

        Parameters
        ----------
        baseline : str
            A learner's label, or its kind if it has none, followed by enough of its parameters to leave one learner,
            as in "CascadingVI, bonus_scale=0.1".
        measure : str, optional
            "regret", "episodes" or "seconds", or for identification also "stopped" or "gap". The default is the
            regret, or the episodes of an identification.

        Returns
        -------
        pyarrow.Table
            A row for each instance and other learner. `difference` is the learner's mean less the baseline's, and
            `difference_ci95` its interval's half-width. `p` is Holm-corrected over all rows, and `p_uncorrected` is
            not. `paired`, `runs` and `baseline_runs` say which test was made, and on how many runs.
        """
        return self._comparison_table(comparisons.compare(samples_of(self), baseline, self._measure(measure)))

    def _comparison_table(self, found: dict[int, comparisons.Comparison]) -> pa.Table:
        tests = pa.Table.from_pylist([row._asdict() for row in found.values()])
        settings = by_name(self._settings.take(list(found)))
        parts = naming.parameter_columns(self.cells)
        columns = {f"{parts[n][0]}_{n}" if n in tests.column_names else n: column for n, column in settings.items()}
        return self._table(columns | by_name(tests), list(found))

    def slopes(self, x: str, measure: str | None = None) -> pa.Table:
        """Fit how fast a measure grows with a parameter: the least-squares slope of log mean(measure) on log x.

        Parameters
        ----------
        x : str
            A swept parameter, such as "n_items".
        measure : str, optional
            As in `compare`.

        Returns
        -------
        pyarrow.Table
            A row for each `instance` and `learner`, with the number of `points`, the `slope`, and its interval's
            half-width `slope_ci95`. A slope is NaN unless there are two values of `x`, and all values and means are
            positive.
        """
        return comparisons.slopes(self._finished(samples_of(self, x)), self._measure(measure))

    def table(
        self,
        format: str = "markdown",
        baseline: str | None = None,
        x: str | None = None,
        learners: Names = None,
        instances: Names = None,
        bold: bool | None = None,
    ) -> str:
        """Return each cell's mean and interval as the text of a table.

        Parameters
        ----------
        format : {"markdown", "latex", "csv"}, default "markdown"
            The LaTeX is a `tabular` that needs no package. The CSV has all the digits.
        baseline : str, optional
            Add each learner's difference from this one, and Holm's p, as in `compare`.
        x : str, optional
            Give the `slopes` against this parameter instead. It does not go with `baseline`.
        learners, instances : str or list of str, optional
            Show only these. Each is a name, values of parameters, or both, as in "CascadingVI, bonus_scale=0.1".
        bold : bool, optional
            Mark the lowest mean on each instance, and those not significantly above it. By default this is done only
            after tuning. Slopes and CSV have no bold.

        Returns
        -------
        str
            The table. Except in CSV, the settings that all cells share stand in a note below it.
        """
        checks.one_of("format", format, reports.FORMATS)
        checks.one_of("bold", bold, [None, False, True])
        if baseline is not None and x is not None:
            raise ValueError("baseline and x ask for different tables: give one of them")
        samples = picked(samples_of(self, x), learners, instances)
        measure = self._measure(None)
        notes = table_notes([sample.cell for sample in samples], with_edges=x is None)
        as_text = latex.table if format == "latex" else reports.markdown
        if x is not None:
            slopes = comparisons.slopes(self._finished(samples), measure)
            return reports.csv(slopes) if format == "csv" else as_text(reports.slope_rows(samples, slopes), notes)
        tests = None if baseline is None else comparisons.compare(samples, baseline, measure)
        if format == "csv" and tests is not None:
            return reports.csv(self._comparison_table(tests))
        if format == "csv":
            everything = learners is None and instances is None
            return reports.csv(self.summary if everything else self.summary.take([sample.row for sample in samples]))
        best: set[int] = set()
        if bold or (bold is None and self._trials is not None):
            best = comparisons.among_the_best(samples, measure)
            notes.append(comparisons.BEST_NOTE)
        return as_text(reports.summary_rows(samples, self.summary, tests, best), notes)

    def _measure(self, measure: str | None) -> str:
        if measure is None:
            return "regret" if self.objective == "regret" else "episodes"
        checks.one_of("measure", measure, MEASURES[self.objective])
        return measure

    def _finished(self, samples: list[Sample]) -> list[Sample]:
        if not any(len(sample.seeds) for sample in samples):
            raise ValueError(f"{self.folder} has no finished run to show yet")
        return samples

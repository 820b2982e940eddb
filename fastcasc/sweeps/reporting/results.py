"""`fc.load`: a store as tables."""

import json
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from fastcasc.model import checks
from fastcasc.model.checks import Ints
from fastcasc.model.files import PathLike, atomic_write
from fastcasc.sweeps.reporting import comparisons, latex, naming, reports, tuning
from fastcasc.sweeps.reporting.captions import picture_notes, table_notes
from fastcasc.sweeps.reporting.columns import by_name, leading_columns, trailing_columns
from fastcasc.sweeps.reporting.namesakes import number_namesakes
from fastcasc.sweeps.reporting.picking import Names, picked
from fastcasc.sweeps.reporting.samples import Sample, is_number, samples_of
from fastcasc.sweeps.reporting.stored_runs import MEASURES, StoredRuns
from fastcasc.sweeps.storing.manifest import read_manifest

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


def load(folder: PathLike, earlier: bool = False) -> "Results":
    """Open a sweep's folder, finished or not.

    earlier: also give the runs of settings and seeds that the folder's latest sweep no longer has.
    """
    return Results(Path(folder).absolute(), earlier)


class Results(StoredRuns):
    """The runs that were finished when it was opened. Tables are PyArrow's: `.to_pandas()` converts one."""

    _trials: StoredRuns | None = None

    def __init__(self, folder: Path, earlier: bool = False) -> None:
        manifest = read_manifest(folder).with_revisions_named()
        cells = manifest.cells + (manifest.earlier if earlier else [])
        number_namesakes(cells)
        super().__init__(folder, manifest, cells)
        self.planned = sum(len(cell.seed_list) for cell in manifest.cells)
        self.finished = int(self._starts[len(manifest.cells)])
        if trials := [trial for cell in self.cells for trial in cell.trials]:
            self._trials = StoredRuns(folder, manifest, trials)

    def __repr__(self) -> str:
        return f"<Results: {self.finished:,} of {self.planned:,} runs in {self.folder}>"

    @property
    def complete(self) -> bool:
        return self.finished == self.planned

    @property
    def failures(self) -> dict[str, str]:
        """The error of each cell that failed, and of each setting that failed in tuning."""
        return naming.errors_by_name(self.manifest.cells) | naming.errors_by_name(self.manifest.trials, "tuning of ")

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
        table = self._table(by_name(self._settings) | self.means(), np.arange(len(self.cells)))
        if self._trials is None:
            return table
        return table.append_column("at_edge", pa.array([bool(tuning.edges(cell)) for cell in self.cells]))

    @cached_property
    def tuning(self) -> pa.Table:
        """A row per setting that `[tune]` tried, as in `summary`; and whether it was `chosen`, and so `at_edge`."""
        return tuning.tuning_table(self.cells, self._trials)

    @cached_property
    def _policies(self) -> pa.Array:
        return self._column("policy")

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
        return self._comparison_table(comparisons.compare(samples_of(self), baseline, self._measure(measure)))

    def _comparison_table(self, found: dict[int, comparisons.Comparison]) -> pa.Table:
        tests = pa.Table.from_pylist([row._asdict() for row in found.values()])
        settings = by_name(self._settings.take(list(found)))
        parts = naming.parameter_columns(self.cells)
        columns = {f"{parts[n][0]}_{n}" if n in tests.column_names else n: column for n, column in settings.items()}
        return self._table(columns | by_name(tests), list(found))

    def slopes(self, x: str, measure: str | None = None) -> pa.Table:
        """For each instance and learner, the fitted slope of log mean(`measure`) on log `x`, and its interval."""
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
        """Means and intervals as "markdown", "latex" or "csv"; with `compare(baseline)`, or else `slopes(x)`.

        learners, instances: show only those, each named as a baseline is.
        bold: mark the best mean on each instance, and those not significantly worse. By default only after tuning.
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

    def figure(
        self,
        x: str | None = None,
        log_x: bool | None = None,
        log_y: bool | None = None,
        width: float | None = None,
        captions: bool = True,
        references: bool = False,
        learners: Names = None,
        instances: Names = None,
        tuning: bool = False,
    ) -> "Figure":
        """The sweep's picture, not yet saved.

        x: a swept parameter to draw the final measures against. On two log axes each curve gets its fitted slope.
        log_x, log_y: by default only for regret against an `x` of positive numbers.
        width: in inches, for print; 3.25 is a paper's column.
        captions: False leaves out the title, the caption and the times of runs. A `replan_growth` stays.
        references: add a faint line for each of an instance's `reference_losses`.
        learners, instances: draw only those, each named as a baseline is.
        tuning: draw each learner's settings instead: against its one parameter, or as a heat map of two.
        """
        from fastcasc.sweeps.reporting import plots

        checks.one_of("references", references, [False, True])
        checks.one_of("tuning", tuning, [False, True])
        view = plots.View(x, log_x, log_y, None if width is None else checks.real("width", width, 2, 50), captions)
        if tuning:
            if x is not None or references:
                raise ValueError("a picture of tuning takes neither x nor references")
            return self._tuning_figure(picked(samples_of(self), learners, instances), view)
        if x is None and self.objective == "identification":
            view = view._replace(x=naming.first_swept(self.cells))
        samples = self._finished(picked(samples_of(self, view.x), learners, instances))
        values = [sample.x for sample in samples if sample.x is not None]
        power_law = self.objective == "regret" and bool(values) and all(is_number(v) and v > 0 for v in values)
        view = view._replace(log_x=power_law if log_x is None else log_x, log_y=power_law if log_y is None else log_y)
        notes = picture_notes([sample.cell for sample in samples], captions)
        notes += [] if self.complete else [f"Unfinished: {self.finished:,} of {self.planned:,} runs."]
        return plots.draw(samples, view, self.manifest.title, notes, self._references(samples) if references else {})

    def _tuning_figure(self, samples: list[Sample], view: Any) -> "Figure":
        from fastcasc.sweeps.reporting import tuning_plots

        measure = self._measure(None)
        if self._trials is None:
            grids = tuning.swept_grids(samples, measure)
        else:
            grids = tuning.tuned_grids(samples, self.cells, partial(self._trials.measured, name=measure))
        return tuning_plots.draw(grids, view, self.manifest.title, is_tuned=self._trials is not None)

    def plot(
        self,
        path: PathLike | None = None,
        log_x: bool | None = None,
        log_y: bool | None = None,
        x: str | None = None,
        **options: Any,
    ) -> Path:
        """Save `figure` as PNG, PDF or SVG, by default into the sweep's folder, and return the file's path."""
        from fastcasc.sweeps.reporting import panels

        name = "tuning" if options.get("tuning") else self.objective
        target = self.folder / f"{name}.png" if path is None else Path(path)
        if target.suffix.lower() not in panels.SUFFIXES:
            raise ValueError(f"{target} must end in .png, .pdf or .svg")
        panels.save(self.figure(x, log_x, log_y, **options), target)
        return target

    def _references(self, samples: list[Sample]) -> dict[str, dict[str, float]]:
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
        checks.one_of("measure", measure, MEASURES[self.objective])
        return measure

    def _finished(self, samples: list[Sample]) -> list[Sample]:
        if not any(len(sample.seeds) for sample in samples):
            raise ValueError(f"{self.folder} has no finished run to show yet")
        return samples


def require_regret(objective: str) -> None:
    if objective != "regret":
        raise ValueError("references are lines in a picture of regret, and this sweep is an identification")

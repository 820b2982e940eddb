"""`fc.load` and `Results`: a sweep's folder, opened for its tables and pictures."""

import json
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow.compute as pc

from fastcasc.model import checks
from fastcasc.model.files import PathLike
from fastcasc.sweeps.reporting import naming, tuning
from fastcasc.sweeps.reporting.captions import picture_notes
from fastcasc.sweeps.reporting.namesakes import number_namesakes
from fastcasc.sweeps.reporting.picking import Names, picked
from fastcasc.sweeps.reporting.result_tables import ResultTables
from fastcasc.sweeps.reporting.samples import Sample, is_number, samples_of
from fastcasc.sweeps.reporting.stored_runs import StoredRuns
from fastcasc.sweeps.storing.manifest import read_manifest

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def load(folder: PathLike, earlier: bool = False) -> "Results":
    """Open the results in a sweep's folder, without running anything.

    Use it to analyse a sweep later, or to look at one that is unfinished or still running.

    Parameters
    ----------
    folder : str or path
        The `out` of `sweep`, or the `--out` of `fastcasc run`.
    earlier : bool, default False
        Also give the runs of settings and seeds that the folder's latest sweep no longer has.

    Returns
    -------
    Results
        The runs that are finished at this moment.

    Examples
    --------
    >>> import fastcasc as fc
    >>> spec = {"episodes": 100, "seeds": 3, "instance": {"kind": "layered"}, "learners": [fc.CascadingVI()]}
    >>> _ = fc.sweep(spec, out="stored")
    >>> fc.load("stored").runs["seed"].to_pylist()
    [0, 1, 2]
    """
    return Results(Path(folder).absolute(), earlier)


class Results(ResultTables):
    """The finished runs of a sweep, as tables, comparisons and pictures.

    `sweep` and `load` return it. It has the runs that were finished then; load the folder again to see later ones. A
    *cell* is one instance with one learner and its settings, and a *run* is one seed of a cell.

    The data are in `runs`, `curves`, `summary` and `tuning`. These are PyArrow tables, which `.to_pandas()` converts.
    `compare` and `slopes` give statistics, `table` gives text for a paper, and `figure` and `plot` draw.

    Parameters
    ----------
    folder : pathlib.Path
        The sweep's folder.
    earlier : bool, default False
        As in `load`.

    Attributes
    ----------
    folder : pathlib.Path
        Where the runs are stored.
    objective : str
        "regret" or "identification".
    planned : int
        How many runs the folder's latest sweep has, without those of its tuning.
    finished : int
        How many of the planned runs are finished.

    Examples
    --------
    >>> import fastcasc as fc
    >>> learners = [{"kind": "CascadingVI", "bonus_scale": [1.0, 0.1]}]
    >>> instance = fc.instances.layered(horizon=3, n_items=4)
    >>> results = fc.sweep({"episodes": 100, "seeds": 3, "instance": instance, "learners": learners}, out="study")
    >>> results.summary.select(["bonus_scale", "runs"]).to_pylist()
    [{'bonus_scale': 1.0, 'runs': 3}, {'bonus_scale': 0.1, 'runs': 3}]
    >>> results.compare("CascadingVI, bonus_scale=1")["bonus_scale"].to_pylist()
    [0.1]
    >>> results.plot().name
    'regret.png'
    """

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
        """Whether every planned run is finished."""
        return self.finished == self.planned

    @property
    def failures(self) -> dict[str, str]:
        """The error of each failed cell or tuning trial, by its name. Namesakes are numbered, as in "Mine #2"."""
        return naming.errors_by_name(self.manifest.cells) | naming.errors_by_name(self.manifest.trials, "tuning of ")

    @cached_property
    def provenance(self) -> dict[str, Any]:
        """What made these runs: every parameter, the instances' hashes, versions and CPUs.

        It is the folder's manifest, with each distinct set of versions and CPU that computed a run as "environments".
        """
        environments = [json.loads(text) for text in pc.unique(self._column("environment")).to_pylist()]
        return self.manifest.model_dump() | {"environments": environments}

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
        """Draw the sweep, with a panel for each instance, or two for identification.

        Parameters
        ----------
        x : str, optional
            A swept parameter to draw the final measures against. On two logarithmic axes each curve gets its fitted
            slope. By default regret is drawn against the episode, and identification against the first swept parameter.
        log_x, log_y : bool, optional
            Whether that axis is logarithmic. By default both are for regret against an `x` of positive numbers, and
            with `tuning` each is if its values span a factor of 5.
        width : float, optional
            The width in inches, from 2 to 50, for print: it sets 8-point text and 300 dpi. A paper's column is 3.25.
        captions : bool, default True
            False leaves out the title, the caption and the times of runs. A `replan_growth` is still stated.
        references : bool, default False
            Add a faint line for each of an instance's `reference_losses`. This is for regret only.
        learners, instances : str or list of str, optional
            Draw only these, named as in `table`.
        tuning : bool, default False
            Draw each learner's settings instead: against its one parameter, or as a heat map of two. It goes with
            neither `x` nor `references`.

        Returns
        -------
        matplotlib.figure.Figure
            The picture, which is yours to change and save.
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
        """Draw the sweep as `figure` does, and save the picture.

        Parameters
        ----------
        path : str or path, optional
            A file that ends in .png, .pdf or .svg. By default it is `regret.png`, `identification.png` or `tuning.png`
            in the sweep's folder.
        log_x, log_y : bool, optional
            As in `figure`.
        x : str, optional
            As in `figure`.
        **options
            The other arguments of `figure`.

        Returns
        -------
        pathlib.Path
            The file that was written.
        """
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


def require_regret(objective: str) -> None:
    if objective != "regret":
        raise ValueError("references are lines in a picture of regret, and this sweep is an identification")

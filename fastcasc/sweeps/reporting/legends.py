"""How each curve of a sweep's picture looks, and what the legend says of it."""

from collections.abc import Mapping, Sequence

from fastcasc.api.drawing import COLOURS
from fastcasc.sweeps.reporting import naming
from fastcasc.sweeps.reporting.panels import Style, curve_styles
from fastcasc.sweeps.reporting.samples import Sample, unstopped

MAX_ENTRIES = 35


class Legend:
    """The styles and legend entries of a picture's curves.

    Each curve has its own entry if there are enough colours. Otherwise all the settings of a learner are *bundled*:
    they share one entry and one style.
    """

    def __init__(self, curves: Mapping[str, Sequence[Sample]]) -> None:
        """`curves` gives each curve's samples from all panels, by the curve's name."""
        self._curves = curves
        by_learner: dict[str, list[str]] = {}
        for name, samples in curves.items():
            by_learner.setdefault(samples[0].cell.learner.name, []).append(name)
        bundled = _to_bundle({learner: len(names) for learner, names in by_learner.items()})
        entries: dict[str, list[str]] = {}
        for name, samples in curves.items():
            learner = samples[0].cell.learner.name
            entry = f"{learner}, {len(by_learner[learner]):,} settings" if learner in bundled else name
            entries.setdefault(entry, []).append(name)
        self._entries = dict(list(entries.items())[:MAX_ENTRIES])
        learners = {entry: curves[names[0]][0].cell.learner.name for entry, names in self._entries.items()}
        self._entry_styles = curve_styles(learners)
        self.styles: dict[str, Style] = {}  # of the curves that are drawn
        self.bundled: set[str] = set()
        for entry, names in self._entries.items():
            if len(names) > 1:
                self._entry_styles[entry] |= {"linestyle": "-", "marker": "none", "linewidth": 0.6, "alpha": 0.6}
                self.bundled.update(names)
            self.styles |= dict.fromkeys(names, self._entry_styles[entry])

    def lines(self, usual_runs: int, timed: bool) -> list[tuple[str, Style]]:
        found = []
        for entry, names in self._entries.items():
            samples = [sample for name in names for sample in self._curves[name]]
            found.append((entry + _remarks(samples, usual_runs, timed), self._entry_styles[entry]))
        return found


def _to_bundle(sizes: Mapping[str, int]) -> set[str]:
    """Choose the learners to bundle, those with the most settings first, until each entry can have a colour."""
    bundled = set()
    n_entries = sum(sizes.values())
    for learner in sorted(sizes, key=lambda learner: -sizes[learner]):
        if n_entries > len(COLOURS) and sizes[learner] > 1:
            bundled.add(learner)
            n_entries -= sizes[learner] - 1
    return bundled


def _remarks(samples: Sequence[Sample], usual_runs: int, timed: bool) -> str:
    """What the legend adds to a curve's name. Ranges are over its panels and points."""
    remarks = []
    if samples[0].cell.tuning and "=tuned" not in samples[0].short:
        remarks.append("tuned")
    runs = sorted({len(sample.seeds) for sample in samples})
    if runs != [usual_runs]:
        remarks.append(f"{runs[0]:,} to " * (len(runs) > 1) + f"{runs[-1]:,} seed" + "s" * (runs[-1] != 1))
    if timed:
        seconds = [sample.measured("seconds").mean() for sample in samples]
        remarks.append(" to ".join(dict.fromkeys(map(naming.duration_text, (min(seconds), max(seconds))))))
    if count := sum(map(unstopped, samples)):
        remarks.append(f"x: {count:,} runs not stopped, so a lower bound")
    return f" ({', '.join(remarks)})" if remarks else ""

"""One picture of every MovieLens result: a column for each subset, and a row for each bonus scale."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from fastcasc.api.statistics import mean_and_interval
from fastcasc.model.files import atomic_write
from fastcasc.sweeps.reporting.results import Results

_STYLES = {"CascadingVI": ("#0072B2", "o-"), "CascadingVI-Bonus": ("#D55E00", "s--"), "AdaptVI": ("#009E73", "D:")}


def draw(sweeps: Iterable[Results], path: Path) -> bool:
    """Save the picture at `path`. Return False, and write nothing, if no run has finished."""
    curves = defaultdict(list)
    for results in sweeps:
        for index, cell in enumerate(results.cells):
            if len(regret := results.measured(index, "regret")):
                instance = cell.instance.parameters
                subset = instance["subset"] + f", seed {instance['seed']}" * (instance["subset"] == "random")
                key = cell.learner.parameters["bonus_scale"], subset, cell.learner.name
                curves[key].append((instance["n_items"], *mean_and_interval(regret)))
    if not curves:
        return False
    scales = list(dict.fromkeys(scale for scale, _, _ in curves))
    subsets = list(dict.fromkeys(subset for _, subset, _ in curves))
    with matplotlib.style.context(["default", {"axes.spines.top": False, "axes.spines.right": False}]):
        figure = Figure((2.3 * len(subsets) + 0.6, 2.3 * len(scales) + 1), layout="constrained")
        grid = figure.subplots(len(scales), len(subsets), sharex=True, sharey=True, squeeze=False)
        lines = {}
        for (scale, subset, learner), points in curves.items():
            n_items, mean, half = np.array(points).T
            colour, marks = _STYLES[learner]
            axes = grid[scales.index(scale), subsets.index(subset)]
            lines[learner] = axes.errorbar(n_items, mean, half, fmt=marks, color=colour, markerfacecolor="none")
            axes.set(yscale="log", xticks=sorted({point[0] for points in curves.values() for point in points}))
            axes.grid(True, alpha=0.25)
        means = [point[1] for points in curves.values() for point in points if point[1] > 0]
        grid[0, 0].set_ylim(min(means, default=1) / 2, max(means, default=1) * 2)
        for axes, subset in zip(grid[0], subsets, strict=True):
            axes.set_title(subset, fontsize=10.5)
        for axes, scale in zip(grid[:, 0], scales, strict=True):
            axes.set_ylabel(f"regret, bonus_scale={scale:g}")
        figure.supxlabel("Items, N. Regret at the last episode: means with 95% Student's t intervals.", fontsize=10)
        figure.legend(lines.values(), lines.keys(), loc="outside upper center", ncols=3, frameon=False)
        with atomic_write(path) as file:
            figure.savefig(file, format="png", dpi=110)
    return True

"""How curves look, in one run's picture and in a sweep's. Importing this module loads Matplotlib."""

import textwrap
import weakref
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import EngFormatter

from fastcasc.api.statistics import mean_and_interval
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.files import printable

# Okabe and Ito's colours without the yellow, then five more. Dashes and markers tell curves apart where colour cannot.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
COLOURS += ["#882255", "#999933", "#888888", "#7B3FE4", "#8C510A"]
DASHES: list[Any] = ["-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1))]
MARKERS = dict(zip("osD^vPX", "●■◆▲▼✚✖", strict=True))  # each marker, and the character that looks like it

_REFERENCE_DASHES: list[Any] = [(0, (1, 2)), (0, (7, 3)), (0, (4, 2, 1, 2))]

_LABELLED = weakref.WeakSet[Line2D]()
_REFERENCES = weakref.WeakSet[Line2D]()


def draw_regret(axes: Axes, episodes: Ints, regret: Floats, shade: float = 0.2, **style: Any) -> Line2D:
    """Draw the mean of regret curves (runs, T), in a band of its 95% interval."""
    mean, half = mean_and_interval(regret)
    (line,) = axes.plot(episodes, mean, **style)
    axes.fill_between(episodes, np.maximum(mean - half, 0), mean + half, color=line.get_color(), alpha=shade, lw=0)
    shorten_episodes(axes)
    return line


def reference_style(index: int) -> dict[str, Any]:
    return {"color": "0.5", "linewidth": 0.9, "linestyle": _REFERENCE_DASHES[index % len(_REFERENCE_DASHES)]}


def reference_label(name: str, losses: Sequence[float]) -> str:
    span = " to ".join(dict.fromkeys(f"{loss:.3g}" for loss in (min(losses), max(losses))))
    return f"{name} (loses {span} an episode)"


def draw_reference(axes: Axes, x: Any, regret: Any, index: int) -> Line2D:
    """Draw a reference line behind the learners' curves. Unlike `plot`, `add_artist` leaves the axis limits alone."""
    axes.add_artist(line := Line2D(x, regret, zorder=1.8, **reference_style(index)))
    return line


def draw_steady_loss(axes: Axes, loss: float, last_episode: int, index: int) -> Line2D:
    """Draw the regret of a constant loss an episode, with enough points to look right on logarithmic axes."""
    episodes = np.geomspace(1, last_episode, 400)
    return draw_reference(axes, episodes, loss * episodes, index)


def checked_losses(references: Any) -> dict[str, float]:
    if not isinstance(references, Mapping):
        raise ValueError(f"references must be a dict of losses, such as fc.reference_losses(mdp), not {references!r}")
    return {str(name): checks.real(f"references[{name!r}]", loss) for name, loss in references.items()}


def add_references(axes: Axes, losses: Mapping[str, float], last_episode: int) -> None:
    """Draw and label a line for each loss. One that the Axes have already is drawn once, at its greater length."""
    for index, (name, loss) in enumerate(losses.items()):
        label = reference_label(name, [loss])
        end = last_episode
        for old in [line for line in axes.lines if line in _REFERENCES and line.get_label() == wrapped(label)]:
            end = max(end, np.max(old.get_xdata()))
            old.remove()
        _REFERENCES.add(line := draw_steady_loss(axes, loss, end, index))
        add_to_legend(axes, line, label)


def shorten_episodes(axes: Axes) -> None:
    """Write 20000 as 20k on a linear x axis."""
    if axes.get_xscale() == "linear":
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def given_or_new(ax: Axes | None) -> Axes:
    """Return the user's Axes with their style untouched, or new ones from pyplot, so that a notebook shows them."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
        ax.set_prop_cycle(color=COLOURS)
    checks.instance_of("ax", ax, Axes)
    return ax


def add_to_legend(axes: Axes, line: Line2D, label: str) -> None:
    """Draw the legend anew: whatever the user has labelled, then our lines, whose labels stay plain text."""
    line.set_label(wrapped(label))
    _LABELLED.add(line)
    ours = sorted((other for other in axes.lines if other in _LABELLED), key=_REFERENCES.__contains__)
    theirs = [handle for handle in axes.get_legend_handles_labels()[0] if handle not in ours]
    legend = axes.legend(theirs + ours, [str(handle.get_label()) for handle in theirs] + ["-"] * len(ours))
    set_plain_labels(legend.get_texts()[len(theirs) :], [str(other.get_label()) for other in ours])


def set_plain_labels(texts: Sequence[Text], labels: Sequence[str]) -> None:
    """Fill in a legend once it is made, since Matplotlib would hide a label with a leading underscore."""
    for text, label in zip(texts, labels, strict=True):
        text.set(text=label, parse_math=False, usetex=False)


def wrapped(text: str, width: int = 64, most: int = 250) -> str:
    text = printable(text)
    return textwrap.fill(text if len(text) <= most else f"{text[: most // 2]}…{text[-most // 2 :]}", width)

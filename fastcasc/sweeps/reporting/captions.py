"""The notes below a picture or a table, which say once what would otherwise be in every legend entry or row."""

from collections.abc import Sequence

from fastcasc.sweeps.reporting.naming import GROWTH, shared_settings, value_text
from fastcasc.sweeps.reporting.tuning import tuning_notes
from fastcasc.sweeps.storing.manifest import Cell

_MOST_NAMES = 6


def settings_notes(cells: Sequence[Cell], approximate_only: bool = False) -> list[str]:
    texts: dict[str, list[str]] = {}
    for parameter, value in shared_settings(cells).items():
        whose = "All planning learners" if parameter == GROWTH and _step_learners(cells) else "All learners"
        if parameter == GROWTH or not approximate_only:
            texts.setdefault(whose, []).append(f"{parameter[1]}={value_text(value)}")
    return [f"{learners}: {', '.join(settings)}." for learners, settings in texts.items()]


def regret_notes(cells: Sequence[Cell]) -> list[str]:
    """Say whether the cells' regret sums the losses of policies or the gaps of the lists shown."""
    policies = "the exact losses of the policies played"
    gaps = "the exact gaps of the lists shown"
    if not (names := _step_learners(cells)):
        return [f"Regret sums {policies}."] if cells[0].run.kind == "regret" else []
    if all(cell.regret_kind == "gaps" for cell in cells):
        return [f"Regret sums {gaps}."]
    listed = ", ".join(names[:_MOST_NAMES]) + ", ..." * (len(names) > _MOST_NAMES)
    return [f"Regret sums {gaps} for step learners ({listed}), and {policies} for the others."]


def table_notes(cells: Sequence[Cell], with_edges: bool) -> list[str]:
    """Return the notes below a table. The kind of regret is named only if there is a step learner."""
    regret = regret_notes(cells) if _step_learners(cells) else []
    return settings_notes(cells) + regret + tuning_notes(cells, with_edges)


def picture_notes(cells: Sequence[Cell], captions: bool) -> list[str]:
    if not captions:
        return settings_notes(cells, approximate_only=True)
    return regret_notes(cells) + settings_notes(cells) + tuning_notes(cells, with_edges=False)


def _step_learners(cells: Sequence[Cell]) -> list[str]:
    return list(dict.fromkeys(cell.learner.name for cell in cells if cell.regret_kind == "gaps"))

"""What a picture or a table says once, below it, in place of in every legend entry and row."""

from collections.abc import Sequence
from typing import Any

from fastcasc.sweeps.reporting.naming import GROWTH, SHUFFLE, Parameter, value_text
from fastcasc.sweeps.storing.manifest import Cell

_MOST_NAMES = 6


def shared_settings(cells: Sequence[Cell]) -> dict[Parameter, Any]:
    """Those that are on, and the same in all cells to which they apply."""
    values = {
        GROWTH: {cell.run.parameters["replan_growth"] for cell in cells if cell.regret_kind == "policy"},
        SHUFFLE: {cell.is_shuffled for cell in cells},
    }
    return {name: found.pop() for name, found in values.items() if len(found) == 1 and all(found)}


def settings_notes(cells: Sequence[Cell], approximate_only: bool = False) -> list[str]:
    whose = {GROWTH: "All planning learners" if _step_learners(cells) else "All learners", SHUFFLE: "All learners"}
    texts: dict[str, list[str]] = {}
    for parameter, value in shared_settings(cells).items():
        if parameter == GROWTH or not approximate_only:
            texts.setdefault(whose[parameter], []).append(f"{parameter[1]}={value_text(value)}")
    return [f"{learners}: {', '.join(settings)}." for learners, settings in texts.items()]


def regret_notes(cells: Sequence[Cell]) -> list[str]:
    """Which of the two regrets the cells hold."""
    policies, gaps = "the exact losses of the policies played", "the exact gaps of the lists shown"
    if not (names := _step_learners(cells)):
        return [f"Regret sums {policies}."] if cells[0].run.kind == "regret" else []
    if all(cell.regret_kind == "gaps" for cell in cells):
        return [f"Regret sums {gaps}."]
    listed = ", ".join(names[:_MOST_NAMES]) + ", ..." * (len(names) > _MOST_NAMES)
    return [f"Regret sums {gaps} for step learners ({listed}), and {policies} for the others."]


def table_notes(cells: Sequence[Cell]) -> list[str]:
    """A table of the usual regret, with no shared setting, is its rows alone."""
    return settings_notes(cells) + (regret_notes(cells) if _step_learners(cells) else [])


def _step_learners(cells: Sequence[Cell]) -> list[str]:
    return list(dict.fromkeys(cell.learner.name for cell in cells if cell.regret_kind == "gaps"))

"""Cells that differ in what no column shows, such as their data or their code, get numbers in their names."""

from collections.abc import Sequence
from typing import Any

from fastcasc.sweeps.reporting.columns import leading_columns
from fastcasc.sweeps.storing.manifest import Cell


def number_namesakes(cells: Sequence[Cell]) -> None:
    """Where different cells would agree in all their columns, number what differs. This changes the cells."""
    shown = leading_columns(cells).to_pylist()
    groups: dict[str, list[Cell]] = {}
    for cell, row in zip(cells, shown, strict=True):
        groups.setdefault(repr((row, cell.is_shuffled)), []).append(cell)
    for group in groups.values():
        if len({cell.key for cell in group}) > 1:
            _number_group(group)


def _number_group(cells: Sequence[Cell]) -> None:
    users = [repr(cell.instance.click_model) for cell in cells]
    differ_in_users = len(set(users)) > 1 or "<ndarray>" in users[0]
    models = [(cell.instance.kind, _content(cell), cell.instance.click_model) for cell in cells]
    learners = [(cell.learner.kind, cell.learner.sha256, repr(cell.learner.parameters)) for cell in cells]
    histories: dict[Any, list[Any]] = {}
    for cell, model, learner in zip(cells, models, learners, strict=True):
        _number(cell, "instance", "click_model" if differ_in_users else None, _rank(model, models))
        _number(cell, "learner", None, _rank(learner, learners))
        histories.setdefault(repr(model), []).append(cell.run.sha256)
        _number(cell, "run", "history", _rank(cell.run.sha256, histories[repr(model)]))


def _content(cell: Cell) -> Any:
    """Return what identifies a cell's instance: its digest, or its parameters if each seed has its own instance.

    In that case the digest changes with the seeds, which do not make it another instance.
    """
    return cell.instance.parameters if cell.run_keys else cell.instance.sha256


def _rank(one: Any, among: Sequence[Any]) -> int:
    return list(dict.fromkeys(map(repr, among))).index(repr(one)) + 1


def _number(cell: Cell, part: str, parameter: str | None, number: int) -> None:
    """Append "#number" to a parameter's value, or else to the name, in a cell and its trials. The first gets none."""
    for owner in (cell, *cell.trials) if number > 1 else ():
        setting = getattr(owner, part)
        if parameter in setting.parameters:
            update = {"parameters": setting.parameters | {parameter: f"{setting.parameters[parameter]} #{number}"}}
        else:
            update = {"name": f"{setting.name} #{number}"}
        setattr(owner, part, setting.model_copy(update=update))

"""The columns of a sweep's tables that say what was run, with a row for each cell."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from fastcasc.sweeps.reporting import naming
from fastcasc.sweeps.storing.manifest import Cell


def leading_columns(cells: Sequence[Cell]) -> pa.Table:
    """Return the columns that precede the measures: the learner, the instance and their parameters."""
    columns = {part: [getattr(cell, part).name for cell in cells] for part in ("learner", "instance")}
    for column, (part, name) in naming.parameter_columns(cells).items():
        if (part, name) != naming.SHUFFLE:
            columns[column] = _typed([getattr(cell, part).parameters.get(name) for cell in cells])
    return pa.table(columns)


def trailing_columns(cells: Sequence[Cell]) -> pa.Table:
    """Return the columns that follow the measures. They come last so that no column of an older release moves.

    `regret_kind` comes with step learners only, since a column of text would break a program that averages the rest.
    """
    taken = {column for column, parameter in naming.parameter_columns(cells).items() if parameter != naming.SHUFFLE}
    columns: dict[str, list[Any]] = {"shuffle_items": [cell.is_shuffled for cell in cells]}
    if any(not cell.can_plan for cell in cells):
        columns["regret_kind"] = [cell.regret_kind for cell in cells]
    if _repeat_a_tuned_run(cells):
        columns["tuned_over"] = list(map(_grid_text, cells))
    return pa.table({f"run_{name}" if name in taken else name: values for name, values in columns.items()})


def _repeat_a_tuned_run(cells: Sequence[Cell]) -> bool:
    """Whether a tuning's winner is another cell's learner too, under the same name."""
    counts = Counter((cell.key, cell.learner.name) for cell in cells)
    return any(cell.tuning and counts[cell.key, cell.learner.name] > 1 for cell in cells)


def _grid_text(cell: Cell) -> str:
    tried = {name: (naming.value_text(trial.learner.parameters[name]) for trial in cell.trials) for name in cell.tuned}
    return ", ".join(f"{name}={'/'.join(dict.fromkeys(values))}" for name, values in tried.items())


def by_name(table: pa.Table) -> dict[str, Any]:
    return dict(zip(table.column_names, table.columns, strict=True))


def _typed(values: list[Any]) -> Any:
    """Give a column's values one type: flags, numbers, or else text, with JSON for what is not text already."""
    kinds = {type(value) for value in values if value is not None}
    if kinds <= {bool} or (kinds <= {int, float} and all(abs(value or 0) < 2**63 for value in values)):
        return [value if value is None or float not in kinds else float(value) for value in values]
    return [None if value is None else naming.value_text(value) for value in values]

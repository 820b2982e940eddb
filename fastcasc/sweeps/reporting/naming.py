"""What cells are called: the columns of tables, and the words in legends."""

import json
import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from fastcasc.sweeps.storing.manifest import Cell, Setting

Parameter = tuple[str, str]  # the part of a cell ("instance", "learner" or "run"), and a parameter's name in it

GROWTH = "run", "replan_growth"
SHUFFLE = "run", "shuffle_items"
HISTORY = "run", "history"
CLICK_MODEL = "instance", "click_model"

_TAKEN = {"instance", "learner", "cell", "seed", "runs", "episode", "regret", "stopped", "gap", "seconds"}
_ALWAYS = {"epsilon", "history", "replan_growth"}
_RUN_COLUMNS = {"episodes", "max_episodes", "record", "spacing", "epsilon", "replan_growth"}


def varying(settings: Iterable[Setting], also_swept: bool = False) -> list[str]:
    """The parameters that have more than one value among these."""
    values: dict[str, set[str]] = {}
    swept = set[str]()
    for setting in settings:
        swept.update(setting.swept if also_swept else ())
        for name, value in setting.parameters.items():
            values.setdefault(name, set()).add(json.dumps(value))
    return [name for name, found in values.items() if len(found) > 1 or name in swept]


def parameter_columns(cells: Sequence[Cell]) -> dict[str, Parameter]:
    """For each column, the part of a cell and the parameter that it shows."""
    columns = {}
    for part in ("instance", "learner", "run"):
        settings = [getattr(cell, part) for cell in cells]
        names = varying(settings, also_swept=True)
        if part == "run":
            names += sorted(_ALWAYS & {name for setting in settings for name in setting.parameters} - set(names))
        if part == "instance" and "click_model" not in names and any(map(_has_another_user, settings)):
            names.append("click_model")
        for name in names:
            clashes = name in columns or (part != "run" and name in _TAKEN | _RUN_COLUMNS)
            columns[f"{part}_{name}" if clashes else name] = part, name
    return columns


def _has_another_user(instance: Setting) -> bool:
    is_fitted = instance.kind == "from_clicks" and instance.parameters.get("click_model", "cascade") != "cascade"
    return is_fitted or bool(instance.click_model)


def first_swept(cells: Sequence[Cell]) -> str | None:
    """The column of the first parameter that is an axis with several values."""
    for column, (part, name) in parameter_columns(cells).items():
        settings = [_as_named(cell, part) for cell in cells]
        if name in varying(settings) and any(name in setting.swept for setting in settings):
            return column
    return None


def shared_settings(cells: Sequence[Cell]) -> dict[Parameter, Any]:
    """Return those of `replan_growth`, `shuffle_items` and `history` that are on and equal wherever they apply."""
    values = {
        GROWTH: {cell.run.parameters["replan_growth"] for cell in cells if cell.can_plan},
        SHUFFLE: {cell.is_shuffled for cell in cells},
        HISTORY: {cell.run.parameters.get("history") for cell in cells},
    }
    return {name: found.pop() for name, found in values.items() if len(found) == 1 and all(found)}


def _as_named(cell: Cell, part: str) -> Setting:
    """Return a part of a cell with "tuned" for its tuned values, so that a learner has one name on all instances."""
    if part != "learner" or not cell.tuned:
        return getattr(cell, part)
    return cell.learner.model_copy(update={"parameters": cell.learner.parameters | dict.fromkeys(cell.tuned, "tuned")})


def describe(
    cells: Sequence[Cell], part: str, leave_out: Collection[Parameter] = (), to_read: bool = False
) -> list[str]:
    """Each cell's "instance" or "learner": its name, and the parameters that tell it from others of that name.

    A learner's text covers the run too. A click model, a history, a `replan_growth` and shuffling are always given.
    With `to_read`, for legends and printed tables, the text also gives `episodes` or `epsilon` where another cell has
    more episodes or a smaller epsilon. That is optional because programs rely on the plain names.
    """
    namesakes: dict[str, list[Cell]] = {}
    for cell in cells:
        namesakes.setdefault(getattr(cell, part).name, []).append(cell)
    parts = ["instance"] if part == "instance" else ["learner", "run"]
    shown = {
        name: [(where, key) for where in parts for key in varying(_as_named(cell, where) for cell in group)]
        for name, group in namesakes.items()
    }
    hardest = {
        key: extreme((cell.run.parameters[key] for cell in cells if key in cell.run.parameters), default=None)
        for key, extreme in (("episodes", max), ("epsilon", min))
    }
    texts = []
    for cell in cells:
        name = getattr(cell, part).name
        run = cell.run.parameters
        if part == "instance":
            always = [CLICK_MODEL] if cell.instance.click_model else []
        else:
            always = [("run", key) for key, value in hardest.items() if to_read and run.get(key) != value]
            always += [key for key in (GROWTH, SHUFFLE, HISTORY) if run.get(key[1])]
        keys = [key for key in dict.fromkeys(shown[name] + always) if key not in leave_out]
        texts.append(", ".join([name, *filter(None, (_parameter_text(cell, key) for key in keys))]))
    return texts


def _parameter_text(cell: Cell, parameter: Parameter) -> str:
    part, name = parameter
    value = _as_named(cell, part).parameters.get(name)
    if parameter == CLICK_MODEL and cell.instance.click_model is not None:  # its label speaks for itself
        return str(value)
    return "" if value is None else f"{name}={_short_text(value)}"


def distinct_names(
    cells: Sequence[Cell], x: Parameter | None, leave_out: Collection[Parameter], to_read: bool = False
) -> list[tuple[str, str, Any]]:
    """Return each cell's instance name, learner name and value of `x`.

    Cells that differ only in what no name shows, such as their data or code, are numbered.
    """
    leave_out = [*leave_out, x] if x else leave_out
    instances = describe(cells, "instance", leave_out, to_read)
    learners = describe(cells, "learner", leave_out, to_read)
    models: dict[tuple[str, str], list[str | None]] = {}
    taken: Counter[tuple[str, str, str]] = Counter()
    names = []
    for cell, instance, learner in zip(cells, instances, learners, strict=True):
        applies = x != GROWTH or cell.can_plan
        value = getattr(cell, x[0]).parameters.get(x[1]) if x and applies else None
        namesakes = models.setdefault((instance, repr(value) if x and x[0] == "instance" else ""), [])
        if cell.instance.sha256 not in namesakes:
            namesakes.append(cell.instance.sha256)
        instance = _numbered(instance, namesakes.index(cell.instance.sha256) + 1)
        taken[spot := (instance, learner, repr(value))] += 1
        names.append((instance, _numbered(learner, taken[spot]), value))
    return names


def errors_by_name(cells: Sequence[Cell], prefix: str = "") -> dict[str, str]:
    if not any(cell.error for cell in cells):
        return {}
    errors: dict[str, str] = {}
    for cell, (instance, learner, _) in zip(cells, distinct_names(cells, None, ()), strict=True):
        name = f"{prefix}{learner} on {instance}"
        while name in errors:  # a label may itself look like a numbered name
            name += "'"
        if cell.error:
            errors[name] = cell.error
    return errors


def _numbered(name: str, number: int) -> str:
    return name if number == 1 else f"{name} #{number}"


def slope_text(slope: float, half: float) -> str:
    if math.isnan(slope):
        return "-"
    decimals = 3 if 0 < half < 0.005 else 2
    return f"{slope:z.{decimals}f}" + ("" if math.isnan(half) else f" ± {half and max(half, 0.001):.{decimals}f}")


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False).removesuffix(".0")


def _short_text(value: Any) -> str:
    """Format a value for a name, with large round numbers shortened: 1e8 for 100000000."""
    if type(value) is int and 10**6 <= value < 2**53 and float(f"{value:.2g}") == value:
        return f"{value:.2g}".replace("e+0", "e").replace("e+", "e")
    return value_text(value)


def duration_text(seconds: float) -> str:
    for unit, size, least in (("days", 86400, 2), ("h", 3600, 2), ("min", 60, 2), ("s", 1, 0.1)):
        if seconds >= least * size:
            return f"{seconds / size:,.0f} {unit}" if seconds >= 99.5 * size else f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1000:.3g} ms"

"""Finding a sweep's cells by the names that its tables and pictures give them."""

from collections.abc import Iterable, Sequence
from typing import Any

from fastcasc.sweeps.reporting.naming import value_text
from fastcasc.sweeps.reporting.samples import Sample

Names = str | Iterable[str] | None


def picked(samples: Sequence[Sample], learners: Names, instances: Names) -> list[Sample]:
    """Return the samples that match one of the `learners` and one of the `instances`. None stands for all."""
    rows = _rows(samples, "learner", learners) & _rows(samples, "instance", instances)
    if not rows:
        raise ValueError("none of those learners ran on any of those instances")
    return [sample for sample in samples if sample.row in rows]


def _rows(samples: Sequence[Sample], part: str, names: Names) -> set[int]:
    if names is None:
        return {sample.row for sample in samples}
    listed = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if not listed:
        raise ValueError(f"{part}s is empty: name at least one, or leave it out for all")
    rows = set()
    for name in listed:
        found = {s.row for s in samples if name in _names(s, part) or fits(s, part, name)}
        if not found:
            raise ValueError(f"{name!r} names no {part}: choose from {choices(samples, part)}")
        rows |= found
    return rows


def _names(sample: Sample, part: str) -> tuple[str, ...]:
    return (sample.short, sample.learner) if part == "learner" else (sample.instance,)


def choices(samples: Sequence[Sample], part: str) -> str:
    options = list(dict.fromkeys(_names(sample, part)[0] for sample in samples))
    return ", ".join(map(repr, options[:20])) + ", ..." * (len(options) > 20)


def fits(sample: Sample, part: str, text: str) -> bool:
    """Whether a sample has the name and values in a text such as "CascadingVI, bonus_scale=1" or "bonus_scale=1"."""
    cell = sample.cell
    setting = getattr(cell, part)
    parameters = (setting.click_model or {}) | setting.parameters
    if part == "learner":
        parameters = {"shuffle_items": False} | cell.run.parameters | parameters
    text = str(text)
    name = setting.name.removesuffix(f" (revision {setting.revision})")  # the plain name must match too
    if text in (setting.name, name) or (setting.click_model is not None and text == parameters["click_model"]):
        return True
    settings = text.removeprefix(f"{setting.name},").removeprefix(f"{name},")
    pairs = [piece.partition("=") for piece in settings.split(",")]
    return all(
        key.strip() in parameters and _is_written(parameters[key.strip()], value.strip()) for key, _, value in pairs
    )


def _is_written(value: Any, text: str) -> bool:
    try:
        return text in (value_text(value), str(value)) or float(text) == value
    except ValueError:
        return False

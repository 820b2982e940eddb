"""The keys of a sweep file's tables, and where in the file a mistake lies."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

from fastcasc.sweeps.describing import plugins
from fastcasc.sweeps.describing.errors import error_text
from fastcasc.sweeps.describing.values import checked_text, combinations, known_name

RUN_KEYS = (
    *("episodes", "record", "spacing", "epsilon", "max_episodes"),
    *("seeds", "replan_growth", "shuffle_items", "history"),
)
TOP_KEYS = ("instance", "learners", "title", "tune", *RUN_KEYS)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Say where in the sweep an error arose."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"{place}: {error}") from error
    except SystemExit as error:
        raise ValueError(f"{place}: {error_text(error)}") from error


def require_known_keys(table: Mapping[str, Any], valid: Sequence[str]) -> None:
    for key in table:
        if key in TOP_KEYS and key not in valid:
            raise ValueError(f"{key} belongs at the top of the sweep, above the first [table]")
        if key == "click_model" and key not in valid:
            raise ValueError("click_model belongs in an [instance] table")
        known_name("key", key, valid)


def kinds_in(table: Any) -> Iterator[tuple[Any, str, dict[str, Any]]]:
    """Each kind that a table names, with its label and its other keys."""
    if not isinstance(table, Mapping):
        raise ValueError(f"it must be a table with a kind, not {table!r}")
    if "kind" not in table:
        near = [key for key in table if get_close_matches("kind", [str(key).lower()])]
        raise ValueError("kind is missing" + (f"; is {near[0]!r} meant to be 'kind'?" if near else ""))
    for point, swept in combinations({"kind": table["kind"]}, {}):
        kind = point["kind"]
        label = checked_text("label", table.get("label", ""))
        if label and swept:
            label = f"{label} {kind if isinstance(kind, str) else plugins.kind_name(kind)}"
        yield kind, label, {key: value for key, value in table.items() if key not in ("kind", "label")}

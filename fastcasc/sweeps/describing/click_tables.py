"""An instance's `click_model` table, and its short label."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from fastcasc.model.click_model import ClickModel
from fastcasc.model.mdp import CascadingMDP
from fastcasc.sweeps.describing.keys import located
from fastcasc.sweeps.describing.values import checked_text, described, is_list, known_name
from fastcasc.sweeps.storing.manifest import Setting

_CHANCES = [field.name for field in fields(ClickModel)]
_MOST_SHOWN = 5  # a label lists the chances of this many positions at most, and otherwise gives their range


class ClickChoice(NamedTuple):
    model: ClickModel
    label: str
    recorded: dict[str, Any]  # the chances that are not 1

    def build(self, build: Callable[..., CascadingMDP], /, **arguments: Any) -> CascadingMDP:
        mdp = build(**arguments)
        with located("click_model"):
            return mdp.with_click_model(self.model)


def click_choice(given: Any) -> ClickChoice:
    if isinstance(given, str) and given == "cascade":
        given = {}
    if not isinstance(given, Mapping | ClickModel):
        fitted = ". Only from_clicks takes the name of one to fit" * isinstance(given, str)
        raise ValueError(f"click_model must be a table, such as {{persistence = 0.8}}, not {given!r}{fitted}")
    model = given
    label = ""
    if isinstance(given, Mapping):
        with located("click_model"):
            for key in given:
                known_name("key", key, [*_CHANCES, "label"])
            if is_list(given.get("persistence")):
                raise ValueError("persistence must be a number. To try several, give click_model a list of tables")
            model = ClickModel(**{name: value for name, value in given.items() if name != "label"})
            label = checked_text("label", given.get("label", ""))
    chances = {name: getattr(model, name) for name in _CHANCES if np.any(getattr(model, name) != 1)}
    label = label or ", ".join(f"{name}={_short_text(value)}" for name, value in chances.items()) or "cascade"
    return ClickChoice(model, label, {name: described(value) for name, value in chances.items()})  # type: ignore[arg-type]


def with_click_model_named(setting: Setting, users: Sequence[ClickModel]) -> Setting:
    """Record a click model that came with a saved model, an object or a function, and not from the sweep file.

    `users` holds the click model of each model that was built for this setting.
    """
    if "click_model" in setting.parameters or all(user.is_cascade for user in users):
        return setting
    _, label, recorded = click_choice(next(user for user in users if not user.is_cascade))
    if any(user != users[0] for user in users):
        label = "one for each seed"
    parameters = setting.parameters | {"click_model": label}
    return setting.model_copy(update={"parameters": parameters, "click_model": recorded})


def _short_text(chances: Any) -> str:
    """Format chances for a label: 0.8, 1/0.6/0.3, or for many values their range, 0.1..0.9."""
    if np.ndim(chances) == 0:
        return f"{chances:g}"
    if chances.ndim == 1 and len(chances) <= _MOST_SHOWN:
        return "/".join(f"{chance:.3g}" for chance in chances)
    return f"{chances.min():.3g}..{chances.max():.3g}"

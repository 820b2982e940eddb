"""How the user reads a list."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fastcasc.model import checks
from fastcasc.model.checks import Floats
from fastcasc.model.immutable import Immutable

MAX_PLACES = 12  # the search for the best list about doubles with each place
MAX_SEARCH = 2**35  # the limit on H S N 2**m, the work of finding all best lists


@dataclass(frozen=True, init=False, eq=False, repr=False)
class ClickModel(Immutable):
    """How a user reads a list: with position bias, several clicks or impatience. All ones is the paper's cascade.

    The user reads from the top. At place p, item a is clicked with probability `attention[p]` times its attraction, and
    every click pays. A click satisfies with probability `satisfaction[p]` times `item_satisfaction[s, a]`: the user
    then stops, and moves by that item's transition row. Otherwise the user reads on with probability `persistence`.
    A user who ends unsatisfied moves by the row of no click. Give it to a model with `mdp.with_click_model`.

    Parameters
    ----------
    attention : float or array_like (m,), default 1
        The chance that a place is noticed. With `satisfaction=0`, this is the position-based model (PBM).
    satisfaction : float or array_like (m,), default 1
        The chance that a click at a place satisfies. Alone, this is the dependent click model (DCM).
    persistence : float, default 1
        The chance that a user who is not satisfied reads the next place.
    item_satisfaction : float or array_like (N,) or (S, N), default 1
        The chance that a click on an item satisfies. With `persistence`, this is the dynamic Bayesian network (DBN).

    Attributes
    ----------
    is_cascade : bool
        Whether all of these chances are 1.

    Examples
    --------
    >>> import fastcasc as fc
    >>> user = fc.ClickModel(attention=[1, 0.5], satisfaction=0)
    >>> mdp = fc.instances.bandit([0.5, 0.25], max_items=2).with_click_model(user)
    >>> float(fc.evaluate(mdp, [[0, 1]])[0, 0])  # 1 * 0.5 + 0.5 * 0.25
    0.625
    """

    attention: float | Floats
    satisfaction: float | Floats
    persistence: float
    item_satisfaction: float | Floats

    def __init__(
        self,
        attention: ArrayLike = 1.0,
        satisfaction: ArrayLike = 1.0,
        persistence: float = 1.0,
        item_satisfaction: ArrayLike = 1.0,
    ) -> None:
        by_place = "a number, or one for each place"
        self._set(
            attention=_chances("attention", attention, 1, by_place),
            satisfaction=_chances("satisfaction", satisfaction, 1, by_place),
            persistence=_chances("persistence", persistence, 0, "a number"),
            item_satisfaction=_chances("item_satisfaction", item_satisfaction, 2, "a number, (N,) or (S, N)"),
        )

    @cached_property
    def is_cascade(self) -> bool:
        return all(np.all(chances == 1) for chances in self._content())

    def __repr__(self) -> str:
        settings = []
        for field in fields(self):
            chances = np.asarray(getattr(self, field.name))
            if (chances != 1).any():
                text = chances.round(6).tolist() if chances.size <= MAX_PLACES else f"<array {chances.shape}>"
                settings.append(f"{field.name}={text}")
        return f"ClickModel({', '.join(settings)})"

    def require_fit(self, n_states: int, n_items: int, max_items: int) -> None:
        for name in ("attention", "satisfaction"):
            shape = np.shape(getattr(self, name))
            if shape not in ((), (max_items,)):
                raise ValueError(f"{name} has {shape[0]} places, but max_items is {max_items}: give one for each")
        shape = np.shape(self.item_satisfaction)
        if shape not in ((), (n_items,), (n_states, n_items)):
            shapes = f"({n_items},) or ({n_states}, {n_items})"
            raise ValueError(f"item_satisfaction must be a number or have shape {shapes}, not {shape}")

    def require_solvable(self, horizon: int, n_states: int, n_items: int, max_items: int) -> None:
        if self.is_cascade:
            return
        if max_items > MAX_PLACES:
            raise ValueError(f"max_items is {max_items}, but under {self!r} the best list's limit is {MAX_PLACES}")
        size = horizon * n_states * n_items * 2**max_items
        if size > MAX_SEARCH:
            raise ValueError(
                f"under {self!r} the best lists are found only while horizon x n_states x n_items x 2**max_items is at "
                f"most {MAX_SEARCH:.2e}, and here it is {size:.2e}: take fewer states or items, or shorter lists"
            )


def _chances(name: str, given: ArrayLike, most_axes: int, form: str) -> float | Floats:
    chances = checks.unit_interval(name, given)
    if chances.ndim > most_axes or not chances.size:
        raise ValueError(f"{name} must be {form}, not an array of shape {chances.shape}")
    return chances if chances.ndim else float(chances)


CASCADE = ClickModel()

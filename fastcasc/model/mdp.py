"""The model, what a learner may know of it, and what a learner has seen of it."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastcasc.model import checks, files
from fastcasc.model.checks import Floats, Ints

MDP_FORMAT = 1
MAX_HORIZON = 10**6


class _Value:
    """A frozen dataclass of arrays that compares by content and stays read-only when copied."""

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
                value = value.view()  # a view cannot be made writeable again
            object.__setattr__(self, name, value)

    def _arguments(self: Any) -> tuple[Any, ...]:
        return tuple(getattr(self, field.name) for field in fields(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and all(map(np.array_equal, self._arguments(), other._arguments()))

    def __hash__(self) -> int:
        return hash(tuple(np.shape(argument) for argument in self._arguments()))


@dataclass(frozen=True, init=False, eq=False)
class Task(_Value):
    """All that a learner may know: the rewards (S, N), the horizon, the longest list and the start."""

    reward: Floats
    horizon: int
    max_items: int
    start: int | Floats

    def __init__(self, reward: ArrayLike, horizon: int, max_items: int, start: ArrayLike = 0) -> None:
        reward = checks.unit_interval("reward", reward, ("states", "items"))
        n_states, n_items = reward.shape
        max_items = checks.whole("max_items", max_items)
        if max_items > n_items:
            raise ValueError(f"max_items is {max_items}, more than the {n_items} items")
        if checks.numeric("start", start).ndim == 0:
            start = checks.whole("start", np.asarray(start).item(), 0, n_states - 1)
        else:
            start = checks.distributions("start", start, (n_states,))
        horizon = checks.whole("horizon", horizon, 1, MAX_HORIZON)
        self._set(reward=reward, horizon=horizon, max_items=max_items, start=start)

    @property
    def n_states(self) -> int:
        return self.reward.shape[0]

    @property
    def n_items(self) -> int:
        return self.reward.shape[1]

    @property
    def policy_shape(self) -> tuple[int, int, int]:
        return self.horizon, self.n_states, self.max_items

    @property
    def start_distribution(self) -> Floats:
        if isinstance(self.start, int):
            return (np.arange(self.n_states) == self.start).astype(np.float64)
        return self.start.copy()


@dataclass(frozen=True, init=False, eq=False, repr=False)
class CascadingMDP(_Value):
    """An episodic cascading MDP with S states and N items. Immutable.

    The user examines a list of 1 to `max_items` items in order, and clicks item `a` with probability
    `attraction[s, a]`. That pays `reward[s, a]` and draws the next state from `transition[s, a]`.
    With no click the pay is 0 and the row is `transition[s, N]`. `start` is a state or a distribution.
    """

    attraction: Floats
    reward: Floats
    transition: Floats
    horizon: int
    max_items: int
    start: int | Floats
    state_labels: tuple[str, ...] | None
    item_labels: tuple[str, ...] | None

    def __init__(
        self,
        attraction: ArrayLike,
        reward: ArrayLike,
        transition: ArrayLike,
        horizon: int = 3,
        max_items: int = 3,
        start: ArrayLike = 0,
        state_labels: Iterable[object] | None = None,
        item_labels: Iterable[object] | None = None,
    ) -> None:
        attraction = checks.unit_interval("attraction", attraction, ("states", "items"))
        n_states, n_items = attraction.shape
        require_instance_fits(n_states, n_items)
        task = Task(checks.numeric("reward", reward, attraction.shape), horizon, max_items, start)
        self._set(
            attraction=attraction,
            transition=checks.distributions("transition", transition, (n_states, n_items + 1, n_states)),
            state_labels=_labels("state_labels", state_labels, n_states),
            item_labels=_labels("item_labels", item_labels, n_items),
            **vars(task),
        )

    @cached_property
    def task(self) -> Task:
        return Task(self.reward, self.horizon, self.max_items, self.start)

    @property
    def n_states(self) -> int:
        return self.attraction.shape[0]

    @property
    def n_items(self) -> int:
        return self.attraction.shape[1]

    @property
    def nbytes(self) -> int:
        return self.attraction.nbytes + self.reward.nbytes + self.transition.nbytes

    @cached_property
    def fingerprint(self) -> str:
        """SHA-256 of everything that results depend on; labels are left out."""
        digest = hashlib.sha256(f"{self.n_states} {self.n_items} {self.horizon} {self.max_items}".encode())
        for array in (self.attraction, self.reward, self.transition, self.task.start_distribution):
            digest.update(array.astype("<f8", copy=False).data)
        return digest.hexdigest()

    def __repr__(self) -> str:
        sizes = f"{self.n_states} states, {self.n_items} items"
        return f"<CascadingMDP: {sizes}, horizon={self.horizon}, max_items={self.max_items}>"

    def save(self, path: files.PathLike) -> None:
        """Write a versioned npz file, at exactly this path."""
        plain = {name: getattr(self, name) for name in ("horizon", "max_items", "state_labels", "item_labels")}
        arrays = {name: getattr(self, name) for name in ("attraction", "reward", "transition", "start")}
        files.save_arrays(path, {"kind": "CascadingMDP", "format": MDP_FORMAT, **plain}, arrays)

    @classmethod
    def load(cls, path: files.PathLike) -> "CascadingMDP":
        """Open a file that `save` wrote."""
        header, arrays = files.load_arrays(path, "CascadingMDP", MDP_FORMAT)
        stored: dict[str, Any] = header | arrays
        try:
            return cls(*(stored[field.name] for field in fields(cls)))
        except KeyError as error:
            raise ValueError(f"{path} is damaged: it lacks {error}") from None
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None


@dataclass(frozen=True, init=False, eq=False)
class Counts(_Value):
    """How often each item was examined (S, N), and each click or no-click led to each state (S, N+1, S)."""

    examined: Ints
    transitions: Ints

    def __init__(self, examined: ArrayLike, transitions: ArrayLike) -> None:
        examined = checks.integers("examined", examined, ("states", "items"), 0, checks.MAX_STEPS)
        n_states, n_items = examined.shape
        transitions = checks.integers("transitions", transitions, (n_states, n_items + 1, n_states), 0, 2**53)
        if transitions.sum(dtype=np.float64) > checks.MAX_STEPS:
            raise ValueError(f"transitions holds more than the limit of {checks.MAX_STEPS:,} steps")
        too_few = examined < transitions[:, :-1].sum(axis=-1)
        checks.refuse("examined", examined, too_few, "is {}, fewer than that item's clicks in transitions")
        self._set(examined=examined, transitions=transitions)

    @property
    def clicks(self) -> Ints:
        """(S, N+1); the last column counts the lists that drew no click."""
        return self.transitions.sum(axis=-1)

    def __add__(self, other: "Counts") -> "Counts":
        checks.instance_of("the other term", other, Counts)
        examined = checks.numeric("the other term's examined", other.examined, self.examined.shape)
        return Counts(self.examined + examined, self.transitions + other.transitions)


def require_instance_fits(n_states: int, n_items: int, entries_per_row: float = 0) -> None:
    """Refuse a model too large to build: its transition table, a checked copy and working space."""
    what = f"an instance with n_states={n_states:,} and n_items={n_items:,}"
    checks.fits_in_memory(what, 24 * n_states * (n_items + 1) * n_states)


def _labels(name: str, labels: Iterable[object] | None, count: int) -> tuple[str, ...] | None:
    if labels is None:
        return None
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise ValueError(f"{name} must be a sequence of {count} labels, not {labels!r}")
    texts: Sequence[str] = [str(label) for label in labels]
    if len(texts) != count:
        raise ValueError(f"{name} must have {count} entries, not {len(texts)}")
    return tuple(texts)

"""The model, what a learner may know of it, and what a learner has seen of it."""

import hashlib
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fastcasc.model import checks, files
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.rows import (
    Rows,
    checked_distributions,
    checked_rows,
    is_sparse,
    require_instance_fits,
    rows_from_dense,
    tidied,
)

MDP_FORMAT = 2
DENSE_FILE_CELLS = 2**22  # up to this size a saved model has a dense table, and format 1
DENSE_HASH_CELLS = 2**30  # and up to this one its fingerprint is that of the dense table, as in release 0.1
MAX_HORIZON = 10**6


class _Value:
    """A frozen dataclass of arrays that compares by content and stays read-only when copied."""

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            if isinstance(value, Rows):
                value = value.frozen()
            vars(self)[name] = checks.frozen(value) if isinstance(value, np.ndarray) else value

    def _arguments(self: Any) -> tuple[Any, ...]:
        """The constructor's, with `rows` in place of a dense table."""
        return tuple(getattr(self, "rows" if "transition" in field.name else field.name) for field in fields(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Value) or self.__reduce__()[0] is not other.__reduce__()[0]:
            return False
        ours, theirs = (_flat(value._arguments()) for value in (self, other))
        return all(map(np.array_equal, ours, theirs))

    def __hash__(self) -> int:
        return hash(self._arguments()[0].shape)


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

    `reward` may be one number. `transition` may be a SciPy sparse array (S (N+1), S), whose row s (N+1) + a is
    `transition[s, a]`; `uniform` (S, N+1) is then the share of each row that is spread evenly over all states.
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
        transition: Any,
        horizon: int = 3,
        max_items: int = 3,
        start: ArrayLike = 0,
        state_labels: Iterable[object] | None = None,
        item_labels: Iterable[object] | None = None,
        uniform: ArrayLike | None = None,
    ) -> None:
        n_states, n_items = checks.numeric("attraction", attraction, ("states", "items")).shape
        require_instance_fits(n_states, n_items)
        attraction = checks.unit_interval("attraction", attraction)
        task = Task(checks.or_everywhere("reward", reward, attraction.shape), horizon, max_items, start)
        if is_sparse(transition):
            self._set(rows=checked_distributions(transition, uniform, n_states, n_items))
        elif uniform is not None:
            raise ValueError("uniform needs transition as a SciPy sparse array (S (N+1), S); add it to a dense one")
        else:
            checks.fits_in_memory(f"a dense transition of {n_states:,} states", 24 * n_states**2 * (n_items + 1))
            table = checks.distributions("transition", transition, (n_states, n_items + 1, n_states))
            self._set(transition=table, rows=rows_from_dense(table), _given=table)
        self._set(
            attraction=attraction,
            state_labels=_labels("state_labels", state_labels, n_states),
            item_labels=_labels("item_labels", item_labels, n_items),
            task=task,
            **vars(task),
        )

    if TYPE_CHECKING:
        task: ClassVar[Task]
        rows: ClassVar[Rows]
    else:

        @cached_property
        def transition(self) -> Floats:
            return self.rows.whole("transition", "sparse_transition and uniform")

    @property
    def sparse_transition(self) -> Any:
        """The rows without their uniform shares, as a new SciPy CSR array (S (N+1), S)."""
        return self.rows.sparse()

    @property
    def uniform(self) -> Floats:
        """(S, N+1): the share of each row that is spread evenly over all states."""
        return np.minimum(self.rows.unlisted.reshape(self.n_states, -1) * self.n_states, 1)

    def __reduce__(self) -> tuple[Any, ...]:
        attraction, reward, rows, *rest = self._arguments()
        return type(self), (attraction, reward, vars(self).get("_given", rows), *rest)

    @property
    def n_states(self) -> int:
        return self.attraction.shape[0]

    @property
    def n_items(self) -> int:
        return self.attraction.shape[1]

    @property
    def nbytes(self) -> int:
        return sum(
            np.asarray(array).nbytes for array in (self.attraction, self.reward, vars(self).get("_given"), *self.rows)
        )

    @cached_property
    def fingerprint(self) -> str:
        """SHA-256 of everything that results depend on; labels are left out."""
        digest = hashlib.sha256(f"{self.n_states} {self.n_items} {self.horizon} {self.max_items}".encode())
        table: Iterable[Any] = [self.transition] if "_given" in vars(self) else self.rows.dense_parts()
        if self.n_states**2 * (self.n_items + 1) > DENSE_HASH_CELLS and "_given" not in vars(self):
            table = self.rows[:-1]
        for array in itertools.chain([self.attraction, self.reward], table, [self.task.start_distribution]):
            digest.update(array.astype(array.dtype.newbyteorder("<"), copy=False).data)
        return digest.hexdigest()

    def __repr__(self) -> str:
        sizes = f"{self.n_states} states, {self.n_items} items"
        return f"<CascadingMDP: {sizes}, horizon={self.horizon}, max_items={self.max_items}>"

    def save(self, path: files.PathLike) -> None:
        """Write a versioned npz file, at exactly this path."""
        plain = {name: getattr(self, name) for name in ("horizon", "max_items", "state_labels", "item_labels")}
        arrays = {name: getattr(self, name) for name in ("attraction", "reward", "start")}
        is_dense = "_given" in vars(self) or self.n_states**2 * (self.n_items + 1) <= DENSE_FILE_CELLS
        arrays |= {"transition": self.transition} if is_dense else dict(zip(Rows._fields, self.rows[:-1], strict=False))
        header = {"kind": "CascadingMDP", "format": 1 if is_dense else MDP_FORMAT, **plain}
        files.save_arrays(path, header, arrays, compress=self.nbytes < 2**26)

    @classmethod
    def load(cls, path: files.PathLike) -> "CascadingMDP":
        """Open a file that `save` wrote."""
        header, arrays = files.load_arrays(path, "CascadingMDP", MDP_FORMAT)
        stored: dict[str, Any] = header | arrays
        try:
            if header["format"] == 2:
                parts: list[Any] = [stored[name] for name in Rows._fields[:-1]]
                stored["transition"] = Rows._make([*parts, len(np.atleast_1d(stored["attraction"]))])
            return cls(*(stored[field.name] for field in fields(cls)))
        except KeyError as error:
            raise ValueError(f"{path} is damaged: it lacks {error}") from None
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Counts(_Value):
    """How often each item was examined (S, N), and each click or no-click led to each state (S, N+1, S).

    `transitions` may be a SciPy sparse array (S (N+1), S), as for CascadingMDP.
    """

    examined: Ints
    transitions: Ints

    def __init__(self, examined: ArrayLike, transitions: Any) -> None:
        examined = checks.integers("examined", examined, ("states", "items"), 0, checks.MAX_STEPS)
        n_states, n_items = examined.shape
        if is_sparse(transitions):
            rows = tidied(checked_rows("transitions", transitions, n_states, n_items, np.int64, 2**53))
        else:
            table = checks.integers("transitions", transitions, (n_states, n_items + 1, n_states), 0, 2**53)
            rows = rows_from_dense(table, has_unlisted=False)
        if rows.value.sum(dtype=np.float64) > checks.MAX_STEPS:
            raise ValueError(f"transitions holds more than the limit of {checks.MAX_STEPS:,} steps")
        self._set(examined=examined, rows=rows)
        too_few = examined < self.clicks[:, :-1]
        checks.refuse("examined", examined, too_few, "is {}, fewer than that item's clicks in transitions")

    if TYPE_CHECKING:
        rows: ClassVar[Rows]
    else:

        @cached_property
        def transitions(self) -> Ints:
            return self.rows.whole("transitions", "sparse_transitions")

    @property
    def sparse_transitions(self) -> Any:
        """As a new SciPy CSR array (S (N+1), S)."""
        return self.rows.sparse()

    @property
    def clicks(self) -> Ints:
        """(S, N+1); the last column counts the lists that drew no click."""
        return self.rows.totals().reshape(len(self.examined), -1)

    def __repr__(self) -> str:
        return "<Counts: {:,} steps on {:,} states and {:,} items>".format(self.clicks.sum(), *self.examined.shape)

    def __add__(self, other: "Counts") -> "Counts":
        checks.instance_of("the other term", other, Counts)
        examined = checks.numeric("the other term's examined", other.examined, self.examined.shape)
        return Counts(self.examined + examined, self.sparse_transitions + other.sparse_transitions)


def _flat(arguments: Iterable[Any]) -> list[Any]:
    return [part for argument in arguments for part in (argument if isinstance(argument, Rows) else [argument])]


def _labels(name: str, labels: Iterable[object] | None, count: int) -> tuple[str, ...] | None:
    if labels is None:
        return None
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise ValueError(f"{name} must be a sequence of {count} labels, not {labels!r}")
    texts: Sequence[str] = [str(label) for label in labels]
    if len(texts) != count:
        raise ValueError(f"{name} must have {count} entries, not {len(texts)}")
    return tuple(texts)

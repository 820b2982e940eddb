"""The model: its arrays, its fingerprint and its file."""

import hashlib
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fastcasc.model import checks, files
from fastcasc.model.checks import Floats
from fastcasc.model.counts import Counts
from fastcasc.model.immutable import Immutable
from fastcasc.model.rows import Rows, checked_distributions, is_sparse, require_instance_fits, rows_from_dense
from fastcasc.model.task import MAX_HORIZON, Task

__all__ = ["MAX_HORIZON", "CascadingMDP", "Counts", "Task"]  # pickles of the releases look for all three classes here

MDP_FORMAT = 3  # the newest. A file has the lowest that holds its model: 1 dense, 2 sparse, 3 either with features
DENSE_FILE_CELLS = 2**22  # up to this size a saved model has a dense table
DENSE_HASH_CELLS = 2**30  # and up to this one its fingerprint is that of the dense table, as in release 0.1


@dataclass(frozen=True, init=False, eq=False, repr=False)
class CascadingMDP(Immutable):
    """An episodic cascading MDP with S states and N items. Immutable.

    The user examines a list of 1 to `max_items` items in order, and clicks item `a` with probability
    `attraction[s, a]`. That pays `reward[s, a]` and draws the next state from `transition[s, a]`.
    With no click the pay is 0 and the row is `transition[s, N]`. `start` is a state or a distribution.

    `reward` may be one number. `transition` may be a SciPy sparse array (S (N+1), S), whose row s (N+1) + a is
    `transition[s, a]`; `uniform` (S, N+1) is then the share of each row that is spread evenly over all states.

    `item_features` (N, d) describes each item to learners that generalise across items. The user does not depend on it.
    """

    attraction: Floats
    reward: Floats
    transition: Floats
    horizon: int
    max_items: int
    start: int | Floats
    state_labels: tuple[str, ...] | None
    item_labels: tuple[str, ...] | None
    item_features: Floats | None = None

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
        item_features: ArrayLike | None = None,
    ) -> None:
        n_states, n_items = checks.numeric("attraction", attraction, ("states", "items")).shape
        require_instance_fits(n_states, n_items)
        attraction = checks.unit_interval("attraction", attraction)
        task = Task(checks.or_everywhere("reward", reward, attraction.shape), horizon, max_items, start, item_features)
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
        attraction, reward, rows, *rest, features = self._arguments()
        rest += [] if features is None else [None, features]  # after `uniform`, which the rows hold
        return type(self), (attraction, reward, vars(self).get("_given", rows), *rest)

    @property
    def n_states(self) -> int:
        return self.attraction.shape[0]

    @property
    def n_items(self) -> int:
        return self.attraction.shape[1]

    @property
    def nbytes(self) -> int:
        arrays = self.attraction, self.reward, vars(self).get("_given"), *self.rows
        return sum(np.asarray(array).nbytes for array in arrays) + getattr(self.item_features, "nbytes", 0)

    @cached_property
    def fingerprint(self) -> str:
        """SHA-256 of everything that results depend on; labels are left out."""
        digest = hashlib.sha256(f"{self.n_states} {self.n_items} {self.horizon} {self.max_items}".encode())
        table: Iterable[Any] = [self.transition] if "_given" in vars(self) else self.rows.dense_parts()
        if self.n_states**2 * (self.n_items + 1) > DENSE_HASH_CELLS and "_given" not in vars(self):
            table = self.rows[:-1]
        for array in itertools.chain([self.attraction, self.reward], table, [self.task.start_distribution]):
            digest.update(array.astype(array.dtype.newbyteorder("<"), copy=False).data)
        if self.item_features is not None:
            digest.update(f"item_features {self.item_features.shape[1]}".encode())
            digest.update(self.item_features.astype("<f8", copy=False).data)
        return digest.hexdigest()

    def __repr__(self) -> str:
        sizes = f"{self.n_states} states, {self.n_items} items"
        if self.item_features is not None:
            sizes += " with {} feature{}".format(count := self.item_features.shape[1], "s" * (count > 1))
        return f"<CascadingMDP: {sizes}, horizon={self.horizon}, max_items={self.max_items}>"

    def save(self, path: files.PathLike) -> None:
        """Write a versioned npz file, at exactly this path."""
        plain = {name: getattr(self, name) for name in ("horizon", "max_items", "state_labels", "item_labels")}
        arrays = {name: getattr(self, name) for name in ("attraction", "reward", "start")}
        is_dense = "_given" in vars(self) or self.n_states**2 * (self.n_items + 1) <= DENSE_FILE_CELLS
        arrays |= {"transition": self.transition} if is_dense else dict(zip(Rows._fields, self.rows[:-1], strict=False))
        header = {"kind": "CascadingMDP", "format": 1 if is_dense else 2, **plain}
        if self.item_features is not None:  # a fastcasc that would drop them must refuse the file
            header["format"], arrays["item_features"] = 3, self.item_features
        files.save_arrays(path, header, arrays, compress=self.nbytes < 2**26)

    @classmethod
    def load(cls, path: files.PathLike) -> "CascadingMDP":
        """Open a file that `save` wrote."""
        header, arrays = files.load_arrays(path, "CascadingMDP", MDP_FORMAT)
        stored: dict[str, Any] = header | arrays
        try:
            if header["format"] == 2 or (header["format"] == 3 and "transition" not in stored):
                parts: list[Any] = [stored[name] for name in Rows._fields[:-1]]
                stored["transition"] = Rows._make([*parts, len(np.atleast_1d(stored["attraction"]))])
            if header["format"] != 3:
                stored["item_features"] = None
            return cls(**{field.name: stored[field.name] for field in fields(cls)})
        except KeyError as error:
            raise ValueError(f"{path} is damaged: it lacks {error}") from None
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None


def _labels(name: str, labels: Iterable[object] | None, count: int) -> tuple[str, ...] | None:
    if labels is None:
        return None
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise ValueError(f"{name} must be a sequence of {count} labels, not {labels!r}")
    texts: Sequence[str] = [str(label) for label in labels]
    if len(texts) != count:
        raise ValueError(f"{name} must have {count} entries, not {len(texts)}")
    return tuple(texts)

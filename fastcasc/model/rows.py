"""Sparse transition rows: each lists a few next states, and has one value for all the others."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastcasc.model import checks
from fastcasc.model.checks import Indices, Ints

CELLS_AT_ONCE = 2**20  # the size of the parts in which a large dense table is visited
ENTRY_BYTES = 56  # per entry at the peak, while the rows, a checked copy and the sampling tables all exist


class Rows(NamedTuple):
    """Rows of probabilities or counts. Where every pair has a row, row s (N+1) + a belongs to state s and item a.

    An entry holds its next state's whole value, not its excess, so the dense table comes back to the bit. The form is
    canonical: next states rise along a row, entries exceed `unlisted`, and `unlisted` is 0 unless over half of the
    states have that value.
    """

    first: Ints  # (rows + 1,) where each row begins in `next_state` and `value`
    next_state: Indices
    value: NDArray[Any]
    unlisted: NDArray[Any]  # (rows,) the value of every next state that a row does not list
    n_states: int

    @property
    def lengths(self) -> Ints:
        return np.diff(self.first)

    @property
    def row(self) -> Ints:
        """The row of each entry."""
        return np.repeat(np.arange(len(self.unlisted)), self.lengths)

    @property
    def excess(self) -> NDArray[Any]:
        """What each entry holds beyond `unlisted`."""
        return self.value - np.repeat(self.unlisted, self.lengths) if self.unlisted.any() else self.value

    def taken(self, numbers: Indices) -> "Rows":
        """Return a copy of the rows with these numbers, in that order."""
        lengths = self.first[1:][numbers] - self.first[numbers]
        first = np.append(0, lengths.cumsum())
        at = np.repeat(self.first[numbers] - first[:-1], lengths) + np.arange(first[-1])
        return Rows(first, self.next_state[at], self.value[at], self.unlisted[numbers], self.n_states)

    def totals(self) -> NDArray[Any]:
        totals = self.unlisted * self.n_states
        filled = np.flatnonzero(self.lengths)
        totals[filled] += np.add.reduceat(self.excess, self.first[filled])
        return totals

    def dense(self, begin: int = 0, end: int | None = None) -> NDArray[Any]:
        """Return the rows from `begin` to `end` as an array (rows, S)."""
        first = self.first[begin : None if end is None else end + 1]
        table = np.repeat(self.unlisted[begin:end, None], self.n_states, axis=1)
        entries = slice(first[0], first[-1])
        table[np.repeat(np.arange(len(table)), np.diff(first)), self.next_state[entries]] = self.value[entries]
        return table

    def dense_parts(self) -> Iterator[NDArray[Any]]:
        stride = max(1, CELLS_AT_ONCE // self.n_states)
        return (self.dense(begin, begin + stride) for begin in range(0, len(self.unlisted), stride))

    def whole(self) -> NDArray[Any]:
        """Return all rows as a read-only array (S, N+1, S)."""
        return checks.frozen(self.dense().reshape(self.n_states, -1, self.n_states))

    def sparse(self) -> Any:
        """Return what the entries hold beyond `unlisted`, as a new SciPy CSR array."""
        from scipy.sparse import csr_array

        shape = len(self.unlisted), self.n_states
        return csr_array((self.excess, self.next_state.view(np.int32), self.first), shape, copy=True)


def require_instance_fits(n_states: int, n_items: int, entries_per_row: float = 0, remedy: str = "") -> None:
    """Refuse a model too large to have a row for every pair."""
    what = f"an instance with n_states={n_states:,} and n_items={n_items:,}"
    row_bytes = round(100 * (80 + ENTRY_BYTES * entries_per_row))
    checks.fits_in_memory(what, n_states * (n_items + 1) * row_bytes // 100, remedy)


def rows_from_dense(table: NDArray[Any], has_unlisted: bool = True) -> Rows:
    n_states = table.shape[-1]
    table = table.reshape(-1, n_states)
    unlisted = table.min(axis=1) * has_unlisted
    unlisted *= 2 * np.count_nonzero(table == unlisted[:, None], axis=1) > n_states
    listed = table > unlisted[:, None]
    next_state = np.broadcast_to(np.arange(n_states, dtype=np.uint32), table.shape)[listed]
    return Rows(np.append(0, np.count_nonzero(listed, axis=1).cumsum()), next_state, table[listed], unlisted, n_states)


def rows_from_entries(
    n_states: int, n_items: int, row: Any, next_state: Any, value: ArrayLike, unlisted: ArrayLike = 0
) -> Rows:
    """Build rows from distinct entries in any order. No entry may be under `unlisted` (S, N+1), the others' value."""
    n_rows = n_states * (n_items + 1)
    value = np.asarray(value)
    row = np.asarray(row, np.int64)
    order = np.argsort(row * n_states + next_state, kind="stable")
    first = np.append(0, np.bincount(row, minlength=n_rows).cumsum())
    others = np.zeros(n_rows, value.dtype)
    if np.any(unlisted):
        others.reshape(n_states, -1)[:] = unlisted
    return tidied(Rows(first, np.asarray(next_state, np.uint32)[order], value[order], others, n_states))


def tidied(rows: Rows) -> Rows:
    """Bring rows into the canonical form. Their next states must rise, and their entries be at least `unlisted`."""
    if not (excess := rows.excess).all():
        rows = _with_entries(rows, excess > 0)
    long = np.flatnonzero(2 * rows.lengths >= rows.n_states)
    if not len(long) or rows.value.dtype.kind != "f":
        return rows
    # A row that lists half of the states or more may need another `unlisted`, so it is rebuilt from its dense form.
    is_long = np.repeat(2 * rows.lengths >= rows.n_states, rows.lengths)
    apart = _with_entries(rows, is_long)
    rest = _with_entries(rows, ~is_long)
    again = rows_from_dense(apart._replace(first=apart.first[[*long, -1]], unlisted=rows.unlisted[long]).dense())
    lengths = rest.lengths
    lengths[long] = again.lengths
    unlisted = rows.unlisted.copy()
    unlisted[long] = again.unlisted
    at = np.repeat(rest.first[long], again.lengths)
    entries = np.insert(rest.next_state, at, again.next_state), np.insert(rest.value, at, again.value)
    return Rows(np.append(0, lengths.cumsum()), *entries, unlisted, rows.n_states)


def _with_entries(rows: Rows, kept: NDArray[np.bool_]) -> Rows:
    first = np.append(0, kept.cumsum())[rows.first]
    return rows._replace(first=first, next_state=rows.next_state[kept], value=rows.value[kept])


def is_sparse(value: Any) -> bool:
    return isinstance(value, Rows) or hasattr(value, "tocsr")


def checked_rows(name: str, given: Any, n_states: int, n_items: int | None, dtype: type, highest: float) -> Rows:
    """Check a SciPy sparse array, which is copied, or `Rows` from a file, and return `Rows`.

    Entries must lie in [0, highest], and next states rise along a row. With `n_items` there must be a row for every
    pair; with None, any number of rows will do.
    """
    if n_items is not None:
        n_rows = n_states * (n_items + 1)
    else:
        n_rows = given.unlisted.size if isinstance(given, Rows) else given.shape[0]
    if not isinstance(given, Rows):
        if n_items is not None and given.shape == (n_states, n_items + 1, n_states):
            given = given.reshape((n_rows, n_states))
        if given.shape != (n_rows, n_states):
            raise ValueError(f"sparse {name} must have shape (S (N+1), S) = {n_rows, n_states}, not {given.shape}")
        if given.dtype.kind not in "biuf":
            raise ValueError(f"{name} must hold real numbers, not {given.dtype}")
        if n_items is not None:
            require_instance_fits(n_states, n_items, given.nnz / n_rows)
        given = given.astype(np.float64).tocsr()  # a copy
        try:
            given.check_format()
        except ValueError as error:
            raise ValueError(f"{name} is not a valid sparse array: {error}") from None
        given.sum_duplicates()
        given.data[(given.data > 1) & (given.data < 1 + 1e-14)] = 1  # summed duplicates can round to just above 1
        indices = given.indptr.astype(np.int64), given.indices.astype(np.uint32)
        given = Rows(*indices, given.data, np.zeros(n_rows, dtype), n_states)
    first, next_state, value, unlisted, _ = given
    if (
        (first.dtype, next_state.dtype, unlisted.dtype) != (np.int64, np.uint32, dtype)
        or value.dtype.kind not in "iuf"
        or (first.shape, unlisted.shape, given.n_states) != ((n_rows + 1,), (n_rows,), n_states)
        or not (first[0] == 0 and given.lengths.min() >= 0 and next_state.shape == value.shape == (first[-1],))
        or next_state.max(initial=0) >= n_states
        or not unlisted.min() >= 0
    ):
        raise ValueError(f"the rows of {name} are damaged, or are not for a model of this size")
    falls = np.zeros(len(value) + 1, bool)
    np.less_equal(next_state[1:], next_state[:-1], out=falls[1:-1])
    falls[first] = False
    _refuse_entry(name, given, falls[:-1], "is out of order")
    _refuse_entry(name, given, ~((given.excess >= 0) & (value <= highest)), f"is {{}}, outside [0, {highest:g}]")
    if value.dtype != dtype:
        _refuse_entry(name, given, value != np.floor(value), "is {}, not a whole number")
    return given._replace(value=value.astype(dtype, copy=False))


def _refuse_entry(name: str, rows: Rows, bad: NDArray[np.bool_], cause: str) -> None:
    if bad.any():
        at = bad.argmax()
        row = int(np.searchsorted(rows.first, at, side="right")) - 1
        whose = _whose(rows, row) if name != "moves" else ""
        raise ValueError(f"{name}[{row}, {rows.next_state[at]}]{whose} {cause.format(rows.value[at])}")


def _whose(rows: Rows, row: int) -> str:
    state, item = divmod(row, width := len(rows.unlisted) // rows.n_states)
    return f" (state {state}, {f'item {item}' if item < width - 1 else 'no click'})"


def checked_distributions(given: Any, uniform: ArrayLike | None, n_states: int, n_items: int) -> Rows:
    """Check that each row of a sparse `transition` and its `uniform` share sum to 1, and renormalise them."""
    rows = checked_rows("transition", given, n_states, n_items, np.float64, 1)
    totals = rows.totals()
    share = None
    if uniform is not None:
        share = checks.unit_interval(
            "uniform", checks.or_everywhere("uniform", uniform, (n_states, n_items + 1))
        ).ravel()
        totals += share
    is_single = np.float32 in (getattr(given, "dtype", None), getattr(uniform, "dtype", None))
    error = np.abs(totals - 1)
    if not error.max() <= (1e-5 if is_single else 1e-6):
        row = int((~(error <= (1e-5 if is_single else 1e-6))).argmax())
        raise ValueError(f"transition[{row}]{_whose(rows, row)} and its uniform share sum to {totals[row]}, not 1")
    if share is not None:
        value = rows.value + np.repeat(share / n_states, rows.lengths)
        rows = rows._replace(value=value, unlisted=rows.unlisted + share / n_states)
    if error.max() > 1e-14 and not isinstance(given, Rows):  # rows that are right to rounding keep their bits
        totals[error <= 1e-14] = 1
        rows = rows._replace(value=rows.value / np.repeat(totals, rows.lengths), unlisted=rows.unlisted / totals)
    return tidied(rows)

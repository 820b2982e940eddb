"""Item features, from a truncated singular value decomposition of data that the model is not built from."""

import warnings
from typing import Any

import numpy as np

from fastcasc.instances.choosing import TooLarge
from fastcasc.model import checks
from fastcasc.model.checks import Floats

# Features are rounded to this: their last bits vary with the processor and threads, and would change the fingerprint.
_GRAIN = 2.0**-30
_TIE_BREAK = 1e-3
_NEGLIGIBLE = 1e-12  # a squared singular value below this share of the largest is rounding error


def require_enough_items(n_features: int | None, n_items: int | None) -> None:
    if n_features and n_items and n_features > n_items:
        message = f"n_features is {n_features:,}, more than the {n_items:,} items; ask for fewer, or take more items"
        raise TooLarge(message, {"n_features": n_items})


def too_many(n_features: int, most: int, cause: str, remedy: str) -> TooLarge:
    fewer = "ask for fewer" if most else "do without features"
    return TooLarge(f"n_features is {n_features:,}, but {cause}; {fewer}, or {remedy}", {"n_features": most})


def from_attractions(user: Any, item: Any, attraction: Floats, n_items: int, n_features: int) -> Floats:
    """Compute item features from the attractions of the users who are not states."""
    liked = attraction > 0
    table = _table(user[liked], item[liked], attraction[liked], n_items)
    if n_features > table.shape[0]:
        cause = f"only {table.shape[0]:,} users who are not states are attracted by any of the chosen items"
        raise too_many(n_features, table.shape[0], cause, "lower n_states")
    whose = "the attractions of the users who are not states"
    return _decomposed(table, n_features, whose, "lower n_states or raise n_items")


def from_sessions(session: Any, item: Any, n_items: int, n_features: int) -> Floats:
    """Compute item features from which session has which item. The item -1 is one that was not chosen."""
    require_enough_items(n_features, n_items)
    is_chosen = item >= 0
    table = _table(session[is_chosen], item[is_chosen], np.ones(np.count_nonzero(is_chosen)), n_items)
    table.sum_duplicates()  # which not every SciPy does by itself
    table.data[:] = 1
    whose = "the sessions that are kept for the features (every second one)"
    if n_features > table.shape[0]:
        cause = f"only {table.shape[0]:,} of {whose} have any of the chosen items"
        raise too_many(n_features, table.shape[0], cause, "give more sessions")
    if table.nnz == table.shape[0]:
        raise too_many(n_features, 0, f"none of {whose} has two of the chosen items", "give more sessions or items")
    return _decomposed(table, n_features, f"the items in {whose}", "give more sessions")


def _table(row: Any, item: Any, value: Floats, n_items: int) -> Any:
    """A SciPy CSR array with no empty row."""
    from scipy.sparse import csr_array

    rows, row = np.unique(row, return_inverse=True)
    return csr_array((value, (row, item)), shape=(len(rows), n_items))


def _decomposed(table: Any, n_features: int, what: str, remedy: str) -> Floats:
    """With the table as U·Σ·Vᵀ: the first columns of V·Σ, divided by the longest row's length."""
    is_wide = table.shape[0] < table.shape[1]
    squares, vectors = _leading(table if is_wide else table.T, n_features)
    rank = int(np.count_nonzero(squares > _NEGLIGIBLE * squares[0]))
    if rank < n_features:
        raise too_many(n_features, rank, f"{what} have rank {rank:,}", remedy)
    features = table.T @ vectors if is_wide else vectors * np.sqrt(squares)
    # A column's sign is arbitrary. Its first entry that is largest, but for rounding, is made positive.
    size = np.abs(features)
    features *= np.sign(features[(size >= (1 - 1e-6) * size.max(axis=0)).argmax(axis=0), np.arange(n_features)])
    features /= np.linalg.norm(features, axis=1).max()
    return np.round(features / _GRAIN) * _GRAIN + 0.0  # adding 0.0 turns -0.0 into 0.0


def _leading(table: Any, count: int) -> tuple[Floats, Floats]:
    """The largest eigenvalues of table·tableᵀ, falling, and their vectors."""
    side = table.shape[0]
    checks.fits_in_memory(f"n_features={count:,}", 8 * (12 * side + 4 * table.shape[1]) * count)
    if side <= max(3 * count, 30):  # Lanczos's method needs room
        return _falling(*np.linalg.eigh((table @ table.T).toarray()), count)
    rng = np.random.default_rng(0)
    squares, vectors = _by_lanczos(table, count, rng.random(side))
    # Where values tie, their vectors are arbitrary, and another start finds others.
    agreement = np.abs((vectors * _by_lanczos(table, count, rng.random(side))[1]).sum(axis=0))
    if agreement.min() > 1 - 1e-6 or squares[-1] <= _NEGLIGIBLE * squares[0]:
        return squares, vectors
    warnings.warn(
        f"singular values tie, so the {count:,} features are one choice among many that are as good. It is made by "
        f"weighting the data at random, within {_TIE_BREAK:.1%}",
        stacklevel=1,
    )
    return _by_lanczos(table * (1 + _TIE_BREAK * rng.random((side, 1))), count, rng.random(side))


def _by_lanczos(table: Any, count: int, start: Floats) -> tuple[Floats, Floats]:
    from scipy.sparse.linalg import aslinearoperator, eigsh

    squares, vectors = eigsh(aslinearoperator(table) @ aslinearoperator(table.T), count, v0=start)
    return _falling(squares, vectors, count)


def _falling(squares: Floats, vectors: Floats, count: int) -> tuple[Floats, Floats]:
    order = np.argsort(-squares, kind="stable")[:count]
    return squares[order], vectors[:, order]

"""Features of items, from a truncated singular value decomposition of other users' attractions."""

from typing import Any

import numpy as np

from fastcasc.instances.choosing import TooLarge
from fastcasc.model import checks
from fastcasc.model.checks import Floats

_GRAIN = 2.0**-30  # the last bits depend on the processor and its threads, and would change the fingerprint
_NEGLIGIBLE = 1e-12  # a squared singular value below this share of the largest is rounding error


def from_attractions(user: Any, item: Any, attraction: Floats, n_items: int, n_features: int) -> Floats:
    """With the users' attractions as U·Σ·Vᵀ: the first columns of V·Σ, divided by the longest row's length."""
    from scipy.sparse import csr_array

    liked = attraction > 0
    (raters, user), item, attraction = np.unique(user[liked], return_inverse=True), item[liked], attraction[liked]
    if n_features > len(raters):
        cause = f"only {len(raters):,} users who are not states are attracted by any of the chosen items"
        raise _too_many(n_features, len(raters), cause, "lower n_states")
    table = csr_array((attraction, (user, item)), shape=(len(raters), n_items))
    is_wide = len(raters) < n_items
    squares, vectors = _leading(table if is_wide else table.T, n_features)
    if (rank := int(np.count_nonzero(squares > _NEGLIGIBLE * squares[0]))) < n_features:
        cause = f"the attractions of the users who are not states have rank {rank:,}"
        raise _too_many(n_features, rank, cause, "lower n_states or raise n_items")
    features = table.T @ vectors if is_wide else vectors * np.sqrt(squares)
    # A column's sign is arbitrary. Its first entry that is largest, but for rounding, is made positive.
    size = np.abs(features)
    features *= np.sign(features[(size >= (1 - 1e-6) * size.max(axis=0)).argmax(axis=0), np.arange(n_features)])
    features /= np.linalg.norm(features, axis=1).max()
    return np.round(features / _GRAIN) * _GRAIN + 0.0  # and no zero is negative


def _leading(table: Any, count: int) -> tuple[Floats, Floats]:
    """The largest eigenvalues of table·tableᵀ, falling, and their vectors."""
    from scipy.sparse.linalg import aslinearoperator, eigsh

    side = table.shape[0]
    checks.fits_in_memory(f"n_features={count:,}", 8 * (12 * side + 4 * table.shape[1]) * count)
    if side <= max(3 * count, 30):  # Lanczos's method needs room
        squares, vectors = np.linalg.eigh((table @ table.T).toarray())
    else:
        product = aslinearoperator(table) @ aslinearoperator(table.T)
        squares, vectors = eigsh(product, count, v0=np.random.default_rng(0).random(side))
    order = np.argsort(-squares, kind="stable")[:count]
    return squares[order], vectors[:, order]


def _too_many(n_features: int, most: int, cause: str, remedy: str) -> TooLarge:
    return TooLarge(f"n_features is {n_features:,}, but {cause}; ask for fewer, or {remedy}", {"n_features": most})

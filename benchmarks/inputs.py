"""The instances that benchmarks share.

A parameter's value says where ratings came from, so asv never compares results across sources:
"ratings-" and the start of the file's SHA-256, or "generated" for generated ones.
"""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import fastcasc as fc

ROOT = Path(__file__).resolve().parent.parent
# asv runs benchmarks in a temporary folder, so a relative path is taken from the repository's root.
RATINGS = ROOT / os.environ["FASTCASC_RATINGS"] if os.environ.get("FASTCASC_RATINGS") else None


def source_name(ratings: Path | None) -> str:
    if ratings is None:
        return "generated"
    with ratings.open("rb") as file:
        return f"ratings-{hashlib.file_digest(file, 'sha256').hexdigest()[:8]}"


SOURCE = source_name(RATINGS)
INSTANCES = ("layered", SOURCE)


def write_lookalike(path: Path) -> None:
    """Of the shape of ml-latest-small: few users rate much, few films are popular, and ratings come in sessions."""
    rng, n_users, n_items = np.random.default_rng(0), 610, 9_724
    rated = rng.random((n_users, n_items)) > np.exp(
        -np.outer(rng.lognormal(-1, 1, n_users), 50 / np.arange(40, 40 + n_items))
    )
    rated[np.arange(n_items) % n_users, np.arange(n_items)] = True
    user, rank = rng.permutation(np.argwhere(rated)).T
    stars = np.clip(np.round(2 * rng.normal(3.7, 1.0, len(user))) / 2, 0.5, 5.0)
    times = 10**9 + 86_400 * rng.integers(8, size=len(user)) + rng.integers(1000, size=len(user))
    rows = np.column_stack([user + 1, rng.permutation(n_items)[rank] + 1, stars, times])
    np.savetxt(path, rows, fmt="%d,%d,%.1f,%d", header="userId,movieId,rating,timestamp", comments="")


@contextmanager
def ratings_file(ratings: Path | None = RATINGS) -> Iterator[Path]:
    """That file or, for None, a temporary look-alike."""
    if ratings is not None:
        yield ratings
        return
    with tempfile.TemporaryDirectory() as folder:
        write_lookalike(path := Path(folder, "lookalike.csv"))
        yield path


def instance(name: str) -> fc.CascadingMDP:
    """One of INSTANCES: the paper's largest synthetic one, or its largest from ratings."""
    if name == "layered":
        return fc.instances.layered(horizon=5, n_items=8, max_items=3)
    with ratings_file() as path:
        return fc.instances.from_ratings(path, n_states=20, n_items=25, horizon=3, max_items=3)

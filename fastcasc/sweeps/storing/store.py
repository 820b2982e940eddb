"""A results folder, open for writing by one process."""

import json
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import pyarrow as pa

from fastcasc.api.runs import Outcome, Snapshot
from fastcasc.compiler.target import SOURCE_DIGEST
from fastcasc.model.files import UNFINISHED, load_arrays, retry_while_in_use, save_arrays
from fastcasc.sweeps.storing import shards
from fastcasc.sweeps.storing.lock import LOCK_NAME, writing_to
from fastcasc.sweeps.storing.manifest import FILE_NAME, Manifest, read_manifest, write_manifest
from fastcasc.sweeps.storing.traces import Trace, read_traces, write_traces

CHECKPOINT_FORMAT = 1
FLUSH_SECONDS = 1.0
SHARD_BYTES = 2**22
TABLE_NAME = "runs.csv"
_PICTURES = ("regret", "identification", "tuning")
_DERIVED = [TABLE_NAME, *(f"{name}.{kind}" for name in _PICTURES for kind in ("png", "pdf", "svg"))]
_WORK = (f"{shards.FOLDER}/{shards.PATTERN}", f"checkpoints/{'[0-9a-f]' * 32}-*.npz")  # marks a folder as a sweep's


def existing_manifest(folder: Path) -> Manifest | None:
    """The manifest of a folder that a sweep may write to; None if it has none yet."""
    if (folder / FILE_NAME).exists():
        return read_manifest(folder)
    if folder.exists() and not any(path for pattern in _WORK for path in folder.glob(pattern)):
        if not folder.is_dir():
            raise NotADirectoryError(f"{folder} is a file, and results need a folder")
        for path in folder.iterdir():
            if not path.name.startswith((LOCK_NAME, ".DS_Store")) and not path.name.endswith(UNFINISHED):
                raise FileExistsError(f"{folder} holds other files, such as {path.name!r}: name a new or empty folder")
    return None


def finished_seeds(folder: Path) -> dict[str, set[int]]:
    seeds = shards.read_rows(folder, ["key", "seed"]).group_by("key", use_threads=False).aggregate([("seed", "list")])
    return {key.as_py(): set(listed.values.to_pylist()) for key, listed in zip(*seeds.columns, strict=True)}


def checkpointed_keys(folder: Path) -> set[str]:
    return {path.stem.partition("-")[0] for path in (folder / "checkpoints").glob("*.npz")}


@contextmanager
def open_store(folder: Path) -> Iterator["Store"]:
    existing_manifest(folder)  # refuse an unsuitable folder before even the lock is written there
    folder.mkdir(parents=True, exist_ok=True)
    with writing_to(folder) as check_lock:
        yield Store(folder, check_lock)


@contextmanager
def unless_in_use(path: Path) -> Iterator[None]:
    """Turn a PermissionError into a warning, for a file that results do not depend on, such as an open `runs.csv`."""
    try:
        yield
    except PermissionError:
        warnings.warn(
            f"{path} is open in another program, or read-only, so it is out of date. No finished run is lost: "
            "close it and run the sweep again",
            stacklevel=3,
        )


class Store:
    """Writes runs and checkpoints into a locked folder. Call `describe` first, to record which sweep they are for."""

    def __init__(self, folder: Path, check_lock: Callable[[], None]) -> None:
        self.folder = folder
        self._check_lock = check_lock
        self._written = existing_manifest(folder)
        self.finished = finished_seeds(folder)
        self._checkpoints = {path.stem for path in (folder / "checkpoints").glob("*.npz")}
        self._rows: list[shards.Row] = []  # finished, not yet written
        self._row_bytes = 0
        self._flushed_at = time.monotonic()
        self._shard = self._new_shard()

    def describe(self, manifest: Manifest) -> None:
        """Write the sweep's cells as they now stand, if that is not what the folder says."""
        old = self._written
        new = (manifest.after(old) if old else manifest).with_lowest_format()
        if new != old:
            self._check_lock()
            self._warn_of_revisions(old, new)
            for name in _DERIVED:  # the table and the pictures are out of date
                with unless_in_use(self.folder / name):
                    retry_while_in_use(partial((self.folder / name).unlink, missing_ok=True))
            write_manifest(self.folder, new)
            self._written = new

    def tidy(self) -> None:
        """Make the subfolders, and remove what a kill left."""
        for part in (self.folder, self.folder / shards.FOLDER, self.folder / "checkpoints"):
            part.mkdir(exist_ok=True)
            for draft in part.glob(f".*{UNFINISHED}"):
                draft.unlink(missing_ok=True)
        for key, seeds in self.finished.items() if self._checkpoints else ():
            for seed in seeds:  # a kill can fall between storing a run and removing its checkpoint
                self.drop_checkpoint(key, seed)

    def add_traces(self, traces: Mapping[str, Trace]) -> None:
        if traces:
            self._check_lock()
            write_traces(self.folder, read_traces(self.folder) | dict(traces))

    def _warn_of_revisions(self, old: Manifest | None, new: Manifest) -> None:
        were_current = {cell.key for cell in old.cells} if old else set()
        for kind in sorted({cell.learner.kind for cell in new.outdated() if cell.key in were_current}):
            warnings.warn(
                f"{self.folder} has runs of an older revision of {kind}, whose results have changed since. They are "
                "not reused; fastcasc.load(folder, earlier=True) still gives them",
                stacklevel=2,
            )

    def _new_shard(self) -> tuple[Path, pa.Table]:
        name = shards.PATTERN.replace("*", uuid.uuid4().hex[:16])
        return self.folder / shards.FOLDER / name, shards.SCHEMA.empty_table()

    def add(self, key: str, outcomes: Sequence[Outcome], environment: Mapping[str, str]) -> None:
        text = json.dumps(environment)
        self._rows += [(key, outcome, text) for outcome in outcomes]
        self._row_bytes += sum(outcome.curve.nbytes + outcome.policy.nbytes + len(text) for outcome in outcomes)

    def flush_if_due(self) -> None:
        if self._row_bytes > SHARD_BYTES or time.monotonic() - self._flushed_at > FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        """Store the finished runs. The newest file is rewritten until it is full, so slow runs share a file too."""
        if not self._rows:
            return
        self._check_lock()
        rows = self._rows
        path, stored = self._shard
        table = pa.concat_tables([stored, shards.table_of(rows)]).combine_chunks()
        try:
            shards.write_shard(path, table)
        except PermissionError:  # a reader keeps it open
            path, _ = self._new_shard()
            table = table.slice(len(stored))
            shards.write_shard(path, table)
        self._shard = (path, table) if table.nbytes < SHARD_BYTES else self._new_shard()
        self._rows = []
        self._row_bytes = 0
        self._flushed_at = time.monotonic()
        for key, outcome, _ in rows:
            self.finished.setdefault(key, set()).add(outcome.seed)
            self.drop_checkpoint(key, outcome.seed)

    def _checkpoint_path(self, key: str, seed: int) -> Path:
        return self.folder / "checkpoints" / f"{key}-{seed}.npz"

    def has_checkpoint(self, key: str, seed: int) -> bool:
        return f"{key}-{seed}" in self._checkpoints

    def drop_checkpoint(self, key: str, seed: int) -> None:
        if self.has_checkpoint(key, seed):
            self._checkpoints.remove(f"{key}-{seed}")
            with suppress(PermissionError):  # it is open elsewhere, and the next sweep removes it
                self._checkpoint_path(key, seed).unlink(missing_ok=True)

    def save_checkpoint(self, key: str, seed: int, snapshot: Snapshot) -> None:
        header = {"kind": "checkpoint", "format": CHECKPOINT_FORMAT, "kernels": SOURCE_DIGEST, "key": key, "seed": seed}
        self._check_lock()
        with unless_in_use(path := self._checkpoint_path(key, seed)):
            save_arrays(path, header, snapshot, compress=False)  # Ctrl-C waits for this
            self._checkpoints.add(f"{key}-{seed}")

    def load_checkpoint(self, key: str, seed: int) -> Snapshot | None:
        """Return a run's snapshot, or None if other kernels wrote it, so that no run mixes two versions."""
        try:
            header, snapshot = load_arrays(self._checkpoint_path(key, seed), "checkpoint", CHECKPOINT_FORMAT)
        except ValueError as error:
            raise ValueError(f"{error}. Remove it, and that run starts again") from error
        fits = [header.get(name) for name in ("kernels", "key", "seed")] == [SOURCE_DIGEST, key, seed]
        return snapshot if fits else None

"""One writer to a folder, whether or not its file system has locks.

A sweep takes the system's lock if there is one, and always leaves a record of itself under a name of its own. It goes
on only if every other record is provably a dead process's. Of two that start at once, at least one sees the other.
"""

import errno
import json
import os
import socket
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from fastcasc.model.files import atomic_write, retry_while_in_use

LOCK_NAME = ".fastcasc-lock"  # and the start of each record's name
_UNSUPPORTED = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP}
_LOCAL_LOCK_OPTIONS = {"localflock", "nolock", "local_lock=flock", "local_lock=all"}  # of Lustre and NFS
_MOUNTS = Path("/proc/self/mounts")


class Writer(NamedTuple):
    host: str
    process_table: str  # the boot and namespace in which `pid` is valid; a host name need not be unique
    pid: int
    since: str
    folder: str  # its device and inode, which a copy does not keep
    has_lock: bool  # whether it holds a file lock that all machines see


@contextmanager
def writing_to(folder: Path) -> Iterator[Callable[[], None]]:
    """Yield a check to make before each write: that nobody has removed our record to take the folder over."""
    with ExitStack() as stack:
        has_lock = _take_system_lock(folder, stack) and not _has_local_locks(folder)
        status = folder.stat()
        inode = f"{status.st_dev}:{status.st_ino}"
        since = time.strftime("%Y-%m-%d %H:%M")
        us = Writer(socket.gethostname(), _process_table(), os.getpid(), since, inode, has_lock)
        record = folder / f"{LOCK_NAME}-{uuid.uuid4().hex[:12]}"
        stack.callback(_remove, record)
        with atomic_write(record) as file:
            file.write(json.dumps({"format": 1, **us._asdict()}).encode())
        for other in set(folder.glob(f"{LOCK_NAME}-*")) - {record}:
            _require_ended(other, us)
            _remove(other)

        def check() -> None:
            if not record.exists():
                raise BlockingIOError(f"{record} was removed, so another sweep may be writing there: this one stops")

        yield check


def _take_system_lock(folder: Path, stack: ExitStack) -> bool:
    """Take the system's file lock, and return False if there is none. It is released however the process ends."""
    path = folder / LOCK_NAME
    try:
        stack.enter_context(FileLock(path, timeout=0, fallback_to_soft=False))
    except Timeout:
        raise _busy(folder) from None
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
        if path.exists() and path.stat().st_size:  # release 0.1 kept its record in this very file
            raise _undecidable(path, "a sweep of an earlier fastcasc") from None
        return False
    return True


def _require_ended(record: Path, us: Writer) -> None:
    try:
        stored: dict[str, Any] = json.loads(record.read_bytes())
        other = Writer(*(stored[name] for name in Writer._fields))
    except FileNotFoundError:
        return
    except (ValueError, KeyError, TypeError):
        if us.has_lock:
            return
        raise _undecidable(record, "a sweep") from None
    if us.has_lock and other.has_lock:  # if the other were alive, it would still hold the lock that we have
        return
    who = f"process {other.pid} on {other.host}, since {other.since}"
    if (other.host, other.process_table) != (us.host, us.process_table) or os.name != "posix":
        raise _undecidable(record, f"a sweep ({who})")
    if other.folder == us.folder and _is_alive(other.pid):
        raise _busy(record.parent, f" ({who}; if that process is no sweep, delete {record})")


def _is_alive(pid: int) -> bool:
    try:
        with suppress(PermissionError):  # it exists, but belongs to another user
            os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


def _busy(folder: Path, detail: str = "") -> OSError:
    return BlockingIOError(f"another sweep is writing to {folder}{detail}: wait for it, or name another folder")


def _undecidable(record: Path, who: str) -> OSError:
    return BlockingIOError(
        f"{record.parent} was opened by {who} and not closed. Without a file lock that both machines see, there is no "
        f"telling whether it still runs. If it has ended, or this folder is a copy, delete {record} and run again"
    )


def _remove(record: Path) -> None:
    retry_while_in_use(lambda: record.unlink(missing_ok=True))


def _process_table() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid")
    except OSError:
        return ""


def _has_local_locks(folder: Path) -> bool:
    """Whether a network file system is mounted so that its locks succeed, but hold on this machine alone."""
    try:
        mounts = [line.split() for line in _MOUNTS.read_text(errors="replace").splitlines()]
    except OSError:
        return False
    options = {Path(point.replace("\\040", " ")): listed for _, point, _, listed, *_ in mounts}
    nearest = next((options[path] for path in (folder.resolve(), *folder.resolve().parents) if path in options), "")
    return not _LOCAL_LOCK_OPTIONS.isdisjoint(nearest.split(","))

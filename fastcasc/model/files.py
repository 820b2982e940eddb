"""Writing files whole or not at all, and reading users' text."""

import codecs
import json
import os
import time
import uuid
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fastcasc.model import checks

PathLike = str | os.PathLike[str]
Result = TypeVar("Result")
UNFINISHED = ".fastcasc-tmp"
RETRY_DELAYS = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0)  # seconds


def retry_while_in_use(action: Callable[[], Result]) -> Result:
    """Call `action`, and retry for about two seconds while it raises PermissionError.

    Windows refuses to replace or remove a file that a program has open, and to open one that is being replaced.
    """
    for delay in RETRY_DELAYS:
        with suppress(PermissionError):
            return action()
        time.sleep(delay)
    return action()


@contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a file that replaces `path` only once it is complete and on the disk."""
    target = Path(path)
    draft = target.with_name(f".{uuid.uuid4().hex}{UNFINISHED}")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        retry_while_in_use(lambda: draft.replace(target))
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(target)) from error
    finally:
        draft.unlink(missing_ok=True)


def save_arrays(path: PathLike, header: Mapping[str, Any], arrays: Mapping[str, Any], compress: bool = True) -> None:
    """Write an npz file with a JSON `header` entry and no pickle."""
    with atomic_write(path) as file:
        (np.savez_compressed if compress else np.savez)(file, header=np.array(json.dumps(header)), **arrays)


def load_arrays(path: PathLike, kind: str, newest: int) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """Read what `save_arrays` wrote, provided that its header names this `kind` and a known format."""
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                size = sum(entry.file_size for entry in archive.infolist())
            file.seek(0)
            if size <= checks.memory_limit():
                with np.load(file, allow_pickle=False) as stored:
                    arrays = dict(stored)
                header = json.loads(str(arrays.pop("header")))
                found = header["kind"]
                version = int(header["format"])
        except MemoryError:
            raise
        except Exception as e:  # a damaged byte can name any decompressor, and each has errors of its own
            raise ValueError(f"{path} is damaged, or is not a saved {kind} ({e})") from e
    checks.fits_in_memory(str(path), size)
    if found != kind:
        raise ValueError(f"{path} holds a {found!r}, not a {kind}")
    require_known_format(path, version, newest)
    return header, arrays


def require_known_format(path: PathLike, version: int, newest: int) -> None:
    if version > newest:
        raise ValueError(f"{path} has format {version}, newer than this fastcasc reads ({newest}): upgrade fastcasc")


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes give away, if any."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    if len(head) >= 4 and head[1] == head[3] == 0 and head[0] and head[2]:
        return "utf-16-le"
    if len(head) >= 4 and head[0] == head[2] == 0 and head[1] and head[3]:
        return "utf-16-be"
    return None


def printable(text: object) -> str:
    """Text with its control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))

"""Opening a file, plain or packed, once its size is known to be bearable."""

import gzip
import stat
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, cast

from fastcasc.model import checks
from fastcasc.tables.cells import quoted

MEMORY_PER_BYTE = 3  # of unpacked input, at the peak of reading
MOVIELENS_NAMES = ("ratings.csv", "ratings.dat", "u.data")


@contextmanager
def unpacked(path: Path) -> Iterator[tuple[IO[bytes], str]]:
    """The file's content, and words for how it was packed. The first bytes decide, not the name."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise ValueError("this is a folder or a pipe; name the ratings file itself")
    _require_fits(status.st_size)
    with path.open("rb") as file:
        magic = peek(file)
        try:
            if magic.startswith(b"\x1f\x8b"):
                with gzip.open(file) as content:
                    # gzip does not state sizes past 4 GiB, so count the bytes without keeping them.
                    while content.read(2**20):
                        _require_fits(content.tell())
                    content.seek(0)
                    yield cast(IO[bytes], content), ", gzipped"
            elif magic == b"PK\x03\x04":
                with zipfile.ZipFile(file) as archive:
                    entry = _ratings_entry(archive)
                    _require_fits(entry.file_size)
                    with archive.open(entry) as member:
                        yield member, f", {quoted(entry.filename)} in a zip archive"
            else:
                yield file, ""
        except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError) as error:
            raise ValueError(f"the archive is damaged, cut short or of an unknown kind ({error})") from error


def peek(file: IO[bytes]) -> bytes:
    head = file.read(4)
    file.seek(0)
    return head


def _require_fits(n_bytes: int) -> None:
    checks.fits_in_memory(f"reading {checks.size_text(n_bytes)} of ratings", MEMORY_PER_BYTE * n_bytes)


def _ratings_entry(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
        raise ValueError("this is a spreadsheet workbook; save the sheet as CSV")
    entries = [e for e in archive.infolist() if not e.is_dir() and not e.filename.startswith("__MACOSX/")]
    known = [e for e in entries if PurePosixPath(e.filename.lower()).name in MOVIELENS_NAMES]
    entries = known or [e for e in entries if e.filename.endswith(".inter")] or entries
    if len(entries) != 1:
        names = ", ".join(quoted(entry.filename) for entry in entries[:10])
        raise ValueError(f"the archive does not hold exactly one ratings file ({names}); unpack the one you mean")
    if entries[0].flag_bits & 1:
        raise ValueError("the archive needs a password; unpack it first")
    return entries[0]

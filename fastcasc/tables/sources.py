"""Opening a file, plain or compressed, after checking that its content fits in memory."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from fastcasc.model import checks
from fastcasc.tables.samples import quoted

MEMORY_PER_BYTE = 3  # of unpacked input, at the peak of reading

# By a file's first bytes: how to open it, and the words for that.
_PACKINGS: dict[bytes, tuple[Callable[..., Any], str]] = {
    rb"\x1f\x8b": (gzip.open, "gzipped"),
    rb"BZh\d(1AY&SY|\x17rE8P)": (bz2.open, "packed by bzip2"),
    rb"\xfd7zXZ\0": (lzma.open, "packed by xz"),
}
_OTHER_ARCHIVES = rb"(?s)\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]"
# Which of several files is the table: the first pattern that any name matches decides.
_NAMES = (r"(ratings\.(csv|dat)|u\.data)(\.(gz|bz2|xz))?", r".*\.inter", r"(?!readme|licen[cs]e|[._]).*", ".*")
_PART = r"((part|chunk|data|shard)[-._]\d|\d{6}_\d|[0-9a-f]{32}-\d).*"  # as Spark, Dask, Hive and Arrow name them


def parts_in(path: Path, what: str) -> list[str]:
    """List, in order, the files of a folder that holds one table in parts. Any other path gives an empty list."""
    files = (file.relative_to(path) for file in path.rglob("[!._]*") if file.is_file()) if path.is_dir() else ()
    data = [file for file in files if not re.match(r"(?i)(.*/)?([._]|readme|licen[cs]e)", file.as_posix())]
    if not all(re.fullmatch(_PART, file.name) for file in data):
        return []
    _require_fits(sum((path / file).stat().st_size for file in data), what)
    names = (file.as_posix() for file in data)
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda number: number[0].zfill(20), name))


@contextmanager
def unpacked(path: Path, what: str) -> Iterator[tuple[IO[bytes], str]]:
    """The file's content, and words for how it was packed. The first bytes decide, not the name."""
    words = ""
    if path.is_dir():
        found = [file for pattern in ("[!.]*", "[!._]*/[!.]*") for file in path.glob(pattern) if file.is_file()]
        names = sorted(file.relative_to(path).as_posix() for file in found)
        name = _the_table(
            names, f"the folder does not hold exactly one {what} file ({{}}); name the {what} file itself"
        )
        path = path / name
        words = f", {quoted(name)} in a folder"
    _require_fits(path.stat().st_size, what)
    if not path.is_file():
        raise ValueError(f"this is a pipe or a device; name the {what} file itself")
    with path.open("rb") as file:
        try:
            with _content(file, what) as (content, packing):
                if re.match(_OTHER_ARCHIVES, peek(content, 264)):
                    raise ValueError("this is a tar, Zstandard, 7z or RAR archive; unpack it first")
                yield content, packing + words
        except (zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError, NotImplementedError, OSError) as error:
            if isinstance(error, OSError) and error.errno:  # a real I/O error; one from bad data has no errno
                raise
            raise ValueError(f"the archive is damaged, cut short or of an unknown kind ({error})") from error


def peek(file: IO[bytes], size: int = 4) -> bytes:
    head = file.read(size)
    file.seek(0)
    return head


@contextmanager
def _content(file: IO[bytes], what: str) -> Iterator[tuple[IO[bytes], str]]:
    head = peek(file, 10)
    if packing := next((packing for magic, packing in _PACKINGS.items() if re.match(magic, head)), None):
        with packing[0](file) as content:
            # These formats do not state their size, so count the bytes without keeping them.
            while content.read(2**20):
                _require_fits(content.tell(), what)
            content.seek(0)
            yield content, f", {packing[1]}"
    elif head.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(file) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX/")]
            if {"[Content_Types].xml", "content.xml"} & set(names):
                raise ValueError("this is a spreadsheet workbook; save the sheet as CSV")
            refusal = f"the archive does not hold exactly one {what} file ({{}}); unpack the one you mean"
            entry = archive.getinfo(_the_table(names, refusal))
            if entry.flag_bits & 1:
                raise ValueError("the archive needs a password; unpack it first")
            _require_fits(entry.file_size, what)
            with archive.open(entry) as member:
                yield member, f", {quoted(entry.filename)} in a zip archive"
    else:
        yield file, ""


def _the_table(names: Sequence[str], refusal: str) -> str:
    groups = ([name for name in names if re.fullmatch(pattern, PurePosixPath(name.lower()).name)] for pattern in _NAMES)
    found = next(filter(None, groups), [])
    if len(found) != 1:
        raise ValueError(refusal.format(", ".join(map(quoted, found[:10])) or "it is empty"))
    return found[0]


def _require_fits(n_bytes: int, what: str) -> None:
    checks.fits_in_memory(f"reading {checks.size_text(n_bytes)} of {what}", MEMORY_PER_BYTE * n_bytes)

"""`Cells`, the common form of all sources: the wanted columns as text, before they are read as ids or numbers."""

import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastcasc.model import checks
from fastcasc.model.refusals import ASK, Refusal
from fastcasc.tables.columns import Positions, Wanted
from fastcasc.tables.samples import Sample, quoted

Codes = NDArray[np.int32]
Mask = NDArray[np.bool_]
Batch = dict[str, pa.Array]  # some rows, by role

BYTES_PER_ROW = 64  # at the peak of reading
LIST_ROLES = ("items", "clicks", "clicked", "position")
TEXT = pa.large_string()  # the plain type holds at most 2 GiB
ENTRY = "\x01"  # comes before each entry, in the text of a cell that was a real list


class Coded(NamedTuple):
    """A column as its distinct texts and an index into them per row, so that each text is examined once."""

    texts: pa.Array
    codes: Codes

    def rows(self, marked: Any) -> Mask:
        """Turn a flag for each distinct text into a flag for each row."""
        marked = np.asarray(marked)
        return marked[self.codes] if marked.any() else np.zeros(len(self.codes), bool)

    def text(self, row: int) -> str:
        return self.texts[self.codes[row]].as_py()

    def at(self, rows: Any) -> "Coded":
        return Coded(self.texts, self.codes[rows])

    def find(self, other: "Coded") -> Codes:
        """Translate each row of `other` into this column's code for the same text, or -1 if there is none."""
        return pc.index_in(other.texts, self.texts).fill_null(-1).to_numpy()[other.codes]

    def tally(self) -> NDArray[np.int64]:
        """The number of rows with each text."""
        counts = np.zeros(len(self.texts), np.int64)
        np.add.at(counts, self.codes, 1)  # bincount would first copy the codes to 64 bits
        return counts


@dataclass
class Cells:
    columns: dict[str, Coded]  # by role
    timestamp: pa.ChunkedArray | None  # times seldom repeat, so they are not coded
    place: Callable[[int], str]  # where the user finds a row, such as "line 7"
    header: list[str] | None = None
    sample: Sample = ()
    positions: Positions = field(default_factory=dict)
    facts: dict[str, str] = field(default_factory=dict)
    empty_lines: int = 0  # the number of empty lines that the parser skipped
    width: int = 0  # the number of columns, read or not
    dropped: Sequence[str] = ()  # the names of unread columns that `width` does not count
    verbatim: Sequence[str] = ()  # the roles whose ids the user has confirmed

    def at(self, kept: Mask) -> "Cells":
        """Keep the marked rows. Texts that only other rows had are blanked, so that later checks do not see them."""
        if kept.all():
            return self
        rows = np.flatnonzero(kept)
        some = {role: column.at(kept) for role, column in self.columns.items()}
        columns = {role: Coded(pc.if_else(c.tally() > 0, c.texts, ""), c.codes) for role, c in some.items()}
        times = None if self.timestamp is None else self.timestamp.filter(kept)
        return replace(self, columns=columns, timestamp=times, place=lambda row: self.place(int(rows[row])))

    def empty_rows(self) -> Mask:
        """Mark the rows whose wanted cells are all empty, as spreadsheets leave them. The time is not looked at."""
        return np.logical_and.reduce([column.rows(pc.equal(column.texts, "")) for column in self.columns.values()])

    def refuse(self, bad: Mask, column: Coded, cause: str, **remedy: Any) -> None:
        """Raise for the first bad row. `cause` may show its text as `{}`, and `remedy` is that of a `Refusal`."""
        if bad.any():
            raise Refusal(self._about(int(bad.argmax()), column, cause), **remedy)

    def warn(self, doubtful: Mask, column: Coded, doubt: str) -> None:
        if doubtful.any():
            warnings.warn(self._about(int(doubtful.argmax()), column, doubt), stacklevel=1)

    def _about(self, row: int, column: Coded, words: str) -> str:
        return f"{self.place(row)}: {words.replace('{}', quoted(column.text(row)), 1)}"


class Entries(NamedTuple):
    """The long table of a log of lists: a row for each item of each list, in the order of its places."""

    row: Any  # the number of the list that each entry is in
    ids: Coded

    def at(self, entries: Any) -> "Entries":
        return Entries(self.row[entries], self.ids.at(entries))

    def without(self, marked: Any) -> "Entries":
        """Drop the entries whose id is marked. `marked` has a flag for each distinct text."""
        blanked = Entries(self.row, Coded(pc.if_else(marked, "", self.ids.texts), self.ids.codes))
        return blanked.at(~self.ids.rows(marked)) if np.any(marked) else self

    def within(self, cells: Cells) -> Cells:
        """View the entries as `Cells`, so that a message about an entry names the line of its list."""
        return Cells({"item": self.ids}, None, lambda entry: cells.place(int(self.row[entry])), verbatim=cells.verbatim)


def require_rows_fit(n_rows: int) -> None:
    checks.fits_in_memory(f"reading {n_rows:,} rows", BYTES_PER_ROW * n_rows)


class NoRows(ValueError):
    """Raised for a source with no rows. It has its own type so that an empty part of a folder can be skipped."""


def gather(batches: Iterable[Batch], place: Callable[[int], str], wanted: Wanted, **top: Any) -> Cells:
    """Encode a source's batches and join them into `Cells`. `top` has further fields, such as the header."""
    parts: dict[str, list[Coded]] = {}
    times = []
    n_rows = 0
    with ThreadPoolExecutor(1) as pool:
        for batch in _read_ahead(iter(batches), pool):
            n_rows += len(next(iter(batch.values())))
            require_rows_fit(n_rows)
            for role, column in batch.items():
                if role == "timestamp":
                    times.append(_on_day(batch["day"], column) if "day" in batch else plain(column))
                elif role != "day":
                    parts.setdefault(role, []).append(encode(column, role))
    if not n_rows:
        raise NoRows(f"there are no {wanted.schema.rows}")
    columns = {role: joined(parts.pop(role)) for role in list(parts)}
    return Cells(columns, pa.chunked_array(times) if times else None, place, **top)


def concatenated(parts: Mapping[str, Cells]) -> Cells:
    """Join the parts of one table, given by file name. Messages about a row then name its file too."""
    (first_name, first), *_ = parts.items()
    for name, part in parts.items():
        if (part.header, part.positions) != (first.header, first.positions):
            cause = f"the parts {quoted(first_name)} and {quoted(name)} differ in their columns, or in what those hold"
            raise Refusal(f"{cause}; make them alike, or give the roles in columns=", columns=ASK)
    starts = np.cumsum([0, *(len(next(iter(part.columns.values())).codes) for part in parts.values())])
    require_rows_fit(int(starts[-1]))
    places = [(name, part.place) for name, part in parts.items()]

    def place(row: int) -> str:
        at = int(np.searchsorted(starts, row, "right")) - 1
        return f"{quoted(places[at][0])}, {places[at][1](row - int(starts[at]))}"

    columns = {role: joined([part.columns[role] for part in parts.values()]) for role in first.columns}
    times = [chunk for part in parts.values() if part.timestamp is not None for chunk in part.timestamp.chunks]
    if len({chunk.type for chunk in times}) > 1:
        times = list(map(as_text, times))
    dropped = list(dict.fromkeys(name for part in parts.values() for name in part.dropped))
    whole = replace(first, columns=columns, timestamp=pa.chunked_array(times) if times else None, dropped=dropped)
    return replace(whole, place=place, empty_lines=sum(part.empty_lines for part in parts.values()))


def matches(texts: pa.Array, pattern: str) -> Mask:
    return np.asarray(pc.match_substring_regex(texts, f"^({pattern})$"))


def side_by_side(parts: Iterable[Any], between: str) -> pa.Array:
    """For each row, the texts of these columns or constants, joined."""
    texts = [pa.scalar(part, TEXT) if isinstance(part, str) else part.cast(TEXT) for part in (*parts, between)]
    return pc.binary_join_element_wise(*texts)


def _on_day(day: pa.Array, clock: pa.Array) -> pa.Array:
    day = pc.replace_substring_regex(as_text(plain(day)), r"[ T]00:00:00.*|\.0$", "")
    clock = as_text(plain(clock))
    return pc.if_else(pc.equal(clock, ""), "", side_by_side([day, clock], " "))


def _read_ahead(batches: Iterator[Batch], pool: ThreadPoolExecutor) -> Iterator[Batch]:
    """Parsing and encoding take about as long and both release the GIL, so the next batch is parsed meanwhile."""
    coming = pool.submit(next, batches, None)
    while (batch := coming.result()) is not None:
        coming = pool.submit(next, batches, None)
        yield batch


def plain(column: pa.Array) -> pa.Array:
    """The column in a type that Arrow can compute with."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return plain(column.dictionary).take(column.indices)
    if getattr(kind, "storage_type", None) == pa.binary(16):  # an extension type for UUIDs
        return column.storage
    if pa.types.is_string_view(kind) or pa.types.is_binary_view(kind):
        return column.cast(TEXT)
    if pa.types.is_decimal(kind) and kind.bit_width < 128:
        return column.cast(pa.decimal128(38, kind.scale))
    if pa.types.is_float16(kind):  # by way of text, so that the float16 nearest to 0.9 becomes 0.9 again
        distinct, codes = np.unique(column.to_numpy(zero_copy_only=False), return_inverse=True)
        return pa.array(np.where(distinct == np.floor(distinct), distinct, distinct.astype(str).astype(float))[codes])
    return column


def encode(column: pa.Array, role: str) -> Coded:
    try:
        column = plain(column)
        if role in LIST_ROLES and hasattr(column, "value_lengths") and hasattr(column, "flatten"):
            column = _lists_as_text(column)
        encoded = pc.dictionary_encode(column, null_encoding="encode")
        texts = as_text(encoded.dictionary)
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        raise ValueError(f"the {role} column holds {column.type}, not numbers or text") from None
    # The narrowest type keeps the batches small until they are joined.
    return Coded(texts, encoded.indices.to_numpy().astype(np.min_scalar_type(len(texts))))


def _lists_as_text(lists: pa.Array) -> pa.Array:
    offsets = np.append(0, np.cumsum(lists.value_lengths().fill_null(0)))
    entries = side_by_side([ENTRY, as_text(plain(lists.flatten()))], "")
    return pc.binary_join(pa.LargeListArray.from_arrays(offsets, entries), pa.scalar("", TEXT))


def as_text(values: pa.Array) -> pa.Array:
    """Typed values as a file would spell them. The float32 nearest to 0.9 becomes 0.9 again."""
    if pa.types.is_boolean(values.type):
        values = values.cast(pa.int8())
    elif values.type == pa.binary(16):
        values = pa.array([raw and str(uuid.UUID(bytes=raw)) for raw in values.to_pylist()], pa.string())
    texts = values.cast(TEXT)
    if pa.types.is_decimal(values.type):  # 7.000 is 7, and 0E-9 is 0
        texts = pc.replace_substring_regex(texts, r"^(0)E.*|\.0+$|(\.\d*[1-9])0+$", r"\1\2")
    if pa.types.is_floating(values.type):
        # One missing id turns a pandas column into floats; the others must not become 1e+10.
        exact = pc.and_(pc.equal(pc.floor(values), values), pc.less(pc.abs(values), 2.0**53))
        texts = pc.if_else(pc.is_nan(values), "", texts)
        texts = pc.if_else(exact, values.cast(pa.int64(), safe=False).cast(TEXT), texts)
    return pc.utf8_trim_whitespace(texts.fill_null(""))


def joined(parts: list[Coded]) -> Coded:
    """Concatenate the parts of a column, and merge their codes."""
    merged = pa.concat_arrays([part.texts.cast(TEXT) for part in parts]).dictionary_encode()
    new_codes = np.split(merged.indices.to_numpy(), np.cumsum([len(part.texts) for part in parts]))
    ends = np.cumsum([len(part.codes) for part in parts])
    codes = np.empty(ends[-1], np.int32)
    for part, new, stretch in zip(parts, new_codes, np.split(codes, ends), strict=False):
        stretch[:] = new[part.codes]
    return Coded(merged.dictionary, codes)

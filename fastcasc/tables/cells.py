"""The wanted columns of any source, not yet interpreted."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastcasc.model import checks

Codes = NDArray[np.int32]
Mask = NDArray[np.bool_]
Batch = dict[str, pa.Array]  # some rows, by role: user, item, rating and perhaps timestamp

BYTES_PER_ROW = 64  # at the peak of reading


class Coded(NamedTuple):
    """A column as its distinct texts and an index into them per row, so that each text is examined once."""

    texts: pa.Array
    codes: Codes

    def rows(self, marked: Any) -> Mask:
        """The rows whose text is marked."""
        marked = np.asarray(marked)
        return marked[self.codes] if marked.any() else np.zeros(len(self.codes), bool)

    def text(self, row: int) -> str:
        return self.texts[self.codes[row]].as_py()


@dataclass(frozen=True)
class Cells:
    user: Coded
    item: Coded
    rating: Coded
    timestamp: pa.ChunkedArray | None
    place: Callable[[int], str]  # where the user finds a row, such as "line 7"

    def refuse(self, bad: Mask, column: Coded, cause: str) -> None:
        """Raise for the first bad row. `cause` may show its text as `{}`."""
        if bad.any():
            row = int(bad.argmax())
            raise ValueError(f"{self.place(row)}: {cause.format(quoted(column.text(row)))}")


def quoted(text: object) -> str:
    """A cell for a message: short, and with its control characters spelled out."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:60] + "...")


def require_rows_fit(n_rows: int) -> None:
    checks.fits_in_memory(f"reading {n_rows:,} rows", BYTES_PER_ROW * n_rows)


def gather(batches: Iterable[Batch], place: Callable[[int], str]) -> Cells:
    parts: dict[str, list[Coded]] = {"user": [], "item": [], "rating": []}
    times, n_rows = [], 0
    with ThreadPoolExecutor(1) as pool:
        for batch in _read_ahead(iter(batches), pool):
            n_rows += len(batch["user"])
            require_rows_fit(n_rows)
            for role, coded in parts.items():
                coded.append(_encode(batch[role], role))
            if "timestamp" in batch:
                times.append(batch["timestamp"])
    if not n_rows:
        raise ValueError("there are no ratings")
    user, item, rating = (_join(parts.pop(role)) for role in list(parts))
    return Cells(user, item, rating, pa.chunked_array(times) if times else None, place)


def _read_ahead(batches: Iterator[Batch], pool: ThreadPoolExecutor) -> Iterator[Batch]:
    """Parsing and encoding take about as long and both release the GIL, so the next batch is parsed meanwhile."""
    coming = pool.submit(next, batches, None)
    while (batch := coming.result()) is not None:
        coming = pool.submit(next, batches, None)
        yield batch


def _encode(column: pa.Array, role: str) -> Coded:
    try:
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        encoded = pc.dictionary_encode(column, null_encoding="encode")
        texts = _as_text(encoded.dictionary)
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        raise ValueError(f"the {role} column holds {column.type}, not numbers or text") from None
    # The narrowest type keeps the batches small until they are joined.
    return Coded(texts, encoded.indices.to_numpy().astype(np.min_scalar_type(len(texts))))


def _as_text(values: pa.Array) -> pa.Array:
    """Typed values as a file would spell them. The float32 nearest to 0.9 becomes 0.9 again."""
    if pa.types.is_boolean(values.type):
        values = values.cast(pa.int8())
    texts = values.cast(pa.string())
    if pa.types.is_floating(values.type):
        # One missing id turns a pandas column into floats; the others must not become 1e+10.
        exact = pc.and_(pc.equal(pc.floor(values), values), pc.less(pc.abs(values), 2.0**53))
        texts = pc.if_else(exact, values.cast(pa.int64(), safe=False).cast(pa.string()), texts)
    return pc.utf8_trim_whitespace(texts.fill_null(""))


def _join(parts: list[Coded]) -> Coded:
    merged = pa.concat_arrays([part.texts for part in parts]).dictionary_encode()
    new_codes = np.split(merged.indices.to_numpy(), np.cumsum([len(part.texts) for part in parts]))
    codes = np.empty(sum(len(part.codes) for part in parts), np.int32)
    start = 0
    for part, new in zip(parts, new_codes, strict=False):
        codes[start : start + len(part.codes)] = new[part.codes]
        start += len(part.codes)
    return Coded(merged.dictionary, codes)

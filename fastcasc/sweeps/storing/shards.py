"""`runs/*.parquet`: finished runs, many to a file."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fastcasc.api.runs import Outcome
from fastcasc.model.files import atomic_write, require_known_format, retry_while_in_use
from fastcasc.sweeps.storing.manifest import Cell

FORMAT = 1
FOLDER = "runs"
PATTERN = "runs-*.parquet"
SCHEMA = pa.schema(
    {
        "key": pa.string(),
        "seed": pa.int64(),
        "episodes": pa.int64(),
        "regret": pa.float64(),
        "stopped": pa.bool_(),
        "gap": pa.float64(),
        "seconds": pa.float64(),
        "curve": pa.large_list(pa.float64()),
        "policy": pa.large_list(pa.int32()),
        "environment": pa.string(),
    }
)

Row = tuple[str, Outcome, str]  # key, outcome, environment as JSON


def table_of(rows: Sequence[Row]) -> pa.Table:
    keys, outcomes, environments = zip(*rows, strict=True)
    columns = dict(zip(Outcome._fields, zip(*outcomes, strict=True), strict=True))
    for name, dtype in (("curve", np.float64), ("policy", np.int32)):
        offsets = np.cumsum([0, *(array.size for array in columns[name])])
        columns[name] = pa.LargeListArray.from_arrays(offsets, np.concatenate(columns[name], axis=None, dtype=dtype))
    return pa.table({"key": keys, **columns, "environment": environments}, SCHEMA)


def write_shard(path: Path, table: pa.Table) -> None:
    header = json.dumps({"format": FORMAT, "sha256": _digest(table)})
    with atomic_write(path) as file:
        pq.write_table(table.replace_schema_metadata({"fastcasc": header}), file, compression="zstd")


def read_runs(folder: Path, columns: Sequence[str], cells: Sequence[Cell] = ()) -> pa.Table:
    """Read these columns of every stored run, so that each of `cells` finds its runs under its own key.

    Where each seed has its own instance, a run is stored under one of the cell's `run_keys`. Such a run is listed a
    second time, under the cell's key.
    """
    rows = read_rows(folder, list(dict.fromkeys(["key", "seed", *columns])))
    listed = {(key, seed, cell.key) for cell in cells if cell.run_keys for key, (seed,) in cell.stored_as}
    if listed and "key" in columns:
        owners = pa.table(list(zip(*listed, strict=True)), names=["key", "seed", "cell"])
        positions = rows.select(["key", "seed"]).append_column("row", pa.array(np.arange(len(rows))))
        found = positions.join(owners, ["key", "seed"], join_type="inner", use_threads=False).sort_by("row")
        rows = pa.concat_tables([rows, rows.take(found["row"]).set_column(0, "key", found["cell"])])
    return rows.select(columns)


def read_rows(folder: Path, columns: Sequence[str]) -> pa.Table:
    """These columns of every stored run. Each file is checked whole."""
    tables = [table.select(columns) for table in _read_shards(folder)]
    return pa.concat_tables([SCHEMA.empty_table().select(columns), *tables])


def _read_shards(folder: Path) -> Iterator[pa.Table]:
    for path in sorted((folder / FOLDER).glob(PATTERN)):
        data = pa.BufferReader(retry_while_in_use(path.read_bytes))
        try:
            table = pq.ParquetFile(data).read(use_threads=False)
            header = json.loads(table.schema.metadata[b"fastcasc"])
            version = int(header["format"])
            if version <= FORMAT:
                table = table.cast(SCHEMA)
                if _digest(table) != header["sha256"]:
                    raise ValueError("its contents do not match their checksum")
        except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
            raise ValueError(
                f"{path} is damaged ({str(error).strip()}). The other files are untouched: "
                "move this one away, and running the sweep again computes only the runs that it held"
            ) from error
        require_known_format(path, version, FORMAT)
        yield table


def _digest(table: pa.Table) -> str:
    """Return a checksum of the table's values that does not depend on how Parquet lays them out."""
    digest = hashlib.sha256()
    for column in table.columns:
        values = column.combine_chunks()
        if pa.types.is_string(values.type):
            digest.update("\n".join(values.to_pylist()).encode())
            continue
        for part in (values.value_lengths(), values.flatten()) if pa.types.is_large_list(values.type) else (values,):
            array = part.to_numpy(zero_copy_only=False)
            digest.update(array.astype(array.dtype.newbyteorder("<"), copy=False).data)
    return digest.hexdigest()

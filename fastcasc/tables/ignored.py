"""The rule for columns: each is used, or has a name that is known to be harmless, or is named in a warning."""

import re
import warnings
from collections.abc import Sequence

from fastcasc.tables import schemas
from fastcasc.tables.cells import Cells
from fastcasc.tables.columns import Column, Wanted
from fastcasc.tables.samples import filled, plain_name, quoted

_MOST_NAMED = 30
_ROW_NUMBERS = r"|unnamed0|index|indexlevel0|row(id|no|num|number)?"


def listed(cells: Cells) -> str:
    """Name all unused columns, harmless or not, for `fastcasc inspect`."""
    return _names([_key(cells, i) for i in _unused(cells)] + list(cells.dropped)) or "none"


def warn(cells: Cells, wanted: Wanted) -> None:
    header = cells.header
    waived = wanted.waived(header, cells.width)
    unused = [i for i in _unused(cells) if not (i in waived or wanted.ignores(header, i) or _is_harmless(cells, i))]
    dropped = [name for name in cells.dropped if not (wanted.ignores([name], 0) or _is_harmless_name(name))]
    if not (columns := [_key(cells, i) for i in unused] + dropped):
        return
    subject = f"the columns {_names(columns)} are" if columns[1:] else f"the column {_names(columns)} is"
    roles = [role for role in wanted.schema.names if role != "day"]
    warnings.warn(
        f"{subject} ignored. To use a column, give it a role in "
        f"columns= ({', '.join(roles)}); or else confirm with columns={{'ignored': {[*wanted.ignored, *columns]}}}",
        stacklevel=1,
    )


def _unused(cells: Cells) -> list[int]:
    """Find the columns with no role. One with no name and no content is a trailing separator, and does not count."""
    spare = [i for i in range(cells.width) if i not in cells.positions.values()]
    return [i for i in spare if _name(cells, i) or filled(cells.sample, i)]


def _is_harmless(cells: Cells, i: int) -> bool:
    if cells.header is None:
        return False
    name = plain_name(cells.header[i])
    if re.fullmatch(_ROW_NUMBERS, name):
        top = filled(cells.sample, i)
        return all(map(str.isdecimal, top)) and len(set(top)) == len(top)
    return _is_harmless_name(name) or ("session" in cells.positions and bool(re.fullmatch(schemas.USER, name)))


def _is_harmless_name(name: str) -> bool:
    return bool(re.fullmatch(schemas.DESCRIPTIONS, plain_name(name)))


def _name(cells: Cells, i: int) -> str:
    return cells.header[i] if cells.header and i < len(cells.header) else ""


def _key(cells: Cells, i: int) -> Column:
    return _name(cells, i) or i


def _names(columns: Sequence[Column]) -> str:
    names = [quoted(column) if isinstance(column, str) else f"position {column}" for column in columns[:_MOST_NAMED]]
    return ", ".join(names + [f"and {len(columns) - _MOST_NAMED:,} more"] * (len(columns) > _MOST_NAMED))

"""The kinds of value that an identity can look into. A value of any other kind cannot be compared.

Pickle can take far more apart, but a library's object may leave out what it keeps in C, on a disk or on a device.
"""

import enum
from collections.abc import Collection
from typing import Any

import numpy as np

from fastcasc.compiler import reading

SCALARS = (type(None), bool, int, float, complex, str, bytes, type(...), type(NotImplemented))
_IMMUTABLE_TYPE = 1 << 8
_HEAP_TYPE = 1 << 9

# By package: the classes whose pickle holds all that there is to them.
_KNOWN = {
    "abc": "ABC",
    "argparse": "Namespace",
    "array": "array",
    "builtins": "object int float complex str bytes bytearray tuple list dict set frozenset mappingproxy range slice "
    "builtin_function_or_method method-wrapper method_descriptor wrapper_descriptor member_descriptor",
    "collections": "deque defaultdict OrderedDict Counter _tuplegetter",
    "_collections": "_tuplegetter",
    "datetime": "date datetime time timedelta timezone",
    "decimal": "Decimal",
    "fractions": "Fraction",
    "functools": "partial partialmethod cached_property",
    "inspect": "Parameter Signature",
    "logging": "Logger RootLogger",
    "numpy": "ndarray matrix recarray MaskedArray finfo iinfo vectorize "
    "Generator RandomState SeedSequence MT19937 PCG64 PCG64DXSM Philox SFC64",
    "operator": "attrgetter itemgetter methodcaller",
    "pathlib": "PosixPath WindowsPath PurePosixPath PureWindowsPath",
    "random": "Random",
    "re": "Pattern",
    "types": "SimpleNamespace GenericAlias UnionType",
}
# Every class of these is known: tables, sparse arrays, annotations and abstract bases.
_KNOWN_MODULES = ("collections.abc", "enum", "pandas", "pyarrow.lib", "scipy.sparse", "typing")


def is_known(kind: type, own: Collection[str]) -> bool:
    """Whether a class is listed above, or is a Python class of the user's or ours whose bases are all known."""
    module = reading.root_of(kind.__module__)
    if kind.__name__ in _KNOWN.get(module, "").split():
        return True
    if any(f"{kind.__module__}.".startswith(f"{known}.") for known in _KNOWN_MODULES):
        return True
    if is_written_in_c(kind) or (module != "fastcasc" and reading.is_library(module, own)):
        return False
    return all(is_known(base, own) for base in kind.__bases__)


def is_constant(value: Any) -> bool:
    """Whether it is of a kind that we can compare when Numba builds it into machine code."""
    return isinstance(value, (*SCALARS, tuple, frozenset, range, slice, enum.Enum, np.ndarray))


def is_written_in_c(kind: type) -> bool:
    return not kind.__flags__ & _HEAP_TYPE or bool(kind.__flags__ & _IMMUTABLE_TYPE)

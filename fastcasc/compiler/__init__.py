"""All that talks to Numba and LLVM. To admit a new Numba release, raise `_NEWEST` and pyproject.toml's bound."""

import numba

_OLDEST, _NEWEST = (0, 61), (0, 68)  # compiling reaches into Numba, and is tested with these

try:
    if not _OLDEST <= tuple(map(int, numba.__version__.split(".")[:2])) <= _NEWEST:
        raise ImportError(name="numba")
    from fastcasc.compiler import decorators, lanes, tuples  # noqa: F401
except ImportError as error:
    if not str(error.name).startswith(("numba", "llvmlite")):
        raise
    raise ImportError(
        "fastcasc works with Numba {}.{} to {}.{}".format(*_OLDEST, *_NEWEST)
        + f", and not with this one ({numba.__version__}). Installing fastcasc again brings one that fits"
    ) from None

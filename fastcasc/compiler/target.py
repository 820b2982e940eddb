"""What compiled code depends on: our own source, the compiler and its settings, and the processor."""

import hashlib
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba

NUMBA_VERSION = numba.__version__
NUMBA_FOLDER = Path(numba.__file__).parent
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT", "USING_SVML")
_has_warned = False


def _source_digest() -> str:
    """It is the same for every checkout of a commit, whatever its line endings and its system's order of paths."""
    package = Path(__file__).parent.parent
    paths = [package / "version.py"]
    for folder in ("compiler", "kernels", "learners"):
        paths += (package / folder).rglob("*.py")
    digest = hashlib.sha256()
    for path in sorted(paths, key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


SOURCE_DIGEST = _source_digest()


def is_built_in(hooks: Sequence[Any]) -> bool:
    """Whether all these functions are fastcasc's own, so that SOURCE_DIGEST covers their code."""
    return all(hook.__module__.startswith("fastcasc.") for hook in hooks)


def compiler_settings() -> list[Any]:
    return [getattr(numba.config, name, None) for name in _SETTINGS]


def cpu_target() -> str:
    return numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()


def warn_of_cache(action: str, error: Exception) -> None:
    """Only a process's first trouble with the cache of compiled code is reported."""
    global _has_warned
    if not _has_warned:
        _has_warned = True
        cause = getattr(error, "strerror", None) or error
        warnings.warn(
            f"the cache of compiled code could not {action} ({cause}). That costs time, and changes no result. "
            "NUMBA_CACHE_DIR names another folder",
            RuntimeWarning,
            stacklevel=2,
        )

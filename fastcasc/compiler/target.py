"""Which compiler this is, and what it compiles for."""

from pathlib import Path

import llvmlite.binding
import numba

NUMBA_VERSION = numba.__version__
NUMBA_FOLDER = Path(numba.__file__).parent


def cpu_target() -> str:
    return numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()

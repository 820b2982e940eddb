"""An exception as the text of a sweep's report."""

import traceback
from pathlib import Path

from fastcasc.compiler.target import NUMBA_FOLDER

# A user's `sys.exit()` fails its run like any error. Left alone, it would end the sweep as if all were well.
FAILURES = Exception, SystemExit
_LIBRARIES = Path(__file__).parents[2], NUMBA_FOLDER


def error_text(error: BaseException) -> str:
    """Return an error's message, with the part of its traceback that lies in the user's code, if any."""
    message = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
    if isinstance(error, SystemExit):
        message = f"it called sys.exit({'' if error.code is None else repr(error.code)})"
    lines = [message, *getattr(error, "__notes__", ())]
    cause: BaseException | None = error
    while cause is not None:
        frames = [frame for frame in traceback.extract_tb(cause.__traceback__) if not _is_library(frame.filename)]
        if frames:
            lines += ["Traceback (most recent call last):", "".join(traceback.format_list(frames)).rstrip()]
            lines.append(f"{type(cause).__name__}: {cause}")
        cause = cause.__cause__
    return "\n".join(lines)


def _is_library(file: str) -> bool:
    return any(map(Path(file).is_relative_to, _LIBRARIES))

"""`traces.json`: the early regret of runs of users' learners, which replays are compared with."""

import json
from collections.abc import Mapping
from pathlib import Path

from pydantic import BaseModel, TypeAdapter

from fastcasc.model.files import atomic_write, require_known_format, retry_while_in_use

FORMAT = 1
FILE_NAME = "traces.json"


class Trace(BaseModel):
    """The regret of one seed's run after each of some episodes."""

    seed: int
    episodes: list[int]
    regret: list[float]


_BY_KEY = TypeAdapter(dict[str, Trace])


def read_traces(folder: Path) -> dict[str, Trace]:
    """Return the folder's traces, by the key that each run is stored under."""
    path = folder / FILE_NAME
    if not path.exists():
        return {}
    try:
        stored = json.loads(retry_while_in_use(path.read_bytes))
        version = int(stored["format"])
        traces = _BY_KEY.validate_python(stored["traces"]) if version <= FORMAT else {}
        if any(not 0 < len(trace.episodes) == len(trace.regret) for trace in traces.values()):
            raise ValueError("a trace lacks values")
    except (ValueError, KeyError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        advice = "Move it away and run the sweep again: the finished runs are kept"
        raise ValueError(f"{path} is damaged ({cause}). {advice}") from error
    require_known_format(path, version, FORMAT)
    return traces


def write_traces(folder: Path, traces: Mapping[str, Trace]) -> None:
    stored = {"kind": "fastcasc traces", "format": FORMAT, "traces": _BY_KEY.dump_python(dict(traces))}
    with atomic_write(folder / FILE_NAME) as file:
        file.write(json.dumps(stored).encode() + b"\n")

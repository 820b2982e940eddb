"""Old names of modules that have moved, so that programs and pickles of earlier releases can still import them."""

import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# The modules' names, by (old package, new package).
_MODULES = {
    ("", "model."): "mdp",
    ("", "api."): "agent planning simulation",
    ("api.", "model."): "progress",
    ("api.", "learners.storing."): "old_agents",
    ("api.learning.", "kernels."): "counts_view",
    ("learners.", "learners.pooled."): "shortlists",
    ("learners.shortcuts.", "learners."): "estimates extreme_rows rewards wrapped",
    ("kernels.", "compiler."): "interrupts lanes",
    ("kernels.", "compiler.internals."): "cache dependencies lowering",
    ("compiler.", "compiler.internals."): "cache dependencies lowering",
    ("sweeps.", "sweeps.describing."): "errors grid plugins sources spec values",
    ("sweeps.", "sweeps.storing."): "lock manifest shards store",
    ("sweeps.", "sweeps.running."): "cluster forecast runner schedule workers",
    ("sweeps.", "sweeps.reporting."): "comparisons naming panels plots reports results samples",
}
MOVED = {
    f"fastcasc.{old}{name}": f"fastcasc.{new}{name}" for (old, new), names in _MODULES.items() for name in names.split()
} | {
    "fastcasc.kernels.compiler": "fastcasc.compiler.decorators",
    "fastcasc.learners.pooled_memory": "fastcasc.learners.pooled.memory",
    "fastcasc.api.learning.stored": "fastcasc.learners.storing.arrays",
}


class _OldNames:
    """A finder and loader, so that a module loads only once it is asked for."""

    def find_spec(self: Any, name: str, *_: Any) -> ModuleSpec | None:
        return importlib.util.spec_from_loader(name, self) if name in MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


sys.meta_path.append(_OldNames())

"""A user's file and the files that it imports from its folder, as text, and running them from that text.

They become the modules of a package named by their digest. So an edit gives new modules, two folders' `helpers.py`
never clash, and a Dask worker needs no copy of the files on its disk.
"""

import ast
import builtins
import hashlib
import importlib
import linecache
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

_NEVER_LOCAL = {"fastcasc", "numba", "numpy", *sys.stdlib_module_names}
_MAIN = ""


class Sources(NamedTuple):
    files: dict[str, tuple[str, str]]  # (path, text) by module name; the file itself has the empty name

    @property
    def package(self) -> str:
        return f"fastcasc_plugin_{hashlib.sha256(repr(self.files).encode()).hexdigest()[:16]}"

    @property
    def content(self) -> str:
        """The text of all the files, without their paths, so that moving the folder does not change it."""
        return "".join(f"\0{name}\0{text}" if name else text for name, (_, text) in sorted(self.files.items()))


def read_sources(path: Path) -> Sources:
    """Read a file and all that it imports from its folder, following imports inside functions too."""
    files: dict[str, tuple[str, str]] = {}
    waiting = [(_MAIN, path.absolute())]
    while waiting:
        name, file = waiting.pop()
        if name not in files:
            text = decode_source(file.read_bytes()) if file.is_file() or name == _MAIN else ""
            files[name] = str(file), text
            package = name if file.name == "__init__.py" else name.rpartition(".")[0]
            for imported in _imports(ast.parse(text, file), package):
                waiting += _local_files(imported, path.absolute().parent)
    return Sources(files)


def _imports(tree: ast.AST, package: str) -> Iterator[str]:
    """Yield every dotted name that the code imports. Some name a module's attribute and not a module."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package.split(".")[: len(package.split(".")) + 1 - node.level] if node.level else []
            yield from (".".join(filter(None, [*base, node.module, alias.name])) for alias in node.names)


def _local_files(name: str, folder: Path) -> list[tuple[str, Path]]:
    """Find the local files along a dotted name. A folder with no `__init__.py` counts if a module lies below it."""
    parts = name.split(".")
    found: list[tuple[str, Path]] = []
    for depth in range(1, 0 if parts[0] in _NEVER_LOCAL else len(parts) + 1):
        stem = folder.joinpath(*parts[:depth])
        package = stem / "__init__.py"
        module = stem.with_suffix(".py")
        found.append((".".join(parts[:depth]), module if module.is_file() and not package.is_file() else package))
    while found and not found[-1][1].is_file():
        found.pop()
    return found


class _Importer:
    """Finds and runs the modules of all loaded `Sources`."""

    def __init__(self) -> None:
        self.packages: dict[str, Sources] = {}

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, module = name.partition(".")
        if package not in self.packages or module not in self.packages[package].files:
            return None
        return ModuleSpec(name, self, is_package=not module or self._file(name)[0].endswith("__init__.py"))  # type: ignore[arg-type]

    def _file(self, name: str) -> tuple[str, str]:
        package, _, module = name.partition(".")
        return self.packages[package].files[module]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        package = module.__name__.partition(".")[0]
        path, text = self._file(module.__name__)
        files = self.packages[package].files

        def import_beside(
            name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
        ) -> Any:
            top = name.partition(".")[0]
            if level or top not in files:
                return __import__(name, globals, locals, fromlist, level)
            found = __import__(f"{package}.{name}", fromlist=fromlist)
            return found if fromlist else sys.modules[f"{package}.{top}"]

        vars(module).update(__file__=path, __builtins__=vars(builtins) | {"__import__": import_beside})
        linecache.cache[path] = len(text), None, text.splitlines(keepends=True), path  # for tracebacks
        exec(compile(text, path, "exec"), vars(module))


_IMPORTER = _Importer()


def run_sources(sources: Sources) -> ModuleType:
    """Import the user's file from its text. Each version of the text runs only once."""
    if _IMPORTER not in sys.meta_path:
        sys.meta_path.insert(0, _IMPORTER)
    _IMPORTER.packages[sources.package] = sources
    return importlib.import_module(sources.package)


def sources_of(module: str) -> Sources | None:
    """Return the sources that `run_sources` made this module from, or None for any other module."""
    return _IMPORTER.packages.get(module.partition(".")[0])

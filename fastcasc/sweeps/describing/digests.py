"""The digest that a user's learner is stored under: the text of its modules, and its identity as it is loaded."""

import ast
import hashlib
import inspect
import sys
import sysconfig
import uuid
import warnings
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fastcasc.compiler import freshness
from fastcasc.compiler.identity import Identity
from fastcasc.compiler.overloads import whole_identity
from fastcasc.compiler.reading import CORE, is_library, root_of
from fastcasc.learners import BUILT_IN, Learner
from fastcasc.sweeps.describing.sources import Sources, read_sources, sources_of

# Calls that give the same value whenever a file is run, and names that do not.
_PURE = {
    *("staticmethod", "classmethod", "property", "cached_property", "abstractmethod", "cache", "lru_cache", "partial"),
    *("dataclass", "field", "namedtuple", "NamedTuple", "TypeVar", "njit", "jit", "register_jitable", "getLogger"),
    *("int", "float", "tuple", "range", "len", "min", "max", "abs", "sqrt", "log", "exp", "float64", "int64", "dtype"),
    *("array", "zeros", "ones", "full", "arange", "linspace"),
}
_OUTSIDE = {"environ", "environb", "argv", "config", "platform", "__file__"}

_texts: WeakKeyDictionary[type, str] = WeakKeyDictionary()  # read once, so that a later edit costs no runs
_as_loaded: WeakKeyDictionary[type, str] = WeakKeyDictionary()  # by class: its identity if its text fixes that, or ""


class Loaded(NamedTuple):
    identity: Identity
    doubts: list[str]


def own_packages(kind: type[Learner]) -> set[str]:
    """The packages that define a learner's classes and hooks. They count as the user's code even if installed."""
    bases = [base for base in kind.__mro__ if issubclass(base, Learner)]
    hooks = [member for member in _members(kind) if hasattr(member, "py_func")]
    return {root_of(part.__module__) for part in bases + hooks} - CORE - sys.stdlib_module_names


def loaded(kind: type[Learner]) -> Loaded:
    """Return the learner's identity and the doubts about it, after refreshing compiled functions that are stale."""
    identity = whole_identity(kind, own=own_packages(kind))
    return Loaded(identity, identity.doubts + freshness.refresh(identity.compiled))


def source_digest(kind: type[Learner]) -> str | None:
    """The digest of a learner's class, or None for a built-in one.

    If its files' text alone determines the class, this is the text's SHA-256, so that stored runs keep their keys.
    """
    if kind in BUILT_IN.values():
        return None
    identity, doubts = loaded(kind)
    if doubts:
        return _never_again(kind, doubts)
    if kind not in _texts:
        _texts[kind] = "".join(dict.fromkeys(map(_text_of, _modules_of(kind))))
    more = "" if is_as_written(kind, identity) else f"\0{identity.digest}"
    return hashlib.sha256((_texts[kind] + more).encode()).hexdigest()


def held_digest(learner: Learner, source: str | None) -> str | None:
    """A digest of `source` and the learner's attributes. None if those are plain parameters, which its key holds."""
    kind = type(learner)
    held = attributes(learner)
    parameters = {field.name for field in fields(learner) if field.init}
    if held.keys() <= parameters and all(map(_is_plain, held.values())):
        return None
    identity = whole_identity(*sorted(held.items()), own=own_packages(kind))
    if doubts := identity.doubts + freshness.refresh(identity.compiled):
        return _never_again(kind, doubts)
    return hashlib.sha256(f"{source}\0{identity.digest}".encode()).hexdigest()


def attributes(learner: Learner) -> dict[str, Any]:
    """The learner's fields, and whatever else is in its dict or its slots."""
    slots = [name for name, member in inspect.getmembers_static(type(learner)) if inspect.ismemberdescriptor(member)]
    names = [*vars(learner), *(field.name for field in fields(learner))]
    names += [name for name in slots if hasattr(learner, name)]
    return {name: getattr(learner, name, None) for name in names}


def _is_plain(value: Any) -> bool:
    """Whether the value is one that a sweep file could give."""
    if type(value) is tuple:
        return all(map(_is_plain, value))
    if type(value) is dict:  # a run's key ignores a dict's order
        is_sorted = all(type(key) is str for key in value) and list(value) == sorted(value)
        return is_sorted and all(map(_is_plain, value.values()))
    return (
        value is None or type(value) in (bool, int, float, str) or isinstance(value, np.bool | np.integer | np.float64)
    )


def _never_again(kind: type[Learner], doubts: list[str]) -> str:
    warnings.warn(
        f"{kind.__name__}'s stored runs cannot be reused, as there is no telling whether its code is the same: "
        f"it uses {'; '.join(dict.fromkeys(doubts))}",
        stacklevel=3,
    )
    return hashlib.sha256(uuid.uuid4().bytes).hexdigest()


def is_as_written(kind: type[Learner], identity: Identity) -> bool:
    """Whether the text of its files alone determines the class, and it is unchanged since it was loaded."""
    return _as_loaded.get(kind) == identity.digest


def note_as_loaded(kind: type[Learner]) -> None:
    """Note the identity of a class that a sweep has loaded from a file, for `is_as_written` to compare with."""
    sources = sources_of(kind.__module__)
    if sources is None or kind in _as_loaded:
        return
    identity = loaded(kind).identity
    is_named = getattr(sys.modules[sources.package], kind.__name__, None) is kind
    is_plain = is_named and not identity.reads_environment and _is_all_in_text(sources)
    _as_loaded[kind] = identity.digest if is_plain else ""


def _members(kind: type[Learner]) -> list[Any]:
    return [getattr(kind, name, None) for name in dir(kind)]


def _modules_of(kind: type[Learner]) -> list[str]:
    """The modules, other than fastcasc's, that define the class, its bases and its methods."""
    defining = {getattr(member, "__module__", None) for member in _members(kind) if callable(member)}
    modules = {base.__module__ for base in kind.__mro__[:-1]} | {x for x in defining if x and not is_library(x)}
    return sorted(module for module in modules if root_of(module) != "fastcasc")


def _text_of(name: str) -> str:
    if sources := sources_of(name):
        return sources.content
    try:
        module = sys.modules[name]
        text = inspect.getsource(module)
        path = Path(inspect.getfile(module))
        is_script = not module.__package__ and not path.is_relative_to(sysconfig.get_path("purelib"))
        return read_sources(path).content if is_script else text
    except (OSError, TypeError, KeyError, SyntaxError):  # as for a notebook
        return ""


def _is_all_in_text(sources: Sources) -> bool:
    """Whether running these files can only ever give the same values."""
    trees = [ast.parse(text) for _, text in sources.files.values()]
    nodes = [node for tree in trees for node in _nodes(tree, into_functions=True)]
    imported = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    imported |= {node.module or "" for node in nodes if isinstance(node, ast.ImportFrom) and not node.level}
    if not all(root_of(name) in sources.files or is_library(name) for name in imported):
        return False
    pure = _PURE - {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    at_load = [node for tree in trees for node in _nodes(tree, into_functions=False)]
    called = [node.func for node in at_load if isinstance(node, ast.Call)]
    called += [x for node in at_load for x in getattr(node, "decorator_list", ()) if not isinstance(x, ast.Call)]
    return set(map(_last_name, called)) <= pure and _OUTSIDE.isdisjoint(map(_last_name, nodes))


def _nodes(node: ast.AST, into_functions: bool) -> Iterator[ast.AST]:
    """Walk a syntax tree, but not the body of `if __name__ == "__main__"`, nor of functions unless asked."""
    yield node
    is_script = isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'"
    is_skipped = is_script or (isinstance(node, ast.FunctionDef) and not into_functions)
    for child in ast.iter_child_nodes(node):
        if not (is_skipped and child in getattr(node, "body", ())):
            yield from _nodes(child, into_functions)


def _last_name(node: ast.AST) -> str | None:
    return node.name if isinstance(node, ast.alias) else getattr(node, "attr", None) or getattr(node, "id", None)

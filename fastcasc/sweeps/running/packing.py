"""Sending an experiment to Dask's workers, so that they run the very learner that its runs are stored under.

A worker first finds the learner as this process did: by importing it, or running its files' text. If that gives another
identity, it takes a copy of what this process has loaded.
"""

import io
import pickle
import sys
import threading
import uuid
from contextlib import ExitStack, suppress
from functools import lru_cache
from types import ModuleType
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import cloudpickle

from fastcasc.api.runs import Experiment
from fastcasc.compiler.pickling import reduce_compiled
from fastcasc.compiler.reading import is_library
from fastcasc.learners import BUILT_IN, Learner
from fastcasc.sweeps.describing import digests
from fastcasc.sweeps.describing.errors import FAILURES, error_text
from fastcasc.sweeps.describing.sources import Sources, run_sources, sources_of

_packed_here = WeakValueDictionary[str, Experiment]()  # for workers that are threads of this process
_lock = threading.Lock()  # cloudpickle's registries are shared by the whole process


class _Packed(NamedTuple):
    token: str
    name: str
    by_name: bytes
    sources: tuple[Sources, ...] = ()
    digest: str | None = None  # None where there is nothing to compare
    by_value: bytes | None = None
    looked_up: Any = None


class _Pickler(cloudpickle.Pickler):
    version = ""
    whole: Learner | None = None  # pickled with all its attributes, whatever its class tells pickle

    def reducer_override(self, value: Any) -> Any:
        if self.whole is not None and value is self.whole:
            return object.__new__, (type(value),), digests.attributes(value), None, None, _set_attributes
        reduced = reduce_compiled(value, self.version)
        return super().reducer_override(value) if reduced is NotImplemented else reduced


def _set_attributes(learner: Learner, attributes: dict[str, Any]) -> None:
    for name, value in attributes.items():
        object.__setattr__(learner, name, value)


def _dumps(experiment: Experiment, version: str, copied: list[ModuleType]) -> bytes:
    with _lock, ExitStack() as registered:
        for module in copied:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return _pickled(experiment, version, whole=experiment.learner)
        except (pickle.PicklingError, TypeError):  # the learner holds a lock or a file, which its class may handle
            return _pickled(experiment, version, whole=None)


def _pickled(experiment: Experiment, version: str, whole: Learner | None) -> bytes:
    with io.BytesIO() as file:
        pickler = _Pickler(file)
        pickler.version = version
        pickler.whole = whole
        pickler.dump(experiment)
        return file.getvalue()


def _users_modules(kind: type[Learner]) -> list[ModuleType]:
    """Return the loaded top-level modules that are the user's own code, and not libraries."""
    own = digests.own_packages(kind)
    return [
        module
        for name, module in list(sys.modules.items())
        if "." not in name and getattr(module, "__name__", None) == name and not is_library(name, own)
    ]


def pack(experiment: Experiment) -> bytes:
    """Serialise an experiment for `unpack`.

    It stays bytes on its way, since a worker that has not run the user's files yet could not unpickle the learner.
    """
    kind = type(experiment.learner)
    token = uuid.uuid4().hex
    _packed_here[token] = experiment
    if kind in BUILT_IN.values():
        return pickle.dumps(_Packed(token, kind.__name__, pickle.dumps(experiment)))
    identity = digests.loaded(kind).identity
    sources = {found.package: found for name in identity.modules if (found := sources_of(name))}
    packed = _Packed(token, kind.__name__, _dumps(experiment, identity.digest, []), tuple(sources.values()))
    if not digests.is_as_written(kind, identity):
        packed = packed._replace(digest=identity.digest, looked_up=identity.looked_up)
        with suppress(Exception):  # a module may hold anything; `unpack` explains, if this is ever needed
            packed = packed._replace(by_value=_dumps(experiment, f"copy of {identity.digest}", _users_modules(kind)))
    return pickle.dumps(packed)


@lru_cache(maxsize=8)
def unpack(data: bytes) -> Experiment:
    packed: _Packed = pickle.loads(data)
    if (original := _packed_here.get(packed.token)) is not None:
        return original
    cause = "its modules hold something that cannot be pickled"
    with _lock:
        try:
            for sources in packed.sources:
                run_sources(sources)
            experiment = pickle.loads(packed.by_name)
            if packed.digest is None or digests.loaded(type(experiment.learner)).identity.digest == packed.digest:
                return experiment
        except FAILURES as error:
            cause = f"it does not load there: {error_text(error)}"
        if packed.by_value is not None:
            experiment = pickle.loads(packed.by_value)
            if digests.loaded(type(experiment.learner)).identity.looked_up == packed.looked_up:
                return experiment
            cause = "its functions import modules or read environment variables that are not the same there"
    raise ValueError(f"a worker's {packed.name} differs from this process's, and no copy can stand in, as {cause}")

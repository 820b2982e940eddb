"""Sending an experiment to Dask's workers, so that they run the very learner that its runs are stored under.

A worker first finds the learner as this process did: by importing it, or running its files' text. If that gives another
identity, it takes a copy of what this process has loaded.
"""

import io
import pickle
import sys
import threading
import uuid
from contextlib import suppress
from functools import lru_cache
from types import ModuleType
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import cloudpickle

from fastcasc.api.runs import Experiment
from fastcasc.compiler.pickling import reduce_compiled
from fastcasc.compiler.reading import is_library
from fastcasc.learners import BUILT_IN
from fastcasc.sweeps.describing import digests
from fastcasc.sweeps.describing.errors import error_text
from fastcasc.sweeps.describing.sources import Sources, run_sources, sources_of

_packed_here = WeakValueDictionary[str, Experiment]()  # for workers that are threads of this process
_lock = threading.Lock()  # cloudpickle's tables are the whole process's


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

    def reducer_override(self, value: Any) -> Any:
        reduced = reduce_compiled(value, self.version)
        return super().reducer_override(value) if reduced is NotImplemented else reduced


def _dumps(experiment: Experiment, version: str, copied: list[ModuleType]) -> bytes:
    with _lock, io.BytesIO() as file:
        copied = [module for module in copied if module.__name__ not in cloudpickle.list_registry_pickle_by_value()]
        pickler = _Pickler(file)
        pickler.version = version
        try:
            for module in copied:
                cloudpickle.register_pickle_by_value(module)
            pickler.dump(experiment)
        finally:
            for module in copied:
                cloudpickle.unregister_pickle_by_value(module)
        return file.getvalue()


def pack(experiment: Experiment) -> bytes:
    """Workers pass it on as bytes: one that has not run the user's files yet could not rebuild the learner."""
    kind, token = type(experiment.learner), uuid.uuid4().hex
    _packed_here[token] = experiment
    if kind in BUILT_IN.values():
        return pickle.dumps(_Packed(token, kind.__name__, pickle.dumps(experiment)))
    identity = digests.loaded(kind).identity
    sources = {found.package: found for name in identity.modules if (found := sources_of(name))}
    packed = _Packed(token, kind.__name__, _dumps(experiment, identity.digest, []), tuple(sources.values()))
    if not digests.is_as_written(kind, identity):
        packed = packed._replace(digest=identity.digest, looked_up=identity.looked_up)
        tops = [(name, module) for name, module in list(sys.modules.items()) if "." not in name]
        own = digests.own_packages(kind)
        users = [
            module for name, module in tops if getattr(module, "__name__", 0) == name and not is_library(name, own)
        ]
        with suppress(Exception):  # a module may hold anything; `unpack` explains, if this is ever needed
            packed = packed._replace(by_value=_dumps(experiment, f"copy of {identity.digest}", users))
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
        except Exception as error:
            cause = f"it does not load there: {error_text(error)}"
        if packed.by_value is not None:
            experiment = pickle.loads(packed.by_value)
            if digests.loaded(type(experiment.learner)).identity.looked_up == packed.looked_up:
                return experiment
            cause = "its functions import modules or read environment variables that are not the same there"
    raise ValueError(f"a worker's {packed.name} differs from this process's, and no copy can stand in, as {cause}")

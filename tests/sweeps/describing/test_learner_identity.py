"""A stored run is reused only for the code that made it, and an unchanged learner keeps its runs."""

import dataclasses
import importlib
import sys
import types

import numba
import pytest
from support import EXAMPLES, run_python

import fastcasc as fc
from fastcasc.compiler.mode import IS_PLAIN
from fastcasc.sweeps.describing.digests import held_digest
from fastcasc.sweeps.describing.plugins import learner_class, source_digest

MDP = fc.instances.bandit([0.5, 0.25, 0.125], 1)
LOSS = [0.0, 0.25, 0.375]  # of each item
IMPORTS = """
import collections, dataclasses, enum, functools, logging, os, random, re, sys, threading, types, typing
import numba, numpy as np, fastcasc as fc
"""
LEARNER = """
@dataclasses.dataclass(frozen=True)
class Mine(fc.PythonLearner):
    def plan(self, memory, counts, rng):
        return [[item()]]
"""


def module(name, source):
    made = types.ModuleType(name)
    exec(IMPORTS + source, vars(made))
    return made


def notebook(source, **names):
    cells = {"__name__": "a_notebook", "module": module, **names}
    exec(IMPORTS + LEARNER + source, cells)
    return cells["Mine"]


def regret(kind, out, client=None):
    spec = {"episodes": 1, "seeds": 1, "instance": MDP, "learners": {"kind": kind}}
    return fc.sweep(spec, out, client).runs["regret"][0].as_py()


# What `item` gives depends on the value of `@@`, which is in no function's code unless the case says so.
READS = {
    "code": "item = lambda: @@",
    "global": "K = @@\nitem = lambda: K",
    "closure": "item = (lambda k: lambda: k)(@@)",
    "default": "item = lambda k=@@: k",
    "keyword default": "item = lambda *, k=@@: k",
    "comprehension": "K = @@\nitem = lambda: [K for _ in 'a'][0]",
    "inner class": "K = @@\ndef item():\n    class Inner:\n        k = K\n    return Inner.k",
    "class attribute": "Mine.k = @@",
    "new hook": "K = @@\nMine.choose = staticmethod(numba.njit(lambda: K))",
    "base": "Base = type('Base', (Mine,), {'k': @@})\nclass Mine(Base): pass",
    "property": "K = @@\nMine.k = property(lambda self: K)",
    "cached property": "K = @@\nMine.k = functools.cached_property(lambda self: K)",
    "class method": "K = @@\nMine.k = classmethod(lambda kind: K)",
    "function attribute": "item = lambda: item.k\nitem.k = @@",
    "containers": "K = {'a': [{('b', @@)}, collections.deque()]}\nitem = lambda: K",
    "order of a dict": "K = dict.fromkeys(['ab', 'ba'][@@ - 1])\nitem = lambda: K",
    "array": "K = np.zeros(5000)\nK[2500] = @@\nitem = lambda: K",
    "array of objects": "K = np.array([None, @@])\nitem = lambda: K",
    "mask": "K = np.ma.array([999999] * 2, mask=[0, @@ - 1])\nitem = lambda: K",
    "object": "K = types.SimpleNamespace(k=@@)\nitem = lambda: K.k",
    "slots": "class C:\n    __slots__ = 'k'\nK = C()\nK.k = @@\nitem = lambda: K.k",
    "unpickled state": "class C:\n    __getstate__ = lambda _: None\nK = C()\nK.k = @@\nitem = lambda: K.k",
    "cycle": "K = [@@]\nK.append(K)\nitem = lambda: K",
    "enum": "K = enum.Enum('K', {'A': @@})\nitem = lambda: K.A",
    "named tuple's method": "K = @@\nclass T(typing.NamedTuple):\n    def k(self): return K\nitem = lambda: T().k()",
    "slice": "item = lambda: 'abc'[@@:3]",
    "range": "K = range(@@)\nitem = lambda: K",
    "options": "import argparse, pathlib\nK = argparse.Namespace(path=pathlib.Path('@@'))\nitem = lambda: K",
    "number's subclass": "class F(float): pass\nK = F(@@)\nitem = lambda: K",
    "dataclass": "@dataclasses.dataclass(slots=True)\nclass C:\n    k: int | None\nK = C(@@)\nitem = lambda: K",
    "data frame": "import pandas\nK = pandas.DataFrame({'a': [@@], 'b': ['x']})\nitem = lambda: K",
    "sparse array": "import scipy.sparse\nK = scipy.sparse.csr_array([[0, @@]])\nitem = lambda: K",
    "bound method": "item = {0: @@}.copy",
    "partial": "item = functools.partial(max, 0, @@)",
    "lru_cache": "K = @@\nitem = functools.cache(lambda: K)",
    "wraps a library's": "K = @@\nitem = functools.wraps(np.sum)(lambda: K)",
    "library's decorator": "import contextlib\nK = @@\nitem = contextlib.contextmanager(lambda: K)",
    "generator's state": "K = np.random.default_rng(@@)\nitem = lambda: K.random()",
    "built-in learner": "K = fc.CascadingVI(bonus_scale=@@)\nitem = lambda: K",
    "model": "K = fc.instances.layered(@@)\nitem = lambda: K",
    "other module": "other = module('other', 'K = @@\\nf = lambda: K')\nitem = lambda: other.f()",
    "whole module": "other = module('other', 'K = @@')\nitem = lambda: getattr(other, 'K')",
    "late import": "sys.modules['late'] = module('late', 'K = @@')\ndef item():\n    from late import K",
    "environment": "os.environ['FASTCASC_K'] = '@@'\nitem = lambda: os.environ['FASTCASC_K']",
    "getenv": "os.environ[NAME := 'FASTCASC_K'] = '@@'\nitem = lambda: os.getenv(NAME)",
    "vectorize": "K = @@\nitem = numba.vectorize(lambda x: x * K)",
    "jitclass": "K = @@\n@numba.experimental.jitclass([])\nclass item:\n    def __init__(self): K",
    "harmless company": "from scipy.stats import norm\nK, log, lock = @@, logging.getLogger('a'), threading.Lock()\n"
    "item = lambda: (K, log, lock, norm, sys.stderr, re.compile, random.random, np.random.rand, np.add, fc.solve)",
}
if IS_PLAIN:  # in a notebook its methods could be overloads, which cannot be followed there
    del READS["jitclass"]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("source", READS.values(), ids=READS)
def test_a_learner_is_the_same_until_anything_that_it_reads_changes(source, monkeypatch):
    monkeypatch.setenv("FASTCASC_K", "")
    monkeypatch.setitem(sys.modules, "late", None)
    one, two, again = (source_digest(notebook(source.replace("@@", value))) for value in "121")
    assert one == again != two


def test_the_same_learners_have_the_same_digests_in_another_process():
    code = f"""
import runpy, sys
sys.path.insert(0, {str(EXAMPLES.parent / "tests")!r})
names = runpy.run_path({__file__!r})
for source in names["READS"].values():
    print(names["source_digest"](names["notebook"](source.replace("@@", "1"))))
over = "def f(): pass\\nnumba.extending.overload(f)(lambda: lambda: %d)\\nitem = numba.njit(lambda: f())"
assert len({{names["source_digest"](names["notebook"](over % value)) for value in (1, 2, 1)}}) == {2 + IS_PLAIN}
"""
    assert run_python(code, PYTHONHASHSEED=1) == run_python(code, PYTHONHASHSEED=2)


@pytest.mark.parametrize(
    "source",
    [
        "K = (k for k in 'ab')\nitem = lambda: next(K)",
        "item = lambda: globals()['K']",
        "item = lambda: eval('K')",
        "item = lambda: sys.modules['other'].K",
        "item = np.frompyfunc(abs, 1, 1)",
        "import string\nK = string.Template('a')\nitem = lambda: K",  # it pickles, but is not in the list
        "import string\nclass T(string.Template): pass\nK = T('a')\nitem = lambda: K",
        "import io\nK = io.StringIO('1')\nitem = lambda: K",
        "K = []\nfor _ in range(5000): K = [K]\nitem = lambda: K",
    ],
)
def test_what_cannot_be_compared_is_always_new_and_says_so(source):
    kind = notebook(source)
    with pytest.warns(UserWarning, match="Mine's stored runs cannot be reused"):
        assert source_digest(kind) != source_digest(kind)


def test_classes_of_one_factory_have_their_own_runs(tmp_path, computed):
    def showing(item):
        return type("Fixed", (fc.PythonLearner,), {"plan": lambda *_: [[item]]})

    assert [regret(showing(item), tmp_path) for item in (1, 2, 1)] == [LOSS[1], LOSS[2], LOSS[1]]
    assert len(computed) == 2


def test_a_module_that_was_edited_after_its_import(tmp_path, monkeypatch, computed):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (path := tmp_path / "edited.py").write_text(IMPORTS + LEARNER + "item = lambda: 1")
    old = importlib.import_module("edited").Mine
    path.write_text(IMPORTS + LEARNER + "item = lambda: 2")
    assert regret(old, tmp_path / "out") == LOSS[1]
    for _ in range(2):  # as after a restart
        del sys.modules["edited"]
        assert regret("edited:Mine", tmp_path / "out") == LOSS[2]
    del sys.modules["edited"]
    assert len(computed) == 2


@pytest.mark.parametrize(
    "source",
    [
        "K = int(os.environ['FASTCASC_K'])\nitem = lambda: K",
        "item = lambda: int(os.environ['FASTCASC_K'])",
        "K = int(np.loadtxt(os.path.dirname(__file__) + '/k.txt'))\nitem = lambda: K",
        "from elsewhere import K\nitem = lambda: K",
    ],
)
def test_a_file_whose_values_are_not_in_its_text(source, tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(IMPORTS + LEARNER + source)
    for item in (1, 2):
        monkeypatch.setenv("FASTCASC_K", str(item))
        monkeypatch.setitem(sys.modules, "elsewhere", module("elsewhere", f"K = {item}"))
        (tmp_path / "k.txt").write_text(str(item))
        assert regret(f"{tmp_path / 'mine.py'}:Mine", tmp_path / "out") == LOSS[item]
        del sys.modules[learner_class("mine.py:Mine", tmp_path).__module__]  # as after a restart


def test_two_classes_of_one_name_in_a_file_and_a_change_after_it_ran(tmp_path):
    second = LEARNER.replace("item()", "K")
    (tmp_path / "mine.py").write_text(f"{IMPORTS}{LEARNER}item = lambda: 0\nOld = Mine{second}K = 1")
    assert [regret(f"{tmp_path / 'mine.py'}:{name}", tmp_path / "out") for name in ("Old", "Mine")] == LOSS[:2]
    sys.modules[learner_class("mine.py:Mine", tmp_path).__module__].K = 2
    assert regret(f"{tmp_path / 'mine.py'}:Mine", tmp_path / "out") == LOSS[2]


def test_a_compiled_helper_with_a_globals_earlier_value_is_not_stored_under_the_later(tmp_path):
    kind = notebook("K = 1\nitem = numba.njit(lambda: K)\nitem()")
    kind.plan.__globals__["K"] = 2
    with pytest.warns(UserWarning, match="compiled again"):
        assert regret(kind, tmp_path) == LOSS[2]
    assert numba.extending.is_jitted(kind.plan.__globals__["item"])


def test_a_learner_with_more_than_its_fields_is_not_swapped_for_the_default_one(tmp_path):
    class Mine(fc.PythonLearner):
        def __init__(self, item=1):
            self.item = item

        def plan(self, memory, counts, rng):
            return [[self.item]]

    spec = {"episodes": 1, "seeds": 1, "instance": MDP}
    assert fc.sweep(spec | {"learners": Mine()}, tmp_path).runs["regret"].to_pylist() == [LOSS[1]]
    assert fc.sweep(spec | {"learners": Mine(2)}, tmp_path).runs["regret"].to_pylist() == [LOSS[2]]


def test_an_installed_package_is_followed_only_if_it_holds_the_learner(tmp_path, monkeypatch):
    (folder := tmp_path / "site-packages").mkdir()
    (folder / "installed.py").write_text(f"{IMPORTS}{LEARNER}K = 1\nitem = numba.njit(lambda: K)")
    monkeypatch.syspath_prepend(folder)
    installed = importlib.import_module("installed")
    kinds = installed.Mine, notebook("from installed import item")
    before = list(map(source_digest, kinds))
    installed.K = 2
    installed.item.recompile()
    assert [source_digest(kind) == digest for kind, digest in zip(kinds, before, strict=True)] == [False, True]
    del sys.modules["installed"]


HOLDER = """
@dataclasses.dataclass(frozen=True)
class Mine(fc.PythonLearner):
    def __post_init__(self):
        object.__setattr__(self, "held", @@)

    @functools.cached_property
    def memo(self):
        return {"item": 0}

    def plan(self, memory, counts, rng):
        return [[self.memo["item"]]]
"""


def regrets(learners, out):
    return fc.sweep({"episodes": 1, "seeds": 1, "instance": MDP, "learners": learners}, out).runs["regret"].to_pylist()


def test_a_sweep_runs_what_a_learner_holds_beyond_its_fields(tmp_path, computed):
    kind = notebook(HOLDER.replace("@@", "np.arange(3)"))
    learners = [kind(), kind(), kind()]
    for item, learner in enumerate(learners):
        learner.memo["item"] = item
    assert regrets(learners, tmp_path) == regrets(learners, tmp_path) == LOSS
    assert regret(kind, tmp_path) == 0 and len(computed) == 4


def test_what_a_learner_holds_is_read_without_building_another():
    built = []

    @dataclasses.dataclass(frozen=True)
    class Mine(fc.PythonLearner):
        __slots__ = ("__private", "unset")
        field: object = None

        def __post_init__(self):
            built.append(self)

    plain, one, again, two = Mine((1, "a")), Mine(), Mine(), Mine()
    for learner, value in ((one, 1), (again, 1), (two, 2)):
        object.__setattr__(learner, "_Mine__private", value)
    assert held_digest(plain, "") is None
    assert held_digest(one, "") == held_digest(again, "") != held_digest(two, "")
    assert held_digest(Mine({"a": 1, "b": 2}), "") != held_digest(Mine({"b": 2, "a": 1}), "")
    assert held_digest(Mine(range(1)), "") != held_digest(Mine(range(2)), "") and len(built) == 8


def test_a_learner_that_is_never_built_alike_runs(tmp_path):
    assert regrets(notebook(HOLDER.replace("@@", "np.random.default_rng()"))(), tmp_path) == [0]


def test_a_learner_that_holds_what_cannot_be_compared_runs_again(tmp_path, computed):
    learner = notebook(HOLDER.replace("@@", "(item for item in range(3))"))()
    for _ in range(2):
        with pytest.warns(UserWarning, match="Mine's stored runs cannot be reused.*generator"):
            assert regrets(learner, tmp_path) == [0]
    assert len(computed) == 2


def test_a_field_that_a_learner_converts_is_converted_once(tmp_path):
    @dataclasses.dataclass(frozen=True)
    class Mine(fc.PythonLearner):
        item: int = 1

        def __post_init__(self):
            object.__setattr__(self, "item", self.item - 1)

        def plan(self, memory, counts, rng):
            return [[self.item]]

    assert regrets(Mine(3), tmp_path) == [LOSS[2]]

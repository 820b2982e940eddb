"""Compiled code is kept between processes, is never stale, and is never a reason to fail."""

import errno
import itertools
import os
import shutil
import time
import types
from pathlib import Path

import numba
import numpy as np
import pytest
from models import with_features
from support import run_python

import fastcasc as fc
from fastcasc.api.runs import Experiment, Run
from fastcasc.compiler import freshness, target
from fastcasc.compiler.decorators import entry
from fastcasc.compiler.hooks import callable_from_loop
from fastcasc.compiler.internals import cache
from fastcasc.compiler.internals.dependencies import describe_kernel
from fastcasc.learners import BUILT_IN

# A kernel that does nothing but call a function in another file.
ENTRY = """
from fastcasc.compiler.decorators import entry
from fastcasc.kernels.called import answer
@entry
def ask():
    return answer()
"""
CALLED = "from fastcasc.compiler.decorators import inline\n@inline\ndef answer():\n    return 41\n"
PROBE = """
from fastcasc.compiler import target
from fastcasc.kernels import probe
print(probe.ask(), sum(probe.ask.stats.cache_hits.values()), target.SOURCE_DIGEST)
"""


def test_an_edit_an_upgrade_or_another_cpu_never_runs_stale_code(tmp_path):
    package = tmp_path / "fastcasc"
    shutil.copytree(Path(fc.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "kernels/probe.py").write_text(ENTRY)
    (package / "kernels/called.py").write_text(CALLED)

    def probe(edit=None, old="", new="", **variables):
        if edit:
            (package / edit).write_bytes((package / edit).read_bytes().replace(old.encode(), new.encode()))
        return run_python(PROBE, cwd=tmp_path, NUMBA_CACHE_DIR=tmp_path / "cache", **variables).split()

    answer, hits, digest = probe()
    assert (answer, hits) == ("41", "0")
    (ours,) = tmp_path.glob("cache/*/*")
    content = ours.read_bytes()
    assert probe(NUMBA_CPU_NAME="generic") == ["41", "0", digest]
    (theirs,) = set(tmp_path.glob("cache/*/*")) - {ours}  # and no file that both write
    assert "generic" in theirs.name and ours.read_bytes() == content
    assert probe("kernels/called.py", "\n", "\r\n") == ["41", "1", digest]
    assert probe("version.py", fc.__version__, "99.0")[:2] == ["41", "0"]
    assert probe("kernels/called.py", "41", "420")[:2] == ["420", "0"]


def test_a_run_compiles_only_what_it_uses_and_only_once():
    code = """
import fastcasc as fc
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    fc.simulate(fc.instances.layered(), fc.CascadingVI(), 10, 1)
print(len(compiled.buffer))
import gc, numba
kernels = [found for found in gc.get_objects() if isinstance(found, numba.core.dispatcher.Dispatcher)]
print(sum(bool(kernel.signatures) for kernel in kernels) < len(kernels))
"""
    fc.simulate(fc.instances.layered(), fc.CascadingVI(), 10, 1)
    assert run_python(code).split() == ["0", "True"]


def test_every_built_in_learners_loop_can_be_cached():
    """A closure that `describe_kernel` cannot describe would cost a compilation in each process, in silence."""
    for kind, growth in itertools.product([*BUILT_IN.values(), fc.PythonLearner, fc.PythonStepLearner], (0.0, 0.1)):
        loop = Run(with_features(fc.instances.layered(2, 4)), Experiment(kind(), 10, growth), 0)._rounds._loop
        assert describe_kernel(loop.py_func, loop._cache._hooks), kind


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(target, "_has_warned", False)
    return tmp_path


def kernel_around(hook):
    """As the episode loop is built around a learner's functions."""

    callee = callable_from_loop(hook)

    def call(x):
        return callee(x)

    call.__module__ = "fastcasc.kernels.loop"
    return entry(call, "", [hook])


def load(source, **names):
    """The function `hook` of a user's file, as a new process would have it."""
    module = {"__name__": "__main__", "numba": numba, "np": np, **names}
    exec(source, module)
    return module["hook"]


def call(source="hook = numba.njit(lambda x: x + 1)", **names):
    freshness.refresh([hook := load(source, **names)])
    kernel = kernel_around(hook)
    return kernel(1), bool(kernel.stats.cache_hits)


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-99], lambda d: d[:999] + bytes(99) + d[1098:]]
)
def test_a_damaged_entry_is_compiled_again_with_one_warning(damage, folder):
    assert call() == (2, False)
    (path,) = folder.glob("*/*")
    with pytest.warns(RuntimeWarning, match=f"{path.name}.*damaged") as caught:
        for _ in range(2):
            path.write_bytes(damage(path.read_bytes()))
            assert call() == (2, False)
    assert len(caught) == 1 and call() == (2, True)


def test_a_full_disk_fails_no_kernel(folder, monkeypatch):
    def fsync(descriptor):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.warns(RuntimeWarning, match="could not write.*Disk quota exceeded") as caught:
        assert call() == call() == (2, False)
    assert len(caught) == 1 and not list(folder.glob("*/*"))


def module(**names):
    made = types.ModuleType("settings")
    vars(made).update(names)
    return made


# Each gives N at x = 1.
EDITS = {
    "code": "hook = numba.njit(lambda x: x * N)",
    "global": "K = N\nhook = numba.njit(lambda x: x * K)",
    "array": "K = np.zeros(2000)\nK[1000] = N\nhook = numba.njit(lambda x: K[1000 * x])",
    "module": "settings = module(inner=module(K=N))\nhook = numba.njit(lambda x: x * settings.inner.K)",
    "closure": "hook = (lambda k: numba.njit(lambda x: x * k))(N)",
    "signature": "K = N\nhook = numba.njit('int64(int64)')(lambda x: x * K)",
    "default": "K = N\nhook = numba.njit(lambda x, k=K: x * k)",
    "callee": "K = N\nhelper = numba.njit(lambda: K)\nhook = numba.njit(lambda x: x * helper())",
    "inner function": "K = N\nhook = numba.njit(lambda x: (lambda: K)() * x)",
    "recursion": "K = N\n@numba.njit\ndef hook(x):\n    if x == 0:\n        return K\n    return hook(x - 1)",
    "slice": "hook = numba.njit(lambda x: np.arange(9)[N:5][0])",  # from Python 3.14, a constant of the code
    "global slice": "K = slice(N, 5)\nhook = numba.njit(lambda x: np.arange(9)[K][0])",
    "fields": "import collections\nT = collections.namedtuple('T', ['a b', 'b a'][N - 2])\n"
    "hook = numba.njit(lambda x: T(2, 3).a)",
}


@pytest.mark.parametrize("source", EDITS.values(), ids=EDITS)
def test_a_users_function_is_cached_until_anything_that_it_reads_changes(source, folder):
    found = [call(source.replace("N", str(value)), module=module) for value in (2, 3, 2, 3)]
    assert found == [(2, False), (3, False), (2, True), (3, True)]


@pytest.mark.parametrize(
    "source",
    [
        "helper = numba.extending.register_jitable(lambda x: x)\nhook = numba.njit(lambda x: helper(x))",
        "helper = numba.vectorize(lambda x: x)\nhook = numba.njit(lambda x: helper(x))",
        "hook = numba.njit(lambda x: getattr(np, 'pi'))",
        "hook = numba.njit(lambda x: numba.objmode)",
    ],
)
def test_what_cannot_be_followed_is_not_cached(source):
    assert describe_kernel(len, [load("hook = numba.njit(lambda x: np.sqrt(x))")])
    assert describe_kernel(len, [load(source)]) is None


@pytest.mark.parametrize("value", [memoryview(b"a"), Path("a"), object()])
def test_a_kind_that_is_not_known_is_not_cached_and_says_so(value):
    hook = load("hook = numba.njit(lambda x: 1234)")
    assert describe_kernel(len, [hook])
    code = hook.py_func.__code__  # as a later Python may have new kinds of constant
    hook.py_func.__code__ = code.replace(co_consts=(*code.co_consts, value))
    with pytest.warns(UserWarning, match=f"not kept between processes.*{type(value).__name__}"):
        assert describe_kernel(len, [hook]) is None


def test_an_installed_packages_constant_does_not_go_by_its_name(tmp_path, monkeypatch):
    (tmp_path / "site-packages").mkdir()
    source = "import typing\nclass Settings(typing.NamedTuple):\n    k: int\nSETTINGS = Settings(2)"
    (tmp_path / "site-packages/with_settings.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    hook = load("from with_settings import SETTINGS\nhook = numba.njit(lambda x: SETTINGS.k)")
    with pytest.warns(UserWarning, match="not kept between processes.*Settings"):
        assert describe_kernel(len, [hook]) is None


def test_code_compiled_with_a_globals_earlier_value_is_not_kept(folder):
    source = "hook = numba.njit(lambda x: x * K)"
    hook = load(source, K=2)
    hook(1)
    hook.py_func.__globals__["K"] = 3
    assert kernel_around(hook)(1) == 2  # as Numba has it
    assert call(source, K=3) == (3, False)


SCRIPT = """
import sys
from typing import NamedTuple
import numba
from fastcasc.compiler.decorators import entry

class Memory(NamedTuple):
    count: int

def make(factor):
    @numba.njit
    def leaves(depth):  # recursive, so that it is linked by its name and not inlined
        if depth <= 0:
            return factor
        return leaves(depth - 1) + leaves(depth - 2)
    return numba.njit(lambda memory: leaves(memory.count))

for hook in [make(int(factor)) for factor in sys.argv[1:]]:
    call = (lambda hook: lambda memory: hook(memory))(hook)
    call.__module__, call.__name__ = "fastcasc.kernels.loop", "call"
    kernel = entry(call, "", [hook])
    print(kernel(Memory(1)), kernel(Memory(10)), sum(kernel.stats.cache_hits.values()))
"""
RUN_SCRIPT = "import runpy; runpy.run_path('script.py', run_name='__main__')"


def test_closures_that_two_processes_cached_are_not_mixed_up(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    found = [run_python(RUN_SCRIPT, *factors, cwd=tmp_path, NUMBA_CACHE_DIR=tmp_path) for factors in ([2], [3], [2, 3])]
    assert found == ["4 288 0\n", "6 432 0\n", "4 288 1\n6 432 1\n"]


def test_numba_numbers_other_functions_as_it_always_does():
    first, second = (numba.core.bytecode.FunctionIdentity.from_function(load) for _ in range(2))
    assert second.unique_id == first.unique_id + 1


def test_functions_that_call_each_other_run_and_are_not_cached(folder):
    source = """
@numba.njit
def hook(x):
    if x <= 0:
        return 5
    return other(x - 1)
other = numba.njit(lambda x: hook(x) + 1)
"""
    assert call(source) == call(source) == (6, False)


def test_an_overload_of_the_users_turns_the_cache_off():
    code = """
import numba
from fastcasc.compiler.internals.dependencies import describe_kernel
hook = numba.njit(lambda x: x.mine())
print(describe_kernel(len, [hook]) is None)
numba.extending.overload_method(numba.types.Array, "mine")(lambda x: lambda x: 1)
print(describe_kernel(len, [hook]) is None)
"""
    assert run_python(code).split() == ["False", "True"]


def test_closures_that_forked_processes_cached_are_not_mixed_up(tmp_path):
    definitions, loop = SCRIPT.split("for hook in")
    forks = """
import os
def run(*factors):
    sys.argv[1:] = factors
    exec(compile("for hook in" + %r, __file__, "exec"), globals())
    sys.stdout.flush()
run(5)
for factor in (2, 3):
    if not os.fork():
        run(factor)
        os._exit(0)
    os.wait()
run(2, 3)
"""
    (tmp_path / "script.py").write_text(definitions + forks % loop)
    found = run_python(RUN_SCRIPT, cwd=tmp_path, NUMBA_CACHE_DIR=tmp_path).splitlines()
    assert found[1:] == ["4 288 0", "6 432 0", "4 288 1", "6 432 1"]


@pytest.mark.filterwarnings("ignore:First-class")
def test_a_function_passed_as_an_argument_is_not_cached(folder):
    kernel = kernel_around(load("hook = numba.njit(lambda functions: functions[0]())"))
    assert kernel((numba.njit(lambda: 7), 0)) == 7 and not list(folder.glob("*/*"))


def test_a_notebooks_function_is_found_whatever_its_cell_is_called(folder):
    cells = [compile("hook = numba.njit(lambda x: x + 1)", f"ipykernel_{pid}/1.py", "exec") for pid in (1, 2)]
    assert [call(cell) for cell in cells] == [(2, False), (2, True)]


def test_the_cache_drops_what_was_not_used_for_longest(folder, monkeypatch):
    def aged(name, days, size=1):
        (path := used.with_name(name)).write_bytes(bytes(size) if name != used.name else used.read_bytes())
        os.utime(path, (time.time() - days * 86400,) * 2)
        return path

    call()
    (used,) = folder.glob("*/*")
    aged(used.name, 20)
    kept = [aged(f"a-cpu-{'0' * 32}.kernel", 1, 10**6), aged("mine.kernel", 99), aged(".new.fastcasc-tmp", 0)]
    dropped = [aged(f"b-cpu-{'0' * 32}.kernel", 2, 10**6), aged(".old.fastcasc-tmp", 2)]
    monkeypatch.setattr(cache, "MAX_BYTES", 1_500_000)
    assert call() == (2, True) and call("hook = numba.njit(lambda x: x + 2)") == (3, False)
    assert all(path.exists() for path in [used, *kept]) and not any(path.exists() for path in dropped)
    aged(used.name, 31)
    call("hook = numba.njit(lambda x: x + 3)")
    assert not used.exists() and call() == (2, False)

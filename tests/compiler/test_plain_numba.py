"""On Numba's public interface alone, fastcasc gives the same bits, and its cache is never stale."""

import json
import shutil
from pathlib import Path

import pytest
from support import run_python, start_python

import fastcasc as fc

PLAIN, USUAL = {"FASTCASC_PLAIN_NUMBA": 1}, {"FASTCASC_PLAIN_NUMBA": 0}
NOTICE = "it will compile more slowly"

# It notes each of Numba's modules that one of ours asks for.
SPY = """
import builtins, json, numba
asked, plain_import = set(), builtins.__import__
def spy(name, names=None, locals=None, taken=(), level=0):
    if name.startswith("numba") and (names or {}).get("__name__", "").startswith("fastcasc"):
        asked.update([f"{name}.{part}" for part in taken or ()] or [name])
    return plain_import(name, names, locals, taken, level)
builtins.__import__ = spy
"""
SMALL_RUN = """
import fastcasc as fc
found = fc.simulate(fc.instances.random(3, 9, 2, 2), fc.TopRank(), 200, 1, record=3).regret.tolist()
"""


def output_of(code, *arguments, **options):
    process = start_python(code, *arguments, **options)
    out, error = process.communicate(timeout=3000)
    assert process.returncode == 0, error
    return json.loads(out), error


def test_an_unknown_numba_gives_the_same_bits_without_its_private_modules(tmp_path):
    code = f"{SPY}numba.__version__ = '0.99.0'{SMALL_RUN}import fastcasc.cli, fastcasc.sweeps.running.runner\n"
    code += "print(json.dumps([found, sorted(asked)]))"
    exec(SMALL_RUN, here := {})
    for times_said in (1, 0):  # the second process finds all in the cache
        (found, asked), said = output_of(code, NUMBA_CACHE_DIR=tmp_path, **USUAL)
        assert found == here["found"] and said.count(NOTICE) == len(said.splitlines()) == times_said
        assert {name.rpartition(".")[0] for name in asked} == {"", "numba", "numba.extending"}
        assert {name for name in asked if name.count(".") == 1} == {"numba.types"} and "._" not in str(asked)


@pytest.mark.parametrize(
    ("change", "variables", "is_plain"),
    [
        ("", PLAIN, True),
        ("numba.__version__ = '0.65.1'", USUAL, False),
        ("numba.__version__ = '1.0rc1'", USUAL, True),
        ("del numba.core.typed_passes.NativeLowering", USUAL, True),
    ],
)
def test_which_way_is_taken(change, variables, is_plain):
    code = f"import numba, sys\n{change}\nimport fastcasc\nprint('fastcasc.compiler.internals.pipeline' in sys.modules)"
    assert run_python(code, **variables).split() == [str(not is_plain)]


# A kernel that does nothing but call a piece in another file.
ENTRY = """
from fastcasc.compiler.decorators import entry
from fastcasc.kernels.called import answer
@entry
def ask(numbers):
    return answer() + numbers.first
"""
CALLED = "from fastcasc.compiler.decorators import inline\n@inline\ndef answer():\n    return 40\n"
OURS = "import collections\nNumbers = collections.namedtuple('Numbers', 'first second')\n"
PROBE = """
import importlib, sys
from fastcasc.kernels import probe
numbers = importlib.import_module(sys.argv[1]).Numbers(first=1, second=2)
print([probe.ask(numbers), probe.ask.stats.cache_hits.total()])
"""


def test_numbas_own_cache_is_never_stale_and_never_a_reason_to_fail(tmp_path):
    kernels = shutil.copytree(Path(fc.__file__).parent, tmp_path / "fastcasc") / "kernels"
    (kernels / "probe.py").write_text(ENTRY + OURS)
    (kernels / "called.py").write_text(CALLED)

    def probe(module="fastcasc.kernels.probe"):
        return output_of(PROBE, module, cwd=tmp_path, NUMBA_CACHE_DIR=tmp_path / "cache", **PLAIN)

    assert [probe()[0], probe()[0]] == [[41, 0], [41, 1]]
    (entry,) = tmp_path.glob("cache/*/*.nbc")
    entry.write_bytes(entry.read_bytes()[:99])
    found, said = probe()
    assert found == [41, 0] and "the cache of compiled code could not" in said
    (kernels / "called.py").write_text(CALLED.replace("40", "400"))
    assert probe()[0] == [401, 0]
    for source in (OURS, OURS.replace("first second", "second  first")):
        (tmp_path / "mine.py").write_text(source)
        assert probe("mine")[0] == [401, 0]


EVERY_LEARNER = """
import dataclasses, json, numpy as np, fastcasc as fc
small = dataclasses.replace(fc.instances.random(4, 5, 3, 2), item_features=np.sin(np.arange(10.0)).reshape(5, 2))
large = dataclasses.replace(fc.instances.random(70, 600, 3, 3), item_features=np.sin(np.arange(1200.0)).reshape(-1, 2))
other = small.with_click_model(fc.ClickModel([1, 0.5], [0.4, 0.7], 0.9))
kinds = fc.learners.BUILT_IN.values()
learners = [kind(bonus_scale=0.01) if hasattr(kind, "bonus_scale") else kind() for kind in kinds]
found = {}
for learner in [*learners, fc.PooledVI(learn_click_model=True)]:
    is_flat = type(learner).__name__ in ("AdaptVI", "AdaptBPI", "TopRank")
    for mdp in [small, other] + [large] * (not is_flat):
        episodes = 30 if mdp is large and fc.learners.kinds.regret_kind(learner) == "policy" else 3000
        run = fc.simulate(mdp, learner, episodes, 1, record=5, shuffle_items=True)
        found.setdefault(repr(learner), []).append([run.regret.tolist(), run.policy.tolist()])
print(json.dumps(found))
"""


@pytest.mark.slow
def test_every_learner_gives_the_same_bits_both_ways():
    found = output_of(EVERY_LEARNER, **PLAIN)[0]
    assert found == output_of(EVERY_LEARNER, **USUAL)[0] and len(found) == len(fc.learners.BUILT_IN) + 1


def test_our_own_learners_leave_the_rest_of_the_process_alone():
    code = """
import signal, warnings, numba
from numba.core import event
def state():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    listeners = {kind: list(found) for kind, found in event._registered.items() if found}
    return handlers, listeners, dict(vars(numba.config)), dict(vars(numba.core.dispatcher.Dispatcher))
mine = numba.njit(lambda x: min(x, x))
before = state()
import fastcasc as fc
fc.simulate(fc.instances.layered(), fc.CascadingVI(), 10, 1)
mine(numba.uint8(1))
print(state() == before, "compile" in vars(mine), mine.nopython_signatures[0].return_type)
"""
    assert run_python(code).split() == ["True", "False", "uint8"]

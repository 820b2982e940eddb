"""Dask's workers run the learner that this process has loaded, whatever their own disk and environment hold."""

import dataclasses
import importlib
import os
import sys

import pytest

import fastcasc as fc

distributed = pytest.importorskip("distributed", reason="needs the extra dask")

LOSS = [0.0, 0.25, 0.375]  # of each item
LEARNER = """
import os, numba, fastcasc as fc
class Mine(fc.PythonLearner):
    def plan(self, memory, counts, rng):
        return [[item()]]
"""


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1, "n_workers": 1}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        client.run(lambda: os.environ.update(FASTCASC_K="0"))
        yield client


@pytest.fixture
def regret(client, tmp_path):
    spec = {"episodes": 1, "seeds": 1, "instance": fc.instances.bandit([0.5, 0.25, 0.125], 1)}

    def of(kind):
        return fc.sweep(spec | {"learners": {"kind": kind}}, tmp_path / "out", client).runs["regret"][0].as_py()

    return of


@pytest.mark.parametrize("place", ["dict", "slot"])
def test_an_object_arrives_with_all_that_it_holds(place, client, tmp_path):
    @dataclasses.dataclass(frozen=True)
    class Mine(fc.PythonLearner):
        __slots__ = ("slot",)

        def __getstate__(self):
            return None

        def plan(self, memory, counts, rng):
            return [[getattr(self, place, 0)]]

    object.__setattr__(learner := Mine(), place, 2)
    spec = {"episodes": 1, "seeds": 1, "instance": fc.instances.bandit([0.5, 0.25, 0.125], 1), "learners": learner}
    assert fc.sweep(spec, tmp_path, client).runs["regret"].to_pylist() == [LOSS[2]]


def test_a_global_from_the_environment(regret, tmp_path, monkeypatch):
    monkeypatch.setenv("FASTCASC_K", "2")
    (tmp_path / "mine.py").write_text(f"{LEARNER}K = int(os.environ['FASTCASC_K'])\nitem = lambda: K")
    assert regret(f"{tmp_path / 'mine.py'}:Mine") == LOSS[2]


def test_an_environment_that_is_read_during_the_run_must_be_the_same(regret, tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(f"{LEARNER}item = lambda: int(os.environ['FASTCASC_K'])")
    monkeypatch.setenv("FASTCASC_K", "0")
    assert regret(f"{tmp_path / 'mine.py'}:Mine") == LOSS[0]
    monkeypatch.setenv("FASTCASC_K", "2")
    with pytest.raises(fc.SweepError, match="a worker's Mine differs"):
        regret(f"{tmp_path / 'mine.py'}:Mine")


def test_modules_that_were_edited_or_changed_after_their_import(regret, client, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    client.run(lambda: sys.path.append(str(tmp_path)))
    (tmp_path / "a_learner.py").write_text(f"import a_helper{LEARNER}item = numba.njit(lambda: a_helper.item())")
    (tmp_path / "a_helper.py").write_text(text := "import numba\nK = 1\nitem = numba.njit(lambda: K)")
    module = importlib.import_module("a_learner")
    (tmp_path / "a_helper.py").write_text(text.replace("1", "0 + 0"))
    assert regret(module.Mine) == LOSS[1]
    module.a_helper.K = 2
    module.item.recompile()
    assert regret(module.Mine) == LOSS[2]
    del sys.modules["a_learner"], sys.modules["a_helper"]


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_notebooks_recompiled_function(regret):
    names = {"__name__": "__main__", "K": 1}
    recursive = "@numba.njit('int64(int64)')\ndef down(n):\n    if n == 0:\n        return K\n    return down(n - 1)"
    exec(f"{LEARNER}{recursive}\nitem = numba.njit(lambda n=2: down(n))", names)
    assert regret(names["Mine"]) == LOSS[1]
    names["K"] = 2
    names["down"].recompile()
    assert regret(names["Mine"]) == LOSS[2]

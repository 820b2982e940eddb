"""What was written or pickled with release 0.1 keeps working."""

import pickle
import runpy

import numpy as np
import pytest
from support import ROOT

import fastcasc as fc

RELEASE = ROOT / "tests" / "stores" / "release-0.1"


def test_its_program_runs(tmp_path, monkeypatch):
    pytest.importorskip("gymnasium", reason="needs the extra gym")
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(RELEASE / "program.py"))["results"].complete


def test_its_pickles_load(monkeypatch):
    monkeypatch.chdir(RELEASE.parent / "format-1")
    old, mdp = pickle.loads((RELEASE / "objects.pickle").read_bytes()), fc.instances.layered(2, 3, 2)
    assert old["mdp"] == mdp and old["task"] == mdp.task
    assert old["counts"] == fc.count_steps(fc.rollout(mdp, old["solution"].policy, 20), mdp.task)
    assert np.array_equal(old["plan"].upper, fc.solve(mdp).values)
    assert np.array_equal(old["simulation"].regret, fc.simulate(mdp, old["simulation"].learner, 20, 2, record=2).regret)
    assert old["identification"].stopped.all() and old["results"].runs == fc.load("results").runs
    assert old["learners"] == [kind() for kind in fc.learners.BUILT_IN.values() if kind.regret_kind == "policy"]
    assert all(map(repr, old.values()))

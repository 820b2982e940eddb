"""The main names' docstrings, in NumPy's style, describe every parameter, and their examples run."""

import doctest
import inspect
import operator
import re

import pytest

import fastcasc as fc

NAMES = [
    "CascadingMDP",
    "Task",
    "ClickModel",
    "simulate",
    "identify",
    "solve",
    "evaluate",
    "rollout",
    "best_perm",
    "Agent",
    "judge",
    "instances.layered",
    "instances.random",
    "instances.from_ratings",
    "instances.from_sessions",
    "instances.from_clicks",
    "sweep",
    "load",
    "Results",
    "CascadingVI",
    "PooledVI",
    "StepLearner",
    "PythonLearner",
]
METHODS = ["Agent.choose", "Agent.plan", "Agent.observe", "Agent.with_task"]  # their class has the example


def named(name):
    return operator.attrgetter(name)(fc)


def docstring_of(name):
    """Unlike `inspect.getdoc`, this does not fall back on a base class."""
    return inspect.cleandoc(named(name).__doc__ or "")


def described_parameters(docstring):
    """Each unindented line under Parameters names one, or several with commas between them."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}$", docstring, flags=re.M)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    heads = re.findall(r"^[^\s:][^:\n]*", sections.get("Parameters", ""), re.M)
    return [name.strip(" *\\") for head in heads for name in head.split(",")]


@pytest.mark.parametrize("name", NAMES + METHODS)
def test_the_parameters_are_those_of_the_signature(name):
    parameters = inspect.signature(named(name)).parameters.keys() - {"self"}
    assert sorted(described_parameters(docstring_of(name))) == sorted(parameters)


@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs_in_an_empty_folder(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(docstring_of(name), {"__name__": "__main__"}, name, None, 0)
    assert test.examples, "the docstring has no example"
    report = []
    failed, _ = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert not failed, "".join(report)

import gc

import pytest

import fastcasc as fc
from fastcasc.compiler.mode import IS_PLAIN

collect_ignore = ["compiler/test_cache.py"] if IS_PLAIN else []  # that cache is made of Numba's internals

# Compiling makes millions of objects that live on, and looking through them again and again would slow the suite.
gc.set_threshold(100_000, 20, 100)


@pytest.fixture
def small_sweep():
    return {
        "episodes": 300,
        "seeds": 3,
        "record": 10,
        "instance": {"kind": "layered", "horizon": 3, "n_items": [4, 5]},
        "learners": [{"kind": "CascadingVI", "bonus_scale": [1.0, 0.01]}],
    }


@pytest.fixture
def computed(monkeypatch):
    """The seeds of the runs that this process finishes during the test."""
    seeds, outcome = [], fc.api.runs.Run.outcome
    monkeypatch.setattr(fc.api.runs.Run, "outcome", lambda run: seeds.append(run.seed) or outcome(run))
    return seeds


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run the command line in this process; return (exit status, standard output, standard error)."""
    from fastcasc.cli import main

    def call(*arguments):
        monkeypatch.setattr("sys.argv", ["fastcasc", *map(str, arguments)])
        monkeypatch.setattr("signal.signal", lambda *_: None)
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return call

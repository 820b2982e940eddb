"""The benchmark of our changes to Numba's compiler turns off what it says."""

from support import ROOT


def test_each_edit_still_applies(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks.interventions import INTERVENTIONS

    for title, (path, old, _) in INTERVENTIONS.items():
        assert old in (ROOT / "fastcasc/compiler" / path).read_text(encoding="utf-8"), title

"""A user's instances and files in a sweep, and an instance for each run."""

import hashlib
import sys

import pytest
from support import EXAMPLES, bits

import fastcasc as fc
from fastcasc.sweeps.describing import grid
from fastcasc.sweeps.describing.spec import read_spec

MODELS = """
import fastcasc as fc
from sizes import STATES
import tools.items

def chain(n_items, seed=0, shape=(2, 2)):
    import late
    return fc.instances.random(STATES + late.MORE, tools.items.count(n_items), *shape, seed=seed)
"""
FILES = {
    "models.py": MODELS,
    "sizes.py": "STATES = 3",
    "late.py": "MORE = 0",
    "tools/items.py": "from .inner import EXTRA\ndef count(n):\n    return n + EXTRA",
    "tools/inner/__init__.py": "from ..zero import EXTRA",
    "tools/zero.py": "EXTRA = 0",
    "unused.py": "not Python",
    "random.py": "raise ImportError('the standard library comes first')",
    "mine.py": "import random, models, fastcasc as fc\nclass Mine(fc.CascadingVI): pass",
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def spec_of(instance, **more):
    return {"episodes": 200, "seeds": 3, "instance": instance, "learners": {"kind": "CascadingVI"}} | more


def cells_of(spec):
    return grid.lay_out(read_spec(spec))[0].cells


def drawn(seed):
    return fc.instances.random(3, 4, 2, 2, seed=seed)


def test_a_function_in_a_file_has_its_arguments_as_keys(tmp_path):
    text = 'episodes = 50\nlearners = {kind = "CascadingVI"}\n[instance]\nkind = "models.py:chain"\n'
    write(tmp_path, FILES | {"sweep.toml": text + "n_items = [4, 5]\nshape = [3, 1]"})
    results = fc.sweep(tmp_path / "sweep.toml", tmp_path / "out")
    assert results.summary.select(["instance", "n_items"]).to_pydict() == {"instance": ["chain"] * 2, "n_items": [4, 5]}
    assert results.cells[1].instance.sha256 == fc.instances.random(3, 5, 3, 1).fingerprint
    assert results.cells[1].instance.parameters == {"n_items": 5, "seed": 0, "shape": [3, 1]}
    assert not {"sizes", "tools", "late"} & sys.modules.keys()


@pytest.mark.parametrize("kind", [fc.instances.layered, "fastcasc.instances:layered", lambda **given: drawn(0)])
def test_other_ways_to_name_a_function(kind):
    (cell,) = cells_of(spec_of({"kind": kind, "horizon": 2}))
    assert cell.instance.parameters["horizon"] == cell.policy_shape[0] == 2


@pytest.mark.parametrize("edited", ["sizes.py", "late.py", "tools/zero.py", "unused.py"])
def test_an_edit_to_an_imported_file_gives_new_runs_and_a_move_does_not(edited, tmp_path):
    def identity(folder):
        learners = {"kind": f"{folder / 'mine.py'}:Mine"}
        (cell,) = cells_of(spec_of({"kind": f"{folder / 'models.py'}:chain", "n_items": 4}, learners=learners))
        return cell.instance.sha256, cell.learner.sha256

    before = identity(write(tmp_path / "a", FILES))
    assert identity(write(tmp_path / "b", FILES)) == before
    after = identity(write(tmp_path / "a", {edited: FILES[edited] + " + 1"}))
    assert [old == new for old, new in zip(before, after, strict=True)] == [edited == "unused.py"] * 2


def test_a_scripts_learner_notices_the_files_beside_it(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    write(tmp_path, {"a_script.py": "import a_setting, fastcasc as fc\nclass Mine(fc.CascadingVI): pass"})
    digests = set()
    for text in ("SCALE = 1", "SCALE = 2", "SCALE = 1"):
        write(tmp_path, {"a_setting.py": text})
        digests.add(cells_of(spec_of(drawn(0), learners={"kind": "a_script:Mine"}))[0].learner.sha256)
        del sys.modules["a_script"], sys.modules["a_setting"]
    assert len(digests) == 2


def test_a_learner_in_one_file_keeps_the_first_releases_key():
    path = EXAMPLES / "epsilon_greedy.py"
    (cell,) = cells_of(spec_of(drawn(0), learners={"kind": f"{path}:EpsilonGreedy"}))
    assert cell.learner.sha256 == hashlib.sha256(path.read_text().encode()).hexdigest()


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("def f(size=1): pass", {"sise": 2}, "unknown key 'sise'; the nearest valid one is 'size'"),
        ("def f(seed): pass", {}, 'seed is missing: give a number, or "run"'),
        ("def f(): pass", {"seed": "run"}, "unknown key 'seed'"),
        ("def f(): return 3", {}, "f must return a fastcasc.CascadingMDP, not int"),
        ("def g(): pass", {}, "defines no 'f'"),
        ("f = 3", {}, "is not a function"),
        ("def f(:", {}, r"does not load: SyntaxError.*m\.py, line 1"),
        ("def f(seed):\n    [][seed]", {"seed": "run"}, r"(?s)f failed with seed 0: IndexError.*m\.py\", line 2, in f"),
        ("import fastcasc as fc\nf = lambda seed: fc.instances.layered(seed + 1)", {"seed": "run"}, "seed 1 gives"),
    ],
)
def test_mistakes(text, keys, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        cells_of(spec_of({"kind": f"{write(tmp_path, {'m.py': text}) / 'm.py'}:f", **keys}))


@pytest.mark.parametrize("kept_bytes", [grid._KEPT_BYTES, 0])
def test_each_run_has_the_instance_of_its_seed(kept_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "_KEPT_BYTES", kept_bytes)
    instance = {"kind": "random", "n_states": 3, "n_items": 4, "horizon": 2, "max_items": 2, "seed": "run"}
    results = fc.sweep(spec_of(instance, seeds=[4, 0, 9]), tmp_path)
    assert results.cells[0].instance.parameters["seed"] == "run"
    alone = [fc.simulate(drawn(seed), fc.CascadingVI(), 200, [seed]) for seed in (4, 0, 9)]
    assert results.measured(0, "curve").tolist() == [run.regret[0].tolist() for run in alone]
    assert results.measured(0, "curve").tolist() == fc.simulate(drawn, fc.CascadingVI(), 200, [4, 0, 9]).regret.tolist()
    assert [results.policy(row).tolist() for row in range(3)] == [run.policy[0].tolist() for run in alone]


def test_a_fixed_instance_lends_only_the_run_of_its_own_seed(tmp_path, computed):
    fc.sweep(spec_of({"kind": drawn, "seed": 1}), tmp_path / "out")
    computed.clear()
    found = bits(fc.sweep(spec_of({"kind": drawn, "seed": "run"}), tmp_path / "out"))
    assert sorted(computed) == [0, 2]
    assert found == bits(fc.sweep(spec_of({"kind": drawn, "seed": "run"}), tmp_path / "fresh"))


def test_more_seeds_reuse_runs_and_a_changed_instance_does_not(tmp_path, computed):
    def sweep(function, seeds, folder="out"):
        computed.clear()
        return bits(
            fc.sweep(spec_of({"kind": function, "label": "drawn", "seed": "run"}, seeds=seeds), tmp_path / folder)
        )

    def changed(seed):
        return drawn(100 if seed == 2 else seed)

    first = sweep(drawn, 3)
    sweep(drawn, 5)
    assert sorted(computed) == [3, 4] and len(fc.load(tmp_path / "out", earlier=True).runs) == 5
    (tmp_path / "out/sweep.json").rename(tmp_path / "moved.json")  # the runs themselves say what they are runs of
    assert sweep(changed, 5, "fresh") == sweep(changed, 5) and computed == [2]
    assert sweep(drawn, 3) == first and not computed
    assert fc.load(tmp_path / "out", earlier=True).runs["seed"].to_pylist() == [0, 1, 2, 2, 3, 4]


def test_a_dry_run_counts_what_is_left(tmp_path, cli):
    text = 'episodes = 50\nlearners = {kind = "CascadingVI"}\ninstance = {kind = "random", n_states = 3, seed = "run"}'
    write(tmp_path, {"two.toml": f"seeds = 2\n{text}", "five.toml": f"seeds = 5\n{text}"})
    fc.sweep(tmp_path / "two.toml", tmp_path / "out")
    assert "3 runs to do" in cli("run", tmp_path / "five.toml", "--out", tmp_path / "out", "--dry-run")[1]

"""`fastcasc inspect` and `fastcasc reproduce`."""

import functools
import shlex

import pytest
from support import CASES, ROOT, write_ratings

import fastcasc as fc
from fastcasc import paper
from fastcasc.sweeps.describing.grid import lay_out
from fastcasc.sweeps.describing.spec import read_spec
from fastcasc.tables import reader


def test_a_warning_is_one_line(cli, tmp_path):
    (tmp_path / "ratings.csv").write_bytes("user,item,rating\nzoé,tea,5\nbo,tea,4\n".encode("cp1252"))
    status, _, error = cli("inspect", tmp_path / "ratings.csv", "--n-states", 2, "--n-items", 1, "--max-items", 1)
    assert status == 0 and error.startswith("warning: ") and "cp1252" in error and error.count("\n") == 1


def test_inspect(cli, tmp_path):
    ratings = write_ratings(tmp_path / "ratings.csv")
    mdp = fc.instances.from_ratings(ratings, 5, items=["3", "1", "2"], max_items=2)
    mdp.save(tmp_path / "model")
    solution = fc.solve(mdp)
    best = ", ".join(mdp.item_labels[item] for item in solution.policy[0, 0] if item >= 0)
    for arguments in ([ratings, "--n-states", 5, "--items", "3,1,2", "--max-items", 2], [tmp_path / "model"]):
        status, out, _ = cli("inspect", *arguments)
        facts = facts_of(out)
        assert status == 0 and facts["best first list"] == best and facts["sha256"] == mdp.fingerprint
        for name, loss in fc.reference_losses(mdp).items():
            assert float(facts[f"loss: {name}"].split()[0]) == pytest.approx(loss, rel=1e-5)
        assert float(facts["V*"]) == pytest.approx(solution.values[0, 0], rel=1e-9)
    assert "is for ratings" in cli("inspect", tmp_path / "model", "--horizon", 4)[2]


def facts_of(out):
    return dict(map(str.strip, line.split("  ", 1)) for line in out.splitlines())


@pytest.mark.parametrize(
    ("file", "flags", "kind", "options"),
    [
        ("signed-scale.csv", "--scale -10,10 --n-states 2", "from_ratings", {"scale": (-10, 10), "n_states": 2}),
        ("zero-is-unrated.csv", "--unrated 0 --n-states 3", "from_ratings", {"unrated": 0, "n_states": 3}),
        ("reviews.jsonl", "--window 2", "from_sessions", {"window": 2}),
        ("reviews.jsonl", "--kind from_sessions", "from_sessions", {}),
        ("views.csv", "--columns user=,item=2", "from_sessions", {}),
        ("reviews.jsonl", "--n-states 1 --n-features 2", "from_ratings", {"n_states": 1, "n_features": 2}),
        ("may-first.csv", "--columns session=0,timestamp=2,item=1", "from_sessions", {}),
        ("searches.csv", "--n-states all --padding -1", "from_clicks", {"n_states": "all"}),
        ("reviews.jsonl", "--n-states all --start any", "from_ratings", {"n_states": "all", "start": "any"}),
        (
            "searches.csv",
            "--n-states 2 --click-model dependent",
            "from_clicks",
            {"n_states": 2, "click_model": "dependent"},
        ),
        ("searches.csv", "--n-states 2", "from_clicks", {"n_states": 2}),
    ],
)
def test_inspect_finds_the_kind_from_the_flags_or_the_header(cli, file, flags, kind, options):
    facts = facts_of(cli("inspect", CASES / file, "--n-items", 2, "--max-items", 2, *flags.split())[1])
    mdp = getattr(fc.instances, kind)(CASES / file, n_items=2, max_items=2, **options)
    assert (facts["kind"], facts["sha256"]) == (kind, mdp.fingerprint)


@pytest.mark.parametrize(
    ("file", "flags", "kind", "options"),
    [
        ("offset-and-day.csv", "--kind from_ratings --seed 1", "from_sessions", {"n_items": 3, "max_items": 3}),
        ("session-time-item-category.dat", "", "from_sessions", {"columns": {"session": 0, "timestamp": 1, "item": 2}}),
        ("some-times-missing.csv", "", "from_sessions", {"skip_incomplete": True}),
        ("sequence-per-line.txt", "", "from_sessions", {"sequences": True}),
        ("row-per-position.csv", "", "from_clicks", {"n_states": 1}),
        ("padded-zero.csv", "", "from_clicks", {"n_states": 1, "padding": 0}),
    ],
)
def test_the_command_that_inspect_advises_reads_the_file_rightly(cli, file, flags, kind, options):
    status, _, error = cli("inspect", CASES / file, *flags.split())
    assert status == 1 and f"({kind})" in error
    facts = facts_of(cli(*shlex.split(error.splitlines()[-1])[1:])[1])
    mdp = getattr(fc.instances, kind)(CASES / file, **{"n_items": 3, "max_items": 3} | options)
    assert facts["sha256"] == mdp.fingerprint


@pytest.mark.parametrize("text", ["attention=1,0.5,persistence=0.8", "{attention = [1, 0.5], persistence = 0.8}"])
def test_inspect_gives_any_model_another_user(cli, tmp_path, text):
    mdp = fc.instances.from_sessions(CASES / "views.csv", 3, max_items=2)
    mdp.save(tmp_path / "model")
    expected = mdp.with_click_model(fc.ClickModel(attention=[1, 0.5], persistence=0.8))
    for arguments in ([tmp_path / "model"], [CASES / "views.csv", "--n-items", "all", "--max-items", 2]):
        assert facts_of(cli("inspect", *arguments, "--click-model", text)[1])["sha256"] == expected.fingerprint
    assert shlex.quote(text) in cli("inspect", CASES / "views.csv", "--click-model", text)[2].splitlines()[-1]
    assert cli("inspect", tmp_path / "model", "--click-model", "patience=0.5")[0] == 2


def test_inspect_compares_the_click_models(cli):
    facts = facts_of(cli("inspect", ROOT / "docs/start/clicks.csv", "--n-states", 5, "--n-items", 20)[1])
    assert facts["best click model"] == "cascade" and facts["lists with several clicks"].startswith("0 ")


def test_inspect_names_all_sizes_and_leaves_choices_open(cli):
    error = cli("inspect", CASES / "click-flags.csv")[2]
    assert all(f"{name} is " in error for name in ("n_states", "n_items", "max_items"))
    assert cli("inspect", CASES / "suffix-clicks.tsv")[2].endswith("--columns 'session=?,state=?,items=4'\n")
    assert cli("inspect", CASES / "mixed-actions.csv")[2].endswith("--columns 'state=?,clicks=?'\n")
    assert cli("inspect", CASES / "signed-scale.csv")[2].endswith("--kind from_ratings --scale '?'\n")


def test_a_sweep_takes_the_options_of_logs(tmp_path):
    sizes = {"n_states": 1, "n_items": 3, "max_items": 2}
    options = {"path": CASES / "padded-zero.csv", "padding": 0, "skip_incomplete": True, **sizes}
    rated = {"path": write_ratings(tmp_path / "ratings.csv"), "n_features": 2, **sizes}
    instances = [{"kind": "from_clicks", **options}, {"kind": "from_ratings", **rated}]
    spec = read_spec({"episodes": 5, "learners": {"kind": "CascadingVI"}, "instance": instances})
    expected = [fc.instances.from_clicks(**options), fc.instances.from_ratings(**rated)]
    assert [instance.build() for instance in spec.instances] == expected


def test_inspect_refuses_flags_that_do_not_fit(cli):
    assert (
        "--gap is not an option of from_ratings" in cli("inspect", CASES / "views.csv", "--start", "any", "--gap", 9)[2]
    )
    assert cli("inspect", CASES / "views.csv", "--scale", "five")[0] == 2


def test_a_sweep_takes_every_kind_and_parses_each_file_once(cli, tmp_path, monkeypatch):
    (tmp_path / "sweep.toml").write_text(f"""episodes = 50
        seeds = 2
        learners = [{{kind = "CascadingVI"}}]
        instance = [
            {{kind = "from_ratings", subset = ["first", "random"], scale = [0, 5], unrated = [0.5, 1], n_items = 4}},
            {{kind = "from_sessions", n_items = [5, 6], gap = [1, 1800]}},
            {{kind = "from_clicks", path = '{CASES / "searches.csv"}', n_states = [1, 2], n_items = 3, max_items = 2}},
        ]""")
    parsed, parse, ratings = [], reader._parse, write_ratings(tmp_path / "ratings.csv")
    monkeypatch.setattr(reader, "_parse", lambda path, *rest: parsed.append(path.name) or parse(path, *rest))
    assert cli("run", tmp_path / "sweep.toml", "--ratings", ratings, "--out", tmp_path / "out")[0] == 0
    assert parsed == ["ratings.csv", "searches.csv"]
    cells = fc.load(tmp_path / "out").cells
    assert len(cells) == 8 and cells[2].instance.sha256 == fc.instances.from_sessions(ratings, 5, gap=1).fingerprint


@pytest.mark.parametrize("quick", [False, True])
def test_the_shipped_sweeps_cover_every_subset_at_every_scale(tmp_path, quick):
    found, ratings = set(), write_ratings(tmp_path / "ratings.csv")
    for sweep in paper.SWEEPS:
        cells = lay_out(read_spec(sweep.path(quick), ratings if sweep.needs_ratings else None))[0].cells
        assert not any(cell.error for cell in cells)
        for cell in cells if sweep.compares_subsets else ():
            instance, learner = cell.instance.parameters, cell.learner
            found.add((instance["subset"], instance["seed"], learner.name, learner.parameters["bonus_scale"]))
    assert len(found) == 5 * 3 * 3


def test_reproduce_runs_each_sweep_and_goes_on_after_a_failed_cell(cli, tmp_path, monkeypatch):
    """On cut-down copies, since the quick ones take a minute."""
    cuts = {"[4, 5, 6, 7, 8]": "3", "horizon = 5": "horizon = 2", "2_000": "50", "[10, 25]": "4", "[0, 1, 2]": "0"}
    cuts['["densest", "first"]'] = '"first"'
    cuts["[4, 8]"] = "[4, 900]"  # too many lists for AdaptVI, in the first sweep
    cuts["10_000"] = "50"

    def cut_down(sweep, quick):
        text = functools.reduce(lambda text, cut: text.replace(*cut), cuts.items(), shipped(sweep, quick).read_text())
        (tmp_path / sweep.name).write_text(text)
        return tmp_path / sweep.name

    shipped, reproduce = (
        paper.PaperSweep.path,
        functools.partial(cli, "reproduce", "--quick", "--out", tmp_path / "out"),
    )
    monkeypatch.setattr(paper.PaperSweep, "path", cut_down)
    assert reproduce("--ratings", tmp_path / "none.csv")[0] == 1 and not (tmp_path / "out").exists()
    status, _, error = reproduce("--ratings", write_ratings(tmp_path / "ratings.csv"))
    assert status == 1 and "cells failed in layered-regret." in error
    folders = [tmp_path / "out" / sweep.name for sweep in paper.SWEEPS]
    assert [fc.load(folder).complete for folder in folders] == [False, True, True, True, True]
    assert [len(list(folder.glob("*.png"))) for folder in folders] == [1, 1, 2, 1, 1]

    cuts["[4, 8]"] = "4"
    status, out, _ = reproduce()
    assert status == 0 and "left out" in out


def test_inspect_takes_no_score_of_a_ranker_for_a_rating(cli, tmp_path):
    (tmp_path / "log").write_text("user,item,position,score,click\n1,a,1,0.9,0\n1,b,2,0.8,1\n")
    assert "most resembles a log of shown lists" in "".join(cli("inspect", tmp_path / "log")[1:])

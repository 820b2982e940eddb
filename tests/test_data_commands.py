"""`fastcasc inspect` and `fastcasc reproduce`."""

import pytest
from support import write_ratings

import fastcasc as fc
from fastcasc import paper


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
        facts = dict(map(str.strip, line.split("  ", 1)) for line in out.splitlines())
        assert status == 0 and facts["best first list"] == best and facts["sha256"] == mdp.fingerprint
        assert float(facts["V*"]) == pytest.approx(solution.values[0, 0], rel=1e-9)
    assert "is for ratings" in cli("inspect", tmp_path / "model", "--horizon", 4)[2]


def test_reproduce_runs_each_shipped_sweep(cli, tmp_path, monkeypatch):
    """On cut-down copies, since the quick ones take a minute."""

    def cut_down(sweep, quick):
        text = (
            shipped(sweep, quick).read_text().replace("[4, 5, 6, 7, 8]", "[3, 4]").replace("horizon = 5", "horizon = 2")
        )
        (tmp_path / sweep.name).write_text(text.replace("5_000", "50").replace("[10, 15, 20, 25]", "[4, 5]"))
        return tmp_path / sweep.name

    shipped = paper.PaperSweep.path
    monkeypatch.setattr(paper.PaperSweep, "path", cut_down)
    assert cli("reproduce", "--quick", "--out", tmp_path / "out", "--ratings", tmp_path / "none.csv")[0] == 1
    assert not (tmp_path / "out").exists()
    assert "left out" in cli("reproduce", "--quick", "--out", tmp_path / "out")[1]
    assert (
        cli("reproduce", "--quick", "--out", tmp_path / "out", "--ratings", write_ratings(tmp_path / "r.csv"))[0] == 0
    )
    learners = [len(fc.load(tmp_path / "out" / sweep.name).runs["learner"].unique()) for sweep in paper.SWEEPS]
    assert learners == [2, 2, 4] and len(list(tmp_path.glob("out/*/*.png"))) == 3

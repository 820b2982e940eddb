"""A click model belongs to any instance of a sweep, and a list of them is an axis."""

import pytest
from support import ROOT, write_ratings

import fastcasc as fc
from fastcasc.cli.terminal import _share_of_zeros
from fastcasc.sweeps.describing.grid import lay_out
from fastcasc.sweeps.describing.spec import read_spec

LOG = ROOT / "docs" / "start" / "clicks.csv"
SPEC = {"episodes": 50, "seeds": 2, "learners": {"kind": "GreedyVI"}}
IMPATIENT = fc.ClickModel(persistence=0.8)


def models(instance):
    return [choice.build() for choice in read_spec(SPEC | {"instance": instance}).instances]


def test_each_run_equals_simulate_and_has_a_short_label(tmp_path):
    tables = [{}, {"persistence": 0.8}, {"attention": [1, 0.6, 0.3], "satisfaction": 0.5}]
    given = [*tables, {"label": "bored", "persistence": 0.1}]
    results = fc.sweep(SPEC | {"instance": {"kind": "layered", "click_model": given}}, tmp_path)
    labels = ["cascade", "persistence=0.8", "attention=1/0.6/0.3, satisfaction=0.5", "bored"]
    assert results.summary["click_model"].to_pylist() == labels
    assert [axes.get_title().replace("\n", " ") for axes in results.figure().axes] == [f"layered, {x}" for x in labels]
    for row, table in enumerate(tables):
        mdp = fc.instances.layered().with_click_model(fc.ClickModel(**table))
        assert results.measured(row, "curve").tolist() == fc.simulate(mdp, fc.GreedyVI(), 50, 2).regret.tolist()
        assert results.cells[row].instance.sha256 == mdp.fingerprint
        assert results.provenance["cells"][row]["instance"]["click_model"] == table
    for name in ("bored", "persistence=0.1", "layered, bored"):
        assert results.table(instances=name).count("layered") == results.table(instances=name).count("bored") == 1
    assert len(results.figure(x="click_model").axes[0].get_xticks()) == 4


def test_one_that_all_share_is_named_all_the_same(tmp_path):
    results = fc.sweep(SPEC | {"instance": {"kind": "layered", "click_model": IMPATIENT}}, tmp_path)
    assert "| layered, persistence=0.8 |" in results.table() and "click_model" in results.runs.column_names
    assert results.manifest.format == 3


def test_it_belongs_to_any_instance():
    plain = fc.instances.random(3, 4, seed=1)
    for kind in ({"kind": plain}, {"kind": lambda: plain}, {"kind": "random", "n_states": 3, "n_items": 4, "seed": 1}):
        assert models(kind | {"click_model": {"persistence": 0.8}}) == [plain.with_click_model(IMPATIENT)]
    per_run = {"kind": "random", "n_states": 3, "n_items": 4, "seed": "run", "click_model": IMPATIENT}
    (job,) = lay_out(read_spec(SPEC | {"instance": per_run}))[1]
    assert job.instance(1).model() == plain.with_click_model(IMPATIENT)
    own = {"kind": lambda click_model: fc.instances.layered(click_model["horizon"]), "click_model": {"horizon": 2}}
    assert models(own) == [fc.instances.layered(2)]


def test_a_name_is_fitted_by_from_clicks():
    table = {"kind": "from_clicks", "path": LOG, "n_states": 3, "n_items": 9, "max_items": 3}
    fitted = fc.instances.from_clicks(LOG, 3, 9, max_items=3, click_model="dependent")
    given = fc.instances.from_clicks(LOG, 3, 9, max_items=3).with_click_model(IMPATIENT)
    assert models(table | {"click_model": ["dependent", {"persistence": 0.8}]}) == [fitted, given]


@pytest.mark.parametrize(
    ("click_model", "message"),
    [
        ({"persistance": 0.8}, "click_model: unknown key 'persistance'; the nearest valid one is 'persistence'"),
        ({"persistence": 1.5}, "click_model: persistence"),
        ({"persistence": [0.5, 0.8]}, "click_model: persistence must be a number.*a list of tables"),
        ({"attention": [1, 0.5]}, "click_model: attention has 2 places, but max_items is 3"),
        ("position", "click_model must be a table.*Only from_clicks"),
    ],
)
def test_mistakes(click_model, message, tmp_path):
    with pytest.raises(ValueError, match=f"instance: {message}"):
        fc.sweep(SPEC | {"instance": {"kind": "layered", "click_model": click_model}}, tmp_path)


def test_an_identification_under_another_user_fails_those_cells_alone(tmp_path):
    instance = {"kind": "layered", "horizon": 2, "click_model": [{}, {"persistence": 0.8}]}
    spec = {"epsilon": 1, "max_episodes": 9, "seeds": 1, "instance": instance, "learners": {"kind": "IntervalVI"}}
    with pytest.raises(fc.SweepError, match=r"persistence=0\.8: identify needs the cascade") as error:
        fc.sweep(spec, tmp_path)
    assert error.value.results.runs["click_model"].to_pylist() == ["cascade"]


def test_all_and_any_are_values_of_axes(tmp_path):
    path = write_ratings(tmp_path / "ratings.csv")
    found = models({"kind": "from_ratings", "path": path, "n_states": "all", "n_items": [5, "all"], "start": "any"})
    assert found == [fc.instances.from_ratings(path, "all", n_items, start="any") for n_items in (5, "all")]
    for mdp in (*found, fc.instances.from_sessions(path, "all"), fc.instances.bandit([0, 0.5, 0])):
        assert _share_of_zeros(mdp) == (mdp.attraction == 0).mean()

"""From logged steps to counts, a model and a warm start."""

import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

import fastcasc as fc

BASE = fc.instances.random(n_states=3, n_items=5, horizon=4, max_items=3, successors=3, seed=2)
MDP = fc.CascadingMDP(0.1 + BASE.attraction / 2, BASE.reward, BASE.transition, 4, 3, start=[0.4, 0.3, 0.3])
TASK = MDP.task
LEARNER = fc.CascadingVI(bonus_scale=0.01)


def explore(policies, episodes):
    """Episodes of random policies, with lists of every length."""
    rng, parts = np.random.default_rng(0), []
    for seed in range(policies):
        lists = rng.random((4, 3, 5)).argsort()[..., :3]
        parts.append(
            fc.rollout(MDP, np.where(np.arange(3) <= rng.integers(3, size=(4, 3, 1)), lists, -1), episodes, seed)
        )
    return np.concatenate(parts)


def plain_counts(steps):
    examined, transitions = np.zeros((3, 5), int), np.zeros((3, 6, 3), int)
    for step in np.ravel(steps):
        for item in step["items"]:
            if item >= 0:
                examined[step["state"], item] += 1
            if item == step["item"]:
                break
        transitions[step["state"], 5 if step["item"] < 0 else step["item"], step["next_state"]] += 1
    return fc.Counts(examined, transitions)


@pytest.fixture(scope="module")
def steps():
    return explore(10, 5)


def as_dict(steps):
    return {name: steps[name].ravel().tolist() for name in steps.dtype.names} | {
        "items": steps["items"].reshape(-1, 3).tolist()
    }


def as_frame(steps, cell=list):
    """A list in each cell."""
    return pd.DataFrame(as_dict(steps) | {"items": [cell(items) for items in as_dict(steps)["items"]]})


def unpadded(items):
    return [item for item in items if item >= 0]


def as_wide(steps):
    """A column for each place."""
    frame = as_frame(steps)
    return frame.join(pd.DataFrame(frame.pop("items").tolist()).add_prefix("items_"))


def with_blanks(steps):
    return as_wide(steps).replace(-1, np.nan)


def via_csv(frame, **options):
    return pd.read_csv(io.StringIO(frame.to_csv()), **options)


def parquet(frame):
    return io.BytesIO(frame.to_parquet())


FORMS = {
    "rollout": lambda steps: steps,
    "list of episodes": list,
    "list of records": lambda steps: list(steps.ravel()),
    "list of dicts": lambda steps: as_frame(steps, unpadded).to_dict("records"),
    "dict of arrays": lambda steps: {name: steps[name] for name in steps.dtype.names},
    "dict of lists": as_dict,
    "dict of short lists": lambda steps: as_frame(steps, unpadded).to_dict("list"),
    "frame": as_frame,
    "shuffled frame": lambda steps: as_frame(steps, unpadded).sample(frac=1, random_state=0),
    "item alone": lambda steps: as_frame(steps).drop(columns="position"),
    "position alone": lambda steps: as_frame(steps).drop(columns="item"),
    "other columns": lambda steps: as_frame(steps).assign(items_seen="?", reward=None).rename(columns={"reward": 0}),
    "more padding": lambda steps: as_frame(steps, lambda items: (*items, -1, None)),
    "wide": lambda steps: as_wide(steps).iloc[:, ::-1],
    "nullable": lambda steps: with_blanks(steps).convert_dtypes(),
    "objects": lambda steps: with_blanks(steps).convert_dtypes().astype(object),
    "categories": lambda steps: with_blanks(steps).astype("category"),
    "Arrow": lambda steps: pa.table(as_dict(steps)),
    "Arrow batch": lambda steps: pa.record_batch(as_dict(steps)),
    "Arrow chunks": lambda steps: pa.concat_tables(
        pa.table(as_frame(part, unpadded)) for part in (steps[:7], steps[7:])
    ),
    "Arrow fixed lists": lambda steps: pa.table(
        as_dict(steps) | {"items": pa.FixedSizeListArray.from_arrays(steps["items"].ravel(), 3)}
    ),
    "Parquet to pandas": lambda steps: pd.read_parquet(parquet(as_frame(steps, unpadded))),
    "Parquet to Arrow types": lambda steps: pd.read_parquet(parquet(as_frame(steps)), dtype_backend="pyarrow"),
    "Parquet to Arrow": lambda steps: pyarrow.parquet.read_table(parquet(as_frame(steps))),
    "CSV, wide": lambda steps: via_csv(as_wide(steps)),
    "CSV with blanks": lambda steps: via_csv(with_blanks(steps)),
    "CSV as text": lambda steps: via_csv(with_blanks(steps), dtype=str, keep_default_na=False),
    "CSV to Arrow": lambda steps: pyarrow.csv.read_csv(io.BytesIO(with_blanks(steps).to_csv().encode())),
    "CSV to NumPy": lambda steps: np.genfromtxt(
        io.StringIO(with_blanks(steps).to_csv(index=False)), delimiter=",", names=True, usemask=True
    ),
    "CSV of lists": lambda steps: via_csv(as_frame(steps, unpadded)),
    "CSV of arrays": lambda steps: via_csv(as_frame(steps, np.array)),
    "CSV of NumPy integers": lambda steps: via_csv(as_frame(steps, lambda items: list(np.array(items)))),
    "CSV with bars": lambda steps: via_csv(as_frame(steps, lambda items: "|".join(map(str, unpadded(items))))),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_plain_counts(steps, form):
    agent = fc.Agent(LEARNER, TASK)
    agent.observe(FORMS[form](steps))
    assert fc.count_steps(FORMS[form](steps), TASK) == agent.counts == plain_counts(steps)


@pytest.mark.parametrize("part", [np.s_[3], np.s_[3, 2], np.s_[:, 1], np.s_[::-3, 1:], np.s_[:0], np.s_[[4, 4], None]])
def test_any_slice_gives_the_plain_counts(steps, part):
    agent = fc.Agent(LEARNER, TASK)
    agent.observe(steps[part])
    assert fc.count_steps(steps[part], TASK) == agent.counts == plain_counts(steps[part])


def test_no_steps_and_one_step(steps):
    for empty in ([], as_dict(steps[:0]), as_frame(steps)[:0], as_wide(steps)[:0], pa.table(as_dict(steps))[:0]):
        assert fc.count_steps(empty, TASK) == plain_counts(steps[:0])
    for row in (as_frame(steps, unpadded).iloc[5], as_wide(steps).iloc[5], as_frame(steps, str).iloc[5].to_dict()):
        assert fc.count_steps(row, TASK) == plain_counts(steps.ravel()[5])


def test_lists_of_one_item_may_be_plain_numbers():
    counts = fc.count_steps(
        {"state": [0, 0, 0], "items": [4, 2, 4], "item": [4, None, -1], "next_state": [1] * 3}, TASK
    )
    assert (counts.examined[0].tolist(), counts.clicks[0].tolist()) == ([0, 0, 1, 0, 2], [0, 0, 0, 0, 1, 2])


GOOD = {"state": 0, "items": [3, 1], "position": 1, "item": 1, "next_state": 2}


def assert_refused(log, message):
    agent = fc.Agent(LEARNER, TASK)
    for take in (agent.observe, lambda log: fc.count_steps(log, TASK)):
        with pytest.raises(ValueError, match=message):
            take(log)
    assert not agent.counts.examined.any() and not agent.counts.transitions.any()


@pytest.mark.parametrize("form", [list, pd.DataFrame, lambda rows: via_csv(pd.DataFrame(rows))])
@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("state", 3, "outside 0..2"),
        ("state", -1, "outside 0..2"),
        ("state", None, "is missing"),
        ("state", "home", "'home', not a number"),
        ("next_state", 0.5, "not a whole number"),
        ("next_state", np.inf, "is inf"),
        ("items", [3, 5], "outside -1..4"),
        ("items", [1, 1], "repeats an item"),
        ("items", [3, -1, 1], "a hole"),
        ("items", [], "at least one item"),
        ("items", None, "at least one item"),
        ("items", [3, 1, 0, 2], "longer than max_items=3"),
        ("items", [3, "shoes"], "shoes.*not a number"),
        ("item", 4, "which its list lacks"),
        ("position", 2, "past the end of its list"),
        ("position", 0, "disagrees with its item"),
        ("position", None, "disagrees with its item"),
    ],
)
def test_a_bad_cell_is_refused_with_column_row_and_cause(form, column, cell, cause):
    assert_refused(form([GOOD, GOOD, GOOD | {column: cell}, GOOD]), rf"^steps\['{column}'\]\[2[],].*{cause}")


def test_a_bad_table_is_refused(steps):
    wide = as_wide(steps)
    assert_refused(wide.drop(columns="state"), "lacks 'state': it needs the columns")
    assert_refused(wide.drop(columns=["item", "position"]), "lacks 'position'")
    assert_refused(wide.drop(columns="items_0"), "lacks 'items'.*items_0")
    assert_refused(wide.drop(columns="items_1"), "lacks 'items_1'")
    assert_refused(wide.assign(items_2=9), r"steps\['items_2'\]\[0\] is 9, outside")
    assert_refused(wide.assign(position=True), r"steps\['position'\] holds True and False")
    assert_refused(wide.rename(columns={"reward": "state"}), "two columns named 'state'")
    assert_refused(as_dict(steps) | {"next_state": [0]}, r"steps\['next_state'\] must have shape \(200\)")
    assert_refused(as_dict(steps) | {"items": [[0], [1, 2]]}, r"steps\['items'\]")
    assert_refused([GOOD, {"user": 1}], r"only one of steps\[0\] and steps\[1\] has 'item'")
    assert_refused([(0, [1], 0, 1, 0.0, 2)], r"steps\[0\] must be a step with named fields")
    assert_refused("clicks.csv", "read the file first")
    assert_refused(np.zeros((4, 8)), "not ndarray")


def test_the_estimate_converges_to_the_true_model():
    errors = []
    for episodes in (10, 1000):
        estimate = fc.estimate_mdp(fc.count_steps(explore(100, episodes), TASK), TASK)
        errors.append(
            max(abs(getattr(estimate, name) - getattr(MDP, name)).max() for name in ("attraction", "transition"))
        )
    assert errors[1] < min(0.03, errors[0] / 4)
    assert estimate.task == TASK
    assert fc.evaluate(MDP, fc.solve(estimate).policy) == pytest.approx(fc.solve(MDP).values, abs=0.01)


def test_what_was_never_seen_and_smoothing():
    counts = fc.count_steps([GOOD, GOOD], TASK)
    plain, smooth = fc.estimate_mdp(counts, TASK), fc.estimate_mdp(counts, TASK, smoothing=1)
    assert plain.attraction[0].tolist() == [0, 1, 0, 0, 0]
    assert plain.transition[0, :2].tolist() == [[1 / 3] * 3, [0, 0, 1]]
    assert smooth.attraction[0].tolist() == [0.5, 0.75, 0.5, 0.25, 0.5]
    assert smooth.transition[0, 1] == pytest.approx([1 / 9, 1 / 9, 7 / 9])


def test_mistaken_arguments_are_named(steps):
    counts, other = plain_counts(steps), fc.instances.layered().task
    with pytest.raises(TypeError, match="task must be a Task"):
        fc.count_steps(steps, MDP)
    with pytest.raises(TypeError, match="counts must be a Counts"):
        fc.estimate_mdp(steps, TASK)
    with pytest.raises(ValueError, match="smoothing must lie in"):
        fc.estimate_mdp(counts, TASK, smoothing=-1)
    with pytest.raises(ValueError, match=r"counts.examined must have shape \(9, 8\)"):
        fc.estimate_mdp(counts, other)
    with pytest.raises(ValueError, match=r"counts.examined must have shape \(9, 8\)"):
        fc.Agent(LEARNER, other, counts=counts)


def test_a_warm_start_plans_as_after_observing_the_same_steps():
    early, late = np.split(explore(20, 50), [900])
    warm, taught = fc.Agent(LEARNER, TASK, counts=fc.count_steps(early, TASK)), fc.Agent(LEARNER, TASK)
    blank = taught.plan()
    for part in np.split(early, 9):
        taught.observe(part)
        taught.plan()
    for _ in range(2):
        assert warm.counts == taught.counts
        for name in ("policy", "upper", "lower"):
            assert np.array_equal(getattr(warm.plan(), name), getattr(taught.plan(), name))
        warm.observe(late), taught.observe(late)
    assert not np.array_equal(blank.upper, warm.plan().upper)

"""What no digest sees of a user's learner, a replay of its runs' starts does."""

import json
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numba
import numpy as np
import pytest

import fastcasc as fc
from fastcasc.sweeps.running import schedule, variants, workers
from fastcasc.sweeps.storing.store import Store

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BANDIT = fc.instances.bandit([0.5, 0.25, 0.125], 1)  # the items lose 0, 1/4 and 3/8
CHANGED = "stored runs are not reused, and are computed again: a replay of one differs"


def item_on_file():
    return int(Path("item.txt").read_text())


@dataclass(frozen=True)
class Reads(fc.PythonStepLearner):
    """It shows item 0 for `delay` steps, and then the file's."""

    delay: int = 0

    def start(self, task, episodes):
        return iter([0] * self.delay + [item_on_file()] * (episodes + 1))

    def choose(self, memory, step, state, rng):
        return [next(memory)]


@numba.njit
def show(memory, step, state, rng):
    return (memory[0],)


class Compiled(fc.StepLearner):
    choose = staticmethod(show)

    def start(self, task, episodes):
        return (item_on_file(),)


@pytest.fixture
def regrets(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(item, **keys):
        Path("item.txt").write_text(str(item))
        spec = {"episodes": 8, "seeds": 1, "instance": BANDIT, "learners": Reads()}
        return fc.sweep(spec | keys, "out").runs["regret"].to_pylist()

    return call


@pytest.mark.parametrize("instance", [BANDIT, {"kind": lambda seed: BANDIT, "seed": "run"}], ids=["one", "per run"])
def test_each_behaviour_has_runs_of_its_own(instance, regrets, computed):
    assert regrets(1, instance=instance) == [2]
    with pytest.warns(UserWarning, match=f"Reads's {CHANGED} from it by episode 1,"):
        assert regrets(2, instance=instance, seeds=2) == [3, 3]
    assert regrets(2, instance=instance, seeds=[1, 2]) == [3, 3]
    assert regrets(1, instance=instance, seeds=2) == [2, 2]
    assert computed == [0, 0, 1, 2, 1]


def test_runs_on_instances_of_their_own_are_not_mixed_either(regrets):
    instance = {"kind": lambda seed: fc.instances.bandit([0.5, 0.25, 0.125, seed / 10], 1), "seed": "run"}
    regrets(1, instance=instance, seeds=[0])
    regrets(2, instance=instance, seeds=[1])
    with pytest.warns(UserWarning, match=CHANGED):
        assert regrets(1, instance=instance, seeds=2) == [2, 2]


def test_new_seeds_are_not_mixed_with_stale_ones(regrets):
    regrets(1)
    with pytest.warns(UserWarning, match=CHANGED):
        regrets(2, seeds=[1])
    assert regrets(2, seeds=2) == [3, 3]


def test_a_difference_in_one_cell_counts_for_all_of_that_learners(regrets, monkeypatch):
    monkeypatch.setattr(variants, "_early_episodes", lambda last: [1, 2])
    learners = [{"kind": Reads, "delay": [6, 0]}, fc.CascadeUCB1()]
    before = regrets(1, learners=learners)
    with pytest.warns(UserWarning, match=CHANGED):
        assert regrets(2, learners=learners) == [0.75, 3, before[2]]


def test_a_tuning_is_checked_too(regrets):
    keys = {"learners": {"kind": Reads, "delay": [2, 4]}, "tune": {"seeds": 1}}
    assert regrets(1, **keys) == [1]
    with pytest.warns(UserWarning, match=CHANGED):
        assert regrets(0, **keys) == [0]
    assert fc.load("out").runs["delay"].to_pylist() == [2]


def test_without_traces_the_stored_curves_serve(regrets, computed):
    """As in the folders of releases."""
    for _ in range(2):
        regrets(1)
        Path("out/traces.json").unlink()
    assert len(computed) == 1
    with pytest.warns(UserWarning, match=CHANGED):
        assert regrets(2) == [3]


def test_a_checkpoint_is_not_taken_up_by_another_behaviour(regrets, monkeypatch):
    def save_and_interrupt(*arguments, save=Store.save_checkpoint):
        save(*arguments)
        raise KeyboardInterrupt

    keys = {"learners": Compiled(), "episodes": 10**6}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(schedule, "CHECKPOINT_SECONDS", 0)
        patch.setattr(workers.Threads, "slice_seconds", 0)
        patch.setattr(Store, "save_checkpoint", save_and_interrupt)
        regrets(1, **keys)
    with pytest.warns(UserWarning, match=CHANGED):
        assert regrets(2, **keys) == [375_000]


def test_a_learner_that_now_fails_does_not_pass_for_what_it_was(regrets):
    regrets(1)
    with pytest.warns(UserWarning, match=CHANGED), pytest.raises(fc.SweepError, match="invalid literal"):
        regrets("none")


def test_a_learner_with_random_numbers_of_its_own_is_never_reused(regrets, computed):
    class Wild(fc.PythonStepLearner):
        def choose(self, memory, step, state, rng):
            return [np.random.default_rng().integers(3)]

    regrets(0, learners=Wild(), episodes=200)
    with pytest.warns(UserWarning, match="random numbers from elsewhere"):
        regrets(0, learners=Wild(), episodes=200)
    assert len(computed) == 2


def test_a_program_that_seeds_the_global_generator_keeps_its_results_and_its_runs(regrets, computed):
    class Global(fc.PythonStepLearner):
        def choose(self, memory, step, state, rng):
            return [np.random.randint(3)]

    np.random.seed(1)
    expected = fc.simulate(BANDIT, Global(), 200, 1).regret[:, -1].tolist()
    for _ in range(2):
        np.random.seed(1)
        assert regrets(0, learners=Global(), episodes=200) == expected
    assert len(computed) == 2


def test_a_slow_learners_replay_ends_with_its_time(regrets, monkeypatch):
    class Slow(fc.PythonStepLearner):
        def choose(self, memory, step, state, rng):
            time.sleep(0.002)
            return [1]

    monkeypatch.setattr(variants, "RECORD_SECONDS", 0.02)
    regrets(0, learners=Slow(), episodes=200)
    (trace,) = json.loads(Path("out/traces.json").read_text())["traces"].values()
    assert trace["episodes"][-1] < 200 and trace["regret"] == [0.25 * episode for episode in trace["episodes"]]


def test_a_damaged_file_of_traces_is_named_and_its_advice_works(regrets, computed):
    regrets(1)
    Path("out/traces.json").write_text('{"format": 1, "traces": {"a": {}}}')
    with pytest.raises(ValueError, match=r"traces.json is damaged.*Move it away"):
        regrets(1)
    Path("out/traces.json").unlink()
    assert regrets(1) == [2] and len(computed) == 1


def test_a_dry_run_counts_the_runs_that_will_be_computed_again(regrets, cli):
    warnings.simplefilter("always")
    choose = "choose = lambda *_: [int(np.loadtxt('item.txt'))]"
    Path("mine.py").write_text(f"import numpy as np, fastcasc as fc\nclass Mine(fc.PythonStepLearner): {choose}")
    BANDIT.save("model.npz")
    tables = 'instance = {kind = "file", path = "model.npz"}\nlearners.kind = "mine.py:Mine"'
    Path("a.toml").write_text(f"episodes = 5\nseeds = 3\n{tables}")
    Path("item.txt").write_text("1")
    assert cli("run", "a.toml")[0] == 0 and "\n0 runs to do" in cli("run", "a.toml", "--dry-run")[1]
    Path("item.txt").write_text("2")
    _, out, error = cli("run", "a.toml", "--dry-run")
    assert "\n3 runs to do" in out and CHANGED in error

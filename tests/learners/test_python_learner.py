"""A learner in plain Python, and the other conveniences of a researcher's own loop."""

import pickle
import traceback
from dataclasses import dataclass, field

import models
import numpy as np
import pytest

import fastcasc as fc

MDP = models.awkward(4, 5, 3, 2)
POLICY = models.random_policy(MDP, np.random.default_rng(0))


@dataclass(frozen=True)
class Given(fc.PythonLearner):
    """Plans with a function of the counts and the generator."""

    function: object

    def plan(self, memory, counts, rng):
        assert isinstance(memory, fc.Task)
        return self.function(counts, rng)


@dataclass(frozen=True)
class Watching(fc.PythonLearner):
    episodes: list = field(default_factory=list)

    def start(self, task, episodes):
        return self.episodes

    def plan(self, memory, counts, rng):
        assert counts.clicks.sum() == MDP.horizon * len(memory)
        return POLICY

    def observe(self, memory, steps):
        memory.append(steps)


def through_agent(learner, mdp, episodes):
    return Given(lambda counts, rng: fc.Agent(learner, mdp.task, episodes, counts).plan())


@pytest.mark.parametrize("growth", [0.0, 0.2])
@pytest.mark.parametrize("mdp", [MDP, models.spread()], ids=["few states", "many"])
def test_it_meets_the_same_users_and_regret_as_a_compiled_learner(mdp, growth):
    compiled = fc.CascadingVI(bonus_scale=0.01)
    ours, theirs = (
        fc.simulate(mdp, learner, 150, [5], replan_growth=growth, keep_counts=True)
        for learner in (compiled, through_agent(compiled, mdp, 150))
    )
    assert (ours.regret == theirs.regret).all() and ours.counts == theirs.counts


def test_it_identifies_as_a_compiled_learner_does():
    ours, theirs = (
        fc.identify(MDP, learner, 0.5, 1, replan_growth=0.5)
        for learner in (fc.IntervalVI(), through_agent(fc.IntervalVI(), MDP, 1))
    )
    assert theirs.stopped.all() and (ours.episodes, ours.gap) == (theirs.episodes, theirs.gap)
    with pytest.raises(ValueError, match="Given cannot certify a policy: in episode 1 its plan has no loss_bound"):
        fc.identify(MDP, Given(lambda *_: POLICY))


@pytest.mark.parametrize(("episodes", "growth"), [(1000, 0.0), (10**12, 0.1)])
@pytest.mark.parametrize(
    "policy", [POLICY, POLICY[0].tolist(), np.asfortranarray(POLICY, np.int32)], ids=["a", "b", "c"]
)
def test_a_fixed_policys_regret_is_k_times_its_loss(policy, episodes, growth):
    loss = models.at_start(MDP, fc.solve(MDP).values - fc.evaluate(MDP, policy))
    run = fc.simulate(MDP, Given(lambda *_: policy), episodes, 1, replan_growth=growth)
    np.testing.assert_allclose(run.regret[0], run.episodes * loss, rtol=1e-12)


@pytest.mark.parametrize("growth", [0.0, 1.0])
def test_it_observes_each_episode_as_a_rollout_gives_it(growth):
    learner, play = Watching(), models.simulated_user(MDP, 2)
    fc.simulate(MDP, learner, 200, [2], replan_growth=growth)
    assert np.array_equal(learner.episodes, [play(POLICY) for _ in range(200)])
    agent, steps = fc.Agent(Watching(), MDP.task), fc.rollout(MDP, POLICY, 7)
    agent.observe(steps)
    assert (
        np.array_equal(agent.learner.episodes, steps)
        and (pickle.loads(pickle.dumps(agent)).plan().policy == POLICY).all()
    )


def test_counts_that_it_keeps_do_not_change():
    kept = []
    fc.simulate(MDP, Given(lambda counts, rng: kept.append(counts) or POLICY), 5, 1)
    assert [(counts.transitions.sum(), counts.clicks.sum()) for counts in kept] == [(3 * k, 3 * k) for k in range(5)]
    assert pickle.loads(pickle.dumps(kept[3])) == kept[3] == fc.Counts(kept[3].examined, kept[3].transitions)


def test_its_draws_depend_on_the_seed_alone():
    learner = Given(lambda counts, rng: models.random_policy(MDP, rng))
    together, alone = fc.simulate(MDP, learner, 30, [1, 2, 3], threads=2), fc.simulate(MDP, learner, 30, [2])
    assert (together.regret[1] == alone.regret[0]).all() and len(set(together.regret[:, -1])) == 3


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (None, "policy"),
        (POLICY[:2], r"policy must have shape \(3, 4, 2\)"),
        (POLICY * 0, r"policy\[0, 0\] is \[0, 0\]: it repeats"),
        (POLICY + 0.5, "not a whole number"),
        (fc.Plan(POLICY, upper=np.zeros(4)), "upper must have shape"),
    ],
    ids=range(5),
)
def test_an_invalid_plan_names_its_episode(bad, cause):
    with pytest.raises(ValueError, match=f"in episode 4, Given's .*{cause}"):
        fc.simulate(MDP, Given(lambda counts, rng: POLICY if counts.clicks.sum() < 9 else bad), 10, 1)


def test_its_exception_names_the_episode_and_keeps_the_traceback():
    def careless(counts, rng):
        return POLICY + 0 // (6 - int(counts.clicks.sum()))

    with pytest.raises(ZeroDivisionError) as caught:
        fc.simulate(MDP, Given(careless), 10, 1)
    text = "".join(traceback.format_exception(caught.value))
    assert "in episode 3, in Given.plan" in text and "in careless" in text


def test_a_function_gives_each_run_its_own_instance():
    def make(seed):
        return fc.instances.random(4, 5, 3, 2, seed=seed)

    learner = fc.CascadingVI(bonus_scale=0.01)
    each = [fc.simulate(make(seed), learner, 100, [seed]).regret[0] for seed in (3, 8, 1)]
    assert (fc.simulate(make, learner, 100, [3, 8, 1]).regret == each).all()
    with pytest.raises(ValueError, match=r"mdp\(1\) has .* = \(3, 5, 2\), but mdp\(0\) has \(3, 4, 2\)"):
        fc.simulate(lambda seed: fc.instances.random(4 + seed, 5, 3, 2), learner, 10, 2)
    with pytest.raises(TypeError, match=r"mdp\(0\) must be a CascadingMDP, not int"):
        fc.identify(lambda seed: seed, fc.IntervalVI())


def test_a_generator_or_none_serves_as_a_seed():
    rng = np.random.default_rng(0)
    first, second, again = (fc.rollout(MDP, POLICY, 50, seed) for seed in (rng, rng, np.random.default_rng(0)))
    assert (first == again).all() and (first != second).any()
    assert (fc.rollout(MDP, POLICY, 50, None) != fc.rollout(MDP, POLICY, 50, None)).any()
    plans = [fc.Agent(fc.CascadingPSRL(), MDP.task, seed=seed).plan().policy for seed in (rng, rng, None)]
    assert (plans[0] != plans[1]).any() and (plans[1] != plans[2]).any()


def test_one_list_for_each_state_serves_every_step():
    assert (fc.rollout(MDP, POLICY[1], 9) == fc.rollout(MDP, [POLICY[1]] * 3, 9)).all()


@pytest.mark.parametrize(
    ("name", "value"), [("state", 4), ("next_state", -1), ("position", 2), ("item", 5), ("items", 1)]
)
def test_a_spoiled_rollout_is_explained_and_changes_nothing(name, value):
    agent, steps = fc.Agent(fc.CascadingVI(), MDP.task), fc.rollout(MDP, POLICY, 4)
    steps[name][2, 1] = value
    with pytest.raises(ValueError, match=rf"steps\['{name}'\]\[2, 1"):
        agent.observe(steps)
    assert not agent.counts.examined.any()


def test_a_learners_own_names_do_not_decide_how_it_is_run(tmp_path):
    @dataclass(frozen=True)
    class Named(fc.PythonLearner):
        choose: int
        regret_kind: str
        is_python: bool

        def plan(self, memory, counts, rng):
            return POLICY

    learner = Named(2, "gaps", False)
    assert (learner.choose, learner.regret_kind, learner.is_python) == (2, "gaps", False)
    run = fc.simulate(MDP, learner, 5, 1)
    assert run.regret_kind == "policy" and (fc.Agent(learner, MDP.task).plan().policy == POLICY).all()
    runs = fc.sweep({"episodes": 5, "seeds": 1, "instance": MDP, "learners": learner}, tmp_path).runs
    assert runs["regret"].to_pylist() == [run.regret[0, -1]]


def test_a_flat_history_comes_one_episode_at_a_time():
    seen = []

    class Listening(fc.PythonLearner):
        def plan(self, task, counts, rng):
            return np.zeros((task.n_states, 1), int) + np.arange(task.max_items)

        def observe(self, task, steps):
            seen.append(steps["state"].tolist())

    mdp = fc.instances.layered(horizon=3, n_items=4)
    episodes = fc.rollout(mdp, fc.solve(mdp).policy, 3)
    fc.simulate(mdp, Listening(), 1, 1, history=np.append(episodes[0, :2], episodes[1:]))
    assert seen[:3] == [episodes["state"][0, :2].tolist(), *episodes["state"][1:].tolist()]

"""A program written against release 0.1, with each of its public names. It must run, unchanged, on every release.

Run it in an empty folder.
"""

import copy
import dataclasses
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium
import numba
import numpy as np

import fastcasc as fc
from fastcasc.gym import CascadingEnv, CascadingVectorEnv, ItemLists
from fastcasc.instances.ratings import describe_ratings
from fastcasc.kernels import Board, Rng, Tally, Workspace, best_perm, beta, binomial, gamma, normal, uniform, workspace

# Models
transition = np.full((2, 4, 2), 0.5)
mdp = fc.CascadingMDP([[0.5, 0.2, 0.1], [0.1, 0.6, 0.3]], np.ones((2, 3)), transition, 2, 2, 0, ["a", "b"], [1, 2, 3])
assert (mdp.n_states, mdp.n_items, mdp.state_labels, mdp.item_labels) == (2, 3, ("a", "b"), ("1", "2", "3"))
assert mdp.fingerprint.startswith("41223f5e37fdbbda") and (mdp.transition == transition).all()
task = fc.Task(reward=mdp.reward, horizon=mdp.horizon, max_items=mdp.max_items, start=mdp.start)
assert task == mdp.task and task.policy_shape == (2, 2, 2) and task.start_distribution.tolist() == [1, 0]
assert dataclasses.replace(mdp, horizon=5).horizon == 5
assert dataclasses.replace(mdp, transition=np.tile([1, 0], (2, 4, 1))).transition[0, 0].tolist() == [1, 0]
mdp.save("model.npz")
assert fc.CascadingMDP.load("model.npz") == pickle.loads(pickle.dumps(mdp)) == copy.deepcopy(mdp) == mdp
assert fc.instances.layered(3, 4, 2).n_states == 5 and fc.instances.bandit([0.1, 0.2], 1).horizon == 1
assert fc.instances.random(6, 5, 3, 2, 2, 7).fingerprint.startswith("e5518dac756f8234")

Path("ratings.csv").write_text("user,item,rating\nann,tea,5\nann,jam,2\nbo,tea,4\nbo,jam,1\ncy,tea,3\n")
options = {"columns": [0, 1, 2], "scale": 5, "separator": ",", "encoding": "utf-8", "time_format": None}
rated = fc.instances.from_ratings("ratings.csv", 2, 2, 3, 2, users=None, items=None, skip_unrated=False, **options)
assert rated.attraction.tolist() == [[1, 0.4], [0.8, 0.2]] and rated.fingerprint.startswith("f722ceb70bd8c903")
assert describe_ratings("ratings.csv", 2, 2, 3, 2)[1]["scale"] == "5 (inferred)"

# Planning
value, items = fc.best_perm(attraction=[0.5] * 3, weight=[1, 2, -1], no_click_weight=0, max_items=3)
assert value == 1.25 and items.tolist() == [1, 0, -1]
solution = fc.solve(mdp)
assert isinstance(solution, fc.Solution) and np.allclose(fc.evaluate(mdp, solution.policy), solution.values)
steps = fc.rollout(mdp, solution.policy, episodes=50, seed=1)
assert steps.dtype.names == ("state", "items", "position", "item", "reward", "next_state")
counts = fc.count_steps(steps, task)
assert counts == fc.Counts(examined=counts.examined, transitions=counts.transitions)
assert (counts + counts).clicks.sum() == 200 and fc.estimate_mdp(counts, task, smoothing=1).n_states == 2

# Learning
learners = [
    fc.CascadingVI(0.01, 0.1, "hoeffding", "bestperm", False),
    fc.CascadingBPI(0.01, 0.1, True),
    fc.AdaptVI(0.01, 0.1),
    fc.AdaptBPI(0.01, 0.1),
    fc.IntervalVI(0.01),
    fc.CascadingPSRL(),
    fc.CascadeUCB1("increasing"),
    fc.CascadeKLUCB(order="decreasing"),
]
assert all(isinstance(learner, fc.Learner) for learner in learners)
run = fc.simulate(mdp, learners[0], 100, [4, 5], 1, 0.0, [10], False)
assert isinstance(run, fc.Simulation) and run.episodes.tolist() == [10, 100] and run.regret.shape == (2, 2)
assert (run.policy.shape, run.seconds.shape, run.seeds.tolist()) == ((2, 2, 2, 2), (2,), [4, 5])
assert (run.learner, run.replan_growth) == (learners[0], 0)
found = fc.identify(mdp, learners[4], 0.5, 2, 10**6, 0.1, 1, False)
assert isinstance(found, fc.Identification) and found.stopped.all() and (found.gap <= found.epsilon).all()
assert found.episodes.shape == found.seconds.shape == found.seeds.shape == found.policy.shape[:1]
agent = fc.Agent(learners[0], task, 100, counts, 0)
agent.observe(steps[0])
plan = pickle.loads(pickle.dumps(agent)).plan()
assert isinstance(plan, fc.Plan) and (plan.lower <= plan.upper).all() and plan.loss_bound is None
assert agent.counts.transitions.sum() == 102 and (agent.learner, agent.task) == (learners[0], task)


# A learner of one's own
@numba.njit
def own_plan(memory, seen: Tally, board: Board, rng: Rng):
    attraction, weight, work, observed = memory
    assert seen.transitions.sum() == seen.clicks.sum() == seen.visits.sum() == observed[0] <= seen.examined.sum()
    for item in range(len(weight)):
        attraction[item] = beta(rng, 1.0, 1.0) * uniform(rng)
        weight[item] = gamma(rng, 2.0) + abs(normal(rng)) + binomial(rng, 5, 0.5)
    for step in range(len(board.policy)):
        for state in range(len(seen.visits)):
            board.upper[step, state] = best_perm(attraction, weight, 0.0, work, board.policy[step, state])
            board.lower[step, state], board.loss_bound[step, state] = 0, 10 / (1 + observed[0])


@numba.njit
def own_observe(memory, state, items, item, next_state, times):
    memory[3][0] += times


@numba.njit
def own_outgrown(memory, growth):
    return False


@dataclasses.dataclass(frozen=True)
class Own(fc.Learner):
    plan, observe, outgrown = staticmethod(own_plan), staticmethod(own_observe), staticmethod(own_outgrown)
    reports = ("upper", "lower", "loss_bound")

    def start(self, task, episodes):
        return np.zeros(task.n_items), np.zeros(task.n_items), workspace(task.n_items, task.max_items), np.zeros(1)

    def memory_bytes(self, task):
        return 1000


assert fc.identify(mdp, Own(), epsilon=0.01, seeds=1, replan_growth=0.5).stopped.all()
assert isinstance(workspace(3, 2), Workspace)
assert Board._fields[:6] == ("policy", "upper", "lower", "loss_bound", "wanted", "n_wanted")
assert Tally._fields[:7] == ("examined", "clicks", "transitions", "visits", "changed", "n_changed", "before")

# Sweeps
spec = {"episodes": 50, "seeds": 2, "record": 5, "instance": {"kind": "from_ratings", "scale": [5, 10]}}
spec["instance"] |= {"n_states": 2, "n_items": 2, "max_items": 2}
fc.sweep(spec | {"learners": [{"kind": "CascadingVI", "label": "ours"}]}, "study", None, 1, "ratings.csv", False)
results = fc.load("study", earlier=True)
assert isinstance(results, fc.Results) and results.complete and results.finished == results.planned == 4
assert results.runs.column_names[:3] == ["learner", "instance", "scale"] and len(results.curves) == 20
assert results.summary["regret_ci95"].null_count == 0 and results.measured(0, "curve").shape == (2, 5)
assert results.policy(0).shape == (3, 2, 2) and not results.failures and results.provenance["environments"]
results.write_csv("runs.csv")
assert results.plot("figure.svg", False, True, None).exists() and issubclass(fc.SweepError, RuntimeError)
Path("sweep.toml").write_text(
    'episodes = 1e2\n[instance]\nkind = "file"\npath = "model.npz"\n[[learners]]\nkind = "CascadingVI"'
)
subprocess.run([sys.executable, "-m", "fastcasc", "run", "sweep.toml", "--out", "out", "--threads", "1"], check=True)
assert Path("out/regret.png").exists() and fc.__version__

# Gymnasium
env = gymnasium.make("fastcasc/Cascading-v0", mdp=mdp)
assert isinstance(env.unwrapped, CascadingEnv) and isinstance(env.action_space, ItemLists) and env.unwrapped.mdp == mdp
env.reset(seed=0)
agent.observe(env.step(env.action_space.sample())[-1])
envs = CascadingVectorEnv(3, mdp)
envs.reset(seed=0)
assert envs.step(envs.action_space.sample())[1].shape == (3,)

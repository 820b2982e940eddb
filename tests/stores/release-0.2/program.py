"""A program written against release 0.2, with each public name that is new in its manual. With release 0.1's program it
uses them all. It must run, unchanged, on every release.

Run it in an empty folder.
"""

import dataclasses
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium
import numba
import numpy as np
import pandas as pd
from scipy import sparse

import fastcasc as fc
import fastcasc.instances.sharing
from fastcasc.gym import CascadingScoresEnv, CascadingScoresVectorEnv, lists_from_scores
from fastcasc.instances.ratings import describe_ratings
from fastcasc.kernels import CurrentPlan, Rng, RunningCounts, best_perm, next_value_sum, workspace

# Models
stay = sparse.coo_array((np.full(12, 0.9), (np.arange(12), np.arange(12) // 3)))
thin = fc.CascadingMDP(np.full((4, 2), 0.5), 1, stay, 3, 2, 0, None, ["tea", "jam"], uniform=np.full((4, 3), 0.1))
assert fc.solve(thin).values[0, 0] == 2.25 and thin.transition.shape == (4, 3, 4)
assert dataclasses.replace(thin, transition=thin.sparse_transition, uniform=thin.uniform, horizon=2).horizon == 2
thin.save("model.npz")
assert fc.CascadingMDP.load("model.npz") == thin
mdp = fc.instances.layered(3, 4, 2)

events = [(user, item, 1 + user * item % 5, 10**9 + 60 * item) for user in range(1, 7) for item in range(1, 5)]
frame = pd.DataFrame(events, columns=["user", "item", "rating", "timestamp"])
frame.to_csv("ratings.csv", index=False)
with fastcasc.instances.sharing.reading_once():
    visits = fc.instances.from_sessions("ratings.csv", 3, 4, 2, gap=1800, window=10, smoothing=5, patience=0.5)
    assert fc.instances.from_ratings("ratings.csv", 2, 3) == fc.instances.from_ratings(frame, 2, 3)
assert (visits.n_items, visits.horizon, visits.max_items) == (3, 4, 2) and describe_ratings("ratings.csv", 2, 3)[1]
rows = [("s1", "boots", "d1 d2 d3", "d3 d2"), ("s1", "laces", "d4 d1", ""), ("s2", "boots", "d2 d1 d3", "")]
search = fc.instances.from_clicks(pd.DataFrame(rows, columns=["session", "query", "items", "clicks"]), 2, 4, 5, 2)
assert search.item_labels == ("d1", "d2", "d3", "d4") and search.attraction[0].tolist() == [0, 0.5, 0, 0]

# Planning and counts
solution = fc.solve(mdp)
assert list(solution.to_frame()) == ["step", "state", "items", "value"] and len(fc.policy_frame(mdp, solution.policy))
assert fc.evaluate(mdp, solution.policy[0]).shape == (4, 5)
steps = fc.rollout(mdp, solution.policy[0], 20, np.random.default_rng(0))
counts = fc.count_steps(steps, mdp.task)
assert fc.Counts(counts.examined, counts.sparse_transitions) == counts == pickle.loads(pickle.dumps(counts))
assert fc.estimate_mdp(counts, mdp.task).task == mdp.task
agent = fc.Agent(fc.IntervalVI(), mdp.task, 100, counts, None)
assert list(agent.plan().to_frame())[:3] == ["step", "state", "items"]

# Results of one call
run = fc.simulate(mdp, fc.CascadingVI(), 100, 2, 1, 0.0, 4, False, True)
assert list(run.to_frame()) == ["seed", "episode", "regret"] and run.counts[0].clicks.sum() == 300
assert len(run.to_frame("policy")) and {"examined", "clicks"} <= set(run.to_frame("counts"))
assert run.plot(run.plot(), "again").figure
found = fc.identify(mdp, fc.IntervalVI(), 1.0, 2, 10**7, 0.1, 1, False, True)
assert list(found.to_frame()) == ["seed", "episodes", "stopped", "gap", "seconds"] and found.counts and found.plot()


def drawn(seed):
    return fc.instances.random(3, 4, 2, 2, seed=seed)


assert fc.simulate(drawn, fc.CascadingVI(), 10, 2).regret.shape == (2, 10)


# Learners of one's own
@dataclasses.dataclass(frozen=True)
class Greedy(fc.PythonLearner):
    prior: float = 5.0

    revision = 2

    def start(self, task, episodes):
        return task, []

    def plan(self, memory, counts, rng):
        task, seen = memory
        assert sum(seen) == counts.transitions.sum() and 0 <= rng.random() < 1
        attraction = (counts.clicks[:, :-1] + self.prior) / (counts.examined + self.prior)
        bound = np.full((task.horizon + 1, task.n_states), 1 / (1 + len(seen)))
        return fc.Plan(fc.best_perm(attraction, task.reward, 0.0, task.max_items)[1], bound, bound, bound)

    def observe(self, memory, steps):
        memory[1].append(len(steps["item"]))


@numba.njit
def plan(memory, seen: RunningCounts, current: CurrentPlan, rng: Rng):
    reward, attraction, work, ones = memory
    for state in range(len(reward)):
        for item in range(len(attraction)):
            attraction[item] = (next_value_sum(seen, state, item, ones) + 5.0) / (seen.examined[state, item] + 5.0)
        for step in range(len(current.policy)):
            best_perm(attraction, reward[state], 0.0, work, current.policy[step, state])


@dataclasses.dataclass(frozen=True)
class FastGreedy(fc.Learner):
    plan, dense_transitions = staticmethod(plan), False

    def start(self, task, episodes):
        return task.reward, np.zeros(task.n_items), workspace(task.n_items, task.max_items), np.ones(task.n_states)


assert np.array_equal(fc.simulate(mdp, Greedy(), 30, 1).regret, fc.simulate(mdp, FastGreedy(), 30, 1).regret)
assert fc.identify(mdp, Greedy(), 0.1, 1).episodes.tolist() == [9]

# Sweeps
spec = {"episodes": 50, "seeds": 3, "record": 5, "spacing": "log"}
learners = [{"kind": "CascadingVI"}, {"kind": Greedy, "label": "greedy"}]
results = fc.sweep(spec | {"instance": {"kind": "layered", "n_items": [4, 6]}, "learners": learners}, "study")
assert len(results.to_frame()) == 12 and results.figure("n_items", True, True, 3.25, False).axes
assert results.plot("figure.pdf", None, None, "n_items").exists() and len(results.slopes("n_items", "regret")) == 2
compared = {"difference", "difference_ci95", "p_uncorrected", "p", "paired", "runs", "baseline_runs"}
assert compared <= set(results.compare("CascadingVI", "regret").column_names)
assert all("greedy" in results.table(form, "CascadingVI", None) for form in ("markdown", "latex", "csv"))
paired = fc.sweep(
    spec | {"instance": {"kind": drawn, "seed": "run"}, "learners": [fc.CascadingVI(), Greedy()]}, "paired"
)
assert paired.compare("Greedy")["paired"].to_pylist() == [True]
Path("models.py").write_text("import fastcasc as fc\ndef chain(n_items):\n    return fc.instances.layered(2, n_items)")
Path("sweep.toml").write_text(
    'episodes = 10\nseeds = 2\ninstance = {kind = "models.py:chain", n_items = [4, 5]}\nlearners.kind = "IntervalVI"'
)
for command in ("run sweep.toml --out out --threads 1", "table out --format csv --x n_items"):
    subprocess.run([sys.executable, "-m", "fastcasc", *command.split()], check=True)

# Gymnasium
env = gymnasium.make("fastcasc/CascadingScores-v0", mdp=mdp)
assert isinstance(env.unwrapped, CascadingScoresEnv) and env.reset(seed=0)[1] == {}
agent.observe(env.step(env.action_space.sample())[-1])
envs = CascadingScoresVectorEnv(3, mdp, None)
envs.reset(seed=0)
agent.observe(envs.step(envs.action_space.sample())[-1])
assert lists_from_scores([0.0, 1.0, -1.0], 3).tolist() == [1, 0, -1] and agent.counts.clicks.sum() == 64

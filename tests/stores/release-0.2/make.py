"""How release 0.2 made the files beside this one, run in this folder. Never run it again here."""

import pickle
from pathlib import Path

import gymnasium

import fastcasc as fc
import fastcasc.gym

mdp = fc.instances.random(4, 5, 3, 2, successors=2, seed=1)
mdp.save("model.npz")


class InScript(fc.PythonLearner):
    def plan(self, task, counts, rng):
        return [[1, 0]] * task.n_states


fc.sweep({"episodes": 40, "seeds": 2, "instance": mdp, "learners": InScript()}, "results")
results = fc.sweep("sweep.toml", "results")
solution = fc.solve(mdp)
environments = [
    gymnasium.make("fastcasc/Cascading-v0", mdp=mdp).unwrapped,
    gymnasium.make_vec("fastcasc/CascadingScores-v0", 3, mdp=mdp),
]
for environment in environments:
    environment.reset(seed=0)
objects = {
    "mdp": mdp,
    "task": mdp.task,
    "solution": solution,
    "counts": fc.count_steps(fc.rollout(mdp, solution.policy, 20), mdp.task),
    "plan": fc.Agent(fc.CascadingVI(), mdp.task).plan(),
    "simulation": fc.simulate(mdp, fc.CascadingVI(bonus_scale=0.01), 20, 2, record=2, keep_counts=True),
    "identification": fc.identify(mdp, fc.IntervalVI(), 1.0, 2, replan_growth=0.1, keep_counts=True),
    "results": results,
    "learners": [kind() for kind in fc.learners.BUILT_IN.values()],
    "environments": environments,
}
Path("objects.pickle").write_bytes(pickle.dumps(objects))

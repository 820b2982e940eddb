"""Store Agents as the fastcasc on the path pickles them, each with what it went on to do.

PYTHONPATH=<a checkout>:tests python tests/stores/make_agents.py tests/stores/<folder> [learners to leave out]
"""

import lzma
import pickle
import sys
from pathlib import Path

import numpy as np
from stores import agent_learners as mine

import fastcasc as fc

FILE = "agents.pickle.xz"


def learners():
    scaled = {"bonus_scale": 0.01}
    settings = dict.fromkeys(["CascadingVI", "CascadingBPI", "AdaptVI", "GreedyVI"], scaled)
    settings["AdaptBPI"] = {"bonus_scale": 1e-4}
    found = {name: kind(**settings.get(name, {})) for name, kind in fc.learners.BUILT_IN.items()}
    found["Oracle"] = fc.CascadingVI(0.1, 0.02, "hoeffding", "exhaustive", True)
    if hasattr(fc.Agent, "click_model"):
        found["LearningUser"] = fc.PooledVI(learn_click_model=True)
    names = ["Fading", "Wrapper", "Pair", "Noisy", "Recent", "Repeating", "Nested"]
    return found | {name: getattr(mine, name)() for name in names if hasattr(mine, name)}


def new_task():
    rng = np.random.default_rng(0)
    reward = rng.random((3, 9))
    return fc.Task(reward, 3, 2, 0, *([rng.random((9, 2))] if hasattr(fc, "StepLearner") else []))


def random_steps(task, count, seed):
    """The first three have no click, so a state's last group of items is counted before its first."""
    rng = np.random.default_rng(seed)
    state, next_state = rng.integers(task.n_states, size=(2, count))
    items = rng.random((count, task.n_items)).argsort()[:, : task.max_items]
    position = rng.integers(-1, task.max_items, count)
    state[:3], position[:3] = range(3), -1
    items[(position < 1) & (rng.random(count) < 0.2), 1:] = -1
    return {"state": state, "items": items, "position": position, "next_state": np.minimum(next_state, items[:, 0])}


def go_on(agent, later):
    """Plans and counts, as plain arrays."""
    done = []
    for steps in later:
        plan = agent.plan()
        done.append({name: getattr(plan, name) for name in ("policy", "upper", "lower", "loss_bound")})
        if hasattr(agent, "choose") and isinstance(agent.learner, fc.StepLearner):
            done[-1]["chosen"] = np.array([agent.choose(step, state) for step in (2, 1, 0) for state in range(3)])
        done[-1] |= {"examined": np.array(agent.counts.examined), "transitions": np.array(agent.counts.transitions)}
        agent.observe(steps)
    return done


def agents_of(learner, task):
    """When new, before a first plan, and after some plans and then more steps."""
    for stage in ("new", "unplanned", "planned"):
        agent = fc.Agent(learner, task, episodes=37, seed=5)
        if stage != "new":
            agent.observe(random_steps(task, 6000, 1))
        if stage == "planned":
            go_on(agent, [random_steps(task, 5, seed) for seed in (2, 3)])
        yield stage, agent


def make(left_out=()):
    task, cases = new_task(), {}
    later = [random_steps(task, 6, seed) for seed in (4, 5, 6)]
    for name, learner in learners().items():
        for stage, agent in agents_of(learner, task) if name not in left_out else ():
            cases[name, stage] = pickle.dumps(agent, 4), go_on(agent, later)
    return {"reward": np.array(task.reward), "later": later, "cases": cases}


if __name__ == "__main__":
    stored, folder = make(sys.argv[2:]), Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    with lzma.open(folder / FILE, "xb") as file:  # never over a stored one
        pickle.dump(stored, file, 4)

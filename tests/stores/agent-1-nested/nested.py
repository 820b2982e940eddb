"""A user's learner of release 0.3 that holds built-in memories.

With that release and this folder on the path, `python -c "import nested; nested.make()"` wrote `nested.pickle.xz`.
"""

import lzma
import pickle
from dataclasses import dataclass
from pathlib import Path

import numba
from stores.make_agents import go_on, new_task, random_steps

import fastcasc as fc

FILE = Path(__file__).with_name("nested.pickle.xz")
INNER = fc.GreedyVI(bonus_scale=0.01), fc.CascadeLinUCB(), fc.TSCascade(), fc.PooledVI()
choose_greedy, choose_linear, choose_drawn, choose_pooled = (type(learner).choose for learner in INNER)
observe_greedy, observe_linear, _, observe_pooled = (type(learner).observe for learner in INNER)


@numba.njit
def choose(memory, step, state, rng):
    greedy, linear, drawn, pooled, earned = memory
    if state == 0 and earned[0] > 0:
        return choose_linear(linear, step, state, rng)
    if state == 1 and step == 0:
        return choose_drawn(drawn, step, state, rng)
    if step < 0:
        return choose_pooled(pooled, step, state, rng)
    return choose_greedy(greedy, step, state, rng)


@numba.njit
def observe(memory, outcome):
    observe_greedy(memory[0], outcome)
    observe_linear(memory[1], outcome)
    observe_pooled(memory[3], outcome)
    memory[4][0] += outcome.reward


@dataclass(frozen=True)
class Nested(fc.StepLearner):
    choose, observe = staticmethod(choose), staticmethod(observe)

    def start(self, task, episodes):
        return *(learner.start(task, episodes) for learner in INNER), task.reward[0, :1] * 0


def make():
    task = new_task()
    later = [random_steps(task, 6, seed) for seed in (4, 5, 6)]
    agent = fc.Agent(Nested(), task, episodes=37, seed=5)
    agent.observe(random_steps(task, 3000, 1))
    go_on(agent, [random_steps(task, 5, seed) for seed in (2, 3)])
    data = pickle.dumps(agent, 4)
    with lzma.open(FILE, "xb") as file:  # never over a stored one
        pickle.dump((data, later, go_on(agent, later)), file, 4)

"""SlateQ (Ie et al., IJCAI 2019) in a table, as a step learner. In a sweep file: kind = "slateq.py:SlateQ"."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

import fastcasc as fc


@dataclass(frozen=True)
class SlateQ(fc.PythonStepLearner):
    """A list's Q-value is the mean of its items' Q-values under the user's choice, so only those are learned."""

    explore: float = 0.05

    def start(self, task: fc.Task, episodes: int) -> SimpleNamespace:
        shape = task.horizon, task.n_states, task.n_items + 1  # the last item is no click
        q = np.zeros(shape) + np.arange(task.horizon, 0, -1)[:, None, None]  # optimistic: the steps that are left
        q[..., -1] -= 1
        clicks, examined = np.ones((2, *task.reward.shape))
        return SimpleNamespace(task=task, q=q, updates=np.zeros(shape), clicks=clicks, examined=examined, step=0)

    def best_list(self, memory: SimpleNamespace, step: int, state: int) -> tuple[float, np.ndarray]:
        attraction, q = memory.clicks[state] / memory.examined[state], memory.q[step, state]
        return fc.best_perm(attraction, q[:-1], q[-1], memory.task.max_items)

    def choose(self, memory: SimpleNamespace, step: int, state: int, rng: np.random.Generator) -> np.ndarray:
        memory.step = step
        if rng.random() < self.explore:
            return rng.choice(memory.task.n_items, memory.task.max_items, replace=False)
        return self.best_list(memory, step, state)[1]

    def observe(self, memory: SimpleNamespace, outcome: np.void) -> None:
        state, items, position, item, reward, next_state = outcome
        step, horizon = memory.step, memory.task.horizon
        memory.examined[state, items[items >= 0][: position + 1 or None]] += 1
        memory.clicks[state, item] += item >= 0
        target = reward + (self.best_list(memory, step + 1, next_state)[0] if step + 1 < horizon else 0)
        memory.updates[step, state, item] += 1
        rate = (horizon + 1) / (horizon + memory.updates[step, state, item])
        memory.q[step, state, item] += rate * (target - memory.q[step, state, item])


if __name__ == "__main__":
    print(fc.simulate(fc.instances.layered(), SlateQ(), episodes=5000, seeds=2, shuffle_items=True))

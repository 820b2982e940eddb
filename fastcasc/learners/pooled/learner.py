"""PooledVI's parameters, and how its memory is made, stored and grown."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from fastcasc.learners.pooled import learned_user, variants
from fastcasc.learners.pooled import memory as memories
from fastcasc.learners.pooled.memory import Memory
from fastcasc.learners.step import StepLearner
from fastcasc.model import checks
from fastcasc.model.click_model import ClickModel
from fastcasc.model.task import Task


@dataclass(frozen=True)
class PooledLearner(StepLearner):
    pooling: float = 5.0
    optimism: float = 1.0
    learn_click_model: bool = field(default=False, kw_only=True)

    pair_index: ClassVar[Any] = None
    """`pair_index(mean, count, bonus, rng)` is a subclass's own index of a pair, in place of mean + bonus."""

    pair_weight: ClassVar[Any] = None
    """`pair_weight(plain, count, bonus, rng)` is a subclass's own weight of a pair, in place of plain + bonus."""

    stops_when_final = True
    _kept_since = 2

    def __post_init__(self) -> None:
        self._store(pooling=checks.real("pooling", self.pooling, 1e-6, 1e9))
        self._store(optimism=checks.real("optimism", self.optimism, 0, 1e9))
        checks.one_of("learn_click_model", self.learn_click_model, (False, True))

    def memory_bytes(self, task: Task) -> int:
        return memories.memory_bytes(task) + self.learn_click_model * learned_user.user_bytes(task)

    def start(self, task: Task, episodes: int) -> Memory:
        if self.learn_click_model:
            memory = learned_user.new_memory(task, self.pooling, self.optimism)
        else:
            memory = memories.new_memory(task, self.pooling, self.optimism)
        return memory._replace(parameters=variants.parameters_of(self))

    def _hooks(self, plain: Any) -> Any:
        return variants.hooks_of(self, plain)

    @property
    def _start_from(self) -> Any:
        """This is None when the click model is learned, which needs more than the first clicks that counts hold."""
        return None if self.learn_click_model else memories.count_into

    def _kept(self, memory: Memory) -> dict[str, np.ndarray]:
        return memories.kept_arrays(memory) | self._seen(memory)

    def _seen(self, memory: Memory) -> dict[str, np.ndarray]:
        return {} if memory.user is None else learned_user.seen_arrays(memory)

    def _click_model(self, memory: Memory) -> ClickModel | None:
        return None if memory.user is None else learned_user.believed(memory.user)

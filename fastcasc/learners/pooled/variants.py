"""Let a subclass of PooledVI replace a pair's index or its weight by a rule: a function under `numba.njit`.

Such a function takes three numbers and the generator, and then any of the learner's parameters that it names.
"""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.hooks import around, is_compiled
from fastcasc.kernels.best_lists import MAX_WEIGHT
from fastcasc.kernels.sampling import Rng
from fastcasc.learners.pooled.memory import Memory
from fastcasc.learners.pooled.shortlists import Row
from fastcasc.model import checks
from fastcasc.model.checks import Ints

_RULES = "pair_index", "pair_weight"
_GIVEN = 4  # the number of arguments that a rule takes before the learner's parameters


class Variant(NamedTuple):
    index_rule: Any  # or None for PooledVI's own
    weight_rule: Any
    rng: Rng


def _own_rule() -> None:
    """Stands among the hooks for a rule that is not replaced."""


class VariantHooks(NamedTuple):
    """The hooks of `StepHooks` plus the subclass's rules, so that the cache and sweeps see their code."""

    choose: Any
    observe: Any
    pair_index: Any
    pair_weight: Any

    def among(self) -> Callable[..., Ints]:
        choose = self.choose.among
        index_rule = _checked(self.pair_index, 0, "pair_index returned NaN or infinity")
        weight_rule = _checked(self.pair_weight, 1, "pair_weight returned NaN or infinity")

        def choose_by_rules(own: Memory, step: int, state: int, rng: Rng, allowed: Any) -> Ints:
            varied = Memory(
                own.beliefs,
                own.lists,
                own.overall,
                own.rewards,
                own.usual_rewards,
                own.scratch,
                own.is_final,
                own.has_final,
                own.stock,
                own.user,
                own.parameters,
                Variant(index_rule, weight_rule, rng),
            )
            return choose(varied, step, state, rng, allowed)

        return inline(choose_by_rules)


def hooks_of(learner: Any, plain: Any) -> Any:
    rules = _rules_of(learner)
    if not any(rules):
        return plain
    name = type(learner).__name__
    for rule, function in zip(_RULES, rules, strict=True):
        if function is not None and not is_compiled(function):
            raise TypeError(f"{name}.{rule} must be a function compiled by numba.njit, as a staticmethod")
    if not hasattr(plain.choose, "among"):
        raise TypeError(f"{name} has a choose of its own, which would never call its pair_index or pair_weight")
    return VariantHooks(*plain, *(function or _own_rule for function in rules))


def parameters_of(learner: Any) -> tuple[tuple[float, ...], ...]:
    """For each rule, the values of the learner's parameters that it takes."""
    found = []
    for rule, function in zip(_RULES, _rules_of(learner), strict=True):
        name = f"{type(learner).__name__}.{rule}"
        names = list(inspect.signature(function).parameters) if function else [""] * _GIVEN
        if len(names) < _GIVEN or not all(hasattr(learner, parameter) for parameter in names[_GIVEN:]):
            wanted = "an estimate, a count, a bonus and rng, and then only parameters of the learner"
            raise TypeError(f"{name} takes {', '.join(names)}; it must take {wanted}")
        found.append(tuple(checks.real(own, getattr(learner, own), -np.inf) for own in names[_GIVEN:]))
    return tuple(found)


def _rules_of(learner: Any) -> list[Any]:
    return [getattr(type(learner), rule) for rule in _RULES]


def _checked(rule: Any, number: int, message: str) -> Any:
    def checked(estimate: float, count: float, bonus: float, rng: Rng, parameters: Any) -> float:
        result = float(rule(estimate, count, bonus, rng, *parameters[number]))
        if not abs(result) <= MAX_WEIGHT:
            raise ValueError(message)
        return result

    return None if rule is _own_rule else around(rule, checked)


@inline
def replace_estimates(variant: Variant | None, memory: Memory, row: Row) -> None:
    if variant is not None:
        _replace_indices(variant.index_rule, variant.rng, memory, row)
        _replace_weights(variant.weight_rule, variant.rng, memory, row)


@inline
def _replace_indices(rule: Any, rng: Rng, memory: Memory, row: Row) -> None:
    if rule is not None:
        scratch = memory.scratch
        for at in range(row.no_click):
            if row.items[at] < memory.beliefs.seen.no_click:
                mean = scratch.mean[at]
                count = row.examined[at] + memory.beliefs.pooling
                index = rule(mean, count, scratch.indices[at] - mean, rng, memory.parameters)
                scratch.indices[at] = min(max(index, 0.0), 1.0)


@inline
def _replace_weights(rule: Any, rng: Rng, memory: Memory, row: Row) -> None:
    if rule is not None:
        scratch = memory.scratch
        for at in range(row.no_click + 1):
            if row.items[at] <= memory.beliefs.seen.no_click:
                plain = scratch.plain[at]
                count = row.clicks[at] + memory.beliefs.pooling
                scratch.weight[at] = rule(plain, count, scratch.weight[at] - plain, rng, memory.parameters)

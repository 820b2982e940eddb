"""A user's learner in the compiled loop."""

import shutil
from dataclasses import dataclass

import numba
import numpy as np
import pytest
from support import EXAMPLES

import fastcasc as fc
from fastcasc.sweeps.describing.plugins import learner_class

MDP = fc.instances.layered(3, 4)
EpsilonGreedy = learner_class("epsilon_greedy.py:EpsilonGreedy", EXAMPLES)


@numba.njit
def show_fixed(memory, seen, plan, rng):
    plan.policy[:] = memory[0].copy()  # a user's code may allocate


@dataclass(frozen=True)
class Fixed(fc.Learner):
    items: tuple = (0, 1, 2)

    plan = staticmethod(show_fixed)

    def start(self, task, episodes):
        return (np.tile(self.items, (task.horizon, task.n_states, 1)),)


@pytest.mark.parametrize("growth", [0.0, 0.1])
@pytest.mark.slow
def test_the_example_learns_and_gives_the_same_bits_on_two_threads(growth):
    one, two = (fc.simulate(MDP, EpsilonGreedy(), 4000, 6, threads, growth) for threads in (1, 2))
    assert np.array_equal(one.regret, two.regret) and np.array_equal(one.policy, two.policy)
    aimless = fc.simulate(MDP, EpsilonGreedy(explore=1), 4000, 6, replan_growth=growth)
    assert one.regret[:, -1].mean() < aimless.regret[:, -1].mean() / 2


@pytest.mark.slow
def test_the_example_in_a_sweep_until_its_code_changes(tmp_path, computed):
    path = tmp_path / "mine.py"
    shutil.copy(EXAMPLES / "epsilon_greedy.py", path)
    spec = {"episodes": 100, "seeds": 2, "instance": MDP}
    spec["learners"] = {"kind": f"{path}:EpsilonGreedy", "explore": [0.0, 0.5]}
    results = fc.sweep(spec, tmp_path / "out")
    fc.sweep(spec, tmp_path / "out")
    assert len(computed) == 4
    assert results.runs["regret"].to_pylist()[2:] == fc.simulate(MDP, EpsilonGreedy(0.5), 100, 2).regret[:, -1].tolist()
    path.write_text(path.read_text().replace("(clicks + 1)", "(clicks + 2)"))
    computed.clear()
    fc.sweep(spec, tmp_path / "out")
    assert len(computed) == 4


def test_regret_is_the_policys_exact_loss(tmp_path):
    policy = Fixed().start(MDP.task, 1)[0]
    loss = fc.solve(MDP).values[0, 0] - fc.evaluate(MDP, policy)[0, 0]
    results = fc.sweep({"episodes": 1000, "seeds": 1, "instance": MDP, "learners": {"kind": Fixed}}, tmp_path)
    assert results.runs["regret"].to_pylist() == pytest.approx([1000 * loss], rel=1e-12)
    assert np.array_equal(fc.Agent(Fixed(), MDP.task).plan().policy, policy)


@pytest.mark.parametrize(
    ("items", "cause"),
    [((0, 0, 1), "repeats"), ((0, -1, 1), "hole"), ((-1, -1, -1), "at least"), ((4, 0, 1), "outside")],
)
def test_a_bad_list_is_refused(items, cause):
    for action in (lambda: fc.simulate(MDP, Fixed(items), 10, 1), fc.Agent(Fixed(items), MDP.task).plan):
        with pytest.raises(ValueError, match=rf"Fixed's policy\[0, 0.*{cause}"):
            action()


def test_a_planner_that_is_not_compiled_or_a_memory_that_cannot_be_stored_is_refused():
    with pytest.raises(TypeError, match=r"Plain\.plan must be a function compiled by numba\.njit"):
        fc.simulate(MDP, type("Plain", (Fixed,), {"plan": show_fixed.py_func})(), 10, 1)
    with pytest.raises(TypeError, match=r"memory\.0 must be an array, a number or a tuple of those, not list"):
        fc.simulate(MDP, type("Listed", (Fixed,), {"start": lambda *_: ([],)})(), 10, 1)


@numba.njit
def divide_by_count(memory, seen, plan, rng):
    plan.upper[0, 0] = seen.clicks[0, 0] / seen.examined[0, 0]
    plan.policy[:] = memory[0]


def test_a_planner_that_divides_by_zero_raises_as_it_would_alone():
    with pytest.raises(ZeroDivisionError):
        fc.simulate(MDP, type("Hasty", (Fixed,), {"plan": staticmethod(divide_by_count)})(), 10, 1)


@pytest.mark.parametrize("reports", ["loss_bound", ("uper",)])
def test_an_unknown_report_is_refused(reports):
    with pytest.raises(ValueError, match=r"Vague\.reports must be a tuple of names"):
        fc.Agent(type("Vague", (Fixed,), {"reports": reports})(), MDP.task)


@pytest.mark.parametrize("inner", [fc.IntervalVI(), fc.AdaptVI()], ids=repr)
@pytest.mark.slow
def test_a_learner_can_wrap_a_built_in_one(inner):
    """AdaptVI's own counts outgrow their first pool here. `test_wrapped_planners` has CascadingVI."""
    inner_plan, inner_observe = type(inner).plan, type(inner).observe

    @numba.njit
    def plan(memory, seen, current, rng):
        inner_plan(memory[1], seen, current, rng)

    @numba.njit
    def observe(memory, state, items, item, next_state, times):
        inner_observe(memory[1], state, items, item, next_state, times)

    members = {"plan": staticmethod(plan), "observe": staticmethod(observe)}
    outer = type("Outer", (fc.Learner,), members | {"start": lambda _, *given: (0, inner.start(*given))})()
    mdp = fc.instances.random(20, 7, 3, 2, successors=12)
    assert np.array_equal(fc.simulate(mdp, outer, 3000, 1).regret, fc.simulate(mdp, inner, 3000, 1).regret)

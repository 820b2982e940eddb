"""Every loop runs a user's compiled functions as they are now."""

import numba
import numpy as np
import pytest

import fastcasc as fc

MDP = fc.instances.layered(2, 4, 2)
SOURCE = """
@numba.njit
def item():
    return ITEM

@numba.njit
def plan(memory, seen, plan, rng):
    for step in range(plan.policy.shape[0]):
        for state in range(plan.policy.shape[1]):
            plan.policy[step, state, 0], plan.policy[step, state, 1] = item(), -1

class Fixed(fc.Learner):
    plan = staticmethod(plan)

    def start(self, task, episodes):
        return ()
"""


def notebook(item):
    names = {"__name__": "__main__", "numba": numba, "fc": fc, "ITEM": item}
    exec(SOURCE, names)
    return names


def shown(learner, agent):
    """By a run, a new agent and an old one."""
    policies = fc.simulate(MDP, learner, 1, 1).policy[0], fc.Agent(learner, MDP.task).plan().policy, agent.plan().policy
    return np.array(policies)[:, 0, 0, 0].tolist()


@pytest.mark.parametrize("recompiled", [("item", "plan")])
def test_a_recompiled_function_reaches_every_loop(recompiled):
    names = notebook(0)
    learner = names["Fixed"]()
    agent = fc.Agent(learner, MDP.task)
    assert shown(learner, agent) == [0, 0, 0]
    names["ITEM"] = 1
    for name in recompiled:
        names[name].recompile()
    assert agent.plan().policy[0, 0, 0] == 1 and shown(learner, agent) == [1, 1, 1]

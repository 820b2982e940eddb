"""`Agent.observe` and `count_steps` on the infos of Gymnasium's environments."""

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers.vector import DictInfoToList

import fastcasc as fc
from fastcasc.gym import CascadingEnv

MDP = fc.instances.random(n_states=3, n_items=4, max_items=2, horizon=3, successors=2, seed=1)
ACTIONS = np.array([[2, 1], [3, -1], [1, 3]])


class Logged(gymnasium.Wrapper):
    """Notes each step that really happened."""

    def __init__(self, log):
        super().__init__(CascadingEnv(MDP))
        self.log = log

    def step(self, action):
        result = super().step(action)
        self.log.append(result[-1])
        return result


def staggered(mode, as_list=False):
    """The infos of three environments that a partial reset has put out of step, and their true steps."""
    log = []
    envs = SyncVectorEnv([lambda: Logged(log)] * 3, autoreset_mode=mode)
    envs = DictInfoToList(envs) if as_list else envs
    infos = [envs.reset(seed=0)[1]]
    for time in range(12):
        *_, ended, _, info = envs.step(ACTIONS)
        infos.append(info)
        mask = np.array([False, time == 0, False]) | (ended & (mode == AutoresetMode.DISABLED))
        if mask.any():
            infos.append(envs.reset(options={"reset_mask": mask})[1])
    return infos, log


@pytest.mark.parametrize("as_list", [False, True])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_only_the_steps_that_happened_are_counted(mode, as_list):
    (infos, log), agent = staggered(mode, as_list), fc.Agent(fc.CascadingVI(), MDP.task)
    for info in infos:
        agent.observe(info)
    together = [one for info in infos for one in info] if as_list else infos
    assert agent.counts == fc.count_steps(together, MDP.task) == fc.count_steps(log, MDP.task)
    assert agent.counts.clicks.sum() == len(log) > 20


def test_the_empty_infos_of_our_vector_environment_count_nothing():
    class Watcher(fc.PythonLearner):
        def observe(self, memory, steps):
            lengths.append(len(steps))

    envs, lengths = gymnasium.make_vec("fastcasc/Cascading-v0", 3, mdp=MDP), []
    for agent in (fc.Agent(Watcher(), MDP.task), fc.Agent(fc.TSCascade(), MDP.task)):
        for info in [envs.reset(seed=0)[1], *(envs.step(ACTIONS)[-1] for _ in range(5))]:
            agent.observe(info)
        assert agent.counts.clicks.sum() == 12
    assert lengths == [3] * 4


def test_a_mask_hides_a_bad_step_and_keeps_the_places_of_errors():
    info = {"state": [9, 0, 1], "items": ACTIONS, "position": [5, 0, -1], "next_state": [0, 0, 7]}
    assert fc.count_steps(info | {"_state": [False, True, False]}, MDP.task).clicks.sum() == 1
    assert fc.count_steps(info | {"_state": [False] * 3}, MDP.task).clicks.sum() == 0
    with pytest.raises(ValueError, match=r"steps\['next_state'\]\[2\] is 7"):
        fc.count_steps(info | {"_state": [False, True, True]}, MDP.task)
    with pytest.raises(ValueError, match=r"has shape \(3,\), but steps\['_state'\] has \(2,\)"):
        fc.count_steps(info | {"_state": [False, True]}, MDP.task)


@pytest.mark.parametrize("table", [{"user": [1]}, {"items": [], "item": []}, {"_state": [False]}, [{}, {"user": 1}]])
def test_a_table_that_lacks_a_column_is_still_refused(table):
    with pytest.raises(ValueError, match="steps lacks 'state'"):
        fc.count_steps(table, MDP.task)

"""Every loop runs a user's compiled functions as they are now."""

import contextlib
import types

import numba
import numpy as np
import pytest
from support import run_python

import fastcasc as fc
from fastcasc.compiler.decorators import inline
from fastcasc.compiler.freshness import refresh, version_of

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


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("recompiled", [["item", "plan"], ["plan", "item"], ["plan"], ["item"]], ids="+".join)
def test_a_recompiled_function_reaches_every_loop(recompiled):
    """The first case may compile. The others find their loops in the cache, and so have no code to recompile."""
    names = notebook(0)
    learner = names["Fixed"]()
    agent = fc.Agent(learner, MDP.task)
    assert shown(learner, agent) == [0, 0, 0]
    names["ITEM"] = 1
    for name in recompiled:
        names[name].recompile()
    assert agent.plan().policy[0, 0, 0] == 1 and shown(learner, agent) == [1, 1, 1]


@pytest.mark.parametrize("is_compiled", [False, True])
def test_a_global_that_changes_without_a_recompile_is_taken_with_a_warning(is_compiled):
    names = notebook(0)
    learner = names["Fixed"]()
    agent = fc.Agent(learner, MDP.task)
    assert shown(learner, agent) == [0, 0, 0] and (not is_compiled or names["item"]() == 0)
    names["ITEM"] = 1
    with pytest.warns(UserWarning, match="item, plan.*compiled again") as caught:
        assert shown(learner, agent) == [1, 1, 1]
    assert len(caught) == 1


@pytest.mark.parametrize("is_watched", [False, True])
def test_a_function_that_was_compiled_around_an_outdated_one_is_outdated(is_watched):
    names = {"__name__": "__main__", "numba": numba, "K": 1}
    exec("inner = numba.njit(lambda: K)\nouter = numba.njit(lambda: inner())", names)
    refresh([names["outer"]] * is_watched)
    exec("inner()\nK = 2\nouter()\ninner.recompile()", names)
    assert names["outer"]() == 1 and not refresh([names["outer"]])
    assert names["outer"]() == 2


def test_code_that_cannot_be_compiled_again_is_in_doubt():
    names = {"__name__": "__main__", "numba": numba, "K": 1}
    exec("inner = numba.vectorize(lambda x: K)\nouter = numba.njit(lambda: inner(0))", names)
    assert not refresh([names["outer"]]) and names["outer"]() == 1
    names["K"] = 2
    names["outer"].recompile()
    with pytest.warns(UserWarning, match="restart"):
        assert "earlier value" in refresh([names["outer"]])[0]


def test_what_numba_cached_is_not_trusted(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import os, numba\nK = int(os.environ['K'])\n"
        "early = numba.njit(cache=True)(lambda: K)\nlate = numba.njit(cache=True)(lambda: K + 0)\nearly()"
    )
    code = """
import os, subprocess, sys, warnings, mine
from fastcasc.compiler.freshness import refresh
assert not refresh([mine.early, mine.late])
subprocess.run([sys.executable, "-c", "import mine; mine.late()"], env=os.environ | {"K": "9"}, check=True)
print(mine.early(), mine.late())
"""
    found = [run_python(code, cwd=tmp_path, K=value, NUMBA_CACHE_DIR=tmp_path) for value in (1, 2)]
    assert found == ["1 1\n", "2 2\n"]


@pytest.mark.parametrize("decorator", ["numba.njit", "numba.njit('int64()')"])
@pytest.mark.parametrize(("read", "says_so"), [("K", True), ("TABLE[0]", False)])
def test_code_that_was_compiled_before_a_learner_used_it_takes_the_present_values(decorator, read, says_so):
    names = {"__name__": "__main__", "numba": numba, "K": 1, "TABLE": np.array([1])}
    exec(f"inner = {decorator}(lambda: {read})\nouter = {decorator}(lambda: inner())\nouter()", names)
    names["K"] = names["TABLE"][0] = 2
    with pytest.warns(UserWarning, match="compiled again") if says_so else contextlib.nullcontext():
        assert not refresh([names["outer"]])
    assert names["outer"]() == 2


@pytest.mark.filterwarnings("ignore:a value that is read")
def test_code_that_was_compiled_while_a_global_had_another_value_is_outdated():
    names = {"__name__": "__main__", "numba": numba, "K": 1}
    exec("hook = numba.njit(lambda: K)", names)
    refresh([names["hook"]])
    exec("K = 2\nhook()\nK = 1", names)
    refresh([names["hook"]])
    assert names["hook"]() == 1


LOG = []


@numba.njit
def logging_hook():
    with numba.objmode():
        LOG.append(1)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_list_that_object_mode_fills_is_no_change():
    before = version_of([logging_hook])
    logging_hook()
    assert LOG == [1] and version_of([logging_hook]) == before


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_refresh_that_was_cut_short_trusts_no_old_code():
    names = {"__name__": "__main__", "numba": numba, "K": 1}
    exec("hook = numba.njit(lambda: K)\nhook()\nK = 2", names)
    with pytest.raises(UserWarning, match="compiled again"):
        refresh([names["hook"]])
    with pytest.warns(UserWarning, match="compiled again"):
        refresh([names["hook"]])
    assert names["hook"]() == 2


def test_a_value_that_is_read_through_an_alias_of_a_module_is_followed():
    names = {"__name__": "__main__", "numba": numba, "settings": types.ModuleType("my_settings")}
    exec("settings.K = 1\n@numba.njit\ndef hook():\n    alias = settings\n    return alias.K", names)
    assert not refresh([names["hook"]]) and names["hook"]() == 1
    names["settings"].K = 2
    with pytest.warns(UserWarning, match="compiled again"):
        refresh([names["hook"]])
    assert names["hook"]() == 2


def test_a_users_fastmath_does_not_reach_our_pieces():
    @inline
    def absorbed(small):
        return (small + 1e20) - 1e20

    assert numba.njit(fastmath=True)(lambda small: absorbed(small))(1.0) == 0

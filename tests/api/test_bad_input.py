"""Bad input is refused by name and index; odd but valid input just works."""

import gc
import re
import tracemalloc

import numba
import numpy as np
import pytest

import fastcasc as fc

MDP = fc.instances.random(n_states=3, n_items=4, horizon=2, max_items=3, successors=3)
POLICY = np.tile([0, 1, 2], (2, 3, 1))
ARRAYS = {"attraction": MDP.attraction, "reward": MDP.reward, "transition": MDP.transition, "start": np.full(3, 1 / 3)}


def refused(*parts):
    return pytest.raises(ValueError, match=".*".join(map(re.escape, parts)))


def model(**changes):
    return fc.CascadingMDP(**ARRAYS | {"horizon": 2, "max_items": 3} | changes)


def spoiled(array, index, value):
    array = np.array(array, dtype=float)
    array[index] = value
    return array


@pytest.mark.parametrize("value", [np.nan, np.inf, -0.1, 1.5])
@pytest.mark.parametrize(
    ("name", "index"), [("attraction", [1, 2]), ("reward", [2, 0]), ("transition", [1, 4, 2]), ("start", [1])]
)
def test_an_entry_that_is_no_probability(name, index, value):
    with refused(f"{name}{index} is {value}"):
        model(**{name: spoiled(ARRAYS[name], tuple(index), value)})


@pytest.mark.parametrize(
    ("name", "value", "rest"),
    [
        ("attraction", np.ones(4), " must have shape"),
        ("attraction", np.ones((0, 4)), " must have shape"),
        ("attraction", [[0.5, 0.5], [0.5]], " must be a rectangular array"),
        ("attraction", [["0.5"]], " must hold real numbers"),
        ("attraction", [[0.5, None]], "[0, 1] is not a number"),
        ("attraction", np.ma.masked_equal([[0.5, 0]], 0), "[0, 1] is masked"),
        ("reward", np.ones((4, 3)), " must have shape (3, 4)"),
        ("reward", np.ones((3, 4), complex), " must hold real numbers"),
        ("transition", MDP.transition[:, :4], " must have shape (3, 5, 3)"),
        ("transition", spoiled(MDP.transition, (2, 1), [0.5, 0.25, 0]), "[2, 1] sums to 0.75"),
        ("transition", spoiled(MDP.transition, (0, 4), [0.5, 0.5, 1e-5]), "[0, 4] sums to 1.00001"),
        ("max_items", 5, " is 5, more than the 4 items"),
        ("max_items", 0, " must be at least 1"),
        ("horizon", 0, " must be at least 1"),
        ("horizon", 2.5, " must be a whole number"),
        ("horizon", True, " must be a whole number"),
        ("start", 3, " must be at most 2"),
        ("start", -1, " must be at least 0"),
        ("start", [0.5, 0.5], " must have shape (3)"),
        ("start", [0.5, 0.5, 0.5], " sums to 1.5"),
        ("state_labels", ["a"], " must have 3 entries"),
    ],
)
def test_a_bad_model(name, value, rest):
    with refused(name + rest):
        model(**{name: value})


@pytest.mark.parametrize("function", [fc.evaluate, fc.rollout])
@pytest.mark.parametrize(
    ("policy", "parts"),
    [
        (spoiled(POLICY, (1, 2), [0, 4, 1]), ["policy[1, 2, 1]", "outside"]),
        (spoiled(POLICY, (1, 2), [0, 1, -2]), ["policy[1, 2, 2]", "outside"]),
        (spoiled(POLICY, (1, 2), [0.5, 1, 2]), ["policy[1, 2, 0]", "not a whole number"]),
        (spoiled(POLICY, (1, 2), [np.nan, 1, 2]), ["policy[1, 2, 0]", "nan"]),
        (spoiled(POLICY, (0, 1), [3, 0, 3]), ["policy[0, 1]", "repeats"]),
        (spoiled(POLICY, (0, 1), [0, -1, 2]), ["policy[0, 1]", "hole"]),
        (spoiled(POLICY, (0, 1), [-1, -1, -1]), ["policy[0, 1]", "at least one item"]),
        (POLICY[:1], ["policy must have shape (2, 3, 3)"]),
    ],
)
def test_a_bad_policy(function, policy, parts):
    with refused(*parts):
        function(MDP, policy)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0.5, 1.5], [1, 2], 0, 1), "attraction[1] is 1.5"),
        (([0.5, 0.5], [[1, 2], [np.nan, 2]], 0, 1), "weight[1, 0] is nan"),
        (([0.5, 0.5], [1, 2], [0, np.inf], 1), "no_click_weight[1] is inf"),
        (([0.5, 0.5], [1, 1e308], 0, 1), "weight[1] is 1e+308"),
        (([0.5, 0.5], [1, 2, 3], 0, 1), "attraction and weight must have the same items"),
        (([], [], 0, 1), "attraction and weight must have the same items"),
        ((np.ones((2, 2)), [1, 2], [0, 0, 0], 1), "no_click_weight have batch shapes"),
        (([0.5, 0.5], [1, 2], 0, 3), "max_items must be at most 2"),
    ],
)
def test_bad_arguments_of_best_perm(arguments, message):
    with refused(message):
        fc.best_perm(*arguments)


@pytest.mark.parametrize(
    ("function", "name", "value"),
    [
        *[(fc.simulate, "episodes", value) for value in (0, 1.5, 10**16, "many")],
        *[(fc.simulate, "seeds", value) for value in (0, [], [1, -1], 10**9)],
        *[(fc.simulate, "record", value) for value in (0, [5, 5], [10**6], [0])],
        *[(fc.simulate, "replan_growth", value) for value in (-0.1, np.nan)],
        (fc.simulate, "threads", 0),
        *[(fc.identify, "epsilon", value) for value in (0, -1, np.nan)],
        (fc.identify, "max_episodes", 0),
    ],
)
def test_bad_settings_of_a_run(function, name, value):
    with refused(name):
        function(MDP, fc.IntervalVI(), **{name: value})


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        *[(kind, "delta", value) for kind in (fc.CascadingVI, fc.AdaptBPI, fc.IntervalVI) for value in (0, 1, np.nan)],
        *[(kind, "bonus_scale", -1) for kind in (fc.CascadingVI, fc.CascadingBPI, fc.AdaptVI)],
        (fc.CascadingVI, "bonus", "Bernstein"),
        (fc.CascadingVI, "oracle", None),
        (fc.CascadingBPI, "as_printed", "no"),
        (fc.CascadeUCB1, "order", "random"),
    ],
)
def test_bad_parameters_of_a_learner(kind, name, value):
    with refused(f"{name} must"):
        kind(**{name: value})


def test_counts_that_cannot_be_or_do_not_fit():
    examined, transitions = np.full((3, 4), 3), np.ones((3, 5, 3), int)
    with refused("examined[1, 2] is 2, fewer than"):
        fc.Counts(spoiled(examined, (1, 2), 2), transitions)
    with refused("transitions[0, 4, 1] is -1"):
        fc.Counts(examined, spoiled(transitions, (0, 4, 1), -1))
    with refused("counts.examined must have shape (3, 4)"):
        fc.Agent(fc.CascadingVI(), MDP.task, counts=fc.Counts(examined[:, 1:], transitions[:, 1:]))
    with refused("counts cannot start AdaptVI"):
        fc.Agent(fc.AdaptVI(), MDP.task, counts=fc.Counts(examined, transitions))


@pytest.mark.parametrize(
    "call",
    [
        lambda: fc.instances.random(n_states=10**6, n_items=100),
        lambda: fc.instances.layered(horizon=10**6, n_items=100),
        lambda: fc.CascadingMDP(*[np.broadcast_to(0.5, (10**6, 10**6))] * 3),
        lambda: fc.best_perm([0.5] * 100, [1] * 100, np.broadcast_to(0.0, 10**10), 3),
        lambda: fc.rollout(MDP, POLICY, episodes=10**10),
        lambda: fc.simulate(MDP, fc.CascadingVI(), episodes=10**12, record=10**11),
        lambda: fc.simulate(fc.instances.random(100, 2, horizon=10**6, max_items=1), fc.CascadingVI()),
    ],
)
def test_what_cannot_fit_is_refused_before_it_is_allocated(call):
    tracemalloc.start()
    try:
        with refused("would need", "GiB", "FASTCASC_MAX_GIB"):
            call()
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


def test_the_memory_limit_can_be_set(monkeypatch):
    monkeypatch.setenv("FASTCASC_MAX_GIB", "0.001")
    with refused("the limit is 1.0 MiB"):
        fc.instances.random()


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


FORMS = {
    "list": np.ndarray.tolist,
    "float32": lambda array: array.astype(np.float32),
    "Fortran": np.asfortranarray,
    "read-only": read_only,
    "strided": lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    "big-endian": lambda array: array.astype(array.dtype.newbyteorder(">")),
}


def results(form):
    mdp, policy = model(**{name: form(array) for name, array in ARRAYS.items()}), form(POLICY)
    np.testing.assert_allclose(mdp.transition.sum(axis=-1), 1, rtol=1e-14)
    steps, agent = fc.rollout(mdp, policy, 20), fc.Agent(fc.CascadingVI(bonus_scale=0.001), mdp.task)
    agent.observe({name: form(steps[name]) for name in steps.dtype.names})
    return [
        *fc.best_perm(form(MDP.attraction), form(MDP.reward), form(ARRAYS["start"]), 2),
        fc.solve(mdp).values,
        fc.evaluate(mdp, policy),
        agent.plan().upper,
        fc.simulate(mdp, fc.CascadingVI(), 10, seeds=1, record=form(np.array([3, 10]))).regret,
    ]


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_any_form_of_array_works_without_compiling_again(form):
    expected = results(np.array)
    kernels = [each for each in gc.get_objects() if issubclass(type(each), numba.core.dispatcher.Dispatcher)]
    signatures = [kernel.signatures for kernel in kernels]
    for ours, plain in zip(results(form), expected, strict=True):
        np.testing.assert_allclose(ours, plain, rtol=1e-5)
    assert [kernel.signatures for kernel in kernels] == signatures

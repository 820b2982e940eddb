"""The references' losses against a mean over every list that they might show."""

from dataclasses import replace
from itertools import permutations

import models
import naive
import numpy as np
import pytest
from matplotlib.figure import Figure
from support import shared

import fastcasc as fc
from fastcasc.api import references
from fastcasc.kernels import derived

RANDOM, MYOPIC, POPULAR = "random list", "best for the next click", "most attractive items"


def coarse(seed):
    """Few levels of attraction and reward, so that there are ties of every kind."""
    mdp = models.awkward(3, 5, 3, 3, seed=seed)
    return replace(mdp, attraction=(2 * mdp.attraction).round() / 2, reward=mdp.reward.round())


def shown_under(numbering, mdp, state, name):
    """The list that results if ties go by this numbering."""
    attraction, reward = mdp.attraction[state], mdp.reward[state]
    if name == MYOPIC:
        order = sorted(numbering, key=lambda item: -attraction[item])
        return [
            order[place] for place in naive.shown(fc.best_perm(attraction[order], reward[order], 0, mdp.max_items)[1])
        ]
    score = mdp.attraction.mean(axis=0) * (name == POPULAR)
    return sorted(numbering, key=lambda item: -score[item])[: mdp.max_items]


def brute_force(mdp, name):
    numberings, values = list(permutations(range(mdp.n_items))), np.zeros(mdp.n_states)
    lists = [[shown_under(order, mdp, state, name) for order in numberings] for state in range(mdp.n_states)]
    for _ in range(mdp.horizon):
        weight = naive.with_no_click(mdp.reward, 0) + mdp.transition @ values
        rows = zip(mdp.attraction, weight, lists, strict=True)
        values = np.array([np.mean([naive.list_value(q, w, items) for items in options]) for q, w, options in rows])
    return models.at_start(mdp, naive.optimal_values(mdp)) - mdp.task.start_distribution @ values


MODELS = [*map(coarse, range(6)), models.awkward(), models.awkward(2, 4, 2, 4), models.spread(), models.shy()]


@pytest.mark.parametrize("mdp", [*MODELS, fc.instances.layered(3, 4, 2), fc.instances.bandit([0.5], 1)], ids=repr)
def test_losses_are_the_mean_over_all_numberings(mdp, monkeypatch):
    losses = fc.reference_losses(mdp)
    assert losses == pytest.approx({name: brute_force(mdp, name) for name in (RANDOM, MYOPIC, POPULAR)}, abs=1e-12)
    monkeypatch.setattr(derived, "CELLS_PER_CALL", 20)
    monkeypatch.setattr(references, "_MEMBERS_AT_ONCE", 1)
    assert fc.reference_losses(mdp) == losses


def test_rounding_splits_no_tie_of_mean_attractions():
    """Both items attract with 0.2 on average, so the reference draws between them."""
    stay = np.broadcast_to(np.eye(3)[:, None], (3, 3, 3))
    for attraction in np.array([[[0.1, 0.3], [0.2, 0.2], [0.3, 0.1]], [[0.3, 0.1], [0.2, 0.2], [0.1, 0.3]]]):
        mdp = fc.CascadingMDP(attraction, 1, stay, horizon=1, max_items=1)
        assert fc.reference_losses(mdp)[POPULAR] == pytest.approx(0.1)


@pytest.mark.parametrize("user", [fc.ClickModel(), fc.ClickModel(satisfaction=0.5, persistence=0.9)], ids=repr)
@pytest.mark.parametrize("seed", range(6))
def test_rounding_splits_no_tie_of_attractions_or_rewards(seed, user):
    mdp = coarse(seed).with_click_model(user)
    noise = 1 - np.random.default_rng(seed).integers(4, size=(2, 3, 5)) * 2.0**-52
    rounded = replace(mdp, attraction=mdp.attraction * noise[0], reward=mdp.reward * noise[1])
    assert fc.reference_losses(rounded) == pytest.approx(fc.reference_losses(mdp), abs=1e-12)


@pytest.mark.parametrize("user", [fc.ClickModel([1, 0.5, 0.7], 0.5), fc.ClickModel(persistence=0.5)], ids=repr)
@pytest.mark.parametrize("seed", range(6))
def test_the_numbering_does_not_matter_under_other_users(seed, user):
    mdp = coarse(seed).with_click_model(user)
    tables = {"attraction": mdp.attraction[:, ::-1], "reward": mdp.reward[:, ::-1]}
    renumbered = replace(mdp, **tables, transition=mdp.transition[:, [4, 3, 2, 1, 0, 5]])
    assert fc.reference_losses(renumbered) == pytest.approx(fc.reference_losses(mdp), abs=1e-12)


def test_a_list_of_thousands_does_not_overflow():
    """All items are shown, so every order draws a click alike."""
    losses = fc.reference_losses(fc.instances.bandit(np.linspace(0, 1e-3, 2500), 2500))
    assert losses == dict.fromkeys(losses, 0.0)


def test_the_next_click_on_sessions():
    mdp = fc.instances.from_sessions(shared("ml-latest-small/ratings.csv"), n_items=25)
    assert fc.reference_losses(mdp)[MYOPIC] == pytest.approx(3.033174650 - 2.848080225, abs=1e-8)


def test_lines_in_one_runs_picture_leave_the_axes_to_the_learner():
    mdp, (plain, ax) = fc.instances.layered(3, 4), Figure().subplots(2)
    run, losses = fc.simulate(mdp, fc.CascadingVI(bonus_scale=0.01), 300, 2), fc.reference_losses(mdp) | {"$mine": 9}
    run.plot(run.plot(plain))
    run.plot(run.plot(ax, references=losses), references=losses)
    assert (ax.get_xlim(), ax.get_ylim()) == (plain.get_xlim(), plain.get_ylim())
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert len(labels) == 6 and labels[-1] == "$mine (loses 9 an episode)"
    assert ax.lines[-1].get_xydata()[-1].tolist() == [300, 2700]
    for bad, message in ((True, r"such as fc.reference_losses\(mdp\)"), ({"a": -1}, r"references\['a'\] must lie")):
        with pytest.raises(ValueError, match=message):
            run.plot(ax, references=bad)
    assert len(ax.lines) == 6

"""An outside check: Table 1 of Kveton, Szepesvári, Wen and Ashkan, "Cascading Bandits", ICML 2015."""

import pytest

import fastcasc as fc

# The m best of 16 items attract with 0.2 and the others with 0.2 - gap; mean regret of 20 runs of 100,000 steps.
PUBLISHED = [(2, 0.15, 1290.1, 357.9), (4, 0.15, 986.8, 275.1), (8, 0.15, 574.8, 149.1), (2, 0.075, 2077.0, 766.0)]


@pytest.mark.parametrize(("max_items", "gap", "ucb1", "klucb"), PUBLISHED)
def test_regret_is_within_8_percent_of_the_published(max_items, gap, ucb1, klucb):
    mdp = fc.instances.bandit([0.2 - gap] * (16 - max_items) + [0.2] * max_items, max_items)
    for learner, published in [(fc.CascadeUCB1(), ucb1), (fc.CascadeKLUCB(), klucb)]:
        regret = fc.simulate(mdp, learner, 100_000, seeds=20).regret[:, -1]
        assert regret.mean() == pytest.approx(published, rel=0.08), learner

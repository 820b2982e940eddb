"""Numbering and searching all lists, and refusing too many. The kernels run here as plain Python."""

import naive
import numpy as np
import pytest

import fastcasc as fc
from fastcasc.kernels import all_lists as lists


@pytest.mark.parametrize(("n_items", "count"), [(10, 820), (15, 2955), (20, 7240), (25, 14425)])
def test_the_paper_s_numbers_of_lists(n_items, count):
    assert lists.count_lists(n_items, 3) == count


@pytest.mark.parametrize(("n_items", "max_items"), [(1, 1), (7, 1), (5, 5), (6, 4), (25, 3)])
def test_lists_are_numbered_shortest_first_then_lexicographically(n_items, max_items):
    everything, out = naive.all_lists(n_items, max_items), np.empty(max_items, int)
    assert lists.count_lists(n_items, max_items) == len(everything)
    for number, items in enumerate(everything):
        lists.numbered_list(number, n_items, out)
        assert out.tolist() == naive.padded(items, max_items)
        assert lists.list_number(out, n_items) == number


@pytest.mark.parametrize(("n_items", "max_items"), [(1, 1), (5, 1), (5, 2), (3, 3), (4, 3), (4, 4)])
def test_the_exhaustive_search_breaks_ties_by_tail_then_length_then_index(n_items, max_items):
    rng, search, out = np.random.default_rng(0), lists.new_search(n_items, max_items), np.empty(max_items, int)
    for _ in range(50):
        attraction, weight = rng.integers(0, 3, n_items) / 2, rng.integers(-1, 3, n_items + 1) * 1.0
        value = lists.search_all_lists(attraction, weight, weight[-1], search, out)
        assert value == naive.brute_force(attraction, weight, max_items)
        assert naive.shown(out) == naive.exhaustive(attraction, weight, max_items)


ENUMERATING = [fc.AdaptVI(), fc.AdaptBPI(), fc.CascadingVI(oracle="exhaustive")]


@pytest.mark.parametrize("learner", ENUMERATING, ids=["AdaptVI", "AdaptBPI", "exhaustive"])
class TestEnumeratingLearners:
    def test_handle_the_paper_s_largest_instance(self, learner):
        mdp = fc.instances.random(n_states=20, n_items=25, horizon=3, max_items=3)
        agent = fc.Agent(learner, mdp.task)
        first = agent.plan().policy
        agent.observe(fc.rollout(mdp, first, 1))
        assert (agent.plan().policy != first).any()

    @pytest.mark.parametrize(("n_items", "max_items", "count"), [(100, 5, "9,129,592,000"), (400, 400, "about 1e869")])
    def test_refuse_too_many_lists_with_their_count_and_memory(self, learner, n_items, max_items, count):
        mdp = fc.instances.bandit(np.full(n_items, 0.5), max_items)
        for start in (lambda: fc.simulate(mdp, learner), lambda: fc.Agent(learner, mdp.task)):
            with pytest.raises(ValueError, match=rf"{count} lists.* GiB"):
                start()

"""Thompson sampling with Beta posteriors: "CTS" in Zhong, Cheung and Tan, "Thompson Sampling Algorithms for
Cascading Bandits", JMLR 22, 2021."""

from dataclasses import dataclass

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, Lanes, uniform_lanes
from fastcasc.kernels.sampling import Rng, gamma_lanes, random_bits
from fastcasc.kernels.step_counts import CLICKS, EXAMINED, StepCounts, in_lanes, is_examined
from fastcasc.learners.myopic import Bandits, MyopicStepLearner
from fastcasc.learners.shortcuts.highest_scores import offer, take_list
from fastcasc.model.checks import Ints


@inline
def _choose(bandits: Bandits, step: int, state: int, rng: Rng) -> Ints:
    for first in range(0, bandits.seen.no_click, LANES):
        offer(bandits.highest, state, first, draw_index(bandits.seen, state, first, rng))
    return take_list(bandits.highest)


@inline
def draw_index(seen: StepCounts, state: int, first: int, rng: Rng) -> Lanes:
    if not is_examined(seen, state, first):  # Beta(1, 1)
        return uniform_lanes(random_bits(rng), 0)
    clicks = in_lanes(seen, state, first, CLICKS)
    hits = gamma_lanes(rng, 1.0 + clicks)
    return hits / (hits + gamma_lanes(rng, 1.0 + in_lanes(seen, state, first, EXAMINED) - clicks))


@dataclass(frozen=True)
class CascadeBetaTS(MyopicStepLearner):
    """A bandit in each state, blind to the future. An index is a draw from Beta(1 + clicks, 1 + skips).

    order: whether the m items are shown by decreasing or increasing index x reward.
    """

    choose = staticmethod(_choose)

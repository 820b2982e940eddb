"""Whether a list that ends in a sure click is still the best: the usual case while bonuses sit at their caps.

`build_list` would take its slow path through the ties. A list is confirmed only if it is exactly what would be built.
"""

from fastcasc.compiler.decorators import inline
from fastcasc.compiler.lanes import LANES, count_bits, exceeds, load, matches
from fastcasc.kernels.sorting import precedes
from fastcasc.model.checks import Floats, Ints


@inline
def still_best(attraction: Floats, weight: Floats, no_click: float, items: Ints) -> bool:
    """The m heaviest items are the best list if the last of them is sure to attract, whatever ties there are."""
    last, ahead = items[len(items) - 1], 0
    if last < 0 or attraction[last] < 1 or weight[last] <= no_click:
        return False
    for position in range(1, len(items)):
        if not precedes(weight, items[position - 1], items[position]):
            return False
    for first in range(0, len(weight), LANES):
        weights, earlier = load(weight, first), (1 << min(max(last - first, 0), LANES)) - 1
        ahead += count_bits(exceeds(weights, weight[last]) | matches(weights, weight[last]) & earlier)
    return ahead < len(items)

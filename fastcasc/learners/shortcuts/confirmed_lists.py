"""Whether `build_list` would return the list that it returned last time.

Between two plans most weights move a little and few lists change. To confirm a list needs no search, and no pass
waits for the result of another. A list is confirmed only if it is exactly what would be built.
"""

from fastcasc.kernels.compiler import inline
from fastcasc.kernels.lanes import (
    LANES,
    count_bits,
    exceeds,
    fma,
    largest,
    load,
    matches,
    maximum,
    minimum,
    splat,
    store,
)
from fastcasc.kernels.sorting import precedes
from fastcasc.model.checks import Floats, Ints

_CLEAR_LEAD = 1 - 2.0**-50  # a rival under this share of a gain cannot be rounded up to it


@inline
def still_best(
    attraction: Floats, weight: Floats, no_click: float, residual: Floats, chosen: Ints, items: Ints
) -> bool:
    """`chosen` and `items` are from `build_list`; `residual` is scratch space."""
    last = items[len(items) - 1]
    if last < 0:
        return False
    for position in range(1, len(items)):
        if not precedes(weight, items[position - 1], items[position]):
            return False
    if chosen[0] >= 0:
        return _each_pick_leads(attraction, weight, no_click, residual, chosen)
    # The m heaviest items are the best list if the last of them is sure to attract, whatever ties there are.
    return attraction[last] == 1 and weight[last] > no_click and _count_ahead(weight, last, len(residual)) < len(items)


@inline
def _each_pick_leads(attraction: Floats, weight: Floats, no_click: float, residual: Floats, chosen: Ints) -> bool:
    for first in range(0, len(residual), LANES):
        store(residual, first, maximum(load(weight, first) - no_click, 0.0))
    excess = splat(-1.0)
    for index in range(len(chosen)):
        item = chosen[index]
        chance, listed, residual[item] = attraction[item], residual[item], 0.0
        for first in range(0, len(residual), LANES):
            rival = load(residual, first)
            excess = maximum(fma(load(attraction, first), rival, -_CLEAR_LEAD * (chance * listed)), excess)
            store(residual, first, fma(-chance, minimum(rival, listed), rival))
    return largest(excess) < 0


@inline
def _count_ahead(weight: Floats, item: int, length: int) -> int:
    """How many items sort before this one."""
    count = 0
    for first in range(0, length, LANES):
        weights, earlier = load(weight, first), (1 << min(max(item - first, 0), LANES)) - 1
        count += count_bits(exceeds(weights, weight[item]) | matches(weights, weight[item]) & earlier)
    return count

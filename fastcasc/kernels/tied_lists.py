"""The exact value of a list whose places go to groups of tied items, each filling its places in random order."""

from fastcasc.compiler.decorators import entry, inline
from fastcasc.model.checks import Floats, Ints


@entry
def value_tied_lists(
    attraction: Floats, weight: Floats, group: Ints, lists: Ints, spare: Floats, values: Floats
) -> None:
    """`group` (S, N) has each item's group, and `lists` (S, m) each place's, or -1; one row stands for all states.

    A group's places are adjacent. `spare` is (2, m+1).
    """
    gain, passed = spare[0], spare[1]
    for state in range(len(values)):
        groups, places = group[state % len(group)], lists[state % len(lists)]
        value, reached, first = 0.0, 1.0, 0
        while first < len(places) and places[first] >= 0:
            length, count = 1, 0
            while first + length < len(places) and places[first + length] == places[first]:
                length += 1
            for place in range(length + 1):
                gain[place], passed[place] = 0.0, 1.0
            for item in range(len(groups)):
                if groups[item] == places[first]:
                    count += 1
                    _add_item(gain, passed, length, count, attraction[state, item], weight[state, item])
            for place in range(1, length + 1):
                value += reached * gain[place]
            reached, first = reached * passed[length], first + length
        values[state] = value + reached * weight[state, len(groups)]


@inline
def _add_item(gain: Floats, passed: Floats, length: int, count: int, attraction: float, weight: float) -> None:
    """From a random order of `count` - 1 items to one of `count`, in which the new item has each place alike.

    `gain[k]` is the expected weight collected at the k-th place. `passed[k]` is the chance of no click in the first k:
    the k-th elementary symmetric polynomial of the chances to be skipped, kept as a mean so that it cannot overflow.
    """
    for place in range(min(count, length), 0, -1):
        later, skipped = count - place, 1 - attraction
        here = attraction * weight * passed[place - 1]
        gain[place] = (later * gain[place] + here + (place - 1) * skipped * gain[place - 1]) / count
        passed[place] = (later * passed[place] + place * skipped * passed[place - 1]) / count

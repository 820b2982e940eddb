"""The rules by which PooledVI learns how its user reads. It is told the attention, and starts from the cascade.

A reading is the chance that a shown item was examined. A depth is the number of places since the top or the last click.
A click's missing clicks are the chance that an unsatisfied user would click again below it, less 1 if this user did.
"""

import math

from fastcasc.compiler.decorators import inline, int64, subroutine
from fastcasc.compiler.lanes import Lanes, load, maximum, minimum, store
from fastcasc.compiler.picking import pick, pick_four
from fastcasc.kernels import step_counts as counts
from fastcasc.kernels.greedy_insertion import insert_greedily
from fastcasc.kernels.pools import KEY, USED, VALUE
from fastcasc.kernels.records import StepOutcome
from fastcasc.kernels.step_counts import ALL_CLICKS, AS_LAST, CLICKED_NUMBER, ITEM, N_STEPS, STATE
from fastcasc.learners.pooled import shortlists, tallies
from fastcasc.learners.pooled.learned_user import (
    AT_STAKE,
    CLICK_DEPTH,
    MISSING,
    MOVED,
    READ,
    READ_DEPTH,
    READ_SQUARE,
    UNMOVED,
    LearnedUser,
)
from fastcasc.learners.pooled.memory import LED_TO, MOVES, PRIOR, STAYS, Beliefs, Memory, Situation
from fastcasc.learners.pooled.shortlists import Row
from fastcasc.model.checks import Floats, Ints

OF_PAIR, OF_ITEM, OF_PLACE = 30.0, 20.0, 5.0  # the weight of the prior in each estimate of satisfaction
PERSISTENCE_INFORMATION = 20.0  # the Fisher information that each fit starts from, which damps its step
MOST_CHANGE = 0.05  # the largest change of the persistence's logarithm in one fit
LEAST_CHANGE = 0.001  # a smaller one is not worth rescaling all readings for
STEPS_A_WAIT = 16  # after T steps, the next fit comes H + T / STEPS_A_WAIT steps later


@inline
def count_step(user: LearnedUser, memory: Memory, outcome: StepOutcome) -> Ints:
    """Count a step, fit the user again if that is due, and return the items that were shown."""
    length = 0
    for item in outcome.items:
        length += item >= 0
    _count_missing_clicks(user, memory.beliefs, outcome, length)
    last, quiet = _count_readings(user, memory, outcome, length)
    if last < 0:
        _count_move(memory, outcome, memory.beliefs.seen.no_click, length, 1.0)
    else:
        _count_move(memory, outcome, outcome.items[last], last, min(user.stops[last] / max(quiet, 1e-300), 1.0))
    steps = memory.beliefs.seen.totals[N_STEPS]
    if steps >= user.fit_at[0]:
        user.fit_at[0] = steps + len(memory.beliefs.scales) + steps // STEPS_A_WAIT
        _fit_persistence(user, memory)
        _fit_satisfaction(user)
    return outcome.items[:length]


@inline
def _of_clicked(beliefs: Beliefs, pair: Floats) -> Floats:
    return beliefs.seen.beside_clicked.table[int64(pair[CLICKED_NUMBER])][len(beliefs.scales) :]


@inline
def _count_missing_clicks(user: LearnedUser, beliefs: Beliefs, outcome: StepOutcome, length: int) -> None:
    """Count each click's missing clicks, and fill `user.clicks` and `user.stops`, by the beliefs before the step."""
    later = 0.0  # the chance of a click below this place, for a user whom it does not satisfy
    is_followed = False
    for place in range(length - 1, -1, -1):
        item = outcome.items[place]
        pair = beliefs.seen.pairs.table[beliefs.seen.latest[place]]
        if outcome.clicked[place]:
            own = _of_clicked(beliefs, pair)
            satisfaction = (own[MISSING] + OF_PAIR * user.item_satisfaction[item]) / (own[AT_STAKE] + OF_PAIR)
            user.stops[place] = min(user.places.satisfaction[place] * max(satisfaction, 0.0), 1.0)
            own[MISSING] += later - is_followed
            own[AT_STAKE] += later * user.places.satisfaction[place]
            user.missing[item, place] += later - is_followed
            user.chances[item, place] += later
            is_followed = True
        hits = pair[ALL_CLICKS] - outcome.clicked[place] + beliefs.pooling * beliefs.items[item, PRIOR]
        click = user.clicks[place] = user.places.attention[place] * min(hits / (pair[READ] + beliefs.pooling), 0.999)
        later = user.places.persistence[0] * (click + (1 - click) * later)


@inline
def _count_readings(user: LearnedUser, memory: Memory, outcome: StepOutcome, length: int) -> tuple[int, float]:
    """Count each place's reading: its attention times the chance that the user got there, given the clicks above.

    Returns the place of the last click or -1, and the chance of no click after it.
    """
    seen = memory.beliefs.seen
    persistence = user.places.persistence[0]
    reach = quiet = 1.0
    depth = 0
    last = -1
    for place in range(length):
        pair = seen.pairs.table[seen.latest[place]]
        reading = reach * user.places.attention[place]
        _set_readings(memory, outcome.items[place], pair, pair[READ] + reading, outcome.clicked[place])
        pair[READ_DEPTH] += reading * depth
        pair[READ_SQUARE] += reading * depth * depth
        shortlists.note_counts(memory.lists, outcome.state, outcome.items[place], pair)
        if outcome.clicked[place]:
            pair[CLICK_DEPTH] += depth
            reach = (1 - user.stops[place]) * persistence
            depth = 0
            last = place
            quiet = 1.0
        else:
            click = user.clicks[place]
            quiet *= 1 - reach * click
            reach = persistence * reach * (1 - click) / (1 - reach * click)
            depth += 1
    return last, quiet


@inline
def _set_readings(memory: Memory, item: int, pair: Floats, readings: float, is_new_click: bool) -> None:
    """Set the pair's total readings, and update its contribution to its item's prior."""
    pooling = memory.beliefs.pooling
    before = 1 / (pair[READ] + pooling)
    now = 1 / (readings + pooling)
    hits = pair[ALL_CLICKS] * now - (pair[ALL_CLICKS] - is_new_click) * before
    tallies.add_evidence(memory, item, pooling * (before - now), hits)
    pair[READ] = readings


@inline
def _count_move(memory: Memory, outcome: StepOutcome, item: int, place: int, moved: float) -> None:
    """Count a transition that the last click caused with the chance `moved`, and no click caused otherwise."""
    beliefs = memory.beliefs
    seen = beliefs.seen
    state = outcome.state
    pair = seen.pairs.table[seen.latest[place]]
    if item == seen.no_click:
        shortlists.note_counts(memory.lists, state, item, pair)
    sums = seen.beside_clicked.table[int64(pair[CLICKED_NUMBER])]
    unclicked = _unclicked(beliefs, state) if moved < 1 else 0
    stayed = moved * (outcome.next_state == state)
    for step in range(len(beliefs.scales) - 1):  # nothing follows the last
        own = beliefs.shortfall[outcome.next_state, step]
        if moved < 1:
            own -= (1 - moved) * _shortfall_without_click(beliefs, step, state, unclicked)
        sums[step] += own
        beliefs.items[item, LED_TO + step] += own - stayed * beliefs.shortfall[state, step]
    _of_clicked(beliefs, pair)[MOVED] += moved
    _of_clicked(beliefs, pair)[UNMOVED] += 1 - moved
    tallies.add_move(beliefs.items[item], moved, outcome.next_state == state)


@inline
def _unclicked(beliefs: Beliefs, state: int) -> int:
    """Return the number of the state's no-click pair among the clicked pairs, or 0 if it has none."""
    own = counts.pairs_of(beliefs.seen, state)
    has_happened = own[len(own) - 1, KEY] == beliefs.seen.no_click
    return int64(beliefs.seen.pairs.table[own[len(own) - 1, VALUE], CLICKED_NUMBER]) if has_happened else 0


@inline
def _shortfall_without_click(beliefs: Beliefs, step: int, state: int, unclicked: int) -> float:
    item = beliefs.items[beliefs.seen.no_click]
    sums = beliefs.seen.beside_clicked.table[unclicked]
    pooled = (item[LED_TO + step] + item[STAYS] * beliefs.shortfall[state, step]) / (item[MOVES] + 1)
    return (sums[step] + beliefs.pooling * pooled) / (sums[len(beliefs.scales) + MOVED] + beliefs.pooling)


@inline
def sum_over_last_clicks(beliefs: Beliefs, step: int) -> None:
    """Recompute the sums of `_count_move` under new values. No click goes first, as the others need it."""
    seen = beliefs.seen
    for item in range(len(beliefs.items)):
        beliefs.items[item, LED_TO + step] = beliefs.scales[step]["mean_shortfall"]
    for is_click in range(2):
        for clicked in range(1, seen.clicked.sizes[USED]):
            item = seen.clicked.table[clicked, ITEM]
            if (item < seen.no_click) == is_click:
                state = seen.clicked.table[clicked, STATE]
                sums = seen.beside_clicked.table[clicked]
                moved = sums[len(beliefs.scales) + MOVED]
                unmoved = sums[len(beliefs.scales) + UNMOVED]
                moves = counts.moves_of(seen, clicked)
                own = stayed = 0.0
                for at in range(len(moves)):
                    own += moves[at, AS_LAST] * beliefs.shortfall[moves[at, KEY], step]
                    stayed += moves[at, AS_LAST] * (moves[at, KEY] == state)
                if unmoved > 0:
                    own -= unmoved * _shortfall_without_click(beliefs, step, state, _unclicked(beliefs, state))
                    stayed *= moved / (moved + unmoved)
                sums[step] = own
                beliefs.items[item, LED_TO + step] += own - stayed * beliefs.shortfall[state, step]


@subroutine
def _fit_persistence(user: LearnedUser, memory: Memory) -> None:
    """Take a Fisher scoring step on log persistence, by comparing the depths of each pair's clicks and readings."""
    seen = memory.beliefs.seen
    score = 0.0
    information = PERSISTENCE_INFORMATION
    for number in range(1, seen.pairs.sizes[USED]):
        pair = seen.pairs.table[number]
        if pair[ALL_CLICKS] > 0 and pair[READ] > 0:
            usual, variance = _depths(pair)
            score += pair[CLICK_DEPTH] - pair[ALL_CLICKS] * usual
            information += pair[ALL_CLICKS] * variance
    change = min(min(max(score / information, -MOST_CHANGE), MOST_CHANGE), -math.log(user.places.persistence[0]))
    if abs(change) < LEAST_CHANGE:
        return
    user.places.persistence[0] = min(user.places.persistence[0] * math.exp(change), 1.0)
    for state in counts.visited_states(seen):
        own = counts.pairs_of(seen, state)
        for at in range(len(own)):
            pair = seen.pairs.table[own[at, VALUE]]
            if pair[READ_DEPTH] > 0:  # as if the new persistence had been known, to the first order
                usual, variance = _depths(pair)
                _set_readings(memory, own[at, KEY], pair, pair[READ] * math.exp(change * usual), False)
                usual = max(usual + change * variance, 0.0)
                pair[READ_DEPTH] = pair[READ] * usual
                pair[READ_SQUARE] = pair[READ] * (variance + usual * usual)
                shortlists.note_counts(memory.lists, state, own[at, KEY], pair)


@inline
def _depths(pair: Floats) -> tuple[float, float]:
    """Return the mean and the variance of the depth, over the pair's readings."""
    usual = pair[READ_DEPTH] / pair[READ]
    return usual, max(pair[READ_SQUARE] / pair[READ] - usual * usual, 0.0)


@subroutine
def _fit_satisfaction(user: LearnedUser) -> None:
    """Fit satisfaction, the missing clicks over their chances, as a factor for each place times one for each item."""
    n_items, n_places = user.missing.shape
    by_place = user.places.satisfaction
    missing = chances = 1.0
    for item in range(n_items):
        for place in range(n_places):
            missing += user.missing[item, place]
            chances += user.chances[item, place]
    overall = max(missing / chances, 1e-3)
    for item in range(n_items):
        user.item_satisfaction[item] = overall
    least_place = least_item = 1.0
    for _ in range(5):
        least_place = least_item = 1.0
        for place in range(n_places):
            shown_at = min(place, max(n_places - 2, 0))  # nothing follows the last place, so it takes the one above
            missing = chances = OF_PLACE
            for item in range(n_items):
                missing += user.missing[item, shown_at]
                chances += user.chances[item, shown_at] * user.item_satisfaction[item]
            by_place[place] = max(missing / chances, 0.0)
            least_place = min(least_place, by_place[place])
        for item in range(n_items):
            missing = OF_ITEM * overall
            chances = OF_ITEM
            for place in range(n_places):
                missing += user.missing[item, place]
                chances += user.chances[item, place] * by_place[place]
            user.item_satisfaction[item] = max(missing / chances, 0.0)
            least_item = min(least_item, user.item_satisfaction[item])
    user.least_satisfaction[0] = least_place * least_item


@inline
def prepare(user: LearnedUser, beliefs: Beliefs, situation: Situation, row: Row, first: int) -> Lanes:
    """Store eight pairs' satisfactions and rewards for the list search, and return how often they moved the user."""
    moved, _, missing, at_stake = pick_four(beliefs.seen.beside_clicked.table, row.clicked, first, len(beliefs.scales))
    satisfaction = (missing + OF_PAIR * pick(user.item_satisfaction, row.items, first, 0)) / (at_stake + OF_PAIR)
    store(user.places.item_satisfaction, first, maximum(satisfaction, 0.0))
    store(user.places.reward, first, maximum(pick(situation.rewards, row.items, first, 0), 0.0))
    return moved


@inline
def best_list(user: LearnedUser, row: Row, attraction: Floats, weight: Floats, places: Ints) -> float:
    return insert_greedily(user.places, attraction, weight, weight[row.no_click], row.no_click, places)


@inline
def click_worth(user: LearnedUser, margin: Lanes, first: int) -> Lanes:
    """Return what a click at the top place adds. It always pays, but moves the user only if it satisfies."""
    reward = load(user.places.reward, first)
    return reward + minimum(user.places.satisfaction[0] * load(user.places.item_satisfaction, first), 1.0) * (
        margin - reward
    )


@inline
def most_clicks(user: LearnedUser) -> float:
    return 1 + (1 - user.least_satisfaction[0]) * (len(user.stops) - 1)

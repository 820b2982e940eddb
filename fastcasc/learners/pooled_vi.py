"""PooledVI estimates each pair of a state and an item from what that item did in other states too.

This module has its rules, for eight pairs at a time; docs/learners.md defines their terms, and `pooled/` has the data
structures. A pooling is the periodic renewal of the priors, the values and the rankings of the items. A next value is
kept as its shortfall from the step's best value, so that equal values give exact ties.
"""

import math
from dataclasses import dataclass
from typing import Any

from fastcasc.compiler.decorators import inline, subroutine
from fastcasc.compiler.lanes import LANES, Lanes, exponent, fma, load, maximum, minimum, sqrt, store
from fastcasc.compiler.picking import pick, pick_four
from fastcasc.kernels.highest import emptied, keep_highest
from fastcasc.kernels.records import StepOutcome
from fastcasc.kernels.sampling import Rng
from fastcasc.kernels.step_counts import N_STEPS, visited_states
from fastcasc.learners.allowed import takes_allowed
from fastcasc.learners.pooled import shortlists, stock, tallies, users, variants
from fastcasc.learners.pooled.learner import PooledLearner
from fastcasc.learners.pooled.memory import EVIDENCE, HITS, LED_TO, PRIOR, VARIANCE, Beliefs, Memory, Situation
from fastcasc.learners.pooled.shortlists import Row
from fastcasc.model.checks import Floats, Ints

NEGLECT = 0.16  # the bonus grows by this share for each doubling by which a count lags `Situation.owed`
CLICKS_BY_NEGLECT = 3.0  # imagined clicks for each unit of neglect, so that bad luck at first does not last
ATTRACTION_BONUS = 0.7  # in standard deviations
ITEM_BONUS = 1.5  # on a next value, in units of the spread: the values' standard deviation over states
PAIR_BONUS = 0.4
LEAST_SPREAD = 0.02  # added to the spread for each step that is left
LEAP = 0.06
STEPS_A_WAIT = 16  # after T steps, the next pooling comes H + T / STEPS_A_WAIT steps later
STEPS_A_BACKUP = 2  # the values are kept this many steps for each backup that they cost, and at most T / 2 steps


@inline
def _renew_prior(memory: Memory, item: int) -> None:
    """Recompute an item's prior attraction and its variance, shrunk towards the click rate of all items."""
    numbers = memory.beliefs.items[item]
    prior = numbers[PRIOR] = min((numbers[HITS] + memory.overall[0]["rate"]) / (numbers[EVIDENCE] + 1), 1.0)
    numbers[VARIANCE] = prior * (1 - prior) / (memory.beliefs.pooling * numbers[EVIDENCE] + 2)


@inline
def _neglect(situation: Situation, per_count: Lanes) -> Lanes:
    """Return the share by which a bonus grows because the pair's count lags behind its state's visits."""
    return NEGLECT * maximum(exponent(situation.owed * per_count), 0.0)


@inline
def _attractions(beliefs: Beliefs, situation: Situation, row: Row, first: int) -> tuple[Lanes, Lanes]:
    """Return eight pairs' estimated attractions, and their optimistic indices."""
    prior, variance, _, _ = pick_four(beliefs.items, row.items, first, PRIOR)
    per_examination = 1.0 / (load(row.examined, first) + beliefs.pooling)
    pooled_share = beliefs.pooling * per_examination
    mean = minimum(fma(load(row.clicks, first), per_examination, pooled_share * prior), 1.0)

    one_more_click = (1.0 - mean) * per_examination
    pooled_variance = pooled_share * pooled_share * variance
    deviation = sqrt(maximum(fma(mean, one_more_click, pooled_variance), 0.0))
    bonus = fma(_neglect(situation, per_examination), fma(CLICKS_BY_NEGLECT, one_more_click, deviation), deviation)
    return mean, minimum(fma(ATTRACTION_BONUS * beliefs.optimism, bonus, mean), 1.0)


@inline
def _weights(beliefs: Beliefs, situation: Situation, row: Row, first: int, moves: Lanes) -> tuple[Lanes, Lanes]:
    """Return eight pairs' plain and optimistic weights. `moves` counts their clicks that moved the user."""
    _, _, per_root_move, stays = pick_four(beliefs.items, row.items, first, PRIOR)
    scales = beliefs.scales[situation.step]
    per_move = 1.0 / (moves + beliefs.pooling)
    pooled_share = beliefs.pooling * per_move

    # The item's next value. A click that kept the state, wherever that was, counts as keeping this one.
    led_to = fma(stays, situation.shortfall, pick(beliefs.items, row.items, first, LED_TO + situation.step))
    item_shortfall = led_to * (per_root_move * per_root_move)

    own_sum = pick(beliefs.seen.beside_clicked.table, row.clicked, first, situation.step)
    next_value = scales["best"] - fma(own_sum, per_move, pooled_share * item_shortfall)
    plain = pick(situation.rewards, row.items, first, 0) + next_value

    of_pair = fma(PAIR_BONUS, _neglect(situation, per_move), PAIR_BONUS) * sqrt(per_move)
    bonus = scales["spread"] * fma(ITEM_BONUS * pooled_share, per_root_move, of_pair)
    return plain, plain + fma(scales["leap"], per_move, bonus)


@inline
def _estimate(memory: Memory, situation: Situation, row: Row) -> None:
    """Put the means, indices and both weights of a row's pairs in `memory.scratch`."""
    scratch = memory.scratch
    for first in range(0, len(row.items), LANES):
        moves = users.prepare(memory.user, memory, situation, row, first)
        mean, index = _attractions(memory.beliefs, situation, row, first)
        plain, weight = _weights(memory.beliefs, situation, row, first, moves)
        store(scratch.mean, first, mean)
        store(scratch.indices, first, index)
        store(scratch.plain, first, plain)
        store(scratch.weight, first, weight)
    variants.replace_estimates(memory.variant, memory, row)
    stock.hide_missing(memory.stock, row.items, scratch.mean, scratch.indices)


@inline
def _situation(memory: Memory, step: int, state: int) -> Situation:
    beliefs = memory.beliefs
    owed = beliefs.pooling * max(2 * beliefs.seen.visits[state] / beliefs.seen.no_click, 1.0)
    return Situation(step, memory.rewards.table[memory.rewards.row[state]], beliefs.shortfall[state, step], owed)


@inline
def _back_up(memory: Memory, step: int, state: int, row: Row) -> float:
    """Return the best optimistic list's value, and leave its places in the row in `scratch.items`."""
    scratch = memory.scratch
    _estimate(memory, _situation(memory, step, state), row)
    return users.best_list(memory.user, scratch, row, scratch.indices, scratch.weight, scratch.items)


@takes_allowed
def _choose(memory: Memory, step: int, state: int, rng: Rng, allowed: Any) -> Ints:
    """Choose the best list from the state's shortlist and the items whose turn it is, or from the allowed items."""
    seen = memory.beliefs.seen
    stock.note_request(memory.stock, allowed)
    if seen.totals[N_STEPS] >= memory.overall[0]["pooling_at"]:
        _pool(memory)
    if seen.visits[state] >= memory.lists.due[state]:
        _draw_up_shortlist(memory, state)
    row = shortlists.row_for_step(memory.lists, seen, state, allowed)
    _back_up(memory, step, state, row)
    return shortlists.items_at(row, memory.scratch.items)


@subroutine
def _draw_up_shortlist(memory: Memory, state: int) -> None:
    """Fill the shortlist with the best plain and optimistic lists, then the highest scores, at the middle step."""
    seen = memory.beliefs.seen
    lists = memory.lists
    scratch = memory.scratch
    if lists.holds_all:
        shortlists.list_all_items(lists, seen, state)
        return
    if memory.rewards.row[state] == memory.usual_rewards:
        row = shortlists.candidates_of(lists, seen, state)
    else:  # the rankings of the items assume the usual rewards, which this state does not have
        row = shortlists.all_items(lists, seen, state)
    _estimate(memory, _situation(memory, _middle_step(memory), state), row)
    length = len(scratch.items)
    users.find_list(memory.user, scratch, row, scratch.mean, scratch.plain, scratch.places[:length])
    users.find_list(memory.user, scratch, row, scratch.indices, scratch.weight, scratch.places[length : 2 * length])
    top = emptied(scratch.top, lists.size)
    for first in range(0, row.no_click, LANES):
        keep_highest(top, first, _scores(memory, scratch.indices, scratch.weight, row, first), row.no_click)
    shortlists.fill(lists, state, row, scratch.places)
    lists.due[state] = seen.visits[state] + 1 + row.no_click // shortlists.CANDIDATES_A_VISIT


@inline
def _middle_step(memory: Memory) -> int:
    return (len(memory.beliefs.scales) - 1) // 2


@inline
def _scores(memory: Memory, attraction: Floats, weight: Floats, row: Row, first: int) -> Lanes:
    """Return what each of eight items, shown alone, would add to the value of no click."""
    return load(attraction, first) * users.click_worth(memory.user, load(weight, first) - weight[row.no_click], first)


@subroutine
def _pool(memory: Memory) -> None:
    """Renew the priors, and the values if those are due too. Then all items are ranked."""
    beliefs = memory.beliefs
    overall = memory.overall[0]
    steps = beliefs.seen.totals[N_STEPS]
    overall["pooling_at"] = steps + len(beliefs.scales) + steps // STEPS_A_WAIT
    overall["rate"] = overall["hits"] / overall["evidence"]
    for item in range(len(beliefs.items)):
        _renew_prior(memory, item)
    for state in visited_states(beliefs.seen):
        if not shortlists.was_drawn_up(memory.lists, state):  # the state was observed, but no list was chosen in it
            _draw_up_shortlist(memory, state)
            memory.lists.due[state] = 0
    if steps >= overall["values_at"]:
        backups = len(visited_states(beliefs.seen)) * (len(beliefs.scales) - 1)
        wait = STEPS_A_BACKUP * backups // (4 if memory.has_final else 1)  # episodes that end early have few steps
        overall["values_at"] = steps + min(wait, steps // 2)
        stock.take_stock(memory.stock)
        for step in range(len(beliefs.scales) - 2, -1, -1):
            _find_next_values(memory, step)
            users.sum_shortfalls(memory.user, beliefs, step)
    if not memory.lists.holds_all:
        _rank_items(memory)


@inline
def _rank_items(memory: Memory) -> None:
    """Score all items as untried pairs in an average state, once with bonuses and once without."""
    lists = memory.lists
    scratch = memory.scratch
    step = _middle_step(memory)
    shortfall = memory.beliefs.scales[step]["mean_shortfall"]
    rewards = memory.rewards.table[memory.usual_rewards]
    row = shortlists.untried_items(lists, memory.beliefs.seen)
    _estimate(memory, Situation(step, rewards, shortfall, memory.beliefs.pooling), row)
    for first in range(0, row.no_click, LANES):
        store(lists.optimistic.score, first, _scores(memory, scratch.indices, scratch.weight, row, first))
        store(lists.plain.score, first, _scores(memory, scratch.mean, scratch.plain, row, first))
    lists.optimistic.n_sorted[0] = lists.plain.n_sorted[0] = 0


@inline
def _find_next_values(memory: Memory, step: int) -> None:
    """Back up the visited states over their shortlists. A final state is worth 0, and an unvisited one the mean."""
    beliefs = memory.beliefs
    steps_left = len(beliefs.scales) - 1.0 - step
    most = steps_left * users.most_clicks(memory.user)
    states = visited_states(beliefs.seen)
    for at in range(len(states)):
        if not memory.is_final[states[at]]:
            row = shortlists.row_of(memory.lists, states[at])
            memory.scratch.values[at] = min(_back_up(memory, step + 1, states[at], row), most)
    best, deviation = tallies.store_values(memory, step, steps_left)

    scales = beliefs.scales[step]
    scales["spread"] = beliefs.optimism * (deviation + LEAST_SPREAD * steps_left)
    # The leap: a click that was seldom tried may lead to a state better than any yet seen.
    rounds = beliefs.seen.totals[N_STEPS] / (beliefs.pooling * len(beliefs.shortfall) * beliefs.seen.no_click)
    scales["leap"] = beliefs.optimism * LEAP * max(steps_left - best, 0.0) * math.log2(max(rounds, 1.0))


@inline
def _observe(memory: Memory, outcome: StepOutcome) -> None:
    if not memory.is_final[outcome.state]:
        for item in users.count_step(memory.user, memory, outcome):
            _renew_prior(memory, item)


@dataclass(frozen=True)
class PooledVI(PooledLearner):
    """A step learner for large models whose states have something in common. It is a heuristic, with no guarantee.

    Its estimate of an item in a state starts from what that item did in other states, and that from what all items did.
    It looks ahead by value iteration over the visited states. Each state chooses among a shortlist, so a step costs
    about the same whatever the numbers of states and items. docs/learners.md has its rules, and shows how a subclass
    can replace them through `pair_index` and `pair_weight`.

    Parameters
    ----------
    pooling : float, default 5
        How many observations in one state the item's estimate from all states is worth. More shares more.
    optimism : float, default 1
        Multiplies every exploration bonus. 0 turns them off.
    learn_click_model : bool, default False
        Learn the user's persistence and satisfaction from every click, given the task's attention. Otherwise the user
        is taken to follow the cascade. Keyword only.

    Examples
    --------
    >>> import fastcasc as fc
    >>> mdp = fc.instances.layered(horizon=3, n_items=5)
    >>> run = fc.simulate(mdp, fc.PooledVI(pooling=10), episodes=100, seeds=2, record=4, shuffle_items=True)
    >>> run.regret.shape, run.regret_kind
    ((2, 4), 'gaps')
    """

    choose = staticmethod(_choose)
    observe = staticmethod(_observe)
    revision = 3

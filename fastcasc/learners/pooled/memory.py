"""PooledVI's arrays: how they are laid out, allocated, filled from counts, and named for an Agent to store.

A shortfall is the step's best value less a state's value.
"""

from typing import Any, NamedTuple

import numpy as np

from fastcasc.compiler.lanes import LANES, lane_array
from fastcasc.kernels.best_lists import Workspace, workspace
from fastcasc.kernels.highest import Top
from fastcasc.kernels.records import Flags
from fastcasc.kernels.step_counts import StepCounts, new_step_counts
from fastcasc.learners.pooled.shortlists import Shortlists, new_shortlists, row_width
from fastcasc.learners.pooled.stock import Stock, new_stock
from fastcasc.learners.rewards import Rewards, new_rewards, rewards_bytes
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.counts import Counts
from fastcasc.model.task import Task

# The columns of the items' table. A pair has n examinations and k clicks, and kappa is `pooling`.
PRIOR = 0
VARIANCE = 1  # of that prior
PER_ROOT_MOVE = 2  # 1 / sqrt(MOVES + 1)
STAYS = 3  # the moves that kept the state
MOVES = 4  # the clicks that moved the user, in all states
EVIDENCE = 5  # the sum over states of n / (n + kappa), so that no one state outweighs the rest
HITS = 6  # the sum over states of k / (n + kappa)
LED_TO = 7  # the first of H columns: the summed shortfalls after moves that left the state, plus one mean shortfall

_SCALES = np.dtype([(name, np.float64) for name in ("best", "mean_shortfall", "spread", "leap")])
_OVERALL = np.dtype(
    [(name, np.float64) for name in ("evidence", "hits", "rate")] + [("pooling_at", np.int64), ("values_at", np.int64)]
)


class Beliefs(NamedTuple):
    seen: StepCounts  # beside each clicked pair, for each step, the shortfalls of the states that it led to
    items: Floats  # (N+2, LED_TO + H)
    shortfall: Floats  # (S, H) of each state's value at the next step
    scales: np.ndarray  # (H,) of _SCALES, which describe the next step's values
    pooling: float
    optimism: float


class Situation(NamedTuple):
    """What the rules need of a step and a state."""

    step: int
    rewards: Floats
    shortfall: float  # the state's own
    owed: float  # kappa max(1, 2 visits / N): a count + kappa that is lower has been neglected


class Scratch(NamedTuple):
    mean: Floats  # of each item in a row
    indices: Floats
    plain: Floats
    weight: Floats
    values: Floats  # of the visited states
    work: Workspace
    places: Ints  # in a row: of two lists, and then of a shortlist's highest scores
    top: Top  # a view of the highest scores' part of `places`
    items: Ints  # (m,)


class Memory(NamedTuple):
    beliefs: Beliefs
    lists: Shortlists
    overall: np.ndarray  # (1,) sums over all items, their click rate at the last pooling, and when updates are due
    rewards: Rewards
    usual_rewards: int  # the row that most states have
    scratch: Scratch
    is_final: Flags
    has_final: bool
    stock: Stock
    user: Any = None  # a `LearnedUser`, or None for the cascade
    parameters: Any = ()  # the parameters that a subclass's pair_index and pair_weight take
    variant: Any = None  # a `Variant` with those two functions, which is put in only inside compiled code


def memory_bytes(task: Task) -> int:
    by_state = 8 * (task.horizon + 3 * row_width(task) + 3)
    by_item = 8 * (task.horizon + LED_TO + 18)
    return rewards_bytes(task) + by_state * task.n_states + by_item * (task.n_items + LANES) + 2**14 * task.horizon


def new_memory(task: Task, pooling: float, optimism: float, seen: StepCounts | None = None) -> Memory:
    items = np.zeros((task.n_items + 2, LED_TO + task.horizon))
    items[:, PER_ROOT_MOVE] = 1
    beliefs = Beliefs(
        seen=seen or new_step_counts(task, beside_clicked=[0.0] * task.horizon),
        items=items,
        shortfall=np.zeros((task.n_states, task.horizon)),
        scales=np.zeros(task.horizon, _SCALES),
        pooling=pooling,
        optimism=optimism,
    )
    lists = new_shortlists(task)
    overall = np.array([(2, 1, 0.5, 0, 0)], _OVERALL)
    usual_rewards = int(np.bincount(task.reward_row).argmax())
    scratch = _new_scratch(task, lists.size)
    finals = task.is_final, bool(task.is_final.any())
    return Memory(beliefs, lists, overall, new_rewards(task), usual_rewards, scratch, *finals, new_stock(task.n_items))


def _new_scratch(task: Task, size: int) -> Scratch:
    places = np.zeros(2 * task.max_items + size, np.int64)
    mean, index, plain, weight = lane_array(4, task.n_items + 1)
    work = workspace(task.n_items + 1, task.max_items)
    top = Top(places[-size:], np.zeros(size), lane_array(LANES))
    items = np.zeros(task.max_items, np.int64)
    return Scratch(mean, index, plain, weight, np.zeros(task.n_states), work, places, top, items)


def count_into(memory: Memory, counts: Counts) -> None:
    """Fill the items' sums from `counts`. The first pooling computes the priors and values from them."""
    items = memory.beliefs.items
    n_items = counts.shape[1]
    state, item, examined = counts.examinations[~memory.is_final[counts.examinations[:, 0]]].T
    per_examination = 1 / (examined + memory.beliefs.pooling)
    np.add.at(items[:, EVIDENCE], item, examined * per_examination)
    examined_pairs = state * n_items + item

    state, item, next_state, times = counts.moves[~memory.is_final[counts.moves[:, 0]]].T
    np.add.at(items[:, MOVES], item, times)
    np.add.at(items[:, STAYS], item, times * (next_state == state))
    items[:, PER_ROOT_MOVE] = 1 / np.sqrt(items[:, MOVES] + 1)
    is_click = item < n_items
    pair = np.searchsorted(examined_pairs, (state * n_items + item)[is_click])
    np.add.at(items[:, HITS], item[is_click], times[is_click] * per_examination[pair])
    memory.overall["evidence"] += items[:, EVIDENCE].sum()
    memory.overall["hits"] += items[:, HITS].sum()


def kept_arrays(memory: Memory) -> dict[str, np.ndarray]:
    """Return the arrays to store. Counts cannot restore them, as they depend on when each update took place."""
    beliefs = memory.beliefs
    lists = memory.lists
    return {
        "items": beliefs.items,
        "overall": memory.overall,
        "shortfalls": beliefs.shortfall,
        "scales": beliefs.scales,
        "sums": beliefs.seen.beside_clicked.used,
        "due": lists.due,
        "optimistic scores": lists.optimistic.score,
        "plain scores": lists.plain.score,
        **{f"stock's {name}": array for name, array in memory.stock._asdict().items()},
        **{f"shortlists' {name}": getattr(lists.rows, name) for name in ("items", "examined", "clicks", "clicked")},
    }

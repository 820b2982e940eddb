"""PooledVI's arrays: fresh, from counts, and those that an Agent stores."""

from typing import NamedTuple

import numpy as np

from fastcasc.compiler.lanes import LANES, lane_array
from fastcasc.kernels.best_lists import Workspace, workspace
from fastcasc.kernels.highest import Top
from fastcasc.kernels.step_counts import new_step_counts
from fastcasc.learners import pooled_rules as rules
from fastcasc.learners.pooled_rules import Beliefs
from fastcasc.learners.shortcuts.rewards import Rewards, new_rewards, rewards_bytes
from fastcasc.learners.shortlists import Shortlists, new_shortlists, row_width
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.counts import Counts
from fastcasc.model.task import Task

_OVERALL = np.dtype(
    [(name, np.float64) for name in ("evidence", "hits", "rate")] + [("pooling_at", np.int64), ("values_at", np.int64)]
)


class Scratch(NamedTuple):
    mean: Floats  # of each item in a row
    indices: Floats
    plain: Floats
    weight: Floats
    values: Floats  # of the visited states
    work: Workspace
    places: Ints  # in a row: of two lists, and then of a shortlist's highest scores
    top: Top  # the last of those
    items: Ints  # (m,)


class Memory(NamedTuple):
    beliefs: Beliefs
    lists: Shortlists
    overall: np.ndarray  # (1,) of all items; the rate is that of the last pooling
    rewards: Rewards
    usual_rewards: int  # the row that most states have
    scratch: Scratch


def memory_bytes(task: Task) -> int:
    by_state = 8 * (task.horizon + 3 * row_width(task) + 3)
    by_item = 8 * (task.horizon + rules.LED_TO + 16)
    return rewards_bytes(task) + by_state * task.n_states + by_item * (task.n_items + LANES) + 2**14 * task.horizon


def new_memory(task: Task, pooling: float, optimism: float) -> Memory:
    items = np.zeros((task.n_items + 2, rules.LED_TO + task.horizon))
    items[:, rules.PER_ROOT_CLICK] = 1
    beliefs = Beliefs(
        seen=new_step_counts(task, beside_clicked=[0.0] * task.horizon),
        items=items,
        shortfall=np.zeros((task.n_states, task.horizon)),
        scales=np.zeros(task.horizon, rules.SCALES),
        pooling=pooling,
        optimism=optimism,
    )
    lists = new_shortlists(task)
    overall = np.array([(2, 1, 0.5, 0, 0)], _OVERALL)
    usual_rewards = int(np.bincount(task.reward_row).argmax())
    return Memory(beliefs, lists, overall, new_rewards(task), usual_rewards, _new_scratch(task, lists.size))


def _new_scratch(task: Task, size: int) -> Scratch:
    places = np.zeros(2 * task.max_items + size, np.int64)
    mean, index, plain, weight = lane_array(4, task.n_items + 1)
    work = workspace(task.n_items + 1, task.max_items)
    top = Top(places[-size:], np.zeros(size), lane_array(LANES))
    items = np.zeros(task.max_items, np.int64)
    return Scratch(mean, index, plain, weight, np.zeros(task.n_states), work, places, top, items)


def count_into(memory: Memory, counts: Counts) -> None:
    """The items' part. The first pooling does the rest."""
    items = memory.beliefs.items
    n_items = counts.shape[1]
    state, item, examined = counts.examinations.T
    per_examination = 1 / (examined + memory.beliefs.pooling)
    np.add.at(items[:, rules.EVIDENCE], item, examined * per_examination)
    examined_pairs = state * n_items + item

    state, item, next_state, times = counts.moves.T
    np.add.at(items[:, rules.ALL_CLICKS], item, times)
    np.add.at(items[:, rules.STAYS], item, times * (next_state == state))
    items[:, rules.PER_ROOT_CLICK] = 1 / np.sqrt(items[:, rules.ALL_CLICKS] + 1)
    is_click = item < n_items
    pair = np.searchsorted(examined_pairs, (state * n_items + item)[is_click])
    np.add.at(items[:, rules.HITS], item[is_click], times[is_click] * per_examination[pair])
    memory.overall["evidence"] += items[:, rules.EVIDENCE].sum()
    memory.overall["hits"] += items[:, rules.HITS].sum()


def kept_arrays(memory: Memory) -> dict[str, np.ndarray]:
    """These depend on when it pooled and drew up its shortlists."""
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
        **{f"shortlists' {name}": getattr(lists.rows, name) for name in ("items", "examined", "clicks", "clicked")},
    }

"""The arrays in which PooledVI keeps what it has learned of its user. `reading.py` has the rules."""

from typing import NamedTuple

import numpy as np

from fastcasc.kernels.greedy_insertion import Insertion, new_insertion
from fastcasc.kernels.step_counts import ALL_CLICKS, SHOWN, new_step_counts, own_columns
from fastcasc.learners.pooled import memory as memories
from fastcasc.learners.pooled.memory import LED_TO, PER_ROOT_MOVE, PRIOR, Memory
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.click_model import ClickModel
from fastcasc.model.task import Task

# A reading is the chance that a shown item was examined. These columns sum a pair's readings, its readings times
# their depth, its readings times their squared depth, and the depths of its clicks.
READ, READ_DEPTH, READ_SQUARE, CLICK_DEPTH = own_columns(4, every_click=True)
# These columns follow a clicked pair's H sums. They sum the chances that its last clicks moved the user, the chances
# that they did not, its missing clicks, and each click's chance of a later one times its place's satisfaction.
MOVED, UNMOVED, MISSING, AT_STAKE = range(4)


class LearnedUser(NamedTuple):
    places: Insertion  # it has the attention, the places' satisfaction and the persistence
    item_satisfaction: Floats  # (N+2,)
    missing: Floats  # (N, m) the missing clicks, by item and place
    chances: Floats  # (N, m) the summed chances of a later click
    least_satisfaction: Floats  # (1,)
    fit_at: Ints  # (1,) the steps at which it is fitted again
    clicks: Floats  # (m,) scratch space: each place's chance of a click, if it is reached
    stops: Floats  # (m,) scratch space: the chance that a click there satisfies


def user_bytes(task: Task) -> int:
    return 8 * (2 * task.max_items + 4) * task.n_items


def new_memory(task: Task, pooling: float, optimism: float) -> Memory:
    seen = new_step_counts(task, beside_pairs=[0.0] * 4, beside_clicked=[0.0] * (task.horizon + 4), every_click=True)
    memory = memories.new_memory(task, pooling, optimism, seen)
    memory.beliefs.items[:, PRIOR] = memory.overall["rate"]
    user = LearnedUser(
        places=new_insertion(task.attention, task.n_items + 1),
        item_satisfaction=np.ones(task.n_items + 2),
        missing=np.zeros((task.n_items, task.max_items)),
        chances=np.zeros((task.n_items, task.max_items)),
        least_satisfaction=np.ones(1),
        fit_at=np.zeros(1, np.int64),
        clicks=np.zeros(task.max_items),
        stops=np.zeros(task.max_items),
    )
    return memory._replace(user=user, lists=memory.lists._replace(examined_column=READ, clicks_column=ALL_CLICKS))


def seen_arrays(memory: Memory) -> dict[str, np.ndarray]:
    """Return the arrays that hold observations beyond the counts. All stay valid for a larger task."""
    user = memory.user
    beliefs = memory.beliefs
    n_items = beliefs.seen.no_click
    return {
        "readings": beliefs.seen.pairs.used[:, SHOWN:],
        "last clicks": beliefs.seen.beside_clicked.used[:, len(beliefs.scales) :],
        "items' evidence": beliefs.items[:n_items, :LED_TO],
        "no click's evidence": beliefs.items[n_items, PER_ROOT_MOVE:LED_TO],
        "all evidence": memory.overall["evidence"],
        "all hits": memory.overall["hits"],
        "persistence": user.places.persistence,
        "satisfaction": user.places.satisfaction,
        "item satisfaction": user.item_satisfaction[:n_items],
        **{name: getattr(user, name) for name in ("missing", "chances", "least_satisfaction", "fit_at")},
    }


def believed(user: LearnedUser) -> ClickModel:
    """Return the learned ClickModel.

    Only the product of a place's satisfaction and an item's can be identified, so the highest place's is set to 1.
    """
    highest = user.places.satisfaction.max()
    by_place = user.places.satisfaction / (highest or 1)
    by_item = np.minimum(user.item_satisfaction[:-2] * highest, 1)
    return ClickModel(user.places.attention, by_place, user.places.persistence[0], by_item)

"""From logged steps to counts, and from counts to a model."""

from typing import Any

import numpy as np

from fastcasc.api.logs import checked_records
from fastcasc.instances.choosing import LEFT
from fastcasc.kernels.records import Flags, as_steps
from fastcasc.model import checks
from fastcasc.model.mdp import CascadingMDP, Counts, Task
from fastcasc.model.rows import require_instance_fits


def count_steps(steps: Any, task: Task) -> Counts:
    """The counts in logged steps: the array of `rollout`, a table with its columns, or an `info`."""
    checks.instance_of("task", task, Task)
    steps = as_steps(checked_records(steps, task), task.max_items).ravel()
    depth = steps["position"] % task.max_items
    rows, places = np.nonzero((np.arange(task.max_items) <= depth[:, None]) & (steps["items"] >= 0))
    examinations = np.column_stack([steps["state"][rows], steps["items"][rows, places], np.ones_like(rows)])
    moves = np.column_stack(
        [steps["state"], steps["item"] % (task.n_items + 1), steps["next_state"], np.ones_like(depth)]
    )
    return Counts.of((task.n_states, task.n_items), examinations, moves)


def check_counts(counts: Counts, task: Task) -> None:
    checks.instance_of("counts", counts, Counts)
    counts.require_shape("counts.examined", (task.n_states, task.n_items))


def estimate_mdp(counts: Counts, task: Task, smoothing: float = 0.0) -> CascadingMDP:
    """The model with the observed frequencies.

    An item never examined gets attraction 0, and one never clicked moves uniformly. `smoothing` adds that many
    imagined clicks and skips to each item, so that one never examined attracts with 0.5; and that many moves, spread
    evenly, to each row. A state such as "left", which pays nothing and which users reached but never left, is not
    smoothed and keeps its users. If the task is a model's, the result has that model's labels.
    """
    checks.instance_of("task", task, Task)
    check_counts(counts, task)
    smoothing = checks.real("smoothing", smoothing, 0, checks.MAX_STEPS)
    require_instance_fits(task.n_states, task.n_items)
    is_final = _seem_final(counts, task)
    imagined = np.where(is_final, 0, smoothing)[:, None]
    trials = counts.examined + 2 * imagined
    attraction = np.divide(counts.clicks[:, :-1] + imagined, trials, out=np.zeros(trials.shape), where=trials > 0)

    state, item = np.nonzero(np.broadcast_to(is_final[:, None], (task.n_states, task.n_items + 1)))
    stays = np.column_stack([state, item, state, np.ones_like(state)])
    counts = Counts.of(counts.shape, counts.examinations, np.concatenate([counts.moves, stays]))
    rows = counts.rows
    moves = (counts.clicks + imagined).ravel()
    each = np.repeat(imagined / task.n_states, task.n_items + 1)
    unlisted = np.divide(each, moves, out=np.full(len(moves), 1 / task.n_states), where=moves > 0)
    transition = rows._replace(value=(rows.value + each[rows.row]) / moves[rows.row], unlisted=unlisted)
    known = task.horizon, task.max_items, task.start, *task._labels
    features: Any = {"item_features": task.item_features, "state_features": task.state_features}
    return CascadingMDP(attraction, task.reward, transition, *known, **features)


def _seem_final(counts: Counts, task: Task) -> Flags:
    """Flag the states that pay nothing, and that users reached but never left. "left" always counts as reached."""
    state, _, next_state, _ = counts.moves.T
    is_reached = np.bincount(next_state, minlength=task.n_states) > 0
    is_reached[-1] |= (task._labels[0] or [None])[-1] == LEFT
    is_left = np.bincount(state[state != next_state], minlength=task.n_states) > 0
    return is_reached & ~is_left & (task.rewards.max(axis=1) == 0)[task.reward_row]

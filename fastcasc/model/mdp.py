"""The model: how it is built, compared, saved and loaded."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastcasc.model import checks, compact, files, formats
from fastcasc.model.checks import Floats
from fastcasc.model.click_model import CASCADE, ClickModel
from fastcasc.model.compact import Compact
from fastcasc.model.counts import Counts
from fastcasc.model.final_states import final_states
from fastcasc.model.fingerprints import fingerprint_of
from fastcasc.model.immutable import are_equal
from fastcasc.model.model_tables import ModelTables
from fastcasc.model.rows import checked_distributions, is_sparse, require_instance_fits, rows_from_dense
from fastcasc.model.task import MAX_HORIZON, Task

__all__ = ["MAX_HORIZON", "CascadingMDP", "Counts", "Task"]  # old pickles look for all three classes in this module

Labels = Iterable[object] | None


@dataclass(frozen=True, init=False, eq=False, repr=False)
class CascadingMDP(ModelTables):
    """An episodic cascading MDP with S states and N items: the world that a learner is simulated in.

    In each step the user examines a list of items in order, and clicks the first that attracts. The click pays its
    reward, and draws the next state. A model is immutable, and compares by content. Its arguments are its attributes,
    with arrays as read-only float64 copies. `from_entries` builds a model that is too large for tables (S, N).

    Parameters
    ----------
    attraction : array_like (S, N)
        The chance that an examined item is clicked in each state, independently of the other items.
    reward : float or array_like (S, N)
        What a click pays, in [0, 1]. A list with no click pays 0.
    transition : array_like (S, N+1, S), or a SciPy sparse array (S (N+1), S)
        `transition[s, a]` is the distribution of the next state after a click on item a, and `transition[s, N]` that
        after no click. In a sparse array, that is row s (N+1) + a.
    horizon : int, default 3
        H, the number of steps in an episode.
    max_items : int, default 3
        m, the length of the longest list. It is at most N.
    start : int or array_like (S,), default 0
        The state that episodes start in, or a distribution over states.
    state_labels, item_labels : iterable, optional
        Names for printing and tables, kept as text. No result depends on them.
    uniform : float or array_like (S, N+1), optional
        For a sparse `transition` only: the share of each row that is spread evenly over all states.
    item_features : array_like (N, d), optional
        Numbers within ±1e50, for learners that generalise across items. The user does not depend on them.
    state_features : array_like (S, d), optional
        Numbers within ±1e50, for learners that generalise across states.
    click_model : ClickModel, default the cascade
        How the user reads a list.

    Attributes
    ----------
    task : Task
        The part of the model that a learner may know.

    Examples
    --------
    >>> import fastcasc as fc
    >>> transition = [[[0, 1], [1, 0], [1, 0]], [[0, 1], [0, 1], [0, 1]]]  # only item 0 leads on to state 1
    >>> mdp = fc.CascadingMDP([[0.5, 0.25], [1, 1]], 1, transition, horizon=2, max_items=1)
    >>> mdp
    <CascadingMDP: 2 states, 2 items, horizon=2, max_items=1>
    >>> fc.solve(mdp).values[0].tolist()
    [1.25, 2.0]
    """

    attraction: Floats
    reward: Floats
    transition: Floats
    horizon: int
    max_items: int
    start: int | Floats
    state_labels: tuple[str, ...] | None
    item_labels: tuple[str, ...] | None
    item_features: Floats | None = None
    state_features: Floats | None = None
    click_model: ClickModel = CASCADE

    def __init__(
        self,
        attraction: ArrayLike,
        reward: ArrayLike,
        transition: Any,
        horizon: int = 3,
        max_items: int = 3,
        start: ArrayLike = 0,
        state_labels: Labels = None,
        item_labels: Labels = None,
        uniform: ArrayLike | None = None,
        item_features: ArrayLike | None = None,
        state_features: ArrayLike | None = None,
        click_model: ClickModel = CASCADE,
    ) -> None:
        n_states, n_items = checks.numeric("attraction", attraction, ("states", "items")).shape
        require_instance_fits(n_states, n_items)
        attraction = checks.unit_interval("attraction", attraction)
        reward = checks.or_everywhere("reward", reward, attraction.shape)
        task = Task(reward, horizon, max_items, start, item_features, state_features)
        if is_sparse(transition):
            self._set(rows=checked_distributions(transition, uniform, n_states, n_items))
        elif uniform is not None:
            raise ValueError("uniform needs transition as a SciPy sparse array (S (N+1), S); add it to a dense one")
        else:
            checks.fits_in_memory(f"a dense transition of {n_states:,} states", 24 * n_states**2 * (n_items + 1))
            table = checks.distributions("transition", transition, (n_states, n_items + 1, n_states))
            self._set(transition=table, rows=rows_from_dense(table), _was_dense=True)
        self._hold(compact.of_tables(attraction, self.rows), task, state_labels, item_labels, click_model)

    @classmethod
    def from_entries(
        cls,
        state: ArrayLike,
        item: ArrayLike,
        attraction: ArrayLike,
        move: ArrayLike,
        *,
        moves: Any,
        item_move: ArrayLike,
        stay: ArrayLike = 0.0,
        uniform: ArrayLike = 0.0,
        base: ArrayLike = 0.0,
        divisor: ArrayLike = 1.0,
        reward: ArrayLike = 1.0,
        reward_row: ArrayLike | None = None,
        horizon: int = 3,
        max_items: int = 3,
        start: ArrayLike = 0,
        state_labels: Labels = None,
        item_labels: Labels = None,
        item_features: ArrayLike | None = None,
        state_features: ArrayLike | None = None,
    ) -> "CascadingMDP":
        """Build a model too large for tables, from its entries: the pairs with an attraction and a move of their own.

        `state`, `item`, `attraction` and `move` are the entries' columns. Item N is no click, whose attraction is 1.
        Any other pair attracts with `base[item] / divisor[state]`, and has the move `item_move[item]` (N+1,).

        A move is a row of `moves` (moves, S), dense or sparse, with a share `stay` that keeps the state and a share
        `uniform` that is spread evenly. `reward` is a number, (N,), or rows among which `reward_row` (S,) chooses.
        """
        form = compact.from_columns((state, item, attraction, move), moves, item_move, stay, uniform, base, divisor)
        rewards = checks.numeric("reward", reward)
        if reward_row is not None:
            reward_row = checks.numeric("reward_row", reward_row, (form.n_states,))
            rewards = checks.numeric("reward", rewards, ("rows", form.width - 1))
        elif rewards.ndim < 2:
            reward_row = np.zeros(form.n_states)
            rewards = checks.or_everywhere("reward", rewards, (form.width - 1,))[None]
        else:
            checks.numeric("reward, without reward_row,", rewards, (form.n_states, form.width - 1))
        task = Task(rewards, horizon, max_items, start, item_features, state_features, reward_row=reward_row)
        return cls.of(form, task, state_labels, item_labels)

    @classmethod
    def of(
        cls, form: Compact, task: Task, state_labels: Labels, item_labels: Labels, click_model: ClickModel = CASCADE
    ) -> "CascadingMDP":
        """Build a model from a compact form that is checked already. This is for fastcasc's own use.

        :meta private:
        """
        mdp = object.__new__(cls)
        mdp._hold(form, task, state_labels, item_labels, click_model)
        return mdp

    def _hold(self, form: Compact, task: Task, states: Labels, items: Labels, click_model: ClickModel) -> None:
        checks.instance_of("click_model", click_model, ClickModel)
        click_model.require_fit(task.n_states, task.n_items, task.max_items)
        labels = _labels("state_labels", states, task.n_states), _labels("item_labels", items, task.n_items)
        attention = np.full(task.max_items, click_model.attention)
        self._set(
            form=form,
            task=task._with(attention=attention, is_final=final_states(form, task), _labels=labels),
            state_labels=labels[0],
            item_labels=labels[1],
            click_model=click_model,
            **{name: getattr(task, name) for name in formats.OF_THE_TASK},
        )

    def with_click_model(self, click_model: ClickModel) -> "CascadingMDP":
        """Return the same model with another user. No array is copied."""
        other = self.of(self.form, self.task, self.state_labels, self.item_labels, click_model)
        other._set(**{name: value for name, value in vars(self).items() if name in ("rows", "_was_dense")})
        return other

    @property
    def nbytes(self) -> int:
        table = [self.transition] if "transition" in vars(self) else []
        arrays = *formats.arrays_of(self.form, self.task, self.click_model).values(), *table
        return sum(np.asarray(array).nbytes for array in arrays)

    @cached_property
    def fingerprint(self) -> str:
        """SHA-256 of everything that results depend on; labels are left out."""
        return fingerprint_of(self.form, self.task, self.click_model, "_was_dense" in vars(self))

    def __eq__(self, other: object) -> bool:
        names = "task", "state_labels", "item_labels", "click_model"
        if not isinstance(other, CascadingMDP) or any(getattr(self, name) != getattr(other, name) for name in names):
            return False
        if are_equal(self.form, other.form):
            return True
        return all(
            are_equal(self.form.attractions(states), other.form.attractions(states))
            and are_equal(self.form.rows(states), other.form.rows(states))
            for states in self.form.blocks()
        )

    def __hash__(self) -> int:
        return hash((self.n_states, self.n_items))

    def __repr__(self) -> str:
        sizes = f"{self.n_states} states, {self.n_items} items"
        if self.item_features is not None:
            sizes += " with {} feature{}".format(count := self.item_features.shape[1], "s" * (count > 1))
        user = "" if self.click_model.is_cascade else f", {self.click_model!r}"
        return f"<CascadingMDP: {sizes}, horizon={self.horizon}, max_items={self.max_items}{user}>"

    def save(self, path: files.PathLike) -> None:
        """Write a versioned npz file, at exactly this path."""
        files.save_arrays(path, *formats.stored(self), compress=self.nbytes < 2**26)

    @classmethod
    def load(cls, path: files.PathLike) -> "CascadingMDP":
        """Open a file that `save` wrote."""
        header, arrays = files.load_arrays(path, "CascadingMDP", formats.NEWEST)
        mdp = object.__new__(cls)
        try:
            mdp.__setstate__(header | arrays)
        except KeyError as error:
            raise ValueError(f"{path} is damaged: it lacks {error}") from None
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        return mdp

    def __reduce__(self) -> tuple[Any, ...]:
        header, arrays = formats.stored(self, is_portable=False)
        return object.__new__, (type(self),), header | arrays

    def __setstate__(self, stored: Mapping[str, Any]) -> None:
        files.require_known_format("this pickled model", stored["format"], formats.NEWEST)
        if formats.is_compact(stored):
            form, task = formats.compact_parts(stored)
            self._hold(form, task, stored["state_labels"], stored["item_labels"], formats.click_model_of(stored))
        else:
            arguments = formats.table_arguments(stored)
            CascadingMDP.__init__(self, **{field.name: arguments[field.name] for field in fields(CascadingMDP)})


def _labels(name: str, labels: Labels, count: int) -> tuple[str, ...] | None:
    if labels is None:
        return None
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise ValueError(f"{name} must be a sequence of {count} labels, not {labels!r}")
    texts = tuple(map(str, labels))
    if len(texts) != count:
        raise ValueError(f"{name} must have {count} entries, not {len(texts)}")
    return texts

"""What a policy would earn, from a log of lists alone."""

import dataclasses
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fastcasc.api.corrections import corrected
from fastcasc.api.planning import checked_policy, solve
from fastcasc.instances.choosing import LEFT, Frame
from fastcasc.instances.counted_model import counted_model
from fastcasc.instances.fitted_model import fitted_model
from fastcasc.instances.fitting import FAMILIES
from fastcasc.instances.numbered_log import NumberedLog, read_numbered
from fastcasc.instances.pairs import warn_if_confounded
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.files import PathLike
from fastcasc.model.mdp import CascadingMDP
from fastcasc.model.progress import progress_bar

Ids = Sequence[str | int]
Planner = Callable[[CascadingMDP], ArrayLike]

FOLDS = 5
FEWEST_SESSIONS = 30
_MOST_UNCHECKED = 0.2
_MOST_DROPPED = 0.01  # the share of a log's clicks that the cascade may drop without a warning


@dataclasses.dataclass(frozen=True)
class Judgement:
    """What `judge` found. Earnings are clicks in an episode of `horizon` lists."""

    value: float  #: What the policy would earn.
    standard_error: float  #: The standard error of `value`.
    unchecked: float  #: The share of the policy's readings that fall on pairs with under one expected click in the log.
    logged: float  #: What the log's own lists earned.

    def __str__(self) -> str:
        earnings = f"{self.value:.4g} ± {self.standard_error:.2g} an episode"
        return f"{earnings}, with {self.unchecked:.0%} unchecked; the logged lists earned {self.logged:.4g}"


def judge(
    path: PathLike | Frame,
    policy: Ids | Mapping[Any, Ids] | Planner | None = None,
    n_states: int | Literal["all"] = 20,
    n_items: int | Literal["all"] = 100,
    horizon: int = 5,
    max_items: int = 5,
    *,
    columns: Sequence[str | int] | Mapping[str, str | int] | None = None,
    separator: str | None = None,
    list_separator: str | None = None,
    encoding: str | None = None,
    time_format: str | None = None,
    padding: str | int | None = None,
    skip_incomplete: bool = False,
    click_model: str = "cascade",
    pooling: bool = True,
) -> Judgement:
    """Estimate what a policy would earn in an episode, from a log of shown lists. It needs no propensities.

    A model is fitted to four fifths of the sessions, the policy is valued on it, and the other fifth corrects that
    value. Each fifth takes its turn. This assumes that the state explains all that the logging policy knew, and that
    users read as `click_model` says.

    Parameters
    ----------
    path : path or data frame
        The log, in any layout that `instances.from_clicks` reads. At least 30 sessions must start in the kept states.
    policy : list, dict or callable, optional
        One list of the log's item ids, or a dict of such lists by state. Or a function that gets each fitted model, and
        returns a policy array as `evaluate` takes it. By default it is the best policy of each fitted model.
    n_states : int or "all", default 20
        How many states to keep: those with the most lists.
    n_items : int or "all", default 100
        How many items to keep: those most examined in the kept states. The items of a given list are kept too.
    horizon : int, default 5
        The most lists in an episode.
    max_items : int, default 5
        The length of the policy's longest list.
    columns : sequence or mapping, optional
        Which column has which role, as for `instances.from_clicks`. This and the next five are inferred by default.
    separator : str, optional
        What stands between the cells of a row.
    list_separator : str, optional
        What stands between the ids in a cell.
    encoding : str, optional
        The file's encoding, such as "cp1251".
    time_format : str, optional
        A format for `strptime`, or the unit of numeric times: "s", "ms", "us", "ns" or "days".
    padding : str or int, optional
        The id that fills short lists, or "" if none does.
    skip_incomplete : bool, default False
        Leave out the lists that lack a part, instead of refusing the log.
    click_model : str, default "cascade"
        The user to fit: "cascade", "position", "dependent", "satisfaction" or "navigation".
    pooling : bool, default True
        Whether plans are made on the pooled model, where a rare pair borrows from its item and its state. Without it,
        plans for a cascade are made on plain counts. They are valued on the pooled model either way.

    Returns
    -------
    Judgement
        The policy's `value` in clicks an episode, its `standard_error`, the share of what it shows that the log
        leaves `unchecked`, and what the `logged` lists earned.

    Examples
    --------
    >>> import fastcasc as fc
    >>> import pandas as pd
    >>> log = pd.DataFrame({"items": ["a", "a", "b", "b"] * 100, "clicks": ["a", "a", "b", ""] * 100})
    >>> found = fc.judge(log, policy=["b"], n_states=1, n_items=2, horizon=1, max_items=1)
    >>> round(found.value, 1), found.logged
    (0.5, 0.75)
    """
    log, plan = _planner(read_numbered(path, locals()), policy)
    if len(log.first_lists) < FEWEST_SESSIONS:
        found = f"{len(log.first_lists)} sessions that start in its {len(log.states):,} kept states (n_states)"
        raise ValueError(f"path has {found}, but judging takes at least {FEWEST_SESSIONS}")
    _warn_of_the_click_model(log)

    session = np.unique(log.lists.session, return_inverse=True)[1]
    n_sessions = int(session.max()) + 1
    fold_of = np.random.default_rng(0).permutation(n_sessions) % FOLDS
    values, unchecked = np.empty((2, FOLDS))
    corrections = np.empty((FOLDS, n_sessions))
    with progress_bar("judging", FOLDS) as show:
        for fold in range(FOLDS):
            is_used = fold_of[session] != fold
            fitted = fitted_model(log, is_used)
            mdp = fitted.mdp if pooling or click_model != "cascade" else counted_model(log, is_used).mdp
            lists = checked_policy("the result of policy", plan(mdp), mdp.task)
            values[fold], by_list, unchecked[fold] = corrected(log, fitted, lists)
            corrections[fold] = np.bincount(session, by_list)
            show(fold + 1)

    held_out = corrections[fold_of, np.arange(n_sessions)]
    value = max(float(values.mean() + held_out.sum()), 0.0)
    judgement = Judgement(value, _standard_error(held_out, corrections), float(unchecked.mean()), _logged(log))
    if judgement.unchecked > _MOST_UNCHECKED:
        warnings.warn(
            f"{judgement.unchecked:.0%} of what the policy shows is unchecked: those items have under one expected "
            "click in their states. There the value leans on the pooling, and may be off by more than its error",
            stacklevel=2,
        )
    return judgement


def _standard_error(held_out: Floats, corrections: Floats) -> float:
    """Estimate the value's standard error from the scatter between sessions, and the folds' disagreement on each.

    One fold's luck also shapes the other folds' plans, so their corrections are not independent. The jackknife measures
    that by their disagreement. It can add no more than the scatter itself.
    """
    scatter = len(held_out) * held_out.var()
    disagreement = (FOLDS - 1) * corrections.var(axis=0, ddof=1).sum()
    return float(np.sqrt(scatter + scatter * disagreement / (scatter + disagreement))) if scatter else 0.0


def _logged(log: NumberedLog) -> float:
    """Return the log's own clicks for each session, counted as in the model.

    A session ends at the horizon or in a state that is not kept, and under the cascade a list has at most one click.
    """
    lists = log.lists
    clicks = np.bincount(lists.shown.row[lists.clicked], minlength=len(log.state))[lists.order]
    if log.click_model == "cascade":
        clicks = np.minimum(clicks, 1)
    at = np.arange(len(clicks))
    first = np.maximum.accumulate(at * np.roll(lists.ends_session(), 1))
    last_unkept = np.maximum.accumulate(np.where(log.state[lists.order] < 0, at, -1))
    return float(clicks[(at - first < log.horizon) & (last_unkept < first)].sum() / len(log.first_lists))


def _warn_of_the_click_model(log: NumberedLog) -> None:
    if FAMILIES[log.click_model].has_attention:
        warn_if_confounded(log.paired.lists, log.max_items)
    dropped = 1 - log.paired.lists.clicked.sum() / log.lists.clicked.sum() if log.lists.clicked.any() else 0
    if dropped > _MOST_DROPPED:
        warnings.warn(
            f"a cascade keeps one click of a list, so {dropped:.0%} of the log's clicks count for nothing; "
            "give the click_model= that `fastcasc inspect` names",
            stacklevel=3,
        )


def _planner(log: NumberedLog, policy: Any) -> tuple[NumberedLog, Planner]:
    """Return the log, with the items that the policy names added to those kept, and the policy as a `Planner`."""
    if policy is None:
        return log, lambda mdp: solve(mdp).policy
    if callable(policy):
        return log, policy
    states = log.labels[0][:-1]
    if isinstance(policy, Mapping):
        by_state = {str(state): ids for state, ids in policy.items()}
        _require_states(log, by_state)
        lists = {f"policy[{state!r}]": by_state[state] for state in states}
    else:
        lists = {"policy": policy}

    shown = log.lists.shown.ids
    was_shown = np.flatnonzero(shown.tally())
    code_of = dict(zip(shown.texts.take(was_shown).to_pylist(), was_shown.tolist(), strict=True))
    codes = np.array([_codes(name, ids, code_of, log.max_items) for name, ids in lists.items()])
    log = dataclasses.replace(log, items=np.append(log.items, np.setdiff1d(codes[codes >= 0], log.items)))
    numbers = np.resize(np.where(codes < 0, -1, log.item_of(codes)), (len(states) + 1, log.max_items))
    return log, lambda mdp: numbers


def _require_states(log: NumberedLog, by_state: Mapping[str, Any]) -> None:
    kept = log.labels[0][:-1]
    if others := by_state.keys() - {*kept, LEFT}:
        if unknown := others - set(log.lists.state.texts.to_pylist()):
            raise ValueError(
                f"policy has the state {min(unknown)!r}, but the log does not; it has {kept[0]!r} and so on"
            )
        cause = f"which is not among the {len(kept):,} with most lists"
        raise ValueError(f'policy has the state {min(others)!r}, {cause}; raise n_states, or make it "all"')
    if missing := [state for state in kept if state not in by_state]:
        raise ValueError(f"policy has no list for {len(missing):,} of the {len(kept):,} states, such as {missing[0]!r}")


def _codes(name: str, given: Any, code_of: Mapping[str, int], max_items: int) -> Ints:
    """Check one list of item ids, and return their codes in the log, padded with -1."""
    is_ordered = isinstance(given, Iterable) and not isinstance(given, str | bytes | set | frozenset | Mapping)
    entries = list(given) if is_ordered else [given]
    if not is_ordered or any(np.ndim(entry) for entry in entries):
        others = ", a dict of such lists by state, or a function from a model to a policy" * (name == "policy")
        raise TypeError(f"{name} must be a list of the log's item ids{others}, not this {type(given).__name__}")
    ids = list(map(str, entries))
    if not 1 <= len(ids) <= max_items:
        raise ValueError(f"{name} has {len(ids):,} items, but a list has 1 to max_items={max_items}")
    for place, text in enumerate(ids):
        if text not in code_of:
            raise ValueError(
                f"{name}[{place}] is {text!r}, which the log never shows; it has {min(code_of)!r} and so on"
            )
        if text in ids[:place]:
            raise ValueError(f"{name}[{place}] repeats the item {text!r}")
    return np.array([code_of[text] for text in ids] + [-1] * (max_items - len(ids)))

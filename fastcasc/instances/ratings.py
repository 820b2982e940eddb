"""The paper's instance built from ratings: users are the states."""

import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastcasc.instances import choosing, features
from fastcasc.instances.choosing import Described, Frame
from fastcasc.instances.sharing import read_table
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.files import PathLike
from fastcasc.model.mdp import CascadingMDP
from fastcasc.model.rows import require_instance_fits, rows_from_entries

if TYPE_CHECKING:
    from fastcasc.tables.cells import Coded

LIKED = 0.9 - 1e-12  # of the scale; the slack is for quotients such as 8.1 / 9, which round to just under 0.9


@choosing.without_facts
def from_ratings(
    path: PathLike | Frame | np.ndarray,
    n_states: int = 20,
    n_items: int = 25,
    horizon: int = 3,
    max_items: int = 3,
    *,
    subset: str = "densest",
    seed: int = 0,
    users: Sequence[str | int] | None = None,
    items: Sequence[str | int] | None = None,
    columns: Sequence[str | int] | Mapping[str, str | int] | None = None,
    scale: float | Sequence[float] | None = None,
    unrated: float | Sequence[float] | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    time_format: str | None = None,
    skip_unrated: bool = False,
    n_features: int | None = None,
) -> Described:
    """`n_states` users as the states, and `n_items` of the items that were rated. The first user is the start.

    Attraction is the rating as a share of the scale, or 0 where unrated, and a click pays 1. An item rated at least 90%
    of the scale keeps the state with probability 0.9; other items, and no click, move uniformly. Of repeated ratings
    the latest counts.

    `subset` is "densest" (the most rated items, and the users who rated most of those; ties go to the lower id),
    "first" (the lowest ids) or "random" (the most rated items, and users drawn by `seed`). `users` and `items` list ids
    to take instead. `n_features` gives the items so many features, from the ratings of the users who are not states.

    `path` is delimited text, JSON Lines or Parquet, plain, packed or in a folder; a DataFrame; or a NumPy or SciPy
    matrix of users by items. `unrated` has the values that mean "not rated", and `skip_unrated` leaves out rows whose
    rating is empty. The rest is inferred unless given: `columns` has the names, or positions from 0, of the user, item,
    rating and timestamp; `scale` is the highest possible rating, or the lowest and the highest; `time_format` is as for
    strptime.
    """
    from fastcasc.tables import ratings as kind

    users, items = _listed("users", users), _listed("items", items)
    n_states = len(users) if users else checks.whole("n_states", n_states)
    n_items = len(items) if items else checks.whole("n_items", n_items)
    checks.one_of("subset", subset, ("densest", "first", "random"))
    rng = np.random.default_rng(checks.whole("seed", seed, 0))
    n_features = None if n_features is None else checks.whole("n_features", n_features)
    if n_features and n_features > n_items:
        message = f"n_features is {n_features:,}, more than the {n_items:,} items; ask for fewer, or take more items"
        raise choosing.TooLarge(message, {"n_features": n_items})
    choosing.check_episode(horizon, max_items, n_items)
    require_instance_fits(n_states, n_items, 1)
    ratings: kind.Ratings = read_table(kind, path, locals())
    user, item = ratings.user, ratings.item

    if items:
        chosen_items = _look_up("items", items, item)
    else:
        tally = np.sign(item.tally()) if subset == "first" else item.tally()
        chosen_items = choosing.most_frequent(n_items, tally)
    rows = np.flatnonzero(choosing.ranks(chosen_items, item) >= 0)
    if users:
        chosen_users = _look_up("users", users, user)
    elif subset == "densest":
        chosen_users = choosing.most_frequent(n_states, user.at(rows).tally())
    else:
        everyone = np.flatnonzero(user.tally())
        is_drawn = subset == "random" and n_states <= len(everyone)
        chosen_users = rng.choice(everyone, n_states, replace=False) if is_drawn else everyone[:n_states]
    who = "users rated any of the chosen items" if subset == "densest" else "users have ratings"
    choosing.require_enough(
        n_states=(n_states, len(chosen_users), who),
        n_items=(n_items, len(chosen_items), "items have ratings"),
        max_items=(max_items, len(chosen_items), "items can be listed"),
    )
    state, item_features = choosing.ranks(chosen_users, user.at(rows)), None
    if n_features:
        others = rows[state < 0]
        entries = user.codes[others], choosing.ranks(chosen_items, item.at(others)), ratings.share[others]
        item_features = features.from_attractions(*entries, n_items, n_features)
    rows, state = rows[state >= 0], state[state >= 0]

    attraction = np.zeros((n_states, n_items))
    attraction[state, choosing.ranks(chosen_items, item.at(rows))] = ratings.share[rows]
    labels = choosing.labels(chosen_users, user), choosing.labels(chosen_items, item)
    if not attraction[: 1 if horizon == 1 else None].any():
        whose = "the first user" if attraction.any() else "the chosen users"
        cause = f"{whose} rated none of the chosen items above the bottom of the scale"
        warnings.warn(f"V* is 0: {cause}; choose others, or see that columns= names the ratings", stacklevel=1)
    arrays = attraction, np.ones_like(attraction), _transition(attraction)
    mdp = CascadingMDP(*arrays, horizon, max_items, 0, *labels, item_features=item_features)
    return mdp, ratings.facts | {
        "chosen": f"{n_states:,} users, {n_items:,} items" + f", {n_features} features" * bool(n_features),
        "unrated in the chosen table": f"{1 - len(rows) / attraction.size:.1%}",
    }


describe_ratings = choosing.with_facts(from_ratings)


def _transition(attraction: Floats) -> Any:
    n_states, n_items = attraction.shape
    state, item = np.nonzero((attraction >= LIKED) & (n_states > 1))
    unlisted = np.full((n_states, n_items + 1), 1 / n_states)
    unlisted[state, item] = 0.1 / max(n_states - 1, 1)  # the paper's 0.9 / (S - 1) does not sum to 1
    return rows_from_entries(n_states, n_items, state * (n_items + 1) + item, state, np.full(len(state), 0.9), unlisted)


def _listed(name: str, ids: Any) -> list[str | int] | None:
    if ids is None:
        return None
    listed = list(ids) if isinstance(ids, Iterable) and not isinstance(ids, str | bytes | Mapping | set) else []
    if not listed or not all(isinstance(i, str | numbers.Integral) and not isinstance(i, bool) for i in listed):
        raise ValueError(f"{name} must be a list of ids, as text or whole numbers, not {ids!r}")
    return [str(i) if isinstance(i, str) else int(i) for i in listed]


def _look_up(name: str, ids: Sequence[str | int], column: "Coded") -> Ints:
    texts = column.texts.to_pylist()
    code_of = {texts[code]: code for code in np.flatnonzero(column.tally()).tolist()}
    codes: dict[int, None] = {}
    for wanted in map(str, ids):
        if wanted not in code_of:
            padded = next((text for text in code_of if text.lstrip("0") == wanted.lstrip("0")), None)
            hint = f"; did you mean {padded!r}?" if padded else ""
            raise ValueError(f"{name} has {wanted!r}, which is not among the ratings{hint}")
        if code_of[wanted] in codes:
            raise ValueError(f"{name} has {wanted!r} twice")
        codes[code_of[wanted]] = None
    return np.array(list(codes))

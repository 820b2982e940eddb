"""The paper's instance built from ratings: users are the states."""

import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from fastcasc.instances import choosing, features
from fastcasc.instances.choosing import Described, Frame
from fastcasc.instances.sharing import read_table
from fastcasc.model import checks
from fastcasc.model.checks import Floats, Ints
from fastcasc.model.compact import Compact, sorted_entries
from fastcasc.model.files import PathLike
from fastcasc.model.mdp import CascadingMDP
from fastcasc.model.rows import Rows
from fastcasc.model.task import Task

if TYPE_CHECKING:
    from fastcasc.tables.cells import Coded

LIKED = 0.9 - 1e-12  # of the scale; the slack is for quotients such as 8.1 / 9, which round to just under 0.9


@choosing.without_facts
def from_ratings(
    path: PathLike | Frame | np.ndarray,
    n_states: int | Literal["all"] = 20,
    n_items: int | Literal["all"] = 25,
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
    start: str = "first",
) -> Described:
    """Build the paper's instance from a table of ratings, with users as the states.

    An item's attraction is the user's rating as a share of the scale, or 0 where unrated, and every click pays 1.
    A click on an item rated at least 90% of the scale keeps the state with probability 0.9, and moves to each other
    state with 0.1 / (S - 1). Any other click, or none, moves to a uniformly drawn state.

    Of repeated ratings the latest counts: by timestamp, then by order in the file. Times are read only where repeats
    differ. A file that could be misread raises a ValueError with the line, the cause and the remedy.

    Parameters
    ----------
    path : path, DataFrame or matrix
        A row for each rating, with a user, an item, the rating and perhaps a timestamp. A file may be delimited text,
        JSON, JSON Lines or Parquet: plain, compressed or in a folder. A NumPy or SciPy matrix is users by items.
    n_states : int or "all", default 20
        The number of users to take.
    n_items : int or "all", default 25
        The number of items to take.
    horizon : int, default 3
        The number of steps in an episode.
    max_items : int, default 3
        The length of the longest list.
    subset : {"densest", "first", "random"}, default "densest"
        Which users and items to take. "densest" takes the most rated items, and the users who rated most of those;
        ties go to the lower id. "first" takes the lowest ids. "random" takes the most rated items, and draws the users.
    seed : int, default 0
        The seed with which `subset="random"` draws the users.
    users : list of ids, optional
        The users to take, in this order. It overrides `n_states`, and the users that `subset` would choose.
    items : list of ids, optional
        The items to take, in this order. It overrides `n_items`, and the items that `subset` would choose.
    columns : list or dict, optional
        The names, or positions from 0, of the user, item, rating and timestamp columns: a list in that order, or a dict
        with those keys, in which "" turns a column off. To settle a warning, the key "ignored" lists columns that mean
        nothing, and "verbatim" the roles whose ids are all as meant. By default the header or the usual order decides.
    scale : float or pair of floats, optional
        The highest possible rating, or the lowest and the highest. By default it is inferred from the ratings.
    unrated : float or list of floats, optional
        The values that mean "not rated", such as 0 or 99. Their rows are left out.
    separator : str, optional
        What stands between the cells of a text file. By default it is inferred.
    encoding : str, optional
        The encoding of a text file with no byte-order mark. By default it is UTF-8, or else cp1252.
    time_format : str, optional
        A format for `strptime`, or the unit of numbers: "s", "ms", "us", "ns" or "days". By default it is inferred.
    skip_unrated : bool, default False
        Leave out the rows whose rating is empty, NA or the like, instead of refusing the file.
    n_features : int, optional
        Give each item this many `item_features`, from a truncated singular value decomposition of the attractions of
        the users who are not states. It is at most the rank of that table.
    start : {"first", "any"}, default "first"
        Whether an episode starts in the first user, or in a uniformly drawn one.

    Returns
    -------
    CascadingMDP
        The model. Its `state_labels` and `item_labels` are the file's ids, as text.

    Examples
    --------
    >>> import fastcasc as fc
    >>> import pandas as pd
    >>> ratings = pd.DataFrame({"user": ["ann", "ann", "bo"], "item": ["tea", "jam", "tea"], "rating": [5, 2, 4]})
    >>> mdp = fc.instances.from_ratings(ratings, n_states=2, n_items=2, max_items=2)
    >>> mdp.state_labels, mdp.item_labels
    (('ann', 'bo'), ('tea', 'jam'))
    >>> mdp.attraction.tolist()
    [[1.0, 0.4], [0.8, 0.0]]
    """
    from fastcasc.tables import ratings as kind

    users = _listed("users", users)
    items = _listed("items", items)
    most_states = len(users) if users else choosing.size("n_states", n_states)
    most_items = len(items) if items else choosing.size("n_items", n_items)
    checks.one_of("subset", subset, ("densest", "first", "random"))
    checks.one_of("start", start, ("first", "any"))
    rng = np.random.default_rng(checks.whole("seed", seed, 0))
    n_features = None if n_features is None else checks.whole("n_features", n_features)
    features.require_enough_items(n_features, most_items)
    choosing.check_episode(horizon, max_items, most_items)
    ratings: kind.Ratings = read_table(kind, path, locals())
    user = ratings.user
    item = ratings.item

    if items:
        chosen_items = _look_up("items", items, item)
    else:
        tally = np.sign(item.tally()) if subset == "first" else item.tally()
        chosen_items = choosing.most_frequent(most_items, tally)
    rows = np.flatnonzero(choosing.ranks(chosen_items, item) >= 0)
    if users:
        chosen_users = _look_up("users", users, user)
    elif subset == "densest":
        chosen_users = choosing.most_frequent(most_states, user.at(rows).tally())
    else:
        everyone = np.flatnonzero(user.tally())
        count = most_states or len(everyone)
        is_drawn = subset == "random" and count <= len(everyone)
        chosen_users = rng.choice(everyone, count, replace=False) if is_drawn else everyone[:count]
    n_states = most_states or max(len(chosen_users), 1)
    n_items = most_items or len(chosen_items)
    features.require_enough_items(n_features, n_items)
    who = "users rated any of the chosen items" if subset == "densest" else "users have ratings"
    choosing.require_enough(
        n_states=(n_states, len(chosen_users), who),
        n_items=(n_items, len(chosen_items), "items have ratings"),
        max_items=(max_items, len(chosen_items), "items can be listed"),
    )
    state = choosing.ranks(chosen_users, user.at(rows))
    item_features = None
    if n_features:
        others = rows[state < 0]
        entries = user.codes[others], choosing.ranks(chosen_items, item.at(others)), ratings.share[others]
        item_features = features.from_attractions(*entries, n_items, n_features)
    rows = rows[state >= 0]
    state = state[state >= 0]

    form = _compact(n_states, n_items, state, choosing.ranks(chosen_items, item.at(rows)), ratings.share[rows])
    attraction = form.entries.attraction
    within_reach = form.entries.first[1] if horizon == 1 and start == "first" else None
    if not attraction[:within_reach].any():
        whose = "the first user" if attraction.any() else "the chosen users"
        cause = f"{whose} rated none of the chosen items above the bottom of the scale"
        warnings.warn(f"V* is 0: {cause}; choose others, or see that columns= names the ratings", stacklevel=1)
    starts = 0 if start == "first" else np.full(n_states, 1 / n_states)
    task = Task(np.ones((1, n_items)), horizon, max_items, starts, item_features, reward_row=np.zeros(n_states))
    mdp = CascadingMDP.of(form, task, choosing.labels(chosen_users, user), choosing.labels(chosen_items, item))
    return mdp, ratings.facts | {
        "chosen": f"{n_states:,} users, {n_items:,} items" + f", {n_features} features" * bool(n_features),
        "unrated in the chosen table": f"{1 - len(rows) / (n_states * n_items):.1%}",
    }


describe_ratings = choosing.with_facts(from_ratings)


def _compact(n_states: int, n_items: int, state: Any, item: Any, attraction: Floats) -> Compact:
    """Build the compact form, with an entry for each rating. Move 0 is uniform, and move 1 is a liked item's."""
    entries = sorted_entries(n_states, n_items, state, item, attraction, (attraction >= LIKED) & (n_states > 1))
    elsewhere = 0.1 / max(n_states - 1, 1)  # the paper's 0.9 / (S - 1) does not sum to 1
    stay = np.array([0, 0.9 if n_states > 1 else 1.0])
    no_entries = np.zeros(3, np.int64), np.zeros(0, np.uint32), np.zeros(0)
    moves = Rows(*no_entries, np.array([1 / n_states, elsewhere]), n_states)
    return Compact(entries, np.zeros(n_items), np.ones(n_states), np.zeros(n_items + 1, np.uint32), moves, stay)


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

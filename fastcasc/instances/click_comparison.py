"""Which click model explains a log best, by the likelihood of sessions that it was not fitted on."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastcasc.instances import fitting
from fastcasc.instances.choosing import Frame
from fastcasc.instances.sharing import read_table
from fastcasc.kernels.click_fitting import Parameters
from fastcasc.model.checks import Floats
from fastcasc.model.files import PathLike

if TYPE_CHECKING:
    from fastcasc.tables.lists import Lists

_ONE_IN = 5  # sessions is held out
_LEAST = 1e-6  # chance of anything, so that one surprise among the held-out lists does not settle the matter


def compare_click_models(path: PathLike | Frame, **options: Any) -> dict[str, str]:
    """Each model's log-likelihood for a held-out list, and the best, as text. Reads the log as `from_clicks` does."""
    from fastcasc.tables import lists as kind

    log: Lists = read_table(kind, path, options)
    session = np.unique(log.session, return_inverse=True)[1]
    n_sessions = int(session.max()) + 1
    if n_sessions < 2 * _ONE_IN:
        return {"click models": f"not compared: that takes {2 * _ONE_IN} sessions, and there are {n_sessions}"}
    if not log.clicked.any():
        return {"click models": "not compared: no list has a click"}

    lists, pairs, rows = fitting.lists_and_pairs(log)
    n_places = int(lists.place.max()) + 1
    fitting.warn_if_confounded(lists, n_places)
    rank = np.random.default_rng(0).permutation(n_sessions)[session[rows]]
    is_held_out = rank < n_sessions // _ONE_IN
    training = fitting.some_of(lists, ~is_held_out)
    held_out = fitting.some_of(lists, is_held_out)
    n_held_out = np.count_nonzero(is_held_out)

    facts = {"held out": f"{n_held_out:,} lists, in {n_sessions // _ONE_IN:,} of the sessions"}
    by_session: dict[str, Any] = {}
    for name in fitting.CLICK_MODELS:
        if name == "cascade" and log.has_several_clicks():
            facts["log-likelihood: cascade"] = "none: it cannot explain a list with two clicks"
            continue
        model = fitting.fit(training, name, len(pairs.item), n_places).parameters
        model = Parameters(*(rates.clip(_LEAST, 1 - _LEAST) for rates in model))
        by_session[name] = np.bincount(rank[is_held_out], fitting.likelihoods(held_out, model))
        facts[f"log-likelihood: {name}"] = f"{by_session[name].sum() / n_held_out:.4f} a held-out list"
    return facts | _verdict(by_session)


def _verdict(by_session: dict[str, Floats]) -> dict[str, str]:
    """The cascade is a special case of two of the others, so they must beat it clearly."""
    top = max(by_session, key=lambda name: by_session[name].sum())
    close = [name for name, found in by_session.items() if not _is_clearly_positive(by_session[top] - found)]
    best = "cascade" if "cascade" in close else top
    others = ", ".join(name for name in close if name != best)
    return {"best click model": best} | ({"within two standard errors": others} if others else {})


def _is_clearly_positive(differences: Floats) -> bool:
    return bool(differences.mean() > 2 * differences.std(ddof=1) / np.sqrt(len(differences)))

"""Which click model explains a log best, by the likelihood of sessions that it was not fitted on."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastcasc.instances import fitting
from fastcasc.instances.choosing import Frame
from fastcasc.instances.fitted_model import parameter_facts
from fastcasc.instances.pairs import PairedLog, paired, warn_if_confounded
from fastcasc.instances.sharing import read_table
from fastcasc.model.checks import Floats
from fastcasc.model.files import PathLike

if TYPE_CHECKING:
    from fastcasc.tables.lists import Lists

_ONE_IN = 5  # one session in this many is held out
_LEAST = 1e-6  # the floor on chances, so that one unlikely held-out click cannot decide the comparison


def compare_click_models(path: PathLike | Frame, **options: Any) -> dict[str, str]:
    """Each model's log-likelihood for a held-out list, and the best, as text. Reads the log as `from_clicks` does."""
    from fastcasc.tables import lists as kind

    lists: Lists = read_table(kind, path, options)
    session = np.unique(lists.session, return_inverse=True)[1]
    n_sessions = int(session.max()) + 1
    if n_sessions < 2 * _ONE_IN:
        return {"click models": f"not compared: that takes {2 * _ONE_IN} sessions, and there are {n_sessions}"}
    if not lists.clicked.any():
        return {"click models": "not compared: no list has a click"}

    log = paired(lists)
    warn_if_confounded(log.lists, log.n_places)
    rank = np.random.default_rng(0).permutation(n_sessions)[session[log.rows]]
    is_held_out = rank < n_sessions // _ONE_IN
    n_held_out = np.count_nonzero(is_held_out)

    facts = {"held out": f"{n_held_out:,} lists, in {n_sessions // _ONE_IN:,} of the sessions"}
    by_session = {}
    for name in fitting.FAMILIES:
        if name == "cascade" and lists.has_several_clicks():
            facts["log-likelihood: cascade"] = "none: it cannot explain a list with two clicks"
            continue
        likelihoods = log_likelihoods(log, fitting.fit(log, name, ~is_held_out))
        by_session[name] = np.bincount(rank[is_held_out], likelihoods[is_held_out])
        facts[f"log-likelihood: {name}"] = f"{by_session[name].sum() / n_held_out:.4f} a held-out list"

    top = max(by_session.values(), key=np.sum)
    best, *others = (name for name, found in by_session.items() if not _is_clearly_positive(top - found))
    facts["best click model"] = best
    if others:
        facts["within two standard errors"] = ", ".join(others)
    return facts | {f"{best}: {name}": text for name, text in parameter_facts(fitting.fit(log, best)).items()}


def log_likelihoods(log: PairedLog, fit: fitting.Fit) -> Floats:
    """Return the log-likelihood of each list's clicks: the sum over its places, each given the clicks above it."""
    chance = fit.parameters.attraction[log.lists.pair]
    chance *= fit.expected.reading
    np.subtract(1, chance, out=chance, where=~log.lists.clicked)
    np.log(np.maximum(chance, _LEAST, out=chance), out=chance)
    return np.add.reduceat(chance, log.lists.starts[:-1])


def _is_clearly_positive(differences: Any) -> bool:
    """Whether the sessions' differences in log-likelihood sum to more than two standard errors, and more than 1.

    The second test is for nearly equal fits, whose difference can be consistent but negligible.
    """
    return bool(differences.sum() > max(2 * differences.std(ddof=1) * np.sqrt(len(differences)), 1))

"""The options that all environments share."""

import numpy as np

from fastcasc.api.experiment import shuffled_items
from fastcasc.instances import layered
from fastcasc.kernels.derived import optimum_of
from fastcasc.model import checks
from fastcasc.model.mdp import CascadingMDP
from fastcasc.model.renumbering import with_items


class RenderModeError(TypeError, ValueError):
    """Raised for any render mode.

    It is also a TypeError, since only then does Stable-Baselines3 try again without "rgb_array".
    """


def checked_model(
    mdp: CascadingMDP | None, render_mode: str | None, gaps: bool, shuffle_items: bool | int, stop_when_final: bool
) -> CascadingMDP:
    mdp = layered() if mdp is None else mdp
    checks.instance_of("mdp", mdp, CascadingMDP)
    if render_mode is not None:
        raise RenderModeError(f"render_mode must be None, not {render_mode!r}: there is no rendering")
    checks.one_of("gaps", gaps, (False, True))
    checks.one_of("stop_when_final", stop_when_final, (False, True))
    is_flag = isinstance(shuffle_items, bool | np.bool_)
    if shuffle_items or not is_flag:
        seed = 0 if is_flag else checks.whole("shuffle_items", shuffle_items, 0)
        mdp = with_items(mdp, shuffled_items(mdp.n_items, seed))
    if gaps:
        optimum_of(mdp)  # now, so that a model too large to solve is refused before any step
    return mdp

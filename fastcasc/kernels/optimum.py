"""The optimal values, against which every list is scored."""

from typing import NamedTuple

from fastcasc.compiler.decorators import inline
from fastcasc.kernels.moves import NextValues
from fastcasc.kernels.true_model import TrueModel
from fastcasc.kernels.user import list_gap
from fastcasc.model.checks import Floats, Ints


class OptimalValues(NamedTuple):
    by_state: Floats  # (H+1, S+1) each row ends with its mean
    by_move: Floats  # (H, moves) each move's expected value at the next step


@inline
def after(optimal: OptimalValues, step: int) -> NextValues:
    return NextValues(optimal.by_state[step + 1], optimal.by_move[step])


@inline
def gap_at(model: TrueModel, optimal: OptimalValues, step: int, state: int, items: Ints) -> float:
    return list_gap(model, after(optimal, step), optimal.by_state[step, state], state, items)

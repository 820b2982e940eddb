"""Teaching Numba a function whose instructions we write ourselves, by its public extension interface."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from numba import types
from numba.extending import lower_builtin, type_callable


class Definition(NamedTuple):
    """The two halves of a function in compiled code, as in Numba's `intrinsic`."""

    signature_for: Callable[..., Any]  # (typing context, *the arguments' types)
    emit: Callable[..., Any]  # (context, builder, signature, arguments), which writes the LLVM instructions


DEFINITIONS: dict[Any, Definition] = {}


def define(function: Any, signature_for: Callable[..., Any], emit: Callable[..., Any]) -> None:
    """Let compiled code call this function. Unlike an `intrinsic`, it stays a function that Python can call too."""

    def typer_for(typing: Any) -> Any:
        def typer(*arguments: Any, **named: Any) -> Any:
            return signature_for(typing, *parameters.bind(*arguments, **named).args)

        parameters = vars(typer)["__signature__"] = inspect.signature(function)
        return typer

    DEFINITIONS[function] = Definition(signature_for, emit)
    type_callable(function)(typer_for)
    lower_builtin(function, types.VarArg(types.Any))(emit)


def field_of(context: Any, builder: Any, kind: Any, array: Any, name: str) -> Any:
    """Emit the read of one of an array's fields, such as "data" or "shape"."""
    return context.data_model_manager[kind].get(builder, array, name)


def new_tuple(context: Any, builder: Any, kind: Any, parts: Any) -> Any:
    """Emit a tuple to return. A caller that counts references must get one of its own on each array in it."""
    made = context.make_tuple(builder, kind, parts)
    if context.enable_nrt:
        context.nrt.incref(builder, kind, made)
    return made


def widened(kind: Any) -> Any:
    """The type that an argument has inside a piece: any whole number is an int64."""
    return types.int64 if isinstance(kind, types.Integer) else types.unliteral(kind)

"""Argument checks. Compiled code checks no bounds, so everything it reads passes through here first."""

import math
import numbers
import os
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Indices = NDArray[np.uint32]  # unsigned, which spares compiled code the test for a negative index

MAX_STEPS = 9 * 10**15  # under 2**53, so that every count is exact as a float64 too
MAX_SEEDS = 10**7


def whole(name: str, value: Any, low: int = 1, high: int | None = None) -> int:
    """Return `value` as an int, if it is a whole number in [low, high]. A float such as 1e5 is fine."""
    if type(value) is int and low <= value and (high is None or value <= high):  # a fast path for the usual case
        return value
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not (isinstance(value, numbers.Integral) or float(value).is_integer()):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if value < low:
        raise ValueError(f"{name} must be at least {low:,}, not {int(value):,}")
    if high is not None and value > high:
        raise ValueError(f"{name} must be at most {high:,}, not {int(value):,}")
    return int(value)


def real(name: str, value: Any, low: float = 0.0, high: float = math.inf, *, strict: bool = False) -> float:
    """Return `value` as a float, if it is finite and in [low, high]. `strict` excludes both ends."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    number = float(value)
    if not (low < number < high if strict else low <= number <= high):
        ends = f"({low:g}, {high:g})" if strict else f"[{low:g}, {high:g}]"
        raise ValueError(f"{name} must lie in {ends}, not {number!r}")
    return number


def one_of(name: str, value: Any, options: Sequence[Any]) -> None:
    if not any(isinstance(value, type(option)) and value == option for option in options):
        raise ValueError(f"{name} must be {' or '.join(map(repr, options))}, not {value!r}")


def instance_of(name: str, value: Any, kind: type) -> None:
    if not isinstance(value, kind):
        found = f"the class {value.__name__}: call it" if isinstance(value, type) else type(value).__name__
        raise TypeError(f"{name} must be a {kind.__name__}, not {found}")


def episode_count(name: str, value: Any, horizon: int) -> int:
    return whole(name, value, 1, MAX_STEPS // horizon)


def seed_list(seeds: int | Iterable[int]) -> list[int]:
    """Return the seeds as a checked list. A count n means the seeds 0..n-1."""
    if isinstance(seeds, str) or not isinstance(seeds, Iterable):
        return list(range(whole("seeds", seeds, 1, MAX_SEEDS)))
    listed = seeds if isinstance(seeds, Sequence) else list(seeds)
    whole("the number of seeds", len(listed), 1, MAX_SEEDS)
    return [whole(f"seeds[{i}]", seed, 0, 2**63 - 1) for i, seed in enumerate(listed)]


def one_seed(seed: int | np.random.Generator | None) -> int:
    """Return a seed: a whole number as it is, one draw from a Generator, or for None a fresh one from the system."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return whole("seed", seed, 0)


def size_text(n_bytes: int) -> str:
    for unit, size in (("GiB", 2**30), ("MiB", 2**20), ("KiB", 2**10)):
        if n_bytes >= size:
            # Counts of lists can be too large for a float.
            return f"{n_bytes / size:,.1f} {unit}" if n_bytes < 2**60 else f"{Decimal(n_bytes) / size:.2e} {unit}"
    return f"{n_bytes} bytes"


def memory_limit() -> int:
    """Bytes that one instance, run or result may take."""
    setting = os.environ.get("FASTCASC_MAX_GIB", "8")
    try:
        return int(float(setting) * 2**30)
    except (ValueError, OverflowError):
        raise ValueError(f"FASTCASC_MAX_GIB must be a number, not {setting!r}") from None


def fits_in_memory(what: str, n_bytes: int, remedy: str = "") -> None:
    if n_bytes > memory_limit():
        raise ValueError(
            f"{what} would need {size_text(n_bytes)} of memory; the limit is {size_text(memory_limit())} "
            "(the environment variable FASTCASC_MAX_GIB sets it)" + f". {remedy}" * bool(remedy)
        )


def refuse(name: str, values: NDArray[Any], bad: NDArray[np.bool_] | np.bool_, cause: str) -> None:
    """Raise for the first entry that `bad` marks. `cause` may show it as `{}`."""
    if bad.any():
        index = np.unravel_index(np.argmax(bad), bad.shape)
        place = f"[{', '.join(map(str, index))}]" if index else ""
        raise ValueError(f"{name}{place} {cause.format(values[index].tolist())}")


def numeric(name: str, value: ArrayLike, shape: Sequence[int | str] | None = None) -> NDArray[Any]:
    """Return `value` as an array of real numbers, without a copy. A name in `shape` stands for any positive length."""
    if isinstance(value, np.ma.MaskedArray):
        refuse(name, np.asarray(value), np.ma.getmaskarray(value), "is masked; every entry needs a value")
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array, but its rows differ in length") from None
    if array.dtype.kind == "O":
        is_number = np.vectorize(lambda entry: isinstance(entry, numbers.Real), otypes=[bool])
        refuse(name, array[..., None], ~is_number(array), "is not a number")
        array = array.astype(np.float64)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    if shape is not None:
        fits = (n > 0 if isinstance(want, str) else n == want for n, want in zip(array.shape, shape, strict=False))
        if array.ndim != len(shape) or not all(fits):
            raise ValueError(f"{name} must have shape ({', '.join(map(str, shape))}), not {array.shape}")
    fits_in_memory(f"{name} of shape {array.shape}", 8 * array.size)
    return array


def or_everywhere(name: str, value: ArrayLike, shape: tuple[int, ...]) -> NDArray[Any]:
    """Return `value` as an array of this shape. A single number is broadcast to it."""
    array = numeric(name, value)
    return numeric(name, np.broadcast_to(array, shape) if array.ndim == 0 else array, shape)


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array.view()  # a view cannot be made writeable again


def finite(name: str, value: ArrayLike, shape: Sequence[int | str] | None = None) -> Floats:
    """Return a C-ordered float64 copy of finite numbers, so that kernels meet one array type only."""
    array = np.array(numeric(name, value, shape), dtype=np.float64, order="C")
    refuse(name, array, ~np.isfinite(array), "is {}, not a finite number")
    return array


def unit_interval(name: str, value: ArrayLike, shape: Sequence[int | str] | None = None) -> Floats:
    array = finite(name, value, shape)
    refuse(name, array, (array < 0) | (array > 1), "is {}, outside [0, 1]")
    return array


def distributions(name: str, value: ArrayLike, shape: Sequence[int | str]) -> Floats:
    """Return a renormalised copy of rows that must sum to 1 within 1e-6, or 1e-5 for float32."""
    given = numeric(name, value, shape)
    array = unit_interval(name, given)
    total = np.asarray(array.sum(axis=-1))
    error = np.abs(total - 1)
    refuse(name, total, error > (1e-5 if given.dtype == np.float32 else 1e-6), "sums to {}, not 1")
    # Rows that are right to rounding keep their bits, so that a saved model loads unchanged.
    array /= np.where(error > 1e-14, total, 1.0)[..., None]
    return array


def integers(name: str, value: ArrayLike, shape: Sequence[int | str] | None, low: int, high: int) -> Ints:
    array = numeric(name, value, shape)
    if array.dtype.kind == "f":
        refuse(name, array, array != np.floor(array), "is {}, not a whole number")
    refuse(name, array, (array < low) | (array > high), f"is {{}}, outside {low}..{high}")
    return np.array(array, dtype=np.int64, order="C")


def item_lists(name: str, value: ArrayLike, shape: Sequence[int | str], n_items: int) -> Ints:
    """Check the lists along the last axis: each has at least one item, none twice, and -1 only as final padding."""
    lists = integers(name, value, shape, -1, n_items - 1)
    shown = lists >= 0
    refuse(name, lists, ~shown.any(axis=-1), "is {}: a list needs at least one item")
    refuse(name, lists, (shown[..., 1:] & ~shown[..., :-1]).any(axis=-1), "is {}: a hole; -1 may only pad the end")
    ordered = np.sort(lists, axis=-1)
    repeats = (ordered[..., 1:] == ordered[..., :-1]) & (ordered[..., 1:] >= 0)
    refuse(name, lists, repeats.any(axis=-1), "is {}: it repeats an item")
    return lists

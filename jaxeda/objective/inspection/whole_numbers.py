"""Where compiled integers differ from Python's: they overflow, and have no negative powers.

That shows only at some points, mostly far out. So a function that multiplies integers is compared
with plain Python at more points than others are, and at the best points of its runs.
"""

import dataclasses
from typing import Any, TypeVar

import numpy as np

from jaxeda.core.compat import inner_jaxprs
from jaxeda.objective.calls import Call, Constraints
from jaxeda.objective.inspection.captures import Captures
from jaxeda.spaces.space import Space

C = TypeVar("C", bound=Constraints)

_GROWING = {
    "mul",
    "pow",
    "integer_pow",
    "square",
    "shift_left",
    "dot_general",
    "reduce_prod",
    "cumprod",
}
_PRODUCTS = {"*", "@", "<<", "multiply", "prod", "dot"}
_POWERS = {"**", "pow", "power", "square"}
_RAW_MEMORY = {"ctypes", "cffi", "from_buffer", "tobytes", "tofile", "view", "memoryview"}
_VAST = 2**27  # the square of a sum of some such integers passes int64
_RANDOM_POINTS = 14
_TOLERANCE = 1e-4  # JAX divides int32 numbers in float32


def with_bit_types(call: C, captures: Captures) -> C:
    """The call with bits that are wide enough for what its code does. NumPy would wrap in silence.

    Code that handles raw memory may count on int32, and keeps that.
    """
    words = captures.words
    if words.isdisjoint(_PRODUCTS | _POWERS) or not words.isdisjoint(_RAW_MEMORY):
        return call
    is_vast = captures.largest_integer >= _VAST and not words.isdisjoint(_POWERS)
    return dataclasses.replace(call, bit_types=(object,) * is_vast + (np.int64, np.int32))


def multiplies_integers(jaxpr: Any, space: Space) -> bool:
    """Whether the function gets integers, and has an operation by which signed ones grow fast."""
    if not space.gives_integers:
        return False
    return any(
        (equation.primitive.name in _GROWING and equation.outvars[0].aval.dtype.kind == "i")
        or any(multiplies_integers(inner, space) for inner in inner_jaxprs(equation))
        for equation in jaxpr.eqns
    )


def far_points(space: Space, x0: np.ndarray | None) -> np.ndarray:
    """(16, dim) the lowest and the highest corner of where a search starts, and random points."""
    return np.vstack([space.corners(x0), space.probes(_RANDOM_POINTS, x0=x0)])


def plain_value(call: Call, point: np.ndarray) -> np.ndarray | None:
    """The row of numbers that plain Python gives, or None if that shows nothing.

    It is NaN where Python refuses what compiled code would get wrong.
    """
    try:
        with np.errstate(all="ignore"):
            return call.values(point[None]).reshape(-1)
    except Exception as error:
        is_refused = isinstance(error, OverflowError) or "negative integer power" in str(error)
        return np.full(1, np.nan) if is_refused else None


def difference(
    compiled: np.ndarray, plain: list[np.ndarray | None], usual: np.ndarray
) -> str | None:
    """How rows of compiled values differ from plain ones, beyond the rounding of `usual` ones."""
    pairs = [(np.ravel(a), b) for a, b in zip(compiled, plain, strict=True) if b is not None]
    least = _TOLERANCE * min(np.max(np.abs(np.nan_to_num(usual))), 1)
    for ours, theirs in pairs:
        with np.errstate(over="ignore"):
            theirs = theirs[: len(ours)].astype(ours.dtype)
        if not np.allclose(ours, theirs, _TOLERANCE, least, equal_nan=True):
            return (
                f"compiled it gives {ours.squeeze()} where plain Python gives {theirs.squeeze()}; "
                "compiled integers can overflow, and have no negative powers"
            )
    return None

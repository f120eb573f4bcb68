"""Arrays of lower and upper bounds: reading them, and rounding them."""

import numbers
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxeda.spaces.kinds import HALF, Kinds, replaced_at

START_STEPS = 2.5  # a search starts within this many steps of `x0`, to either side
_AS_GOOD_AS_INFINITE = 1e300


def checked_bound(name: str, value: Any, no_bound: float) -> np.ndarray:
    try:
        given = np.asarray(value)
        if given.dtype == object:
            given = np.where(np.equal(given, None), no_bound, given)  # type: ignore[call-overload]
        bound = given.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be a number or a list of numbers, got {value!r}") from None
    if bound.ndim > 1 or bound.size == 0:
        raise ValueError(f"{name} must be a number or a flat list, got shape {bound.shape}")
    bound = np.where(np.abs(bound) >= _AS_GOOD_AS_INFINITE, np.copysign(np.inf, bound), bound)
    if np.any(np.isnan(bound) | (bound == -no_bound)):
        raise ValueError(f"{name} must be finite, or None or {no_bound} for no bound: {value!r}")
    return bound


def traced_bound(value: Any, no_bound: float) -> Any:
    """A bound of which some numbers may be traced, as one array."""
    if isinstance(value, list | tuple):
        return jnp.stack([traced_bound(each, no_bound) for each in value])
    return jnp.asarray(no_bound if value is None else value).astype(float)


def require_exact(integer: tuple[int, ...], dim: int, *bounds: Any) -> None:
    """An integer's bound must not move when it becomes a float."""
    for bound in bounds if integer else ():
        given = np.broadcast_to(np.asarray(bound, object), dim)
        for place in integer:
            end = given[place]
            whole = int(end) if isinstance(end, numbers.Integral) else 0
            if abs(whole) < _AS_GOOD_AS_INFINITE and float(whole) != whole:
                raise ValueError(
                    f"variable {place} is an integer with the bound {end}, but beyond 2**53, "
                    "float64 skips whole numbers. Search for its offset from a base, or write "
                    "None for no bound"
                )


def whole_ranges(
    integer: tuple[int, ...], lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    first = replaced_at(integer, np.ceil(lower) + 0.0, lower)
    last = replaced_at(integer, np.floor(upper), upper)
    if np.any(first > last):
        i = np.argmax(first > last)
        raise ValueError(
            f"variable {i} is an integer, but its range from {lower[i]} to {upper[i]} holds "
            "no integer"
        )
    return first, last


def with_margins(
    kinds: Kinds, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, with all that rounds to an integer's first and last value."""
    return (
        replaced_at(kinds.integer, np.ceil(lower.astype(float)) - HALF, lower),
        replaced_at(kinds.integer, np.floor(upper.astype(float)) + HALF, upper),
    )


def rounded_inward(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(over="ignore", invalid="ignore"):
        low, high = (bound.astype(jnp.result_type(float)) for bound in (lower, upper))
        fits = np.isfinite(high - low)
        low = np.where(low < lower, np.nextafter(low, np.inf), low)
        high = np.where(high > upper, np.nextafter(high, -np.inf), high)
    if not np.all(fits & (low <= high)):
        raise ValueError("the bounds do not fit in float32. Use precision='float64'")
    return low, high


def far() -> float:
    """Where a search without bounds ends. Squares and their sums stay finite there."""
    return float(jnp.finfo(jnp.result_type(float)).max) ** 0.25


def around(
    guesses: np.ndarray, steps: np.ndarray, lower: Any, upper: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The ranges that reach some steps beyond (n, dim) guesses, as far as the bounds allow."""
    guesses = np.clip(guesses, lower, upper)
    low = np.maximum(guesses.min(axis=0) - START_STEPS * steps, lower)
    high = np.minimum(guesses.max(axis=0) + START_STEPS * steps, upper)
    if np.any(lost := (low == high) & (upper > lower)):
        raise ValueError(f"scale is too small to change variable {np.argmax(lost)} of x0")
    return low, high


def require_whole_numbers_fit(
    rows: np.ndarray, integer: np.ndarray, precision: str, name_of: Callable[[int], str]
) -> None:
    """Refuse an integer that in some rows lies where the run's floats skip whole numbers."""
    digits, sizes = np.finfo(precision).nmant + 1, np.abs(rows).max(axis=0)
    for place in np.flatnonzero(integer & (sizes > 2**digits))[:1]:
        advice = "Use precision='float64', or search" if precision == "float32" else "Search"
        raise ValueError(
            f"{name_of(place)} is an integer that reaches {sizes[place]:.0f}, but "
            f"beyond 2**{digits}, {precision} skips whole numbers. {advice} for its offset from a "
            "base, or write None for no bound"
        )

"""Checks of user input, with messages that name the argument."""

import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Iterable, Sized
from typing import Any

import numpy as np

_BETWEEN = ("jaxeda.", "contextlib", "functools")  # modules between the user and a warning


def whole_number(name: str, value: Any, minimum: int = 1) -> int:
    """Return `value` as an int. A float with no fraction, such as 1e5, is accepted."""
    whole = isinstance(value, numbers.Integral) or (
        isinstance(value, numbers.Real) and float(value).is_integer()
    )
    if isinstance(value, bool) or not whole or value < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, got {value!r}")
    return int(value)


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float in [low, high]."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and math.isfinite(value) and low <= value <= high):
        span = f" from {low:g} to {high:g}" if high < math.inf else f" of at least {low:g}"
        raise ValueError(
            f"{name} must be a finite number{span if low > -math.inf else ''}, got {value!r}"
        )
    return float(value)


def positive(name: str, value: Any, high: float = math.inf) -> float:
    """Return `value` as a float in (0, high]."""
    if number(name, value, 0, high) == 0:
        raise ValueError(f"{name} must be above 0, got {value!r}")
    return float(value)


def number_array(name: str, value: Any) -> np.ndarray:
    """Return `value` as a float64 array with at least one axis."""
    try:
        return np.atleast_1d(np.asarray(value, np.float64))
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers") from None


def length_of(items: Any) -> int | None:
    """How many items there are, if that is known without going through them."""
    if isinstance(items, range):  # `len` fails beyond 2**63
        return max(0, -((items.start - items.stop) // items.step))
    return len(items) if isinstance(items, Sized) and np.iterable(items) else None


def boolean(name: str, value: Any) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def one_of(what: str, value: Any, known: Iterable[str]) -> str:
    """Return `value` if it is a known name, and otherwise suggest the nearest one."""
    names = list(known)
    if isinstance(value, str) and value in names:
        return value
    nearest = difflib.get_close_matches(str(value).lower(), names, n=1)
    hint = f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(names)}."
    raise ValueError(f"unknown {what} {value!r}. {hint if names else 'There are none.'}")


def warn(message: str) -> None:
    """Warn from the line of the user's code that called jaxeda."""
    level = 2
    frame = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_BETWEEN):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)

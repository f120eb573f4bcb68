"""The kinds of variable that a `Mixed` space names."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jax import Array

from jaxeda.core import checks
from jaxeda.core.plain_data import to_plain
from jaxeda.spaces.forms import own_copy
from jaxeda.spaces.kinds import Grid

_LARGEST_WHOLE = 2**53  # beyond it, float64 skips integers
_MOST_STEPS = 1e12
_STEP_ROUNDING = 1e-9


@dataclasses.dataclass(frozen=True)
class Real:
    """A real variable of a `Mixed` space.

    With `log`, each power of ten gets the same attention. With `step`, it takes only the values
    `lower`, `lower + step` and so on.
    """

    lower: float
    upper: float
    log: bool = False
    step: float | None = None


@dataclasses.dataclass(frozen=True)
class Integer:
    """An integer variable of a `Mixed` space. Both bounds are included; `log` is as in `Real`."""

    lower: int
    upper: int
    log: bool = False


@dataclasses.dataclass(frozen=True)
class Choice:
    """A variable of a `Mixed` space that takes one of some values of any type, in no order."""

    values: Sequence[Any]


Variable = Real | Integer | Choice


def _checked_range(variable: Real | Integer) -> Real | Integer:
    lower = checks.number("lower", variable.lower)
    upper = checks.number("upper", variable.upper)
    if lower > upper:
        raise ValueError("lower must be below upper")
    if (log := checks.boolean("log", variable.log)) and lower <= 0:
        raise ValueError("a log scale cannot reach 0, so lower must be above 0")
    if isinstance(variable, Real):
        plain = Real(lower, upper, log)
        return plain if variable.step is None else _with_step(plain, variable.step)
    if math.ceil(lower) > upper:
        raise ValueError("its range holds no integer")
    if max(-variable.lower, variable.upper) > _LARGEST_WHOLE:
        raise ValueError("its bounds must lie within ±2**53")
    return Integer(math.ceil(lower), math.floor(upper), log)


def _with_step(variable: Real, given: Any) -> Real:
    """Its upper bound becomes its last value."""
    step = checks.positive("step", given)
    if variable.log:
        raise ValueError("steps are even, so give log or step, not both")
    if max(-variable.lower, variable.upper) / step > _MOST_STEPS:
        raise ValueError("its step is too small for float64 to show. Leave it out")
    steps = math.floor((variable.upper - variable.lower) / step + _STEP_ROUNDING)
    if variable.lower < variable.upper and not steps:
        raise ValueError("its step is wider than its range")
    last = _even_grid(0, variable.lower, step).numbers(np.float64(steps))
    return Real(variable.lower, min(float(last), variable.upper), step=step)


def _even_grid(place: int, lower: float, step: float) -> Grid:
    decimals = max(len(np.format_float_positional(a).partition(".")[2]) for a in (lower, step))
    is_short = step * 10**decimals < _MOST_STEPS  # which a third is not
    return Grid(place, lower, step, decimals if is_short else None)


def grid_of(place: int, variable: Variable) -> Grid | None:
    """On a log scale, even the largest integers are two steps apart."""
    if isinstance(variable, Integer) and variable.log:
        step = 1 / (2 * math.log(10) * min(variable.upper, _MOST_STEPS))
        return Grid(place, 0.0, step, 0, log=True)
    if isinstance(variable, Real) and variable.step is not None:
        return _even_grid(place, variable.lower, variable.step)
    return None


def _checked_choice(choice: Choice) -> Choice:
    given: Any = choice.values
    if isinstance(given, str | bytes | set | frozenset | Mapping) or not np.iterable(given):
        raise ValueError("Choice takes a list of values")
    values = given.tolist() if isinstance(given, np.ndarray | Array) and given.ndim == 1 else given
    if not (listed := tuple(map(own_copy, values))):
        raise ValueError("it has no value to choose")
    return Choice(listed)


def checked_variable(name: Any, variable: Any) -> Variable:
    """The variable with plain numbers, and bounds that are among its values."""
    if not isinstance(name, str):
        raise TypeError(f"the name of a variable must be text, got {name!r}")
    if not isinstance(variable, Variable):
        raise TypeError(
            f"variable {name!r} must be a jaxeda.Real, Integer or Choice, got {variable!r:.200}"
        )
    try:
        return (
            _checked_choice(variable) if isinstance(variable, Choice) else _checked_range(variable)
        )
    except ValueError as error:
        raise ValueError(f"variable {name!r} is {variable!r:.200}: {error}") from None


def range_of(variable: Variable) -> tuple[float, float]:
    """Its bounds in a row of numbers."""
    if isinstance(variable, Choice):
        return 0, len(variable.values) - 1
    return variable.lower, variable.upper


def number_for(name: str, variable: Variable, value: Any) -> float:
    """What stands for one of its values in a row of numbers."""
    if not isinstance(variable, Choice):
        return checks.number(f"variable {name!r}", value)
    # True equals 1, and 1 equals 1.0, so a value of the same type comes first.
    for same_type in (True, False):
        for place, known in enumerate(variable.values):
            if (type(known) is type(value)) >= same_type and _are_equal(known, value):
                return place
    raise ValueError(f"variable {name!r} is {value!r:.200}, not one of {variable.values!r:.200}")


def _are_equal(first: Any, second: Any) -> bool:
    if isinstance(first, np.ndarray | Array) or isinstance(second, np.ndarray | Array):
        return np.array_equal(first, second)
    return first is second or bool(first == second)


def describe_variable(variable: Variable) -> dict[str, Any]:
    """Its plain data. What is newer than the first format appears only where it is used."""
    if isinstance(variable, Choice):
        return {"kind": "Choice", "values": [to_plain(value) for value in variable.values]}
    described = {"kind": type(variable).__name__, "lower": variable.lower, "upper": variable.upper}
    if isinstance(variable, Integer):
        return described | ({"log": True} if variable.log else {})
    return described | {"log": variable.log} | ({"step": variable.step} if variable.step else {})

"""Declaring, reading and changing an algorithm's settings."""

import copy
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.core import checks
from jaxeda.kernels.arrays import real
from jaxeda.protocol.optimisers import checked_optimiser

T = TypeVar("T")

# Inside `tell` a rate is a scalar array. Users may give a number, a tracer or an optax schedule.
Rate = Any


def _setting(default: Any, check: Callable[[str, Any], Any], **metadata: Any) -> Any:
    return dataclasses.field(default=default, metadata={"check": check, **metadata})


def size(default: int | None, minimum: int = 1) -> Any:
    """A static whole number. A default of None means that it follows from the space."""
    return _setting(default, functools.partial(checks.whole_number, minimum=minimum))


def fraction(default: float) -> Any:
    """A static share of the population, in (0, 1]. It fixes array shapes, so it is no leaf."""
    return _setting(default, functools.partial(checks.positive, high=1))


def flag(default: bool) -> Any:
    """A static switch."""
    return _setting(default, checks.boolean)


def static(default: Any) -> Any:
    """Declare a float setting that fixes a shape, such as a share of the population, as no rate.

    Another value of it compiles the algorithm anew.

    >>> import jaxeda
    >>> @jaxeda.algorithm
    ... class Mine(jaxeda.GA):
    ...     share: float = static(0.2)
    >>> jax.tree.leaves(Mine(share=0.5))  # the crossover rate alone
    [0.4]
    """
    return dataclasses.field(default=default, metadata={"static": True})


def choice(default: str | None, *others: str, or_function: bool = False) -> Any:
    """A static option out of a few names, or optionally the user's own function."""

    names = others if default is None else (default, *others)

    def check(name: str, value: Any) -> Any:
        own = or_function and callable(value)
        return value if own else checks.one_of(name, value, names)

    return _setting(default, check)


def optimiser() -> Any:
    """A static optimiser of optax, or None."""
    return _setting(None, checked_optimiser)


def rate(default: float | None, low: float = 0.0, high: float = math.inf) -> Any:
    """A pytree leaf: it can change, or be vmapped over, without another compilation."""

    def check(name: str, value: Any) -> Any:
        if callable(value) or isinstance(value, jax.core.Tracer):
            return value
        if getattr(value, "ndim", 0):
            raise ValueError(
                f"{name} must be a single number. For several, use the grid of jaxeda.sweep, or "
                "build the algorithm inside the function that you vmap"
            )
        return checks.number(name, value, low, high)

    return _setting(default, check, span=(low, high))


def value_at(rate: Rate, generation: Array | int) -> Array:
    """A rate as an array, whether it is a number or a schedule."""
    return real(rate(generation) if callable(rate) else rate)


def share_of(count: int, ratio: float, minimum: int = 1) -> int:
    """How many of `count` individuals the share `ratio` is."""
    return min(count, max(minimum, round(count * ratio)))


def _plain_rate(name: str, value: Any) -> Any:
    is_infinite = isinstance(value, float) and math.isinf(value)
    return value if is_infinite else rate(None, -math.inf).metadata["check"](name, value)


def _plain_size(name: str, value: Any) -> int:
    if not (isinstance(value, int | float | np.number) and float(value).is_integer()):
        raise ValueError(f"{name} must be a whole number, got {value!r}")
    return math.floor(value)


def rules_of(field: dataclasses.Field[Any]) -> Mapping[str, Any]:
    """A setting's `check`, and its `span` if it is a rate. A plain field has those of its type."""
    if "check" in field.metadata or field.metadata.get("static"):
        return field.metadata
    if field.type in (int, "int"):
        return {"check": _plain_size}
    if field.type in (float, "float") or isinstance(field.default, float):
        return {"check": _plain_rate, "span": (-math.inf, math.inf)}
    return {}


def fields_of(algorithm: Any) -> list[dataclasses.Field[Any]]:
    """The declared settings of an algorithm or of its class."""
    fields = dataclasses.fields(algorithm) if dataclasses.is_dataclass(algorithm) else ()
    return [field for field in fields if field.name != "traits"]


def spans_of(algorithm: Any) -> dict[str, tuple[float, float]]:
    """The range of each rate."""
    rules = {field.name: rules_of(field) for field in fields_of(algorithm)}
    return {name: rule["span"] for name, rule in rules.items() if "span" in rule}


def settings_of(algorithm: Any) -> dict[str, Any]:
    """The fields of a dataclass or a NamedTuple, or the attributes of any other object."""
    if dataclasses.is_dataclass(algorithm):
        names = [field.name for field in fields_of(algorithm)]
    else:
        names = [
            name
            for kind in ("_fields", "__slots__", "__dict__")
            for name in getattr(algorithm, kind, ())
        ]
    return {name: getattr(algorithm, name, None) for name in names}


def is_algorithm(value: Any) -> bool:
    """Whether a setting's value is an algorithm itself."""
    has_methods = all(hasattr(value, method) for method in ("init", "ask", "tell"))
    return has_methods and not isinstance(value, type) and not is_of_evosax(value)


def is_of_evosax(value: Any) -> bool:
    """Its strategies have methods of the same names, which take other arguments."""
    return any(kind.__module__.startswith("evosax.") for kind in type(value).__mro__)


def with_inner(algorithm: Any) -> Iterator[Any]:
    """The algorithm, and those in its settings at any depth."""
    yield algorithm
    for value in settings_of(algorithm).values():
        for item in (
            value if isinstance(value, tuple | list) and not is_algorithm(value) else [value]
        ):
            if is_algorithm(item):
                yield from with_inner(item)


def _names_within(value: Any) -> list[str]:
    if is_algorithm(value):
        return setting_names(value)
    return [key for key in value if isinstance(key, str)] if isinstance(value, dict) else []


def setting_names(algorithm: Any) -> list[str]:
    """What `replaced` can change: its settings, and those of an algorithm or a dict among them."""
    settings = settings_of(algorithm)
    inner = (name for value in settings.values() for name in _names_within(value))
    return list(dict.fromkeys([*settings, *inner]))


def replaced(algorithm: Any, changes: Mapping[str, Any]) -> Any:
    """The algorithm with other values for some of its `setting_names`. Its own come first."""
    settings = settings_of(algorithm)
    own = {name: value for name, value in changes.items() if name in settings}
    others = {name: value for name, value in changes.items() if name not in settings}
    for name, value in (settings | own).items():
        if inner := {key: others[key] for key in _names_within(value) if key in others}:
            own[name] = value | inner if isinstance(value, dict) else replaced(value, inner)
    if not own:
        return algorithm
    if dataclasses.is_dataclass(algorithm) and not isinstance(algorithm, type):
        return dataclasses.replace(algorithm, **own)
    return type(algorithm)(**settings | own)


def at_round(algorithm: T, number: Array) -> T:
    """The algorithm with each rate as an array in its range, read from any schedule."""
    current = copy.copy(algorithm)
    for name, span in spans_of(algorithm).items():
        if (value := getattr(algorithm, name)) is not None:
            object.__setattr__(current, name, jnp.clip(value_at(value, number), *span))
    return current


def next_round(number: Array) -> Array:
    """The count stops short of overflow, so a very long run never looks new again."""
    return jnp.minimum(number, 2**31 - 2) + 1

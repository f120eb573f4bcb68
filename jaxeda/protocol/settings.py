"""Declaring an algorithm's settings, and the decorator that makes it a checked pytree."""

import copy
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.core import checks
from jaxeda.kernels.arrays import real
from jaxeda.protocol.algorithm import BUILT_IN, space_for
from jaxeda.spaces.space import Space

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


def choice(default: str, *others: str, or_function: bool = False) -> Any:
    """A static option out of a few names, or optionally the user's own function."""

    def check(name: str, value: Any) -> Any:
        own = or_function and callable(value)
        return value if own else checks.one_of(name, value, (default, *others))

    return _setting(default, check)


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


@dataclass_transform(frozen_default=True, kw_only_default=True)
def algorithm(cls: type[T]) -> type[T]:
    """Make a class an immutable pytree whose rates are leaves and whose settings are checked.

    Its `tell` gets clean input: NaN costs and those of rows that do not count are infinite, and
    scheduled rates hold their present value. `state.generation` counts the calls of `tell`.
    """
    own_check = getattr(cls, "__post_init__", None)

    def check_settings(self: Any) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                object.__setattr__(self, field.name, field.metadata["check"](field.name, value))
        if own_check:
            own_check(self)

    declared: Any = cls
    declared.__post_init__ = check_settings
    declared.init = _with_prepared_space(declared.init)
    declared.tell = _with_clean_input(declared.tell)
    dataclasses.dataclass(frozen=True, kw_only=True)(cls)
    jax.tree_util.register_pytree_with_keys(cls, _flatten, functools.partial(_unflatten, cls))
    if cls.__module__.startswith("jaxeda."):
        BUILT_IN.append(cls)
    return cls


def _flatten(self: Any) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
    leaves: dict[str, Any] = {}
    static: dict[str, Any] = {}
    for field in dataclasses.fields(self):
        value = getattr(self, field.name)
        (leaves if "span" in field.metadata and not callable(value) else static)[field.name] = value
    keyed = [(jax.tree_util.GetAttrKey(name), value) for name, value in leaves.items()]
    return keyed, (tuple(leaves), tuple(static.items()))


def _unflatten(cls: type[T], layout: tuple[Any, ...], leaves: Any) -> T:
    names, static = layout
    self = object.__new__(cls)
    self.__dict__.update(static, **dict(zip(names, leaves, strict=True)))
    return self


def _rates_at(self: T, generation: Array) -> T:
    current: Any = copy.copy(self)
    for field in dataclasses.fields(current):
        value = getattr(self, field.name)
        if "span" in field.metadata and value is not None:
            value = jnp.clip(value_at(value, generation), *field.metadata["span"])
            object.__setattr__(current, field.name, value)
    return current


def _with_clean_input(tell: Callable[..., tuple[Any, Any]]) -> Callable[..., tuple[Any, Any]]:
    @functools.wraps(tell)
    def wrapped(self: Any, key: Array, state: Any, costs: Array, **more: Array) -> tuple[Any, Any]:
        valid, costs = self.ask(state).valid, real(costs)
        if costs.shape != valid.shape:
            raise ValueError(f"costs must have shape {valid.shape}, got {costs.shape}")
        costs = jnp.where(valid & ~jnp.isnan(costs), costs, jnp.inf)
        after, diagnostics = tell(_rates_at(self, state.generation), key, state, costs, **more)
        # The counter stops short of overflow, so a very long run never looks new again.
        return after._replace(generation=jnp.minimum(state.generation, 2**31 - 2) + 1), diagnostics

    return wrapped


def _with_prepared_space(init: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(init)
    def wrapped(self: Any, key: Array, space: Space, *x0: Any, **more: Any) -> Any:
        return init(self, key, space_for(self, space), *x0, **more)

    return wrapped

"""The decorator that makes a class an algorithm: an immutable pytree with checked settings."""

import contextlib
import dataclasses
import functools
import inspect
import weakref
from collections.abc import Callable
from typing import Any, TypeVar, dataclass_transform

import jax
import numpy as np
from jax import Array

from jaxeda.protocol.algorithm import BUILT_IN, is_native, space_for
from jaxeda.protocol.batch import Batch, cleaned
from jaxeda.protocol.settings import at_round, fields_of, is_algorithm, next_round, rules_of
from jaxeda.protocol.shares import Masked
from jaxeda.protocol.traits import traits_of
from jaxeda.spaces.space import Space

T = TypeVar("T")

_CHILDREN = "_children"  # of an unflattened algorithm, whose leaves may be anything


@dataclass_transform(frozen_default=True)
def algorithm(cls: type[T]) -> type[T]:
    """Make a class with `init`, `ask` and `tell` an algorithm.

    Its annotated attributes become its settings, as in a frozen dataclass. A float is a *rate*:
    it is traced, so a grid of its values shares one program, and it may be an optax schedule.
    Arrays and other algorithms are traced too. All else is static, and so may decide shapes.

    >>> import jax, jaxeda
    >>> @jaxeda.algorithm
    ... class Hops:
    ...     step: float = 0.1
    ...     def init(self, key, space, x0=None):
    ...         return space.sample(key, 20)
    ...     def ask(self, points):
    ...         return points
    ...     def tell(self, key, points, costs):
    ...         noise = self.step * jax.random.normal(key, points.shape)
    ...         return points[costs.argmin()][None] + noise, {}
    >>> box = jaxeda.Box(-5, 5, dim=3)
    >>> jaxeda.minimize(lambda x: x.sum(), box, algorithm=Hops(step=1), max_generations=50).fun
    -15.0
    """
    if not isinstance(cls, type) or issubclass(cls, tuple) or "__dataclass_fields__" in vars(cls):
        raise TypeError("@jaxeda.algorithm takes a plain class: no NamedTuple, and no @dataclass")
    if missing := [name for name in ("init", "ask", "tell") if not hasattr(cls, name)]:
        raise TypeError(
            f"an algorithm has init, ask and tell, but {cls.__name__} lacks {missing[0]}"
        )
    declared: Any = cls
    _complete_fields(cls)
    declared.__post_init__ = _with_checks(getattr(cls, "__post_init__", None))
    declared.__setstate__ = _set_state
    declared.init = _with_prepared_space(declared.init)
    if any(map(is_native, cls.__mro__)):
        declared.tell = _counting_generations(declared.tell)
    dataclasses.dataclass(frozen=True, kw_only=True)(cls)
    _register(cls)
    if is_native(cls) and all(field.kw_only for field in fields_of(cls)):
        BUILT_IN.append(cls)
    return cls


def _complete_fields(cls: type) -> None:
    """A setting with no default may be given by position. A new default keeps inherited rules."""
    inherited = {field.name: field for field in fields_of(cls)}
    for name in inspect.get_annotations(cls):
        value = vars(cls).get(name, dataclasses.MISSING)
        if name in inherited and not isinstance(value, dataclasses.Field):
            default = getattr(cls, name, dataclasses.MISSING)
            setattr(
                cls, name, dataclasses.field(default=default, metadata=inherited[name].metadata)
            )
        elif value is dataclasses.MISSING:
            setattr(cls, name, dataclasses.field(kw_only=False))


def _with_checks(own_check: Callable[[Any], None] | None) -> Callable[[Any], None]:
    def check_settings(self: Any) -> None:
        for field in fields_of(self):
            value, check = getattr(self, field.name, None), rules_of(field).get("check")
            if check and field.init and (value is not None or field.default is not None):
                object.__setattr__(self, field.name, check(field.name, value))
        if own_check:
            own_check(self)

    return check_settings


_registered: weakref.WeakSet[type] = weakref.WeakSet()


def _register(cls: type) -> None:
    if cls not in _registered:
        _registered.add(cls)
        with contextlib.suppress(ValueError):  # its author has done so
            jax.tree_util.register_pytree_with_keys(
                cls, _flatten, functools.partial(_unflatten, cls)
            )


def _set_state(self: Any, state: dict[str, Any]) -> None:
    """A class that cloudpickle has sent to another process is no pytree there until now."""
    _register(type(self))
    vars(self).update(state)


def _is_traced(field: dataclasses.Field[Any], value: Any) -> bool:
    if isinstance(value, Masked):
        return True
    if rules := rules_of(field):
        return "span" in rules and not callable(value)
    if isinstance(value, float):
        return True
    leaves = jax.tree.leaves(value, is_leaf=is_algorithm)
    return bool(leaves) and all(
        isinstance(leaf, np.ndarray | Array)
        or (is_algorithm(leaf) and not jax.tree_util.all_leaves([leaf]))
        for leaf in leaves
    )


def _flatten(self: Any) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
    children: dict[str, Any] = {}
    static: dict[str, Any] = {}
    for field in dataclasses.fields(self):
        value = getattr(self, field.name)
        is_child = field.name in vars(self).get(_CHILDREN, ()) or _is_traced(field, value)
        (children if is_child else static)[field.name] = value
    keyed = [(jax.tree_util.GetAttrKey(name), value) for name, value in children.items()]
    return keyed, (tuple(children), tuple(static.items()))


def _unflatten(cls: type[T], layout: tuple[Any, ...], children: Any) -> T:
    names, static = layout
    self = object.__new__(cls)
    vars(self).update(static, **dict(zip(names, children, strict=True)), **{_CHILDREN: names})
    return self


def _with_prepared_space(init: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(init)
    def wrapped(self: Any, key: Array, space: Space, *x0: Any, **more: Any) -> Any:
        return init(self, key, space_for(self, space), *x0, **more)

    return wrapped


def _counting_generations(tell: Callable[..., tuple[Any, Any]]) -> Callable[..., tuple[Any, Any]]:
    """Our own `tell` gets clean costs and present rates in any loop, and has its calls counted."""

    @functools.wraps(tell)
    def wrapped(self: Any, key: Array, state: Any, costs: Array, **more: Any) -> tuple[Any, Any]:
        asked = self.ask(state)
        valid = (asked if isinstance(asked, Batch) else Batch(asked)).valid
        costs = cleaned(costs, valid, traits_of(self).several_objectives)
        after, diagnostics = tell(at_round(self, state.generation), key, state, costs, **more)
        return after._replace(generation=next_round(state.generation)), diagnostics

    return wrapped

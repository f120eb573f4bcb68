"""An objective in the form that compiled code takes."""

import dataclasses
import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxeda.core.compat import enable_x64
from jaxeda.kernels.arrays import real
from jaxeda.objective.calls import Call, parts_of
from jaxeda.objective.constraints import table_of
from jaxeda.objective.inspection.tracing import UncompilableError
from jaxeda.objective.returns import advice_on, wrong_count
from jaxeda.protocol.batch import Batch
from jaxeda.protocol.outcome import Criteria
from jaxeda.spaces.coding import Coding
from jaxeda.spaces.forms import own_copy
from jaxeda.spaces.space import Space

SHARED = "shared"  # the value of `noisy` for one key in a round
_NUMBERS = Array | np.ndarray | np.number | np.bool_ | int | float


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Objective:
    """The part of a problem that compiled code needs, as a pytree.

    Under constraints or several objectives, a point's value is a row of an `Outcome`'s table.
    """

    fn: Partial
    packed: bool = dataclasses.field(default=False, metadata={"static": True})
    noisy: bool | str = dataclasses.field(default=False, metadata={"static": True})
    criteria: Criteria = Criteria()
    coding: Coding | None = None

    @property
    def has_key_for_each(self) -> bool:
        """Whether each point of a batch gets noise of its own."""
        return self.noisy is True

    def keys(self, key: Array, rows: int) -> Array:
        """A key for each of so many rows, or else the one for all."""
        return jax.random.split(key, rows) if self.has_key_for_each else key

    def values(self, key: Array, batch: Batch) -> Array:
        """The n values of a batch, in the user's sign."""
        return self.values_with(self.keys(key, len(batch.genes)), batch)

    def values_with(self, keys: Array, batch: Batch) -> Array:
        """Those for the batch's `keys`."""
        if self.packed:
            return real(self.fn(batch.genes))
        if not self.noisy:
            return jax.vmap(self.value)(batch.points)
        return jax.vmap(self.value, (0, 0 if keys.ndim else None))(batch.points, keys)

    def repeated(self, keys: Array, batch: Batch) -> Array:
        """The value of a batch's only point for each of the keys."""
        return jax.vmap(lambda key: self.values_with(key, batch)[0])(keys)

    def value(self, point: Array, *key: Array) -> Array:
        """The value of one point."""
        value = self.fn(point if self.coding is None else self.coding.numbers(point), *key)
        return (
            real(value)
            if self.criteria.constraints
            else checked_value(value, self.criteria.objectives)
        )

    def value_and_gradient(self, point: Array) -> tuple[Array, Array]:
        """A function that was recorded in float32 has its derivative taken in float32 too."""
        if getattr(self.fn.func, "x64", True):
            return jax.value_and_grad(self.value)(point)
        narrow, point = jax.tree.map(_in_float32, (self, point))
        with enable_x64(False):
            value, gradient = jax.value_and_grad(narrow.value)(point)
        return real(value), real(gradient)


def _in_float32(array: Array) -> Array:
    return array.astype(jnp.float32) if array.dtype == jnp.float64 else array


def traced_value(call: Call, space: Space, row: Array, *key: Array) -> Array:
    """The value of one traced row of the space, followed by any constraint values."""
    rows, count = (row[None], 1) if call.vectorized else (row, None)

    def value_at(x: Any) -> Array:
        returned = call.fn(own_copy(x), *key, *call.args)
        value, told, extras = parts_of(returned, call.constraints, call.objectives)
        if extras is not None:
            raise UncompilableError("it returns extras, which only the log of the host keeps")
        is_listed = call.vectorized and type(value) is list and call.objectives == 1
        value = checked_value(jnp.asarray(value) if is_listed else value, call.objectives)
        if not call.constraints:
            return value
        readings = [
            c.readings(told[place] if c.is_told else c.returned(rows, own_copy(x)), count, jnp)
            for place, c in enumerate(call.constraints)
        ]
        return table_of(call.constraints, value.reshape(1, -1), readings, jnp)[0]

    return space.traced(value_at, row, call.vectorized)


def checked_value(value: Any, objectives: int) -> Array:
    """The one real number that a traced objective returned, or the (M,) numbers of several."""
    if objectives == 1:
        return scalar_from(value)
    if isinstance(value, list | tuple) and value:
        parts = jax.tree.leaves(value, is_leaf=lambda node: not isinstance(node, list | tuple))
    else:
        parts = [value]
    if not all(isinstance(part, _NUMBERS) and not jnp.iscomplexobj(part) for part in parts):
        raise TypeError(f"the objective must return real numbers, but returned {value!r:.200}")
    values = jnp.concatenate([real(part).ravel() for part in parts])
    if len(values) != objectives:
        raise wrong_count(len(values), objectives)
    return values


def scalar_from(value: Any) -> Array:
    """The one real number that a traced objective returned, in the working precision."""
    if not isinstance(value, _NUMBERS):
        advice = advice_on(value)  # the text of a tracer would pass for a fault of tracing
        shown = f"a {type(value).__name__}{advice}" if advice else f"{value!r:.200}"
        raise TypeError(f"the objective must return one number, but returned {shown}")
    if jnp.size(value) != 1 or jnp.iscomplexobj(value):
        raise ValueError(
            "the objective must return one real number (a scalar) for one point, but returned "
            f"{jnp.result_type(value)} of shape {jnp.shape(value)}{advice_on(value)}"
        )
    return real(value).reshape(())


def jitted_for(objective: Any, fn: Callable[..., Array], *settings: Hashable) -> Any:
    """`fn(*settings, objective, *arrays)` as a compiled function of the arrays.

    A plain `jit` would keep a program for each of the thousands of objectives of a long process.
    """
    return functools.partial(_jitted(jax.tree.structure(objective), fn, settings), objective)


@functools.lru_cache(maxsize=32)
def _jitted(_: Any, fn: Callable[..., Array], settings: tuple[Hashable, ...]) -> Any:
    return jax.jit(lambda *arguments: fn(*settings, *arguments))

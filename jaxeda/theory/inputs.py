"""Checking the inputs of the models, and choosing their precision."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.core import checks
from jaxeda.core.compat import enable_x64
from jaxeda.kernels.arrays import real

P = ParamSpec("P")
T = TypeVar("T")


def _traced(*values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def exact_unless_traced(fn: Callable[P, T]) -> Callable[P, T]:
    """Compute in float64 and return NumPy arrays, unless a JAX transformation is at work."""

    @functools.wraps(fn)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        if _traced(args, kwargs, jnp.zeros(())):
            return fn(*args, **kwargs)
        with enable_x64(True):
            return jax.tree.map(np.asarray, fn(*args, **kwargs))

    return wrapped


def weights(name: str, values: Any, length: int | None = None) -> Array:
    """One non-negative number for each bit string, not all of them 0."""
    array = real(values)
    count = array.size
    if array.ndim != 1 or count < 2 or count & (count - 1) or count != (length or count):
        wanted = length or "2, 4, 8, ..."
        raise ValueError(
            f"{name} needs one entry for each bit string ({wanted}), got shape {array.shape}"
        )
    if not _traced(values):
        plain = np.asarray(values, float)
        if not (np.all(np.isfinite(plain) & (plain >= 0)) and plain.any()):
            raise ValueError(f"{name} must be finite, not negative, and somewhere above 0")
    return array


def probability(name: str, value: Any) -> Array:
    """A scalar from 0 to 1."""
    if np.ndim(value):
        raise ValueError(f"{name} must be a single number. Use jax.vmap for several")
    return real(value if _traced(value) else checks.number(name, value, 0, 1))


class Model(NamedTuple):
    """The rates of a model. `emigration` is the fitness over its scale."""

    emigration: Array
    immigration: Array
    mutation: Array
    crossover: Array


def model_of(
    fitness: Any, mutation_rate: Any, fitness_scale: Any, crossover_rate: Any = 1.0
) -> Model:
    """Checked rates. The default scale leaves even the best string some immigration."""
    checked = weights("fitness", fitness)
    if fitness_scale is not None and not _traced(fitness, fitness_scale):
        checks.number("fitness_scale", fitness_scale, low=float(np.max(fitness)))
    scale = jnp.max(checked) + 1 if fitness_scale is None else real(fitness_scale)
    rates = (
        probability("mutation_rate", mutation_rate),
        probability("crossover_rate", crossover_rate),
    )
    return Model(checked / scale, (scale - checked) / scale, *rates)


def selectable(model: Model, shares: Array) -> Array:
    """The weights of the roulette. If no string present has any fitness, it is uniform."""
    weighted = shares * model.emigration
    return jnp.where(jnp.any(weighted > 0), weighted, shares)

"""First populations, and the state of an algorithm that remembers nothing else."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import indices
from jaxeda.protocol.batch import Batch, batch_of, unevaluated
from jaxeda.spaces.space import Space


class Population(NamedTuple):
    """The state of an algorithm that remembers nothing but its population."""

    space: Any
    generation: Array
    members: Any  # the evaluated population
    costs: Array
    offspring: Any  # the points to evaluate next


class NoDiagnostics(NamedTuple):
    """The diagnostics of an algorithm that learns no model."""


def first_population(key: Array, space: Space, size: int, x0: Array | None) -> Population:
    """A state whose first batch is its random start population."""
    points = start_points(key, space, size, x0)
    return Population(space, jnp.int32(0), points, unevaluated(size), points)


def leading_rows(state: Any, at_first: int, afterwards: int) -> Batch:
    """A batch of the leading rows of `state.offspring`, whose count changes after the start."""
    count = jnp.where(state.generation == 0, at_first, afterwards)
    return batch_of(state.space, state.offspring, indices(len(state.offspring)) < count)


class TooManyPointsError(ValueError):
    """`x0` has more rows than the `room` that the first population has for them."""

    def __init__(self, given: int, room: int) -> None:
        super().__init__(
            f"x0 has {given} points, but the first population holds {room}. "
            "Pass fewer points or raise population_size"
        )
        self.room = room


def start_points(key: Array, space: Space, count: int, x0: Array | None) -> Array:
    """A first population: the rows of `x0`, filled up to `count` with uniform points."""
    return led_by(x0, space, space.random_genes(key, count))


def led_by(x0: Array | None, space: Space, points: Array) -> Array:
    """`points` with the rows of `x0` in the first places."""
    if x0 is None:
        return points
    given = jnp.atleast_2d(jnp.asarray(x0))
    if len(given) > len(points):
        raise TooManyPointsError(len(given), len(points))
    return points.at[: len(given)].set(space.encode(given))

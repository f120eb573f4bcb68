"""The state of an algorithm that remembers nothing but its population."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import indices
from jaxeda.protocol.batch import Batch, batch_of, unevaluated
from jaxeda.spaces.box import Space, start_points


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

"""What repeated evaluations show of one point under noise."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import real


class Estimate(NamedTuple):
    """A point and what its fresh evaluations have shown."""

    x: Array
    mean: Array
    standard_error: Array
    evaluations: Array


def unmeasured(point: Array) -> Estimate:
    """Before the first evaluation."""
    return Estimate(point, real(0), real(0), jnp.int32(0))


def with_costs(estimate: Estimate, costs: Array) -> Estimate:
    """The estimate after more evaluations. Failed ones do not count."""
    good = jnp.isfinite(costs)
    before = real(estimate.evaluations)
    count = before + jnp.sum(real(good))
    surplus = jnp.sum(jnp.where(good, costs - estimate.mean, 0))
    mean = estimate.mean + surplus / jnp.maximum(count, 1)
    squares = estimate.standard_error**2 * before * (before - 1)
    squares += before * (mean - estimate.mean) ** 2 + jnp.sum(jnp.where(good, costs - mean, 0) ** 2)
    error = jnp.sqrt(squares / jnp.maximum(count * (count - 1), 1))
    return Estimate(estimate.x, mean, jnp.nan_to_num(error), count.astype(jnp.int32))

"""Probing single variables of a point for a better basin."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.core import draws
from jaxeda.core.arrays import indices
from jaxeda.core.spaces import Box, clip, random_points


def probe_variables(key: Array, box: Box, point: Array, count: int) -> Array:
    """(count, d) copies of a point, each with one variable changed.

    Half of them draw it uniformly; the others move it by 0.3 % to 30 % of its range.
    """
    which_key, kind_key, uniform_key, normal_key = jax.random.split(key, 4)
    changed = indices(box.dim)[None] == draws.integers(which_key, (count, 1), box.dim)
    kind, size = draws.uniform(kind_key, (2, count, 1))
    moved = point[None] + 0.3 * 0.01**size * draws.normal(normal_key, (count, 1)) * box.width[None]
    values = jnp.where(kind < 0.5, random_points(uniform_key, box, count), moved)
    return clip(box, jnp.where(changed, values, point[None]))

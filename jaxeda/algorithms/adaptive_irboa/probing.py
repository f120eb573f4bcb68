"""Probing single variables of a point for a better basin."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.adaptive_irboa.scales import points_at_all_scales, whole_of, width_at
from jaxeda.core import draws
from jaxeda.core.arrays import indices
from jaxeda.core.spaces import Box, clip


def probe_variables(key: Array, box: Box, home: Box, point: Array, count: int) -> Array:
    """(count, d) copies of a point, each with one variable changed.

    Half of them draw it anew; the others move it by 0.3 % to 30 % of its range. A move that
    passes a bound ends on it, so an optimum on a bound is met exactly.
    """
    which_key, kind_key, uniform_key, normal_key = jax.random.split(key, 4)
    changed = indices(box.dim)[None] == draws.integers(which_key, (count, 1), box.dim)
    kind, size = draws.uniform(kind_key, (2, count, 1))
    whole = whole_of(box)
    steps = 0.3 * 0.01**size * draws.normal(normal_key, (count, 1))
    moved = point[None] + steps * width_at(point, home, whole)[None]
    values = jnp.where(kind < 0.5, points_at_all_scales(uniform_key, home, whole, count), moved)
    return clip(box, jnp.where(changed, values, point[None]))

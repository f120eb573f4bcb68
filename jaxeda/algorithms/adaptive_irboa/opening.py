"""The batch that follows one of random points. Its four points tell much about the problem."""

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.adaptive_irboa.gaussians.rates import ranking_of
from jaxeda.algorithms.adaptive_irboa.generation import newest_ranks
from jaxeda.kernels.arrays import indices
from jaxeda.spaces.box import Box

COUNT = 4


def propose(box: Box, points: Array, costs: Array, best: Array) -> Array:
    """The best point again, the better half's mean, and the two points that mix those.

    The first shows noise, the second is often a better start, and the others show separability.
    """
    one = jnp.int32(1)
    weights = ranking_of(newest_ranks(costs[None], one), one, 1, jnp.int32(0)).good
    centre = box.clip(jnp.sum(weights[:, None] * points, axis=0))
    row = indices(len(points))[:, None]
    from_best = (row == 0) | (row == 2 + indices(box.dim)[None] % 2)
    return jnp.where(from_best, best[None], centre[None])


def is_separable(costs: Array) -> Array:
    """Whether mixing left the sum of the two costs as it was, as in a sum over the variables."""
    rounding = 1000 * float(jnp.finfo(costs.dtype).eps) * jnp.max(jnp.abs(costs[:COUNT]))
    return jnp.abs(costs[0] + costs[1] - costs[2] - costs[3]) < rounding

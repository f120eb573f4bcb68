"""What the costs of a few points on a line say: where its lowest point is, and how rough it is.

A line's costs begin with that of its start, and go on from the shortest step to the longest.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda.kernels.arrays import get, real

# As multiples of the planned one, in the order of asking. With simple ratios between them, costs
# of few digits would often lie on a cubic exactly.
STEPS = np.array([1, 0.2531, 0.5119, 2.0173])
SHORTEST = float(STEPS.min())
PLANNED = 3  # its place in the costs
_MULTIPLES = np.append(0, np.sort(STEPS))
_FOURTH_DIFFERENCE = 1 / np.prod(_MULTIPLES[:, None] - _MULTIPLES + np.eye(len(_MULTIPLES)), axis=1)
_FOURTH_DIFFERENCE /= np.linalg.norm(_FOURTH_DIFFERENCE)


def in_order(start: Array, costs: Array) -> Array:
    """A line's costs, from those of the batch that asked for its `STEPS`."""
    return jnp.append(start, costs[np.argsort(STEPS).astype(np.int32)])


def lowest_by_slope(start: Array, slope: Array, planned: Array) -> Array:
    """The multiple, up to 2, at the vertex of a parabola by the slope and the planned step."""
    return -slope / jnp.maximum(2 * (planned - start - slope), -slope / 2)


def multiple_at(place: Array) -> Array:
    """The multiple of the planned step that gave the cost at this place."""
    return get(real(_MULTIPLES), place)


def roughness(costs: Array) -> Array:
    """What a cubic leaves of the costs. On a short line, that is the error of one cost.

    The idea is that of Moré and Wild (2011), "Estimating computational noise".
    """
    return jnp.abs(jnp.sum(real(_FOURTH_DIFFERENCE[1:]) * (costs[1:] - costs[0])))


def lowest_of_parabola(costs: Array, best: Array) -> Array:
    """The multiple of the step at the vertex of a parabola around the best of a line's costs."""
    middle = jnp.clip(best, 1, len(STEPS) - 1)
    table = jnp.stack([real(_MULTIPLES), costs])
    three = lax.dynamic_slice_in_dim(table, middle - 1, 3, 1, allow_negative_indices=False)
    (left, centre, right), (before, after) = three[0], jnp.diff(three[1]) / jnp.diff(three[0])
    vertex = (left + centre) / 2 - before * (right - left) / (2 * (after - before))
    farthest = jnp.where(best > middle, 4 * right, right)
    nearest = left + (centre - left) / 10
    vertex = jnp.clip(jnp.where(after > before, vertex, farthest), nearest, farthest)
    return jnp.where(jnp.isfinite(after - before), vertex, multiple_at(best))

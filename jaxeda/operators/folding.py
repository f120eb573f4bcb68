"""Folding an unbounded search into bounds, by N. Hansen's linear-quadratic transform.

Away from the bounds it changes nothing. Within a margin of a bound it is a parabola whose vertex
maps to the bound, and beyond the vertex it is mirrored. So it has no flat part in which a search
could get lost, and an optimum on a bound becomes a smooth one.
"""

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import divide
from jaxeda.spaces.box import Box

_INTEGER_MARGIN = 0.05


def _ends(limits: Box, like: Array, width: Array | None) -> list[Array]:
    """The lower and upper bound, and the margin of each, in the shape of `like`.

    At a distance e from a bound, a margin m shrinks curvature by e / m. A margin that followed
    the width would therefore make an optimum near the bound of a wide box badly conditioned.
    For that reason it is also small beside the `width` of the region in which a search began.
    """
    bounds = [limits.lower, limits.upper]
    most = limits.width if width is None else jnp.minimum(limits.width, width)
    margins = [jnp.minimum(most, jnp.maximum(jnp.abs(bound), 1)) / 20 for bound in bounds]
    if limits.kinds.integer:  # their neighbouring values must stay one unit apart
        margins = [jnp.where(limits.integer, _INTEGER_MARGIN, margin) for margin in margins]
    return [jnp.broadcast_to(vector, like.shape) for vector in bounds + margins]


def overshoot(limits: Box, y: Array, width: Array | None = None) -> Array:
    """How far each coordinate lies beyond the nearer vertex, where the mirror images begin."""
    lower, upper, lower_margin, upper_margin = _ends(limits, y, width)
    return jnp.maximum(jnp.maximum(lower - lower_margin - y, y - (upper + upper_margin)), 0)


def reflect(limits: Box, y: Array, width: Array | None = None) -> tuple[Array, Array]:
    """The twin of each coordinate between the two vertices, and whether it is a mirror image."""
    lower, upper, lower_margin, upper_margin = _ends(limits, y, width)
    first = lower - lower_margin
    last = upper + upper_margin
    span = last - first
    beyond = overshoot(limits, y, width)
    phase = beyond - 2 * span * jnp.floor(divide(beyond, 2 * span))
    depth = jnp.minimum(phase, 2 * span - phase)
    twin = jnp.where(y < first, first + depth, last - depth)
    return jnp.where(beyond > 0, twin, y), (beyond > 0) & (phase < span)


def fold(limits: Box, y: Array, width: Array | None = None) -> Array:
    """The points inside the limits that (..., d) unbounded coordinates stand for."""
    lower, upper, lower_margin, upper_margin = _ends(limits, y, width)
    y, _ = reflect(limits, y, width)
    above = y - (lower - lower_margin)
    below = (upper + upper_margin) - y
    x = jnp.where(above < 2 * lower_margin, lower + above * divide(above, 4 * lower_margin), y)
    x = jnp.where(below < 2 * upper_margin, upper - below * divide(below, 4 * upper_margin), x)
    return jnp.clip(x, lower, upper)


def unfold(limits: Box, x: Array, width: Array | None = None) -> Array:
    """Coordinates that `fold` maps to the points `x`."""
    lower, upper, lower_margin, upper_margin = _ends(limits, x, width)
    near_lower = lower - lower_margin + 2 * jnp.sqrt(lower_margin) * jnp.sqrt(x - lower)
    near_upper = upper + upper_margin - 2 * jnp.sqrt(upper_margin) * jnp.sqrt(upper - x)
    y = jnp.where(x - lower < lower_margin, near_lower, x)
    return jnp.where(upper - x < upper_margin, near_upper, y)

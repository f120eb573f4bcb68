"""Finite differences along the directions of a `Curvature`, spaced to suit the error of the costs.

Beside a bound they follow the variables instead, and stay on one side if they must.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxeda.algorithms.adaptive_irboa.newton.curvature import Curvature
from jaxeda.kernels.arrays import gather, indices, matmul
from jaxeda.spaces.box import Box

WIDEST = 0.02  # spacing, in widths
_OWN_SHARE = 0.01
_FINEST = 1e-8


class Stencil(NamedTuple):
    """Each direction has two neighbours of the point. A forward difference takes only the first."""

    offsets: Array  # (2, d), in lengths of the direction
    by_variable: Array  # whether the variables are the directions
    lengths: Array  # (d,), in widths, of those: the model's curvature along each is 1 as well


class Derivatives(NamedTuple):
    gradient: Array  # in units of the width
    bends: Array  # (d,), the size of each second derivative, or NaN if it was not measured


def blank(dim: int) -> Stencil:
    """The arrays of a stencil, to be replaced by `around`."""
    return Stencil(jnp.zeros((2, dim), float), jnp.bool_(True), jnp.ones(dim, float))


def around(
    point: Array,
    width: Array,
    limits: Box,
    model: Curvature,
    spacing: Array,
    is_first: Array,
    keeps_to_variables: Array,
) -> Stencil:
    """The stencil whose neighbours are `spacing` away, as the model measures distance."""
    sizes = jnp.abs(model.directions)
    spacings = jnp.minimum(spacing, WIDEST / jnp.max(sizes, axis=1))
    below, above = (point - limits.lower) / width, (limits.upper - point) / width
    cramped = jnp.any(spacings[:, None] * sizes > jnp.minimum(below, above)[None])
    lengths = 1 / jnp.linalg.norm(model.duals, axis=0)
    steps = jnp.minimum(spacing * lengths, WIDEST)
    # At first, only its value tells a variable's scale, which may be far below its width.
    own = jnp.maximum(_OWN_SHARE * jnp.abs(point) / width, _FINEST)
    steps = jnp.where(is_first & (point != 0) & (spacing < WIDEST), jnp.minimum(steps, own), steps)
    first = jnp.where(2 * steps > above, -steps, steps)
    second = jnp.where(steps > jnp.minimum(below, above), 2 * first, -first)
    by_variable = cramped | is_first | keeps_to_variables
    offsets = jnp.stack([first, second]) / lengths[None]
    offsets = jnp.where(by_variable, offsets, jnp.stack([spacings, -spacings]))
    return Stencil(offsets, by_variable, lengths)


def points(
    stencil: Stencil, point: Array, width: Array, limits: Box, model: Curvature, items: Array
) -> Array:
    """(n, d) these items of the list: the point, all first neighbours, all second ones."""
    dim = len(point)
    rows = lax.rem(items + (dim - 1), jnp.int32(dim))
    offsets = jnp.append(jnp.zeros(1, float), stencil.offsets).at[items].get(mode="clip")
    variables = jnp.where(rows[:, None] == indices(dim)[None], stencil.lengths[None], 0)
    directions = jnp.where(stencil.by_variable, variables, gather(model.directions, rows))
    return limits.clip(point[None] + offsets[:, None] * directions * width[None])


def derivatives(stencil: Stencil, model: Curvature, rises: Array) -> Derivatives:
    """From the (2, d) rises of the cost. One that is not finite has failed or was not measured."""
    first, second = stencil.offsets
    quotients = rises / stencil.offsets
    half_bends = (quotients[1] - quotients[0]) / (second - first)
    known, both = jnp.isfinite(quotients), jnp.isfinite(half_bends)
    one_sided = jnp.where(known[0], quotients[0], jnp.where(known[1], quotients[1], 0))
    slopes = jnp.where(both, quotients[0] - half_bends * first, one_sided)
    gradient = jnp.where(stencil.by_variable, slopes / stencil.lengths, matmul(slopes, model.duals))
    return Derivatives(gradient, jnp.where(both, 2 * jnp.abs(half_bends), jnp.nan))

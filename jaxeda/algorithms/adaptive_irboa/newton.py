"""A quasi-Newton search (BFGS) with gradients from finite differences.

It takes turns at measuring a gradient, in as many batches as that needs, and at trying a few steps
along one line. Differences are forward ones until those are too coarse, and then central ones.
Gradients and steps are in units of `width`.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.core.arrays import argmin, divide, get, indices, matmul, real, select
from jaxeda.core.lanes import if_due
from jaxeda.core.protocol import unevaluated
from jaxeda.core.spaces import Box, clip

_LINE = np.array([0.25, 0.5, 1, 2])  # the steps that are tried, as multiples of the planned one
_LONGEST = 0.1  # planned step, for each variable
_TRIES = 6  # lines in a row with no gain
_SPACING = 0.3  # of the differences, in roots of the rounding error
_SHORTEST_FORWARD = 100  # step that such differences can guide, in spacings
_SHORTEST_CENTRAL = 0.01
_BOLDNESS = 100  # BFGS soon mends an inverse Hessian that is too large, but not one too small


class Review(NamedTuple):
    """Where the search stood when it was last asked whether it pays."""

    point: Array
    cost: Array
    gain: Array  # the largest since then
    steps: Array


class Newton(NamedTuple):
    point: Array  # where the gradient is being measured, or the line starts
    cost: Array  # the cost there or, until that is known, the one to beat
    fallback: Array  # the best point of the last line, in case `point` turns out to be worse
    width: Array
    gradient: Array
    inverse_hessian: Array  # (d, d); 0 until the first gradient
    origin: Array  # the point that `gradient` belongs to
    step: Array  # the planned one
    nearby_costs: Array  # (2 d + 1,), of the point, its forward and its backward neighbours
    measured: Array  # how many of those are known
    on_line: Array
    central: Array
    misses: Array  # lines in a row with no gain
    gain: Array  # that of the last steps: a fading maximum
    steps: Array  # so far
    review: Review
    converged: Array
    ended: Array


def begin(point: Array, width: Array) -> Newton:
    """A search from a point."""
    dim = len(point)
    still = jnp.zeros(dim, float)
    no = jnp.bool_(False)
    return Newton(
        point=point,
        cost=unevaluated(),
        fallback=point,
        width=width,
        gradient=still,
        inverse_hessian=jnp.zeros((dim, dim), float),
        origin=point,
        step=still,
        nearby_costs=jnp.zeros(2 * dim + 1, float),
        measured=jnp.int32(0),
        on_line=no,
        central=no,
        misses=jnp.int32(0),
        gain=real(0),
        steps=real(0),
        review=Review(point, unevaluated(), real(0), real(0)),
        converged=no,
        ended=no,
    )


def _spacing(point: Array, width: Array) -> Array:
    epsilon = float(jnp.finfo(point.dtype).eps)
    return _SPACING * math.sqrt(epsilon) * jnp.maximum(jnp.abs(point), width / 10)


def neighbours(point: Array, width: Array, limits: Box) -> tuple[Array, Array]:
    """(d,) the value that each variable takes in its forward and its backward neighbour."""
    spacing = _spacing(point, width)
    spacing = jnp.where(point + spacing > limits.upper, -spacing, spacing)
    return clip(limits, point + spacing), clip(limits, point - spacing)


def _needed(newton: Newton) -> Array:
    dim = len(newton.point)
    return jnp.where(newton.central, jnp.int32(2 * dim + 1), dim + 1)


def propose(newton: Newton, limits: Box, batch: int) -> tuple[Array, Array]:
    """The next (batch, d) points, and how many of them count."""
    dim = len(newton.point)
    forward, backward = neighbours(newton.point, newton.width, limits)
    item = (newton.measured + indices(batch))[:, None]
    variable = indices(dim)[None]
    nearby = jnp.where(item == 1 + variable, forward[None], newton.point[None])
    nearby = jnp.where(item == 1 + dim + variable, backward[None], nearby)
    multiples = real(np.resize(_LINE, batch))[:, None]
    line = clip(limits, newton.point[None] + multiples * (newton.step * newton.width)[None])
    count = jnp.where(newton.on_line, len(_LINE), _needed(newton) - newton.measured)
    return jnp.where(newton.on_line, line, nearby), jnp.minimum(count, batch)


def absorb(
    newton: Newton, limits: Box, costs: Array, record: Array, give_up: Array, patience: Array
) -> Newton:
    """Take the costs of a batch.

    The search is given up once its gains are below `give_up` times its distance from `record`.
    """
    on_line = newton.on_line
    place = indices(len(newton.nearby_costs)) - newton.measured
    arrived = (place >= 0) & (place < len(costs))
    newton = newton._replace(
        nearby_costs=jnp.where(arrived, costs.at[place].get(mode="clip"), newton.nearby_costs),
        measured=newton.measured + len(costs),
    )
    complete = ~on_line & (newton.measured >= _needed(newton))
    newton = if_due(on_line, lambda old: _after_line(old, limits, costs[: len(_LINE)]), newton)
    newton = if_due(complete, lambda old: _after_gradient(old, limits), newton)
    newton = _reviewed(newton, patience)
    # With more variables, a valley takes more steps and each gains less.
    least_gain = give_up / 2 * min(10 / limits.dim, 1) ** 2 * (newton.cost - record)
    hopeless = (newton.gain > 0) & (newton.gain < least_gain)
    return newton._replace(
        measured=jnp.where(on_line | complete, 0, newton.measured), ended=newton.ended | hopeless
    )


def _reviewed(newton: Newton, patience: Array) -> Newton:
    """After each `patience` steps, go on only if the search has come far, falls or converges."""
    last = newton.review._replace(gain=jnp.maximum(newton.review.gain, newton.gain))
    travels = jnp.max(jnp.abs(newton.point - last.point) / newton.width) > 0.01
    falls = last.cost - newton.cost > 0.1 / len(newton.point) * jnp.abs(newton.cost)
    converges = newton.gain < last.gain / 100
    overdue = newton.steps > 200 + 10 * len(newton.point)
    reviewed = newton._replace(
        review=Review(newton.point, newton.cost, newton.gain, newton.steps),
        ended=newton.ended | overdue | ~(travels | falls | converges),
    )
    return select(newton.steps - last.steps >= patience, reviewed, newton._replace(review=last))


def _gradient(newton: Newton, limits: Box) -> Array:
    dim = len(newton.point)
    forward, backward = neighbours(newton.point, newton.width, limits)
    here, ahead, behind = jnp.split(newton.nearby_costs, [1, 1 + dim])
    rise = ahead - jnp.where(newton.central, behind, here)
    run = forward - jnp.where(newton.central, backward, newton.point)
    gradient = divide(rise, run / newton.width)
    return jnp.where(jnp.isfinite(gradient), gradient, 0)


def _bfgs(inverse: Array, step: Array, change: Array) -> Array:
    """The inverse Hessian that maps this change of the gradient to this step, if it curves up."""
    curvature = jnp.sum(step * change)
    image = matmul(inverse, change)
    expected = jnp.sum(change * image)
    enlarged = jnp.clip(curvature / expected, 1, 10)
    partner = ((1 + enlarged * expected / curvature) / 2 * step - enlarged * image) / curvature
    curves_up = curvature > 1e-10 * jnp.linalg.norm(step) * jnp.linalg.norm(change)
    sound = curves_up & jnp.all(jnp.isfinite(partner))
    updated = enlarged * inverse + jnp.outer(step, partner) + jnp.outer(partner, step)
    return jnp.where(sound, updated, inverse)


def _after_gradient(newton: Newton, limits: Box) -> Newton:
    """Learn the curvature along the last step, and plan the next."""
    point, cost = newton.point, newton.nearby_costs[0]
    dim = len(point)
    gradient = _gradient(newton, limits)
    pinned = jnp.where(gradient > 0, point <= limits.lower, point >= limits.upper)
    downhill = jnp.where(pinned, 0, -gradient)
    change = jnp.where(pinned, 0, gradient - newton.gradient)
    moved = (point - newton.origin) / newton.width
    first = jnp.eye(dim) * divide(real(_BOLDNESS), jnp.max(jnp.abs(gradient)))
    is_first = newton.inverse_hessian[0, 0] == 0
    inverse = jnp.where(is_first, first, _bfgs(newton.inverse_hessian, moved, change))

    step = jnp.where(pinned, 0, matmul(inverse, downhill))
    promise = jnp.sum(step * downhill)
    longest = jnp.maximum(_LONGEST * math.sqrt(dim), jnp.linalg.norm(moved))
    shortening = jnp.minimum(longest / jnp.linalg.norm(step), 1)
    modest = jnp.where(newton.gain > 0, 4 * newton.gain / promise, 1)
    step *= jnp.minimum(shortening, modest)
    stuck = ~((promise > 0) & jnp.all(jnp.isfinite(step)))
    planned = newton._replace(
        cost=cost,
        gradient=gradient,
        inverse_hessian=inverse,
        origin=point,
        step=jnp.where(stuck, 0, step),
        on_line=jnp.bool_(True),
        steps=newton.steps + 1,
        ended=stuck,
    )
    overshot = (cost >= newton.cost) & jnp.any(point != newton.fallback)
    return select(overshot, newton._replace(point=newton.fallback), planned)


def _lowest_of_parabola(costs: Array, best: Array) -> Array:
    """The multiple of the step at the vertex of a parabola around the best of a line's costs."""
    middle = jnp.clip(best, 1, len(_LINE) - 1)
    multiples = real(np.append(0, _LINE))
    left, centre, right = (get(multiples, middle + side) for side in (-1, 0, 1))
    before = (get(costs, middle) - get(costs, middle - 1)) / (centre - left)
    after = (get(costs, middle + 1) - get(costs, middle)) / (right - centre)
    vertex = (left + centre) / 2 - before * (right - left) / (2 * (after - before))
    farthest = jnp.where(best > middle, 4 * right, right)
    nearest = left + (centre - left) / 10
    vertex = jnp.clip(jnp.where(after > before, vertex, farthest), nearest, farthest)
    return jnp.where(jnp.isfinite(after - before), vertex, get(multiples, best))


def _after_line(newton: Newton, limits: Box, line_costs: Array) -> Newton:
    """Move to the lowest point of the line, or else try a shorter one, or finer differences.

    Changes of the size of rounding decide nothing, so that all devices take the same turns.
    """
    costs = jnp.append(newton.cost, line_costs)
    rounding = float(jnp.finfo(costs.dtype).eps) ** 0.83 * jnp.abs(newton.cost)
    gain = newton.cost - jnp.min(line_costs)
    gained = gain > rounding
    best = jnp.where(gained, argmin(costs), 0)
    step = newton.step * newton.width
    vertex = clip(limits, newton.point + _lowest_of_parabola(costs, best) * step)
    point = jnp.where(gained, vertex, newton.point)

    rise = costs[1] - costs[0]
    promised = -float(_LINE[0]) * jnp.sum(newton.step * newton.gradient)
    shorter = jnp.clip(jnp.nan_to_num(promised / (2 * (rise + promised))), 1e-3, 0.3)
    misses = jnp.where(gained, 0, newton.misses + 1)
    spacing = _spacing(newton.point, newton.width)
    length = jnp.max(jnp.abs(jnp.where(gained, point - newton.point, step)) / spacing)
    tiny = length < jnp.where(newton.central, _SHORTEST_CENTRAL, real(_SHORTEST_FORWARD))
    arrived = tiny | (~gained & (rise <= rounding))
    coarse = arrived | (misses >= _TRIES)
    fading_gain = jnp.maximum(jnp.nan_to_num(gain), 0.3 * newton.gain)
    return newton._replace(
        point=point,
        fallback=clip(limits, newton.point + get(real(np.append(0, _LINE)), best) * step),
        # A forward and a central difference do not tell the curvature between them.
        origin=jnp.where(coarse, point, newton.origin),
        step=float(_LINE[0]) * shorter * newton.step,
        on_line=~gained & ~coarse,
        central=newton.central | coarse,
        misses=jnp.where(coarse, 0, misses),
        gain=jnp.where(gained, fading_gain, newton.gain),
        converged=newton.central & arrived,
        ended=newton.central & coarse,
    )

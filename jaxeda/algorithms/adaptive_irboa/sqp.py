"""Sequential quadratic programming with finite differences: the Newton search under constraints.

It takes turns at measuring the slopes of the cost and of all constraints, and at trying a few
steps towards the solution of their quadratic model. A step must lower Powell's merit: the cost
plus a price on each excess. Slopes and steps are in units of `width`.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.algorithms.adaptive_irboa.quadratic import solve_elastic
from jaxeda.algorithms.adaptive_irboa.scales import widened
from jaxeda.kernels.arrays import argmin, divide, get, indices, matmul, real, select
from jaxeda.kernels.lanes import if_due, when
from jaxeda.spaces.box import Box

_LINE = np.array([1, 0.5, 0.2, 0.05])  # the steps that are tried, as multiples of the planned one
_TRIES = 3  # lines in a row with no gain
_FIRST_RADIUS = 0.2
_PRICE = 1e3  # of breaking a constraint of the model, in gains that the cost's model offers
_SPACING = 0.3  # of the first differences, in roots of the rounding error
_COARSE_SPACING = 3e-3  # for a cost with few digits, in sizes of the variable


class SQP(NamedTuple):
    point: Array  # where the slopes are being measured, or the line starts
    width: Array
    spacing: Array  # of the differences, in sizes of the variable
    nearby: Array  # (d + 1, 1 + m), the outcomes of the point and of its neighbours
    measured: Array  # how many of those are known
    slopes: Array  # (d, 1 + m)
    origin: Array  # the point that they belong to
    hessian: Array  # (d, d), of the Lagrangian; 0 until the first slopes
    multipliers: Array  # (m,)
    prices: Array  # (m,), in the merit
    restoring: Array  # whether the model has no feasible step, so that the multipliers say nothing
    radius: Array  # no variable moves farther
    step: Array  # the planned one
    on_line: Array
    misses: Array  # lines in a row with no gain
    steps: Array  # so far
    converged: Array
    ended: Array
    stencil: None = None  # its differences follow the variables

    @property
    def doubt(self) -> Array:
        """How much lower the minimum may be. Coarse differences cannot tell."""
        return jnp.where(self.converged & (self.spacing < _COARSE_SPACING / 10), real(0), jnp.inf)


def begin(point: Array, width: Array, constraints: int) -> SQP:
    """A search from a point."""
    dim = len(point)
    no = jnp.bool_(False)
    return SQP(
        point=point,
        width=width,
        spacing=real(_SPACING * float(jnp.finfo(point.dtype).eps) ** 0.5),
        nearby=jnp.zeros((dim + 1, 1 + constraints), float),
        measured=jnp.int32(0),
        slopes=jnp.zeros((dim, 1 + constraints), float),
        origin=point,
        hessian=jnp.zeros((dim, dim), float),
        multipliers=jnp.zeros(constraints, float),
        prices=jnp.zeros(constraints, float),
        restoring=no,
        radius=real(_FIRST_RADIUS),
        step=jnp.zeros(dim, float),
        on_line=no,
        misses=jnp.int32(0),
        steps=real(0),
        converged=no,
        ended=no,
    )


def _neighbours(search: SQP, limits: Box) -> Array:
    """(d,) the value that each variable takes in its neighbour."""
    point = search.point
    spacing = search.spacing * jnp.maximum(jnp.abs(point), search.width / 10)
    return limits.clip(jnp.where(point + spacing > limits.upper, point - spacing, point + spacing))


def propose(search: SQP, limits: Box, batch: int) -> tuple[Array, Array]:
    """The next (batch, d) points, and how many of them count."""
    dim = len(search.point)
    forward = _neighbours(search, limits)
    item = (search.measured + indices(batch))[:, None]
    nearby = jnp.where(item == 1 + indices(dim)[None], forward[None], search.point[None])
    multiples = real(np.resize(_LINE, batch))[:, None]
    line = limits.clip(search.point[None] + multiples * (search.step * search.width)[None])
    count = jnp.where(search.on_line, len(_LINE), dim + 1 - search.measured)
    return jnp.where(search.on_line, line, nearby), jnp.minimum(count, batch)


def absorb(
    search: SQP, limits: Box, room: Array, outcomes: Array, searching: Array, patience: Array
) -> SQP:
    """Take the outcomes of a batch. In a batch of runs, only `searching` lanes need the result."""
    on_line, dim = search.on_line, len(search.point)
    place = indices(dim + 1) - search.measured
    arrived = ~on_line & (place >= 0) & (place < len(outcomes))
    search = search._replace(
        nearby=select(arrived, outcomes.at[place].get(mode="clip"), search.nearby),
        measured=search.measured + len(outcomes),
    )
    complete = searching & ~on_line & (search.measured > dim)
    tried, widest = outcomes[: len(_LINE)], jnp.max(room / search.width)
    search = if_due(on_line, lambda old: _after_line(old, limits, tried, widest), search)
    search = when(complete, lambda old: _after_differences(old, limits, room, complete), search)
    return search._replace(
        measured=jnp.where(on_line | complete, 0, search.measured),
        ended=search.ended | (search.steps > patience * (2 + dim / 5)),
    )


def _margins(search: SQP) -> Array:
    """(m,) how far inside each constraint it aims, so that no rounding makes its end infeasible."""
    rounding = float(jnp.finfo(search.point.dtype).eps) ** 0.85
    sizes = jnp.maximum(jnp.abs(search.point) / search.width, 0.1)
    return rounding * matmul(sizes, jnp.abs(search.slopes[:, 1:]))


def _merits(search: SQP, outcomes: Array) -> Array:
    excesses = jnp.maximum(outcomes[:, 1:] + _margins(search)[None], 0)
    return jnp.fmin(outcomes[:, 0] + matmul(excesses, search.prices), jnp.inf)


def _damped_bfgs(hessian: Array, step: Array, change: Array) -> Array:
    """Powell's update, which stays positive definite where the Lagrangian curves down."""
    image = matmul(hessian, step)
    expected = jnp.sum(step * image)
    curvature = jnp.sum(step * change)
    share = jnp.where(curvature < 0.2 * expected, 0.8 * expected / (expected - curvature), 1)
    change = share * change + (1 - share) * image
    updated = hessian - jnp.outer(image, image / expected)
    updated += jnp.outer(change, change / jnp.sum(step * change))
    return jnp.where(jnp.all(jnp.isfinite(updated)), updated, hessian)


def _length(vectors: Array) -> Array:
    """The norms along the last axis, also where the squares would overflow."""
    largest = jnp.max(jnp.abs(vectors), axis=-1)
    return largest * jnp.linalg.norm(divide(vectors, largest[..., None]), axis=-1)


def _after_differences(search: SQP, limits: Box, room: Array, due: Array) -> SQP:
    """Plan a step or, if the first differences were too fine to show anything, measure again."""
    run = (_neighbours(search, limits) - search.point) / search.width
    slopes = divide(search.nearby[1:] - search.nearby[:1], run[:, None])
    slopes = jnp.where(jnp.isfinite(slopes), slopes, 0)
    effects = jnp.max(divide(jnp.abs(slopes), jnp.abs(search.nearby[:1])), axis=1)
    width = widened(search.width, room, effects, real(1))
    grows = jnp.any(width > search.width)
    is_flat = jnp.all(slopes[:, 0] == 0) & (search.spacing < _COARSE_SPACING)
    spacing = jnp.where(grows, search.spacing, jnp.minimum(1e4 * search.spacing, _COARSE_SPACING))
    again = search._replace(width=width, spacing=spacing)
    planned = _after_slopes(search, limits, slopes, due)
    return select((search.steps == 0) & (grows | is_flat), again, planned)


def _after_slopes(search: SQP, limits: Box, slopes: Array, due: Array) -> SQP:
    """Learn the curvature along the last step, and plan the next."""
    point, dim = search.point, len(search.point)
    change = matmul(slopes - search.slopes, jnp.append(real(1), search.multipliers))
    learned = _damped_bfgs(search.hessian, (point - search.origin) / search.width, change)
    steepness = _length(slopes[:, 0])
    first = jnp.eye(dim) * jnp.where(steepness > 0, steepness, 1)
    hessian = jnp.where((search.steps == 0) | search.restoring, first, learned)
    search = search._replace(slopes=slopes, origin=point, hessian=hessian, steps=search.steps + 1)

    step, multipliers, restoring = _best_step(search, limits, due)
    old_prices = jnp.where(search.restoring, 0, search.prices)
    prices = jnp.maximum(1.5 * multipliers, (old_prices + 1.5 * multipliers) / 2)
    search = search._replace(step=step, multipliers=multipliers, prices=prices, restoring=restoring)
    here = search.nearby[0]
    merits = _merits(search, jnp.stack([here, here + matmul(step, slopes)]))
    rounding = float(jnp.finfo(point.dtype).eps) ** 0.9 * jnp.abs(merits[0])
    feasible = jnp.all(here[1:] <= 0)
    promising = merits[0] - merits[1] > jnp.where(feasible, rounding, 0)
    return search._replace(
        on_line=jnp.bool_(True), converged=feasible & ~promising, ended=~promising
    )


def _best_step(search: SQP, limits: Box, due: Array) -> tuple[Array, Array, Array]:
    """The model's solution within the radius, its multipliers, and whether it is infeasible."""
    radius, (dim, constraints) = search.radius, search.slopes[:, 1:].shape
    gradient, hessian = radius * search.slopes[:, 0], radius**2 * search.hessian
    unit = _length(gradient) + jnp.trace(hessian) / dim
    rows = radius * search.slopes[:, 1:].T
    lengths = _length(rows)
    room = -(search.nearby[0, 1:] + _margins(search))
    beyond_reach = 2 * math.sqrt(dim)
    room = jnp.where((lengths > 0) & jnp.isfinite(room), room / lengths, beyond_reach)
    down, up = (
        (end - search.point) / (radius * search.width) for end in (limits.lower, limits.upper)
    )
    down, up = jnp.maximum(down, -1), jnp.minimum(up, 1)
    solution = solve_elastic(
        hessian / unit,
        gradient / unit,
        jnp.concatenate([divide(rows, lengths[:, None]), jnp.eye(dim), -jnp.eye(dim)]),
        jnp.concatenate([jnp.clip(room, -beyond_reach, beyond_reach), up, -down]),
        real(np.repeat([_PRICE, 2 * _PRICE * constraints], [constraints, 2 * dim])),
        due,
    )
    multipliers = solution.multipliers[:constraints]
    restoring = jnp.any(multipliers > 0.9 * _PRICE)
    return radius * jnp.clip(solution.x, down, up), divide(unit * multipliers, lengths), restoring


def _after_line(search: SQP, limits: Box, outcomes: Array, widest: Array) -> SQP:
    """Move to the point of the line with the least merit, or else try a much shorter line.

    The radius may grow up to `widest`.
    """
    merits = _merits(search, jnp.concatenate([search.nearby[:1], outcomes]))
    best = argmin(merits[1:])
    gained = get(merits[1:], best) < merits[0]
    step = jnp.where(gained, get(real(_LINE), best), 0) * search.step
    length = jnp.max(jnp.abs(step))
    radius = jnp.where(best == 0, jnp.maximum(4 * length, search.radius / 10), 4 * length)
    misses = jnp.where(gained, 0, search.misses + 1)
    tiny = jnp.max(jnp.abs(search.step)) < float(jnp.finfo(step.dtype).eps) ** 0.5
    feasible = jnp.all(search.nearby[0, 1:] <= 0)
    arrived = ~gained & tiny & feasible
    return search._replace(
        point=limits.clip(search.point + step * search.width),
        radius=jnp.where(gained, jnp.minimum(radius, widest), search.radius),
        step=float(_LINE[-1]) / 4 * search.step,
        on_line=~gained,
        misses=misses,
        converged=arrived,
        ended=arrived | (misses >= _TRIES),
    )

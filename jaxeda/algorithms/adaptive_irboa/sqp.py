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

from jaxeda.algorithms.adaptive_irboa.newton import neighbours
from jaxeda.core.arrays import argmin, divide, get, indices, matmul, real, select
from jaxeda.core.lanes import if_due, when
from jaxeda.core.spaces import Box, clip
from jaxeda.operators.quadratic import solve_elastic

_LINE = np.array([1, 0.5, 0.2, 0.05])  # the steps that are tried, as multiples of the planned one
_TRIES = 3  # lines in a row with no gain
_FIRST_RADIUS = 0.2
_PRICE = 1e3  # of breaking a constraint of the model, in gains that the cost's model offers


class SQP(NamedTuple):
    point: Array  # where the slopes are being measured, or the line starts
    width: Array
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


def begin(point: Array, width: Array, constraints: int) -> SQP:
    """A search from a point."""
    dim = len(point)
    no = jnp.bool_(False)
    return SQP(
        point=point,
        width=width,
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


def propose(search: SQP, limits: Box, batch: int) -> tuple[Array, Array]:
    """The next (batch, d) points, and how many of them count."""
    dim = len(search.point)
    forward, _ = neighbours(search.point, search.width, limits)
    item = (search.measured + indices(batch))[:, None]
    nearby = jnp.where(item == 1 + indices(dim)[None], forward[None], search.point[None])
    multiples = real(np.resize(_LINE, batch))[:, None]
    line = clip(limits, search.point[None] + multiples * (search.step * search.width)[None])
    count = jnp.where(search.on_line, len(_LINE), dim + 1 - search.measured)
    return jnp.where(search.on_line, line, nearby), jnp.minimum(count, batch)


def absorb(search: SQP, limits: Box, outcomes: Array, searching: Array, patience: Array) -> SQP:
    """Take the outcomes of a batch. In a batch of runs, only `searching` lanes need the result."""
    on_line, dim = search.on_line, len(search.point)
    place = indices(dim + 1) - search.measured
    arrived = ~on_line & (place >= 0) & (place < len(outcomes))
    search = search._replace(
        nearby=select(arrived, outcomes.at[place].get(mode="clip"), search.nearby),
        measured=search.measured + len(outcomes),
    )
    complete = searching & ~on_line & (search.measured > dim)
    search = if_due(on_line, lambda old: _after_line(old, limits, outcomes[: len(_LINE)]), search)
    search = when(complete, lambda old: _after_slopes(old, limits, complete), search)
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


def _after_slopes(search: SQP, limits: Box, due: Array) -> SQP:
    """Learn the curvature along the last step, and plan the next."""
    point, dim = search.point, len(search.point)
    run = (neighbours(point, search.width, limits)[0] - point) / search.width
    slopes = divide(search.nearby[1:] - search.nearby[:1], run[:, None])
    slopes = jnp.where(jnp.isfinite(slopes), slopes, 0)
    change = matmul(slopes - search.slopes, jnp.append(real(1), search.multipliers))
    learned = _damped_bfgs(search.hessian, (point - search.origin) / search.width, change)
    steepness = jnp.linalg.norm(slopes[:, 0])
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
    unit = jnp.linalg.norm(gradient) + jnp.trace(hessian) / dim
    rows = radius * search.slopes[:, 1:].T
    lengths = jnp.linalg.norm(rows, axis=1)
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


def _after_line(search: SQP, limits: Box, outcomes: Array) -> SQP:
    """Move to the point of the line with the least merit, or else try a much shorter line."""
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
        point=clip(limits, search.point + step * search.width),
        radius=jnp.where(gained, jnp.minimum(radius, 1), search.radius),
        step=float(_LINE[-1]) / 4 * search.step,
        on_line=~gained,
        misses=misses,
        converged=arrived,
        ended=arrived | (misses >= _TRIES),
    )

"""What a quasi-Newton search does with a line: it moves, and learns the error of its costs."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.adaptive_irboa.newton import line
from jaxeda.algorithms.adaptive_irboa.newton.state import (
    Newton,
    is_in_a_valley,
    is_quick,
    rounding_at,
)
from jaxeda.kernels.arrays import argmin, real, stored
from jaxeda.spaces.box import Box

_TRIES = 6  # lines in a row with no gain
_SLIGHT = 2e-10  # roughness, in gains that a step promises
_FORWARD_GAIN = 1000  # the least gain that forward differences can guide, in errors
_CENTRAL_RISE = 300  # the second difference that central ones aim at, in errors


class _Finding(NamedTuple):
    """What a line has shown."""

    gain: Array  # 0 for a gauge, and if it is of the size of rounding
    again: Array  # 1 if another line is to be tried from the same point, and else 0
    error: Array
    lowest: Array  # the multiple of the step at which the line seems lowest
    best: Array  # that of its best point
    factor: Array  # on the step, for another line


def after_line(newton: Newton, limits: Box, costs: Array) -> Newton:
    """Move to the lowest point of the line, or else try another one, or better differences."""
    tried, is_gauge = line.in_order(newton.cost, costs), newton.gauge > 0
    slope, roughness = jnp.sum(newton.step * newton.gradient), line.roughness(tried)
    both = (jnp.stack(read(newton, tried, slope, roughness)) for read in (_gauged, _searched))
    found = _Finding(*stored(jnp.where(is_gauge, *both)))
    gained, again = found.gain > 0, found.again > 0
    error = jnp.maximum(found.error, rounding_at(newton, jnp.min(tried), real(0)))
    advanced = found.gain > error
    stalled = ~(advanced | again | is_gauge)
    stalls = jnp.where(advanced, jnp.minimum(newton.stalls, 1), newton.stalls + real(stalled))
    gain = jnp.where(gained, jnp.maximum(found.gain, 0.3 * newton.gain), newton.gain)
    central = (stalls > 0) | (gain < _FORWARD_GAIN * error)
    step = newton.step * newton.width
    return newton._replace(
        point=limits.clip(newton.point + found.lowest * step),
        fallback=limits.clip(newton.point + found.best * step),
        step=jnp.where(is_gauge, 1, found.factor) * newton.step,
        spacing=jnp.sqrt(jnp.where(central, real(_CENTRAL_RISE), 4) * error),
        on_line=again | is_gauge,
        gauge=jnp.where(is_gauge, found.again * found.factor * newton.gauge, real(stalled)),
        error=error,
        central=central,
        is_cornered=gained & ~central & (newton.misses > real(is_in_a_valley(newton))),
        stalls=stalls,
        misses=found.again * (newton.misses + 1),
        gain=gain,
        ended=stalled & ((stalls > 2) | newton.converged),
    )


def _gauged(newton: Newton, costs: Array, slope: Array, roughness: Array) -> _Finding:
    """The line's roughness is the error, unless it was too short to change the costs, or failed."""
    is_level, is_known = jnp.any(costs[1:] == costs[:-1]), roughness < jnp.inf
    # So little may be the cost's own shape. If it is an error, a later gauge will show that.
    error = jnp.where(roughness < _SLIGHT * jnp.abs(slope), 0, roughness)
    return _Finding(
        gain=real(0),
        again=real((is_level | ~is_known) & (newton.misses < 2)),
        error=jnp.where(is_known, error, newton.error),
        lowest=real(0),
        best=real(0),
        factor=jnp.where(is_known, real(20), 0.7),
    )


def _error_at(newton: Newton, lowest: Array, roughness: Array) -> Array:
    """The error may fall with the cost, as its last digit does, and is below a line's roughness."""
    fallen = jnp.minimum(jnp.abs(lowest / newton.cost), 1) * newton.error
    error = jnp.minimum(jnp.maximum(roughness, fallen / 2), newton.error)
    error = jnp.where(roughness > 0, jnp.minimum(error, 30 * roughness), error)
    return jnp.where(roughness < jnp.inf, error, fallen)


def _searched(newton: Newton, costs: Array, slope: Array, roughness: Array) -> _Finding:
    """Changes of the size of rounding decide nothing, so that all devices take the same turns."""
    quick, least = is_quick(newton), jnp.min(costs)
    rounding = float(jnp.finfo(costs.dtype).eps) ** 0.9 * jnp.abs(newton.cost)
    gain, best = newton.cost - least, argmin(costs)
    gained = gain > rounding
    foreseen = line.lowest_by_slope(newton.cost, slope, costs[line.PLANNED])
    lowest = jnp.where(quick, foreseen, line.lowest_of_parabola(costs, best))
    rise, promised = costs[1] - costs[0], -line.SHORTEST * slope
    shorter = jnp.clip(promised / (2 * (rise + promised)), 1e-3, 0.3)
    may_gain = quick | (jnp.minimum(promised, rise) > newton.error)
    again = ~gained & may_gain & (newton.misses < _TRIES - 1)
    return _Finding(
        gain=jnp.where(gained, gain, 0),
        again=real(again),
        error=jnp.where(gained, _error_at(newton, least, roughness), newton.error),
        lowest=jnp.where(gained, lowest, 0),
        best=jnp.where(gained, line.multiple_at(best), 0),
        factor=line.SHORTEST * jnp.where(again & ~quick, shorter, 1),
    )

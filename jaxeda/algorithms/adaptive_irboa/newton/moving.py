"""What a quasi-Newton search does with a line: it moves, and learns the error of its costs."""

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.adaptive_irboa.newton import line
from jaxeda.algorithms.adaptive_irboa.newton.state import (
    Newton,
    is_in_a_valley,
    is_quick,
    rounding_at,
)
from jaxeda.core.arrays import argmin, real
from jaxeda.core.lanes import only_if
from jaxeda.core.spaces import Box, clip

_TRIES = 6  # lines in a row with no gain
_SLIGHT = 2e-10  # roughness, in gains that a step promises
_FORWARD_GAIN = 1000  # the least gain that forward differences can guide, in errors
_CENTRAL_RISE = 300  # the second difference that central ones aim at, in errors


def after_line(newton: Newton, limits: Box, costs: Array) -> Newton:
    """What follows the costs of a batch on the line."""
    tried = line.in_order(newton.cost, costs)
    roughness = line.roughness(tried)
    gauged = _after_gauge(newton, tried, roughness)
    return only_if(newton.gauge > 0, gauged, _moved(newton, limits, tried, roughness))


def _after_gauge(newton: Newton, costs: Array, roughness: Array) -> Newton:
    """Take the line's roughness as the error, unless it was too short to change the costs."""
    is_level = jnp.any(costs[1:] == costs[:-1])
    is_known = jnp.isfinite(roughness)
    again = (is_level | ~is_known) & (newton.misses < 2)
    # So little may be the cost's own shape. If it is an error, a later gauge will show that.
    is_slight = roughness < _SLIGHT * jnp.abs(jnp.sum(newton.step * newton.gradient))
    rounding = rounding_at(newton, newton.cost, newton.gradient)
    error = jnp.where(is_slight, rounding, jnp.maximum(roughness, rounding))
    return newton._replace(
        gauge=jnp.where(again, newton.gauge * jnp.where(is_known, real(20), 0.7), 0),
        error=jnp.where(is_known, error, newton.error),
        misses=jnp.where(again, newton.misses + 1, 0),
    )


def _error_at(newton: Newton, lowest: Array, roughness: Array) -> Array:
    """The error may fall with the cost, as its last digit does, and is below a line's roughness."""
    fallen = jnp.fmin(jnp.abs(lowest / newton.cost), 1) * newton.error
    error = jnp.minimum(jnp.maximum(roughness, fallen / 2), newton.error)
    error = jnp.where(roughness > 0, jnp.minimum(error, 30 * roughness), error)
    error = jnp.where(jnp.isfinite(roughness), error, fallen)
    return jnp.maximum(error, rounding_at(newton, lowest, real(0)))


def _moved(newton: Newton, limits: Box, costs: Array, roughness: Array) -> Newton:
    """Move to the lowest point of the line, or else try a shorter one, or better differences.

    Changes of the size of rounding decide nothing, so that all devices take the same turns.
    """
    slope, quick = jnp.sum(newton.step * newton.gradient), is_quick(newton)
    lowest = jnp.min(costs)
    gain = newton.cost - lowest
    rounding = float(jnp.finfo(costs.dtype).eps) ** 0.9 * jnp.abs(newton.cost)
    gained = gain > rounding
    best = jnp.where(gained, argmin(costs), 0)
    costs = jnp.where(quick, line.on_parabola(newton.cost, slope, costs[line.PLANNED]), costs)
    multiple = line.lowest_of_parabola(costs, jnp.where(quick, argmin(costs), best))
    multiple = jnp.where(quick, jnp.minimum(multiple, 2), multiple)
    step = newton.step * newton.width

    rise, promised = costs[1] - costs[0], -line.SHORTEST * slope
    shorter = jnp.clip(jnp.nan_to_num(promised / (2 * (rise + promised))), 1e-3, 0.3)
    may_gain = quick | (jnp.minimum(promised, rise) > newton.error)
    tries_again = ~gained & may_gain & (newton.misses < _TRIES - 1)

    error = jnp.where(gained, _error_at(newton, lowest, roughness), newton.error)
    advanced = gain > jnp.maximum(error, rounding)
    stalled = ~advanced & ~tries_again
    stalls = jnp.where(advanced, jnp.minimum(newton.stalls, 1), newton.stalls + real(stalled))
    fading_gain = jnp.maximum(jnp.nan_to_num(gain), 0.3 * newton.gain)
    fading_gain = jnp.where(gained, fading_gain, newton.gain)
    central = (stalls > 0) | (fading_gain < _FORWARD_GAIN * error)
    return newton._replace(
        point=clip(limits, newton.point + jnp.where(gained, multiple, 0) * step),
        fallback=clip(limits, newton.point + line.multiple_at(best) * step),
        step=line.SHORTEST * jnp.where(quick, 1, shorter) * newton.step,
        spacing=jnp.sqrt(jnp.where(central, _CENTRAL_RISE * error, 4 * error)),
        on_line=tries_again,
        gauge=real(stalled),
        error=error,
        central=central,
        is_cornered=gained & (newton.misses > real(is_in_a_valley(newton))) & ~central,
        stalls=stalls,
        misses=jnp.where(tries_again, newton.misses + 1, 0),
        gain=fading_gain,
        ended=stalled & ((stalls > 2) | newton.converged),
    )

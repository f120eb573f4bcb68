"""What a quasi-Newton search does with a gradient: it learns, and plans its next step."""

import math

import jax.numpy as jnp
from jax import Array, lax

from jaxeda.algorithms.adaptive_irboa.newton import curvature, differences
from jaxeda.algorithms.adaptive_irboa.newton.curvature import Curvature
from jaxeda.algorithms.adaptive_irboa.newton.differences import Derivatives
from jaxeda.algorithms.adaptive_irboa.newton.state import Newton, is_in_a_valley, rounding_at
from jaxeda.algorithms.adaptive_irboa.scales import widened
from jaxeda.kernels.arrays import matmul, real
from jaxeda.kernels.lanes import only_if
from jaxeda.spaces.box import Box

_LONGEST = 0.1  # planned step, for each variable
_BOLDNESS = 100  # the most by which the first model understates the curvature
_ALIKE = 100  # first curvatures within this factor of the usual one count as that
_BOLD_ENOUGH = 10  # later ones may be this many times what the model expects
_NEAR = 1e8  # a search that is promised no more than this many errors has found its minimum


def _stretch(newton: Newton, found: Derivatives) -> Array:
    """(d,) the factors by which second differences correct the lengths of their directions."""
    slopes = jnp.abs(found.gradient)
    slopes = jnp.where(found.bends > 1e-3 * slopes, slopes, slopes / _LONGEST)  # a straight one
    first = jnp.fmax(found.bends, jnp.maximum(slopes, 1e-6 * jnp.max(slopes)))
    usual = jnp.exp(jnp.mean(jnp.log(first)))
    first /= jnp.clip(first / usual, 1 / _ALIKE, _ALIKE)
    bends = jnp.maximum(found.bends, newton.error / newton.stencil.offsets[0] ** 2)
    later = jnp.clip(bends / jnp.clip(bends, 1, _BOLD_ENOUGH), 1e-4, 1e8)
    factors = 1 / jnp.sqrt(jnp.where(newton.steps == 0, first, later))
    return jnp.where(jnp.isfinite(factors) & (factors > 0), factors, 1)


def _towards_the_end(newton: Newton, cost: Array, moved: Array, gradient: Array) -> Array:
    """The curvature at the end of a step over its mean, by a cubic through it (Biggs 1971)."""
    before, after = jnp.sum(moved * newton.gradient), jnp.sum(moved * gradient)
    ratio = 1 + (6 * (newton.cost - cost) + 3 * (before + after)) / (after - before)
    return jnp.where((ratio > 0.4) & (ratio < 1.6), ratio, 1)  # otherwise no cubic fits


def after_gradient(newton: Newton, limits: Box, room: Array) -> Newton:
    """Learn the curvature along the last step, and plan the next. Or else measure again."""
    cost = newton.nearby_costs[0]
    rises = (newton.nearby_costs[1:] - cost).reshape(2, -1)
    found = differences.derivatives(newton.stencil, newton.model, rises)
    again, repeated = _repeated(newton, room, rises)
    point, gradient = newton.point, found.gradient
    pinned = jnp.where(gradient > 0, point <= limits.lower, point >= limits.upper)
    moved = (point - newton.origin) / newton.width
    model = _learned(newton, found, moved, pinned, ~again)
    planned = _planned(newton._replace(cost=cost, gradient=gradient), model, moved, pinned)
    return only_if(again, repeated, planned)._replace(model=model)


def _repeated(newton: Newton, room: Array, rises: Array) -> tuple[Array, Newton]:
    """Whether the point was bad or the differences too fine, and how to measure again."""
    cost, is_first = newton.nearby_costs[0], newton.steps == 0
    effects = jnp.max(jnp.abs(rises / newton.stencil.offsets), axis=0)
    width = jnp.where(is_first, widened(newton.width, room, effects, cost), newton.width)
    grows = jnp.any(width > newton.width)
    is_flat = is_first & jnp.any(effects == 0) & (newton.spacing < differences.WIDEST)
    overshot = (cost >= newton.cost) & jnp.any(newton.point != newton.fallback)
    failed = (cost == jnp.inf) & (newton.misses < 2)
    # No neighbour differs, so the error is far above what the gauge has shown.
    is_blind = ~is_first & jnp.all(rises[0] == 0) & (newton.misses < 3)
    spacing = newton.spacing * jnp.where(is_blind, real(100), 1)
    return overshot | failed | grows | is_flat | is_blind, newton._replace(
        point=newton.fallback,
        width=width,
        spacing=jnp.where(is_flat & ~grows, differences.WIDEST, spacing),
        error=jnp.where(is_blind, 1e4 * newton.error, newton.error),
        misses=newton.misses + 1,
    )


def _learned(
    newton: Newton, found: Derivatives, moved: Array, pinned: Array, counts: Array
) -> Curvature:
    """The model after a measurement. It masks its own writes if that does not count."""
    to_the_end = _towards_the_end(newton, newton.nearby_costs[0], moved, found.gradient)
    change = jnp.where(pinned, 0, found.gradient - newton.gradient)
    change *= jnp.where(is_in_a_valley(newton), to_the_end, 1)
    # The gauge has come between the first two gradients. Exact costs bear a bold model.
    boldness = jnp.clip((newton.gain / newton.error) ** 0.35, 1, _BOLDNESS)
    factors = _stretch(newton, found) * jnp.where(newton.steps == 1, jnp.sqrt(boldness), 1)
    factors, moved = jnp.where(counts, factors, 1), jnp.where(counts, moved, 0)
    model = curvature.stretched(newton.model, factors, newton.stencil.by_variable)
    model = curvature.updated(model, moved, change)
    return curvature.mended(model, lax.rem(newton.steps, real(len(moved))).astype(jnp.int32))


def _planned(newton: Newton, model: Curvature, moved: Array, pinned: Array) -> Newton:
    """The search at the start of its next line. A later gauge is as long as the last spacing."""
    downhill, is_first = jnp.where(pinned, 0, -newton.gradient), newton.steps == 0
    step = jnp.where(pinned, 0, matmul(matmul(model.directions, downhill), model.directions))
    promise = jnp.sum(step * downhill)
    longest = jnp.maximum(_LONGEST * math.sqrt(len(step)), jnp.linalg.norm(moved))
    modest = jnp.where(newton.gain > 0, 4 * newton.gain / promise, 1)
    share = jnp.minimum(jnp.minimum(longest / jnp.linalg.norm(step), 1), modest)
    stuck = ~((promise > 0) & jnp.all(jnp.isfinite(step)))
    error = jnp.maximum(newton.error, rounding_at(newton, newton.cost, downhill))
    is_close = newton.central & ~is_first & ~stuck
    later_gauge = jnp.where(newton.gauge > 0, newton.spacing / (share * jnp.sqrt(promise)), 0)
    return newton._replace(
        origin=newton.point,
        step=jnp.where(stuck, 0, share * step),
        on_line=jnp.bool_(True),
        gauge=jnp.where(is_first | stuck, newton.gauge, later_gauge),
        promise=promise,
        error=error,
        misses=real(0),
        steps=newton.steps + 1,
        converged=is_close & (promise < _NEAR * error),
        ended=stuck | (is_close & (promise < error / 10)),
    )

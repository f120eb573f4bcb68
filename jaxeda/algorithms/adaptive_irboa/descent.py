"""One descent of an adaptive Gaussian, batch by batch, until it has nothing more to give.

The Gaussian lives in the user's units, so that a wide box costs no digits, and its points are
folded into the bounds. Every test for the end compares costs only with one another.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.adaptive_irboa.adaptive_gaussian import Gaussian, round_gaussian, update
from jaxeda.core import draws
from jaxeda.core.arrays import count_true, get, indices, put, real
from jaxeda.core.lanes import by_path, count_up, when
from jaxeda.core.protocol import unevaluated
from jaxeda.core.spaces import Box
from jaxeda.operators.folding import fold, overshoot, reflect, unfold

_MIRROR_PENALTY = 0.5  # in shares of the ranking, for each squared deviation beyond a bound
_WIDEST = 1 / 3  # of the bounds: a wider Gaussian would only be folded over itself
_SETTLED = 0.01  # deviations below this share of `width` no longer leave a basin


class Descent(NamedTuple):
    """A generation is the first `2 ** level` batches of `z`, `costs` and `excess`."""

    gaussian: Gaussian
    width: Array  # (d,), of the region in which it began
    level: Array
    filled: Array  # the batches evaluated in this generation
    z: Array  # (batches, batch, d)
    costs: Array  # (batches, batch)
    excess: Array  # (batches, batch), how far beyond the bounds each point was drawn
    lowest_costs: Array  # (2,), the lowest best and median cost of any generation
    idle: Array  # the generations since either fell
    cost_spread: Array  # the last generation's median less its best
    ended: Array


def empty_descent(batches: int, batch: int, dim: int) -> Descent:
    """The arrays of a descent, to be given a start by `begin`."""
    zero = jnp.int32(0)
    return Descent(
        gaussian=round_gaussian(jnp.zeros(dim, float), 1),
        width=jnp.ones(dim, float),
        level=zero,
        filled=zero,
        z=jnp.zeros((batches, batch, dim), float),
        costs=jnp.zeros((batches, batch), float),
        excess=jnp.zeros((batches, batch), float),
        lowest_costs=unevaluated(2),
        idle=zero,
        cost_spread=unevaluated(),
        ended=jnp.bool_(False),
    )


def begin(
    descent: Descent, limits: Box, centre: Array, width: Array, scale: Array, level: Array
) -> Descent:
    """Start afresh around a point, with deviations of `scale` times `width`."""
    return descent._replace(
        gaussian=round_gaussian(unfold(limits, centre), scale * width),
        width=width,
        level=jnp.minimum(level, len(descent.z).bit_length() - 1),
        filled=jnp.int32(0),
        lowest_costs=unevaluated(2),
        idle=jnp.int32(0),
        ended=jnp.bool_(False),
    )


def draw(key: Array, descent: Descent, limits: Box) -> tuple[Descent, Array]:
    """The next batch.

    The mirror image of a landscape hides its overall slope from a Gaussian that is still wide.
    So until a variable has settled, a draw from beyond its bounds will be ranked with a penalty.
    """
    z = draws.normal(key, descent.z.shape[1:])
    drawn = descent.gaussian.points(z)
    deviations = descent.gaussian.deviations
    weights = jnp.where(deviations > _SETTLED * descent.width, 1 / deviations, 0)
    excess = jnp.sum((overshoot(limits, drawn) * weights[None]) ** 2, axis=1) / limits.dim**0.5
    row = descent.filled
    descent = descent._replace(z=put(descent.z, row, z), excess=put(descent.excess, row, excess))
    return descent, fold(limits, drawn)


def _near_the_bounds(gaussian: Gaussian, limits: Box) -> Gaussian:
    """The Gaussian's mirror image whose mean has the most digits, and no wider than is of use."""
    mean, mirrored = reflect(limits, gaussian.mean)
    widest = _WIDEST * limits.width
    scales = jnp.clip(gaussian.scales, -widest, widest)
    return gaussian._replace(mean=mean, scales=jnp.where(mirrored, -scales, scales))


def ranks_of(costs: Array, level: Array) -> Array:
    """The ranks, from 0, within the first `2 ** level` rows of (batches, batch) costs.

    They are counted, not sorted, so that a small generation does not pay for the largest.
    Those of the other rows mean nothing.
    """
    batch = costs.shape[1]
    group = math.gcd(len(costs), 8)
    groups = costs.reshape(-1, group * batch)

    def used(batches: int) -> Array:
        return ((1 << level) + batches - 1) // batches

    def in_steps_of(batches: int) -> Array:
        steps = costs.reshape(-1, batches * batch)
        width = steps.shape[1]

        def rank_step(own: Array, ranks: Array, _: Array) -> Array:
            mine = get(steps, own)[:, None]
            me = (own * width + indices(width))[:, None]

            def count(other: Array, total: Array, _: Array) -> Array:
                theirs = get(groups, other)[None, :]
                them = (other * group * batch + indices(group * batch))[None, :]
                # XLA may round a cost differently on the two sides, so none meets itself.
                ahead = jnp.where(them < me, theirs <= mine, (theirs < mine) & (them > me))
                return total + count_true(ahead & (them < batch << level), axis=1)

            return put(ranks, own, count_up(used(group), count, jnp.zeros(width, jnp.int32)))

        ranks = count_up(used(batches), rank_step, jnp.zeros(steps.shape, jnp.int32))
        return ranks.reshape(costs.shape)

    return by_path(single=lambda: in_steps_of(1), batched=lambda: in_steps_of(group))


def absorb(
    descent: Descent,
    limits: Box,
    costs: Array,
    descending: Array,
    record: Array,
    give_up: Array,
    negative_weight: Array,
) -> Descent:
    """Take the costs of a batch; after the last of a generation, learn and decide whether to end.

    A batch counts only if `descending`. A descent that has settled ends early once the spread of
    its costs is below `give_up` times its distance from `record`, the best of earlier descents.
    """
    _, batch, dim = descent.z.shape

    def learn(descent: Descent) -> Descent:
        level = jnp.where(complete, descent.level, 0)  # or an idle lane would set a batch's pace
        size = batch << level
        used = (indices(len(descent.z)) < 1 << level)[:, None]
        ranks = ranks_of(descent.costs, level)
        best = jnp.min(jnp.where(used, descent.costs, jnp.inf))
        median = jnp.max(jnp.where(used & (ranks <= size // 2), descent.costs, -jnp.inf))
        ranks = when(
            complete & jnp.any(used & (descent.excess > 0)),
            lambda ranks: ranks_of(
                real(ranks) / real(size) + _MIRROR_PENALTY * descent.excess, level
            ),
            ranks,
        )
        gaussian = update(descent.gaussian, descent.z, ranks, level, negative_weight)
        gaussian = _near_the_bounds(gaussian, limits)

        latest, spread = jnp.stack([best, median]), jnp.where(median > best, median - best, 0)
        idle = jnp.where(jnp.any(latest < descent.lowest_costs), 0, descent.idle + 1)
        deviations = gaussian.deviations
        epsilon = float(jnp.finfo(deviations.dtype).eps)
        flat = (spread <= epsilon**0.85 * jnp.abs(best)) & ((spread > 0) | (idle > 3))
        resolution = epsilon * (jnp.minimum(descent.width, 1) + jnp.abs(gaussian.mean))
        collapsed = jnp.all(deviations < resolution)
        stagnant = real(idle) > 30 + 30 * dim**1.5 / real(size)
        settled = jnp.all(deviations < _SETTLED * descent.width)
        hopeless = settled & (spread < give_up * (best - record))
        return descent._replace(
            gaussian=gaussian,
            filled=jnp.int32(0),
            lowest_costs=jnp.minimum(latest, descent.lowest_costs),
            idle=idle,
            cost_spread=spread,
            ended=flat | collapsed | stagnant | hopeless,
        )

    descent = descent._replace(
        costs=put(descent.costs, descent.filled, costs),
        filled=descent.filled + descending.astype(jnp.int32),
    )
    complete = descent.filled == 1 << descent.level
    return when(complete, learn, descent)

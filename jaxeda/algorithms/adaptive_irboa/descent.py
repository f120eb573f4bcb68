"""One descent of an adaptive Gaussian, batch by batch, until it has nothing more to give.

The Gaussian lives in units of the box, and every test for the end compares costs only with one
another, so nothing here depends on the scale of the variables or of the objective.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.adaptive_irboa.adaptive_gaussian import Gaussian, round_gaussian, update
from jaxeda.core import draws
from jaxeda.core.arrays import count_true, divide, get, indices, put, real
from jaxeda.core.lanes import by_path, count_up, when
from jaxeda.core.protocol import unevaluated
from jaxeda.core.spaces import Box, clip

_BOUND_PENALTY = 0.1  # in shares of the ranking, for each squared deviation outside the box
_SETTLED = 0.01  # deviations below this share of the box no longer leave a basin


class Descent(NamedTuple):
    """A generation is the first `2 ** level` batches of `z`, `costs` and `excess`."""

    gaussian: Gaussian
    level: Array
    filled: Array  # the batches evaluated in this generation
    z: Array  # (batches, batch, d)
    costs: Array  # (batches, batch)
    excess: Array  # (batches, batch), how far outside the box each point was drawn
    lowest_costs: Array  # (2,), the lowest best and median cost of any generation
    idle: Array  # the generations since either fell
    cost_spread: Array  # the last generation's median less its best
    ended: Array


def empty_descent(batches: int, batch: int, dim: int) -> Descent:
    """The arrays of a descent, to be given a start by `begin`."""
    zero, table = jnp.int32(0), jnp.zeros((batches, batch), float)
    gaussian, z = round_gaussian(jnp.zeros(dim, float), 1), jnp.zeros((batches, batch, dim), float)
    return Descent(
        gaussian, zero, zero, z, table, table, unevaluated(2), zero, unevaluated(), jnp.bool_(False)
    )


def begin(descent: Descent, box: Box, centre: Array, scale: Array | float, level: Array) -> Descent:
    """Start afresh around a point, with `scale` in units of the box."""
    return descent._replace(
        gaussian=round_gaussian((centre - box.lower) / box.width, scale),
        level=jnp.minimum(level, len(descent.z).bit_length() - 1),
        filled=jnp.int32(0),
        lowest_costs=unevaluated(2),
        idle=jnp.int32(0),
        ended=jnp.bool_(False),
    )


def draw(key: Array, descent: Descent, box: Box) -> tuple[Descent, Array]:
    """The next batch. A point outside the box is evaluated on its surface."""
    z = draws.normal(key, descent.z.shape[1:])
    drawn = box.lower[None] + descent.gaussian.points(z) * box.width[None]
    points = clip(box, drawn)
    outside = divide((drawn - points) / box.width[None], descent.gaussian.deviations[None])
    excess = jnp.sum(jnp.clip(outside, -1e6, 1e6) ** 2, axis=1) / box.dim**0.5
    row = descent.filled
    return descent._replace(
        z=put(descent.z, row, z), excess=put(descent.excess, row, excess)
    ), points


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
                ahead = (theirs < mine) | ((theirs == mine) & (them < me))
                return total + count_true(ahead & (them < batch << level), axis=1)

            return put(ranks, own, count_up(used(group), count, jnp.zeros(width, jnp.int32)))

        ranks = count_up(used(batches), rank_step, jnp.zeros(steps.shape, jnp.int32))
        return ranks.reshape(costs.shape)

    return by_path(single=lambda: in_steps_of(1), batched=lambda: in_steps_of(group))


def absorb(
    descent: Descent,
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
        used, ranks = (
            (indices(len(descent.z)) < 1 << level)[:, None],
            ranks_of(descent.costs, level),
        )
        best = jnp.min(jnp.where(used, descent.costs, jnp.inf))
        median = jnp.max(jnp.where(used & (ranks <= size // 2), descent.costs, -jnp.inf))
        ranks = when(
            complete & jnp.any(used & (descent.excess > 0)),
            lambda ranks: ranks_of(
                real(ranks) / real(size) + _BOUND_PENALTY * descent.excess, level
            ),
            ranks,
        )
        gaussian = update(descent.gaussian, descent.z, ranks, level, negative_weight)

        latest, spread = jnp.stack([best, median]), jnp.where(median > best, median - best, 0)
        idle = jnp.where(jnp.any(latest < descent.lowest_costs), 0, descent.idle + 1)
        deviations, epsilon = gaussian.deviations, float(jnp.finfo(float).eps)
        flat = (spread <= epsilon**0.85 * jnp.abs(best)) & ((spread > 0) | (idle > 3))
        collapsed = jnp.all(deviations < epsilon * (1 + jnp.abs(gaussian.mean)))
        stagnant = real(idle) > 30 + 30 * dim**1.5 / real(size)
        hopeless = (spread < give_up * (best - record)) & (jnp.max(deviations) < _SETTLED)
        return descent._replace(
            gaussian=gaussian,
            filled=jnp.int32(0),
            lowest_costs=jnp.minimum(latest, descent.lowest_costs),
            idle=idle,
            cost_spread=spread,
            ended=flat | collapsed | stagnant | hopeless | (jnp.max(deviations) > 1 / epsilon),
        )

    descent = descent._replace(
        costs=put(descent.costs, descent.filled, costs),
        filled=descent.filled + descending.astype(jnp.int32),
    )
    complete = descent.filled == 1 << descent.level
    return when(complete, learn, descent)

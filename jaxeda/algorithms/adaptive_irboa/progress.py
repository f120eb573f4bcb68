"""How a descent is getting on, and when it has nothing more to give."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.adaptive_irboa.generation import Generation
from jaxeda.kernels.arrays import divide, real, select
from jaxeda.protocol.batch import unevaluated

SETTLED = 0.01  # deviations below this share of the width no longer leave a basin
_CLEAR = 1.4  # the slopes then add about as much to the spread as the noise does


class Stage(NamedTuple):
    """A stretch of generations that is long enough for any sound descent to get on."""

    age: Array
    first_cost: Array  # the descent's lowest when it began
    first_spread: Array  # of costs
    gain_cost: Array  # that of the last whole stage; infinite if the spread fell a hundredfold


class Progress(NamedTuple):
    lowest_costs: Array  # (2,), the lowest best and median cost of any generation
    best_cost: Array  # of the last generation
    cost_spread: Array  # its median less its best
    idle: Array  # the generations since either of the lowest costs fell
    patience: Array  # how many of those end the descent
    stage: Stage
    last_wide: Array  # (2,), the largest deviation, in widths, and the spread before it settled
    drowned: Array  # whether noise has stalled it; from then on it only averages
    average: Array  # (d,), of the means since the gains became rare
    averaged: Array  # about how many means that holds


def no_progress(mean: Array) -> Progress:
    """The progress before the first generation."""
    zero = real(0)
    unknown = unevaluated()
    return Progress(
        lowest_costs=unevaluated(2),
        best_cost=unknown,
        cost_spread=unknown,
        idle=zero,
        patience=zero,
        stage=Stage(age=zero, first_cost=unknown, first_spread=zero, gain_cost=unknown),
        last_wide=real([0, 0]),
        drowned=jnp.bool_(False),
        average=mean,
        averaged=zero,
    )


def clear_spread(noise: Array, population: Array) -> Array:
    """The spread of a generation's costs at which their order rises above noise of this size."""
    return _CLEAR * noise * jnp.sqrt(2 * jnp.log(real(population)))


def noted(
    before: Progress,
    generation: Generation,
    mean: Array,
    size: Array,
    population: Array,
    noise: Array,
    drifts: bool,
) -> Progress:
    """The progress after a generation that has moved the Gaussian to `mean`.

    `size` is its largest deviation, in widths. If the cost `drifts`, as a Lagrangian does, a
    smaller spread counts as a gain, in place of a lower median.
    """
    dim = len(mean)
    best, median = generation.best_cost, generation.median_cost
    spread = jnp.nan_to_num(jnp.where(median > best, median - best, 0))
    latest = jnp.stack([best, spread if drifts else median])
    lowest = jnp.minimum(latest, before.lowest_costs)
    gained = jnp.any(latest < before.lowest_costs)
    patience = 30 + 30 * dim**1.5 / real(population)
    stage_length = 2 * patience + 25.0 * dim**2 / real(population)
    stalled = (before.idle > patience / 5) & (spread < clear_spread(noise, population))
    drowned = before.drowned | stalled
    averaged = jnp.where(gained & ~drowned, before.averaged / 2, before.averaged + 1)
    averaged = jnp.where(drowned & ~before.drowned, 0, averaged)
    return Progress(
        lowest_costs=lowest,
        best_cost=best,
        cost_spread=spread,
        idle=jnp.where(gained, 0, before.idle + 1),
        patience=jnp.where(drowned, 2 * patience, patience),
        stage=_next_stage(before.stage, stage_length, lowest[0], spread),
        last_wide=jnp.where(size > SETTLED, jnp.stack([size, spread]), before.last_wide),
        drowned=drowned,
        average=mean + averaged / (averaged + 1) * (before.average - mean),
        averaged=averaged,
    )


def _next_stage(stage: Stage, length: Array, lowest: Array, spread: Array) -> Stage:
    converging = (spread < stage.first_spread / 100) | jnp.isinf(stage.first_cost)
    gain = jnp.where(converging, jnp.inf, stage.first_cost - lowest)
    following = Stage(real(0), lowest, spread, gain)
    return select(stage.age >= length, following, stage._replace(age=stage.age + 1))


def is_in_a_bowl(progress: Progress, size: Array) -> Array:
    """Whether the spread has shrunk about as the square of `size`, since the descent settled."""
    wide_size, wide_spread = progress.last_wide
    shrinkage = divide(size, wide_size)
    return (shrinkage < 0.05) & (progress.cost_spread < wide_spread * shrinkage**1.7)


def has_ended(
    progress: Progress,
    mean: Array,
    deviations: Array,
    width: Array,
    record: Array,
    give_up: Array,
    discrete: bool,
) -> Array:
    """Whether a descent has converged or is stuck, or else is not worth its evaluations.

    `record` is the best cost of earlier attempts, and `width` that of the region in which it began.
    """
    best, spread = progress.best_cost, progress.cost_spread
    epsilon = float(jnp.finfo(deviations.dtype).eps)
    flat = (spread <= epsilon**0.85 * jnp.abs(best)) & ((spread > 0) | (progress.idle > 3))
    collapsed = jnp.all(deviations < epsilon * (jnp.minimum(width, 1) + jnp.abs(mean)))
    if discrete:  # a settled integer counts as having no deviation, but may still move on
        collapsed &= progress.idle > 3
    stagnant = progress.idle > progress.patience
    settled = jnp.all(deviations < SETTLED * width)
    hopeless = settled & (spread < give_up * (best - record))
    crawling = settled & (progress.stage.gain_cost < give_up * jnp.abs(best))
    return flat | collapsed | stagnant | hopeless | crawling

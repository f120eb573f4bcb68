"""Interleaved multistart: populations of doubling sizes that take turns."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import first_true, indices
from jaxeda.protocol.batch import unevaluated


class Schedule(NamedTuple):
    """One entry for each population, smallest first."""

    alive: Array
    generations: Array  # -1 until the population has been evaluated
    mean_costs: Array


def new_schedule(alive: Array) -> Schedule:
    """A schedule of populations that have yet to be evaluated."""
    return Schedule(alive, jnp.full(len(alive), -1, jnp.int32), unevaluated(len(alive)))


def end_turn(
    schedule: Schedule, level: Array, mean_cost: Array, converged: Array, interleaving: int
) -> tuple[Schedule, Array]:
    """The schedule after a generation of population `level`, and whose turn is next.

    A population ends when it has converged, or with all smaller ones when a larger one has a
    better mean. After every `interleaving` generations it passes a turn to the next larger.
    If none is left alive, the turn falls to the largest.
    """
    levels = indices(len(schedule.alive))
    mean_costs = schedule.mean_costs.at[level].set(
        jnp.where(jnp.isnan(mean_cost), jnp.inf, mean_cost)
    )
    generations = schedule.generations.at[level].add(1)
    overtaken = schedule.alive & (levels < level) & (mean_costs[level] < mean_costs)
    alive = schedule.alive & (levels > jnp.max(jnp.where(overtaken, levels, -1)))
    alive &= ~(converged & (levels == level))
    larger = alive & (levels > level)
    passes_on = (generations[level] % interleaving == 0) & jnp.any(larger)
    following = first_true(jnp.where(passes_on, larger, alive))
    just_evaluated = (generations[level] == 0) & alive[level]
    return Schedule(alive, generations, mean_costs), jnp.where(just_evaluated, level, following)

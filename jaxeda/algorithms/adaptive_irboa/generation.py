"""Ranking a generation of `2 ** level` batches as they come in.

Each batch is ranked among the last few, which tells its points' quantiles well enough. So a large
population needs no memory for its points, and every round does the same work.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.adaptive_irboa.gaussians.rates import Ranking, ranking_of
from jaxeda.kernels.arrays import count_true, indices, matmul, real
from jaxeda.protocol.batch import unevaluated

WINDOW = 4
_MIRROR_PENALTY = 0.5  # in shares of the ranking, for each squared deviation beyond a bound


class Generation(NamedTuple):
    filled: Array  # the batches that have been evaluated
    costs: Array  # (window, batch), the newest first
    standings: Array  # (window, batch), their quantiles plus their penalties
    best_cost: Array
    median_cost: Array  # the mean of its batches' medians
    shift: Array  # (d,), the weighted sum of the better draws


def empty_generation(window: int, batch: int, dim: int) -> Generation:
    """A generation before its first batch."""
    blank = jnp.zeros((window, batch), float)
    return Generation(jnp.int32(0), blank, blank, unevaluated(), real(0), jnp.zeros(dim, float))


def newest_ranks(values: Array, among: Array) -> Array:
    """The ranks, from 0, of the first row of (window, batch) values `among` the leading rows.

    Ties go by the place in the batch, which knows nothing of the point.
    """
    window, batch = values.shape
    mine = values[0][None]
    theirs = values.reshape(-1, 1)
    me = indices(batch)[None]
    row, place = jnp.divmod(indices(window * batch)[:, None], batch)
    # XLA may round a value differently on the two sides, so none meets itself.
    itself = (row == 0) & (place == me)
    ahead = jnp.where(place < me, theirs <= mine, theirs < mine)
    return count_true(ahead & ~itself & (row < among), axis=0)


def with_batch(
    generation: Generation, level: Array, z: Array, costs: Array, excess: Array
) -> tuple[Generation, Ranking]:
    """Add the costs of (n, d) draws, whose points lie `excess` beyond the bounds."""
    window, batch = generation.costs.shape
    among = jnp.minimum(generation.filled + 1, window)
    recent = jnp.concatenate([costs[None], generation.costs[:-1]])
    ranks = newest_ranks(recent, among)
    standing = (real(ranks) + 0.5) / real(among * batch) + _MIRROR_PENALTY * excess
    standings = jnp.concatenate([standing[None], generation.standings[:-1]])
    ranking = ranking_of(newest_ranks(standings, among), among, window, level)
    best = jnp.min(costs)
    median = jnp.max(jnp.where(ranks <= among * batch // 2, costs, best))
    generation = Generation(
        filled=generation.filled + 1,
        costs=recent,
        standings=standings,
        best_cost=jnp.minimum(generation.best_cost, best),
        median_cost=generation.median_cost + ranking.share * jnp.nan_to_num(median),
        shift=generation.shift + matmul(ranking.good, z),
    )
    return generation, ranking

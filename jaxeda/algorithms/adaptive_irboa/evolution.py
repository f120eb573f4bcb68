"""Differential evolution after L-SHADE (Tanabe and Fukunaga 2014), one batch of trials at a time.

Its population starts around the minima that earlier attempts have found, which about halves the
evaluations that it needs, and shrinks to one batch over those that it is given. Two details spare
it all sorting: a leader is a tournament's winner, and each member's archive is its last parent.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.adaptive_irboa.ledger import same_within
from jaxeda.algorithms.adaptive_irboa.scales import Ranges
from jaxeda.kernels import draws, keys
from jaxeda.kernels.arrays import argmax, argmin, divide, gather, get, indices, matmul, real
from jaxeda.protocol.batch import unevaluated
from jaxeda.spaces.box import Box

BATCHES = 8  # in the first population
_TOURNAMENT = 8
_MEMORIES = 6
_LEAST_MINIMA = 4


class Evolution(NamedTuple):
    pool: Array  # (2 n, d), the members and then their archive
    costs: Array  # (n,)
    size: Array  # the leading members that are alive
    cursor: Array  # the first of those that this batch challenges
    rounds: Array  # so far
    length: Array  # the rounds that it is given
    memories: Array  # (6, 2), of the step factors and crossover rates that worked, newest first
    rates: Array  # (batch, 2), those of this batch
    successes: Array  # (2, 2), this sweep's sums of both rates and their squares, weighted by gain
    ended: Array
    minima: Array  # (batch, d), the lowest of the points at which earlier attempts have ended
    minima_costs: Array  # (batch,), unevaluated for a free row


def idle(batch: int, dim: int) -> Evolution:
    """The arrays of an evolution, to be given a start by `begin`."""
    size = BATCHES * batch
    return Evolution(
        pool=jnp.zeros((2 * size, dim), float),
        costs=unevaluated(size),
        size=jnp.int32(size),
        cursor=jnp.int32(0),
        rounds=jnp.int32(0),
        length=real(1),
        memories=jnp.full((_MEMORIES, 2), 0.5, float),
        rates=jnp.zeros((batch, 2), float),
        successes=jnp.zeros((2, 2), float),
        ended=jnp.bool_(False),
        minima=jnp.zeros((batch, dim), float),
        minima_costs=unevaluated(batch),
    )


def with_minimum(evolution: Evolution, point: Array, cost: Array, due: Array) -> Evolution:
    """Keep the end of an attempt in place of the highest one, unless it is known or higher."""
    costs = evolution.minima_costs
    known = jnp.any(jnp.abs(costs - cost) <= same_within(cost))
    highest = argmax(costs)
    taken = (indices(len(costs)) == highest) & due & ~known & (cost < get(costs, highest))
    return evolution._replace(
        minima=jnp.where(taken[:, None], point[None], evolution.minima),
        minima_costs=jnp.where(taken, cost, costs),
    )


def begin(evolution: Evolution, evaluations: Array) -> Evolution:
    """Start afresh. The first batches overwrite the pool."""
    batch = len(evolution.rates)
    fresh = idle(batch, evolution.pool.shape[1])
    return fresh._replace(
        pool=evolution.pool,
        length=evaluations / batch,
        minima=evolution.minima,
        minima_costs=evolution.minima_costs,
    )


def _first_points(key: Array, evolution: Evolution, limits: Box, ranges: Ranges) -> Array:
    """A batch from the Gaussian of the minima or, if there are too few, of random points."""
    batch = len(evolution.minima)
    held = jnp.isfinite(evolution.minima_costs)[:, None]
    count = jnp.sum(real(held))
    centre = divide(jnp.sum(evolution.minima, axis=0), count)
    offsets = jnp.where(held, evolution.minima - centre[None], 0)
    mixtures = draws.bell(key, (batch, batch)) / jnp.sqrt(jnp.maximum(count, 1))
    drawn = limits.clip(centre[None] + matmul(mixtures, offsets))
    return jnp.where(count >= _LEAST_MINIMA, drawn, ranges.points(key, batch))


def _challenged(evolution: Evolution) -> Array:
    return (evolution.cursor + indices(len(evolution.rates))) % evolution.size


def _drawn_rates(key: Array, memories: Array, batch: int) -> Array:
    """(batch, 2) Cauchy step factors in (0, 1], and normal crossover rates, around memories."""
    memory_key, factor_key, crossover_key = keys.split(key, 3)
    factor, crossover = gather(memories, draws.integers(memory_key, (batch,), _MEMORIES)).T
    lowest = jnp.arctan(-10 * factor)
    factor += jnp.tan(lowest + draws.uniform(factor_key, (batch,)) * (jnp.pi / 2 - lowest)) / 10
    crossover += draws.bell(crossover_key, (batch,)) / 10
    return jnp.clip(jnp.stack([factor, crossover], axis=1), 0, 1)


def propose(
    key: Array, evolution: Evolution, limits: Box, ranges: Ranges
) -> tuple[Evolution, Array]:
    """The next batch: the first population, then trials by current-to-pbest/1/bin."""
    rate_key, member_key, archive_key, cross_key, sure_key, start_key = keys.split(key, 6)
    pool, batch = evolution.pool, len(evolution.rates)
    rates = _drawn_rates(rate_key, evolution.memories, batch)
    drawn = draws.integers(member_key, (batch, _TOURNAMENT + 2), evolution.size)
    winners = argmin(gather(evolution.costs, drawn[:, 2:]))
    leaders = jnp.take_along_axis(drawn, 2 + winners[:, None], axis=1)[:, 0]
    elders = drawn[:, 1] + len(evolution.costs) * draws.integers(archive_key, (batch,), 2)
    parents = gather(pool, _challenged(evolution))
    pull = gather(pool, leaders) - parents
    mutants = parents + rates[:, :1] * (pull + gather(pool, drawn[:, 0]) - gather(pool, elders))
    inside = jnp.clip(mutants, limits.lower[None], limits.upper[None])
    mutants = jnp.where(inside == mutants, mutants, (parents + inside) / 2)
    if limits.kinds.choices:  # values in no order have no difference, so a member's is copied
        copied = jnp.where(
            draws.uniform(keys.fold_in(cross_key, 1), parents.shape) < 0.5,
            gather(pool, leaders),
            gather(pool, elders),
        )
        mutants = jnp.where(limits.is_choice[None], copied, mutants)
    crossed = draws.uniform(cross_key, parents.shape) < rates[:, 1:]
    crossed |= indices(limits.dim)[None] == draws.integers(sure_key, (batch, 1), limits.dim)
    trials = jnp.where(crossed, mutants, parents)
    first = _first_points(start_key, evolution, limits, ranges)
    points = jnp.where(evolution.rounds < BATCHES, first, trials)
    return evolution._replace(rates=rates), points


def absorb(evolution: Evolution, points: Array, costs: Array, evolving: Array) -> Evolution:
    """Let each trial replace its parent if it is no worse. Nothing changes unless `evolving`."""
    places = _challenged(evolution)
    count = len(evolution.costs)
    old_costs = gather(evolution.costs, places)
    nowhere = 2 * count
    rows = jnp.where(evolving & (costs <= old_costs), places, nowhere)
    elders = jnp.where(evolution.rounds < BATCHES, points, gather(evolution.pool, places))
    both = jnp.concatenate([rows, rows + count])
    pool = evolution.pool.at[both].set(jnp.concatenate([points, elders]), mode="drop")
    gains = old_costs - costs
    gains = jnp.where(evolving & jnp.isfinite(gains) & (gains > 0), gains, 0)
    evolution = evolution._replace(
        pool=pool,
        costs=evolution.costs.at[rows].set(costs, mode="drop"),
        rounds=evolution.rounds + evolving.astype(jnp.int32),
    )
    return _shrunk(_adapted(evolution, gains, evolving), evolving)


def _adapted(evolution: Evolution, gains: Array, evolving: Array) -> Evolution:
    """After each sweep through the members, remember the Lehmer mean of the rates that gained."""
    rates = evolution.rates
    sums = jnp.sum(gains[:, None, None] * jnp.stack([rates, rates**2], axis=1), axis=0)
    sums = jnp.nan_to_num(evolution.successes + sums)
    cursor = evolution.cursor + jnp.where(evolving, jnp.int32(len(rates)), 0)
    swept = cursor >= evolution.size
    newer = jnp.concatenate([divide(sums[1], sums[0])[None], evolution.memories[:-1]])
    return evolution._replace(
        cursor=cursor % evolution.size,
        memories=jnp.where(swept & (sums[0, 0] > 0), newer, evolution.memories),
        successes=jnp.where(swept, 0, sums),
    )


def _shrunk(evolution: Evolution, evolving: Array) -> Evolution:
    """Drop the worst member if the plan says so. End with the plan, or once all cost the same."""
    costs, batch = evolution.costs, len(evolution.rates)
    count = len(costs)
    alive = indices(count) < evolution.size
    done = real(evolution.rounds) / evolution.length
    filled = evolution.rounds >= BATCHES
    planned_size = count - jnp.minimum(done, 1) * (count - batch)
    shrinks = evolving & filled & (real(evolution.size) > planned_size) & (evolution.size > batch)
    worst = argmax(jnp.where(alive, costs, -jnp.inf))
    row = jnp.where(shrinks, worst, 2 * count)
    last = evolution.size - 1
    lowest = jnp.min(jnp.where(alive, costs, jnp.inf))
    level = get(costs, worst) - lowest <= same_within(lowest)
    return evolution._replace(
        pool=evolution.pool.at[row].set(get(evolution.pool, last), mode="drop"),
        costs=costs.at[row].set(get(costs, last), mode="drop"),
        size=evolution.size - shrinks.astype(jnp.int32),
        ended=filled & ((done >= 1) | level),
    )

"""The walker: one string that climbs by sweeps, and then goes on by mutation. It keeps ties.

It tries many moves in each round, and makes the best. The other good ones are joined into the
first move of the next round, so where they do not interact, a round is worth as many single steps.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.adaptive_p3.moves import mutations, untested_flips
from jaxeda.kernels import draws, keys
from jaxeda.kernels.arrays import argmin, get, indices, real, select
from jaxeda.kernels.packing import count_ones, prefix_mask, union
from jaxeda.protocol.batch import unevaluated

# In evaluations for each bit:
_MISS_LIFE = 16
_FLIP_PATIENCE = 2


class Climb(NamedTuple):
    """Sweeps of single flips. After a gain, the bits whose flip was a tie are swept first."""

    untested: Array  # the bits that this sweep has yet to flip
    neutral: Array  # those whose flip was a tie in it
    gained: Array  # whether it has brought a gain
    unsure: Array  # whether there was a gain since the last sweep of all bits began
    over: Array


class NearMiss(NamedTuple):
    """The single flip that lost least of late. Some moves of the walk go on from it."""

    move: Array
    cost: Array


class Walker(NamedTuple):
    genes: Array
    cost: Array
    moves: Array  # (rows, words), to be tried next; the first is the joined one
    trying: Array  # (rows,) which of them count
    climb: Climb
    near_miss: NearMiss
    barren: Array  # the evaluations since a gain, or since a single flip was a tie

    @property
    def trials(self) -> Array:
        """(rows, words) the strings to evaluate."""
        return self.genes[None] ^ self.moves


def new_walker(starts: Array, count: int, length: int) -> Walker:
    """A walker whose first round evaluates the first `count` of the (rows, words) `starts`."""
    everything = prefix_mask(length, starts.shape[1])
    no = jnp.bool_(False)
    return Walker(
        genes=starts[0],
        cost=unevaluated(),
        moves=starts ^ starts[:1],
        trying=indices(len(starts)) < count,
        climb=Climb(everything, jnp.zeros_like(everything), gained=no, unsure=no, over=no),
        near_miss=NearMiss(jnp.zeros_like(everything), unevaluated()),
        barren=real(0),
    )


def moved_to(walker: Walker, genes: Array, cost: Array) -> Walker:
    """The walker on another string, without the moves that it had joined for its own."""
    trying = walker.trying & (indices(len(walker.trying)) > 0)
    forgotten = walker.near_miss._replace(cost=unevaluated())
    moved = walker._replace(genes=genes, cost=cost, trying=trying)
    return moved._replace(near_miss=forgotten, barren=real(0))


def step(key: Array, walker: Walker, costs: Array, length: int, is_start: Array) -> Walker:
    """Take the costs of the trials, and choose the next ones."""
    climb_key, walk_key, miss_key = keys.split(key, 3)
    count = len(costs) - 1
    better = costs < walker.cost
    tied = walker.trying & (costs == walker.cost)
    good = better | tied

    best = argmin(jnp.where(good, costs, jnp.inf))
    move = jnp.where(get(good, best), get(walker.moves, best), 0)
    apart = jnp.all(walker.moves & move[None] == 0, axis=1)
    joined = union(walker.moves, good & apart & ~is_start)
    genes = walker.genes ^ move

    neutral = union(walker.moves, tied & ~is_start)
    climb = _swept(walker.climb, neutral, jnp.any(better) & ~is_start, length)
    flips = untested_flips(climb_key, climb.untested, count)
    near_miss = _nearest_miss(miss_key, walker, costs, length)
    fertile = jnp.any(better | (tied & (count_ones(walker.moves) == 1)))
    barren = jnp.where(fertile, 0, walker.barren + count)
    is_stuck = barren > _FLIP_PATIENCE * length
    walk = mutations(walk_key, genes, near_miss.move, is_stuck, length, count)
    moves = jnp.concatenate([joined[None], select(climb.over, walk, flips)])
    return Walker(
        genes=genes,
        cost=jnp.minimum(walker.cost, jnp.min(costs)),
        moves=moves,
        trying=jnp.any(moves != 0, axis=1),
        climb=climb._replace(untested=climb.untested & ~union(flips)),
        near_miss=near_miss,
        barren=barren,
    )


def _nearest_miss(key: Array, walker: Walker, costs: Array, length: int) -> NearMiss:
    """The near miss after a round. It gives way after a gain, and now and then by chance."""
    missed = (costs > walker.cost) & (count_ones(walker.moves) == 1)
    misses = jnp.where(missed, costs, jnp.inf)
    nearest = NearMiss(get(walker.moves, argmin(misses)), jnp.min(misses))
    expires = draws.uniform32(key, ()) < len(costs) / (_MISS_LIFE * length)
    latest = select(expires | (nearest.cost <= walker.near_miss.cost), nearest, walker.near_miss)
    return latest._replace(cost=jnp.where(jnp.any(costs < walker.cost), jnp.inf, latest.cost))


def _swept(climb: Climb, neutral: Array, gained: Array, length: int) -> Climb:
    """The climb after a round. If its sweep has ended, the next one begins or the climb is over."""
    climb = climb._replace(
        neutral=climb.neutral | neutral,
        gained=climb.gained | gained,
        unsure=climb.unsure | gained,
    )
    ties_first = climb.gained & jnp.any(climb.neutral != 0)
    following = Climb(
        untested=jnp.where(ties_first, climb.neutral, prefix_mask(length, len(neutral))),
        neutral=jnp.zeros_like(neutral),
        gained=jnp.bool_(False),
        unsure=ties_first,
        over=climb.over | ~climb.unsure,
    )
    return select(jnp.all(climb.untested == 0), following, climb)

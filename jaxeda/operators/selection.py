"""Choosing parents. Lower cost is better, and an infinite cost is the worst."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import count_true, divide, get, indices, put, real, sort
from jaxeda.kernels.lanes import by_path, count_up
from jaxeda.protocol.settings import share_of


def truncate(ranked: Array, ratio: float) -> Array:
    """The best share of a population that is sorted best first."""
    return ranked[: share_of(len(ranked), ratio)]


def _distinct_entrants(keys: Array, population: int, count: int) -> list[Array]:
    entrants: list[Array] = []
    ascending: list[Array] = []
    for key in keys:
        entrant = draws.integers(key, (count,), population - len(entrants))
        for earlier in ascending:
            entrant += (entrant >= earlier).astype(jnp.int32)
        entrants.append(entrant)
        for place, earlier in enumerate(ascending):
            ascending[place], entrant = jnp.minimum(earlier, entrant), jnp.maximum(earlier, entrant)
        ascending.append(entrant)
    return entrants


def tournament(key: Array, costs: Array, count: int, size: int = 2, distinct: bool = True) -> Array:
    """The indices of the winners of `count` tournaments among (n,) costs."""
    keys = jax.random.split(key, min(size, len(costs)) if distinct else size)
    if distinct:
        winner, *others = _distinct_entrants(keys, len(costs), count)
    else:
        winner, *others = (draws.integers(key, (count,), len(costs)) for key in keys)
    for other in others:
        winner = jnp.where(costs[other] < costs[winner], other, winner)
    return winner


def fitness(costs: Array) -> Array:
    """Non-negative weights for roulette: minus the cost, shifted up if any would be negative.

    For a maximised problem with no negative value, this is the value itself.
    """
    finite = jnp.isfinite(costs)
    worst = jnp.max(jnp.where(finite, costs, 0))
    weights = jnp.where(finite, jnp.maximum(worst, 0) - costs, 0)
    unbeatable = costs == -jnp.inf
    return jnp.where(jnp.any(unbeatable), real(unbeatable), weights)


def roulette(key: Array, costs: Array, count: int) -> Array:
    """The indices of `count` parents drawn in proportion to their fitness."""
    weights = fitness(costs)
    weights = jnp.where(
        jnp.any(weights > 0), divide(weights, jnp.max(weights)), real(costs < jnp.inf)
    )
    return draws.categorical(key, weights, (count,))


def mid_ranks(costs: Array) -> Array:
    """Ranks from 0 (the best) to n - 1; equal costs share the mean of theirs."""
    if len(costs) <= 256:
        below = count_true(costs[:, None] < costs[None, :], axis=0)
        up_to = count_true(costs[:, None] <= costs[None, :], axis=0)
    else:
        ordered = sort(costs)
        below, up_to = (jnp.searchsorted(ordered, costs, side=side) for side in ("left", "right"))
    return real(below + up_to - 1) / 2


def counted_ranks(costs: Array, size: Array) -> Array:
    """The stable ranks, from 0, within the first `size` of (batches, batch) costs.

    They are counted, not sorted, so that a small population does not pay for the largest.
    Those of the other costs mean nothing.
    """
    batches, batch = costs.shape
    group = math.gcd(batches, 8) * batch
    groups = costs.reshape(-1, group)

    def in_steps_of(width: int) -> Array:
        steps = costs.reshape(-1, width)

        def rank_step(own: Array, ranks: Array, _: Array) -> Array:
            mine = get(steps, own)[:, None]
            me = (own * width + indices(width))[:, None]

            def count(other: Array, total: Array, _: Array) -> Array:
                theirs = get(groups, other)[None, :]
                them = (other * group + indices(group))[None, :]
                # XLA may round a cost differently on the two sides, so none meets itself.
                ahead = jnp.where(them < me, theirs <= mine, (theirs < mine) & (them > me))
                return total + count_true(ahead & (them < size), axis=1)

            return put(ranks, own, count_up(-(-size // group), count, jnp.zeros(width, jnp.int32)))

        ranks = count_up(-(-size // width), rank_step, jnp.zeros(steps.shape, jnp.int32))
        return ranks.reshape(costs.shape)

    return by_path(single=lambda: in_steps_of(batch), batched=lambda: in_steps_of(group))

"""Forming the next population. Members may be arrays, or pytrees of arrays with a row each."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import argmin, argsort, gather, indices, select, take
from jaxeda.kernels.packing import count_ones

T = TypeVar("T")


def keep_best(members: T, costs: Array, offspring: T, offspring_costs: Array) -> tuple[T, Array]:
    """The best of parents and offspring together, sorted best first. Offspring win ties."""
    both = jax.tree.map(
        lambda *a: jnp.concatenate(a), (offspring, offspring_costs), (members, costs)
    )
    return take(both, argsort(both[1])[: len(costs)])


def keep_elites(
    members: Array, costs: Array, offspring: Array, offspring_costs: Array, count: int
) -> tuple[Array, Array]:
    """The offspring, whose worst `count` give way to the best members where those are better."""
    if count == 0:
        return offspring, offspring_costs
    return keep_best(offspring, offspring_costs, *take((members, costs), argsort(costs)[:count]))


def replace_worst(
    ranked: T, costs: Array, offspring: T, offspring_costs: Array, count: int, first: Array
) -> tuple[T, Array]:
    """Put the leading `count` offspring in place of the worst members, and sort best first.

    In the `first` generation the offspring are the whole population.
    """
    is_new = first | (indices(len(costs)) < count)
    merged = jnp.where(is_new, offspring_costs, jnp.roll(costs, count))
    order = argsort(merged)
    own_row = jnp.maximum(order - count, 0)
    new = jax.tree.map(lambda rows: gather(rows, order), offspring)
    old = jax.tree.map(lambda rows: gather(rows, own_row), ranked)
    return select(first | (order < count), new, old), gather(merged, order)


def _differing_bits(strings: Array, string: Array) -> Array:
    return count_ones(strings ^ string)


def restricted_tournaments(
    key: Array,
    members: Array,
    costs: Array,
    offspring: Array,
    offspring_costs: Array,
    window: int,
    distances: Callable[[Array, Array], Array] = _differing_bits,
) -> tuple[Array, Array]:
    """Each offspring in turn replaces the nearest of `window` random members, if it is better.

    `distances` compares some members with one offspring, as a row. By default they are packed.
    """

    def challenge(
        population: tuple[Array, Array], own: tuple[Array, ...]
    ) -> tuple[tuple[Array, Array], None]:
        (members, costs), (key, child, cost) = population, own
        rivals = draws.integers(key, (window,), len(costs))
        nearest = rivals[argmin(distances(members[rivals], child[None]))]
        row = jnp.where(cost < costs[nearest], nearest, len(costs))
        return (members.at[row].set(child, mode="drop"), costs.at[row].set(cost, mode="drop")), None

    keys = jax.random.split(key, len(offspring))
    return lax.scan(challenge, (members, costs), (keys, offspring, offspring_costs))[0]

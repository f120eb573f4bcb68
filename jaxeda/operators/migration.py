"""Moving individuals, or groups of their genes, between islands."""

import math
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import argsort, indices, lowest, take
from jaxeda.kernels.packing import blend
from jaxeda.protocol.batch import batch_of

T = TypeVar("T")


def senders(key: Array, islands: int, topology: str) -> Array:
    """The island that each island receives from. Every island sends once, to another."""
    if topology == "ring":
        return jnp.roll(indices(islands), 1)
    order = draws.permutations(key, (islands,))
    return jnp.zeros_like(order).at[order].set(jnp.roll(order, 1))


def neighbours(key: Array, islands: int, topology: str) -> Array:
    """(islands, degree) the others that each of at least two islands receives from."""
    if topology in ("ring", "random"):
        return senders(key, islands, topology)[:, None]
    if topology == "full":
        return (indices(islands)[:, None] + indices(islands)[None, 1:]) % islands
    rows = max(count for count in range(1, math.isqrt(islands) + 1) if islands % count == 0)
    grid = np.arange(islands, dtype=np.int32).reshape(rows, -1)
    shifted = {tuple(np.roll(grid, step, axis).flat) for axis in (0, 1) for step in (1, -1)}
    return jnp.asarray(sorted(shifted - {tuple(grid.flat)})).T


def best_offers(sources: Array, points: Array, costs: Array) -> tuple[Array, Array]:
    """For each island, the k best of the (islands, k, dim) points that its `sources` offer."""
    islands, count = costs.shape
    places = (sources[:, :, None] * count + indices(count)[None, None]).reshape(islands, -1)
    offers = lax.collapse(points, 0, 2), costs.reshape(-1)
    if sources.shape[1] > 1:
        places = jnp.take_along_axis(places, argsort(offers[1][places])[:, :count], axis=1)
    return take(offers, places)


def best_members(state: Any, count: int) -> tuple[Array, Array]:
    """The `emigrants` of a state that has `members` and their `costs`."""
    genes, costs = take((state.members, state.costs), lowest(state.costs, count))
    return batch_of(state.space, genes).points, costs


def among_offspring(state: T, points: Array, room: int | None = None) -> T:
    """The state with immigrants in the first of its `offspring`, of which `room` are evaluated.

    They then enter the population by the algorithm's own rule, on fresh costs.
    """
    own: Any = state
    room = room or len(own.offspring)
    if len(points) > room:
        raise ValueError(f"migrants must be at most {room}, the new points of one generation")
    return own._replace(offspring=own.offspring.at[: len(points)].set(own.space.encode(points)))


def as_offspring(key: Array, state: T, points: Array, costs: Array) -> T:
    """The `immigrate` of an algorithm that evaluates all its `offspring`."""
    return among_offspring(state, points)


def migrate_individuals(
    members: Array, costs: Array, source: Array, migrants: int
) -> tuple[Array, Array]:
    """Copy each island's best over the worst of its receiver; members are (islands, n, words)."""
    ranking, island = argsort(costs), indices(len(costs))[:, None]
    best, worst = ranking[source, :migrants], ranking[:, -migrants:]
    return jax.tree.map(
        lambda a: a.at[island, worst].set(a[source[:, None], best]), (members, costs)
    )


def migrate_gene_groups(members: Array, costs: Array, source: Array, patterns: Array) -> Array:
    """Linked gene group migration, with (islands, migrants, words) patterns.

    The k-th best of the sending island writes the genes under the k-th pattern into the k-th
    best of the receiving island.
    """
    best, island = argsort(costs)[:, : patterns.shape[1]], indices(len(costs))[:, None]
    leaders = members[island, best]
    return members.at[island, best].set(blend(patterns, leaders[source], leaders))


def towards_migrant(state: Any, points: Array, costs: Array) -> Any:
    """The state with the best arrival as its `mean`, if that beats its `best_cost`."""
    is_better = costs[0] < state.best_cost
    return state._replace(mean=jnp.where(is_better, state.space.encode(points[:1])[0], state.mean))

"""Moving individuals, or groups of their genes, between islands."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import argsort, indices
from jaxeda.kernels.packing import blend


def senders(key: Array, islands: int, topology: str) -> Array:
    """The island that each island receives from. Every island sends once, to another."""
    if topology == "ring":
        return jnp.roll(indices(islands), 1)
    order = draws.permutations(key, (islands,))
    return jnp.zeros_like(order).at[order].set(jnp.roll(order, 1))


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

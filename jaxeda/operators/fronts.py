"""Selection by several objectives. Costs are (n, M), and may be penalised."""

import jax.numpy as jnp
from jax import Array, lax

from jaxeda.kernels.arrays import argsort, indices
from jaxeda.kernels.pareto import crowding_distances, ranks_among
from jaxeda.protocol.outcome import ceiling


def as_columns(costs: Array) -> Array:
    """The (n,) costs of one objective as (n, 1), and those of several as they are."""
    return costs.reshape(len(costs), -1)


def are_feasible(costs: Array) -> Array:
    """(n,) which rows have values, and no penalty."""
    return jnp.min(costs, axis=1) < ceiling(costs)


def by_front_and_crowding(costs: Array, count: int) -> Array:
    """The best `count` rows, best first: by front, and then the least crowded.

    Infeasible rows follow by their violation. They are not peeled, as each would be a front.
    """
    if costs.shape[1] == 1:
        return argsort(costs[:, 0])[:count]
    is_feasible = are_feasible(costs)
    ranks = jnp.where(is_feasible, ranks_among(costs, is_feasible, count), len(costs))
    within = jnp.where(is_feasible, -crowding_distances(costs, ranks), costs[:, 0])
    return lax.sort((ranks, within, indices(len(costs))), num_keys=2)[2][:count]

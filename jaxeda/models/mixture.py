"""Mixtures with one Gaussian network for each cluster of the whole space."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.core import draws
from jaxeda.core.arrays import count_true, indices, take
from jaxeda.core.lanes import map_uneven, when
from jaxeda.models.gaussian_network import (
    GaussianNetwork,
    cluster_moments,
    learn_network,
    sample_network,
)


class MixtureDiagnostics(NamedTuple):
    """The model of one generation. An empty cluster has share 0 and no edges."""

    clusters: Array  # how many are not empty
    shares: Array  # (k,)
    edges: Array  # (k, d, d), [cluster, parent, child]


def fit_networks(points: Array, labels: Array, clusters: int, penalty: Array) -> GaussianNetwork:
    """Learn a network for each cluster of (n, d) points; the arrays gain a leading axis."""
    dim = points.shape[1]
    empty = GaussianNetwork(jnp.zeros((dim, dim), bool), points[0], jnp.zeros((dim, dim), float))

    def learn(members: Array) -> GaussianNetwork:
        return learn_network(cluster_moments(points, members), penalty)

    members = indices(clusters)[:, None] == labels[None, :]
    return map_uneven(lambda own: when(jnp.any(own), lambda _: learn(own), empty), members)


def sample_mixture(key: Array, networks: GaussianNetwork, shares: Array, count: int) -> Array:
    """(count, d) points, each from one network, chosen in proportion to `shares`."""
    if len(shares) == 1:
        return sample_network(key, take(networks, 0), count)
    choice_key, noise_key = jax.random.split(key)
    chosen = draws.categorical(choice_key, shares, (count,))
    noise = draws.normal(noise_key, (count, networks.mean.shape[1]))

    def add_row(row: Array, points: Array) -> Array:
        return points + noise[:, row][:, None] * networks.factor[:, row][chosen]

    # Row by row, so that no (count, d, d) array of factors is ever stored.
    return jax.lax.fori_loop(0, noise.shape[1], add_row, networks.mean[chosen], unroll=5)


def describe_mixture(networks: GaussianNetwork, shares: Array) -> MixtureDiagnostics:
    """What a user can inspect of a mixture."""
    return MixtureDiagnostics(count_true(shares > 0), shares, networks.edges)

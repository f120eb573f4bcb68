"""Mixtures with one Gaussian network for each cluster of the whole space."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import (
    argsort,
    count_true,
    divide,
    first_true,
    gather,
    indices,
    matmul,
    real,
    take,
)
from jaxeda.kernels.lanes import by_path, if_needed, map_uneven, when
from jaxeda.models.gaussian_network import (
    GaussianNetwork,
    Moments,
    learn_network,
    moments,
    sample_network,
    standardise,
    with_some_spread,
)
from jaxeda.models.tiles import deal

_LARGEST = 3


class MixtureDiagnostics(NamedTuple):
    """The model of one generation. An empty cluster has share 0 and no edges."""

    clusters: Array  # how many are not empty
    shares: Array  # (k,)
    edges: Array  # (k, d, d), [cluster, parent, child]


def _cluster_moments(points: Array, labels: Array, clusters: int, valid: Array | None) -> Moments:
    """The `moments` of each cluster of (n, d) points; the arrays gain a leading axis."""
    if clusters == 1:
        return jax.tree.map(lambda leaf: leaf[None], moments(points, valid))
    members = indices(clusters)[:, None] == labels[None, :]
    members = members if valid is None else members & valid[None, :]
    sizes = real(count_true(members, axis=1))
    shares = divide(real(members), sizes[:, None])
    origins = points[first_true(members)]
    offsets = points - gather(origins, labels)  # exactly 0 once a variable has converged
    means = matmul(shares, offsets)
    deviations = offsets - gather(means, labels)
    deviations = deviations if valid is None else jnp.where(valid[:, None], deviations, 0)
    units = matmul(shares, jnp.abs(deviations))  # keeps squares from under- or overflowing
    tiles = deal(labels, clusters)
    tiled = tiles.fill(divide(deviations, gather(units, labels)))
    products = matmul(tiled.mT, tiled)
    weights = divide(real(indices(clusters)[:, None] == tiles.clusters[None, :]), sizes[:, None])
    covariances = matmul(weights, products.reshape(len(products), -1))
    covariances = covariances.reshape(clusters, *products.shape[1:])
    return jax.vmap(standardise)(sizes, origins + means, covariances, units)


def fit_networks(
    points: Array, labels: Array, clusters: int, penalty: Array, valid: Array | None = None
) -> GaussianNetwork:
    """Learn a network for each cluster of (n, d) points; the arrays gain a leading axis.

    If (n,) `valid` is given, only those points count.
    """
    dim = points.shape[1]
    empty = GaussianNetwork(jnp.zeros((dim, dim), bool), points[0], jnp.zeros((dim, dim), float))
    data = _cluster_moments(points, labels, clusters, valid)
    data = jax.vmap(lambda cluster: with_some_spread(cluster, points, valid))(data)
    sizes = data.size

    def learn(cluster: Array) -> GaussianNetwork:
        return learn_network(take(data, cluster), penalty)

    def in_turn() -> GaussianNetwork:
        return map_uneven(
            lambda k: when(sizes[k] > 0, lambda _: learn(k), empty), indices(clusters)
        )

    def side_by_side() -> GaussianNetwork:
        """The largest clusters search longest, and in the end they are the only ones left."""
        if clusters <= 4 * _LARGEST:
            return map_uneven(learn, indices(clusters))
        order = argsort(-sizes)
        largest, others = order[:_LARGEST], order[_LARGEST:]
        none = jax.tree.map(lambda a: jnp.broadcast_to(a, (len(others), *a.shape)), empty)
        rest = if_needed(sizes[others[0]] > 0, lambda *_: jax.vmap(learn)(others), none)
        ranked = jax.tree.map(lambda *a: jnp.concatenate(a), jax.vmap(learn)(largest), rest)
        return take(ranked, argsort(order))

    return by_path(single=in_turn, batched=side_by_side)


def sample_mixture(key: Array, networks: GaussianNetwork, shares: Array, count: int) -> Array:
    """(count, d) points, each from one network, chosen in proportion to `shares`."""
    if len(shares) == 1:
        return sample_network(key, take(networks, 0), count)
    choice_key, noise_key = jax.random.split(key)
    chosen = draws.categorical(choice_key, shares, (count,))
    noise = draws.normal(noise_key, (count, networks.mean.shape[1]))
    tiles = deal(chosen, len(shares))
    steps = matmul(tiles.fill(noise), gather(networks.factor, tiles.clusters))
    return gather(networks.mean, chosen) + tiles.empty(steps)


def describe_mixture(networks: GaussianNetwork, shares: Array) -> MixtureDiagnostics:
    """What a user can inspect of a mixture."""
    return MixtureDiagnostics(count_true(shares > 0), shares, networks.edges)

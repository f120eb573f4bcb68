"""One Gaussian network, split into independent subproblems that each have their own mixture.

Every array has an entry for each variable, and the variables of one subproblem agree on theirs.
Component k of all subproblems together is one network with a block-diagonal covariance.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import count_true, divide, indices, matmul, real
from jaxeda.kernels.lanes import map_uneven, when
from jaxeda.models.gaussian_network import (
    fit_conditionals,
    fit_network,
    learn_network,
    moments,
    with_some_spread,
)
from jaxeda.models.graph import components
from jaxeda.operators.clustering import leader_labels


class SubproblemDiagnostics(NamedTuple):
    """The model of one generation."""

    edges: Array  # (d, d), [parent, child]
    subproblems: Array  # (d,), the lowest variable of each variable's subproblem
    clusters: Array  # (d,), the clusters of each variable's subproblem


class Decomposition(NamedTuple):
    """A graph, its subproblems, and how much each point belongs to each cluster of each."""

    edges: Array
    subproblems: Array
    memberships: Array  # (clusters, n, d)


def cluster_subproblems(
    key: Array, points: Array, edges: Array, count: int, threshold: Array
) -> Decomposition:
    """Cluster (n, d) points once for each connected part of the graph, in its own variables."""
    subproblems = components(edges)
    groups = indices(len(edges))[:, None] == subproblems[None, :]
    labels = leader_labels(key, points, groups, count, threshold)[subproblems].T
    return Decomposition(edges, subproblems, real(indices(count)[:, None, None] == labels[None]))


def learn_subproblems(
    key: Array, points: Array, penalty: Array, count: int, threshold: Array
) -> Decomposition:
    """Learn one network of (n, d) points, and cluster each of its connected parts."""
    edges = learn_network(moments(points), penalty).edges
    return cluster_subproblems(key, points, edges, count, threshold)


def refine_by_em(points: Array, parts: Decomposition, iterations: int) -> Decomposition:
    """Turn the hard clusters of each subproblem into soft ones by expectation-maximisation."""
    same_subproblem = real(parts.subproblems[:, None] == parts.subproblems[None, :])
    least_scale = 1e-3 * jnp.std(points, axis=0)  # keeps a component from shrinking onto a point

    def log_weight(weights: Array) -> Array:
        data = with_some_spread(moments(points, weights), points)
        coefficients, variance = fit_conditionals(data, parts.edges)
        scale = jnp.maximum(data.scale, least_scale)
        z = divide(points - data.mean[None], scale[None])
        spread = jnp.log(variance) / 2 + jnp.log(jnp.where(scale > 0, scale, 1))
        surprise = (z - matmul(z, coefficients)) ** 2 / (2 * variance[None]) + spread[None]
        return jnp.log(data.size)[None] - matmul(jnp.minimum(surprise, 1e30), same_subproblem)

    def iterate(_: Array, memberships: Array) -> Array:
        return jax.nn.softmax(map_uneven(log_weight, memberships), axis=0)

    return parts._replace(memberships=lax.fori_loop(0, iterations, iterate, parts.memberships))


def sample_subproblems(key: Array, points: Array, parts: Decomposition, count: int) -> Array:
    """(count, d) points whose subproblems each come from a cluster of their own choosing."""
    choice_key, noise_key = jax.random.split(key)
    dim, sizes = points.shape[1], jnp.sum(parts.memberships, axis=1)
    spin = (
        draws.uniform(choice_key, (count, dim))[:, parts.subproblems] * jnp.sum(sizes, axis=0)[None]
    )
    chosen = count_true(jnp.cumsum(sizes, axis=0)[:-1, None, :] < spin[None], axis=0)
    noise = draws.normal(noise_key, (count, dim))

    def add_cluster(cluster: Array, offspring: Array) -> Array:
        def draw(offspring: Array) -> Array:
            data = with_some_spread(moments(points, parts.memberships[cluster]), points)
            network = fit_network(data, parts.edges)
            return jnp.where(
                chosen == cluster, network.mean[None] + matmul(noise, network.factor), offspring
            )

        return when(jnp.any(sizes[cluster] > 0), draw, offspring)

    start = jnp.broadcast_to(points[:1], noise.shape)
    return lax.fori_loop(jnp.int32(0), jnp.int32(len(sizes)), add_cluster, start)


def describe_subproblems(parts: Decomposition) -> SubproblemDiagnostics:
    """What a user can inspect of a decomposition."""
    clusters = count_true(jnp.sum(parts.memberships, axis=1) > 0.5, axis=0)
    return SubproblemDiagnostics(parts.edges, parts.subproblems, clusters)

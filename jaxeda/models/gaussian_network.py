"""Linear Gaussian networks: their moments, learning, fitting and sampling."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import divide, get, matmul, real
from jaxeda.models.edge_search import grow_edges, revise_edges
from jaxeda.models.regressions import Regressions, bic, epsilon, regressions_in, sweep_all


class Moments(NamedTuple):
    """A sample's size, means (d,), standard deviations (d,) and correlations (d, d)."""

    size: Array
    mean: Array
    scale: Array
    correlation: Array


class GaussianNetwork(NamedTuple):
    """A point is `mean + z @ factor` for standard normal z, so the covariance is factorᵀ factor."""

    edges: Array  # (d, d), [parent, child]
    mean: Array  # (d,)
    factor: Array  # (d, d)


def standardise(size: Array, mean: Array, covariance: Array, unit: Array) -> Moments:
    """Moments from a covariance in (d,) `unit`s. A constant variable is correlated with nothing."""
    scale = jnp.sqrt(jnp.diag(covariance))
    correlation = divide(divide(covariance, scale[:, None]), scale[None, :])
    diagonal = jnp.eye(len(mean), dtype=bool)
    return Moments(size, mean, scale * unit, jnp.where(diagonal, 1 + 16 * epsilon(), correlation))


def moments(points: Array, weights: Array | None = None) -> Moments:
    """Maximum-likelihood moments of (n, d) points.

    `weights` is (n,), or (n, d) to weigh each variable on its own; `size` is then (d,).
    """
    weights = jnp.ones(len(points), float) if weights is None else real(weights)
    size = jnp.sum(weights, axis=0)
    shares = divide(weights, size[None]).reshape(len(points), -1)
    offsets = points - points[:1]  # exactly 0 once a variable has converged
    mean = jnp.sum(shares * offsets, axis=0)
    deviations = jnp.sqrt(shares) * (offsets - mean[None])
    unit = jnp.max(jnp.abs(deviations), axis=0)  # keeps squares from under- or overflowing
    deviations = divide(deviations, unit[None])
    return standardise(size, points[0] + mean, matmul(deviations.T, deviations), unit)


def with_some_spread(cluster: Moments, points: Array, valid: Array | None = None) -> Moments:
    """A cluster of one point has no spread of its own, and borrows that of all `valid` points."""
    overall = jnp.std(points, axis=0, where=None if valid is None else valid[:, None])
    return cluster._replace(scale=jnp.where(cluster.size > 1, cluster.scale, overall))


class Conditionals(NamedTuple):
    """Each standardised node as a regression on its parents."""

    coefficients: Array  # (d, d), [parent, child]
    variance: Array  # (d,)


def _conditionals(found: Regressions) -> Conditionals:
    rows = jnp.nan_to_num(found.rows)
    variance = jnp.clip(jnp.diag(rows), epsilon(), 1)
    return Conditionals(jnp.where(found.parents, rows, 0).T, variance)


def _network(data: Moments, edges: Array, conditionals: Conditionals) -> GaussianNetwork:
    def through(node: Array, effects: Array) -> Array:
        return effects + get(effects, node, axis=1)[:, None] * get(effects, node)[None, :]

    # Summing over all paths inverts I - coefficients, with no pivoting and no LAPACK call.
    effects = lax.fori_loop(0, len(edges), through, conditionals.coefficients) + jnp.eye(len(edges))
    factor = jnp.sqrt(conditionals.variance)[:, None] * effects * data.scale[None, :]
    return GaussianNetwork(edges, data.mean, factor)


def fit_conditionals(data: Moments, edges: Array) -> Conditionals:
    """The maximum-likelihood regressions for a given graph."""
    return _conditionals(regressions_in(*sweep_all(data.correlation, data.size, edges)))


def fit_network(data: Moments, edges: Array) -> GaussianNetwork:
    """The maximum-likelihood network with a given graph."""
    return _network(data, edges, fit_conditionals(data, edges))


def learn_network(
    data: Moments, penalty: Array | float, start: Array | None = None
) -> GaussianNetwork:
    """Greedily minimise `BIC = -log likelihood + penalty * ln(size) * edges`.

    From the empty graph, edges are only added. From a `start` graph they are also removed.
    """
    score = bic(data.size, penalty)
    if start is None:
        found = grow_edges(data.correlation, score)
    else:
        found = revise_edges(data.correlation, data.size, score, start)
    return _network(data, found.parents.T, _conditionals(found))


def sample_network(key: Array, network: GaussianNetwork, count: int) -> Array:
    """(count, d) points."""
    noise = draws.normal(key, (count, len(network.mean)))
    return network.mean[None] + matmul(noise, network.factor)

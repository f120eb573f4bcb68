"""Linear Gaussian networks: greedy BIC search, fitting and sampling.

The data are read once, for their correlation matrix. Each node keeps a copy of that matrix
*swept* on its parents (Goodnight's sweep operator). In node c's copy S:

- `S[c, c]` is c's residual variance, and `S[c, p]` its regression coefficient on a parent p;
- adding or removing a parent j multiplies that variance by `1 - S[c, j]^2 / (S[j, j] S[c, c])`;
- making that change is one rank-one update.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeda.core import draws
from jaxeda.core.arrays import count_true, divide, get, indices, matmul, put, real, select
from jaxeda.core.lanes import map_uneven, when
from jaxeda.models.graph import best_move, extend_reach, reachability

POINTS_PER_PARENT = 3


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


def _epsilon() -> float:
    return float(jnp.finfo(float).eps)


def standardise(size: Array, mean: Array, covariance: Array) -> Moments:
    """Moments from a covariance. A constant variable is correlated with nothing."""
    scale = jnp.sqrt(jnp.diag(covariance))
    correlation = divide(divide(covariance, scale[:, None]), scale[None, :])
    diagonal = jnp.eye(len(mean), dtype=bool)
    return Moments(size, mean, scale, jnp.where(diagonal, 1 + 16 * _epsilon(), correlation))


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
    found = standardise(size, points[0] + mean, matmul(deviations.T, deviations))
    return found._replace(scale=found.scale * unit)


def cluster_moments(points: Array, weights: Array) -> Moments:
    """`moments` of a cluster. One of a single point borrows the spread of all the points."""
    data = moments(points, weights)
    return data._replace(scale=jnp.where(data.size > 1, data.scale, jnp.std(points, axis=0)))


def _parent_limit(data: Moments) -> Array:
    """(d,) how many parents each node's sample can support."""
    return jnp.broadcast_to(data.size // POINTS_PER_PARENT, data.mean.shape).astype(jnp.int32)


def _informative(residual_variance: Array) -> Array:
    """Whether a variable is more than a rounding error away from the node's present parents."""
    return residual_variance > _epsilon() ** 0.6


def _sweep(matrix: Array, j: Array) -> Array:
    """Make j a parent, or undo that if it is one."""
    column, is_j = get(matrix, j), indices(len(matrix)) == j
    pivot = get(column, j)
    border = jnp.where(is_j, -1 / pivot, column / jnp.abs(pivot))
    inner = matrix - column[:, None] * (column / pivot)[None, :]
    return jnp.where(
        is_j[:, None], border[None, :], jnp.where(is_j[None, :], border[:, None], inner)
    )


def _sweep_all(data: Moments, edges: Array) -> tuple[Array, Array]:
    """Each node's swept matrix (d, d, d) and parents (d, d), less those it cannot support."""
    dim = len(edges)

    def for_node(wanted: Array, limit: Array) -> tuple[Array, Array]:
        def add(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            matrix, parents, waiting = carry
            j = jnp.argmax(waiting).astype(jnp.int32)
            is_j = indices(dim) == j
            usable = _informative(matrix[j, j]) & (count_true(parents) < limit)
            return (
                select(usable, _sweep(matrix, j), matrix),
                parents | (is_j & usable),
                waiting & ~is_j,
            )

        start = data.correlation, jnp.zeros(dim, bool), wanted
        return lax.while_loop(lambda carry: jnp.any(carry[2]), add, start)[:2]

    return map_uneven(lambda node: for_node(*node), (edges.T, _parent_limit(data)))


class Conditionals(NamedTuple):
    """Each standardised node as a regression on its parents."""

    coefficients: Array  # (d, d), [parent, child]
    variance: Array  # (d,)


def _conditionals(swept: Array, parents: Array) -> Conditionals:
    node = indices(len(parents))
    rows = jnp.nan_to_num(swept[node, node])
    return Conditionals(jnp.where(parents, rows, 0).T, jnp.clip(jnp.diag(rows), _epsilon(), 1))


def _network(data: Moments, edges: Array, conditionals: Conditionals) -> GaussianNetwork:
    def through(node: Array, effects: Array) -> Array:
        return effects + get(effects, node, axis=1)[:, None] * get(effects, node)[None, :]

    # Summing over all paths inverts I - coefficients, with no pivoting and no LAPACK call.
    effects = lax.fori_loop(0, len(edges), through, conditionals.coefficients) + jnp.eye(len(edges))
    factor = jnp.sqrt(conditionals.variance)[:, None] * effects * data.scale[None, :]
    return GaussianNetwork(edges, data.mean, factor)


def fit_conditionals(data: Moments, edges: Array) -> Conditionals:
    """The maximum-likelihood regressions for a given graph."""
    return _conditionals(*_sweep_all(data, edges))


def fit_network(data: Moments, edges: Array) -> GaussianNetwork:
    """The maximum-likelihood network with a given graph."""
    return _network(data, edges, fit_conditionals(data, edges))


def _rounded(gains: Array) -> Array:
    """Non-negative gains as int32 in the same order, with about half of their digits.

    The two directions of an edge often tie in exact arithmetic, and rounding errors must not
    choose between them. Integers are also much faster to search for their maximum.
    """
    bits = lax.bitcast_convert_type(gains.astype(jnp.float32), jnp.int32)
    return bits if gains.dtype == jnp.float64 else bits >> 11


class _Move(NamedTuple):
    """The next change. It carries copies of the child's data: were they read from the big arrays
    in the step that overwrites them, XLA would copy those arrays whole."""

    gain: Array
    child: Array
    parent: Array
    matrix: Array  # (d, d)
    parents: Array  # (d,)


class _Search(NamedTuple):
    swept: Array  # (d, d, d)
    parents: Array  # (d, d), [child, parent]
    gains: Array  # (d, d), [child, parent]
    reach: Array
    move: _Move
    steps: Array


def learn_network(
    data: Moments, penalty: Array | float, start: Array | None = None
) -> GaussianNetwork:
    """Greedily minimise `BIC = -log likelihood + penalty * ln(size) * edges`.

    From the empty graph, edges are only added. From a `start` graph they are also removed.
    A node has at most one parent for every three points.
    """
    dim, limit = len(data.mean), data.size // POINTS_PER_PARENT
    # An edge pays for itself if it multiplies its child's variance by less than this.
    break_even = jnp.maximum(data.size, 1) ** (-2 * penalty / jnp.maximum(data.size, 1))
    removes = start is not None

    def gains_of(child: Array, matrix: Array, parents: Array) -> Array:
        """exp(2 / size * the fall in BIC) - 1, which orders the moves without a logarithm."""
        row, pivots = get(matrix, child), matrix.reshape(-1)[:: dim + 1]
        variance = get(row, child)
        shrinkage = jnp.maximum(1 - row**2 / (pivots * variance), _epsilon())
        gain = jnp.where(parents, 1 / break_even, break_even) / shrinkage - 1
        addable = _informative(pivots) & (real(count_true(parents)) < limit)
        addable &= variance > 64 * _epsilon()
        return _rounded(jnp.where(jnp.where(parents, removes, addable) & (gain > 0), gain, 0))

    def with_next_move(
        swept: Array, parents: Array, gains: Array, reach: Array, steps: Array
    ) -> _Search:
        gain, child, parent = best_move(jnp.where(reach, 0, gains))
        move = _Move(gain, child, parent, get(swept, child), get(parents, child))
        return _Search(swept, parents, gains, reach, move, steps)

    def apply(search: _Search) -> _Search:
        _, child, parent, matrix, own = search.move
        matrix, own = _sweep(matrix, parent), own ^ (indices(dim) == parent)
        swept, parents = put(search.swept, child, matrix), put(search.parents, child, own)
        gains = put(search.gains, child, gains_of(child, matrix, own))
        reach = extend_reach(search.reach, parent, child)
        if removes:
            reach = when(~get(own, parent), lambda _: reachability(parents.T), reach)
        return with_next_move(swept, parents, gains, reach, search.steps + 1)

    if start is None:
        swept = jnp.broadcast_to(data.correlation, (dim, dim, dim))
        parents, reach = jnp.zeros((dim, dim), bool), jnp.eye(dim, dtype=bool)
    else:
        swept, parents = _sweep_all(data, start)
        reach = reachability(parents.T)
    gains = jax.vmap(gains_of)(indices(dim), swept, parents)
    search = with_next_move(swept, parents, gains, reach, jnp.int32(0))
    # The step limit only matters if rounding makes an edge and its removal both look like gains.
    search = lax.while_loop(lambda s: (s.move.gain > 0) & (s.steps < 2 * dim**2), apply, search)
    return _network(data, search.parents.T, _conditionals(search.swept, search.parents))


def sample_network(key: Array, network: GaussianNetwork, count: int) -> Array:
    """(count, d) points."""
    noise = draws.normal(key, (count, len(network.mean)))
    return network.mean[None] + matmul(noise, network.factor)

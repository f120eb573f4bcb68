"""Regressions of standardised variables on one another, and what a change of parents gains.

The data are read once, for their correlation matrix. That matrix, *swept* on the parents of a
node c (Goodnight's sweep operator), is a matrix S in which:

- `S[c, c]` is c's residual variance, and `S[c, p]` its regression coefficient on a parent p;
- adding or removing a parent j multiplies that variance by `1 - S[c, j]^2 / (S[j, j] S[c, c])`;
- making that change is one rank-one update.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxeda.kernels.arrays import count_true, first_true, get, indices, real, select
from jaxeda.kernels.lanes import by_path, map_uneven, repeat

POINTS_PER_PARENT = 3


class Regressions(NamedTuple):
    """Both arrays are (d, d), [child, parent]. Row c is that of node c's own swept matrix."""

    parents: Array
    rows: Array


def epsilon() -> float:
    """The rounding error of the working precision."""
    return float(jnp.finfo(float).eps)


def _informative(residual_variance: Array) -> Array:
    """Whether a variable is more than a rounding error away from the node's present parents."""
    return residual_variance > epsilon() ** 0.6


def _sweep(matrix: Array, j: Array, active: Array) -> Array:
    column = get(matrix, j)
    pivot = get(column, j)
    is_j = active & (indices(len(matrix)) == j)
    border = jnp.where(is_j, -1 / pivot, column / jnp.abs(pivot))
    inner = matrix - column[:, None] * jnp.where(active, column / pivot, 0)[None, :]
    return jnp.where(
        is_j[:, None], border[None, :], jnp.where(is_j[None, :], border[:, None], inner)
    )


def sweep(matrix: Array, j: Array, active: Array) -> Array:
    """If `active`, make j a parent, or undo that if it is one."""
    return by_path(
        single=lambda: select(active, _sweep(matrix, j, jnp.bool_(True)), matrix),
        batched=lambda: _sweep(matrix, j, active),
    )


def sweep_all(correlation: Array, size: Array, edges: Array) -> tuple[Array, Array]:
    """Each node's swept matrix (d, d, d) and parents (d, d), less those it cannot support."""
    dim = len(edges)

    def for_node(wanted: Array, limit: Array) -> tuple[Array, Array]:
        def add(carry: tuple[Array, Array, Array], active: Array) -> tuple[Array, Array, Array]:
            matrix, parents, waiting = carry
            j = first_true(waiting)
            is_j = indices(dim) == j
            usable = active & _informative(matrix[j, j]) & (count_true(parents) < limit)
            return sweep(matrix, j, usable), parents | (is_j & usable), waiting & ~is_j

        start = correlation, jnp.zeros(dim, bool), wanted
        return repeat(lambda carry: jnp.any(carry[2]), add, start, passes=4)[:2]

    limits = jnp.broadcast_to(size // POINTS_PER_PARENT, (dim,)).astype(jnp.int32)
    return map_uneven(lambda node: for_node(*node), (edges.T, limits))


def regressions_in(swept: Array, parents: Array) -> Regressions:
    """From each node's swept matrix."""
    node = indices(len(swept))
    return Regressions(parents, swept[node, node])


class Score(NamedTuple):
    """`BIC = -log likelihood + penalty * ln(size) * edges`, as the search needs it."""

    break_even: Array  # an edge pays if it multiplies its child's variance by less than this
    most_parents: Array


def bic(size: Array, penalty: Array | float) -> Score:
    """The score for a sample of this size. A node has at most one parent for three points."""
    points = jnp.maximum(size, 1)
    return Score(points ** (-2 * penalty / points), real(size // POINTS_PER_PARENT))


def edge_gains(
    score: Score, row: Array, pivots: Array, variance: Array, parents: Array, degree: Array
) -> Array:
    """(d,) what adding or removing each parent gains, from a node's row and diagonal of S.

    A gain is exp(2 / size * the fall in BIC) - 1, which orders the moves without a logarithm, or
    0 for a move that does not pay. It comes as an int32 in the same order, with about half of
    its digits: the two directions of an edge often tie in exact arithmetic, and rounding errors
    must not choose between them.
    """
    shrinkage = jnp.maximum(1 - row**2 / (pivots * variance), epsilon())
    gain = jnp.where(parents, 1 / score.break_even, score.break_even) / shrinkage - 1
    has_room = (real(degree) < score.most_parents) & (variance > 64 * epsilon())
    possible = parents | (has_room & _informative(pivots))
    gain = jnp.where(possible & (gain > 0), gain, 0)
    bits = lax.bitcast_convert_type(gain.astype(jnp.float32), jnp.int32)
    return bits if gain.dtype == jnp.float64 else bits >> 11

"""Directed acyclic graphs as boolean matrices.

`edges[p, c]` says that p is a parent of c. `reach[a, b]` says that a path leads from a to b,
or that a is b. An edge from p to c closes a cycle exactly when `reach[c, p]`. Loops carry
the same facts as `ancestors`, (words, n), in which column b is `reach[:, b]` packed into bits.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxeda.core.arrays import argmax, argsort, count_true, first_true, get, indices, matmul, put
from jaxeda.core.packing import WORD, pack


class NetworkDiagnostics(NamedTuple):
    """The graph that one generation learned."""

    edges: Array  # (d, d), [parent, child]


def extend_reach(reach: Array, parent: Array, child: Array) -> Array:
    """The reachability after adding one edge: a single outer product."""
    return reach | (get(reach, parent, axis=1)[:, None] & get(reach, child)[None, :])


def ancestors_of(reach: Array) -> Array:
    """The packed form of a reachability."""
    return pack(reach.T).T


def reach_of(ancestors: Array) -> Array:
    """The inverse of `ancestors_of`."""
    length = ancestors.shape[1]
    words = jnp.repeat(ancestors, WORD, axis=0)[:length]
    return (words >> (indices(length) % WORD).astype(jnp.uint32)[:, None]) & 1 == 1


def descendants(ancestors: Array, node: Array) -> Array:
    """(n,) the nodes that a path from `node` leads to, itself included."""
    word = get(ancestors, lax.div(node, jnp.int32(WORD)))
    return (word >> (node & WORD - 1).astype(jnp.uint32)) & 1 == 1


def extend_ancestors(ancestors: Array, parent: Array, child: Array) -> Array:
    """The ancestors after adding one edge. An edge from a node to itself changes nothing."""
    inherited = get(ancestors, parent, axis=1)[:, None]
    return ancestors | jnp.where(descendants(ancestors, child)[None, :], inherited, 0)


def reachability(edges: Array) -> Array:
    """The reachability of a whole graph, by repeated squaring."""

    def square(_: Array, reach: Array) -> Array:
        paths = reach.astype(jnp.float32)
        return matmul(paths, paths) > 0

    start = edges | jnp.eye(len(edges), dtype=bool)
    return lax.fori_loop(0, (len(edges) - 1).bit_length(), square, start)


def topological_order(reach: Array) -> Array:
    """The nodes with every parent before its children: a child has more ancestors."""
    return argsort(count_true(reach, axis=0))


def components(edges: Array) -> Array:
    """For each node, the lowest node that it is connected to when directions are ignored."""
    return first_true(reachability(edges | edges.T))


def best_move(gains: Array) -> tuple[Array, Array, Array]:
    """The largest of (n, m) gains, with its row and column. The first of equal ones wins."""
    rows, columns = gains.shape
    places = columns * indices(rows)[:, None] + indices(columns)[None, :]
    last = gains.size - 1
    if gains.dtype == jnp.int32 and jnp.result_type(int) == jnp.int64:
        # With the place in the low half of a 64-bit number, one pass finds both.
        tagged = jnp.max((gains.astype(jnp.int64) << 32) | (last - places).astype(jnp.int64))
        best = (tagged >> 32).astype(jnp.int32)
        place = last - tagged.astype(jnp.int32)
    else:
        best = jnp.max(gains)
        place = jnp.min(jnp.where(gains == best, places, last))
    return best, lax.div(place, jnp.int32(columns)), lax.rem(place, jnp.int32(columns))


class Frontier(NamedTuple):
    """The moves of a greedy search that only adds edges, and the best of them.

    A new edge can only forbid moves, so a child's last known best gain stays an upper bound.
    Only a child whose bound leads is looked at again, which saves scanning all n x n gains.
    """

    gains: Array  # (n, n), [child, parent]; the diagonal is a move that adds no edge
    bounds: Array  # (n,)
    reach: Array
    gain: Array
    child: Array
    parent: Array


def _settle(gains: Array, bounds: Array, reach: Array) -> Frontier:
    def look(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        bounds, child = carry[0], argmax(carry[0])
        closes_cycle = get(reach, child) & (indices(len(reach)) != child)
        row = jnp.where(closes_cycle, 0, get(gains, child))
        gain = jnp.max(row)
        return (
            put(bounds, child, gain),
            gain < jnp.max(bounds),
            gain,
            child,
            first_true(row == gain),
        )

    start: tuple[Array, ...] = bounds, jnp.bool_(True), bounds[0], jnp.int32(0), jnp.int32(0)
    bounds, _, *move = lax.while_loop(lambda carry: carry[1], look, start)
    return Frontier(gains, bounds, reach, *move)


def first_frontier(gains: Array) -> Frontier:
    """The frontier of the empty graph."""
    return _settle(gains, jnp.max(gains, axis=1), jnp.eye(len(gains), dtype=bool))


def next_frontier(frontier: Frontier, child_gains: Array) -> Frontier:
    """The frontier once its best move is made, which leaves the child with `child_gains`."""
    gains, bounds, reach, _, child, parent = frontier
    reach = extend_reach(reach, parent, child)
    return _settle(put(gains, child, child_gains), put(bounds, child, jnp.max(child_gains)), reach)

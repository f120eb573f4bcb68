"""Directed acyclic graphs as boolean matrices.

`edges[p, c]` says that p is a parent of c. `reach[a, b]` says that a path leads from a to b,
or that a is b. An edge from p to c closes a cycle exactly when `reach[c, p]`. Loops carry
the same facts as `ancestors`, (words, n), in which column b is `reach[:, b]` packed into bits.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxeda.kernels.arrays import argmax, argsort, first_true, get, indices, matmul, put
from jaxeda.kernels.lanes import by_path, only_if, put_if
from jaxeda.kernels.packing import WORD, count_ones, pack

_LOOKS = 3


class NetworkDiagnostics(NamedTuple):
    """The graph that one generation learned."""

    edges: Array  # (d, d), [parent, child]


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


def topological_order(ancestors: Array) -> Array:
    """The nodes with every parent before its children: a child has more ancestors."""
    return argsort(count_ones(ancestors, axis=0))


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
    ancestors: Array
    settled: Array  # whether the move below is the best; always so on the single path
    gain: Array
    child: Array
    parent: Array

    @property
    def open(self) -> Array:
        """Whether a move may still pay."""
        return ~self.settled | (self.gain > 0)

    @property
    def ready(self) -> Array:
        """Whether the move is to be made now."""
        return self.settled & (self.gain > 0)


def _settle(frontier: Frontier) -> Frontier:
    """Look for the best move. A lane of a batch that needs more looks skips the next move."""

    def look(now: Frontier) -> Frontier:
        child = argmax(now.bounds)
        closes_cycle = descendants(now.ancestors, child) & (indices(len(now.bounds)) != child)
        row = jnp.where(closes_cycle, 0, get(now.gains, child))
        gain = jnp.max(row)
        bounds = put(now.bounds, child, gain)
        parent = first_true(row == gain)
        settled = ~(gain < jnp.max(bounds))
        return now._replace(bounds=bounds, settled=settled, gain=gain, child=child, parent=parent)

    def look_if_unsettled(_: Array, now: Frontier) -> Frontier:
        return only_if(~now.settled, look(now), now)

    return by_path(
        single=lambda: lax.while_loop(lambda now: ~now.settled, look, frontier),
        batched=lambda: lax.fori_loop(0, _LOOKS, look_if_unsettled, frontier),
    )


def first_frontier(gains: Array) -> Frontier:
    """The frontier of the empty graph."""
    ancestors = ancestors_of(jnp.eye(len(gains), dtype=bool))
    bounds = jnp.max(gains, axis=1)
    zero = jnp.int32(0)
    return _settle(Frontier(gains, bounds, ancestors, jnp.bool_(False), bounds[0], zero, zero))


def next_frontier(frontier: Frontier, child_gains: Array) -> Frontier:
    """The frontier once its move is made, if `ready`, which leaves the child with `child_gains`."""
    child = frontier.child
    moves = frontier.ready
    parent = jnp.where(moves, frontier.parent, child)
    after = frontier._replace(
        gains=put_if(moves, frontier.gains, (child,), child_gains),
        bounds=put_if(moves, frontier.bounds, (child,), jnp.max(child_gains)),
        ancestors=extend_ancestors(frontier.ancestors, parent, child),
        settled=frontier.settled & ~moves,
    )
    return _settle(after)

"""Greedy BIC search for the edges of a linear Gaussian network. See `regressions` for S.

Each step carries copies of the next child's data. Were they read from the big arrays in the step
that overwrites them, XLA would copy those arrays whole.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeda.kernels.arrays import count_true, get, indices, matmul, put, real
from jaxeda.kernels.lanes import by_path, repeat, when
from jaxeda.models.graph import ancestors_of, best_move, extend_ancestors, reach_of, reachability
from jaxeda.models.regressions import (
    Regressions,
    Score,
    edge_gains,
    regressions_in,
    sweep,
    sweep_all,
)

_VECTOR = 8  # float64 numbers in the widest register of a CPU


class _Moves(NamedTuple):
    """The gains of all moves, and the best of those that close no cycle."""

    gains: Array  # (d, d), [child, parent]
    ancestors: Array
    gain: Array
    child: Array
    parent: Array


def _moves(gains: Array, ancestors: Array) -> _Moves:
    return _Moves(gains, ancestors, *best_move(jnp.where(reach_of(ancestors), 0, gains)))


class _Growth(NamedTuple):
    """Node c's S is `correlation - updates[c].T @ updates[c]`, away from its parents' diagonal."""

    updates: Array  # (d, most parents + 1, d); a node's first rows are in use, the rest are 0
    summaries: Array  # (d, 2, d), each node's row and diagonal of S; -inf marks its parents
    moves: _Moves
    own_updates: Array
    own_summary: Array
    degree: Array


def _grow(correlation: Array, score: Score, depth: int) -> Regressions:
    dim = len(correlation)

    def gains_of(child: Array, row: Array, pivots: Array, degree: Array) -> Array:
        return edge_gains(score, row, pivots, get(row, child), jnp.bool_(False), degree)

    def focus(updates: Array, summaries: Array, moves: _Moves) -> _Growth:
        summary = get(summaries, moves.child)
        degree = count_true(summary[1] == -jnp.inf)
        # A batch outgrows the cache, so it reads one row of zeros in place of all of them.
        own = by_path(
            single=lambda: get(updates, moves.child),
            batched=lambda: updates.at[moves.child, jnp.minimum(indices(depth), degree)].get(
                mode="promise_in_bounds", wrap_negative_indices=False
            ),
        )
        return _Growth(updates, summaries, moves, own, summary, degree)

    def add_edge(now: _Growth, active: Array) -> _Growth:
        gains, ancestors, _, child, parent = now.moves
        row, pivots = now.own_summary
        is_parent = active & (indices(dim) == parent)
        column = get(correlation, parent) - matmul(
            get(now.own_updates, parent, axis=1), now.own_updates
        )
        pivot = get(pivots, parent)
        # With this entry for the parent, the sweep's border is part of the rank-one update.
        update = jnp.where(is_parent, pivot - 1, column) * lax.rsqrt(pivot)
        update = jnp.where(active, update, 0)
        row -= get(update, child) * update
        pivots = jnp.where(is_parent, -jnp.inf, pivots - update**2)
        place = child, now.degree, jnp.int32(0)
        updates = lax.dynamic_update_slice(
            now.updates, update[None, None], place, allow_negative_indices=False
        )
        summaries = put(now.summaries, child, jnp.stack([row, pivots]))
        own_gains = jnp.where(active, gains_of(child, row, pivots, now.degree + 1), 0)
        moves = _moves(put(gains, child, own_gains), extend_ancestors(ancestors, parent, child))
        return focus(updates, summaries, moves)

    pivots = jnp.diag(correlation)
    gains = jax.vmap(gains_of, (0, 0, None, None))(indices(dim), correlation, pivots, jnp.int32(0))
    start = focus(
        jnp.zeros((dim, depth, dim), float),
        jnp.stack([correlation, jnp.broadcast_to(pivots[None], (dim, dim))], axis=1),
        _moves(gains, ancestors_of(jnp.eye(dim, dtype=bool))),
    )
    summaries = repeat(
        lambda now: now.moves.gain > 0, add_edge, start, passes=3 * dim // 2
    ).summaries
    return Regressions(summaries[:, 1] == -jnp.inf, summaries[:, 0])


def grow_edges(correlation: Array, score: Score) -> Regressions:
    """From the empty graph, add the best edge until none pays."""
    dim = len(correlation)
    # Variables that are correlated with nothing get no edge, and fill a CPU's last register.
    spare = -dim % _VECTOR if dim > 2 * _VECTOR else 0
    padded = jnp.pad(correlation, (0, spare)) + jnp.diag(real(indices(dim + spare) >= dim))
    found = _grow(padded, score, depth=dim)
    return Regressions(found.parents[:dim, :dim], found.rows[:dim, :dim])


class _Revision(NamedTuple):
    swept: Array  # (d, d, d), each node's S
    parents: Array  # (d, d), [child, parent]
    moves: _Moves
    own_matrix: Array
    own_parents: Array
    steps: Array


def revise_edges(correlation: Array, size: Array, score: Score, edges: Array) -> Regressions:
    """From a given graph, add or remove the best edge until no change pays."""
    dim = len(correlation)

    def gains_of(child: Array, matrix: Array, parents: Array) -> Array:
        row = get(matrix, child)
        pivots = matrix.reshape(-1)[:: dim + 1]
        return edge_gains(score, row, pivots, get(row, child), parents, count_true(parents))

    def focus(swept: Array, parents: Array, moves: _Moves, steps: Array) -> _Revision:
        child = moves.child
        return _Revision(swept, parents, moves, get(swept, child), get(parents, child), steps)

    def change_edge(now: _Revision, active: Array) -> _Revision:
        gains, ancestors, _, child, parent = now.moves
        matrix = sweep(now.own_matrix, parent, active)
        own = now.own_parents ^ (active & (indices(dim) == parent))
        parents = put(now.parents, child, own)
        ancestors = when(
            active & ~get(own, parent),
            lambda _: ancestors_of(reachability(parents.T)),
            extend_ancestors(ancestors, parent, child),
        )
        own_gains = jnp.where(active, gains_of(child, matrix, own), 0)
        moves = _moves(put(gains, child, own_gains), ancestors)
        return focus(put(now.swept, child, matrix), parents, moves, now.steps + 1)

    def unfinished(now: _Revision) -> Array:
        # The limit only matters if rounding makes an edge and its removal both look like gains.
        return (now.moves.gain > 0) & (now.steps < 2 * dim**2)

    swept, parents = sweep_all(correlation, size, edges)
    gains = jax.vmap(gains_of)(indices(dim), swept, parents)
    start = focus(
        swept, parents, _moves(gains, ancestors_of(reachability(parents.T))), jnp.int32(0)
    )
    end = repeat(unfinished, change_edge, start, passes=8)
    return regressions_in(end.swept, end.parents)

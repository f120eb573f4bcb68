"""Bayesian networks over bits in which each variable has a decision graph.

A graph is stored as the operations that built it. Both kinds move individuals from one leaf to
another: a split moves those with a 1 in some variable to an empty leaf, and a merge moves all.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeda.core.arrays import argmax, count_true, divide, first_true, get, indices, put
from jaxeda.core.lanes import map_uneven
from jaxeda.models.bit_counts import (
    BitReader,
    Sample,
    cell_counts,
    cell_score,
    sample_in_order,
    split_gains,
)
from jaxeda.models.graph import (
    Frontier,
    best_move,
    first_frontier,
    next_frontier,
    topological_order,
)


class DecisionGraphs(NamedTuple):
    """An operation is (variable, from leaf, to leaf). A merge has the node itself as variable."""

    edges: Array  # (n, n), [parent, child]
    order: Array  # (n,)
    operations: Array  # (n, most operations, 3)
    operation_counts: Array  # (n,)
    tables: Array  # (n, most leaves), the chance of a one in each leaf


class _Node(NamedTuple):
    """One variable's part of the search."""

    leaves: Array  # (most leaves, words), the individuals in each
    zeros: Array  # (most leaves,)
    ones: Array  # (most leaves,)
    splits: Array  # (most leaves, n), the gain of each split
    parents: Array  # (n,)
    operations: Array
    operation_count: Array


def learn_decision_graphs(
    sample: Sample,
    penalty: Array | float,
    max_leaves: int,
    max_parents: int | None = None,
    merges: bool = True,
) -> DecisionGraphs:
    """Apply the best split or merge over all variables until none raises the score.

    The score is the K2 score of all leaves, less `penalty * ln(sample size)` for each leaf.
    """
    length, size = len(sample.columns), len(sample.log_factorial) - 2
    price = penalty * math.log(size)
    max_operations = 3 * max_leaves if merges else max_leaves
    slots = indices(max_leaves)

    def with_leaves(node: _Node, child: Array, where: Array, members: Array) -> _Node:
        """The node with the leaves at `where` set to `members`, and scored."""
        column = get(sample.columns, child)
        zeros, ones = cell_counts(members, column)
        gains = jax.vmap(split_gains, (None, 0, None))(sample, members, column) - price
        gains = jnp.where(((zeros > 0) & (ones > 0))[:, None], gains, 0).astype(jnp.float32)
        arrays: tuple[Array, ...] = node[:4]
        for i, slot in enumerate(where):
            arrays = tuple(
                put(a, slot, b[i])
                for a, b in zip(arrays, (members, zeros, ones, gains), strict=True)
            )
        return _Node._make(arrays + node[4:])

    def merge_gains(node: _Node) -> Array:
        alone, used = cell_score(sample, node.zeros, node.ones), node.zeros + node.ones > 0
        allowed = (slots[:, None] > slots[None, :]) & used[:, None] & used[None, :]
        zeros, ones = (
            jnp.where(allowed, a[:, None] + a[None, :], 0) for a in (node.zeros, node.ones)
        )
        gains = cell_score(sample, zeros, ones) - alone[:, None] - alone[None, :] + price
        return jnp.where(allowed, gains, 0).astype(jnp.float32)

    def gains_of(node: _Node, child: Array) -> Array:
        """The best gain for each variable; the child's own entry is its best merge."""
        allowed = jnp.any(node.zeros + node.ones == 0)
        if max_parents is not None:
            allowed &= node.parents | (count_true(node.parents) < max_parents)
        gains = jnp.where(allowed, jnp.max(node.splits, axis=0), 0)
        gains = put(gains, child, jnp.max(merge_gains(node)) if merges else jnp.float32(0))
        return jnp.where(node.operation_count < max_operations, gains, 0)

    def operate(node: _Node, child: Array, variable: Array) -> _Node:
        source = argmax(get(node.splits, variable, axis=1))
        target = first_true(node.zeros + node.ones == 0)
        moved = get(sample.columns, variable)
        if merges:
            is_merge, (_, first, second) = variable == child, best_move(merge_gains(node))
            source, target = jnp.where(is_merge, first, source), jnp.where(is_merge, second, target)
            moved = jnp.where(is_merge, sample.everyone, moved)
        old = get(node.leaves, source)
        members = jnp.stack([old & ~moved, get(node.leaves, target) | (old & moved)])
        operation = jnp.stack([variable, source, target])
        return with_leaves(node, child, operation[1:], members)._replace(
            parents=put(node.parents, variable, variable != child),
            operations=put(node.operations, node.operation_count, operation),
            operation_count=node.operation_count + 1,
        )

    def root(child: Array) -> _Node:
        counts = jnp.zeros(max_leaves, jnp.int32)
        empty = _Node(
            leaves=jnp.zeros((max_leaves, len(sample.everyone)), jnp.uint32),
            zeros=counts,
            ones=counts,
            splits=jnp.zeros((max_leaves, length), jnp.float32),
            parents=jnp.zeros(length, bool),
            operations=jnp.zeros((max_operations, 3), jnp.int32),
            operation_count=jnp.int32(0),
        )
        return with_leaves(empty, child, slots[:1], sample.everyone[None])

    def focus(nodes: _Node, frontier: Frontier) -> tuple[_Node, Frontier, _Node]:
        return nodes, frontier, jax.tree.map(lambda array: get(array, frontier.child), nodes)

    def step(carry: tuple[_Node, Frontier, _Node]) -> tuple[_Node, Frontier, _Node]:
        nodes, frontier, node = carry
        node = operate(node, frontier.child, frontier.parent)
        nodes = jax.tree.map(lambda whole, part: put(whole, frontier.child, part), nodes, node)
        return focus(nodes, next_frontier(frontier, gains_of(node, frontier.child)))

    nodes = map_uneven(root, indices(length))
    start = focus(
        nodes, first_frontier(jnp.where(jnp.eye(length, dtype=bool), 0, nodes.splits[:, 0]))
    )
    nodes, frontier, _ = lax.while_loop(lambda carry: carry[1].gain > 0, step, start)
    tables = divide(nodes.ones.astype(jnp.float32), (nodes.zeros + nodes.ones).astype(jnp.float32))
    return DecisionGraphs(
        nodes.parents.T,
        topological_order(frontier.reach),
        nodes.operations,
        nodes.operation_count,
        tables,
    )


def sample_decision_graphs(key: Array, graphs: DecisionGraphs, count: int) -> Array:
    """(count, words) packed strings."""

    def chance_of_one(node: Array, bit: BitReader) -> Array:
        def replay(index: Array, leaf: Array) -> Array:
            variable, source, target = graphs.operations[node, index]
            moves = (leaf == source) & ((variable == node) | (bit(variable) == 1))
            return jnp.where(moves, target, leaf)

        root = jnp.zeros(count, jnp.int32)
        leaf = lax.fori_loop(jnp.int32(0), graphs.operation_counts[node], replay, root)
        return graphs.tables[node][leaf]

    return sample_in_order(key, graphs.order, count, chance_of_one)

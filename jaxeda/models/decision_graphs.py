"""Bayesian networks over bits in which each variable has a decision graph.

A graph is stored as the operations that built it. Both kinds move individuals from one leaf to
another: a split moves those with a 1 in some variable to an empty leaf, and a merge moves all.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import argmax, count_true, divide, first_true, get, indices, put, select
from jaxeda.kernels.lanes import count_up, map_uneven, put_if, repeat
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

    zeros: Array  # (most leaves,)
    ones: Array  # (most leaves,)
    splits: Array  # (most leaves, n), the gain of each split
    parents: Array  # (n,)
    operations: Array
    operation_count: Array


class _Search(NamedTuple):
    """`node`, `operation` and `members` belong to the frontier's move.

    They are read in the step before: XLA would copy the big arrays whole, were they read in the
    step that overwrites them.
    """

    leaves: Array  # (n, most leaves, words), the individuals in each leaf
    nodes: _Node
    frontier: Frontier
    node: _Node
    operation: Array
    members: Array  # (2, words), the operation's two leaves once it is done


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
        """The node with the one or two leaves at `where` set to `members`, and scored."""
        column = get(sample.columns, child)
        zeros, ones = cell_counts(members, column)
        gains = jax.vmap(split_gains, (None, 0, None))(sample, members, column) - price
        gains = jnp.where(((zeros > 0) & (ones > 0))[:, None], gains, 0).astype(jnp.float32)
        is_first, is_last = slots == where[0], slots == where[-1]

        def replaced(old: Array, new: Array) -> Array:
            return select(is_first, new[:1], select(is_last, new[-1:], old))

        return node._replace(
            zeros=replaced(node.zeros, zeros),
            ones=replaced(node.ones, ones),
            splits=replaced(node.splits, gains),
        )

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

    def focus(leaves: Array, nodes: _Node, frontier: Frontier) -> _Search:
        child, variable = frontier.child, frontier.parent
        node = jax.tree.map(lambda array: get(array, child), nodes)
        source = argmax(get(node.splits, variable, axis=1))
        target = first_true(node.zeros + node.ones == 0)
        moved = get(sample.columns, variable)
        if merges:
            is_merge = variable == child
            source, target = select(is_merge, best_move(merge_gains(node))[1:], (source, target))
            moved = jnp.where(is_merge, sample.everyone, moved)
        old = leaves[child, source]
        members = jnp.stack([old & ~moved, leaves[child, target] | (old & moved)])
        operation = jnp.stack([variable, source, target])
        return _Search(leaves, nodes, frontier, node, operation, members)

    def operate(now: _Search, _: Array) -> _Search:
        leaves, nodes, frontier, node, operation, members = now
        child, variable = frontier.child, frontier.parent
        node = with_leaves(node, child, operation[1:], members)._replace(
            parents=put(node.parents, variable, variable != child),
            operations=put(node.operations, node.operation_count, operation),
            operation_count=node.operation_count + 1,
        )
        for leaf, individuals in zip(operation[1:], members, strict=True):
            leaves = put_if(frontier.ready, leaves, (child, leaf), individuals)
        nodes = jax.tree.map(lambda a, b: put_if(frontier.ready, a, (child,), b), nodes, node)
        return focus(leaves, nodes, next_frontier(frontier, gains_of(node, child)))

    def root(child: Array) -> _Node:
        counts = jnp.zeros(max_leaves, jnp.int32)
        empty = _Node(
            zeros=counts,
            ones=counts,
            splits=jnp.zeros((max_leaves, length), jnp.float32),
            parents=jnp.zeros(length, bool),
            operations=jnp.zeros((max_operations, 3), jnp.int32),
            operation_count=jnp.int32(0),
        )
        return with_leaves(empty, child, slots[:1], sample.everyone[None])

    nodes = map_uneven(root, indices(length))
    leaves = jnp.where(slots[None, :, None] == 0, sample.everyone[None, None], jnp.uint32(0))
    leaves = jnp.repeat(leaves, length, axis=0)
    frontier = first_frontier(jnp.where(jnp.eye(length, dtype=bool), 0, nodes.splits[:, 0]))
    end = repeat(lambda now: now.frontier.open, operate, focus(leaves, nodes, frontier), passes=16)
    nodes = end.nodes
    tables = divide(nodes.ones.astype(jnp.float32), (nodes.zeros + nodes.ones).astype(jnp.float32))
    return DecisionGraphs(
        nodes.parents.T,
        topological_order(end.frontier.ancestors),
        nodes.operations,
        nodes.operation_count,
        tables,
    )


def sample_decision_graphs(key: Array, graphs: DecisionGraphs, count: int) -> Array:
    """(count, words) packed strings."""

    def chance_of_one(node: Array, bit: BitReader) -> Array:
        def replay(index: Array, leaf: Array, active: Array) -> Array:
            variable, source, target = graphs.operations[node, index]
            moves = (leaf == source) & ((variable == node) | (bit(variable) == 1))
            return jnp.where(active & moves, target, leaf)

        root = jnp.zeros(count, jnp.int32)
        leaf = count_up(
            graphs.operation_counts[node], replay, root, most=graphs.operations.shape[1]
        )
        return graphs.tables[node][leaf]

    return sample_in_order(key, graphs.order, count, chance_of_one)

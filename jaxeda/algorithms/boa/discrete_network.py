"""Bayesian networks over bits with full tables, learned greedily by the K2 score."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeda.kernels.arrays import count_true, get, indices, put
from jaxeda.kernels.lanes import count_up, map_uneven, put_if, repeat
from jaxeda.models.bit_counts import BitReader, Sample, frequencies, sample_in_order, split_gains
from jaxeda.models.graph import Frontier, first_frontier, next_frontier, topological_order

_NO_PARENT = -1


class DiscreteNetwork(NamedTuple):
    """Bit s of a cell's number is the value of the node's s-th parent."""

    edges: Array  # (n, n), [parent, child]
    order: Array  # (n,)
    parents: Array  # (n, k), padded with -1
    tables: Array  # (n, 2^k), the chance of a one in each cell


def _cell(sample: Sample, parents: Array, number: Array) -> Array:
    """The individuals whose parents' values spell `number`."""
    members = sample.everyone
    for slot, parent in enumerate(parents):
        column = jnp.where(parent == _NO_PARENT, 0, get(sample.columns, jnp.maximum(parent, 0)))
        members &= jnp.where((number >> slot) & 1 == 1, column, ~column)
    return members


def learn_k2(sample: Sample, max_parents: int) -> DiscreteNetwork:
    """Add the best acyclic edge until none raises the score. Only its child is scored again."""
    length = len(sample.columns)
    max_parents = min(max_parents, length)

    def gains_of(child: Array, parents: Array) -> Array:
        def add_cell(number: Array, gains: Array, active: Array) -> Array:
            cell = _cell(sample, parents, number)
            return gains + jnp.where(active, split_gains(sample, cell, sample.columns[child]), 0)

        degree = count_true(parents != _NO_PARENT)
        cells = jnp.where(degree < max_parents, 1 << degree, 0)
        gains = count_up(cells, add_cell, jnp.zeros(length, float), most=2 ** (max_parents - 1))
        return gains.astype(jnp.float32)

    def add_edge(carry: tuple[Array, Frontier], _: Array) -> tuple[Array, Frontier]:
        parents, frontier = carry
        own = get(parents, frontier.child)
        own = put(own, count_true(own != _NO_PARENT), frontier.parent)
        gains = put(gains_of(frontier.child, own), frontier.child, jnp.float32(0))
        parents = put_if(frontier.ready, parents, (frontier.child,), own)
        return parents, next_frontier(frontier, gains)

    gains = map_uneven(lambda child: split_gains(sample, sample.everyone, child), sample.columns)
    frontier = first_frontier(jnp.where(jnp.eye(length, dtype=bool), 0, gains).astype(jnp.float32))
    start = jnp.full((length, max_parents), _NO_PARENT, jnp.int32), frontier
    parents, frontier = repeat(lambda carry: carry[1].open, add_edge, start, passes=16)

    def table(node: tuple[Array, Array]) -> Array:
        cells = jax.vmap(_cell, (None, None, 0))(sample, node[0], indices(2**max_parents))
        return frequencies(sample, cells, node[1])

    edges = jnp.any(parents[None] == indices(length)[:, None, None], axis=2)
    tables = lax.map(table, (parents, sample.columns))
    return DiscreteNetwork(edges, topological_order(frontier.ancestors), parents, tables)


def sample_k2(key: Array, network: DiscreteNetwork, count: int) -> Array:
    """(count, words) packed strings."""

    def chance_of_one(node: Array, bit: BitReader) -> Array:
        cell = jnp.zeros(count, jnp.int32)
        for slot, parent in enumerate(network.parents[node]):
            cell |= jnp.where(parent == _NO_PARENT, 0, bit(jnp.maximum(parent, 0))) << slot
        return network.tables[node][cell]

    return sample_in_order(key, network.order, count, chance_of_one)

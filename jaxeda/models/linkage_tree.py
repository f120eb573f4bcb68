"""The linkage tree: variables clustered by their mutual information."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import argmax, gather, get, indices, put
from jaxeda.kernels.lanes import count_up, only_if, repeat
from jaxeda.kernels.packing import prefix_mask, single_bit, transpose, word_count


class LinkageTree(NamedTuple):
    """Nodes 0 to n - 1 are the variables, and node n + k is the result of merge k."""

    merges: Array  # (n - 1, 2)
    subsets: Array  # (2n - 1, words), the variables under each node; the last is the root


class PairEntropies(NamedTuple):
    """(n, n) sums of c ln c over counts c. An entropy is (`total` - such a sum) / size."""

    apart: Array  # over the two counts of either variable
    joint: Array  # over the four counts of the pair
    total: Array
    twins: Array  # whether the two are always equal, or always differ


def pair_entropies(columns: Array, size: Array, capacity: int) -> PairEntropies:
    """For (words, n) columns, whose bits are those of `size` strings, and 0 beyond them."""
    length = columns.shape[1]

    def add_word(index: Array, both: Array, _: Array) -> Array:
        word = get(columns, index)
        return both + lax.population_count(word[:, None] & word[None, :]).astype(jnp.int32)

    both = count_up((size + 31) // 32, add_word, jnp.zeros((length,) * 2, jnp.int32))
    ones = jnp.diag(both)
    first = ones[:, None] - both
    second = ones[None, :] - both
    neither = size - both - first - second

    counts = np.arange(capacity + 1)
    x_log_x = jnp.asarray(counts * np.log(np.maximum(counts, 1)), float)
    alone = gather(x_log_x, ones) + gather(x_log_x, size - ones)
    # Summed so that the result is symmetric to the last bit.
    joint = gather(x_log_x, first) + gather(x_log_x, second)
    joint += gather(x_log_x, both) + gather(x_log_x, neither)
    twins = (first + second == 0) | (both + neither == 0)
    return PairEntropies(alone[:, None] + alone[None, :], joint, x_log_x[size], twins)


def mutual_information(strings: Array, size: Array, length: int) -> Array:
    """(length, length) mutual information, in nats, among the first `size` packed strings."""
    capacity = len(strings)
    columns = (transpose(strings, length) & prefix_mask(size, word_count(capacity))[None]).T
    sums = pair_entropies(columns, size, capacity)
    return (sums.joint - sums.apart + sums.total) / size.astype(float)


class _Clustering(NamedTuple):
    similarity: Array  # (n, n) between slots
    sizes: Array  # (n,) of the cluster in each slot, 0 once it is merged away
    nodes: Array  # (n,) the tree node in each slot
    chain: Array
    depth: Array
    merged: Array
    tree: LinkageTree


def build_tree(key: Array, similarity: Array) -> LinkageTree:
    """Average linkage (UPGMA) by a nearest-neighbour chain, in O(n^2). Ties break at random."""
    length, words = len(similarity), word_count(len(similarity))
    slots, order = indices(length), draws.permutations(key, (length,))
    subsets = jnp.pad(single_bit(slots, words), ((0, length - 1), (0, 0)))
    tree = LinkageTree(jnp.zeros((length - 1, 2), jnp.int32), subsets)
    if length == 1:
        return tree

    def extend(carry: tuple[Array, ...], now: _Clustering) -> tuple[Array, ...]:
        """Add the tip's nearest cluster to the chain, unless that is the one before it."""
        chain, depth, *_ = carry
        tip, before = get(chain, depth - 1), get(chain, jnp.maximum(depth - 2, 0))
        row = jnp.where((now.sizes > 0) & (slots != tip), get(now.similarity, tip), -jnp.inf)
        nearest = argmax(row)
        mutual = (depth > 1) & (get(row, before) >= get(row, nearest))
        a, b = get(now.sizes, before), get(now.sizes, tip)
        average = (a * get(now.similarity, before) + b * get(now.similarity, tip)) / (a + b)
        return put(chain, depth, nearest), jnp.where(mutual, depth, depth + 1), mutual, average

    def merge(now: _Clustering) -> _Clustering:
        chain = put(
            now.chain, jnp.int32(0), jnp.where(now.depth > 0, now.chain[0], argmax(now.sizes))
        )
        start: tuple[Array, ...] = chain, jnp.maximum(now.depth, 1), jnp.bool_(False), now.sizes
        chain, depth, _, row = repeat(
            lambda c: ~c[2], lambda c, active: only_if(active, extend(c, now), c), start, passes=4
        )
        pair = lax.dynamic_slice_in_dim(chain, depth - 2, 2)
        (a, b), sizes, nodes = pair, now.sizes[pair], now.nodes[pair]
        similarity = lax.dynamic_update_index_in_dim(put(now.similarity, a, row), row, a, axis=1)
        members = get(now.tree.subsets, nodes[0]) | get(now.tree.subsets, nodes[1])
        node = length + now.merged
        return _Clustering(
            similarity=similarity,
            sizes=jnp.where(slots == a, jnp.sum(sizes), jnp.where(slots == b, 0, now.sizes)),
            nodes=put(now.nodes, a, node),
            chain=chain,
            depth=depth - 2,
            merged=now.merged + 1,
            tree=LinkageTree(
                put(now.tree.merges, now.merged, nodes), put(now.tree.subsets, node, members)
            ),
        )

    zero, ones = jnp.int32(0), jnp.ones(length, jnp.float32)
    shuffled = similarity.astype(jnp.float32)[order][:, order]
    start = _Clustering(shuffled, ones, order, jnp.zeros(length + 1, jnp.int32), zero, zero, tree)
    return lax.fori_loop(0, length - 1, lambda _, now: merge(now), start).tree

"""The clusters with which P3 mixes: a linkage tree without its useless nodes, smallest first."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import argsort, count_true, divide, first_true
from jaxeda.kernels.packing import WORD, count_ones, pack, unpack
from jaxeda.models.linkage_tree import build_tree, pair_entropies


class Clusters(NamedTuple):
    subsets: Array  # (2n - 1, words), of which the first `used` count
    used: Array
    merges: Array  # (n - 1, 2), the whole tree


def learn_clusters(key: Array, columns: Array, size: Array) -> Clusters:
    """From the (words, n) columns of a level of `size` members.

    The distance is 2 - (H(i) + H(j)) / H(i, j). The root is dropped, and so are both parts of any
    merge at distance 0.
    """
    tree_key, order_key = jax.random.split(key)
    length = columns.shape[1]
    sums = pair_entropies(columns, size, WORD * len(columns))
    distance = jnp.where(
        sums.twins, 0, 2 - divide(2 * sums.total - sums.apart, sums.total - sums.joint)
    )
    tree = build_tree(tree_key, -distance)

    merged = tree.subsets[length:]
    twins_of_first = pack(sums.twins)[first_true(unpack(merged, length) == 1)]
    at_zero = jnp.all(merged & ~twins_of_first == 0, axis=1)
    useful = jnp.ones(len(tree.subsets), bool).at[tree.merges].set(~at_zero[:, None])
    useful = useful.at[-1].set(False)

    shuffled = draws.permutations(order_key, useful.shape)
    sizes = jnp.where(useful, count_ones(tree.subsets), length + 1)
    order = shuffled[argsort(sizes[shuffled])]
    return Clusters(tree.subsets[order], count_true(useful), tree.merges)

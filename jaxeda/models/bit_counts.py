"""Counting in a sample of bit strings, and sampling strings node by node.

The sample is held as `columns`: row i is variable i, packed across the individuals. A subset of
the individuals is then one packed mask, and a count is a popcount.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import divide, gather, get, put, real, stored, sums
from jaxeda.kernels.packing import WORD, count_ones, prefix_mask, transpose, word_count


class Sample(NamedTuple):
    """A set of bit strings, arranged for counting."""

    columns: Array  # (variables, words)
    everyone: Array  # (words,)
    log_factorial: Array  # ln(0!), ln(1!), ..., ln((size + 1)!)


def arrange(strings: Array, length: int) -> Sample:
    """From (n, words) packed strings of `length` bits."""
    size = len(strings)
    everyone = prefix_mask(size, word_count(size))
    return Sample(transpose(strings, length), everyone, log_factorials(size))


def log_factorials(size: int) -> Array:
    """The table that `k2_score` needs for cells of up to `size` members."""
    return real(np.cumsum(np.log(np.maximum(np.arange(size + 2), 1))))


def k2_score(table: Array, zeros: Array, ones: Array) -> Array:
    """The K2 score of a cell, from the child's counts: ln(zeros! ones! / (zeros + ones + 1)!)."""
    return gather(table, zeros) + gather(table, ones) - gather(table, zeros + ones + 1)


def cell_score(sample: Sample, zeros: Array, ones: Array) -> Array:
    """The K2 score of a cell of this sample."""
    return k2_score(sample.log_factorial, zeros, ones)


def cell_counts(cells: Array, child: Array) -> tuple[Array, Array]:
    """How often the `child` column is 0 and 1 in each of (k, words) cells."""
    return count_ones(cells & ~child[None]), count_ones(cells & child[None])


def split_gains(sample: Sample, cell: Array, child: Array) -> Array:
    """For every variable, how much splitting the cell on it raises the child's score."""
    both = stored(jnp.stack([cell & ~child, cell & child]))
    overlaps = tuple(lax.population_count(sample.columns & m[None]).astype(jnp.int32) for m in both)
    zeros, ones = sums(overlaps, axis=1)
    all_zeros, all_ones = (count_ones(mask) for mask in both)
    parts = cell_score(sample, zeros, ones) + cell_score(sample, all_zeros - zeros, all_ones - ones)
    return parts - cell_score(sample, all_zeros, all_ones)


def frequencies(sample: Sample, cells: Array, child: Array) -> Array:
    """The child's share of ones in each cell. An empty cell takes that of the whole sample."""
    zeros, ones = (real(count) for count in cell_counts(cells, child))
    overall = real(count_ones(child)) / real(count_ones(sample.everyone))
    return jnp.where(zeros + ones > 0, divide(ones, zeros + ones), overall).astype(jnp.float32)


BitReader = Callable[[Array], Array]


def sample_in_order(
    key: Array, order: Array, count: int, chance_of_one: Callable[[Array, BitReader], Array]
) -> Array:
    """(count, words) packed strings, drawn one variable at a time in `order`.

    `chance_of_one(node, bit)` gives (count,) probabilities; `bit(i)` reads an earlier variable.
    """

    def draw(turn: Array, words: Array) -> Array:
        def bit(variable: Array) -> Array:
            shift = (variable % WORD).astype(jnp.uint32)
            return ((get(words, variable // WORD) >> shift) & 1).astype(jnp.int32)

        node = order[turn]
        ones = draws.uniform32(key, (count,), turn) < chance_of_one(node, bit)
        new = ones.astype(jnp.uint32) << (node % WORD).astype(jnp.uint32)
        return put(words, node // WORD, get(words, node // WORD) | new)

    return lax.fori_loop(
        0, len(order), draw, jnp.zeros((word_count(len(order)), count), jnp.uint32)
    ).T

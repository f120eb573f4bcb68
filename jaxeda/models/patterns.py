"""Gene patterns: sets of positions that are believed to be linked, as packed masks."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import count_true, indices
from jaxeda.kernels.packing import count_ones, word_count


class PatternPool(NamedTuple):
    """The first `size` rows of `patterns` (capacity, words) are in use; the others are 0."""

    patterns: Array
    size: Array


def empty_pool(capacity: int, length: int) -> PatternPool:
    """A pool for strings of `length` bits."""
    return PatternPool(jnp.zeros((capacity, word_count(length)), jnp.uint32), jnp.int32(0))


def pairwise_patterns(individuals: Array) -> Array:
    """For every pair of (n, words) individuals, the positions at which they differ."""
    first, second = np.triu_indices(len(individuals), 1)
    return individuals[first] ^ individuals[second]


def add_patterns(key: Array, pool: PatternPool, new: Array, min_size: int) -> PatternPool:
    """Add patterns in random order. Once the pool is full, each replaces a random one."""
    order_key, slot_key = jax.random.split(key)
    new = new[draws.permutations(order_key, (len(new),))]
    capacity, wanted = len(pool.patterns), count_ones(new) >= min_size
    slot = pool.size + jnp.cumsum(wanted, dtype=jnp.int32) - 1
    slot = jnp.where(slot < capacity, slot, draws.integers(slot_key, slot.shape, capacity))
    last_writer = jnp.full(capacity, -1, jnp.int32)
    last_writer = last_writer.at[jnp.where(wanted, slot, capacity)].max(
        indices(len(new)), mode="drop"
    )
    patterns = jnp.where(last_writer[:, None] >= 0, new[last_writer], pool.patterns)
    return PatternPool(patterns, jnp.minimum(pool.size + count_true(wanted), capacity))


def draw_patterns(key: Array, pool: PatternPool, shape: tuple[int, ...]) -> Array:
    """(*shape, words) random patterns. An empty pool gives patterns with no position."""
    return pool.patterns[draws.integers(key, shape, pool.size)]

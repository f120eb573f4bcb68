"""Bulk random draws from JAX keys.

Keys are split by `jax.random`. The numbers themselves come from hashing a counter with the key,
which on a CPU is over ten times as fast as Threefry and fuses with the code that uses them. The
hash is two passes of a 32-bit multiply-xorshift mixer; it is not cryptographic.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeda.kernels.arrays import argsort, count_true, indices, real, stored

Shape = tuple[int, ...]

_OTHER_ORIGIN = 0x9E3779B9
_QUANTILE: Any = (
    -0.0058755552,
    0.091944814,
    -0.55954601,
    1.6073245,
    -1.9491854,
    1.5522029,
    0.51631481,
)


def _mix(x: Array) -> Array:
    x = (x ^ (x >> 16)) * jnp.uint32(0x21F0AAAD)
    x = (x ^ (x >> 15)) * jnp.uint32(0x735A2D97)
    return x ^ (x >> 15)


def words(key: Array, shape: Shape, turn: Array | int = 0) -> Array:
    """Uniform uint32 words. Each `turn` of a loop gets other words from the same key."""
    data, count = jax.random.key_data(key), math.prod(shape)
    # The mixer maps 0 to 0, and `jax.random.key(seed)` has a first word of 0 for a 32-bit seed.
    origin = jnp.where(data[0] == 0, jnp.uint32(_OTHER_ORIGIN), data[0])
    first = origin + jnp.asarray(turn).astype(jnp.uint32) * jnp.uint32(count % 2**32)
    return _mix(_mix(lax.iota(jnp.uint32, count).reshape(shape) + first) ^ data[1])


def words_of_seeds(seeds: Array, count: int) -> Array:
    """(n, count) uniform words, of which each row depends only on its own of (n, 2) words."""
    return _mix(_mix(lax.iota(jnp.uint32, count)[None] + seeds[:, :1]) ^ seeds[:, 1:])


def _as_uniform32(word: Array) -> Array:
    return ((word >> 9).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-23


def uniform32(key: Array, shape: Shape, turn: Array | int = 0) -> Array:
    """Float32 numbers strictly between 0 and 1."""
    return _as_uniform32(words(key, shape, turn))


def uniform(key: Array, shape: Shape = ()) -> Array:
    """Numbers strictly between 0 and 1, in the working precision."""
    if jnp.result_type(float) == jnp.float32:
        return uniform32(key, shape)
    return (real(words(key, shape)) + 0.5) * 2.0**-32


def bernoulli(key: Array, probability: Array | float, shape: Shape = ()) -> Array:
    """True with the given probability."""
    return uniform(key, shape) < probability


def integers(key: Array, shape: Shape, bound: Array | int) -> Array:
    """Uniform int32 numbers from 0 to bound - 1. A bound of 0 gives 0."""
    if isinstance(bound, int) and 0 <= bound < 2**16:
        # The high half of word * bound, without a division or a 64-bit product.
        word = words(key, shape)
        return (((word >> 16) * bound + ((word & 0xFFFF) * bound >> 16)) >> 16).astype(jnp.int32)
    bound = jnp.maximum(jnp.asarray(bound), 1).astype(jnp.uint32)
    return lax.rem(words(key, shape), jnp.broadcast_to(bound, shape)).astype(jnp.int32)


def normal(key: Array, shape: Shape = ()) -> Array:
    """Standard normal numbers in the working precision, drawn at float32 resolution.

    There are 2^23 possible values, and the largest is 5.3 deviations from the mean.
    """
    draws = lax.erf_inv(2 * uniform32(key, (math.prod(shape),)) - 1)
    # In a loop of its own this has twice the vector lanes, and rounds alike in every program.
    return real(stored(draws)).reshape(shape) * math.sqrt(2)


def as_normal(word: Array) -> Array:
    """Standard normal numbers from uniform words, within 0.03 % of the exact quantiles.

    This takes half the time of `erf_inv`. With x = 2u - 1, a quantile is x times a smooth function
    of sqrt(1 - log(1 - x²)), to which the polynomial was fitted by least squares.
    """
    unit = real(_as_uniform32(word))
    spread = jnp.sqrt(1 - jnp.log(4 * unit * (1 - unit)))
    quantile = (2 * unit - 1) * functools.reduce(lambda p, c: p * spread + c, _QUANTILE)
    return lax.reduce_precision(quantile, 8, 23)  # in float64, all programs then round it alike


def bell(key: Array, shape: Shape = ()) -> Array:
    """Nearly normal numbers between ±3, each a sum of three uniform ones. They compile quickly."""
    return as_bell(words(key, shape))


def as_bell(word: Array) -> Array:
    """The numbers of `bell` from uniform words."""
    total = (word & 0x3FF) + (word >> 10 & 0x3FF) + (word >> 20 & 0x3FF)
    return (real(total.astype(jnp.int32)) - 1534.5) / 512


def categorical(key: Array, weights: Array, shape: Shape) -> Array:
    """Indices drawn in proportion to non-negative `weights` (k,); uniformly if all are 0."""
    weights = jnp.where(jnp.any(weights > 0), real(weights), 1)
    bounds = jnp.cumsum(weights)
    spin = uniform(key, shape) * bounds[-1]
    if len(weights) <= 32 or not shape:
        chosen = count_true(bounds.reshape(-1, *(1,) * len(shape)) < spin[None], axis=0)
    else:
        chosen = jnp.searchsorted(bounds, spin).astype(jnp.int32)
    return jnp.minimum(chosen, len(weights) - 1)


def permutations(key: Array, shape: Shape) -> Array:
    """Random orders of 0, ..., n - 1 along the last axis, whose length is n."""
    index_bits = max(shape[-1] - 1, 1).bit_length()
    if index_bits > 12:
        return argsort(words(key, shape))
    # One sorted operand is much faster than two. Ties, of chance 2^-20 or less, keep their order.
    index = jnp.broadcast_to(indices(shape[-1]), shape).astype(jnp.uint32)
    tagged = (words(key, shape) >> index_bits << index_bits) | index
    return (lax.sort(tagged, is_stable=False) & (2**index_bits - 1)).astype(jnp.int32)


def fingerprint(string: Array) -> Array:
    """(2,) words that tell one packed string from any other, but for a chance of about 2^-64."""
    salts = _mix(lax.iota(jnp.uint32, 2 * len(string)) + jnp.uint32(_OTHER_ORIGIN)).reshape(2, -1)
    return jnp.sum(_mix(_mix(string[None] ^ salts) + salts), axis=1, dtype=jnp.uint32)

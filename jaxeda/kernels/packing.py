"""Bit strings packed into uint32 words: bit i is bit `i % 32` of word `i // 32`.

The unused high bits of the last word are always 0.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxeda.kernels.arrays import count_true, gather, indices

WORD = 32


def word_count(bits: int) -> int:
    """How many words hold `bits` bits."""
    return -(-bits // WORD)


def _shifts(leading_axes: int) -> Array:
    return jnp.arange(WORD, dtype=jnp.uint32).reshape((1,) * leading_axes + (WORD,))


def pack(bits: Array) -> Array:
    """(..., n) zeros and ones -> (..., words)."""
    *leading, length = bits.shape
    padding = [(0, 0)] * len(leading) + [(0, -length % WORD)]
    padded = jnp.pad(jnp.asarray(bits).astype(jnp.uint32), padding)
    grouped = padded.reshape(*leading, word_count(length), WORD)
    return jnp.sum(grouped << _shifts(bits.ndim), axis=-1, dtype=jnp.uint32)


def unpack(words: Array, length: int) -> Array:
    """(..., words) -> (..., length) zeros and ones, as int32."""
    bits = (words[..., None] >> _shifts(words.ndim)) & 1
    return bits.reshape(*words.shape[:-1], words.shape[-1] * WORD)[..., :length].astype(jnp.int32)


def count_ones(words: Array, axis: int = -1) -> Array:
    """The number of set bits along `axis`, as int32."""
    return jnp.sum(lax.population_count(words).astype(jnp.int32), axis=axis, dtype=jnp.int32)


def prefix_mask(length: Array | int, words: int) -> Array:
    """(...) lengths -> (..., words) strings whose first `length` bits are set."""
    length = jnp.asarray(length, jnp.int32)
    starts = (WORD * indices(words)).reshape((1,) * length.ndim + (words,))
    ones = jnp.clip(length[..., None] - starts, 0, WORD).astype(jnp.uint32)
    return jnp.where(ones == WORD, ~jnp.uint32(0), (jnp.uint32(1) << ones) - 1)


def single_bit(position: Array, words: int) -> Array:
    """(...) positions -> (..., words) strings with only that bit set."""
    return prefix_mask(position + 1, words) ^ prefix_mask(position, words)


def blend(mask: Array, source: Array, target: Array) -> Array:
    """`target` with the bits under `mask` taken from `source`."""
    return target ^ ((source ^ target) & mask)


def union(strings: Array, chosen: Array | None = None) -> Array:
    """(words,) the bits that are set in any of (k, words) strings, or in any `chosen` one."""
    strings = strings if chosen is None else jnp.where(chosen[:, None], strings, 0)
    return lax.reduce(strings, jnp.uint32(0), lax.bitwise_or, (0,))


def transpose(words: Array, length: int) -> Array:
    """Turn n strings of `length` bits (n, words) into `length` strings of n bits."""
    count, width = words.shape
    groups = word_count(count)
    tiles = jnp.pad(words, ((0, -count % WORD), (0, 0))).reshape(groups, WORD, width)
    tiles = tiles.transpose(1, 2, 0)
    # Each 32 x 32 tile is transposed by swapping its off-diagonal halves, quarters, and so on.
    for shift, low in (16, 0xFFFF), (8, 0xFF00FF), (4, 0xF0F0F0F), (2, 0x33333333), (1, 0x55555555):
        pairs = tiles.reshape(WORD // (2 * shift), 2, shift, width, groups)
        swap = ((pairs[:, 0] >> shift) ^ pairs[:, 1]) & jnp.uint32(low)
        tiles = pairs ^ jnp.stack([swap << shift, swap], axis=1)
    return tiles.reshape(WORD, width, groups).transpose(1, 0, 2).reshape(-1, groups)[:length]


def running_count(mask: Array) -> Array:
    """`cumsum` of a boolean mask along its last axis, as int32, with one sum for each word."""
    words = pack(mask)
    in_word = lax.population_count(words).astype(jnp.int32)
    before = jnp.cumsum(in_word, axis=-1, dtype=jnp.int32) - in_word
    leading = lax.population_count(words[..., None] << (WORD - 1 - _shifts(words.ndim)))
    counts = before[..., None] + leading.astype(jnp.int32)
    return counts.reshape(*mask.shape[:-1], -1)[..., : mask.shape[-1]]


def nth_one(words: Array, ranks: Array) -> Array:
    """The positions of the (k,) set bits of one string that have `ranks` set bits before them."""
    in_word = lax.population_count(words).astype(jnp.int32)
    before = jnp.cumsum(in_word, dtype=jnp.int32) - in_word
    word = count_true(before[None, 1:] <= ranks[:, None], axis=1)
    leading = lax.population_count(gather(words, word)[:, None] << (WORD - 1 - _shifts(1)))
    left = ranks - gather(before, word)
    return WORD * word + count_true(leading.astype(jnp.int32)[:, :-1] <= left[:, None], axis=1)

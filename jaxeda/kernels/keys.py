"""`jax.random.split` and `fold_in`, with the same keys, in a form that a CPU compiles quickly.

A round of an algorithm splits its key up to ten times. JAX's own Threefry is a loop over many
arrays, with kernels around it that prepare them. This one is a loop over one array.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Of Threefry-2x32 with 20 rounds (Salmon et al. 2011).
_ROTATIONS = np.array([[13, 17], [15, 29], [26, 16], [6, 24]], np.uint32)
_PARITY = np.uint32(0x1BD11BDA)
_BLOCKS = 5


def split(key: Array, count: int = 2) -> Array:
    """(count,) new keys."""
    return _split(key, count) if _is_threefry(key) else jax.random.split(key, count)


def fold_in(key: Array, number: int) -> Array:
    """The new key of this number."""
    return _fold_in(key, number) if _is_threefry(key) else jax.random.fold_in(key, number)


def _is_threefry(key: Array) -> bool:
    """Whether the key's children are the hashes of 0, 1, 2 and so on, as by default."""
    return str(key.dtype) == "key<fry>" and getattr(jax.config, "jax_threefry_partitionable", True)


@functools.partial(jax.jit, static_argnums=1)
def _split(key: Array, count: int) -> Array:
    return _children(key, np.arange(count), lambda key: jax.random.split(key, count))


@functools.partial(jax.jit, static_argnums=1)
def _fold_in(key: Array, number: int) -> Array:
    return _children(key, np.array(number), lambda key: jax.random.fold_in(key, number))


def _children(key: Array, numbers: np.ndarray, plain: Callable[[Array], Array]) -> Array:
    counters = np.stack([np.zeros_like(numbers), numbers], axis=-1).astype(np.uint32)
    words = lax.platform_dependent(
        key,
        cpu=lambda key: _threefry(jax.random.key_data(key), counters),
        default=lambda key: jax.random.key_data(plain(key)),
    )
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def _threefry(key: Array, counters: np.ndarray) -> Array:
    """The hashes of (..., 2) counters. Each pass adds the key, and all but the last mix."""

    def subkey(number: Array) -> Array:
        first, second = jnp.unstack(key)
        return lax.select_n(lax.rem(number, np.uint32(3)), first, second, first ^ second ^ _PARITY)

    def block(index: Array, words: Array) -> Array:
        number = index.astype(jnp.uint32)
        left, right = jnp.split(words, 2, axis=-1)
        left, right = left + subkey(number), right + subkey(number + 1) + number
        mixed = left, right
        for even, odd in _ROTATIONS:
            mixed = _round(*mixed, lax.select(number & 1 == 0, even, odd))
        is_left = lax.broadcasted_iota(jnp.int32, words.shape, words.ndim - 1) == 0
        both = (jnp.where(is_left, *pair) for pair in (mixed, (left, right)))
        return lax.select(number < _BLOCKS, *both)

    return lax.fori_loop(0, _BLOCKS + 1, block, counters)


def _round(left: Array, right: Array, rotation: Array) -> tuple[Array, Array]:
    left += right
    return left, left ^ (right << rotation | right >> (32 - rotation))

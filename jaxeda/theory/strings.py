"""Distributions over all bit strings.

Probabilities are only added and multiplied, never subtracted from 1, so the tiniest keep their
relative accuracy. Everything factors over bits, so no n x n matrix is needed.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda.core import checks
from jaxeda.core.machine import host_memory, require_memory


class SteadyState(NamedTuple):
    """A long-run distribution, and whether the iteration that gave it had settled."""

    distribution: Any
    converged: Any


def all_strings(bits: int) -> np.ndarray:
    """(2^bits, bits) zeros and ones in binary order. `problem.evaluate` turns them into fitness.

    >>> all_strings(2).tolist()
    [[0, 0], [0, 1], [1, 0], [1, 1]]
    """
    bits = checks.whole_number("bits", bits, minimum=0)
    require_memory(
        f"The list of {bits}-bit strings",
        (16 * bits) << min(bits, 1000),
        "Use fewer bits.",
        host_memory(),
    )
    return ((np.arange(2**bits)[:, None] >> np.arange(bits)[::-1]) & 1).astype(np.int32)


def bit_count(weights: Array) -> int:
    """q, for an array with 2^q entries."""
    return len(weights).bit_length() - 1


def by_bit(weights: Array, bit: int) -> Array:
    """(n,) -> (strings before the bit, 2, strings after it)."""
    return weights.reshape(2**bit, 2, -1)


def marginals(weights: Array) -> Array:
    """(q, 2): the share of the weight on each value of each bit."""
    shares = weights / jnp.sum(weights)
    return jnp.stack([by_bit(shares, bit).sum(axis=(0, 2)) for bit in range(bit_count(weights))])


def product(chances: Array) -> Array:
    """(..., q, 2) chances of independent bits -> (..., 2^q) chances of strings."""
    leading = chances.shape[:-2]
    strings = jnp.ones((*leading, 1), chances.dtype)
    for bit in range(chances.shape[-2]):
        strings = (strings[..., :, None] * chances[..., bit, None, :]).reshape(*leading, -1)
    return strings


def mutate_bits(chances: Array, rate: Array, axis: int = -1) -> Array:
    """Flip the bit whose two values lie along `axis`."""
    return (1 - rate) * chances + rate * jnp.flip(chances, axis)


def mutate(shares: Array, rate: Array) -> Array:
    """(n,) shares of strings after every bit has flipped with chance `rate`."""

    def flip_first_and_rotate(_: Array, shares: Array) -> Array:
        return mutate_bits(shares.reshape(2, -1), rate, axis=0).T.reshape(-1)

    # Unrolled, XLA would fuse these steps into one expression that doubles with every bit.
    return lax.fori_loop(0, bit_count(shares), flip_first_and_rotate, shares)


def migration_chances(emigration: Array, immigration: Array, roulette: Array) -> Array:
    """(n, q, 2): the chances of each bit's values in the offspring of each string."""
    own = np.eye(2)[all_strings(bit_count(roulette))].astype(roulette.dtype)
    donated = marginals(roulette)
    return emigration[:, None, None] * own + immigration[:, None, None] * donated[None]

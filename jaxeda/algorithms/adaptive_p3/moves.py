"""The moves of the walker. A move is a packed string of the bits to flip."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.kernels import draws, keys
from jaxeda.kernels.arrays import count_true, indices
from jaxeda.kernels.packing import count_ones, nth_one, prefix_mask, single_bit

_SWAPS = 1 / 7  # of the moves of a round
_JUMPS = 1 / 3
_SECOND_STEPS = 1 / 8
_TAIL = 1.5  # a jump of k bits has a chance of about k^-1.5


def untested_flips(key: Array, untested: Array, count: int) -> Array:
    """(count, words) flips of different bits, drawn evenly from all over the set `untested`.

    If it holds too few, some moves are empty.
    """
    total = count_ones(untested)
    steps = indices(count + 1)
    edges = steps * (total // count) + steps * (total % count) // count
    widths = jnp.diff(edges)
    ranks = edges[:-1] + draws.integers(key, (count,), widths)
    return jnp.where(widths[:, None] > 0, single_bit(nth_one(untested, ranks), len(untested)), 0)


def mutations(
    key: Array, genes: Array, near_miss: Array, is_stuck: Array, length: int, count: int
) -> Array:
    """(count, words) single flips, flips on top of `near_miss`, swaps and jumps.

    Once the string `is_stuck`, all single flips but the first come on top of a swap.
    """
    flip_key, swap_key, jump_key = keys.split(key, 3)
    swaps = round(count * _SWAPS)
    jumps = math.ceil(count * _JUMPS)
    second = jumps + round(count * _SECOND_STEPS)
    flips = single_bit(draws.integers(flip_key, (count - swaps,), length), len(genes))
    spare = flips[second + 1 :]
    pairs = _swaps(swap_key, genes, length, swaps + len(spare))
    return jnp.concatenate(
        [
            flips[second : second + 1],
            spare | jnp.where(is_stuck, pairs[swaps:], 0),
            flips[jumps:second] | near_miss[None],
            pairs[:swaps],
            flips[:jumps] | _jumps(jump_key, length, len(genes), jumps),
        ]
    )


def _swaps(key: Array, genes: Array, length: int, count: int) -> Array:
    """Each clears a random one and sets a random zero."""

    def one_of(key: Array, bits: Array) -> Array:
        ranks = draws.integers(key, (count,), count_ones(bits))
        return single_bit(nth_one(bits, ranks), len(bits)) & bits[None]

    ones_and_zeros = jnp.stack([genes, genes ^ prefix_mask(length, len(genes))])
    cleared, newly_set = jax.vmap(one_of)(keys.split(key), ones_and_zeros)
    return cleared | newly_set


def _jumps(key: Array, length: int, words: int, count: int) -> Array:
    """Each flips every bit with a chance of 1/2, 1/4, ... or about 1/n, with a heavy tail."""
    rate_key, bit_key = keys.split(key)
    halvings = max(length.bit_length() - 1, 1)
    weights = 2 ** ((_TAIL - 1) * np.arange(halvings))
    bounds = (np.cumsum(weights) / weights.sum()).astype(np.float32)
    further = count_true(bounds[:-1, None] < draws.uniform32(rate_key, (1, count)), axis=0)
    moves = prefix_mask(length, words)[None]
    for halving in range(halvings):
        coins = draws.words(bit_key, (count, words), turn=halving)
        moves = jnp.where(further[:, None] >= halving, moves & coins, moves)
    return moves

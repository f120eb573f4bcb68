"""Between real variables and bin numbers. Values are in units of the box, so mostly in [0, 1]."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import by_column, count_true, divide, gather, indices, real, sort, stored
from jaxeda.kernels.lanes import repeat
from jaxeda.kernels.packing import count_ones, pack, prefix_mask, unpack, word_count

# (key, (n, d) values, number of bins) -> (d, bins - 1) ascending edges
Discretiser = Callable[[Array, Array, int], Array]

_MAX_ITERATIONS = 100


def fixed_width(key: Array, values: Array, bins: int) -> Array:
    """Bins of equal width over the whole range."""
    return jnp.broadcast_to(real(jnp.arange(1, bins)) / bins, (values.shape[1], bins - 1))


def fixed_height(key: Array, values: Array, bins: int) -> Array:
    """Bins with equally many values; an edge lies midway between two neighbours."""
    ordered = sort(values.T)
    first_above = jnp.minimum(jnp.arange(1, bins) * max(len(values) // bins, 1), len(values) - 1)
    return (ordered[:, first_above - 1] + ordered[:, first_above]) / 2


def k_means(key: Array, values: Array, bins: int) -> Array:
    """Bins around k-means centres, which start at uniform random places."""

    def edges_of(centres: Array) -> Array:
        return (centres[:-1] + centres[1:]) / 2

    def settle(ordered: Array, centres: Array) -> Array:
        sums = jnp.pad(jnp.cumsum(ordered), (1, 0))

        def move(carry: tuple[Array, Array, Array], active: Array) -> tuple[Array, Array, Array]:
            centres, _, iteration = carry
            ends = jnp.searchsorted(
                ordered, edges_of(centres), side="right", method="scan_unrolled"
            )
            ends = jnp.pad(ends, 1, constant_values=(0, len(ordered)))
            sizes = real(jnp.diff(ends))
            moved = jnp.where(active & (sizes > 0), divide(jnp.diff(sums[ends]), sizes), centres)
            return moved, jnp.any(moved != centres), iteration + 1

        start = centres, jnp.bool_(True), jnp.int32(0)
        end = repeat(lambda c: c[1] & (c[2] < _MAX_ITERATIONS), move, start, passes=10)
        return edges_of(end[0])

    return jax.vmap(settle)(sort(values.T), sort(draws.uniform(key, (values.shape[1], bins))))


DISCRETISERS: dict[str, Discretiser] = {
    "fixed_width": fixed_width,
    "fixed_height": fixed_height,
    "k_means": k_means,
}


def bin_numbers(values: Array, edges: Array) -> Array:
    """(n, d) bin numbers. A value on an edge belongs to the lower bin."""
    return count_true(values[None] > edges.T[:, None, :], axis=0)


def to_bits(numbers: Array, width: int) -> Array:
    """(n, d) bin numbers -> packed strings with `width` bits for each variable, high bit first."""
    bits = (numbers[:, :, None] >> indices(width)[None, None, ::-1]) & 1
    return pack(bits.reshape(len(numbers), -1))


def from_bits(strings: Array, dim: int, width: int) -> Array:
    """The inverse of `to_bits`."""
    bits = unpack(strings, dim * width).reshape(len(strings), dim, width)
    return jnp.sum(bits << indices(width)[None, None, ::-1], axis=2, dtype=jnp.int32)


def _by_bin(numbers: Array, bins: int) -> tuple[Array, Array, Array]:
    """A counting sort of one variable's (n,) bin numbers: the order, each bin's start and size."""
    count = len(numbers)
    members = jnp.tile(prefix_mask(count, word_count(count)), (bins, 1))
    for bit in range(bins.bit_length() - 1):
        has_bit = pack((numbers >> bit) & 1)[None]
        members &= jnp.where((indices(bins)[:, None] >> bit) & 1 == 1, has_bit, ~has_bit)
    members = stored(members)
    in_word = count_ones(members[..., None])
    ahead = jnp.cumsum(in_word.reshape(-1), dtype=jnp.int32).reshape(members.shape) - in_word
    row = indices(count)
    own_word = numbers * members.shape[1] + (row >> 5)
    earlier = gather(members.reshape(-1), own_word) & (1 << (row & 31).astype(jnp.uint32)) - 1
    place = gather(ahead.reshape(-1), own_word) + count_ones(earlier[:, None])
    order = jnp.zeros_like(row).at[place].set(row, mode="promise_in_bounds", unique_indices=True)
    return order, ahead[:, 0], count_ones(members)


def donors_in_bins(key: Array, parents: Array, wanted: Array, bins: int) -> Array:
    """For each of the (m, d) `wanted` bins, a random one of the (n, d) parents that lies in it.

    Where a bin is empty, any parent may be drawn.
    """
    order, starts, sizes = jax.vmap(lambda numbers: _by_bin(numbers, bins))(parents.T)
    starts = jnp.where(sizes > 0, starts, 0)
    sizes = jnp.where(sizes > 0, sizes, len(parents))
    offsets = draws.integers(key, wanted.shape, by_column(sizes.T, wanted))
    return by_column(order.T, by_column(starts.T, wanted) + offsets)

"""Orders of the items 0 to n - 1 along the last axis, and the moves that change them.

A move is a map of places, so a batch of moves is one gather. Its arguments are (rows, 1) places.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxeda.kernels.arrays import argsort, gather, indices


def at_places(rows: Array, places: Array) -> Array:
    """`rows[i, places[i, j]]` of (n, d) rows, for places known to be in range."""
    return gather(rows.reshape(-1), places + rows.shape[1] * indices(len(rows))[:, None])


def by_item(orders: Array, values: Array) -> Array:
    """(n, d) the value of each item, from those at the places. An item of d or more is dropped."""
    cells = jnp.zeros_like(values).at[indices(len(orders))[:, None], orders]
    return cells.set(values, mode="drop", wrap_negative_indices=False)


def places_like(orders: Array) -> Array:
    """0 to d - 1 in every row."""
    return lax.broadcasted_iota(jnp.int32, orders.shape, orders.ndim - 1)


def inverse(orders: Array) -> Array:
    """(..., d) the place of each item."""
    rows = orders.reshape(-1, orders.shape[-1])
    return by_item(rows, places_like(rows)).reshape(orders.shape)


def ranks(numbers: Array) -> Array:
    """(..., d) how many of a row's numbers come before each. Ties keep their order."""
    return inverse(argsort(numbers))


def cycles(own: Array, other: Array) -> Array:
    """(n, d) the first place of each place's cycle: a least set with the same items in both."""

    def doubled(_: Array, walk: tuple[Array, Array]) -> tuple[Array, Array]:
        firsts, ahead = walk
        return jnp.minimum(firsts, at_places(firsts, ahead)), at_places(ahead, ahead)

    start = places_like(own), at_places(inverse(own), other)
    return lax.fori_loop(0, own.shape[1].bit_length(), doubled, start)[0]


def swapped(dim: int, first: Array, second: Array) -> Array:
    """(rows, dim) the source of each place, after two places have traded their items."""
    places = indices(dim)[None]
    return jnp.where(places == first, second, jnp.where(places == second, first, places))


def reversed_between(dim: int, first: Array, second: Array) -> Array:
    """The same after the stretch between two places, both included, has been reversed."""
    places = indices(dim)[None]
    is_within = (places >= jnp.minimum(first, second)) & (places <= jnp.maximum(first, second))
    return jnp.where(is_within, first + second - places, places)


def shifted(
    dim: int, start: Array, to: Array, length: Array | int = 1, flipped: Array | bool = False
) -> Array:
    """The same after a stretch has moved, so that it begins at the place `to`."""
    places = indices(dim)[None]
    offset = places - to
    own = start + jnp.where(flipped, length - 1 - offset, offset)
    among_others = jnp.where(offset < 0, places, places - length)
    other = jnp.where(among_others < start, among_others, among_others + length)
    return jnp.where((offset >= 0) & (offset < length), own, other)

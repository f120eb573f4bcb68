"""Rows dealt into tiles of one cluster each, so that work by cluster is a batch of small products.

Without them, each cluster would pass over all rows, or each row would fetch its cluster's matrix.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import count_true, gather, indices
from jaxeda.kernels.packing import running_count


class Tiles(NamedTuple):
    """Where each row lies, and the reverse."""

    places: Array  # (n,), counted through all the tiles
    rows: Array  # (tiles, height); n marks an empty place
    clusters: Array  # (tiles,)

    def fill(self, values: Array) -> Array:
        """(n, d) -> (tiles, height, d), with zeros in the empty places."""
        return gather(jnp.pad(values, ((0, 1), (0, 0))), self.rows)

    def empty(self, tiled: Array) -> Array:
        """(tiles, height, d) -> (n, d)."""
        return gather(tiled.reshape(-1, tiled.shape[-1]), self.places)


def deal(labels: Array, clusters: int) -> Tiles:
    """Tiles for rows with (n,) labels."""
    count = len(labels)
    height = max(1, min(count // (2 * clusters), 32))
    tiles = count // height + clusters
    running = running_count(indices(clusters)[:, None] == labels[None, :])
    ends = jnp.cumsum((running[:, -1] + height - 1) // height, dtype=jnp.int32)
    starts = jnp.pad(ends[:-1], (1, 0))
    places = height * starts[labels] + running[labels, indices(count)] - 1
    rows = jnp.full(tiles * height, count, jnp.int32).at[places].set(indices(count))
    owners = count_true(ends[:-1, None] <= indices(tiles)[None, :], axis=0)
    return Tiles(places, rows.reshape(tiles, height), owners)

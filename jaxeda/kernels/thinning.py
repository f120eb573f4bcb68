"""Choosing evenly spread rows of a front, in NumPy or in JAX. Rows of infinite cost are empty."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxeda.kernels.arrays import argmax, get, library_of, put

_CODE_BITS = 30
_GOLDEN = 0.6180339887


def _in_unit_cube(costs: Any) -> Any:
    """(M, n) each objective as a share of its range. Empty rows lie at 0."""
    xp, is_held = library_of(costs), np.inf > costs.T
    halves = xp.where(xp.isfinite(costs.T), costs.T / 2, np.inf)
    above = halves - xp.nan_to_num(xp.min(halves, axis=1, keepdims=True))
    above = xp.where(is_held & xp.isfinite(above), above, 0)
    ranges = xp.max(above, axis=1, keepdims=True)
    return (above / xp.where(ranges > 0, ranges, 1)).astype(np.float32)


def _are_extremes(costs: Any) -> Any:
    """(n,) which rows are the first with the lowest cost in some objective."""
    xp = library_of(costs)
    best = xp.argmin(costs, axis=0).astype(np.int32)
    return xp.any(xp.arange(len(costs), dtype=np.int32)[:, None] == best[None], axis=1)


def on_coarser_grid(costs: Any, count: int) -> Any:
    """(n,) which `count` rows to keep: the extremes, and one for each cell of a fine enough grid.

    In Z-order, the highest bit in which a row's code differs from that of the row before it gives
    the coarsest grid on which it opens a cell. So two sorts serve for all grids.
    """
    xp, (rows, objectives) = library_of(costs), costs.shape
    depth = max(_CODE_BITS // objectives, 1)
    cells = (_in_unit_cube(costs)[:_CODE_BITS] * (2**depth - 0.5)).astype(np.int32)
    bits, places = np.arange(depth, dtype=np.int32), np.arange(len(cells), dtype=np.int32)
    shifts = (bits[:, None] * len(cells) + places[None])[..., None]
    codes = xp.sum((cells[None] >> bits[:, None, None] & 1) << shifts, axis=(0, 1), dtype=np.int32)
    is_held = costs[:, 0] < np.inf
    order = xp.argsort(xp.where(is_held, codes, 2**_CODE_BITS), stable=True)
    novelty = (codes[order] ^ xp.roll(codes[order], 1)).astype(np.float32)
    novelty += (np.arange(rows) * _GOLDEN % 1).astype(np.float32)  # within a cell, any will do
    novelty = xp.where(_are_extremes(costs)[order], np.inf, novelty)
    kept = order[xp.argsort(xp.where(is_held[order], -novelty, np.inf), stable=True)[:count]]
    if xp is np:
        return np.isin(np.arange(rows), kept) & is_held
    return jnp.zeros(rows, bool).at[kept].set(True) & is_held


def far_apart(costs: Any, count: int) -> Any:
    """(n,) which `count` rows to keep: the extremes, and then each time the farthest from all."""
    xp, is_held, places = library_of(costs), costs[:, 0] < np.inf, _in_unit_cube(costs)
    # A row that is kept has the distance -1, and an empty one -2. An extreme stays infinitely far.
    floors = xp.where(_are_extremes(costs), np.inf, -2).astype(np.float32)
    distances = xp.where(is_held, xp.maximum(floors, len(places) + 1), -2).astype(np.float32)
    if xp is np:
        places = np.ascontiguousarray(places)
        for _ in range(min(count, int(is_held.sum()))):
            row = distances.argmax()
            squares = np.square(places - places[:, row, None]).sum(axis=0)
            np.minimum(distances, np.maximum(squares, floors), out=distances)
            distances[row] = -1
        return is_held & (distances == -1)

    def keep_next(_: Any, distances: Any) -> Any:
        row = argmax(distances)
        squares = jnp.sum((places - get(places, row, axis=1)[:, None]) ** 2, axis=0)
        return put(jnp.minimum(distances, jnp.maximum(squares, floors)), row, jnp.float32(-1))

    return is_held & (lax.fori_loop(0, count, keep_next, distances) == -1)

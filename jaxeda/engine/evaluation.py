"""Calling a compiled objective on a batch."""

from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeda.kernels.arrays import indices, stored
from jaxeda.kernels.lanes import by_path
from jaxeda.objective.compiled import Objective
from jaxeda.protocol.batch import Batch, unevaluated

ROWS = "rows"  # the axis of the devices that share the batches of a run
_BLOCK = 1024
# The numbers in a block of rows that are drawn as they are needed, on each path.
_IN_CACHE, _ON_DEVICE = 2**18, 2**24
_LEAST_ROWS = 4
_SHARERS = jax.make_user_context(1)


def shared_among(devices: int) -> AbstractContextManager[Any]:
    """A block in which code is traced for so many devices along the axis `ROWS`."""
    return _SHARERS(devices)


def evaluate(objective: Objective, key: Array, batch: Batch) -> Array:
    """The values of a batch. A row gets the same noise on any path and on any device."""
    if _SHARERS.value > 1:
        return _on_all_devices(objective, key, batch, _SHARERS.value)
    if batch.source is not None:
        return _of_rows(objective, _keys_of(objective, key, batch), batch, 0, len(batch.valid))
    return _of_stored(objective, key, batch)


def _blocks_of(rows: int) -> tuple[int, int]:
    """Their count and size. The last one ends with the rows, and so may overlap the one before."""
    blocks = -(-rows // _BLOCK)
    return blocks, -(-rows // blocks)


def _joined(blocks: Array, rows: int) -> Array:
    before_last = rows - blocks.shape[1]
    return jnp.concatenate([lax.collapse(blocks[:-1], 0, 2)[:before_last], blocks[-1]])


def _key_of_block(objective: Objective, key: Array, index: Array) -> Array:
    return jax.random.fold_in(key, index) if objective.has_key_for_each else key


def _of_stored(objective: Objective, key: Array, batch: Batch) -> Array:
    """The single path takes a block of rows at a time, and goes no further than the last valid one.

    That keeps the objective's intermediate arrays in a CPU's cache. The batched path takes all rows
    at once, with the noise that each would get in its block.
    """
    rows = len(batch.valid)
    if rows <= _BLOCK:
        return objective.values(key, batch)
    blocks, size = _blocks_of(rows)

    def values_of(index: Array) -> Array:
        return objective.values(
            _key_of_block(objective, key, index), batch.part(index * size, size)
        )

    def in_turn() -> Array:
        def fill(index: Array, values: Array) -> Array:
            return lax.dynamic_update_slice_in_dim(values, values_of(index), index * size, axis=0)

        last = jnp.max(jnp.where(batch.valid, indices(rows), -1))
        is_in_last = objective.has_key_for_each & (last >= rows - size)
        needed = jnp.where(is_in_last, blocks, last // size + 1)
        blank = unevaluated(*objective.criteria.shape(rows))
        return lax.fori_loop(jnp.int32(0), needed, fill, blank)

    def at_once() -> Array:
        if not objective.has_key_for_each:
            return objective.values(key, batch)
        return _joined(jax.vmap(values_of)(indices(blocks)), rows)

    return by_path(single=in_turn, batched=at_once)


def _keys_of(objective: Objective, key: Array, batch: Batch) -> Array:
    """The keys that `_of_stored` gives the rows: one for each, or one for all."""
    rows = len(batch.valid)
    if rows <= _BLOCK or not objective.has_key_for_each:
        return objective.keys(key, rows)
    blocks, size = _blocks_of(rows)

    def of_block(index: Array) -> Array:
        return objective.keys(_key_of_block(objective, key, index), size)

    return _joined(jax.vmap(of_block)(indices(blocks)), rows)


def _of_rows(objective: Objective, keys: Array, batch: Batch, first: Any, count: int) -> Array:
    """The values of `count` rows. Rows that a source draws are never all in memory."""

    def values_of(start: Any, size: int) -> Array:
        own = lax.dynamic_slice_in_dim(keys, start, size) if keys.ndim else keys
        part = batch.part(start, size)
        if batch.source is not None:
            part.genes = stored(part.genes)  # a CPU is far slower to draw them layer by layer
        return objective.values_with(own, part)

    def in_blocks(numbers: int) -> Array:
        blocks = -(-count // max(numbers // batch.genes.shape[1], _LEAST_ROWS))
        size = batch.whole_groups(-(-count // blocks))
        if size >= count:
            return values_of(first, count)
        starts = first + jnp.minimum(indices(-(-count // size)) * size, count - size)
        return _joined(lax.map(lambda start: values_of(start, size), starts), count)

    if batch.source is None:
        return values_of(first, count)
    return by_path(single=lambda: in_blocks(_IN_CACHE), batched=lambda: in_blocks(_ON_DEVICE))


def _on_all_devices(objective: Objective, key: Array, batch: Batch, devices: int) -> Array:
    """Each device has the whole run, and evaluates its share of the rows."""
    rows = len(batch.valid)
    share = batch.whole_groups(-(-rows // devices))
    first = jnp.minimum(lax.axis_index(ROWS) * share, rows - share)
    values = _of_rows(objective, _keys_of(objective, key, batch), batch, first, share)
    return _joined(lax.all_gather(values, ROWS)[: -(-rows // share)], rows)

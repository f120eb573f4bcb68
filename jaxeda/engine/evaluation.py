"""Calling a compiled objective on a batch."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeda.kernels.arrays import indices
from jaxeda.kernels.lanes import by_path
from jaxeda.objective.compiled import Objective
from jaxeda.protocol.batch import Batch, unevaluated

_BLOCK = 1024


def evaluate(objective: Objective, key: Array, batch: Batch) -> Array:
    """The values of a batch.

    The single path takes a block of rows at a time, which keeps the objective's intermediate arrays
    in a CPU's cache, and goes no further than the last valid row. The batched path takes all rows
    at once, with the noise that each would get in its block.
    """
    rows = len(batch.valid)
    if rows <= _BLOCK:
        return objective.values(key, batch)
    blocks = -(-rows // _BLOCK)
    size = -(-rows // blocks)
    overlap = rows - size  # the last block starts here, and overwrites the end of the one before

    def values_of(index: Array) -> Array:
        part = jax.tree.map(lambda a: lax.dynamic_slice_in_dim(a, index * size, size), batch)
        return objective.values(jax.random.fold_in(key, index), part)

    def in_turn() -> Array:
        def fill(index: Array, values: Array) -> Array:
            return lax.dynamic_update_slice_in_dim(values, values_of(index), index * size, axis=0)

        last = jnp.max(jnp.where(batch.valid, indices(rows), -1))
        needed = jnp.where(objective.noisy & (last >= overlap), blocks, last // size + 1)
        blank = unevaluated(*objective.criteria.shape(rows))
        return lax.fori_loop(jnp.int32(0), needed, fill, blank)

    def at_once() -> Array:
        if not objective.noisy:
            return objective.values(key, batch)
        values = jax.vmap(values_of)(indices(blocks))
        return jnp.concatenate([lax.collapse(values[:-1], 0, 2)[:overlap], values[-1]])

    return by_path(single=in_turn, batched=at_once)

"""Optimal mixing for several objectives: whose genes an individual gets, and what it keeps."""

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.gomea.mixing import Mixers, settled
from jaxeda.algorithms.mo_gomea.clusters import MIDDLE
from jaxeda.kernels import draws
from jaxeda.kernels.archive import Archive
from jaxeda.kernels.arrays import argmin, count_true, gather, indices
from jaxeda.kernels.packing import nth_one, pack
from jaxeda.kernels.pareto import dominates


def elitists(key: Array, archive: Archive, extremes: Array, each: int) -> Array:
    """(block, each) places of the archive: the best in a mixer's own objective, or else any."""
    ranks = draws.integers(key, (len(extremes) * each,), count_true(archive.is_held))
    anywhere = jnp.minimum(nth_one(pack(archive.is_held), ranks), len(archive.genes) - 1)
    best = gather(argmin(archive.cost_columns), jnp.maximum(extremes, 0))
    return jnp.where((extremes == MIDDLE)[:, None], anywhere.reshape(-1, each), best[:, None])


def judge(
    key: Array, mixers: Mixers, costs: Array, extremes: Array, archive: Archive, is_new: Array
) -> Mixers:
    """Keep or undo each trial, which has been offered to the archive and `is_new` to it or not."""
    counts = (extremes == MIDDLE)[:, None] | (extremes[:, None] == indices(costs.shape[1])[None])
    is_no_worse = jnp.all(~counts | (costs <= mixers.costs), axis=1)
    is_better = is_no_worse & jnp.any(counts & (costs < mixers.costs), axis=1)
    is_on_front = ~jnp.any(dominates(archive.costs, costs), axis=0)
    is_forced, is_middle = mixers.step > mixers.order.shape[1], extremes == MIDDLE
    kept = jnp.where(
        is_forced, is_better | (is_middle & is_new), is_no_worse | (is_middle & is_on_front)
    )
    places = elitists(key, archive, extremes, 1)[:, 0]
    fallback = gather(archive.genes, places), gather(archive.costs, places)
    return settled(mixers, costs, mixers.trying & kept, fallback)

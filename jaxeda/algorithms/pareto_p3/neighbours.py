"""Pareto local search: small changes to members of the archive, by one of several moves each."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeda.algorithms.adaptive_p3 import linkage
from jaxeda.kernels import draws, keys
from jaxeda.kernels.archive import Archive
from jaxeda.kernels.arrays import argmax, count_true, gather, indices, real, stored
from jaxeda.kernels.packing import pack, unpack
from jaxeda.models.pyramid import Pyramid, dissenters
from jaxeda.operators.directions import Extent, nearest_to

MOVES = ("flip", "swap", "jump", "crossover", "linked group")


def _parents(key: Array, archive: Archive, tries: Array, count: int) -> Array:
    """(count,) places. A member that has been tried less is far likelier."""
    least = jnp.min(tries, where=archive.is_held, initial=2**30)
    weights = jnp.where(archive.is_held, (real(least + 1) / real(tries + 1)) ** 6, 0)
    return draws.categorical(key, weights, (count,))


def _mates(key: Array, archive: Archive, extent: Extent, parents: Array) -> Array:
    """Members at all scales of nearness on the front."""
    reach_key, offset_key = keys.split(key)
    shares = extent.shares(gather(archive.costs, parents))
    reach = 2 ** (-6 * draws.uniform(reach_key, (len(parents), 1)))
    return nearest_to(
        archive, extent, stored(shares + reach * draws.bell(offset_key, shares.shape))
    )


def _one_of(among: Array, luck: Array) -> Array:
    """(n, length) one of the bits that are `among` in each row, if there is any."""
    return among & (indices(luck.shape[1])[None] == argmax(jnp.where(among, luck, 0))[:, None])


def _twins(pyramid: Pyramid, bits: Array, seed: Array) -> Array:
    """The variables that have always changed with the seed, among the crew's local optima."""
    differing = dissenters(pyramid, jnp.int32(0), bits)
    counts = linkage.head_counts(differing)
    return linkage.kinship(differing, counts, pyramid.sizes[0], seed).twins & (counts > 0)


def neighbours(
    key: Array,
    archive: Archive,
    extent: Extent,
    tries: Array,
    moves: Array,
    length: int,
    pyramid: Pyramid | None,
) -> tuple[Array, Array]:
    """The (n, words) trials for these (n,) numbers of `MOVES`, and the places of their parents."""
    parent_key, mate_key, luck_key, size_key = keys.split(key, 4)
    parents = stored(_parents(parent_key, archive, tries, len(moves)))
    mates = stored(_mates(mate_key, archive, extent, parents))
    bits, others = (unpack(gather(archive.genes, own), length) == 1 for own in (parents, mates))
    luck = stored(draws.uniform32(luck_key, bits.shape))
    size, seeds = draws.uniform32(size_key, (len(moves), 1)), argmax(luck)
    flip, differs = indices(length)[None] == seeds[:, None], bits != others
    apart = count_true(differs, axis=1)[:, None].astype(jnp.float32)
    group = flip if pyramid is None else jax.vmap(_twins, (None, 0, 0))(pyramid, bits, seeds)
    flips = lax.select_n(
        jnp.broadcast_to(moves[:, None], bits.shape),
        flip,
        _one_of(bits, luck) | _one_of(~bits, luck),
        flip | (luck * length * size < 1) & (luck < 0.5),
        differs & (luck * apart < (apart / 2) ** (size**0.5)),
        group,
    )
    flips = jnp.where(jnp.any(flips, axis=1, keepdims=True), flips, flip)
    return pack(bits ^ flips), parents

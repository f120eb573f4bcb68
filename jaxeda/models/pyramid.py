"""A pyramid of populations, in which a string rises one level whenever mixing improves it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import gather, get, indices
from jaxeda.kernels.packing import WORD, count_ones, nth_one, pack, prefix_mask, word_count


class Pyramid(NamedTuple):
    """A full level overwrites its oldest member."""

    columns: Array  # (levels, words, n): bit r of word w is that variable of member 32 w + r
    sizes: Array  # (levels,)
    turns: Array  # (levels,) the place of each level's next member
    fingerprints: Array  # (2, levels, capacity)

    @property
    def levels(self) -> int:
        """How many levels there can be."""
        return len(self.sizes)

    def has_level(self, level: Array) -> Array:
        """Whether these levels hold any member."""
        return self.sizes.at[level].get(mode="fill", fill_value=0) > 0


def empty_pyramid(length: int, levels: int, capacity: int) -> Pyramid:
    """A pyramid for strings of `length` bits, with `capacity` places on each level."""
    return Pyramid(
        columns=jnp.zeros((levels, word_count(capacity), length), jnp.uint32),
        sizes=jnp.zeros(levels, jnp.int32),
        turns=jnp.zeros(levels, jnp.int32),
        fingerprints=jnp.zeros((2, levels, capacity), jnp.uint32),
    )


def store(pyramid: Pyramid, bits: Array, level: Array, wanted: Array) -> tuple[Pyramid, Array]:
    """Add (n,) `bits` to a level if that is `wanted` and no level has them. Also say if it did."""
    capacity = pyramid.fingerprints.shape[2]
    fingerprint = draws.fingerprint(pack(bits))
    matches = pyramid.fingerprints == fingerprint[:, None, None]
    known = jnp.any(matches[0] & matches[1])
    added = wanted & ~known & (level < pyramid.levels)

    level = jnp.minimum(level, pyramid.levels - 1)
    place = get(pyramid.turns, level)
    slot = added.astype(jnp.uint32) << (place % WORD).astype(jnp.uint32)
    old = pyramid.columns[level, place // WORD]
    new = jnp.where(bits, old | slot, old & ~slot)
    noted = jnp.where(added, fingerprint, pyramid.fingerprints[:, level, place])
    grown = (added & (indices(pyramid.levels) == level)).astype(jnp.int32)
    after = Pyramid(
        columns=pyramid.columns.at[level, place // WORD].set(new),
        sizes=jnp.minimum(pyramid.sizes + grown, capacity),
        turns=(pyramid.turns + grown) % capacity,
        fingerprints=pyramid.fingerprints.at[:, level, place].set(noted),
    )
    return after, added


def dissenters(pyramid: Pyramid, level: Array, bits: Array) -> Array:
    """(words, n): for each variable, the set of a level's members that differ from (n,) `bits`."""
    columns = gather(pyramid.columns, level)
    members = prefix_mask(gather(pyramid.sizes, level), len(columns))
    return jnp.where(bits[None], ~columns, columns) & members[:, None]


def donation(word: Array, differing: Array, candidates: Array) -> Array:
    """(n,) where one of the (words,) set of `candidates` differs, of `dissenters` `differing`.

    The random `word` chooses the donor.
    """
    count = jnp.maximum(count_ones(candidates), 1).astype(jnp.uint32)
    donor = nth_one(candidates, (word % count).astype(jnp.int32)[None])[0]
    return (gather(differing, donor // WORD) >> (donor % WORD).astype(jnp.uint32)) & 1 == 1

"""Messy-coded individuals: lists of (position, value) genes that overwrite a template."""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import count_true, indices, stored
from jaxeda.kernels.packing import WORD, pack, running_count, unpack
from jaxeda.operators.selection import fitness


class Viruses(NamedTuple):
    """A gene is `2 * position + value`. Only the first `lengths` genes of a row count."""

    genes: Array  # (viruses, capacity)
    lengths: Array  # (viruses,)


def infect(template: Array, viruses: Viruses) -> Array:
    """The packed template with each virus written over it; a position's last gene wins."""
    count, capacity = viruses.genes.shape
    column, bits = indices(capacity)[None], WORD * len(template)
    # Each gene is stamped with its place in the list, so that the largest stamp is the last gene.
    stamps = jnp.where(column < viruses.lengths[:, None], 2 * column + 2 + (viruses.genes & 1), 0)
    places = bits * indices(count)[:, None] + (viruses.genes >> 1)
    written = (
        jnp.tile(unpack(template, bits), count).at[places].max(stamps, mode="promise_in_bounds")
    )
    return pack((written & 1).reshape(count, bits))


def random_viruses(key: Array, length: int, patterns: Array, donors: Array) -> Viruses:
    """1 to `length` random genes, followed by each packed donor's genes under its pattern."""
    count_key, gene_key = jax.random.split(key)
    count, capacity = len(patterns), 2 * length
    lengths = 1 + draws.integers(count_key, (count,), length)
    genes = draws.integers(gene_key, (count, capacity), 2 * length)
    marked = unpack(patterns, length) == 1
    place = jnp.where(marked, lengths[:, None] + running_count(marked) - 1, capacity)
    donated = 2 * indices(length)[None] + unpack(donors, length)
    genes = genes.at[indices(count)[:, None], place].set(donated, mode="drop")
    return Viruses(genes, lengths + count_true(marked, axis=1))


_A1, _A2, _B1, _B2, _NOTHING = range(5)


def _splices(a_cut: bool, b_cut: bool, luck: tuple[bool, ...]) -> dict[int, int]:
    """Which piece is appended to which. An uncut parent is its own first piece."""
    if a_cut and b_cut and luck[0]:
        return {_A1: _B2, _B1: _A2} if luck[1] else {_A1: _B2}
    attempts = {
        (False, False): [(_A1, _B1), (_B1, _A1)],
        (True, False): [(_A1, _B1), (_B1, _A2)],
        (False, True): [(_A1, _B2), (_B1, _B2), (_B1, _A1)],
        (True, True): [(_A1, _B2), (_B2, _B1), (_B1, _A2)],
    }[a_cut, b_cut]
    return dict(list(itertools.compress(attempts, luck))[:1])


@functools.cache
def _splice_table() -> tuple[np.ndarray, np.ndarray]:
    """For each outcome of two cuts and three splices: which pieces lead, and their tails."""
    leads, tails = [], []
    for a_cut, b_cut, *luck in itertools.product((False, True), repeat=5):
        joined, exists = _splices(a_cut, b_cut, tuple(luck)), (True, a_cut, True, b_cut)
        leads.append([exists[piece] and piece not in joined.values() for piece in range(4)])
        tails.append([joined.get(piece, _NOTHING) for piece in range(4)])
    return np.array(leads), np.array(tails, np.int32)


def _weak_tournament(key: Array, costs: Array, shape: tuple[int, ...]) -> Array:
    """Of two distinct viruses, keep one with a chance in proportion to its fitness."""
    first_key, second_key, spin_key = jax.random.split(key, 3)
    count, weights = len(costs), fitness(costs)
    first = draws.integers(first_key, shape, count)
    second = (first + 1 + draws.integers(second_key, shape, count - 1)) % count
    spin = draws.uniform(spin_key, shape) * (weights[first] + weights[second])
    return jnp.where(spin < weights[first], first, second)


def cut_and_splice(
    key: Array, viruses: Viruses, costs: Array, cut_rate: Array, splice_rate: Array
) -> Viruses:
    """A new population of the pieces of selected pairs. A child too long loses its first genes."""
    pair_key, cut_key, point_key, splice_key = jax.random.split(key, 4)
    count, capacity = viruses.genes.shape
    parents = _weak_tournament(pair_key, costs, (count, 2))
    whole = viruses.lengths[parents]
    cut = (whole > 1) & draws.bernoulli(cut_key, cut_rate * whole.astype(float), whole.shape)
    point = jnp.where(cut, 1 + draws.integers(point_key, whole.shape, whole - 1), whole)

    def pieces(first: Array, second: Array) -> Array:
        return jnp.pad(jnp.stack([first, second], axis=2).reshape(count, 4), ((0, 0), (0, 1)))

    starts, sizes = (
        pieces(parents * capacity, parents * capacity + point),
        pieces(point, whole - point),
    )
    events = jnp.concatenate([cut, draws.bernoulli(splice_key, splice_rate, (count, 3))], axis=1)
    outcome = jnp.sum(events.astype(jnp.int32) << (4 - indices(5))[None], axis=1)
    leads, tails = (jnp.asarray(table)[outcome] for table in _splice_table())
    pair, head = jnp.nonzero(leads, size=count)
    tail = tails[pair, head]
    total = sizes[pair, head] + sizes[pair, tail]
    place = indices(capacity)[None] + jnp.maximum(total - capacity, 0)[:, None]
    head_size, head_start, tail_start = (
        a[:, None] for a in (sizes[pair, head], starts[pair, head], starts[pair, tail])
    )
    source = place + jnp.where(place < head_size, head_start, tail_start - head_size)
    genes = stored(viruses.genes.reshape(-1).at[source].get(mode="clip"))
    return Viruses(genes, jnp.minimum(total, capacity))


def mutate_viruses(
    key: Array, viruses: Viruses, remove: Array, alter: Array, add: Array
) -> Viruses:
    """With these chances, each virus loses a gene, has one changed, and gains one."""
    chance_key, where_key, gene_key = jax.random.split(key, 3)
    genes, lengths = viruses
    count, capacity = genes.shape
    column = indices(capacity)[None]
    chance, spot = draws.uniform(chance_key, (4, count)), draws.words(where_key, (2, count)) >> 1
    new = draws.integers(gene_key, (2, count, 1), capacity)

    def chosen(happens: Array, spot: Array) -> Array:
        return jnp.where(happens, spot.astype(jnp.int32) % lengths, capacity)[:, None]

    removes = (chance[0] < remove) & (lengths > 1)
    genes = jnp.where(column >= chosen(removes, spot[0]), jnp.roll(genes, -1, axis=1), genes)
    lengths -= removes.astype(jnp.int32)
    altered = jnp.where(chance[3][:, None] < 0.25, (new[0] & ~1) | (genes & 1), genes ^ 1)
    genes = jnp.where(column == chosen(chance[1] < alter, spot[1]), altered, genes)
    genes = jnp.where(column == lengths[:, None], new[1], genes)
    return Viruses(genes, jnp.minimum(lengths + (chance[2] < add).astype(jnp.int32), capacity))

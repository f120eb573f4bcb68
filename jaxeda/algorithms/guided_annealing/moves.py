"""The kinds of move, and the features of an order that each removes and adds.

A feature is a pair: two neighbours, an item and its successor, an item and its place, or an item
and one that comes later. Each kind of move changes few features of one of these four sorts.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import gather, indices
from jaxeda.kernels.orders import reversed_between, shifted, swapped

KINDS = ("reversal", "shift", "directed shift", "swap", "insertion")
REVERSAL, SHIFT, DIRECTED_SHIFT, SWAP, INSERTION = range(len(KINDS))
NEIGHBOURS, SUCCESSORS, PLACES, PRECEDENCES = range(SORTS := 4)
SORT_OF_KIND = np.array([NEIGHBOURS, NEIGHBOURS, SUCCESSORS, PLACES, PRECEDENCES], np.int32)
_LONGEST_SHIFT = 6  # items; a directed one takes up to half of all


class Moves(NamedTuple):
    """(rows, 1) moves of one kind. With a `target` of (1, n), a row stands for n moves.

    A swap or an insertion takes the item at `start` to the place `target`. A shift takes a stretch
    from `start` into the gap after `target`, and a reversal joins the items at the two places.

    Attributes:
        leads: Whether the gap after the last place is taken to be the one before the first.
    """

    start: Array
    length: Array
    flipped: Array
    leads: Array
    target: Array


class Terms(NamedTuple):
    """The numbers of features, and for each -1 if a move removes it, 1 if it adds it, or else 0."""

    features: Array
    signs: Array


def feature_count(dim: int) -> int:
    """Neighbours and precedences need half of a square each."""
    return 3 * dim * dim


def _feature(sort: Array | int, first: Array, second: Array, dim: int) -> Array:
    low, high = jnp.minimum(first, second), jnp.maximum(first, second)
    row = jnp.where(sort == NEIGHBOURS, low, jnp.where(sort == PRECEDENCES, high, first))
    row_start = (row + dim * (sort % PRECEDENCES)).astype(jnp.uint32) * jnp.uint32(dim)
    return row_start + (first + second - row).astype(jnp.uint32)


def sort_of(kind: Array) -> Array:
    """The sort of the features by which this kind of move is judged."""
    return gather(jnp.asarray(SORT_OF_KIND), kind)


def _shifts(kind: Array) -> Array:
    return (kind == SHIFT) | (kind == DIRECTED_SHIFT)


def random_moves(key: Array, kind: Array, count: int, dim: int) -> Moves:
    """So many rows with all targets. Their starts are spread evenly, so that few are the same."""
    place, size, flip, lead = draws.uniform32(key, (4, count, 1))
    longest = jnp.where(kind == SHIFT, min(_LONGEST_SHIFT, dim / 2), dim / 2).astype(jnp.float32)
    length = jnp.where(_shifts(kind), jnp.maximum(longest**size, 1), 1).astype(jnp.int32)
    share = (indices(count)[:, None].astype(jnp.float32) + place) / count
    starts = dim - length + 1
    start = jnp.minimum((share * starts.astype(jnp.float32)).astype(jnp.int32), starts - 1)
    return Moves(start, length, (kind == SHIFT) & (flip < 0.5), lead < 0.5, indices(dim)[None])


def are_changes(kind: Array, moves: Moves, dim: int) -> Array:
    """Which moves change the features of their sort."""
    ahead = moves.target - moves.start
    ahead = jnp.where(ahead < 0, ahead + dim, ahead)
    least = jnp.where(kind == REVERSAL, 2, moves.length)
    return (ahead >= least) & ((kind >= SWAP) | (ahead < dim - 1))


def applied(kind: Array, moves: Moves, order: Array) -> Array:
    """(rows, n) the order after each move."""
    dim, (start, length, flipped, leads, target) = len(order), moves
    low, high = jnp.minimum(start, target), jnp.maximum(start, target)
    at_front = leads & (high == dim - 1)
    ends = jnp.where(at_front, 0, low + 1), jnp.where(at_front, low, high)
    after_gap = jnp.where(target > start, target + 1 - length, target + 1)
    to = jnp.where(_shifts(kind), jnp.where(leads & (target == dim - 1), 0, after_gap), target)
    sources = jnp.where(
        kind == REVERSAL,
        reversed_between(dim, *ends),
        jnp.where(
            kind == SWAP, swapped(dim, start, target), shifted(dim, start, to, length, flipped)
        ),
    )
    return gather(order, jnp.where(are_changes(kind, moves, dim), sources, indices(dim)[None]))


def link_terms(kind: Array, moves: Moves, order: Array) -> list[Terms]:
    """The six terms of any move but an insertion, each in the least shape that it needs.

    All these moves cut a pair at the target, and join its two parts to two ends from the start.
    """
    dim, shifts, swaps = len(order), _shifts(kind), kind == SWAP

    def item(place: Array) -> Array:
        return gather(order, lax.rem(place + dim, jnp.int32(dim)))

    def term(sign: Array | int, first: Array, second: Array) -> Terms:
        return Terms(_feature(sort_of(kind), first, second, dim), jnp.asarray(sign, jnp.float32))

    before, first = item(moves.start - 1), item(moves.start)
    last, after = item(moves.start + moves.length - 1), item(moves.start + moves.length)
    left, right = item(moves.target), jnp.where(swaps, moves.target, item(moves.target + 1))
    head = jnp.where(swaps, moves.start, jnp.where(moves.flipped, last, first))
    tail = jnp.where(kind == REVERSAL, after, jnp.where(moves.flipped, first, last))
    only_shifts = shifts.astype(jnp.int32)
    return [
        term(-1, left, right),
        term(-1, last, jnp.where(swaps, moves.start, after)),
        term(-only_shifts, before, first),
        term(1, left, head),
        term(1, tail, right),
        term(only_shifts, before, after),
    ]


def passing_terms(moves: Moves, order: Array) -> Terms:
    """(rows, n) the term of each place, if an inserted item passes it on its way to the right."""
    own, others = gather(order, moves.start), order[None]
    signs = jnp.sign(others - own).astype(jnp.float32)
    return Terms(_feature(PRECEDENCES, own, others, len(order)), signs)


def insertion_terms(moves: Moves, order: Array) -> Terms:
    """(rows, n) the terms of insertions."""
    features, signs = passing_terms(moves, order)
    places = indices(len(order))[None]
    way = jnp.sign(places - moves.start) + jnp.sign(moves.target - places)
    return Terms(features, signs * jnp.sign(way).astype(jnp.float32))


def item_feature(moves: Moves, order: Array) -> Array:
    """(rows, 1) a feature that stands for the moved item alone."""
    own = gather(order, moves.start)
    return _feature(PRECEDENCES, own, own, len(order))

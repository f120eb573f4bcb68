"""The profit of filling a knapsack with the chosen items in a given order, while they fit."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda.kernels.arrays import count_true, gather, indices, real, running_sum, stored
from jaxeda.kernels.lanes import by_path
from jaxeda.kernels.packing import WORD
from jaxeda_problems._binary import word_reader

_LONG_LOOP = 128


class Items(NamedTuple):
    """The items in their order, as (groups, 32) arrays."""

    positions: Array
    weights: Array
    profits: Array


def in_groups(*arrays: np.ndarray) -> Items:
    """The last group is filled up with items that weigh nothing and are worth nothing."""
    return Items._make(np.pad(a, (0, -len(a) % WORD)).reshape(-1, WORD) for a in arrays)


def _bit(words: Array, place: Array | int) -> Array:
    return (words >> jnp.asarray(place).astype(jnp.uint32)) & 1


def _in_order(genes: Array, positions: Array) -> Array:
    """(groups, n) words whose bits are those at the (groups, 32) `positions` of each string."""
    columns = stored(genes.T)

    def add_bit(words: Array, own: tuple[Array, Array]) -> tuple[Array, None]:
        place, position = own
        bit = _bit(gather(columns, position >> 5), position[:, None] & WORD - 1)
        return words | bit << place, None

    empty = jnp.zeros((len(positions), len(genes)), jnp.uint32)
    places = jnp.arange(WORD, dtype=jnp.uint32)
    return stored(lax.scan(add_bit, empty, (places, positions.T), unroll=True)[0])


def _group_sums(words: Array, values: Array) -> Array:
    """(groups, n) sums of the chosen among (groups, 32) values. Unrolled, it is one vector loop."""

    def add_item(total: Array, own: tuple[Array, Array]) -> tuple[Array, None]:
        place, value = own
        return total + jnp.where(_bit(words, place) == 1, value[:, None], 0), None

    return lax.scan(
        add_item, jnp.zeros(words.shape, float), (indices(WORD), values.T), unroll=True
    )[0]


def _group_by_group(items: Items, capacity: Array, genes: Array) -> Array:
    """The groups before the first that overflows count whole; only that one is taken apart."""
    string = indices(len(genes))
    words = _in_order(genes, items.positions)
    loads = running_sum(stored(_group_sums(words, items.weights)).T)
    gains = running_sum(stored(_group_sums(words, items.profits)).T)
    last = count_true(loads[:, :-1] <= capacity, axis=1)
    room = capacity - jnp.where(last > 0, loads[string, last - 1], 0)
    in_whole_groups = jnp.where(last > 0, gains[string, last - 1], 0)

    chosen = _bit(words[last, string][:, None], indices(WORD)[None]) == 1
    load = running_sum(jnp.where(chosen, gather(items.weights, last), 0))
    kept = chosen & (load <= room[:, None])
    return in_whole_groups + jnp.sum(jnp.where(kept, gather(items.profits, last), 0), axis=1)


def _item_by_item(items: Items, capacity: Array, genes: Array, count: int) -> Array:
    word = word_reader(genes)

    def add(sums: tuple[Array, Array], item: Items) -> tuple[tuple[Array, Array], None]:
        load, total = sums
        chosen = _bit(word(item.positions // WORD), item.positions % WORD) == 1
        load += jnp.where(chosen, item.weights, 0)
        return (load, total + jnp.where(chosen & (load <= capacity), item.profits, 0)), None

    zeros = jnp.zeros(len(genes), float)
    return lax.scan(add, (zeros, zeros), Items._make(a.reshape(-1)[:count] for a in items))[0][1]


def filled_profit(items: Items, count: int, capacity: Array, genes: Array) -> Array:
    """The (n,) profits of packed choices among `count` items.

    A CPU is fastest item by item, if each item has a long vector loop over the strings. A GPU
    would launch a kernel for each.
    """
    items = Items(jnp.asarray(items.positions), real(items.weights), real(items.profits))
    if len(genes) < _LONG_LOOP and count > 2 * WORD:
        return _group_by_group(items, capacity, genes)
    return by_path(
        single=lambda: _item_by_item(items, capacity, genes, count),
        batched=lambda: _group_by_group(items, capacity, genes),
    )

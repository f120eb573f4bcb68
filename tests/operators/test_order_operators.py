"""The moves and crossovers of orders, against textbook examples and plain Python."""

import itertools

import jax
import numpy as np
import pytest
from helpers import jitted

from jaxeda.kernels import orders as kernels
from jaxeda.operators import order_variation

orders, variation = jitted(kernels), jitted(order_variation)
KEY, DIM = jax.random.key(0), 9
RANDOM = np.random.default_rng(0)
OWN, MATE = RANDOM.random((2, 200, DIM)).argsort(axis=2).astype(np.int32)
LOW, HIGH = np.sort(RANDOM.integers(0, DIM, (2, 200, 1)), axis=0).astype(np.int32)
WITHIN = (np.arange(DIM) >= LOW) & (np.arange(DIM) <= HIGH)
PAIRS = list(zip(OWN.tolist(), MATE.tolist(), LOW[:, 0], HIGH[:, 0], strict=True))


def test_a_shift_is_a_cut_and_a_paste():
    cases = [
        (start, to, length, flipped)
        for length, flipped in itertools.product(range(1, DIM + 1), (0, 1))
        for start, to in itertools.product(range(DIM + 1 - length), repeat=2)
    ]
    start, to, length, flipped = np.array(cases, np.int32).T[..., None]
    found = orders.shifted(DIM, start, to, length, flipped == 1).tolist()
    for (start, to, length, flipped), own in zip(cases, found, strict=True):
        rest = [*range(start), *range(start + length, DIM)]
        stretch = list(range(start, start + length))[:: 1 - 2 * flipped]
        assert own == rest[:to] + stretch + rest[to:]


def test_order_crossover():
    found = variation.order_crossover(OWN, MATE, LOW, HIGH).tolist()
    for (own, mate, low, high), child in zip(PAIRS, found, strict=True):
        kept = own[low : high + 1]
        rest = [item for item in mate[high + 1 :] + mate[: high + 1] if item not in kept]
        assert child == rest[DIM - 1 - high :] + kept + rest[: DIM - 1 - high]


def test_partially_mapped_crossover():
    found = variation.partially_mapped(OWN, MATE, WITHIN).tolist()
    for (own, mate, low, high), child in zip(PAIRS, found, strict=True):
        expected = list(mate)
        for place in range(low, high + 1):  # as Goldberg and Lingle do it, by swaps
            other = expected.index(own[place])
            expected[place], expected[other] = expected[other], expected[place]
        assert child == expected


def test_cycle_crossover():
    """The example of Eiben and Smith's book."""
    own, mate = np.array([[range(1, 10)], [[9, 3, 7, 8, 2, 6, 5, 1, 4]]], np.int32) - 1
    assert (variation.cycle_crossover(own, mate) + 1).tolist() == [[1, 3, 7, 4, 2, 6, 5, 8, 9]]
    children = np.asarray(variation.cycle_crossover(OWN, MATE))
    assert np.all((children == OWN) | (children == MATE))


def test_edge_recombination_goes_to_the_neighbour_with_the_fewest_ways_on():
    found = variation.edge_recombination(OWN, MATE, RANDOM.random(OWN.shape, np.float32)).tolist()
    for (own, mate, *_), child in zip(PAIRS, found, strict=True):
        near = {
            item: {p[(p.index(item) + step) % DIM] for p in (own, mate) for step in (1, -1)}
            for item in own
        }
        for place in range(1, DIM):
            left = set(child[place:])
            ways = {item: len(near[item] & left) for item in near[child[place - 1]] & left}
            assert not ways or ways[child[place]] == min(ways.values())


@pytest.mark.parametrize("kind", order_variation.CROSSOVERS)
def test_children_are_orders_and_cross_at_their_rate(kind):
    parents = np.arange(200, dtype=np.int32).reshape(-1, 2)
    children = np.asarray(variation.cross_orders(KEY, OWN, parents, np.float32(0.5), kind))
    assert np.all(np.sort(children) == np.arange(DIM))
    assert 0.2 < np.any(children != OWN, axis=1).mean() < 0.65


@pytest.mark.parametrize(
    ("kind", "count"), [("inversion", 36), ("swap", 36), ("insertion", 64), (None, 113)]
)
def test_mutations_reach_just_their_neighbours(kind, count):
    """The kinds share the 8 swaps of neighbours, and two of them the 7 around a third item."""
    rising = np.tile(np.arange(DIM, dtype=np.int32), (4000, 1))
    found = np.unique(variation.mutate_orders(KEY, rising, np.float32(1), kind), axis=0)
    assert len(found) == count and np.all(np.sort(found) == rising[0])
    assert np.any(found != rising[0], axis=1).all()

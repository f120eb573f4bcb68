"""The landscapes and graphs on bits, beside their definitions in plain Python."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxeda_problems as problems
from jaxeda.theory import all_strings
from jaxeda_problems._graphs import cut_problem, random_edges, torus_couplings

SEEDS = st.integers(0, 2**31 - 1)


def hiff(bits):
    half = len(bits) // 2
    own = len(bits) * (len(set(bits)) == 1)
    return own + (hiff(bits[:half]) + hiff(bits[half:]) if half else 0)


@given(SEEDS)
def test_leading_ones_and_hiff(seed):
    points = (np.random.default_rng(seed).random((20, 64)) < 0.95).astype(int).tolist()
    leading = [len(list(itertools.takewhile(bool, x))) for x in points]
    assert problems.leading_ones(64).evaluate(points).tolist() == leading
    assert problems.hiff(64).evaluate(points).tolist() == list(map(hiff, points))
    assert problems.hiff(64).optimum == hiff([0] * 64)


@given(SEEDS, st.sampled_from([0, 3]), st.booleans())
def test_nk_landscapes_sum_their_tables_and_know_a_rings_optimum(seed, k, adjacent):
    problem = problems.nk_landscape(9, k, seed, adjacent)
    inputs, tables = problem.packed.args
    points = all_strings(9)
    entries = points[:, inputs] @ 2 ** np.arange(k, -1, -1)
    values = tables[np.arange(9), entries].sum(axis=1) / 2**16
    assert [(row[0], len(set(row))) for row in inputs] == [(i, k + 1) for i in range(9)]
    np.testing.assert_array_equal(problem.evaluate(points), values)
    assert problem.optimum == (values.max() if adjacent else None)


@given(SEEDS)
def test_the_energy_of_a_spin_glass(seed):
    points = np.random.default_rng(seed).integers(0, 2, (5, 36))
    spins = 2 * points.reshape(5, 6, 6) - 1
    down, right = torus_couplings(6, seed)
    bonds = spins * (down * np.roll(spins, -1, 1) + right * np.roll(spins, -1, 2))
    energies = problems.ising_spin_glass(36, seed).evaluate(points)
    np.testing.assert_array_equal(energies, -bonds.sum(axis=(1, 2)))


@given(SEEDS)
def test_cuts_with_negative_repeated_and_looping_edges(seed):
    random = np.random.default_rng(seed)
    edges, weights = random.integers(0, 7, (12, 2)), random.permutation(12) - 4
    points = all_strings(7)
    expected = (points[:, edges[:, 0]] != points[:, edges[:, 1]]) @ weights
    np.testing.assert_array_equal(cut_problem("g", 7, edges, weights).evaluate(points), expected)


@given(SEEDS, st.integers(0, 45))
def test_random_edges_are_all_different(seed, count):
    assert len({(i, j) for i, j in random_edges(10, count, seed) if 0 <= i < j < 10}) == count


@pytest.mark.parametrize(
    ("make", "arguments", "message"),
    [
        (problems.hiff, (100,), "power of two, such as 128"),
        (problems.ising_spin_glass, (99,), "a square, such as 100"),
        (problems.nk_landscape, (4, 4), "k must be below dim"),
        (problems.maxcut, (4, 4), "degree"),
        (problems.leading_ones, (0,), "dim"),
    ],
)
def test_bad_sizes_are_refused(make, arguments, message):
    with pytest.raises(ValueError, match=message):
        make(*arguments)

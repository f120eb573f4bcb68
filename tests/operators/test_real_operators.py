import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import jitted
from hypothesis import given
from hypothesis import strategies as st

from jaxeda import Box
from jaxeda.algorithms.boa_es import discretisation
from jaxeda.kernels import draws
from jaxeda.operators import clustering, immigration, mutation
from jaxeda.operators.mutation import redraw_outside

discretisation, clustering = map(jitted, (discretisation, clustering))
immigration, mutation = map(jitted, (immigration, mutation))
KEY = jax.random.key(0)


@given(st.integers(0, 2**31), st.integers(1, 5))
def test_k_prime_means_finds_the_number_of_blobs(seed, blobs):
    # Odd sizes: a blob split exactly in half feels no pressure toward either part.
    sizes = np.array([59] * (blobs - 1) + [301 - 59 * (blobs - 1)])
    truth = np.repeat(np.arange(blobs), sizes)
    points = 5 * np.eye(5)[truth] + np.random.default_rng(seed).normal(0, 0.15, (301, 5))
    clusters = clustering.k_prime_means(jax.random.key(seed), points, 12, 0.3)
    assert len(set(zip(truth, clusters.labels.tolist(), strict=True))) == blobs
    np.testing.assert_allclose(np.sort(clusters.shares)[-blobs:], sizes / 301, rtol=1e-5)
    unmerged = clustering.k_prime_means(jax.random.key(seed), points, 12, 0.0)
    assert np.count_nonzero(unmerged.shares) > blobs


def visit_in_turn(points, order, cap, threshold):
    unit = (points - points.min(axis=0)) / np.ptp(points, axis=0)
    extent = max(np.linalg.norm(unit, axis=1).max(), np.linalg.norm(1 - unit, axis=1).max())
    leaders, labels = [], np.zeros(len(points), int)
    for point in order:
        distances = [np.linalg.norm(unit[point] - unit[leader]) / extent for leader in leaders]
        if min(distances, default=np.inf) >= threshold and len(leaders) < cap:
            labels[point] = len(leaders)
            leaders.append(point)
        else:
            labels[point] = np.argmin(distances)
    return labels


@pytest.mark.parametrize("cap", [3, 30])
def test_leader_clustering_agrees_with_a_sequential_version(cap, x64):
    points = np.random.default_rng(0).normal(size=(80, 4))
    groups = np.array([[1, 0, 1, 1], [0, 1, 0, 0]], bool)
    labels = clustering.leader_labels(KEY, jnp.asarray(points), jnp.asarray(groups), cap, 0.3)
    order = np.asarray(draws.permutations(KEY, (80,)))
    np.testing.assert_array_equal(
        labels, [visit_in_turn(points[:, g], order, cap, 0.3) for g in groups]
    )


def test_only_coordinates_outside_are_redrawn():
    points = jnp.tile(jnp.array([0.25, 7.0, jnp.nan]), (2000, 1))
    redrawn = np.asarray(redraw_outside(KEY, Box(0, 1, 3).prepared(), points))
    assert np.all(redrawn[:, 0] == 0.25)
    np.testing.assert_allclose(np.quantile(redrawn[:, 1:], [0, 0.5, 1]), [0, 0.5, 1], atol=0.03)
    assert np.all(redraw_outside(KEY, Box(0, 1, 3, bounded=False).prepared(), points)[:, 1] == 7)


def test_the_papers_decoding_example():
    points, steps = np.array([[1, 7], [8, 6]]), np.array([[0.05, 0.01], [0.02, 0.04]])
    values = jnp.asarray(points / 10)
    numbers = discretisation.bin_numbers(values, discretisation.fixed_width(KEY, values, 2))
    assert numbers.tolist() == [[0, 1], [1, 1]]
    donors = np.asarray(discretisation.donors_in_bins(KEY, numbers, jnp.tile(numbers, (50, 1)), 2))
    outcomes = np.stack(
        [np.take_along_axis(a, donors, axis=0) for a in (points, steps)], axis=2
    ).reshape(100, 4)
    assert set(map(tuple, outcomes[0::2])) == {(1, 0.05, 6, 0.04), (1, 0.05, 7, 0.01)}
    assert set(map(tuple, outcomes[1::2])) == {(8, 0.02, 6, 0.04), (8, 0.02, 7, 0.01)}


def test_an_empty_bin_borrows_from_any_parent():
    donors = discretisation.donors_in_bins(
        KEY, jnp.array([[0], [0], [3]]), jnp.full((60, 1), 2, jnp.int32), 4
    )
    assert set(donors.ravel().tolist()) == {0, 1, 2}


def test_fixed_height_bins_are_equally_full():
    values = jnp.asarray(np.random.default_rng(0).beta(1, 5, (96, 3)))
    numbers = discretisation.bin_numbers(values, discretisation.fixed_height(KEY, values, 8))
    assert all(np.bincount(column).tolist() == [12] * 8 for column in numbers.T)
    np.testing.assert_array_equal(
        discretisation.from_bits(discretisation.to_bits(numbers, 3), 3, 3), numbers
    )


def test_k_means_edges_lie_midway_between_the_bins_means(x64):
    values = np.random.default_rng(0).random((200, 3))
    for column, edges in zip(
        values.T, np.asarray(discretisation.k_means(KEY, jnp.asarray(values), 4)), strict=True
    ):
        means = np.array(
            [column[np.digitize(column, edges) == number].mean() for number in range(4)]
        )
        np.testing.assert_allclose(edges, (means[:-1] + means[1:]) / 2)


def test_step_rules():
    steps = jnp.ones((20_000, 16))
    logs = np.log(mutation.log_normal_rule(KEY, steps, 4.0))
    assert np.all(logs == logs[:, :1]) and logs.std() == pytest.approx(4 / 16**0.5, rel=0.03)
    each = np.log(mutation.log_normal_each_rule(KEY, steps, 4.0))
    np.testing.assert_allclose(np.cov(each.T), np.eye(16), atol=0.05)
    factors, counts = np.unique(mutation.linear_rule(KEY, steps, 0.25), return_counts=True)
    np.testing.assert_allclose([*factors, counts[0] / counts.sum()], [0.8, 1.25, 0.5], atol=0.015)


def test_emigration_rates():
    costs = jnp.array([-9.0, -1, -1, jnp.inf])
    np.testing.assert_allclose(
        immigration.emigration_rates(costs, "fitness", None), [0.9, 0.1, 0.1, 0]
    )
    linear = np.array([0.8, 0.5, 0.5, 0])
    np.testing.assert_allclose(immigration.emigration_rates(1e9 * costs + 5, "rank", None), linear)
    curved = immigration.emigration_rates(costs, "rank", None, "sinusoidal")
    np.testing.assert_allclose(curved, (1 - np.cos(np.pi * linear)) / 2, rtol=1e-6)

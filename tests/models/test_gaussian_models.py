import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import jitted
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import shortest_path

from jaxeda.core.compat import enable_x64
from jaxeda.models import gaussian_network as gn
from jaxeda.models import mixture, subproblems

gn, mixture, subproblems = map(jitted, (gn, mixture, subproblems))
KEY = jax.random.key(0)


def linked_data(seed, count, dim=6):
    random = np.random.default_rng(seed)
    mixing = np.eye(dim) + random.normal(size=(dim, dim)) * (random.random((dim, dim)) < 0.25)
    return random.normal(size=(count, dim)) @ mixing * np.logspace(-3, 3, dim) + 5


def regression(points, child, parents):
    centred = points - points.mean(axis=0)
    coefficients = np.linalg.lstsq(centred[:, parents], centred[:, child])[0]
    return coefficients, np.mean((centred[:, child] - centred[:, parents] @ coefficients) ** 2)


def search_by_refitting(points, penalty, start=None):
    """Greedy BIC search that refits every candidate by least squares."""
    count, dim = points.shape
    edges = np.zeros((dim, dim), bool) if start is None else start.copy()

    def bic(child, parents):
        return (
            count / 2 * np.log(regression(points, child, parents)[1])
            + penalty * np.log(count) * parents.sum()
        )

    while True:
        gains, paths = np.zeros((dim, dim)), np.isfinite(shortest_path(edges))
        for child, parent in itertools.permutations(range(dim), 2):
            addable = not paths[child, parent] and edges[:, child].sum() < count // 3
            if (start is not None) if edges[parent, child] else addable:
                changed = edges[:, child] ^ (np.arange(dim) == parent)
                gains[child, parent] = bic(child, edges[:, child]) - bic(child, changed)
        if gains.max() <= 0:
            return edges
        child, parent = np.argwhere(gains >= gains.max() * (1 - 1e-8))[0]
        edges[parent, child] ^= True


@jax.jit
def learn(points, start=None):
    return gn.learn_network(gn.moments(points), 0.4, start)


@given(st.integers(0, 2**31), st.sampled_from([8, 200]))
def test_greedy_search_agrees_with_refitting(seed, count):
    points = linked_data(seed, count)
    with enable_x64(True):
        np.testing.assert_array_equal(learn(points).edges, search_by_refitting(points, 0.4))


@given(st.integers(0, 2**31))
def test_search_with_removals_agrees_with_refitting(seed):
    points, start = (
        linked_data(seed, 200),
        np.triu(np.random.default_rng(seed).random((6, 6)) < 0.6, 1),
    )
    with enable_x64(True):
        np.testing.assert_array_equal(
            learn(points, start).edges, search_by_refitting(points, 0.4, start)
        )


def test_samples_have_the_networks_covariance(x64):
    points = linked_data(3, 200)
    network = learn(points)
    edges, coefficients, variances = np.asarray(network.edges), np.zeros((6, 6)), np.zeros(6)
    assert 3 < edges.sum() < 15
    for child in range(6):
        coefficients[edges[:, child], child], variances[child] = regression(
            points, child, edges[:, child]
        )
    effects = np.linalg.inv(np.eye(6) - coefficients)
    expected = effects.T @ np.diag(variances) @ effects
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    for factor in (
        network.factor,
        gn.fit_network(gn.moments(jnp.asarray(points)), network.edges).factor,
    ):
        np.testing.assert_allclose(
            np.asarray(factor.T @ factor) / scale, expected / scale, atol=1e-9
        )
    samples = np.asarray(gn.sample_network(KEY, network, 200_000))
    np.testing.assert_allclose(np.cov(samples.T) / scale, expected / scale, atol=0.015)
    np.testing.assert_allclose(
        (samples.mean(axis=0) - points.mean(axis=0)) / np.diag(scale) ** 0.5, 0, atol=0.01
    )


@pytest.mark.parametrize("double", [True, False])
def test_singular_data_gives_a_usable_network(double):
    line = np.random.default_rng(0).normal(size=200)
    with enable_x64(double):
        network = learn(
            np.stack([line, 2 * line, -line, 0 * line + 3, 1e-25 * line, 1e25 * line], axis=1)
        )
        samples = np.asarray(gn.sample_network(KEY, network, 500), float)
    np.testing.assert_allclose(
        samples[:, [1, 2, 4, 5]] / [2, -1, 1e-25, 1e25] - samples[:, :1], 0, atol=0.02
    )
    assert np.all(samples[:, 3] == 3) and samples[:, 0].std() == pytest.approx(line.std(), rel=0.15)


def test_a_mixture_is_sampled_by_its_shares(x64):
    random, labels = np.random.default_rng(0), np.repeat([0, 2], [300, 100])
    x = random.normal(size=400)
    points = np.stack([x + 50 * labels, (1 - labels) * x + 0.1 * random.normal(size=400)], axis=1)
    networks = mixture.fit_networks(jnp.asarray(points), jnp.asarray(labels, jnp.int32), 3, 0.4)
    samples = np.asarray(mixture.sample_mixture(KEY, networks, jnp.array([0.75, 0, 0.25]), 40_000))
    far = samples[:, 0] > 50
    assert far.mean() == pytest.approx(0.25, abs=0.01)
    np.testing.assert_allclose(np.cov(samples[far].T), np.cov(points[300:].T, bias=True), atol=0.05)
    np.testing.assert_allclose(
        np.cov(samples[~far].T), np.cov(points[:300].T, bias=True), atol=0.05
    )


def test_subproblems_choose_their_clusters_independently(x64):
    side = np.repeat([0.0, 10.0], 200)[:, None]
    points = jnp.asarray(side + np.random.default_rng(0).normal(0, 0.1, (400, 3)))
    parts = subproblems.cluster_subproblems(
        KEY, points, jnp.zeros((3, 3), bool).at[2, 0].set(True), 4, 0.3
    )
    assert parts.subproblems.tolist() == [0, 1, 0]
    high = np.asarray(subproblems.sample_subproblems(KEY, points, parts, 4000)) > 5
    assert np.all(high[:, 0] == high[:, 2])
    assert np.mean(high[:, 0] == high[:, 1]) == pytest.approx(0.5, abs=0.03)


def test_em_recovers_an_overlapping_mixture(x64):
    random = np.random.default_rng(0)
    x = np.concatenate([random.normal(0, 1, 3000), random.normal(3, 0.5, 1000)])[:, None]
    halves = jnp.asarray(np.stack([x < 0.5, x >= 0.5]), float)
    start = subproblems.Decomposition(jnp.zeros((1, 1), bool), jnp.zeros(1, jnp.int32), halves)
    weights = np.asarray(subproblems.refine_by_em(jnp.asarray(x), start, 200).memberships)[:, :, 0]
    np.testing.assert_allclose(weights.mean(axis=1), [0.75, 0.25], atol=0.02)
    np.testing.assert_allclose(weights @ x[:, 0] / weights.sum(axis=1), [0, 3], atol=0.08)

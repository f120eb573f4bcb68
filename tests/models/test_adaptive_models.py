"""The shapes that learn in each generation, beside plain NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxeda.algorithms.adaptive_irboa.gaussians import families
from jaxeda.algorithms.adaptive_irboa.gaussians.directions import no_directions
from jaxeda.algorithms.adaptive_irboa.gaussians.network import empty_network
from jaxeda.algorithms.adaptive_irboa.gaussians.rates import (
    Rates,
    ranking_of,
    rates_for,
    selection_at,
)
from jaxeda.core.compat import enable_x64

ZERO, ONE = np.int32(0), np.int32(1)


def test_the_rates_are_the_published_ones(x64):
    """For 10 variables and 10 points. Our rate of the points rounds a term of the paper's."""
    selection = selection_at(ZERO, 10, 1, 1)
    assert selection.good == pytest.approx(3.1673, abs=1e-4)
    for parameters, path, fade in ((55, 0.012484, 0.099423), (10, 0.038844, 0.175378)):
        rates = rates_for(selection, parameters, 10)
        np.testing.assert_allclose([rates.path, rates.fade], [path, fade], rtol=1e-4)


@pytest.mark.parametrize("level", [0, 1, 4])
def test_the_weights_of_a_generation_are_worth_what_its_selection_says(level, x64):
    random, good = np.random.default_rng(0), []
    for index in range(2**level):
        among = min(index + 1, 4)
        ranks = random.random((2000, among * 8)).argsort()[:, :8].astype(np.int32)
        ranking = jax.vmap(lambda r, n=among: ranking_of(r, np.int32(n), 4, np.int32(level)))(ranks)
        good.append(ranking.good)
    good = np.hstack(good)
    assert good.sum(axis=1).mean() == pytest.approx(1, rel=0.02)
    worth = float(selection_at(np.int32(level), 8, 4, 5).good)
    assert 1 / np.sum(good**2, axis=1).mean() == pytest.approx(worth, rel=0.03)


def test_a_dense_network_moves_to_the_covariance_of_cma_es(x64):
    random, dim, size = np.random.default_rng(0), 4, 12
    rows = np.tril(random.normal(size=(dim, dim)))
    z, ranks = random.normal(size=(size, dim)), random.permutation(size).astype(np.int32)
    selection = selection_at(ZERO, size, 1, 1)

    @jax.jit
    def generation(network):
        ranking = ranking_of(ranks, ONE, 1, ZERO)
        shift = ranking.good @ z
        network = network.observed(z, network.steps(z), ranking, selection, 0.0)
        return network.updated(shift, network.steps(shift[None])[0], selection, jnp.bool_(True))

    after, growth = generation(empty_network(dim, always_dense=True)._replace(rows=rows))
    factor = np.linalg.inv(rows)
    weights = np.maximum(np.log((size + 1) / 2 / (ranks + 1)), 0)
    weights, steps = weights / weights.sum(), z @ factor.T
    mass = 1 / np.sum(weights**2)
    one, many = map(float, rates_for(selection, 10, dim)[:2])
    fade = (4 + mass / dim) / (dim + 4 + 2 * mass / dim)
    path = np.sqrt(fade * (2 - fade) * mass) * weights @ steps
    expected = (1 - one - many) * factor @ factor.T
    expected += one * np.outer(path, path) + many * (steps.T * weights) @ steps
    factor = np.asarray(growth)[:, None] * np.linalg.inv(after.rows)
    found = factor @ factor.T
    np.testing.assert_allclose(found / found.trace(), expected / expected.trace(), atol=1e-12)


@jax.jit
def sparse_update(own, rows, z, y, weights):
    weighted = z * weights[:, None]
    seen = families.observed(own, weighted, y, weights)._replace(covariance=own.covariance)
    scatter = weighted.T @ z - weights.sum() * jnp.eye(len(rows))
    rates = Rates(0.0, 1e-4, 0.0, 0.0)
    return families.updated(seen, rows, scatter, jnp.zeros(len(rows)), rates)[0]


@given(st.integers(0, 2**32 - 1))
def test_a_sparse_network_moves_to_the_regressions_under_the_new_covariance(seed):
    """The update is of the first order in the rate, which is 1e-4 here."""
    random, dim = np.random.default_rng(seed), 7
    links = np.tril(random.random((dim, dim)) < 0.4, -1)
    rows = np.eye(dim) + links * random.uniform(0.5, 1, (dim, dim))
    parents = np.where(links[:, :-1], np.arange(dim - 1), np.arange(dim)[:, None]).astype(np.int32)
    covariance = np.linalg.inv(rows.T @ rows)
    z, weights = random.normal(size=(10, dim)), random.normal(size=10) / 3
    y = np.linalg.solve(rows, z.T).T
    with enable_x64(True):
        own = families.no_families(dim)._replace(
            parents=parents, support=np.ones(parents.shape), covariance=covariance
        )
        found = np.asarray(sparse_update(own, rows, z, y, weights))

    target = (1 - 1e-4 * weights.sum()) * covariance + 1e-4 * (y.T * weights) @ y
    expected = np.eye(dim)
    for child, mask in enumerate(links):
        expected[child, mask] = -np.linalg.solve(target[np.ix_(mask, mask)], target[mask, child])
        expected[child] /= np.sqrt(expected[child] @ target @ expected[child])
    assert np.abs(found - expected).max() < 0.01 * np.abs(rows - expected).max()


def test_directions_stretch_a_draw_as_lm_ma_es_does(x64):
    random, dim = np.random.default_rng(0), 60
    shape = no_directions(dim)
    paths, z = random.normal(size=shape.paths.shape), random.normal(size=(3, dim))
    expected = z
    for number, path in enumerate(paths):
        rate = 1 / (1.5**number * dim)
        expected = (1 - rate) * expected + rate * np.outer(expected @ path, path)
    np.testing.assert_allclose(shape._replace(paths=paths).steps(z), expected, atol=1e-12)

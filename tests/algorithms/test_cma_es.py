"""`CMAES` beside the tutorial's equations, and its restarts."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg

import jaxeda
import jaxeda_problems as problems
from jaxeda.algorithms.cma_es import restarts, update
from jaxeda.kernels.lanes import on_path
from jaxeda.operators.selection import counted_ranks


@pytest.mark.parametrize("batched", [False, True])
def test_counted_ranks_agree_with_sorting(batched):
    costs = np.random.default_rng(0).integers(0, 30, (16, 5)).astype(np.float32)
    sizes = np.array([5, 23, 80], np.int32)
    with on_path(batched):
        ranks = jax.jit(jax.vmap(lambda size: counted_ranks(jnp.asarray(costs), size)))(sizes)
    for size, found in zip(sizes, np.reshape(ranks, (3, -1)), strict=True):
        expected = costs.ravel()[:size].argsort(kind="stable").argsort()
        np.testing.assert_array_equal(found[:size], expected)


def test_a_generation_follows_the_tutorial(x64):
    random, dim, size = np.random.default_rng(0), 10, 10
    c = update.constants_for(jnp.int32(size), 12, dim)
    np.testing.assert_allclose([c.mu_eff, c.c_1, c.c_mu], [3.1673, 0.015284, 0.023552], rtol=1e-4)
    covariance = np.cov(random.normal(size=(dim, 30)))
    root = scipy.linalg.sqrtm(covariance)
    z, ranks = random.normal(size=(12, dim)), np.append(random.permutation(size), [10, 11])
    old = update.isotropic(jnp.zeros(dim), jnp.ones(dim), 0.5)
    old = old._replace(covariance=covariance, root=root)
    batches = z.reshape(3, 4, dim), ranks.reshape(3, 4).astype(np.int32)
    new = jax.jit(update.updated)(old, *batches, c, True)

    c = jax.device_get(c)
    y = (z @ root)[ranks.argsort()][:size]
    weights = c.weights[:size]
    step = weights[:5] @ y[:5]
    sigma_path = np.sqrt(c.c_sigma * (2 - c.c_sigma) * c.mu_eff) * np.linalg.solve(root, step)
    path = np.sqrt(c.c_c * (2 - c.c_c) * c.mu_eff) * step
    lengths = np.sum(np.linalg.solve(root, y.T) ** 2, axis=0)
    active = np.where(weights < 0, weights * dim / lengths, weights)
    expected = (1 - c.c_1 - c.c_mu * weights.sum()) * covariance
    expected += c.c_1 * np.outer(path, path) + c.c_mu * (y.T * active) @ y
    growth = np.exp(c.c_sigma / c.d_sigma * (np.linalg.norm(sigma_path) / 3.0847 - 1))
    np.testing.assert_allclose(new.mean, 0.5 * step)
    np.testing.assert_allclose(new.root @ new.root, expected, atol=1e-12)
    assert new.sigma == pytest.approx(0.5 * growth, rel=1e-4)


@pytest.mark.parametrize("bipop", [False, True])
def test_restarts_double_the_large_population_and_share_the_evaluations(bipop):
    regimes = restarts.Regimes(jnp.int32(0), jnp.int32(10), jnp.zeros(2), jnp.bool_(False), 0.0)
    step = jax.jit(lambda *a: restarts.next_run(*a, bipop, 10, 160))
    size, large = 10, []
    for key in jax.random.split(jax.random.key(0), 30):
        regimes, size, factor = step(key, regimes, 100.0 * float(size))
        if regimes.is_small:
            assert 10 <= size <= regimes.large_size // 2 and 0.01 <= factor <= 1
        else:
            large.append(int(size))
    assert large[:5] == [20, 40, 80, 160, 160]
    assert abs(regimes.spent[0] - regimes.spent[1]) <= 16_000 if bipop else len(large) == 30


def test_restarts_solve_rastrigin():
    problem = problems.bbob(15, dim=3)
    result = jaxeda.run(
        jaxeda.CMAES(), problem, seeds=4, target=problem.optimum + 1e-8, max_evaluations=1e5
    )
    assert result.status.tolist() == ["target"] * 4
    doublings = result.diagnostics["restarts"]
    assert doublings.max() > 0
    np.testing.assert_array_equal(result.diagnostics["population_size"], 7 * 2**doublings)

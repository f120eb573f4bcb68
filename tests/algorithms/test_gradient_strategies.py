"""`OpenES`, `PGPE` and `AdaptiveES`, against their formulas in NumPy and on noisy objectives."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.special
import scipy.stats
from helpers import assert_same_runs

import jaxeda
from jaxeda.engine import evaluation
from jaxeda.interface.optimize import default_for
from jaxeda.kernels import draws
from jaxeda.models import mirrored
from jaxeda.objective.compiled import Objective

WIDE = jaxeda.Box(-50, 50, 7)


def generations(algorithm, count):
    """The mean and the deviations after each generation, with its points and its costs."""

    def step(state, key):
        points = algorithm.ask(state).points
        costs = jnp.where(
            points[:, 0] > points[:, 0].max() - 1e-9, jnp.nan, jnp.round(points.sum(1))
        )
        state, diagnostics = algorithm.tell(key, state, costs)
        return state, (*diagnostics, points, costs)

    def run(key):
        return jax.lax.scan(step, algorithm.init(key, WIDE), jax.random.split(key, count))[1]

    return zip(*jax.device_get(jax.jit(run)(jax.random.key(3))), strict=True)


def ranks_of(costs):
    return (scipy.stats.rankdata(np.nan_to_num(costs, nan=np.inf)) - 1) / (len(costs) - 1) - 0.5


@pytest.mark.parametrize("optimizer", [None, optax.sgd(0.3)], ids=["adam", "sgd"])
def test_open_es_follows_its_formula(optimizer, x64):
    """The costs have ties and a NaN, and σ has a schedule."""
    es = jaxeda.OpenES(
        population_size=12, sigma=lambda t: 1 / (1 + t.astype(float)), optimizer=optimizer
    )
    first = second = 0
    for t, (after, _, points, costs) in enumerate(generations(es, 4), start=1):
        mean, sigma = points.mean(axis=0), 1 / t
        np.testing.assert_allclose(points[::2] + points[1::2], [2 * mean] * 6, atol=1e-12)
        gradient = ranks_of(costs) @ ((points - mean) / sigma) / (12 * sigma)
        first, second = 0.9 * first + 0.1 * gradient, 0.999 * second + 0.001 * gradient**2
        adam = 0.2 * first / (1 - 0.9**t) / (np.sqrt(second / (1 - 0.999**t)) + 1e-8)
        np.testing.assert_allclose(mean - after, 0.3 * gradient if optimizer else adam, rtol=1e-4)


def test_pgpe_follows_its_formulas(x64):
    sigma, velocity, top = np.full(7, 0.5), 0, 0.5 * np.sqrt(7) / 15
    pgpe = jaxeda.PGPE(population_size=12, sigma=0.5, sigma_learning_rate=1.5)
    changes, speeds = [], []
    for after, sigma_after, points, costs in generations(pgpe, 8):
        mean, w = points.mean(axis=0), ranks_of(costs)
        steps = points[::2] - mean
        gradient = (w[::2] - w[1::2]) @ steps / 12
        velocity = 0.9 * velocity + top / 2 * gradient / np.linalg.norm(gradient)
        speeds.append(np.linalg.norm(velocity))
        velocity *= min(1, top / speeds[-1])
        change = -1.5 * (w[::2] + w[1::2] - 2 * w.mean()) @ (steps**2 - sigma**2) / (sigma * 12)
        changes.append(np.abs(change / sigma).max())
        sigma = sigma + np.clip(change, -0.2 * sigma, 0.2 * sigma)
        np.testing.assert_allclose([mean - after, sigma_after], [velocity, sigma], rtol=1e-7)
    assert max(changes) > 0.2 and max(speeds) > top


def test_the_noise_is_normal_and_its_rows_are_unrelated():
    words = np.arange(2**9, 2**32, 2**32 // 4001).astype(np.uint32)
    words = np.append(words, np.uint32([0, 2**32 - 1]))
    exact = scipy.special.ndtri(((words >> 9) + 0.5) / 2**23)
    np.testing.assert_allclose(jax.jit(draws.as_normal)(words), exact, rtol=3e-4, atol=1e-6)
    z = jax.jit(lambda k: draws.as_normal(draws.words_of_seeds(mirrored.new_seeds(k, 60), 20_000)))
    assert np.abs(np.cov(z(jax.random.key(0))) - np.eye(30)).max() < 0.04


def test_ranks_of_a_large_population():
    costs = np.float32(np.random.default_rng(0).integers(0, 99, 600))
    np.testing.assert_allclose(jax.jit(mirrored.centred_ranks)(costs), ranks_of(costs), atol=1e-6)


def test_blocks_give_what_the_stored_population_gives(monkeypatch, x64):
    """Eleven pairs fill no whole number of blocks."""
    monkeypatch.setattr(evaluation, "_IN_CACHE", 6 * 7)
    monkeypatch.setattr(mirrored, "_IN_CACHE", 3 * 7)
    noisy = jax.tree_util.Partial(lambda x, key: x @ x + jax.random.uniform(key))
    objective, weights = Objective(noisy, noisy=True), np.arange(11.0)

    @jax.jit
    def both(key):
        points = jaxeda.OpenES(population_size=22, sigma=1.0).init(key, WIDE, jnp.ones(7)).points
        batch = points.batch()
        z = batch.genes[::2] - 1
        in_blocks = evaluation.evaluate(objective, key, batch), points[jnp.int32(5)]
        sums = points.sums(weights, weights)
        return (*in_blocks, *sums), (
            objective.values(key, batch),
            batch.genes[5],
            weights @ z,
            weights @ z**2,
        )

    for found, expected in zip(*both(jax.random.key(0)), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("kind", [jaxeda.OpenES, jaxeda.PGPE, jaxeda.AdaptiveES])
def test_wrong_combinations_are_refused(kind):
    with pytest.raises(ValueError, match="must be even"):
        kind(population_size=33)
    if kind is not jaxeda.AdaptiveES:
        with pytest.raises(ValueError, match="leave out learning_rate"):
            kind(optimizer=optax.adam(0.1), learning_rate=0.1)


def test_a_checkpoint_tells_optimisers_by_what_they_do(tmp_path):
    def solve(optimizer, budget, folder=tmp_path):
        es = jaxeda.OpenES(population_size=8, optimizer=optimizer)
        return jaxeda.minimize(
            jnp.sum, WIDE, algorithm=es, max_evaluations=budget, checkpoint=folder
        )

    solve(optax.sgd(0.1), 50)
    with pytest.raises(ValueError, match=r"algorithm\.optimizer"):
        solve(optax.sgd(optax.piecewise_constant_schedule(0.1, {5000: 0.5})), 100)
    assert_same_runs(solve(optax.sgd(0.1), 100), solve(optax.sgd(0.1), 100, None))


def test_the_default_trains_a_pytree_on_minibatches(tmp_path):
    """The noise of one minibatch is far larger than the loss that is left."""
    random = np.random.default_rng(0)
    x, w = np.float32(random.normal(size=(500, 60))), np.float32(random.normal(size=(60, 2)) / 8)
    y = x @ w

    def loss(weights, key):
        rows = jax.random.randint(key, (16,), 0, 500, jnp.int32)
        residuals = jnp.asarray(x)[rows] @ weights["w"] + weights["b"][None] - jnp.asarray(y)[rows]
        return jnp.mean(residuals**2) + jax.random.normal(key, dtype=jnp.float32)

    start = {"w": np.zeros((60, 2), np.float32), "b": np.zeros(2, np.float32)}
    options = {"x0": start, "scale": 0.1, "noisy": True, "seeds": 2, "checkpoint": tmp_path}
    result = jaxeda.minimize(loss, max_evaluations=20_000, **options)
    _, means, errors, counts = result.recommended
    true = [np.mean((x @ p["w"] + p["b"] - y) ** 2) for p in result.recommended_points]
    assert max(true) < 0.01 and np.all(result.best_value < -1)
    assert counts.tolist() == [256, 256] and np.all(np.abs(means - true) < 4 * errors)
    np.testing.assert_allclose(errors, 1 / 16, rtol=0.2)
    assert result.evaluations.tolist() == [20_000] * 2 and "recommended x" in str(result)
    longer = jaxeda.minimize(loss, max_evaluations=50_000, **options)
    assert longer.description["algorithm"] == result.description["algorithm"]


def test_on_the_host_the_mean_is_recommended_unmeasured():
    noise = np.random.default_rng(0)
    options = {"algorithm": jaxeda.AdaptiveES(), "host": True, "max_evaluations": 6000}
    result = jaxeda.minimize(lambda x: x @ x + noise.normal(), jaxeda.Box(-5, 5, 3), **options)
    x, mean, _, count = (row[0] for row in result.recommended)
    assert x @ x < 0.05 and np.isnan(mean) and count == 0
    np.testing.assert_array_equal(x, result.diagnostics["mean"][0])


def tree(size):
    return {"w": np.zeros(size)}


@pytest.mark.parametrize(
    ("x0", "nature", "options", "population"),
    [
        (tree(300), {}, {}, 34),
        (tree(300), {}, {"max_evaluations": 10**6}, None),
        (tree(300), {}, {"tol": 1e-6}, None),
        (tree(30), {}, {}, None),
        (tree(20_000), {}, {"max_evaluations": 10**7}, 34),
        (np.zeros(2000), {}, {}, None),
        (tree(50), {"noisy": True}, {}, 34),
        (np.zeros(300), {"noisy": True}, {}, 34),
        (np.zeros(300), {"noisy": True}, {"max_evaluations": 10**6}, 770),
        (np.zeros(300), {"noisy": True, "constraints": sum}, {}, None),
        (np.zeros(10), {"noisy": True}, {}, None),
        (np.zeros(10), {"noisy": "shared"}, {}, 34),
    ],
)
def test_which_default_is_chosen(x0, nature, options, population):
    problem = jaxeda.Problem(sum, jaxeda.Box(None, None, jax.tree.leaves(x0)[0].size), **nature)
    expected = (
        jaxeda.AdaptiveES(population_size=population) if population else jaxeda.AdaptiveIrBOA()
    )
    assert default_for(problem, {"x0": x0, "max_evaluations": 20_000} | options) == expected

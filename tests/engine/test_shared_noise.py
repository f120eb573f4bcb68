"""`noisy="shared"`: one key for a generation, whose luck decides nothing."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from own_algorithms import Hops

import jaxeda
from jaxeda.algorithms import BY_NAME

BOX, ES = jaxeda.Box(-5, 5, 3), jaxeda.OpenES(population_size=32)


def luck(x, key):
    return jax.random.uniform(key)


def lucky_bowl(x, key):
    return jnp.sum((x - 1) ** 2) + 100 * jax.random.normal(key)


def values(points, values, diagnostics):
    return {"values": values}


@pytest.mark.parametrize(("noisy", "distinct"), [("shared", 1), (True, 1500)])
def test_the_keys_of_a_generation(noisy, distinct):
    """It has more rows than one block."""
    options = {"algorithm": Hops(n=1500), "max_generations": 3, "trace": values}
    seen = jaxeda.minimize(luck, BOX, noisy=noisy, seeds=2, **options).trace["values"]
    assert [len(set(row)) for row in seen.reshape(6, -1)] == [distinct] * 6
    assert len(set(seen[..., 0].ravel())) == 6
    problem = jaxeda.Problem(luck, BOX, noisy=noisy)
    assert len(set(problem.evaluate(np.zeros((5000, 3))))) == (1 if distinct == 1 else 5000)


@pytest.mark.parametrize("batched", [False, True])
def test_the_answer_is_measured_afresh(batched):
    options = {"seeds": 3, "max_evaluations": 13_000, "batched": batched}
    result = jaxeda.maximize(lambda x, key: -lucky_bowl(x, key), BOX, noisy="shared", **options)
    x, mean, error, count = result.recommended
    np.testing.assert_allclose(result.best_x, 1, atol=1e-3)
    np.testing.assert_array_equal(x, result.best_x)
    np.testing.assert_array_equal([result.best_value, result.history.best_value[:, -1]], [mean] * 2)
    np.testing.assert_allclose(error, 100 / 16, rtol=0.2)
    assert np.all(np.abs(mean) < 4 * error) and count.tolist() == [256] * 3
    assert np.any(np.diff(result.history.best_value[0]) < -50)  # no lucky generation stays in it
    assert result.evaluations.tolist() == [13_000] * 3


def test_an_infeasible_mean_gives_way_to_the_last_feasible_point():
    """The ring is feasible and its inside is not. The mean stays at its centre."""
    es = jaxeda.OpenES(population_size=32, learning_rate=0.0, sigma=1.0)
    options = {"algorithm": es, "x0": np.ones(3), "max_evaluations": 1000}
    outside = lambda x: 1 - jnp.sum((x - 1) ** 2)  # noqa: E731
    result = jaxeda.minimize(lucky_bowl, BOX, noisy="shared", constraints=outside, **options)
    assert result.feasible.all() and outside(result.x) <= 0
    assert result.recommended.evaluations.tolist() == [4]


def test_whatever_compares_generations_is_refused():
    able = {name for name, kind in BY_NAME.items() if not kind().traits.compares_rounds}
    assert able == {"adaptive-es", "open-es", "pgpe"}
    for options, cause in (
        ({"algorithm": jaxeda.CMAES()}, "CMAES compares.*AdaptiveES"),
        ({"algorithm": jaxeda.Islands(ES)}, "Islands compares"),
        ({"target": 0}, "target would end"),
        ({"patience": 9}, "patience would end"),
        ({"tol": 1e-3}, "tol would end"),
        ({"x0": np.zeros((2, 3))}, "rows of x0"),
        ({"host": True}, "noisy='shared'"),
        ({"noisy": "common"}, "True, False or 'shared'"),
    ):
        with pytest.raises(ValueError, match=cause):
            jaxeda.minimize(lucky_bowl, BOX, **{"noisy": "shared"} | options)

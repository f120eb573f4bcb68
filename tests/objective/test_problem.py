import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxeda
from jaxeda import Bits, Box, Problem


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Box(0, 1), "needs dim"),
        (lambda: Box(1, 0, 2), "lower must be below upper"),
        (lambda: Box([0, 0], [1, 1, 1]), "different numbers of variables"),
        (lambda: Box(0, -np.inf, 2), "upper must be finite"),
        (lambda: Box(0, None, 2, bounded=False), "must be finite and apart"),
        (lambda: Box(np.nan, 1, 2), "lower must be finite"),
        (lambda: Box("a", 1, 2), "lower must be a number"),
        (lambda: Box(0, 1, 0), "dim must be"),
        (lambda: Box(0, 1, 10**13), "memory"),
        (lambda: jaxeda.GA(mutation_rate=np.zeros(2)), "mutation_rate must be a single"),
        (lambda: Bits(2.5), "number of bits"),
        (lambda: Problem(3, Bits(2)), "fn must be"),
        (lambda: Problem(sum, (0, 1)), "space must be"),
        (lambda: Problem(sum, Bits(2), host=True, noisy=True), "own noise"),
        (lambda: Problem(jnp.sum, Bits(2)).evaluate([[0, 2]]), "zeros and ones"),
        (lambda: Problem(jnp.sum, Bits(2)).evaluate([[0, 1, 1]]), r"shape \(n, 2\)"),
        (lambda: Problem(lambda x: x, Bits(2)).evaluate([0, 1]), "one real number"),
        (lambda: Problem(lambda x: None, Bits(2)).evaluate([0, 1]), "returned None"),
        (lambda: Problem(lambda x: x, Bits(2), host=True).evaluate([0, 1]), "one real number"),
        (lambda: Problem(lambda x: math.sin(x[0]), Bits(1), host=False).evaluate([0]), "host=True"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_float32_bounds_are_rounded_inward():
    box = Box(-0.1, 0.1, 1)
    rounded = box.in_working_precision()
    assert rounded.lower.dtype == np.float32
    assert box.lower < rounded.lower and rounded.upper < box.upper


def test_evaluate_is_float64_and_leaves_the_points_alone():
    points = np.array([[1 + 2.0**-40]])
    assert Problem(jnp.sum, Box(0, 2, 1)).evaluate(points)[0] == points[0, 0]
    assert Problem(lambda x: x.fill(0) or 1, Box(0, 2, 1), host=True).evaluate(points)[0] == 1
    assert points[0, 0] > 1


def test_noise_differs_between_points_and_follows_the_seed():
    problem = Problem(lambda x, key: jax.random.normal(key), Box(0, 1, 1), noisy=True)
    first, again, other = (problem.evaluate(np.zeros((5000, 1)), seed) for seed in (0, 0, 1))
    assert len(set(first) | set(other)) == 10_000
    np.testing.assert_array_equal(first, again)


def test_a_callable_object_need_not_be_hashable():
    @dataclasses.dataclass
    class Model:
        weight: int

        def __call__(self, x):
            return self.weight * x.sum()

    assert [Problem(Model(w), Bits(2)).evaluate([1, 1])[0] for w in (1, 2)] == [2, 4]


def flips_per_generation(algorithm):
    def step(state, key):
        state = algorithm.tell(key, state._replace(offspring=state.offspring & 0), jnp.zeros(200))[
            0
        ]
        return state, jnp.mean(algorithm.ask(state).points.astype(float))

    keys = jax.random.split(jax.random.key(0), 3)
    return jax.lax.scan(step, algorithm.init(keys[0], Bits(100)), keys)[1]


def test_rates_can_be_vmapped_and_scheduled():
    rates = jnp.array([0.0, 0.1, 0.5])
    swept = jax.vmap(
        lambda r: flips_per_generation(jaxeda.GA(population_size=200, mutation_rate=r))
    )(rates)
    np.testing.assert_allclose(swept[:, 0], rates, atol=0.015)
    schedule = lambda step: optax.linear_schedule(0.5, 0.0, 2)(step.astype(float))  # noqa: E731
    scheduled = flips_per_generation(jaxeda.GA(population_size=200, mutation_rate=schedule))
    np.testing.assert_allclose(scheduled, [0.5, 0.25, 0], atol=0.015)


def test_algorithms_are_immutable():
    with pytest.raises(dataclasses.FrozenInstanceError):
        jaxeda.GA().population_size = 3

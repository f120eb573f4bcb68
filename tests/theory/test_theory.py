import itertools
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxeda
import jaxeda_problems as problems
from jaxeda import theory

NEEDLE, START = np.array([8, 1, 1, 1, 1, 1, 1, 9]), np.array([0.8, 0.1, 0.1, 0, 0, 0, 0, 0])
SYSTEMS = ("bbo", "gagur", "gagur_one_feature", "gasp")


def offspring_chances(fitness, shares, rate, immigration):
    """[parent, child], straight from the paper's formula. It works on Fractions too."""
    strings, weights = theory.all_strings(len(fitness).bit_length() - 1), fitness * shares
    migration = np.ones((len(fitness),) * 2, weights.dtype)
    for column in strings.T:
        same = (column[:, None] == column[None, :]).astype(int).astype(weights.dtype)
        migration *= (1 - immigration)[:, None] * same + immigration[:, None] * (
            same @ weights / weights.sum()
        )[None]
    distance = (strings[:, None] != strings[None]).sum(axis=2).astype(object)
    return migration @ (rate**distance * (1 - rate) ** (strings.shape[1] - distance)).astype(
        weights.dtype
    )


def simulate(algorithm, fitness, x0, runs, generations):
    """(runs, generations + 1, strings) counts."""
    bits = x0.shape[1]

    def one(key):
        def step(state, key):
            number = algorithm.ask(state).points @ (2 ** jnp.arange(bits, dtype=jnp.int32)[::-1])
            return algorithm.tell(key, state, -jnp.asarray(fitness)[number])[0], jnp.bincount(
                number, length=2**bits
            )

        return jax.lax.scan(
            step, algorithm.init(key, jaxeda.Bits(bits), x0), jax.random.split(key, generations + 1)
        )[1]

    return np.asarray(jax.jit(jax.vmap(one))(jax.random.split(jax.random.key(0), runs)))


@pytest.mark.parametrize(
    ("system", "percent"), list(zip(SYSTEMS, (3.42, 1.78, None, 2.54), strict=True))
)
@pytest.mark.thorough
def test_simulation_agrees_with_the_dynamic_system(system, percent):
    settings = {"population_size": 2000, "mutation_rate": 0.2}
    algorithm = {
        "bbo": jaxeda.BBO(rates="fitness", fitness_scale=10, random_immigrant=True, **settings),
        "gagur": jaxeda.GAGUR(**settings),
        "gagur_one_feature": jaxeda.GAGUR(one_feature=True, **settings),
        "gasp": jaxeda.GA(
            selection="roulette", crossover="single_point", crossover_rate=1, **settings
        ),
    }[system]
    x0 = np.repeat(theory.all_strings(3), (2000 * START).astype(int), axis=0)
    shares, exact = (
        simulate(algorithm, NEEDLE, x0, 64, 25) / 2000,
        theory.dynamics(system, NEEDLE, START, 0.2, 100),
    )
    checked = [1, 2, 5, 25]
    assert np.all(
        np.abs(shares.mean(axis=0)[checked] - exact[checked, :])
        < 4.5 * shares.std(axis=0)[checked] / 8
    )
    assert percent is None or round(100 * exact[-1, -1], 2) == percent


@pytest.mark.parametrize(
    ("problem", "bits", "cells"),
    [
        (problems.onemax, 6, ("46.26", "47.90", "43.08", "42.46")),
        (problems.onemax, 8, ("22.60", "23.99", "20.29", "19.91")),
        (problems.deceptive_bits, 6, ("4.4e-3", "2.4e-4", "1.8e-4", "2.6e-4")),
        (problems.deceptive_bits, 8, ("9.5e-4", "5.1e-5", "3.3e-5", "4.7e-5")),
        (problems.needle, 6, ("6.2e-3", "2.315e-10", "8.9e-10", "1.7e-6")),
        (problems.needle, 8, ("7.0e-2", "1.4e-2", "8.1e-9", "4.9e-5")),
    ],
)
def test_independently_computed_rows_of_table_1(problem, bits, cells):
    fitness = problem(bits).evaluate(theory.all_strings(bits))
    best = fitness == fitness.max()
    for (system, crossover), cell in zip(
        (("bbo", 1), ("gagur", 1), ("gasp", 1), ("gasp", 0.9)), cells, strict=True
    ):
        percent = (
            100 * theory.dynamics(system, fitness, ~best, crossover_rate=crossover)[-1, best].sum()
        )
        digits = len(cell.split("e")[0]) - 1
        assert float(f"{percent:.{digits}g}") == float(cell)


def test_tiny_proportions_keep_their_relative_accuracy():
    fitness = np.array([Fraction(f) for f in [9, *[1] * 14, 2]])
    shares, rate = np.array([Fraction(1), *[Fraction(0)] * 15]), Fraction(1, 10**7)
    found = theory.dynamics("bbo", fitness.astype(float), shares.astype(float), 1e-7, 2)[-1]
    for _ in range(2):
        shares = shares @ offspring_chances(fitness, shares, rate, 1 - fitness / 10)
    assert shares[-1] < 1e-25
    np.testing.assert_allclose(found, shares.astype(float), rtol=1e-12)


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.thorough
def test_steady_states_vmap_and_differentiate(system, x64):
    def optimal_share(rate):
        return theory.steady_state(system, NEEDLE, START, rate).distribution[-1]

    rates = jnp.array([0.01, 0.2])
    long_run = jax.vmap(lambda rate: theory.dynamics(system, NEEDLE, START, rate, 3000)[-1, -1])
    np.testing.assert_allclose(jax.vmap(optimal_share)(rates), long_run(rates), rtol=1e-9)
    slope = (optimal_share(0.01 + 1e-7) - optimal_share(0.01 - 1e-7)) / 2e-7
    np.testing.assert_allclose(jax.grad(optimal_share)(0.01), slope, rtol=1e-4)
    np.testing.assert_allclose(jax.grad(lambda r: long_run(r)[0])(rates)[0], slope, rtol=1e-4)
    assert theory.steady_state(system, NEEDLE, START).converged
    assert not theory.steady_state(system, NEEDLE, START, max_generations=2).converged


@pytest.mark.parametrize(
    ("bits", "size", "random_immigrant"), [(2, 4, False), (3, 3, False), (2, 3, True)]
)
def test_the_markov_matrix_matches_enumeration(bits, size, random_immigrant):
    fitness = np.random.default_rng(0).uniform(1, 5, 2**bits)
    states = theory.population_states(2**bits, size)
    row_of, expected = (
        {tuple(state): row for row, state in enumerate(states)},
        np.zeros((len(states),) * 2),
    )
    outcomes = np.array(list(itertools.product(range(2**bits), repeat=size)))
    columns = [row_of[tuple(np.bincount(children, minlength=2**bits))] for children in outcomes]
    for row, state in enumerate(states):
        chances = offspring_chances(fitness, state * 1.0, 0.05, 1 - fitness / (fitness.max() + 1))
        each = chances[np.repeat(np.arange(2**bits), state)]
        each = np.tile(each.mean(axis=0), (size, 1)) if random_immigrant else each
        np.add.at(expected[row], columns, each[np.arange(size), outcomes].prod(axis=1))
    matrix = theory.transition_matrix(fitness, size, 0.05, random_immigrant=random_immigrant)
    np.testing.assert_allclose(matrix, expected, rtol=1e-11)
    np.testing.assert_allclose(matrix.sum(axis=1), 1, rtol=1e-13)


def test_simulation_agrees_with_the_stationary_distribution():
    fitness, runs = np.array([3, 1, 2, 4]), 20_000
    matrix = theory.transition_matrix(fitness, 4, 0.1)
    exact, converged = theory.stationary_distribution(matrix)
    assert converged
    np.testing.assert_allclose(exact @ matrix, exact, rtol=1e-12)
    bbo = jaxeda.BBO(population_size=4, mutation_rate=0.1, rates="fitness", fitness_scale=5)
    last = simulate(bbo, fitness, np.zeros((4, 2)), runs, 60)[:, -1]
    found = (last[:, None] == theory.population_states(4, 4)[None]).all(axis=2).mean(axis=0)
    assert np.all(np.abs(found - exact) < 4.5 * np.sqrt(exact * (1 - exact) / runs))
    assert not theory.stationary_distribution(theory.transition_matrix(fitness, 2, 0.0)).converged


def test_the_markov_model_can_be_differentiated(x64):
    def all_optimal(rate):
        return theory.stationary_distribution(
            theory.transition_matrix([3, 1, 2, 4], 2, rate)
        ).distribution[-1]

    slope = (all_optimal(0.1 + 1e-6) - all_optimal(0.1 - 1e-6)) / 2e-6
    np.testing.assert_allclose(jax.grad(all_optimal)(0.1), slope, rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.dynamics("bob", NEEDLE), "unknown system"),
        (lambda: theory.dynamics("bbo", [1, 2, 3]), "fitness needs one entry"),
        (lambda: theory.dynamics("bbo", -NEEDLE), "not negative"),
        (lambda: theory.dynamics("bbo", NEEDLE, [1, 0]), "start needs"),
        (lambda: theory.dynamics("bbo", NEEDLE, mutation_rate=2), "mutation_rate"),
        (lambda: theory.dynamics("bbo", NEEDLE, fitness_scale=5), "fitness_scale"),
        (lambda: theory.dynamics("bbo", np.ones(2**23)), "23 bits.*GB.*limit"),
        (lambda: theory.transition_matrix(np.ones(256), 50), "states.*GB.*limit"),
        (lambda: theory.stationary_distribution(np.ones((2, 2))), "sum to 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()

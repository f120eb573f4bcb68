"""The defaults among integers, choices and constraints, and the parts that they need for those."""

import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from helpers import assert_same_runs
from hypothesis import given
from hypothesis import strategies as st
from jax.tree_util import Partial

import jaxeda
import jaxeda_problems as problems
import programs
from jaxeda import AdaptiveIrBOA, AdaptiveP3, Box, Choice, Integer, Mixed, Problem, Real
from jaxeda.algorithms.adaptive_irboa.quadratic import solve_elastic
from jaxeda.core.compat import enable_x64
from jaxeda.engine.problem_job import ProblemJob

SPACE = Mixed(
    a=Real(-5, 5),
    b=Real(-5, 5),
    n=Integer(-500, 500),
    k=Integer(0, 3),
    c=Choice([3, 9, 0, 7, 5, 8]),
)
SMOOTH, KINKED, HOLED = range(3)
BEST = 10 - 2 * 2.0001**0.5


def cost(mode, x):
    """Its best feasible point has a = b = √(1 + 5e-5), n = 123, k = 1 and c = 0."""
    a, b, n, k, c = (value.astype(float) for value in x.values())
    value = 7.9 - (a + b) * 2**0.5 + jnp.where(mode == KINKED, jnp.abs(a - b), 0)
    value += (n - 123) ** 2 / 100 + 2.1 * k + c
    return jnp.where((mode == HOLED) & (a < 0.9), jnp.nan, value)


def design(mode):
    return Problem(
        Partial(cost, np.int32(mode)),
        SPACE,
        constraints=lambda x: [0.5 - x["k"].astype(float), x["a"] - 4],
        equalities=lambda x: x["a"] ** 2 + x["b"] ** 2 - 2,
        host=False,
    )


@pytest.mark.xdist_group("design")
@pytest.mark.parametrize(
    ("algorithm", "mode", "budget", "error"),
    [
        (AdaptiveIrBOA(), SMOOTH, 4000, 1e-9),
        (AdaptiveIrBOA(), HOLED, 10_000, 1e-9),
        (AdaptiveIrBOA(), KINKED, 20_000, 1e-4),
        (AdaptiveIrBOA(newton_patience=0, evolution_effort=0), SMOOTH, 30_000, 1e-5),
    ],
)
@pytest.mark.thorough
def test_all_kinds_together(algorithm, mode, budget, error):
    result = jaxeda.run(algorithm, design(mode), seeds=5, max_evaluations=budget)

    np.testing.assert_allclose(result.best_value, BEST, atol=error, rtol=0)
    assert all(abs(x["a"] ** 2 + x["b"] ** 2 - 2) <= 1e-4 + 1e-15 for x in result.best_points)


@pytest.mark.xdist_group("design")
@pytest.mark.thorough
def test_a_seed_gives_the_same_run_batched_and_alone():
    """Until the first Newton search, whose last digits rounding decides. Most then get there."""
    paths = {"batched": False}, {"batched": True, "chunk_size": 3}

    def runs(**stop):
        return [jaxeda.run(AdaptiveIrBOA(), design(SMOOTH), seeds=3, **stop, **p) for p in paths]

    assert_same_runs(*runs(max_generations=20), rtol=1e-6)
    for result in runs(max_evaluations=4000):
        np.testing.assert_allclose(np.median(result.best_value), BEST, atol=1e-9, rtol=0)


def test_the_gaussian_alone_does_not_stall_on_an_integers_plateau():
    """It starts far too narrow to reach a neighbouring value."""
    alone = AdaptiveIrBOA(initial_scale=1e-6, probe_effort=0, small_effort=0, evolution_effort=0)
    goal = np.array([40, -7, 0, 99, 13, 2.0])
    box = Box(-100, 100, 6, integer=True)
    result = jaxeda.minimize(
        lambda x: ((x - goal) ** 2).sum(), box, algorithm=alone, seeds=5, max_evaluations=3000
    )
    np.testing.assert_array_equal(result.best_x, [goal] * 5)


@pytest.mark.parametrize("name", ["reals", "bits", "mboa"])
def test_no_batched_loop_has_a_condition_for_each_lane(name, x64):
    algorithm = {"reals": AdaptiveIrBOA(), "bits": AdaptiveP3(), "mboa": jaxeda.MBOA()}[name]
    job = ProblemJob(algorithm, problems.multiknapsack() if name == "bits" else design(SMOOTH), 1)
    advance, arguments = programs.segment(job, 2, jax.devices("cpu")[0], shapes_only=True)
    assert programs.loops_by_lane(jax.make_jaxpr(advance)(*arguments).jaxpr) == []


def quadratic_profit(pairs, profits, x):
    chosen = x.astype(float)
    return chosen @ profits + chosen @ pairs @ chosen


@pytest.mark.parametrize("bonus", [0, 300])
@pytest.mark.thorough
def test_the_default_for_bits_fills_a_knapsack_as_brute_force_does(bonus):
    linear = problems.multiknapsack(18, 4, 0.4)
    strings = np.array(list(itertools.product([0, 1], repeat=18)))
    profits = linear.evaluate(np.eye(18))
    pairs = bonus * np.triu(np.random.default_rng(0).integers(0, 2, (18, 18)), 1).astype(float)
    with enable_x64(True):
        fits = np.all(np.array(jax.vmap(linear.constraints)(strings)) <= 0, axis=1)
    best = (strings @ profits + ((strings @ pairs) * strings).sum(axis=1))[fits].max()
    problem = dataclasses.replace(linear, fn=Partial(quadratic_profit, pairs, profits))
    # Random strings would find it within the larger budget in a third of the runs.
    budget = 100_000 if bonus else 150
    result = jaxeda.maximize(problem, seeds=8, max_evaluations=budget, target=best)
    assert result.best_value.tolist() == [best] * 8


@given(st.integers(0, 10**6))
def test_a_quadratic_programme_is_solved_as_scipy_solves_it(seed):
    random = np.random.default_rng(seed)
    root, rows = random.normal(size=(3, 3)), random.normal(size=(6, 3))
    hessian, gradient, limits = (
        root @ root.T + 0.1 * np.eye(3),
        random.normal(size=3),
        random.normal(size=6),
    )
    prices = np.full(6, 20.0)
    with enable_x64(True):
        ours = np.array(jax.jit(solve_elastic)(hessian, gradient, rows, limits, prices, True).x)

    def total(z):
        return z[:3] @ hessian @ z[:3] / 2 + gradient @ z[:3] + prices @ z[3:]

    elastic = scipy.optimize.LinearConstraint(np.hstack([rows, -np.eye(6)]), ub=limits)
    bounds = [(None, None)] * 3 + [(0, None)] * 6
    theirs = scipy.optimize.minimize(
        total, np.r_[0, 0, 0, [5] * 6], bounds=bounds, constraints=elastic, tol=1e-12
    )
    np.testing.assert_allclose(ours, theirs.x[:3], atol=1e-4)

"""The default for reals, phase by phase. Problems of one size share a compiled program."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_same_runs
from hypothesis import given
from hypothesis import strategies as st
from jax.tree_util import Partial
from scipy.stats import ortho_group

import jaxeda
import jaxeda_problems as problems
import programs
from jaxeda import AdaptiveIrBOA, Box, Problem
from jaxeda.algorithms.adaptive_irboa import assessment, evolution
from jaxeda.algorithms.adaptive_irboa.generation import newest_ranks
from jaxeda.algorithms.adaptive_irboa.newton import curvature
from jaxeda.algorithms.adaptive_irboa.scales import ranges_in
from jaxeda.engine.problem_job import ProblemJob

NO_NEWTON = AdaptiveIrBOA(newton_patience=0)
SMALL = [problems.cec2005(number).fn for number in (3, 5, 6)] + [problems.bbob(3).fn]


def one_of_small(index, x):
    return jax.lax.switch(index, SMALL, x)


def small(index, reach=100):
    return Problem(Partial(one_of_small, np.int32(index)), Box(-reach, reach, 10), host=False)


def quadratic(root, x):
    return jnp.sum((root @ (x - 1)) ** 2)


def bowl(root):
    return Problem(Partial(quadratic, root), Box(-5, 5, len(root)), host=False)


@pytest.mark.parametrize("index", range(3))
def test_descents_alone_solve_unimodal_functions(index):
    result = jaxeda.run(NO_NEWTON, small(index), seeds=3, target=1e-8, max_evaluations=50_000)
    assert result.status.tolist() == ["target"] * 3


def test_the_newton_search_solves_an_ellipsoid_in_100_evaluations_for_each_variable():
    assert jaxeda.minimize(small(0), seeds=3, max_evaluations=1000).best_value.max() < 1e-8


@pytest.mark.thorough
def test_the_newton_search_solves_a_cigar_of_160_variables_in_few_gradients():
    root = np.append(1, np.full(159, 1e3))[:, None] * ortho_group.rvs(160, random_state=0)
    result = jaxeda.minimize(bowl(root), seeds=7, target=1e-8, max_evaluations=5000)
    assert np.median(result.evaluations) < 12 * 160


@pytest.mark.thorough
def test_the_newton_search_takes_the_same_steps_batched_and_alone():
    alone, batched = (
        jaxeda.minimize(small(2), seeds=2, max_evaluations=200, **path)
        for path in ({}, {"batched": True, "chunk_size": 2})
    )
    assert_same_runs(batched, alone, rtol=1e-4, atol=1e-3)  # in a box of width 200


def test_a_separable_function_is_probed_before_any_descent():
    target = problems.bbob(3).optimum + 0.5
    result = jaxeda.minimize(small(3, 5), seeds=3, target=target, max_evaluations=10_000)
    assert np.median(result.evaluations) < 4500


def blocks_of_four(dim):
    random = np.random.default_rng(0)
    root = np.zeros((dim, dim))
    for block in random.permutation(dim).reshape(-1, 4):
        root[np.ix_(block, block)] = np.logspace(0, 2, 4)[:, None] * ortho_group.rvs(4, 1, random)
    return root


@pytest.mark.parametrize(
    "path", [{}, {"batched": True, "chunk_size": 2}], ids=["single", "batched"]
)
@pytest.mark.thorough
def test_the_network_finds_shuffled_blocks(path):
    root = blocks_of_four(24)
    result = jaxeda.run(NO_NEWTON, bowl(root), seeds=2, target=1e-8, max_evaluations=16_000, **path)
    assert result.status.tolist() == ["target"] * 2
    linked = np.triu(root != 0, 1)
    for edges in result.diagnostics["edges"]:
        assert (edges & linked).sum() >= 0.8 * linked.sum()
        assert (edges & ~linked).sum() <= 0.3 * linked.sum()
    assert "edges" in jaxeda.analysis.plot_network(result).get_title()
    assert jaxeda.analysis.plot_linkage(result).get_title() == "Linkage"


def test_the_network_turns_dense_on_a_rotated_discus():
    root = np.append(1e3, np.ones(23))[:, None] * ortho_group.rvs(24, random_state=0)
    result = jaxeda.run(NO_NEWTON, bowl(root), seeds=2, target=1e-8, max_evaluations=20_000)
    assert result.status.tolist() == ["target"] * 2
    assert result.diagnostics["edges"].sum(axis=(1, 2)).min() > 6 * 24


@pytest.mark.thorough
def test_thousands_of_variables_take_linear_memory():
    dim = 2000
    state = jax.eval_shape(lambda: AdaptiveIrBOA().init(jax.random.key(0), Box(-5, 5, dim)))
    assert sum(leaf.size for leaf in jax.tree.leaves(state)) < 200 * dim
    result = jaxeda.minimize(
        lambda x: jnp.sum((x - 3) ** 2), Box(-5, 5, dim), max_evaluations=12_000
    )
    assert result.fun < 0.1 * 9 * dim  # the centre has 9 for each variable
    assert "edges" not in result.diagnostics


def test_it_is_free_of_scale():
    """Only the margin at a bound near 0, which is in the user's units, would tell."""

    def scaled_bowl(scale, width, x):
        return scale * jnp.sum(jnp.abs(x / width - 0.3))

    plain, scaled = (
        jaxeda.minimize(
            Partial(scaled_bowl, *np.array(s)),
            Box(-s[1], s[1], 3),
            host=False,
            max_evaluations=1200,
        )
        for s in ((1.0, 1.0), (2.0**-70, 2.0**20))
    )
    np.testing.assert_allclose(scaled.x / 2.0**20, plain.x, rtol=1e-9)


@pytest.mark.thorough
def test_it_leaves_the_start_box_of_an_unbounded_problem():
    result = jaxeda.minimize(
        lambda x: jnp.sum((x + 5e6) ** 2), Box(0, 1, 3, bounded=False), max_evaluations=2000
    )
    np.testing.assert_allclose(result.x, -5e6)


@pytest.mark.thorough
def test_a_round_waits_for_the_host_at_most_three_times(x64):
    assert set(
        programs.waits_by_round(ProblemJob(NO_NEWTON, bowl(np.eye(24)), 10**4), 2, rounds=6)
    ) == {2}


def test_under_noise_it_recommends_a_better_point_than_the_luckiest():
    """On the host, for a maximum, and with a fixed variable."""
    random, seen = np.random.default_rng(0), []

    def hill(x):
        seen.append((x, 5 - np.sum((x - 1) ** 2) + random.normal()))
        return seen[-1][1]

    result = jaxeda.maximize(hill, [(-5, 5)] * 5 + [(1, 1)], host=True, max_evaluations=12_000)
    (x,), (mean,), (error,), (count,) = result.recommended
    assert result.evaluations[0] == len(seen) == 12_000
    # The recommended point has had many calls, so one of them may be the luckiest of all.
    luckiest, _ = max((call for call in seen if np.any(call[0] != x)), key=lambda call: call[1])
    assert np.sum((x - 1) ** 2) < np.sum((luckiest - 1) ** 2) / 3
    fresh = [value for point, value in seen if np.array_equal(point, x)]
    # A point can be assessed more than once, and the figures are those of one assessment.
    spells = np.lib.stride_tricks.sliding_window_view(fresh, count)
    used = spells[np.argmin(np.abs(spells.mean(axis=1) - mean))]
    np.testing.assert_allclose([mean, error], [used.mean(), used.std(ddof=1) / count**0.5])


def test_without_noise_it_recommends_the_best_point():
    result = jaxeda.minimize(small(2), seeds=3, max_evaluations=20_000)
    np.testing.assert_array_equal(result.recommended.x, result.best_x)
    assert not result.recommended.evaluations.any()
    assert np.isnan(result.recommended.mean).all()


def test_a_run_that_ends_among_the_rows_of_x0_recommends_the_best_of_them():
    rows = np.random.default_rng(0).uniform(-5, 5, (400, 2))
    result = jaxeda.minimize(bowl(np.eye(2)), x0=rows, max_evaluations=400)
    np.testing.assert_array_equal(result.recommended.x, result.best_x)


def test_a_candidate_with_less_search_behind_it_must_be_clearly_better(x64):
    def chosen(shift, effort):
        old = assessment.Estimate(jnp.zeros(1), jnp.float64(0), jnp.float64(0.1), jnp.int32(100))
        state = assessment.idle(jnp.ones(1))._replace(
            left=jnp.float64(1), recommended=old, efforts=jnp.array([effort, 50.0])
        )
        return assessment.absorb(state, shift + jnp.tile(jnp.array([-1.0, 1.0]), 50)).recommended.x[
            0
        ]

    assert [chosen(0.2, 60), chosen(0.5, 60), chosen(-0.2, 40), chosen(-0.5, 40)] == [1, 0, 0, 1]


@given(st.integers(0, 2**32 - 1), st.integers(1, 4))
def test_the_newest_batch_is_ranked_as_by_sorting(seed, among):
    values = np.random.default_rng(seed).integers(0, 9, (4, 5)).astype(np.float32)
    rows, places = np.indices((among, 5))
    order = np.lexsort((rows.ravel(), places.ravel(), values[:among].ravel()))
    np.testing.assert_array_equal(newest_ranks(values, np.int32(among)), order.argsort()[:5])


def test_the_inverse_hessian_follows_the_formula_of_bfgs(x64):
    random = np.random.default_rng(0)
    inverse = 10 * np.cov(random.normal(size=(4, 20)))
    step = random.normal(size=4)
    change = np.cov(random.normal(size=(4, 20))) @ step
    turn = np.eye(4) - np.outer(step, change) / (step @ change)
    expected = turn @ inverse @ turn.T + np.outer(step, step) / (step @ change)
    root = np.linalg.cholesky(inverse)
    model = curvature.Curvature(root.T, np.linalg.inv(root))
    directions, duals = jax.jit(curvature.updated)(model, step, change)
    np.testing.assert_allclose(directions.T @ directions, expected)
    np.testing.assert_allclose(duals.T @ duals, np.linalg.inv(expected))
    np.testing.assert_array_equal(jax.jit(curvature.updated)(model, step, -change), model)


def test_evolution_shrinks_to_one_batch_and_keeps_its_best(x64):
    box, rastrigin = Box(-5, 5, 4).prepared(), jax.vmap(problems.classic("rastrigin", 4).fn)

    def step(state, key):
        state, points = evolution.propose(key, state, box, ranges_in(box, box))
        costs = rastrigin(points)
        return evolution.absorb(state, points, costs, jnp.bool_(True)), costs.min()

    start = evolution.begin(evolution.idle(10, 4), jnp.float64(8000))
    end, lowest = jax.lax.scan(step, start, jax.random.split(jax.random.key(0), 800))
    assert (end.size, end.ended) == (10, True)
    assert end.costs[:10].min() == lowest.min() < 1e-6
    np.testing.assert_allclose(rastrigin(end.pool[:10]), end.costs[:10], atol=1e-12)


def with_minima(points, costs, batch):
    def keep(state, end):
        return evolution.with_minimum(state, *end, jnp.bool_(True)), None

    return jax.lax.scan(keep, evolution.idle(batch, points.shape[1]), (points, costs))[0]


def test_evolution_keeps_the_lowest_minima_once_each(x64):
    costs = np.array([7, 3, np.inf, 3 + 1e-12, 9, np.nan, 0, 0, 5, 8, -2])
    state = with_minima(np.arange(11.0)[:, None], costs, batch=4)
    kept = dict(zip(state.minima_costs.tolist(), state.minima[:, 0].tolist(), strict=True))
    assert kept == {-2: 10, 0: 6, 3: 1, 5: 8}


@pytest.mark.parametrize("count", [3, 6])
def test_evolution_starts_from_the_gaussian_of_four_minima_or_more(x64, count):
    box = Box(-50, 50, 2).prepared()
    minima = np.random.default_rng(0).normal(size=(count, 2)) @ [[2, 1], [0, 1]] + [10, -20]
    state = evolution.begin(with_minima(minima, np.arange(1.0, count + 1), 10), jnp.float64(8000))
    draw = jax.vmap(lambda key: evolution.propose(key, state, box, ranges_in(box, box))[1])
    points = np.reshape(jax.jit(draw)(jax.random.split(jax.random.key(0), 2000)), (-1, 2))
    if count < 4:
        np.testing.assert_allclose(points.std(axis=0), 100 / 12**0.5, rtol=0.05)
    else:
        np.testing.assert_allclose(points.mean(axis=0), minima.mean(axis=0), atol=0.05)
        np.testing.assert_allclose(np.cov(points.T), np.cov(minima.T, ddof=0), rtol=0.1)

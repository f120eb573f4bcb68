from fractions import Fraction

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxeda
import jaxeda_problems as problems
from jaxeda.kernels.lanes import on_path
from jaxeda_problems import _maxsat
from jaxeda_problems._clauses import clauses_in
from jaxeda_problems._knapsack import knapsack, pisinger_items
from jaxeda_problems._maxsat import PAPER_SETTINGS, planted_clauses

LOW_3, HARD_3 = [0.33, 0.17, 0, 1], [9.8, 4.9, 0, 10]
LOW_5, HARD_5 = [0.4, 0.3, 0.2, 0.1, 0, 1], [9.88, 7.41, 4.94, 2.47, 0, 10]
NEAR_3, NEAR_5 = [0.98, 0.49, 0, 1], [0.99, 0.74, 0.49, 0.25, 0, 1]
HIGH_3, HIGH_5 = [3.33, 1.67, 0, 10], [4, 3, 2, 1, 0, 10]
CASES = [
    50 * [LOW_3] + 30 * [LOW_5],
    50 * [NEAR_3] + 30 * [NEAR_5],
    15 * [LOW_3] + 35 * [HIGH_3] + 9 * [LOW_5] + 21 * [HIGH_5],
    15 * [NEAR_3] + 35 * [HARD_3] + 9 * [NEAR_5] + 21 * [HARD_5],
    60 * [LOW_5],
    60 * [NEAR_5],
    18 * [LOW_5] + 42 * [HIGH_5],
    18 * [NEAR_5] + 42 * [HARD_5],
]


@pytest.mark.parametrize("case", range(1, 9))
def test_traps_match_an_unpacked_version(case):
    points = np.vstack([np.random.default_rng(case).random((9, 600)) < 0.7, np.ones(600)]).astype(
        int
    )
    expected, start = points[:, 300:].mean(axis=1), 0
    for table in CASES[case - 1]:
        expected += np.array(table)[points[:, start : start + len(table) - 1].sum(axis=1)]
        start += len(table) - 1
    plain, shuffled = problems.mixed_traps(case), problems.mixed_traps(case, shuffle=0)
    np.testing.assert_allclose(plain.evaluate(points), expected, rtol=1e-13)
    moved = points[:, np.argsort(np.random.RandomState(0).permutation(600))]
    np.testing.assert_allclose(shuffled.evaluate(moved), expected, rtol=1e-13)
    assert plain.evaluate(points)[-1] == plain.optimum


def test_the_plain_function_of_a_packed_problem():
    traps, points = problems.mixed_traps(2), np.random.default_rng(0).integers(0, 2, (3, 600))
    np.testing.assert_allclose(jax.vmap(traps.fn)(points), traps.evaluate(points), rtol=1e-6)


@pytest.mark.parametrize(
    ("kind", "items", "instance", "capacity", "optimum"),
    [
        (1, 50, 1, 995, 8373),
        (1, 50, 2, 997, 5847),
        (2, 1000, 1, 5002, 9052),
        (3, 1000, 1, 4990, 14390),
    ],
)
def test_the_generator_gives_pisingers_published_optima(kind, items, instance, capacity, optimum):
    profits, weights, room = pisinger_items(kind, items, 1000, instance)
    best = np.zeros(room + 1, int)
    for profit, weight in zip(profits, weights, strict=True):
        best[weight:] = np.maximum(best[weight:], best[: room + 1 - weight] + profit)
    assert (room, best[-1]) == (capacity, optimum)


def test_knapsack_repair_is_exact_above_two_to_the_32():
    profits, weights, capacity = pisinger_items(3, 1000, 10**7, 73)
    assert (profits[0], weights[0], capacity) == (8842041, 7842041, 3596518756)
    problem = problems.pisinger(3, 1000, 10**7, 73)
    points = (np.random.default_rng(0).random((6, 1000)) < np.linspace(0.5, 1, 6)[:, None]).astype(
        np.int32
    )
    repaired = points.copy()
    for choice in repaired:
        for item in sorted(range(1000), key=lambda i: Fraction(profits[i], weights[i])):
            choice[item] *= choice @ np.array(weights) <= capacity
    np.testing.assert_array_equal(problem.repair(points), repaired)
    assert problem.evaluate(points).tolist() == (repaired @ np.array(profits)).tolist()
    result = jaxeda.run(jaxeda.GA(population_size=20), problem, x0=points, max_generations=3)
    assert (
        result.x @ np.array(weights) <= capacity
        and result.x @ np.array(profits) == result.fun > 2**32
    )
    with pytest.raises(ValueError, match="float32 cannot hold"):
        jaxeda.run(jaxeda.GA(), problem, max_generations=1, precision="float32")


def maxsat(name, variables, clauses, weights):
    literals = np.array([literal for clause in clauses for literal in (*clause, 0)])
    priced = np.array([_maxsat.HARD if weight is None else weight for weight in weights])
    return _maxsat.maxsat(name, variables, clauses_in(literals), priced)


def falsified(clauses, weights, point):
    hard = 1 + sum(weight or 0 for weight in weights)
    broken = (
        not any(point[abs(literal) - 1] == (literal > 0) for literal in clause)
        for clause in clauses
    )
    return sum(
        (hard if weight is None else weight) * flag
        for weight, flag in zip(weights, broken, strict=True)
    )


@given(st.integers(0, 2**31), st.sampled_from([(1, 2), (0, 3, 9)]))
def test_maxsat_matches_clause_by_clause_counting(seed, widths):
    random = np.random.default_rng(seed)
    clauses = [
        (random.integers(1, 36, w) * random.choice([-1, 1], w)).tolist() for w in widths * 20
    ]
    weights = [None if i == 5 else i % 3 for i in range(len(clauses))]
    points = random.integers(0, 2, (10, 35))
    assert maxsat("test", 35, clauses, weights).evaluate(points).tolist() == [
        falsified(clauses, weights, x) for x in points
    ]


def test_planted_instances_have_their_densities():
    dim, p, r = PAPER_SETTINGS[15]
    clauses, planted = planted_clauses(dim, p, r, seed=0)
    problem = problems.planted_max2sat(dim, p, r)
    assert len(clauses) == pytest.approx((p + 2 * r) * dim**2, rel=0.02)
    values = problem.evaluate([planted, 1 - planted, problem.solution])
    np.testing.assert_allclose(values, r * dim**2, rtol=0.04)
    assert values[2] == values.min() == falsified(clauses, [1] * len(clauses), problem.solution)


def on_both_paths(problem, points):
    values = []
    for batched in (False, True):
        with on_path(batched):
            values.append(problem.evaluate(points).tolist())
    assert values[0] == values[1]
    return values[0]


@given(st.integers(0, 2**31), st.sampled_from([1, 32, 70, 4200]))
def test_knapsacks_match_filling_item_by_item(seed, count):
    random = np.random.default_rng(seed)
    profits, weights = random.integers(0, 9, (2, count)).tolist()
    capacity = int(random.integers(0, sum(weights) + 2))
    points = (random.random((130, count)) < random.random((130, 1))).astype(np.int32)
    order = sorted(
        range(count), key=lambda i: -Fraction(profits[i], weights[i] or 1) - 99 * (weights[i] == 0)
    )
    fits = np.cumsum((points * weights)[:, order], axis=1) <= capacity
    expected = np.sum((points * profits)[:, order] * fits, axis=1)
    problem = knapsack("test", profits, weights, capacity)
    assert on_both_paths(problem, points) == expected.tolist()


@pytest.mark.parametrize("largest", [1, 3, 1000, 2**40])
def test_maxsat_is_exact_with_common_and_rare_weights_and_full_groups(largest):
    random = np.random.default_rng(largest)
    clauses = [[1]] * 300 + [
        (random.integers(1, 71, width) * random.choice([-1, 1], width)).tolist()
        for width in random.choice([1, 2, 3, 5, 40], 400)
    ]
    weights = [largest] * 300 + random.integers(1, largest + 1, 400).tolist()
    points = random.integers(0, 2, (70, 70))
    expected = [falsified(clauses, weights, x) for x in points]
    assert on_both_paths(maxsat("test", 70, clauses, weights), points) == expected


def test_clauses_that_weigh_nothing_cost_nothing():
    assert maxsat("test", 2, [[1], [2]], [0, 0]).evaluate([[0, 0]]).tolist() == [0]

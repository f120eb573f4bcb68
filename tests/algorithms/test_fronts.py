"""The guarantees with several objectives, for each algorithm that takes them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_same_runs, front_by_brute_force, fuse_from
from jax.tree_util import Partial

import jaxeda
import jaxeda_problems as problems
from jaxeda import Bits, Box, Choice, Integer, Mixed, Permutation, Problem, Real
from jaxeda.algorithms import BY_NAME
from jaxeda.algorithms.mo_gomea.clusters import MIDDLE, clusters_for
from jaxeda.operators import real_variation

BOX, BITS, ORDERS = Box(0, 1, 4), Bits(20), Permutation(12)
CASES = {
    "pareto-es": (jaxeda.ParetoES(), BOX),
    "nsga2": (jaxeda.NSGA2(population_size=40), BOX),
    "pareto-p3": (jaxeda.ParetoP3(level_size=32, archive_size=10), BITS),
    "pareto-annealing": (jaxeda.ParetoAnnealing(archive_size=10), ORDERS),
    "mo-gomea": (jaxeda.MOGOMEA(max_population_size=128, archive_size=10), BITS),
}
PLAIN, SCALED, HOLES, ALL_NAN, CONSTANT, INFEASIBLE = range(6)
SCALES = np.array([2.0**-40, 2.0**30])


def landscape(mode, x):
    """A concave front, orders that end in 0 and 1, or traps. A constraint cuts off one end."""
    if x.dtype.kind == "f":
        values = jnp.stack([x[0], 1 - x[0] ** 2 + jnp.sum((x[1:] - 0.3) ** 2)])
    elif len(x) == ORDERS.dim:
        first, ends = x[0].astype(float), (x[-2:] + 1).astype(float)
        values = jnp.stack([first, 9 - first + jnp.prod(ends)]) / 8
    else:
        values = (20 - problems.trap_inverse_trap(20).fn(x).astype(float)) / 4
    holed = jnp.where((values[0] > 0.4) & (values[0] < 0.6), values.at[1].set(jnp.nan), values)
    kinds = [values, values * SCALES, holed, values * jnp.nan, 0 * values + 7, values]
    return jnp.stack(kinds)[mode], jnp.where(mode == INFEASIBLE, 2 + values[0], 0.2 - values[0])


def watch(points, values, _):
    return {"points": points, "values": values}


def run(case, mode=PLAIN, **options):
    algorithm, space = case
    problem = Problem(
        Partial(landscape, np.int32(mode)), space, objectives=2, constraints=1, host=False
    )
    options = {"seeds": 2, "max_evaluations": 1501, "front_size": 200, **options}
    return jaxeda.run(algorithm, problem, **options)


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(
            n,
            marks=[
                pytest.mark.xdist_group(f"front-{n}"),
                *[pytest.mark.thorough] * (not n.startswith("pareto")),
            ],
        )
        for n in CASES
    ],
)
def case(request):
    return CASES[request.param]


@pytest.fixture(autouse=True)
def _by_steps_alone(monkeypatch):
    fuse_from(monkeypatch, 10**6)


def test_every_such_algorithm_has_a_case():
    assert set(CASES) == {
        name for name, kind in BY_NAME.items() if kind().traits.several_objectives
    }


def test_it_finds_the_whole_feasible_front(case, x64):
    result = run(case, max_evaluations=4000 if case[1] is BOX else 12_000)
    for front in result.fronts:
        values, excesses = jax.jit(jax.vmap(Partial(landscape, PLAIN)))(front.x)
        np.testing.assert_allclose(front.values, values, rtol=1e-12)
        assert excesses.max() <= 0
        if case[1] is BITS:
            assert front.values.tolist() == [[n / 4, 1 - n / 4] for n in range(1, 5)]
        elif case[1] is ORDERS:
            assert front.values.tolist() == [[n / 8, (11 - n) / 8] for n in range(2, 12)]
        else:
            assert front.hypervolume([1, 1]) > (1 - 0.2**3) / 3 - 0.006


def test_the_sizes_of_the_objectives_do_not_matter(case):
    plain, scaled = run(case), run(case, SCALED)
    for ours, theirs in zip(plain.fronts, scaled.fronts, strict=True):
        np.testing.assert_array_equal(ours.x, theirs.x)
        np.testing.assert_array_equal(ours.values * SCALES, theirs.values)


def test_no_front_holds_nan_and_none_is_invented(case):
    first = run(case, HOLES, max_evaluations=6000).front.values[:, 0]
    assert first.min() < 0.4 and first.max() > 0.6 and not np.any((first > 0.4) & (first < 0.6))
    assert run(case, CONSTANT).front.values.tolist() == [[7, 7]]
    for mode, status in ((ALL_NAN, "no_valid_value"), (INFEASIBLE, "infeasible")):
        result = run(case, mode)
        assert result.status.tolist() == [status] * 2 and status in str(result)
        assert result.front.values.shape == (0, 2) and np.isnan(result.best_value).all()
    np.testing.assert_allclose(result.violation, 2, atol=0.8)


def test_a_larger_budget_continues_and_company_does_not_matter(case, tmp_path):
    run(case, max_evaluations=903, seeds=[1, 5], checkpoint=tmp_path)
    assert_same_runs(run(case, checkpoint=tmp_path), run(case))


@pytest.mark.thorough
def test_the_batched_path_gives_the_same_runs_in_its_fused_loop(case, monkeypatch):
    alone = run(case, seeds=3, max_evaluations=301)
    fuse_from(monkeypatch, 0)
    together = run(case, seeds=3, max_evaluations=301, batched=True, chunk_size=3)
    assert_same_runs(together, alone, rtol=1e-5, atol=1e-9)


@pytest.mark.thorough
def test_the_front_is_that_of_all_evaluations_in_float32(case):
    result = run(case, HOLES, seeds=1, trace=watch, precision="float32", front_size=1000)
    values = result.trace["values"].reshape(-1, 2)
    values = values[~np.isnan(values[:, 0])]
    assert len(values) == 1501 and result.front.values.dtype == np.float32
    expected = front_by_brute_force(values[values[:, 0] >= np.float32(0.2)])
    np.testing.assert_array_equal(result.front.values, expected)
    assert (values[result.found_at[0] - 1] == expected).all(axis=1).any()
    assert np.isfinite(result.trace["points"]).all()


@pytest.mark.thorough
def test_the_default_finds_the_choices_and_integers_along_a_front():
    """The best material changes along the front."""
    space = Mixed(
        load=Real(1e-3, 1, log=True),
        bolts=Integer(0, 30),
        material=Choice([3.0, 1.0, 9.0, 2.0, 7.0]),
        offset=Real(0, 1000),
    )

    def design(x):
        waste = (x["bolts"] - 17) ** 2 + (x["offset"] - 40) ** 2
        return x["load"], (1 - x["load"]) + jnp.abs(
            x["material"] - 1 - 8.0 * (x["load"] > 0.5)
        ) / 99 + waste

    with jax.numpy_dtype_promotion("standard"):
        front = jaxeda.minimize(
            design, space, objectives=2, max_evaluations=8000, front_size=50
        ).front
    assert np.median(front.values.sum(axis=1)) < 1.001 and np.ptp(front.values[:, 0]) > 0.95
    table = front.to_dataframe()
    assert np.mean(table.material == np.where(table.load > 0.5, 9, 1)) > 0.8


@pytest.mark.thorough
def test_the_default_covers_five_objectives():
    front = jaxeda.minimize(
        problems.dtlz(2, objectives=5), max_evaluations=6000, front_size=200
    ).front
    assert len(front) == 200 and np.median(np.linalg.norm(front.values, axis=1)) < 1.1
    assert front.hypervolume([1.1] * 5) > 1.1  # the whole front has 1.446


def sbx_by_the_formula(low, high, u, eta, lower, upper):
    def spread(beta):
        alpha = 2 - beta ** -(eta + 1)
        return np.where(u <= 1 / alpha, u * alpha, 1 / (2 - u * alpha)) ** (1 / (eta + 1))

    gap = high - low
    sides = -spread(1 + 2 * (low - lower) / gap), spread(1 + 2 * (upper - high) / gap)
    return np.concatenate([(low + high + side * gap) / 2 for side in sides])


def test_crossover_and_mutation_have_the_published_distributions(x64):
    box, key, count = Box(-1, 3, 1).prepared(), jax.random.key(0), 40_000
    first, second, u = np.full((count, 1), -0.9), np.full((count, 1), 0.5), np.linspace(0, 1, count)
    levels = np.linspace(0.03, 0.95, 14)
    children = np.ravel(jax.jit(real_variation.simulated_binary)(key, box, first, second, 0.9, 2.0))
    crossed = children[~np.isin(children, (-0.9, 0.5))]
    assert len(crossed) / len(children) == pytest.approx(0.45, abs=0.01)
    expected = sbx_by_the_formula(-0.9, 0.5, u, 2, -1, 3)
    np.testing.assert_allclose(*(np.quantile(a, levels) for a in (crossed, expected)), atol=0.03)

    mutants = jax.jit(real_variation.polynomial_mutation)(key, box, second, 1.0, 2.0)
    down = (2 * u + (1 - 2 * u) * (1 - 0.375) ** 3).clip(0) ** (1 / 3) - 1
    up = 1 - (2 * (1 - u) + (2 * u - 1) * 0.375**3).clip(0) ** (1 / 3)
    expected = 0.5 + 4 * np.where(u <= 0.5, down, up)
    np.testing.assert_allclose(*(np.quantile(a, levels) for a in (mutants, expected)), atol=0.03)


def test_clusters_overlap_and_those_at_the_ends_follow_one_objective(x64):
    along = np.r_[np.linspace(0, 1, 60), np.full(4, -9)]
    costs = np.column_stack([along, 1e6 * (1 - along)])
    find = jax.jit(clusters_for, static_argnums=4)
    members, size, extremes, labels = jax.device_get(
        find(jax.random.key(0), costs, np.int32(60), np.int32(4), 6)
    )
    assert size == 30 and sorted(extremes) == [MIDDLE] * 4 + [0, 1]
    for objective, rows in enumerate((range(30), range(30, 60))):
        assert sorted(members[list(extremes).index(objective), :30]) == list(rows)
    assert all(row in members[labels[row], :30] for row in range(60))

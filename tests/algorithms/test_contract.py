"""The guarantees, for every algorithm.

One objective serves most of them. Its behaviour is chosen by an array, so that an algorithm is
compiled once for all those tests.
"""

import dataclasses
import json
import os
import shutil
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import chex
import jax
import jax.export
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_finite, assert_same_runs, fuse_from, programs_traced
from jax.tree_util import Partial

import jaxeda
import programs
from jaxeda import Bits, Box, Choice, Integer, Mixed, Permutation, Problem, Real
from jaxeda.algorithms import BY_NAME
from jaxeda.core.compat import enable_x64
from jaxeda.engine.compiled import cache, program, segments
from jaxeda.engine.compiled.layout import choose_layout
from jaxeda.engine.compiled.placement import Placement
from jaxeda.engine.display.progress import Progress
from jaxeda.engine.driver import Driver
from jaxeda.engine.group import Group
from jaxeda.engine.problem_job import ProblemJob
from jaxeda.objective.problem import objective_of
from workloads import ALGORITHMS

BOX, BITS = Box([-5, 0, -1e3], [5, 1e-6, 1e3]), Bits(37)
ORDERS = Permutation(12)
MIXED = Mixed(rate=Real(1e-4, 1, log=True), depth=Integer(0, 10), width=Choice([32, 8, 64]))
ISLANDS = {"population_size": 16, "islands": 3, "migration_interval": 4, "migrants": 3}


class Case(NamedTuple):
    algorithm: object
    space: object
    tolerance: float = 0  # of the easy problem, whose values start near 1 or 18


CASES = {
    "adaptive-irboa": Case(jaxeda.AdaptiveIrBOA(), BOX, 1e-12),
    "cma-es": Case(jaxeda.CMAES(restarts="bipop", max_population_size=28), BOX, 1e-11),
    "irboa": Case(jaxeda.IrBOA(population_size=400), BOX, 1e-3),
    "rboa": Case(jaxeda.RBOA(population_size=200), BOX, 1e-4),
    "midea": Case(jaxeda.MIDEA(population_size=300, max_clusters=3), BOX, 1e-4),
    "egna": Case(jaxeda.EGNA(population_size=200), BOX, 1e-6),
    "mboa": Case(jaxeda.MBOA(population_size=40, adaptive=True), BOX, 1e-6),
    "bngmm": Case(jaxeda.BNGMM(population_size=200, max_clusters=2), BOX, 1e-4),
    "samaco": Case(jaxeda.SamACO(), BOX, 1e-8),
    "sghs": Case(jaxeda.SGHS(), BOX, 1e-5),
    "boa-es": Case(jaxeda.BOAES(population_size=60), BOX, 1e-6),
    "self-adaptive-es": Case(jaxeda.SelfAdaptiveES(), BOX, 1e-8),
    "adaptive-es": Case(jaxeda.AdaptiveES(), BOX, 1e-8),
    "open-es": Case(jaxeda.OpenES(population_size=32), BOX, 1e-4),
    "pgpe": Case(jaxeda.PGPE(population_size=32), BOX, 1e-4),
    "bbo": Case(jaxeda.BBO(), BOX, 1e-3),
    "gagur": Case(jaxeda.GAGUR(population_size=200), BITS),
    "adaptive-p3": Case(jaxeda.AdaptiveP3(level_size=32), BITS),
    "p3": Case(jaxeda.P3(population_size=32, max_levels=4), BITS),
    "gomea": Case(jaxeda.GOMEA(max_population_size=16), BITS),
    "ga": Case(jaxeda.GA(population_size=101, mutation_rate=0.01), BITS),
    "island-ga": Case(jaxeda.IslandGA(**ISLANDS), BITS),
    "gepim": Case(jaxeda.GePIM(retrieval_interval=6, pool_size=8, **ISLANDS), BITS),
    "boa": Case(jaxeda.BOA(population_size=300, max_parents=2), BITS),
    "muppets": Case(jaxeda.MuPPetS(population_size=20, max_templates=4), BITS),
    "guided-annealing": Case(jaxeda.GuidedAnnealing(), ORDERS),
    "p4": Case(jaxeda.P4(population_size=32, max_levels=8), ORDERS),
    "pareto-annealing": Case(jaxeda.ParetoAnnealing(), ORDERS),
    "pareto-es": Case(jaxeda.ParetoES(), BOX, 1e-8),
    "pareto-p3": Case(jaxeda.ParetoP3(level_size=32), BITS),
    "nsga2": Case(jaxeda.NSGA2(population_size=40), BOX, 1e-5),
    "mo-gomea": Case(jaxeda.MOGOMEA(max_population_size=32), BITS),
}
# These are made of the same models and operators as others.
KIN = "midea egna rboa bngmm self-adaptive-es pgpe gagur island-ga p3 p4"
# These are checked with several objectives in test_fronts.py, and here only by the tests `FOR_ALL`.
FOR_FRONTS = "pareto-es pareto-annealing pareto-p3 nsga2 mo-gomea"
FOR_ALL = "test_9_no", "test_10"
EASY, NEGATED, HOLES, ALL_NAN, CONSTANT, NEGATIVE, WHOLE, RIDGE, MOSTLY_NAN = range(9)
TRACES = []
PATHS = {"single": {}, "batched": {"batched": True, "chunk_size": 3}}


def landscape(mode, lower, width, x):
    """`unit` runs from 0 to 1 in every variable; the easy optimum is 0."""
    if isinstance(x, jax.core.Tracer):
        TRACES.append(None)
    unit = (x.astype(float) - lower) / width
    easy = jnp.sum((unit - 0.3) ** 2) if x.dtype.kind == "f" else jnp.sum(jnp.abs(1 - unit))
    values = [
        easy,
        -easy,
        jnp.where(unit[0] < 0.1, jnp.nan, easy),
        jnp.nan,
        7.0,
        easy - 1000,
        jnp.round(100 * easy),
        (unit[0] - unit[-1]) ** 2,
        jnp.where((unit[0] > 0.5) & (unit[-1] > 0.5), easy, jnp.nan),
    ]
    return jnp.stack(values)[mode]


def problem_for(space, mode=EASY):
    scale = np.zeros(space.dim), np.ones(space.dim)
    if isinstance(space, Box):
        scale = space.lower, space.width
    elif isinstance(space, Permutation):  # the falling order is the best, and ties are exact
        scale = np.arange(space.dim)[::-1] - 8.0, np.full(space.dim, 8.0)
    return Problem(Partial(landscape, np.int32(mode), *scale), space, maximize=mode == NEGATED)


def some_point(space):
    """Of bits or of orders."""
    return np.arange(37) % 2 if space is BITS else np.arange(12) * 5 % 12


def run(case, mode=EASY, **options):
    options = {"seeds": 2, "max_evaluations": 20_000, **options}
    return jaxeda.run(case.algorithm, problem_for(case.space, mode), **options)


@pytest.fixture(
    scope="module", params=[pytest.param(n, marks=pytest.mark.xdist_group(n)) for n in CASES]
)
def case(request):
    return CASES[request.param]


def assert_reaches(case, target, mode=EASY, **options):
    result = run(case, mode, target=target, **options)
    assert np.all(result.best_value <= target)
    return result


def without_newton(case):
    """That search would solve it to the last digit, where rounding picks the best point."""
    names = ("newton_patience", "max_model_variables")
    settings = {name: 0 for name in names if hasattr(case.algorithm, name)}
    return case._replace(algorithm=dataclasses.replace(case.algorithm, **settings))


def name_of(case):
    return next(name for name, known in CASES.items() if known is case)


def test_every_algorithm_has_a_case():
    assert {name: type(case.algorithm) for name, case in CASES.items()} == BY_NAME


@pytest.fixture(autouse=True)
def _by_steps_alone(monkeypatch):
    """An algorithm with one point in a round would soon compile a fused loop as well."""
    fuse_from(monkeypatch, 10**6)


@pytest.fixture(autouse=True)
def _thorough_for_one_of_each_kind(request):
    name = getattr(request.node, "callspec", None) and request.node.callspec.params.get("case")
    is_spared = request.node.get_closest_marker("thorough") and name in KIN.split()
    is_spared = is_spared or (
        name in FOR_FRONTS.split() and not request.node.name.startswith(FOR_ALL)
    )
    if is_spared and not os.environ.get("JAXEDA_TEST_KIN"):
        pytest.skip("other tests cover its parts; set JAXEDA_TEST_KIN=1")


def test_1_solves_an_easy_problem(case):
    assert_reaches(case, case.tolerance)


@pytest.mark.thorough
def test_1_one_variable_and_one_island(case):
    algorithm, space = case.algorithm, Box(-5, 5, 1) if case.space is BOX else type(case.space)(1)
    if hasattr(algorithm, "islands"):
        algorithm = dataclasses.replace(algorithm, islands=1)
    result = assert_reaches(Case(algorithm, space), max(case.tolerance, 1e-6), max_evaluations=5000)
    assert result.best_x.shape == (2, 1)


@pytest.mark.parametrize("budget", [1, 7, 1003])
def test_2_and_3_host_calls_are_counted_and_inside_the_bounds(case, budget):
    seen = []

    def slope(x):  # its best points lie on the bounds
        seen.append(x)
        return float(np.sum(x / case.space.width if case.space is BOX else x * np.arange(len(x))))

    problem = Problem(slope, case.space, maximize=True, host=True)
    result = jaxeda.run(case.algorithm, problem, max_evaluations=budget)
    points = np.array(seen)
    assert result.evaluations.tolist() == [len(points)]
    assert len(points) == budget or result.status[0] == "exhausted"
    lower, upper = (BOX.lower, BOX.upper) if case.space is BOX else case.space.corners(None)[:, 0]
    assert np.all((points >= lower) & (points <= upper))
    values = problem.evaluate(points)
    assert result.fun == values.max()
    assert result.found_at[0] == values.argmax() + 1
    np.testing.assert_array_equal(result.x, points[values.argmax()])
    counts, best = (row[0] for row in result.history)
    np.testing.assert_array_equal(best, np.maximum.accumulate(values)[counts - 1])


def test_2_counts_pass_two_to_the_31(case, x64):
    job = ProblemJob(case.algorithm, problem_for(case.space), max_evaluations=2**32 + 500)
    compiled = program.Program(Group([job]), choose_layout(Group([job]), 1, Placement()))
    driver = Driver(compiled, None, Progress("", 1, show=False))
    chunk = compiled.new_chunk(np.zeros(1, np.int64))
    chunk.totals.evaluations[0] = 2**32 - 500
    driver._finish(chunk, np.inf)
    assert driver.finished[0][0].evaluations.tolist() == [2**32 + 500]


@pytest.mark.parametrize("mode", [EASY, NEGATED])
def test_3_best_value_is_the_value_of_best_x(case, mode):
    result = run(case, mode, max_evaluations=777)
    assert result.evaluations.tolist() == [777, 777]
    values = problem_for(case.space, mode).evaluate(result.best_x)
    np.testing.assert_allclose(result.best_value, values, rtol=1e-9, atol=1e-18)


def test_3_a_start_point_is_evaluated_first(case, x64):
    x0 = np.array([1.0, 5e-7, -3.0]) if case.space is BOX else some_point(case.space)
    first = jax.jit(lambda key: case.algorithm.ask(case.algorithm.init(key, case.space, x0)))(
        jax.random.key(0)
    )
    assert first.valid[0]
    np.testing.assert_array_equal(first.points[0], x0)


@pytest.mark.thorough
def test_3_every_row_of_x0_is_evaluated_first(case):
    """There are more rows than any first population holds, and the lowest are infeasible."""
    random, seen = np.random.default_rng(0), []
    rows = random.random((450, case.space.dim))
    rows = BOX.lower + rows * BOX.width if case.space is BOX else (rows < 0.5).astype(int)
    if case.space is ORDERS:
        rows = random.random(rows.shape).argsort(axis=1)
    fn = lambda x: seen.append(x) or float(x[1:].sum())  # noqa: E731
    least = np.median(rows[:, 1:].sum(axis=1))
    options = {"host": True, "x0": rows, "constraints": lambda x: least - x[1:].sum()}
    result = jaxeda.minimize(
        fn, case.space, algorithm=case.algorithm, max_evaluations=470, **options
    )
    np.testing.assert_array_equal(seen[:450], rows)
    assert result.fun == min(x[1:].sum() for x in seen if x[1:].sum() >= least)


def test_4_nan_ranks_worst(case):
    assert_reaches(case, 10 * case.tolerance, HOLES)


def test_4_no_valid_value_is_a_status_of_its_own(case):
    result = run(case, ALL_NAN, max_evaluations=2000, max_generations=200)
    assert result.status.tolist() == ["no_valid_value"] * 2
    assert np.isnan(result.best_value).all()
    mixed = run(case, MOSTLY_NAN, seeds=24, max_evaluations=1, chunk_size=3)
    assert set(mixed.status) == {"no_valid_value", "max_evaluations"}
    np.testing.assert_array_equal(np.isnan(mixed.best_value), mixed.status == "no_valid_value")
    assert mixed.fun == np.nanmin(mixed.best_value)


def test_5_constant_negative_and_whole_values(case):
    assert run(case, CONSTANT, max_generations=20).best_value.tolist() == [7, 7]
    # Fitness-proportional selection feels a shift of the values, so it only has to improve.
    assert_reaches(case, (9 if case.space is BITS else 1e-3) - 1000, NEGATIVE)
    assert_reaches(case, 0, WHOLE)


@pytest.mark.thorough
def test_5_state_stays_finite_long_after_convergence(case, x64):
    length = 2500 if case.space is BOX else 600  # a variance takes that long to underflow
    for mode in (EASY, RIDGE, CONSTANT):
        job = ProblemJob(case.algorithm, problem_for(case.space, mode), max_evaluations=10**9)
        compiled = program.Program(Group([job]), choose_layout(Group([job]), 1, Placement()))
        chunk = compiled.new_chunk(np.ones(1, np.int64))
        rounds = np.where(chunk.seeds == 1, length, 0)
        runs, spent = compiled.advancing(chunk.jobs, fused=False)(
            chunk.runs, chunk.allowance(10**9, rounds)
        )
        assert spent.generations[0] == length
        chex.assert_trees_all_equal_shapes_and_dtypes(runs.state, chunk.runs.state)
        assert_finite(runs.state)


def test_islands_can_hand_it_a_migrant(case, x64):
    """The optimum, with a cost that nothing beats, is then asked for or held."""
    job = ProblemJob(case.algorithm, problem_for(case.space), max_evaluations=10**9)
    compiled = program.Program(Group([job]), choose_layout(Group([job]), 1, Placement()))
    chunk = compiled.new_chunk(np.ones(1, np.int64))
    runs, _ = compiled.advancing(chunk.jobs, fused=False)(chunk.runs, chunk.allowance(10**9, 2))
    before = jax.tree.map(lambda leaf: np.asarray(leaf)[0], runs.state)
    point = (
        BOX.lower + 0.3 * BOX.width
        if case.space is BOX
        else (np.arange(37) % 3 > 0).astype(np.int32)
    )
    point = some_point(ORDERS) if case.space is ORDERS else point
    after = jax.jit(case.algorithm.immigrate)(jax.random.key(0), before, point[None], -np.ones(1))
    chex.assert_trees_all_equal_shapes_and_dtypes(after, before)
    if isinstance(case.algorithm, jaxeda.CMAES):  # it takes a step of limited length that way
        old, new = (
            np.abs(x - point) / BOX.width for x in (before.distribution.mean, after.points[0])
        )
        assert np.all(new < old)
    elif isinstance(case.algorithm, jaxeda.P3):
        np.testing.assert_array_equal(after.levels.pyramid.columns[0, 0] & 1, point)
    elif isinstance(case.algorithm, jaxeda.P4):
        np.testing.assert_array_equal(after.levels.members[0, 1].argsort(), point)
    else:
        genes = np.asarray(job.space.encode(point[None]))[0]
        rows = [
            a.reshape(-1, len(genes))
            for a in jax.tree.leaves(jax.device_get(after))
            if a.shape[-1:] == genes.shape
        ]
        assert any(np.all(row == genes, axis=1).any() for row in rows)


def test_6_a_seed_gives_the_same_run_in_any_company(case):
    options = {"max_generations": 8, "max_evaluations": None}
    together, again = (run(case, seeds=[0, 1, 2, 2**40], **options) for _ in range(2))
    np.testing.assert_array_equal(together.best_x, again.best_x)
    np.testing.assert_array_equal(together.history.best_value, again.history.best_value)
    assert len(np.unique(together.history.best_value, axis=0)) == 4
    np.testing.assert_array_equal(run(case, seeds=[2], **options).best_x[0], together.best_x[2])
    batched = run(case, seeds=[2**40, 2, 1, 0], chunk_size=3, **options)
    np.testing.assert_allclose(batched.best_x[::-1], together.best_x, rtol=1e-6)
    np.testing.assert_array_equal(batched.evaluations[::-1], together.evaluations)


def test_7_new_seeds_and_rates_do_not_trace_again(case, monkeypatch):
    run(case, max_evaluations=100)
    traces, programs = len(TRACES), programs_traced(monkeypatch)
    rebuilt = type(case.algorithm)(**dataclasses.asdict(case.algorithm))
    assert rebuilt == case.algorithm
    run(
        case._replace(algorithm=jax.tree.map(lambda rate: 0.9 * rate, rebuilt)),
        seeds=[5, 6, 7],
        max_evaluations=200,
    )
    assert (len(TRACES), programs) == (traces, [])


def test_7_another_objective_and_other_bounds_do_not_compile_the_algorithm(case, monkeypatch):
    run(case, max_generations=3)
    programs = programs_traced(monkeypatch)
    space = Box(-1, 2, BOX.dim) if case.space is BOX else case.space
    result = jaxeda.run(case.algorithm, Problem(jnp.max, space), seeds=2, max_generations=3)
    np.testing.assert_allclose(result.best_value, result.best_x.max(axis=1), rtol=0, atol=1e-15)
    assert set(programs) <= {"_costs", "assess"}


@pytest.mark.thorough
def test_8_float32_works_and_no_setting_changes(case, monkeypatch):
    """In the fused loop, which the other tests seldom reach."""
    fuse_from(monkeypatch, 0)
    before = dict(jax.config.values), np.geterr(), np.random.get_state()[1].tolist()
    result = run(case, precision="float32")
    assert (dict(jax.config.values), np.geterr(), np.random.get_state()[1].tolist()) == before
    assert result.best_value.dtype == np.float32
    assert np.all(result.best_value <= max(10 * case.tolerance, 1e-6))


@pytest.mark.thorough
def test_9_the_step_lowers_for_accelerators(case):
    algorithm, objective = case.algorithm, objective_of(problem_for(case.space))

    def step(key):
        state = algorithm.init(key, case.space)
        return algorithm.tell(key, state, objective.values(key, algorithm.ask(state)))

    steps = jax.jit(lambda keys: jax.tree.leaves(jax.vmap(step)(keys)))
    keys = jax.random.split(jax.random.key(0), 2)
    text = jax.export.export(steps, platforms=["cuda", "tpu"])(keys).mlir_module()
    assert "callback" not in text
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert all("HIGHEST" in line for line in products)


@pytest.mark.thorough
def test_9_no_batched_loop_selects_over_a_large_array(case, x64):
    """At the default sizes. Large is 2^15 elements in each lane.

    Only the diagnostics are exempt, which the loop over rounds keeps once a lane has ended.
    """
    work, lanes = ALGORITHMS[name_of(case)], 2
    job = ProblemJob(work.algorithm, work.problem(), max_evaluations=1)
    advance, arguments = programs.segment(job, lanes, jax.devices("cpu")[0], shapes_only=True)
    jaxpr = jax.make_jaxpr(advance)(*arguments).jaxpr
    assert programs.loops_by_lane(jaxpr) == []
    selected = Counter(programs.selected_carries(jaxpr, large=lanes * 2**15))
    diagnostics = jax.tree.leaves(arguments[1][0].diagnostics)
    assert selected <= Counter(leaf.shape for leaf in diagnostics)


def test_10_wrong_settings_are_refused_by_name(case):
    for field in dataclasses.fields(case.algorithm):
        for wrong in (-1, "many"):
            with pytest.raises(ValueError, match=field.name):
                dataclasses.replace(case.algorithm, **{field.name: wrong})


def test_10_an_impossible_size_is_refused_before_compiling(case, monkeypatch):
    programs = programs_traced(monkeypatch)
    huge = dataclasses.replace(case.algorithm, population_size=10**12)
    with pytest.raises(ValueError, match=r"memory.*Lower population_size"):
        run(case._replace(algorithm=huge))
    own, other = (Box, Bits) if case.space is BOX else (type(case.space), Box)
    if other in case.algorithm.traits.spaces:
        jax.eval_shape(
            lambda key: case.algorithm.init(key, BITS if own is Box else BOX), jax.random.key(0)
        )
    else:
        default = "AdaptiveP3" if own is Box else "AdaptiveES, AdaptiveIrBOA"
        with pytest.raises(ValueError, match=f"needs a {own.__name__} space.*: {default}, BBO, "):
            jaxeda.minimize(lambda _: 0, BITS if own is Box else MIXED, algorithm=case.algorithm)
    assert programs == []


@pytest.mark.parametrize("mode", [EASY, HOLES])
def test_11_a_seed_gives_the_same_run_batched_and_alone(case, mode):
    """With a target that the lanes of a batch reach in different rounds, or not at all."""
    case = without_newton(case)
    options = {"seeds": 5, "max_evaluations": 1501, "max_generations": 100}
    target = 1.001 * np.nanmedian(run(case, mode, **options).history.best_value[:, -20:])
    for stop in ({}, {"target": target}):
        alone = run(case, mode, batched=False, **options, **stop)
        batched = run(case, mode, batched=True, chunk_size=3, **options, **stop)
        assert (alone.description["batched"], batched.description["batched"]) == (False, True)
        assert_same_runs(batched, alone, rtol=1e-6, atol=1e-20)
        words = [each.diagnostics.pop("structure", []) for each in (batched, alone)]
        np.testing.assert_array_equal(*words)
        least = 1e-5 * (case.space is ORDERS)  # those models are in float32
        chex.assert_trees_all_close(batched.diagnostics, alone.diagnostics, rtol=1e-6, atol=least)


@pytest.mark.filterwarnings("error:.*runs on the host")
@pytest.mark.thorough
def test_12_and_14_a_constrained_answer_is_feasible_and_about_the_functions_as_they_are_now(case):
    """In a space of all kinds of variables. The points that cost least are all infeasible."""
    limit = np.zeros(1)
    if case.space is BOX:
        space, best = MIXED, 4.5

        def parts(x):
            depth, width = (jnp.asarray(x[name], float) for name in ("depth", "width"))
            return (jnp.log10(x["rate"]) + 2) ** 2 + 10 - depth + width / 16, depth - limit[0]
    elif case.space is ORDERS:
        space, best = ORDERS, -6

        def parts(x):
            return -x[0], x[0].astype(float) - limit[0]
    else:
        space, best = Bits(12), -6

        def parts(x):
            return -jnp.sum(x), jnp.sum(x.astype(float)) - limit[0]

    problem = Problem(lambda x: parts(x)[0], space, constraints=lambda x: parts(x)[1])

    def solve(most, **stops):
        limit[0] = most
        result = jaxeda.run(case.algorithm, problem, seeds=2, max_evaluations=6000, **stops)
        with enable_x64(True):
            costs, excesses = np.array([parts(x) for x in result.best_points]).T
        np.testing.assert_allclose(result.best_value, costs, rtol=1e-12)
        np.testing.assert_array_equal(result.violation, np.maximum(excesses, 0))
        return result

    result = solve(6, target=best - 0.5)
    assert result.feasible.all() and result.status.tolist() == ["max_evaluations"] * 2
    np.testing.assert_allclose(result.best_value, best, atol=0.02)
    assert np.nanmin(result.history.best_value) >= best
    result = solve(-2, target=100)
    assert result.status.tolist() == ["infeasible"] * 2 and not result.feasible.any()
    assert result.violation.tolist() == [2, 2] and np.isnan(result.history.best_value).all()


def with_fixed_horizon(case):
    """A schedule would otherwise follow the budget."""
    settings = {"horizon": 1000} if hasattr(case.algorithm, "horizon") else {}
    return case._replace(algorithm=dataclasses.replace(case.algorithm, **settings))


def test_13_no_paid_evaluation_is_lost(case, tmp_path):
    """To an error, to Ctrl-C, or to a budget that ends in the middle of a batch."""
    case = with_fixed_horizon(case)
    calls, blows = [], {29: KeyError, 77: KeyboardInterrupt}

    def simulator(x):
        if blow := blows.pop(len(calls), None):
            raise blow
        calls.append(float(np.sum(np.sin(x + np.arange(len(x))))))
        return calls[-1]

    def solve(budget, folder):
        options = {"host": True, "max_evaluations": budget, "checkpoint": folder}
        return jaxeda.minimize(simulator, case.space, algorithm=case.algorithm, **options)

    for blow in list(blows.values()):
        with pytest.raises(blow) as stop:
            solve(123, tmp_path)
        for so_far in (stop.value.result, jaxeda.load(tmp_path)):
            assert (so_far.fun, so_far.evaluations[0]) == (min(calls), len(calls))
    solve(123, tmp_path)
    continued, paid = solve(500, tmp_path), calls.copy()
    calls.clear()
    assert_same_runs(continued, solve(500, None))
    assert paid == calls


@pytest.mark.parametrize("path", PATHS.values(), ids=PATHS)
def test_13_a_larger_budget_continues(case, path, tmp_path, monkeypatch):
    case = with_fixed_horizon(case)
    expected = run(case, seeds=3, max_evaluations=1501, **path)
    pace = max(2, expected.generations.max() // 20)
    monkeypatch.setattr(segments.Pace, "generations_in", lambda *_: pace)
    run(case, seeds=3, max_evaluations=903, checkpoint=tmp_path, **path)
    monkeypatch.setattr(program.Program, "start", None)
    assert_same_runs(
        run(case, seeds=3, max_evaluations=1501, checkpoint=tmp_path, **path), expected
    )


@pytest.mark.parametrize("path", PATHS.values(), ids=PATHS)
def test_15_a_run_does_not_depend_on_its_company_or_the_cache(case, path, monkeypatch):
    """To the last bit. Its company has the same size, and ends in other rounds by a target."""
    options = {"max_evaluations": 1501, "max_generations": 100, **path}
    target = 1.001 * np.median(run(case, seeds=3, **options).history.best_value[:, -20:])
    first = run(case, seeds=[0, 1, 2], target=target, **options)
    cache.recent.clear()
    programs = programs_traced(monkeypatch)
    second = run(case, seeds=[2, 7, 0], target=target, **options)
    assert set(programs) <= {"_costs", "assess"}  # the others came from the disk
    for name in ("best_x", "best_value", "evaluations", "found_at"):
        np.testing.assert_array_equal(getattr(first, name)[[2, 0]], getattr(second, name)[[0, 2]])


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["adaptive-irboa", "adaptive-p3", "gepim"])
def test_15_the_fused_loop_goes_on_with_the_run_of_the_steps(name, monkeypatch):
    case, options = without_newton(CASES[name]), {"max_evaluations": 1501, "max_generations": 100}
    stepped = run(case, **options)
    fuse_from(monkeypatch, 2)
    fused, advancing = [], program.Program.advancing
    spy = lambda self, *how: fused.append(how[-1]) or advancing(self, *how)  # noqa: E731
    monkeypatch.setattr(program.Program, "advancing", spy)
    assert_same_runs(run(case, **options), stepped, rtol=1e-6, atol=1e-20)
    assert any(fused) and not all(fused)


@pytest.mark.filterwarnings("error:.*on the host")
def test_16_a_reported_value_is_the_one_of_plain_python(case):
    """The function of integers passes int32, and that of reals is checked without NumPy."""
    prices = range(10_000, 47_000, 1000)

    def fn(x):
        if case.space is not BOX:
            return (sum(price * bit for price, bit in zip(prices, x, strict=False)) - 123_456) ** 2
        return (x[0] - 1) ** 2 + (1e6 * x[1] - 0.5) ** 2 + abs(x[2]) / 1e3

    result = jaxeda.run(case.algorithm, Problem(fn, case.space), seeds=2, max_evaluations=300)
    plain = [fn(x.tolist()) for x in result.best_x]
    np.testing.assert_allclose(result.best_value, plain, rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize("path", PATHS.values(), ids=PATHS)
def test_an_unfinished_version_1_checkpoint_resumes(case, path, tmp_path, monkeypatch):
    """The release that wrote each one stopped halfway, and also noted how its run ends."""
    saved = Path(__file__).parent.parent / "fixtures" / "checkpoints-v1"
    end = json.loads((saved / "undisturbed.json").read_text()).get(name_of(case))
    if end is None:
        pytest.skip("that release did not have this algorithm")
    folder = shutil.copytree(saved / name_of(case), tmp_path / "run")
    started, start = [], program.Program.start
    monkeypatch.setattr(
        program.Program, "start", lambda p, s, j: started.extend(s) or start(p, s, j)
    )
    budget = {"max_evaluations": None, "max_generations": end["generations"]}
    result = run(case, seeds=3, checkpoint=folder, **budget, **path)
    assert 0 not in started
    if case.algorithm.traits.upgrade:  # its rules have changed, so it ends elsewhere
        assert result.evaluations[0] == end["evaluations"]
        np.testing.assert_allclose(
            *(np.array([result.best_x[0], end["best_x"]]) / BOX.width), atol=1e-3
        )
        return
    assert (result.evaluations[0], result.found_at[0]) == (end["evaluations"], end["found_at"])
    np.testing.assert_allclose(result.best_x[0], end["best_x"], rtol=1e-6)

"""The option `objectives`, through every way in and out."""

import json
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_runs, front_by_brute_force
from typer.testing import CliRunner

import jaxeda
import jaxeda_problems as problems
from jaxeda import Box, Problem
from jaxeda.cli.app import app

BOX, NSGA2, WAYS = Box(0, 1, 2), jaxeda.NSGA2(population_size=10), ["min", "max"]
SIGNS = np.array([1, -1])


def design(x):
    return x[0] + x[1], 3 * x[0] - x[1] ** 2


def solve(fn=design, **options):
    options = {"objectives": WAYS, "max_evaluations": 200, "algorithm": NSGA2, **options}
    return jaxeda.minimize(fn, BOX, **options)


def assert_is_front_of(front, values):
    np.testing.assert_allclose(front.values, SIGNS * front_by_brute_force(SIGNS * np.array(values)))
    np.testing.assert_allclose(front.values, list(map(design, front.x)))


def logged(result):
    return result.log[["value0", "value1"]].to_numpy()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("host", [None, True])
def test_all_forms_of_the_values_give_one_run(host):
    """A budget of 202 ends with as many points as there are objectives."""
    expected = solve(host=host, max_evaluations=202)
    forms = [
        (lambda x: list(design(x)), False),
        (lambda x: jnp.array(design(x)), False),
        (lambda x: design(x.T), True),
        (lambda x: jnp.array(design(x.T)), True),
        (lambda x: jnp.stack(design(x.T), axis=1), True),
        (lambda x: [design(row) for row in x], True),
    ]
    for fn, vectorized in forms:
        found = solve(fn, host=host, vectorized=vectorized, max_evaluations=202)
        assert_same_runs(found, expected, rtol=1e-12)


@pytest.mark.parametrize("host", [None, True])
@pytest.mark.parametrize(
    ("fn", "options", "message"),
    [
        (lambda x: (*design(x), x[0]), {}, "objectives=2, but the objective gave 3 values"),
        (lambda x: x[0], {}, "objectives=2, but the objective gave 1 value "),
        (lambda x: x, {"objectives": 3}, "objectives=3, but the objective gave 2 values"),
        (lambda x: x, {"objectives": 3, "vectorized": True}, r"objectives=3, .*2"),
        (lambda x: ((1, 2, 3), [0]), {"constraints": 1}, "objectives=2, .* gave 3 values"),
        (lambda x: (x[0], "dear"), {}, "real number"),
        (design, {"objectives": 1}, "pass objectives=2"),
        (lambda x: x, {"objectives": 1}, "pass objectives=2"),
        (lambda x: x, {"objectives": 1, "vectorized": True}, "pass objectives=2"),
    ],
)
@pytest.mark.filterwarnings("ignore:objective runs on the host", "error:design runs on the host")
def test_a_wrong_count_of_values_is_named(fn, options, message, host):
    with pytest.raises((TypeError, ValueError), match=message):
        solve(fn, host=host, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithm": jaxeda.CMAES()}, "CMAES takes one objective.* has 2.*: NSGA2, ParetoES$"),
        ({"algorithm": jaxeda.Islands(NSGA2)}, "Islands takes one objective"),
        ({"target": 0}, "target is for one objective"),
        ({"tol": 1e-6}, "tol is for one objective"),
        ({"polish": True}, "polish is for one objective"),
        ({"optimum": 0}, "optimum is for one objective"),
        ({"noisy": "shared"}, "Pass noisy=True"),
        ({"objectives": ["cost", "mass"]}, "list 'min' or 'max'"),
        ({"objectives": 0}, "objectives"),
        ({"objectives": True}, "objectives"),
        ({"front_size": 1}, "front_size"),
        ({"front_size": 10**15}, "front_size.*memory"),
        ({"objectives": 1, "front_size": 5}, "front_size is for several objectives"),
    ],
)
def test_what_does_not_go_with_them_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        solve(**options)


def test_the_result_picks_no_point_and_has_fronts(tmp_path):
    result = solve(seeds=3)
    for name in ("x", "fun", "best_points", "recommended", "costs"):
        with pytest.raises(ValueError, match=r"result\.front"):
            getattr(result, name)
    assert_is_front_of(result.front, np.vstack([front.values for front in result.fronts]))
    table = result.front.to_dataframe()
    assert list(table) == ["seed", "x0", "x1", "value0", "value1"] and set(table.seed) == {0, 1, 2}
    ends = [[front.values[:, 0].min(), front.values[:, 1].max()] for front in result.fronts]
    np.testing.assert_array_equal(result.best_value, ends)
    assert result.to_dataframe().front_size.tolist() == list(map(len, result.fronts))
    assert f"{len(table)} points" in repr(result) and "value1 (max)" in str(result)
    assert result.front.hypervolume([1, 0]) == pytest.approx(1.5, abs=0.1)
    result.save(tmp_path / "result")
    for again in (jaxeda.load(tmp_path / "result"), pickle.loads(pickle.dumps(result))):
        assert_same_runs(again, result)
        assert again.front.to_dataframe().equals(table)
    np.testing.assert_array_equal(result.plot().collections[0].get_offsets(), result.front.values)


def test_maximize_turns_all_objectives():
    low = solve(lambda x: -jnp.array(design(x)), objectives=2)
    high = jaxeda.maximize(design, BOX, objectives=2, algorithm=NSGA2, max_evaluations=200)
    np.testing.assert_array_equal(high.front.values, -low.front.values)
    with pytest.raises(ValueError, match="use minimize"):
        jaxeda.maximize(design, BOX, objectives=WAYS)


def test_three_objectives_are_scattered_and_more_get_parallel_coordinates():
    def plotted(count):
        fn = lambda x: [np.cos(3 * x[0] + turn) for turn in range(count)]  # noqa: E731
        return solve(fn, objectives=count, host=True, front_size=12).plot()

    assert plotted(3).name == "3d"
    assert [len(line.get_ydata()) for line in plotted(4).lines] == [4] * 12


def test_a_small_front_is_even_and_keeps_its_ends():
    result = solve(lambda x: (x[0], 1e9 * x[0]), max_evaluations=3000, front_size=17, host=True)
    along = result.front.values[:, 0]
    assert (len(along), along[0], along[-1]) == (17, result.log.x0.min(), result.log.x0.max())
    assert np.diff(along).max() < 2.1 * np.diff(along).min()


def test_patience_waits_for_a_new_point_of_the_front():
    result = solve(lambda x: (jnp.round(4 * x[0]),) * 2, patience=50, max_evaluations=None)
    assert result.status.tolist() == ["patience"] and len(result.front) > 2
    assert 50 <= result.evaluations[0] - result.found_at[0] < 60


def test_all_rows_of_x0_come_first():
    x0 = np.random.default_rng(0).random((35, 2))
    result = solve(x0=x0, max_evaluations=60, host=True)
    np.testing.assert_array_equal(result.log[["x0", "x1"]][:35], x0)
    assert_is_front_of(result.front, logged(result))


def fragile(x):
    if x[1] > 0.8:
        raise RuntimeError("it breaks")
    return *design(x), [x[0] - 0.7], {"size": x[0]}


@pytest.mark.parametrize(
    "options",
    [{}, {"asynchronous": True}, pytest.param({"workers": 2}, marks=pytest.mark.thorough)],
)
def test_failing_calls_constraints_and_extras_on_the_host(options):
    result = solve(fragile, constraints=1, on_error="skip", max_evaluations=60, **options)
    log = result.log
    assert len(log) == 60 and log.error.notna().any() and log["size"].dropna().isin(log.x0).all()
    assert_is_front_of(result.front, logged(result)[log.constraint0 <= 0])


def test_feasible_only_never_calls_beyond_the_constraint():
    result = solve(constraints=lambda x: x[0] - 0.4, feasible_only=True, host=True)
    assert result.log.x0.max() <= 0.4
    assert_is_front_of(result.front, logged(result))


def test_an_interrupt_loses_nothing_and_a_changed_objective_is_refused(tmp_path):
    calls = []

    def simulate(x):
        if len(calls) == 37:
            calls.append(None)
            raise KeyboardInterrupt
        calls.append(design(x))
        return calls[-1]

    with pytest.raises(KeyboardInterrupt) as stop:
        solve(simulate, host=True, checkpoint=tmp_path)
    assert_is_front_of(stop.value.result.front, calls[:37])
    assert_same_runs(solve(simulate, host=True, checkpoint=tmp_path), solve(host=True))
    assert len(calls) == 201 and jaxeda.status(tmp_path).finished.item() == 1
    with pytest.raises(ValueError, match="objective has changed"):
        solve(lambda x: (x[0] + x[1], 0.0), host=True, checkpoint=tmp_path, name="simulate")
    with pytest.raises(ValueError, match=r"objectives\[1\] is 'max' there"):
        solve(simulate, host=True, checkpoint=tmp_path, objectives=2)


def test_known_points_join_the_front_from_any_source(tmp_path):
    earlier = solve(host=True, seed=5)
    earlier.log.to_csv(tmp_path / "log.csv", index=False)
    front = earlier.front
    for known in (earlier, tmp_path / "log.csv", front.to_dataframe(), (front.x, front.values)):
        result = solve(known=known, max_evaluations=15)
        assert_is_front_of(result.front, np.vstack([front.values, logged(result)]))
        assert not result.log.x0.isin(front.x[:, 0]).all()
    with pytest.raises(ValueError, match="lacks the column 'value1'"):
        solve(known=earlier.log.drop(columns="value1"))
    with pytest.raises(ValueError, match="value numbered 2"):
        solve(known=earlier.log.assign(value2=0))


def test_an_optimizer_takes_rows_in_any_order_and_goes_on_from_its_file(tmp_path):
    optimizer = jaxeda.Optimizer(BOX, algorithm=NSGA2, objectives=WAYS)
    for _ in range(20):
        optimizer.tell(list(map(design, optimizer.ask())))
    np.testing.assert_allclose(optimizer.result.front.values, solve().front.values)
    points = optimizer.ask(25)[::-1]
    with pytest.raises(ValueError, match=r"objectives=2.*\(25, 2\).*\(2, 25\)"):
        optimizer.tell(design(points.T), points=points)
    optimizer.save(tmp_path / "optimizer")
    twins = optimizer, jaxeda.Optimizer.load(tmp_path / "optimizer")
    for each in twins:
        each.tell([np.nan, *map(design, points[1:])], points=points)
        each.tell(design(each.ask(1)[0]))
    assert_same_runs(*(each.result for each in twins))
    assert_is_front_of(optimizer.result.front, logged(optimizer.result))


def test_search_gives_padded_fronts_under_vmap(x64):
    def front_at(shift):
        options = {"objectives": WAYS, "algorithm": NSGA2, "generations": 20, "front_size": 150}
        return jaxeda.search(
            jax.random.key(0), lambda x: jnp.array(design(x)) + shift, BOX, **options
        )

    found = jax.jit(jax.vmap(front_at))(jnp.array([0.0, 8.0]))
    with pytest.raises(ValueError, match=r"found\.front"):
        _ = found.fun
    for shift, x, values, size in zip((0, 8), *jax.device_get(found.front), strict=True):
        assert 20 < size < 150 and np.isnan(values[size:]).all() and np.isnan(x[size:]).all()
        np.testing.assert_allclose(values[:size] - shift, list(map(design, x[:size])), atol=1e-12)
        assert np.all(np.diff(values[:size], axis=0) > 0)


@jaxeda.algorithm
class Restless:
    traits = jaxeda.Traits(several_objectives=True)

    def init(self, key, space, x0=None, objectives=1):
        return space.sample(key, 10), jnp.zeros(objectives)

    def ask(self, state):
        return state[0]

    def tell(self, key, state, costs):
        best = state[0][jnp.argmin(jaxeda.parts.pareto_ranks(costs))]
        return (best[None] + 0.1 * jax.random.normal(key, (10, 2)), costs[0]), {}


def test_an_algorithm_of_your_own_gets_a_column_for_each():
    result = solve(algorithm=Restless(), trace=lambda points, values, _: {"values": values})
    assert_is_front_of(result.front, result.trace["values"].reshape(-1, 2))


def study():
    algorithms = {
        "long": NSGA2,
        "blind": jaxeda.NSGA2(population_size=10, crossover_rate=0, mutation_rate=0),
    }
    tasks = [Problem(design, BOX, objectives=WAYS), Problem(jnp.sum, BOX)]
    return jaxeda.sweep(algorithms, tasks, seeds=6, max_evaluations=200)


def test_studies_compare_by_hypervolume_and_igd():
    runs = study()
    fronts = [SIGNS * f.values for name in ("long", "blind") for f in runs[name, "design"].fronts]
    best = front_by_brute_force(np.vstack(fronts))
    first, best = ((costs - best.min(0)) / np.ptp(best, axis=0) for costs in (fronts[0], best))
    volume = np.sum(np.diff(first[:, 0], append=1.1) * (1.1 - first[:, 1]))
    distance = np.linalg.norm(np.maximum(first[None] - best[:, None], 0), axis=2).min(1).mean()
    for indicator, expected in (("hypervolume", volume), ("igd+", distance)):
        scores = jaxeda.analysis.by_indicator(runs, indicator)
        assert scores["long", "design"].best_value[0] == pytest.approx(expected)
        assert jaxeda.analysis.pairwise_tests(scores).better.tolist() == ["long", "long"]
    assert jaxeda.analysis.average_ranks(runs).average_rank.tolist() == [1, 2]
    assert "design (hypervolume)" in jaxeda.analysis.comparison_table(runs)
    assert len(jaxeda.analysis.plot_fronts(runs).collections) == 2
    with pytest.raises(ValueError, match="keep no history"):
        jaxeda.analysis.plot_ecdf(runs, problem="design")


@pytest.mark.thorough
def test_a_report_has_both_indicators_and_draws_the_fronts(tmp_path):
    page = jaxeda.report(study(), tmp_path).read_text()
    assert "The fronts on design" in page and "Comparison by IGD+" in page
    assert pd.read_csv(tmp_path / "tests-by-igd.csv").problem.tolist() == ["design"]
    runs = pd.read_csv(tmp_path / "runs.csv")
    assert (runs.igd_plus.notna() == (runs.problem == "design")).all()
    instances = [problems.bbob_biobj(1, 2, instance) for instance in (1, 2)]
    pooled = jaxeda.sweep(NSGA2, instances, seeds=2, max_evaluations=50, checkpoint=tmp_path / "s")
    jaxeda.report(pooled, tmp_path)
    assert pd.read_csv(tmp_path / "summary.csv").runs.tolist() == [4]
    assert len(list(tmp_path.glob("figures/fronts-*.png"))) == 1


def test_the_command_line_writes_the_front(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "two_aims.py").write_text(
        "def design(x):\n    return x[0] + x[1], 3 * x[0] - x[1] ** 2\n"
    )
    words = "run nsga2 two_aims:design --bounds 0:1 --dim 2 --objectives min,max --evaluations 200"
    words += " --set population_size=10"
    shown = CliRunner().invoke(app, f"{words} --front front.csv")
    assert "value1 (max)" in shown.stdout
    expected = solve().front
    pd.testing.assert_frame_equal(pd.read_csv("front.csv"), expected.to_dataframe())
    (front,) = json.loads(CliRunner().invoke(app, f"{words} --json").stdout)["fronts"]
    assert front == {"x": expected.x.tolist(), "values": expected.values.tolist()}

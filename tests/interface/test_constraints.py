"""Constraints in all the forms that people write, and what is said about feasibility."""

import dataclasses
import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from helpers import BBO, assert_same_runs
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import jaxeda
from jaxeda import Box, Optimizer, Problem
from jaxeda.objective.problem import call_of, objective_of
from jaxeda.protocol.outcome import Outcome

BOX, POINT = Box(-4, 4, 2), np.array([3.0, -1.0])


def f(x, *_):
    return (x**2).sum()


def g(x):
    return 1 - x[0]


def solve(fn=f, **options):
    return jaxeda.minimize(fn, BOX, **{"algorithm": BBO, "max_evaluations": 400} | options)


FORMS = [
    ({"constraints": lambda x: x[0] - 1}, [2]),
    ({"constraints": lambda x: [x[0], x]}, [3, 3, -1]),
    ({"constraints": [g, lambda x, limit: x[1] - limit], "args": (5,)}, [-2, -6]),
    ({"equalities": lambda x: x[1], "equality_tolerance": 0.25}, [-1.25, 0.75]),
    ({"constraints": {"type": "ineq", "fun": lambda x, a: x[0] - a, "args": [4]}}, [1]),
    ({"constraints": ({"type": "eq", "fun": lambda x: x[0] - 3},)}, [-1e-4, -1e-4]),
    ({"constraints": NonlinearConstraint(lambda x: x**2, [10, -np.inf], [np.inf, 0.5])}, [0.5, 1]),
    ({"constraints": LinearConstraint(scipy.sparse.csr_array([[1, 1]]), 3, 5)}, [-3, 1]),
    ({"equalities": LinearConstraint([1, 2], 0, 0), "equality_tolerance": 0}, [1, -1]),
    ({"constraints": Bounds(0, np.inf)}, [-3, 1]),
    ({"constraints": []}, []),
]


@pytest.mark.parametrize(("options", "excesses"), FORMS)
def test_every_form_gives_its_excesses_compiled_and_in_plain_python(options, excesses, x64):
    problem = Problem(f, BOX, **options)
    compiled = objective_of(problem).value(POINT)
    for found in call_of(problem)(POINT), compiled:
        np.testing.assert_allclose(np.ravel(found), [10, *excesses], rtol=1e-15)


@pytest.mark.parametrize("constraints", [lambda x: x - 1, lambda x: [x[:, 0] - 1, x[:, 1] - 1]])
def test_vectorized_constraints_give_a_row_for_each_point(constraints, x64):
    problem = Problem(lambda x: x[:, 0], BOX, constraints=constraints, vectorized=True)
    np.testing.assert_array_equal(
        call_of(problem)(np.array([[3.0, 2], [0, 5]])), [[3, 2, 1], [0, -1, 4]]
    )
    np.testing.assert_array_equal(objective_of(problem).value(POINT), [3, 2, -2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"constraints": [g, lambda x: x[x > 0]]},
            r"constraints\[1\] gave . values.*must not change",
        ),
        ({"constraints": lambda x: x[0] <= 1}, "constraints returned True or False"),
        ({"equalities": lambda x: None}, "equalities must return real numbers"),
        ({"constraints": 3.5}, "constraints must be a function"),
        ({"constraints": {"fun": g}}, "needs a 'type'"),
        ({"constraints": LinearConstraint([1, 1, 1], 0)}, "3 columns for 2 variables"),
        ({"constraints": NonlinearConstraint(g, [0, 0], 1)}, "has bounds for 2"),
        ({"constraints": NonlinearConstraint(g, 1, 0)}, "no value meets"),
        ({"equalities": {"type": "ineq", "fun": g}}, "pass it in constraints"),
        ({"constraints": g, "polish": True}, "knows no constraints"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*runs on the host")
def test_an_error_names_the_constraint(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(**options)


NUMBERS = st.sampled_from([-np.inf, -1e20, -1, 0, 1e-30, 1e-3, 1, 1.01, 1e20, np.inf, np.nan])


@given(st.lists(st.tuples(NUMBERS, NUMBERS, NUMBERS), min_size=20), st.sampled_from("fd"))
def test_penalised_costs_sort_as_the_feasibility_rule_does(rows, dtype):
    outcomes = np.array([row for row in rows if row[0] < np.inf], dtype).reshape(-1, 3)

    def by_the_rule(row):
        violation = sum(np.inf if np.isnan(excess) else max(excess, 0) for excess in row[1:])
        return (violation, 0) if violation else (0, row[0])

    keys = [by_the_rule(outcomes[i]) for i in np.argsort(Outcome(outcomes).penalised)]
    for (violation, cost), (next_violation, next_cost) in itertools.pairwise(keys):
        assert (violation, cost) <= (next_violation * np.float32(1.0001), next_cost)


def test_the_record_is_that_of_all_calls_wherever_they_run():
    seen = []

    def hill(x):
        seen.append(x)
        return -f(x)

    def holed(x):
        return np.nan if x[1] < 0 else g(x)

    options = {"algorithm": BBO, "max_evaluations": 200, "constraints": holed, "host": True}
    result = jaxeda.maximize(hill, BOX, **options)
    values = np.array([-f(x) if x[0] >= 1 and x[1] >= 0 else np.nan for x in seen])
    assert result.fun == np.nanmax(values) and result.found_at == np.nanargmax(values) + 1
    counts, best = (row[0] for row in result.history)
    np.testing.assert_array_equal(best, np.fmax.accumulate(values)[counts - 1])
    with ThreadPoolExecutor(2) as pool:
        for workers in pool, 2:
            assert_same_runs(jaxeda.maximize(hill, BOX, workers=workers, **options), result)


def test_a_constraint_that_is_always_nan_leaves_no_feasible_point():
    result = solve(constraints=lambda x: np.nan, host=True)
    assert (result.status[0], result.violation[0], result.fun) == (
        "infeasible",
        np.inf,
        f(result.x),
    )
    result = solve(lambda x: np.nan, constraints=g, host=True)
    assert result.status[0] == "no_valid_value" and not result.feasible[0]


def test_no_infeasible_run_wins_anywhere(tmp_path):
    problem = Problem(f, BOX, optimum=1, constraints=g, host=False)
    few = jaxeda.run(BBO, problem, seeds=range(20, 40), max_evaluations=1)
    assert set(few.status) == {"infeasible", "max_evaluations"}
    assert few.best_value[~few.feasible].min() < few.fun == few.best_value[few.feasible].min()
    row = jaxeda.analysis.summary(few).iloc[0]
    assert (row["mean"], row["success_rate"]) == (few.best_value[few.feasible].mean(), 0)

    never = dataclasses.replace(problem, constraints=lambda x: 1 + f(x))
    study = {
        ("low", "p"): jaxeda.run(BBO, never, seeds=8, max_evaluations=400),
        ("feasible", "p"): jaxeda.run(BBO, problem, seeds=8, max_evaluations=400),
    }
    assert study["low", "p"].fun < 1 < study["feasible", "p"].fun
    assert jaxeda.analysis.pairwise_tests(study)["better"].tolist() == ["feasible"]
    assert jaxeda.analysis.average_ranks(study)["algorithm"].tolist() == ["feasible", "low"]
    assert "infeasible in 8 of 8 runs of low" in jaxeda.report(study, tmp_path).read_text()


@pytest.mark.parametrize("host", [False, True])
def test_a_checkpoint_continues_and_knows_its_constraints(host, tmp_path):
    def narrow(x):
        return f(x - 2) - 0.01

    options = {"constraints": narrow, "host": host}
    assert solve(max_evaluations=33, checkpoint=tmp_path, **options).status[0] == "infeasible"
    assert_same_runs(solve(checkpoint=tmp_path, **options), solve(**options))
    for other in g, None:
        with pytest.raises(ValueError, match="different study"):
            solve(checkpoint=tmp_path, host=host, constraints=other)


def test_an_optimizer_calls_its_constraints_or_is_told_them(tmp_path):
    def h(x):
        return x[1] - x[0]

    shared = {"algorithm": BBO, "equality_tolerance": 0.5}
    calling = Optimizer(BOX, constraints=g, equalities=h, **shared)
    told = Optimizer(BOX, constraints=1, equalities=1, **shared)
    for _ in range(3):
        points = calling.ask()
        np.testing.assert_array_equal(told.ask(), points)
        values = [f(x) for x in points]
        with pytest.raises(ValueError, match="tell needs equalities with 1 numbers"):
            told.tell(values, constraints=g(points.T))
        with pytest.raises(ValueError, match="give their count"):
            calling.tell(values, constraints=g(points.T))
        calling.tell(values)
        told.tell(values, constraints=g(points.T), equalities=h(points.T))
        calling.save(tmp_path / "calling")
        told.save(tmp_path / "told")
        calling = Optimizer.load(tmp_path / "calling", constraints=g, equalities=h)
        told = Optimizer.load(tmp_path / "told")
    assert_same_runs(told.result, calling.result)
    assert told.result.feasible[0] and g(told.result.x) <= 0 and abs(h(told.result.x)) <= 0.5
    with pytest.raises(ValueError, match="pass those again"):
        Optimizer.load(tmp_path / "calling")


def test_scipy_method_takes_scipys_sign_and_integrality():
    def by_scipy(fun):
        options = {"maxfev": 400, "algorithm": BBO, "integrality": True}
        given = {"bounds": [(-4, 4)] * 2, "constraints": {"type": "ineq", "fun": fun}}
        return scipy.optimize.minimize(
            f, [0, 0], method=jaxeda.scipy_method, options=options, **given
        )

    found = by_scipy(lambda x: x[0] - 1.5)
    assert (found.success, found.x.tolist(), found.constr_violation) == (True, [2, 0], 0)
    found = by_scipy(lambda x: x[0] - 5)
    assert (found.success, found.x[0], found.constr_violation) == (False, 4, 1)
    assert "No feasible point" in found.message

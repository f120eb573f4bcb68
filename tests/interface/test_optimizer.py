import copy
import dataclasses
import pickle

import numpy as np
import optax
import pytest
import scipy.optimize
from helpers import BBO, assert_same_runs

import jaxeda
from jaxeda import Bits, Optimizer

BOUNDS = [(0, None), (None, 1), (4, 4)]


def f(x):
    return float(np.sum((x - np.arange(1, len(x) + 1)) ** 2))


def advance(optimizer, rounds):
    for _ in range(rounds):
        optimizer.tell([f(x) for x in optimizer.ask()])
    return optimizer


def test_it_makes_the_run_of_minimize():
    """Only `minimize` spares the calls of points that it has seen."""
    optimizer, asked, called = Optimizer(BOUNDS, seed=3), [], []
    for _ in range(30):
        asked += map(tuple, optimizer.ask())
        advance(optimizer, 1)

    def noted(x):
        called.append(tuple(x))
        return f(x)

    result = optimizer.result
    expected = jaxeda.minimize(noted, BOUNDS, seed=3, host=True, max_generations=30)
    assert list(dict.fromkeys(asked)) == list(dict.fromkeys(called))
    assert (result.status[0], result.evaluations[0]) == ("unfinished", len(asked))
    assert (result.x.tolist(), result.fun) == (expected.x.tolist(), expected.fun)
    assert result.generations[0] == expected.generations[0] == 30


def test_it_maximizes_bits_and_asks_only_for_rows_that_count():
    optimizer, sizes = Optimizer(Bits(12), maximize=True), []
    while optimizer.result.fun != 12:
        points = optimizer.ask()
        sizes.append(len(points))
        optimizer.tell(points.sum(axis=1))
    assert 0 < min(sizes) < 32 and optimizer.result.evaluations[0] == sum(sizes)


def test_mistakes_leave_it_usable():
    optimizer = Optimizer(BOUNDS)
    assert optimizer.result.status[0] == "no_valid_value"
    with pytest.raises(ValueError, match="call ask first"):
        optimizer.tell([1])
    points = optimizer.ask()
    count = len(points)
    for wrong in ([1.0], 1.0, points, [None] * count, ["a"] * count, [1j] * count):
        with pytest.raises(ValueError, match=f"tell must give .* each of the {count} points"):
            optimizer.tell(wrong)
    values = [f(x) for x in points]
    points[:] = 0  # the caller's copy
    optimizer.tell(iter(values))
    with pytest.raises(ValueError, match="call ask first"):
        optimizer.tell(values)
    assert_same_runs(advance(optimizer, 2).result, advance(Optimizer(BOUNDS), 3).result)


def test_nan_marks_a_failed_point():
    optimizer = Optimizer(BOUNDS)
    points = optimizer.ask()
    optimizer.tell([np.nan] * (len(points) - 1) + [5])
    assert optimizer.result.fun == 5 and optimizer.result.x.tolist() == points[-1].tolist()


@pytest.mark.parametrize(
    "options",
    [
        {"space": BOUNDS, "seed": 5},
        {"x0": np.arange(60.0).reshape(30, 2), "scale": 0.5, "maximize": True},
        {"space": Bits(9), "algorithm": BBO},
    ],
)
def test_it_goes_on_from_a_file(options, tmp_path):
    optimizer = advance(Optimizer(**options), 2)
    points = optimizer.ask()
    optimizer.save(tmp_path / "state")
    loaded = Optimizer.load(tmp_path / "state")
    loaded.tell([f(x) for x in points])
    assert_same_runs(advance(loaded, 5).result, advance(optimizer, 6).result)


def test_it_can_be_pickled_and_copied():
    optimizer = advance(Optimizer(BOUNDS), 2)
    copies = pickle.loads(pickle.dumps(optimizer)), copy.deepcopy(optimizer)
    expected = advance(optimizer, 3).result
    for other in copies:
        assert_same_runs(advance(other, 3).result, expected)


def test_a_file_holds_no_code(tmp_path):
    schedule = optax.constant_schedule(0.1)
    scheduled = dataclasses.replace(BBO, mutation_rate=schedule)
    Optimizer(Bits(9), algorithm=scheduled).save(tmp_path / "state")
    with pytest.raises(ValueError, match="pass that as algorithm"):
        Optimizer.load(tmp_path / "state")
    with pytest.raises(ValueError, match=r"another algorithm.*mutation_rate"):
        Optimizer.load(tmp_path / "state", algorithm=BBO)
    optimizer = Optimizer.load(tmp_path / "state", algorithm=scheduled)
    optimizer.result.save(tmp_path / "result")
    with pytest.raises(ValueError, match="not a jaxeda-optimizer file"):
        Optimizer.load(tmp_path / "result")


def by_scipy(fn=f, x0=(0, 0, 4), maxfev=1000, options=None, **arguments):
    options = {"maxfev": maxfev, **(options or {})}
    return scipy.optimize.minimize(fn, x0, method=jaxeda.scipy_method, options=options, **arguments)


def test_scipy_method():
    calls = []
    found = by_scipy(lambda x, a: calls.append(x) or a * f(x), bounds=BOUNDS, args=(3,))
    assert isinstance(found, scipy.optimize.OptimizeResult) and found.success
    assert found.nfev == len(calls) == 1000 and calls[0].tolist() == [0, 0, 4]
    np.testing.assert_allclose([*found.x, found.fun], [1, 1, 4, 6], atol=1e-5)


def test_scipy_method_with_one_pair_for_all_a_gradient_and_options():
    with pytest.warns(scipy.optimize.OptimizeWarning, match="options: eps"):
        found = by_scipy(
            lambda x: (f(x), 0 * x),
            x0=[0, 0, 0],
            jac=True,
            tol=1e-3,
            bounds=scipy.optimize.Bounds(0, 2),
            options={"target": 1.001, "seed": 2, "eps": 1e-3},
        )
    assert found.fun <= 1.001 and found.nfev < 1000 and "target" in found.message


def test_scipy_method_calls_back_as_scipy_does():
    points = []
    found = by_scipy(bounds=BOUNDS, callback=points.append, options={"maxiter": 4})
    assert len(points) == found.nit == 4 and points[-1].tolist() == found.x.tolist()

    def stop(intermediate_result):
        if intermediate_result.fun < 2.1:
            raise StopIteration

    found = by_scipy(bounds=BOUNDS, callback=stop)
    assert (found.success, found.status) == (False, 99) and found.fun < 2.1


def test_scipy_method_hides_no_failure():
    assert not by_scipy(lambda x: np.nan, bounds=BOUNDS, maxfev=20).success


def test_scipy_method_honours_tol_and_says_whether_it_converged():
    options = {"fn": scipy.optimize.rosen, "x0": [0.5, -1, 2]}
    found = by_scipy(tol=1e-8, maxfev=10_000, **options)
    assert found.success and "has converged" in found.message and found.nfev < 3000
    np.testing.assert_allclose(found.x, 1, atol=1e-6)
    short = by_scipy(tol=1e-8, maxfev=50, **options)
    assert not short.success and "ran out before" in short.message
    plain = by_scipy(maxfev=50, **options)
    assert plain.success and "ran out" in plain.message and "converged" not in plain.message


def test_scipy_method_takes_one_pair_and_a_start_outside_it_as_in_basinhopping():
    local = {"method": jaxeda.scipy_method, "bounds": [(0.2, 1)], "options": {"maxfev": 60}}
    found = scipy.optimize.basinhopping(
        lambda x: x @ x, [9, 0, 0.5], niter=3, stepsize=2, minimizer_kwargs=local
    )
    assert found.x.tolist() == [0.2] * 3 and found.minimization_failures == 0


@pytest.mark.parametrize("unit", [1e-12, 1e-4, 1, 1e6])
@pytest.mark.thorough
def test_scipy_method_holds_an_equality_in_any_units(unit):
    def total(x, unit, goal):
        return unit * (x.sum() - goal)

    equality = {"type": "eq", "fun": total, "args": np.array([unit, 1])}
    found = by_scipy(lambda x: x @ x, [0, 0, 0], 300, bounds=[(-5, 5)], constraints=equality)
    np.testing.assert_allclose(found.x, 1 / 3, atol=1e-6)
    assert found.success and found.constr_violation == pytest.approx(abs(total(found.x, unit, 1)))

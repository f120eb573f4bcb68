"""Asking for any number of points, telling them in any order, and asynchronous runs."""

import concurrent.futures
import itertools
import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from helpers import BBO, assert_same_runs

import jaxeda
from jaxeda import Bits, Box, Choice, Integer, Mixed, Optimizer, Real
from jaxeda.engine.desk import kriging, overall
from simulators import ellipsoid, late_loop, plain_loop, rosenbrock

BOX = Box(-5, 5, 4)
STEPPED = Mixed(heat=Real(20, 90, step=0.5), dose=Real(0, 1, step=0.05), salt=Choice(["a", "b"]))


def f(x):
    return float(np.sum((x - 1) ** 2))


def recipe(x):
    return (x["heat"] - 61.3) ** 2 / 100 + (x["dose"] - 0.31) ** 2 + (x["salt"] == "a")


def total(x):
    return float(sum(np.sum(leaf) for leaf in x.values())) if isinstance(x, dict) else f(x)


def measure(optimizer, fn, rounds, size=4):
    for _ in range(rounds):
        points = optimizer.ask(size)
        assert len(points) == size
        optimizer.tell([fn(x) for x in points[::-1]], points=points[::-1])
    return optimizer.result


@pytest.mark.parametrize(
    "options",
    [
        {"space": BOX, "maximize": True},
        {"space": Bits(2)},
        {"space": Bits(70)},
        {"space": Box(-5, 5, 50)},
        {"space": [(0, 0), (1, 1)]},
        {"space": [(0, 9), (4, 4)], "constraints": lambda x: 2 - x[0]},
        {"x0": {"w": np.ones(2, np.float32), "b": np.float32(0)}},
        {"space": Mixed(n=Integer(1, 1024, log=True), r=Real(1e-3, 1, log=True))},
    ],
)
def test_it_gives_n_points_in_any_space(options):
    optimizer = Optimizer(
        algorithm=jaxeda.BBO(population_size=6) if "x0" not in options else jaxeda.CMAES(),
        **options,
    )
    optimizer.ask(9)  # these are never told
    result = measure(optimizer, total, 4, size=13)
    log = result.log[result.log.get("constraint0", 0 * result.log.value) <= 0]
    assert result.evaluations[0] == 52
    assert result.fun == (log.value.max() if options.get("maximize") else log.value.min())
    assert total(result.x) == pytest.approx(result.fun)


@pytest.mark.parametrize(("fn", "dim"), [(ellipsoid, 4), (rosenbrock, 4)])
def test_a_laboratory_needs_at_most_twice_the_evaluations(fn, dim):
    plain, late = (
        np.median([loop(fn, dim, seed) for seed in range(3)]) for loop in (plain_loop, late_loop)
    )
    assert late <= 2 * plain


def test_points_lie_on_their_steps_and_differ():
    result = measure(Optimizer(STEPPED), recipe, 15)
    log = result.log
    assert result.x == {"heat": 61.5, "dose": 0.3, "salt": "b"}
    assert set(log.dose) <= {round(0.05 * i, 2) for i in range(21)} and (log.heat % 0.5 == 0).all()
    assert not log.duplicated(["heat", "dose", "salt"]).any()
    powers = Optimizer(Mixed(n=Integer(1, 64, log=True)), algorithm=BBO)
    assert len({x["n"] for _ in range(3) for x in powers.ask(10)}) == 30


def test_lost_points_and_a_region_that_fails_do_not_stop_it():
    optimizer, rng = Optimizer(BOX), np.random.default_rng(0)
    for _ in range(40):
        points = optimizer.ask(4)[rng.random(4) < 0.7]
        optimizer.tell([np.nan if x[0] > 3 else f(x) for x in points], points=points)
    assert optimizer.result.fun < 1e-8


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "fn",
    [
        lambda x: 7.0,
        lambda x: 1e300 * f(x),
        lambda x: 1e-300 * f(x),
        lambda x: np.sign(x[0] - 1) * 1.7e308,
        lambda x: np.inf if x[0] > 0 else -np.inf if x[1] > 4 else np.floor(f(x)),
        lambda x: np.exp(min(10 * f(x), 700)),
        lambda x: x.sum(),
        lambda x: np.nan,
    ],
)
def test_its_models_stand_any_values(fn):
    optimizer = Optimizer(BOX)
    log = measure(optimizer, fn, 30, size=6).log
    assert len(log) == 180 and (log.filter(like="x").abs() <= 5).all(axis=None)


def test_the_answer_is_a_point_as_it_was_measured():
    optimizer = Optimizer(BOX)
    points = optimizer.ask().round(1)
    optimizer.tell(list(map(f, points)), points=points)
    assert optimizer.result.x.tolist() == min(points.tolist(), key=lambda x: f(np.array(x)))
    optimizer.tell(0.5, points=[1, 1, 1, 1.5])
    with pytest.warns(UserWarning, match="outside the space"):
        optimizer.tell([-1, -2], points=[[9, 0, 0, 0], [5.01, 0, 0, 0]])
    assert (optimizer.result.x.tolist(), optimizer.result.fun) == ([1, 1, 1, 1.5], 0.5)
    assert len(optimizer.result.log) == len(points) + 3


def test_values_cannot_be_paired_with_the_wrong_points():
    plain, others = Optimizer(BOX), [Optimizer(BOX) for _ in range(2)]
    points = plain.ask()
    values = pd.Series(map(f, points))
    plain.tell(values)
    ranked = values.sort_values()
    for other, where in zip(others, (points[ranked.index], pd.DataFrame(points)), strict=True):
        other.ask()
        for wrong in ({}, {"points": points}, {"points": points.round(2)}):
            with pytest.raises(ValueError, match=r"seem reordered.*points="):
                other.tell(ranked, **wrong)
        with pytest.raises(TypeError, match=r"tell\(values, points=points\)"):
            other.tell(points, values)
        other.tell(ranked, points=where)
        assert_same_runs(other.result, plain.result)
        np.testing.assert_array_equal(other.ask(), plain.ask())
    plain.ask(2)
    with pytest.raises(ValueError, match="an earlier ask"):
        plain.tell([1, 2])


def test_it_goes_on_from_a_file_with_points_that_are_out(tmp_path):
    optimizer = Optimizer(STEPPED, known=([{"heat": 30, "dose": 0.5, "salt": "a"}], [11]))
    measure(optimizer, recipe, 4)
    late = optimizer.ask(3)
    optimizer.save(tmp_path / "state")
    copies = Optimizer.load(tmp_path / "state"), pickle.loads(pickle.dumps(optimizer))
    logs = []
    for each in (optimizer, *copies):
        each.tell(list(map(recipe, late)), points=late)
        logs.append(measure(each, recipe, 3).log.drop(columns="started"))
    assert len(logs[0]) == 31 and logs[0].equals(logs[1]) and logs[0].equals(logs[2])


@pytest.mark.parametrize("size", [None, 3])
def test_it_asks_only_for_feasible_points_that_are_not_known(size):
    known = Optimizer(BOX, algorithm=BBO).ask()
    options = {"constraints": lambda x: 1 - x[0], "feasible_only": True, "algorithm": BBO}
    optimizer = Optimizer(BOX, known=(known, list(map(f, known))), **options)
    for _ in range(8):
        points = optimizer.ask(size)
        assert len(points) and (points[:, 0] >= 1).all()
        assert not any(x in known.tolist() for x in points.tolist())
        optimizer.tell(list(map(f, points)))


def test_ask_finds_a_small_feasible_region_or_says_that_it_has_not():
    def ball(radius):
        return Optimizer(BOX, constraints=lambda x: f(x) - radius, feasible_only=True)

    assert max(map(f, ball(1e-3).ask(5))) <= 1e-3
    with pytest.raises(ValueError, match="no point that meets the constraints"):
        ball(-1).ask(5)


def test_an_asynchronous_run_does_not_wait_for_a_slow_call():
    """The first call ends only once 100 others have."""
    numbers, released = itertools.count(), threading.Event()

    def simulate(x):
        if (number := next(numbers)) == 0:
            assert released.wait(60)
        elif number > 100:
            released.set()
        return f(x)

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        result = jaxeda.minimize(
            simulate, BOX, workers=pool, asynchronous=True, max_evaluations=150
        )
    assert next(numbers) == result.evaluations[0] == len(result.log) == 150
    assert result.fun == result.log.value.min() < 1e-10


@pytest.mark.parametrize(
    ("space", "stop", "status"),
    [
        (BOX, {"target": 1e-3}, "target"),
        (BOX, {"max_generations": 3}, "max_generations"),
        (BOX, {"patience": 5}, "patience"),
        (BOX, {"callback": lambda result: result.generations[0] > 1}, "callback"),
        (Bits(4), {}, "exhausted"),
    ],
)
def test_an_asynchronous_run_keeps_the_rules_for_stopping(space, stop, status):
    result = jaxeda.minimize(f, space, algorithm=BBO, workers=2, asynchronous=True, **stop)
    assert result.status[0] == status and result.fun == result.log.value.min()


def test_kriging_agrees_with_the_textbook():
    from scipy.stats import norm

    rng = np.random.default_rng(0)
    points, new, costs = rng.random((12, 2)), rng.random((5, 2)), rng.normal(size=12)

    def kernel(a, b):
        return kriging.matern(kriging.squared_distances(a, b))

    covariance, cross = kernel(points, points) + 1e-2 * np.eye(12), kernel(new, points)
    whitening = kriging.inverse_of(kriging.cholesky(covariance))
    model = kriging.Kriging(
        kernel, lambda x: np.ones(len(x)), points, whitening, costs[:, None], np.zeros(1)
    )
    inverse = np.linalg.inv(covariance)
    mean = cross @ inverse @ costs
    error = np.sqrt(costs @ inverse @ costs / 12 * (1 - np.diag(cross @ inverse @ cross.T)))
    z = (costs.min() - mean) / error
    expected = mean, error, np.log(error * (z * norm.cdf(z) + norm.pdf(z)))
    np.testing.assert_allclose(model.forecast(new), expected, rtol=1e-6)
    first = model.ranked(new, new[:0], 1)
    assert first == [expected[2].argmax()]
    assert model.ranked(new, new[first], 1) == model.ranked(new, new[:0], 2)[1:] != first


def test_the_lengths_find_the_variable_that_matters():
    places = np.random.default_rng(0).random((40, 3))
    costs, squares = np.sin(6 * places[:, 1]), (places[:, None] - places) ** 2
    lengths = np.exp(overall._likelier(overall.usual_settings(3), squares, costs, 20)[:3])
    assert 5 * lengths[1] < min(lengths[0], lengths[2])

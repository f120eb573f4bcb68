"""Plain Python objectives: repeats, the clock, workers, and going on from a checkpoint."""

import concurrent.futures
import multiprocessing
import os
import threading
import time

import numpy as np
import pytest
from helpers import BBO, assert_same_runs, contents, python

import jaxeda
from jaxeda import Bits, Box

BOX = Box(-5, 5, 4)
SCALE = 1.0


def solve(fn, **options):
    return jaxeda.minimize(fn, BOX, **{"host": True, "max_evaluations": 100, **options})


def scaled(x):
    return SCALE * float(x @ x)


class SimulatorError(Exception):
    def __init__(self, code, text):
        super().__init__(f"{text} ({code})")
        self.code = code


def test_a_repeated_point_costs_no_call():
    seen = []
    result = solve(lambda x: seen.append(tuple(x)) or x @ x, algorithm=BBO, max_evaluations=300)
    assert result.evaluations[0] == len(seen) == 300
    assert len(seen) - len(set(seen)) <= 5
    same_search = jaxeda.minimize(
        lambda x: x @ x, BOX, algorithm=BBO, max_generations=result.generations[0] - 1
    )
    assert same_search.evaluations[0] > 600 and result.fun <= same_search.fun * (1 + 1e-12)


@pytest.mark.parametrize(("error", "spared"), [(2e-16, True), (1e-13, False)])
def test_only_rounding_may_differ_between_repeats_that_are_spared(error, spared):
    seen = []

    def drifting(x):
        seen.append(tuple(x))
        return (x @ x) * (1 + error * seen.count(seen[-1]))

    solve(drifting, algorithm=BBO, max_evaluations=300)
    assert (len(seen) - len(set(seen)) <= 5) == spared


def test_a_run_that_finds_no_new_point_ends():
    result = jaxeda.maximize(lambda x: x.sum(), Bits(4), host=True, algorithm=BBO)
    assert (result.fun, result.status[0]) == (4, "exhausted")
    assert result.evaluations[0] < 16 + 6


@pytest.mark.parametrize("noise", [lambda: np.random.normal(), lambda: np.random.random() < 0.3])
def test_a_noisy_objective_is_called_every_time(noise):
    options = {"host": True, "algorithm": BBO, "max_generations": 30}
    np.random.seed(0)
    assert jaxeda.maximize(lambda x: x.sum() + noise(), Bits(4), **options).evaluations[0] > 550


@pytest.mark.parametrize("workers", [None, map, concurrent.futures.ThreadPoolExecutor(1)])
def test_the_clock_is_read_between_calls(workers, monkeypatch):
    """Each call takes a minute on the clock that the engine reads."""
    minutes, monotonic = [], time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: monotonic() + 60 * len(minutes))

    def slow(x):
        time.sleep(0.02)
        minutes.append(x)
        return x @ x

    large = jaxeda.BBO(population_size=1000)
    result = solve(slow, algorithm=large, max_seconds=170, max_evaluations=None, workers=workers)
    assert result.status[0] == "max_seconds"
    assert 3 <= result.evaluations[0] == len(minutes) < 20


@pytest.fixture(scope="module", params=["count", "threads", "processes", "map"])
def workers(request):
    spawn = multiprocessing.get_context("spawn")
    if request.param == "count":
        yield 2
    elif request.param == "threads":
        with concurrent.futures.ThreadPoolExecutor(3) as pool:
            yield pool
    elif request.param == "processes":
        with concurrent.futures.ProcessPoolExecutor(1, spawn) as pool:
            yield pool
    else:
        with spawn.Pool(1) as pool:
            yield pool.map


def test_workers_give_the_same_run(workers):
    shift = np.arange(4.0)
    uneven = lambda x, power: time.sleep(0.003 * (x[0] > 0)) or np.sum((x - shift) ** power)  # noqa: E731
    many = lambda points: np.sum((points - shift) ** 2, axis=1)  # noqa: E731
    expected = solve(uneven, args=2, algorithm=BBO)
    assert_same_runs(solve(uneven, args=2, algorithm=BBO, workers=workers), expected)
    assert_same_runs(solve(many, vectorized=True, algorithm=BBO, workers=workers), expected)


@pytest.mark.thorough
def test_workers_see_globals_as_they_are_now(workers, monkeypatch):
    plain = solve(scaled, workers=workers)
    monkeypatch.setitem(globals(), "SCALE", 2.0)
    assert solve(scaled, workers=workers).fun == 2 * plain.fun


def test_workers_pass_on_the_exception_and_lose_no_value(workers):
    def fragile(x):
        if x[0] > 4:
            raise SimulatorError(7, "no licence")
        return x @ x

    rows = np.array([[3, 0, 0, 0], [1, 0, 0, 0], [5, 0, 0, 0]])
    with pytest.raises(SimulatorError, match=r"no licence \(7\)") as stop:
        solve(fragile, algorithm=BBO, x0=rows, workers=workers)
    assert stop.value.code == 7 and stop.value.result.fun <= 1


def test_each_copy_of_a_generator_draws_its_own_noise(workers):
    generator = np.random.default_rng(0)
    first, second = (solve(lambda x: generator.random(), workers=workers) for _ in range(2))
    assert first.fun != second.fun


def test_workers_are_other_processes_and_need_no_host_flag():
    assert (
        jaxeda.minimize(lambda x: os.getpid(), BOX, workers=2, max_evaluations=4).fun != os.getpid()
    )


def test_an_objective_that_cannot_be_sent_is_named():
    lock = threading.Lock()
    with pytest.raises(TypeError, match=r"cannot be sent.*lock.*ThreadPoolExecutor"):
        solve(lambda x: lock.locked(), workers=2)


@pytest.mark.thorough
def test_workers_in_a_script_without_a_main_guard_import_no_jax():
    script = """
import sys, jaxeda
def loss(x): return ("jax" in sys.modules) + 0 * x[0]
print(jaxeda.minimize(loss, [(0, 1)], workers=2, max_evaluations=20).fun)
"""
    done = python("-c", script)
    assert (done.stdout, done.stderr) == ("0.0\n", "")


def closure_over(data, calls, noise=0.0):
    def loss(x):
        calls.append(x)
        return float(np.sum((x - data) ** 2)) + noise * np.random.normal()

    return loss


@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_a_closure_over_other_data_is_refused(tmp_path, noise):
    calls = []
    first = solve(closure_over(np.ones(4), calls, noise), checkpoint=tmp_path)
    for log in (calls, []):  # as the run left it, and as a new process has it
        spent = len(log)
        assert_same_runs(solve(closure_over(np.ones(4), log, noise), checkpoint=tmp_path), first)
        assert len(log) == spent
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=r"different study: the objective has changed \(data\)"):
        solve(closure_over(np.zeros(4), [], noise), checkpoint=tmp_path)
    assert contents(tmp_path) == before


def test_other_arguments_or_code_are_refused(tmp_path):
    solve(lambda x, a: x.sum() + a, args=1, checkpoint=tmp_path)
    for fn, a in ((lambda x, a: x.sum() + a, 2), (lambda x, a: x.sum() - a, 1)):
        with pytest.raises(ValueError, match="different study"):
            solve(fn, args=a, checkpoint=tmp_path)


def test_a_mended_objective_goes_on_with_a_warning(tmp_path):
    with pytest.raises(ZeroDivisionError, match="the best value is"):
        solve(lambda x: x @ x + 0 // int(x @ x > 2), checkpoint=tmp_path, max_evaluations=400)
    with pytest.warns(UserWarning, match=r"has changed \(its code\)"):
        mended = solve(lambda x: x @ x, checkpoint=tmp_path, max_evaluations=400)
    assert_same_runs(mended, solve(lambda x: x @ x, max_evaluations=400))


def test_workers_do_not_claim_most_of_a_gpu(monkeypatch):
    name = "XLA_PYTHON_CLIENT_PREALLOCATE"
    monkeypatch.delenv(name, raising=False)
    options = {"algorithm": BBO, "workers": 2, "max_evaluations": 4}
    result = jaxeda.minimize(lambda x: os.environ.get(name) == "false", Box(-5, 5, 4), **options)
    assert result.fun == 1 and name not in os.environ

"""Calls that raise, die or hang, and pools that could hang."""

import concurrent.futures
import math
import multiprocessing
import os
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from helpers import BBO, assert_same_runs, python

import jaxeda
from jaxeda import Box

BOX = Box(-5, 5, 4)
STARTS = np.array([[1.0, 0, 0, 0], [4.5, 0, 0, 0], [2, 0, 0, 0]])


def solve(fn, **options):
    usual = {"host": True, "max_evaluations": 40, "algorithm": BBO, "x0": STARTS}
    return jaxeda.minimize(fn, BOX, **usual | options)


def faulty(x, fault, folder=None):
    if x[0] <= 4.4:
        return x @ x
    if fault in ("hangs", "dies"):
        helper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"])
        (folder / f"{helper.pid}.pid").touch()
        return helper.wait() if fault == "hangs" else os._exit(1)
    if fault == "exits":
        sys.exit(3)
    return np.nan if fault == "nan" else 1 // 0


def assert_none_left(folder):
    pids = [int(path.stem) for path in folder.glob("*.pid")]
    assert pids
    give_up = time.monotonic() + 10
    while any(map(is_running, pids)) and time.monotonic() < give_up:
        time.sleep(0.05)
    assert not any(map(is_running, pids))


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("fault", "options", "kind", "cause"),
    [
        ("raises", {}, ZeroDivisionError, "ZeroDivisionError: integer division"),
        ("raises", {"workers": map}, ZeroDivisionError, "ZeroDivisionError"),
        ("exits", {"workers": 2}, SystemExit, "SystemExit: 3"),
        ("dies", {"workers": 2}, concurrent.futures.BrokenExecutor, "ended with status 1"),
        ("hangs", {"timeout": 0.5}, TimeoutError, "longer than timeout=0.5"),
    ],
)
def test_a_failure_names_its_point_or_is_skipped(fault, options, kind, cause, tmp_path):
    options = options | {"args": (fault, tmp_path), "checkpoint": tmp_path / "run"}
    with pytest.raises(kind, match=r"(?s)x = \[4.5, 0. , 0. , 0. \].*on_error='skip'") as stop:
        solve(faulty, **options)
    assert stop.value.result.fun == 1
    skipped = solve(faulty, on_error="skip", **options)
    assert_same_runs(skipped, solve(faulty, args="nan"))
    failed = skipped.log.dropna(subset="error")
    assert (failed.x0 > 4.4).all() and failed.value.isna().all() and cause in failed.error.iloc[-1]
    if fault in ("dies", "hangs"):
        assert_none_left(tmp_path)


@pytest.mark.parametrize("options", [{}, {"asynchronous": True}, {"max_evaluations": 5}])
def test_a_run_whose_first_calls_all_fail_stops_with_their_cause(options):
    calls = []
    with pytest.raises(KeyError, match=r"(?s)licence.*All \d+ calls have failed"):
        solve(lambda x: calls.append(x) or {}["licence"], on_error="skip", **options)
    assert len(calls) == options.get("max_evaluations", 20)


def test_one_point_does_not_fail_the_others_of_a_vectorized_call():
    def many(points):
        return [faulty(x, "raises") for x in points]

    assert_same_runs(solve(many, vectorized=True, on_error="skip"), solve(faulty, args="nan"))


@pytest.mark.parametrize("workers", [None, 2, "threads"])
def test_max_seconds_does_not_wait_for_a_long_call(workers, tmp_path):
    def stuck(x):
        if x[0] > 4.4:
            time.sleep(6)
            (tmp_path / "waited").touch()
        return x @ x

    threads = concurrent.futures.ThreadPoolExecutor(2)
    workers = threads if workers == "threads" else workers
    result = solve(stuck, workers=workers, max_seconds=0.5)
    assert not (tmp_path / "waited").exists()
    assert (result.status[0], result.fun <= 1) == ("max_seconds", True)
    assert result.log.error[1].startswith("abandoned")
    assert result.evaluations[0] == result.log.error.isna().sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"on_error": "ignore"}, "on_error"),
        ({"timeout": 0}, "timeout"),
        ({"timeout": 1, "workers": map}, "as a count"),
        ({"asynchronous": True, "workers": map}, "map function waits"),
        ({"on_error": "skip", "host": False}, "on the host"),
    ],
)
def test_options_that_cannot_work_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        solve(lambda x: x @ x, **options)


def test_a_broken_pool_of_the_users_is_not_skipped(tmp_path):
    spawn = multiprocessing.get_context("spawn")
    with (
        concurrent.futures.ProcessPoolExecutor(1, spawn) as pool,
        pytest.raises(concurrent.futures.BrokenExecutor, match=r"pool broke .* at x = \[4.5"),
    ):
        solve(lambda x: os._exit(1) if x[0] > 4 else 0, workers=pool, on_error="skip")


def test_a_worker_may_grow_and_have_processes_of_its_own():
    def large(x):
        if not hasattr(sys, "ballast"):
            sys.ballast = np.ones(45_000_000)
        assert not multiprocessing.current_process().daemon
        time.sleep(0.06)
        return os.getpid()

    def lighter(x):
        vars(sys).pop("ballast", None)
        return time.sleep(0.05) or 0

    assert solve(large, workers=2, max_evaluations=60).log.value.nunique() <= 2
    solve(lighter, workers=2, max_evaluations=6)


@pytest.mark.thorough
@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_a_forked_process_works_or_names_spawn():
    script = """
import multiprocessing, warnings, jax.numpy as jnp, jaxeda
from concurrent.futures import ProcessPoolExecutor
warnings.simplefilter("ignore")
def solve(fn=lambda x: x @ x, **options):
    ga = jaxeda.BBO(population_size=10)
    return jaxeda.minimize(fn, [(0, 1)] * 2, algorithm=ga, max_evaluations=20, **options).fun
def told(call):
    try:
        return call() < 1
    except RuntimeError as error:
        return "spawn" in str(error) and "spawn"
pool = ProcessPoolExecutor(2, multiprocessing.get_context("fork"))
print(told(lambda: solve(lambda x: jnp.sum(jnp.sin(x)), workers=pool, on_error="skip")))
print(told(lambda: solve(workers=pool)))
print(told(lambda: pool.submit(solve).result()))
"""
    assert python("-c", script).stdout.split() == ["spawn", "True", "spawn"]


@pytest.mark.thorough
def test_workers_and_their_programs_end_with_a_parent_that_is_killed(tmp_path):
    script = f"""
import os, pathlib, subprocess, sys, jaxeda
parent = os.getpid()
def simulate(x):
    helper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"])
    for pid in (helper.pid, os.getpid()):
        pathlib.Path({str(tmp_path)!r}, f"{{pid}}.pid").touch()
    os.kill(parent, 9)
    return helper.wait()
jaxeda.minimize(simulate, [(0, 1)], timeout=100, algorithm=jaxeda.BBO(population_size=10))
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=90).returncode
    assert_none_left(tmp_path)


def test_one_call_gives_the_value_and_the_constraints():
    calls = []

    def simulate(x):
        calls.append(x)
        return x @ x, [1 - x[0], x[1] - 2]

    together = solve(simulate, constraints=2)
    assert len(calls) == together.evaluations[0]
    assert_same_runs(together, solve(lambda x: x @ x, constraints=lambda x: [1 - x[0], x[1] - 2]))
    compiled = solve(lambda x: (x @ x, [1 - x[0], x[1] - 2]), constraints=2, host=False)
    assert compiled.feasible[0] and compiled.x[0] >= 1
    with pytest.raises(ValueError, match=r"must return \(value, \[2 constraints\]\)"):
        solve(lambda x: x @ x, constraints=2)
    with pytest.raises(ValueError, match="constraints=3, but 2"):
        solve(simulate, constraints=3)


def test_a_compiled_objective_keeps_its_values_beyond_the_boundary():
    options = {"constraints": lambda x: 1 - x[0], "host": None}
    guarded = solve(lambda x: x @ x, feasible_only=True, **options)
    assert_same_runs(guarded, solve(lambda x: x @ x, **options))


@pytest.mark.parametrize("way", ["keep_feasible", "feasible_only", "asynchronous", "scipy"])
def test_the_objective_is_not_called_at_infeasible_points(way):
    import scipy.optimize

    def gap(x):
        return x[1] - x[0] - math.log(x[1] - x[0]) + x[0] ** 2

    kept = scipy.optimize.LinearConstraint([[-1, 1]], 1e-9, np.inf, keep_feasible=True)
    options = {"constraints": lambda x: 1e-9 + x[0] - x[1], "feasible_only": True}
    options = {"constraints": kept} if way in ("keep_feasible", "scipy") else options
    if way == "scipy":
        settings = {"method": jaxeda.scipy_method, "options": {"maxfev": 200}}
        found = scipy.optimize.minimize(gap, [1, 3], bounds=[(-5, 5)] * 2, **settings, **options)
    else:
        options |= {"asynchronous": way == "asynchronous", "max_evaluations": 200}
        found = jaxeda.minimize(gap, [(-5, 5)] * 2, host=True, **options)
    np.testing.assert_allclose([*found.x, found.fun], [0, 1, 1], atol=1e-4)

"""Slow simulators, failing ones, and laboratories.

workers     the time to a target with calls of log-normal length, beside Optuna
faults      a simulator that raises, dies or hangs in a fifth of its box, beside a sound one
laboratory  the evaluations of a loop that rounds its points and tells them late
"""

import argparse
import functools
import os
import random
import subprocess
import sys
import threading
import time
from collections.abc import Callable

import numpy as np
import psutil

import jaxeda
from common import launch, note, parser_for, show, timed

SPREAD = 0.5  # of the logarithm of a call's time
TARGET = 1e-6
LAB_TARGET, LAB_DECIMALS, LAB_BATCH, LAB_BUDGET = 1e-2, 3, 4, 3000


def rosenbrock(x: np.ndarray) -> float:
    return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))


def turned(x: np.ndarray) -> np.ndarray:
    return np.linalg.qr(np.random.RandomState(1).randn(len(x), len(x)))[0] @ (x - 1.234)


def sphere(x: np.ndarray) -> float:
    return float(np.sum((x - 1.234) ** 2))


def ellipsoid(x: np.ndarray) -> float:
    return float(np.logspace(0, 4, len(x)) @ turned(x) ** 2)


def powers(x: np.ndarray) -> float:
    return float(np.sum(np.abs(turned(x)) ** np.linspace(2, 5, len(x))))


def beale(x: np.ndarray) -> float:
    return float(np.sum(([1.5, 2.25, 2.625] - x[0] + x[0] * x[1] ** np.arange(1, 4)) ** 2))


def zakharov(x: np.ndarray) -> float:
    slope = np.arange(1, len(x) + 1) @ (x - 1.234) / 2
    return float(sphere(x) + slope**2 + slope**4)


def trid(x: np.ndarray) -> float:
    dim, z = len(x), 8 * x
    return float(np.sum((z - 1) ** 2) - z[1:] @ z[:-1] + dim * (dim + 4) * (dim - 1) / 6)


def levy(x: np.ndarray) -> float:
    w = 1 + (x - 1.234) / 4
    inner = (w[:-1] - 1) ** 2 @ (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2)
    last = (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)
    return float(np.sin(np.pi * w[0]) ** 2 + inner + last)


def yield_lost(x: np.ndarray) -> float:
    """A peak on a plain, as the percentage that a reaction falls short."""
    return float(100 * (1 - np.exp(-np.linspace(1, 5, len(x)) @ turned(x) ** 2 / 30)))


TUNED = (sphere, 6), (ellipsoid, 5), (rosenbrock, 2), (rosenbrock, 6), (powers, 6), (zakharov, 5)
HELD_OUT = (beale, 2), (trid, 6), (levy, 4), (yield_lost, 4)


def slow(x: np.ndarray, mean: float) -> float:
    time.sleep(mean * random.lognormvariate(-(SPREAD**2) / 2, SPREAD))
    return rosenbrock(x)


def by_jaxeda(seed: int, mean: float, **options) -> tuple[float, float, int, float]:
    """The seconds, the busy share, the evaluations and the best value."""
    options |= {"args": mean, "seed": seed, "target": TARGET, "max_seconds": 60, "progress": False}
    seconds, result = timed(jaxeda.minimize, slow, jaxeda.Box(-5, 5, 6), **options)
    busy = result.log.seconds.sum() / (seconds * options["workers"])
    return seconds, busy, result.evaluations[0], result.fun


def by_optuna(
    seed: int, mean: float, workers: int, seconds: float
) -> tuple[float, float, int, float]:
    import optuna

    busy, lock = [], threading.Lock()

    def objective(trial) -> float:
        x = np.array([trial.suggest_float(f"x{i}", -5, 5) for i in range(6)])
        own, value = timed(slow, x, mean)
        with lock:
            busy.append(own)
        return value

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    took, _ = timed(study.optimize, objective, timeout=seconds, n_jobs=workers)
    return took, sum(busy) / (took * workers), len(busy), study.best_value


def workers(options: argparse.Namespace) -> None:
    count, mean, found = options.workers, options.mean, {}
    first, _ = timed(
        jaxeda.minimize, slow, jaxeda.Box(-5, 5, 6), args=0, workers=count, max_evaluations=2000
    )
    for seed in range(options.runs):
        plain = by_jaxeda(seed, mean, workers=count)
        sides = {
            "in rounds": plain,
            "asynchronous": by_jaxeda(seed, mean, workers=count, asynchronous=True),
            "Optuna's TPE, for the time of the rounds": by_optuna(seed, mean, count, plain[0]),
        }
        note(str(sides))
        for name, side in sides.items():
            found.setdefault(name, []).append(side)
    rows = []
    for name, runs in found.items():
        seconds, busy, evaluations, best = np.median(runs, axis=0)
        rows.append(
            {
                "search": name,
                "seconds": seconds,
                "busy": f"{busy:.0%}",
                "evaluations": evaluations,
                "best value": best,
            }
        )
    show(f"Workers: {count}, calls of {mean} s, after {first:.1f} s to start and compile", rows)


def faulty(x: np.ndarray, fault: str) -> float:
    if x[0] > 3 and fault == "raises":
        raise RuntimeError("the mesh has folded")
    if x[0] > 3 and fault == "dies":
        os._exit(1)
    if x[0] > 3 and fault == "hangs":
        subprocess.run([sys.executable, "-c", "import time; time.sleep(600)"], check=False)
    return ellipsoid(x)


def left_behind() -> int:
    """The processes of this script, apart from those that Python keeps to clean up after it."""
    lines = (" ".join(p.info["cmdline"] or ()) for p in psutil.process_iter(["cmdline"]))
    own = (" ".join(p.cmdline()) for p in psutil.Process().children(recursive=True))
    return sum("sleep(600)" in line for line in lines) + sum("tracker" not in line for line in own)


def faults(options: argparse.Namespace) -> None:
    rows = []
    for asynchronous in (False, True):
        for fault in ("none", "raises", "dies", "hangs"):
            settings = {"workers": 4, "timeout": 0.3, "on_error": "skip", "args": fault}
            settings |= {"asynchronous": asynchronous, "max_evaluations": 400, "progress": False}
            result = jaxeda.minimize(faulty, jaxeda.Box(-5, 5, 4), seeds=options.runs, **settings)
            rows.append(
                {
                    "asynchronous": asynchronous,
                    "fault": fault,
                    "failed calls": int(result.log.error.notna().sum()),
                    "largest error of x": np.abs(result.best_x - 1.234).max(),
                    "processes left": "-" if fault == "none" else left_behind(),
                }
            )
    show(f"Faults: {options.runs} runs of 400 evaluations", rows)


def plain_loop(fn: Callable, dim: int, seed: int) -> int:
    optimizer, spent = jaxeda.Optimizer(jaxeda.Box(-5, 5, dim), seed=seed), 0
    while spent < LAB_BUDGET:
        values = [fn(x) for x in optimizer.ask()]
        optimizer.tell(values)
        spent += len(values)
        if min(values) <= LAB_TARGET:
            break
    return spent


def late_loop(fn: Callable, dim: int, seed: int) -> int:
    """Two batches are out, and any four of their points come back."""
    optimizer, rng = (
        jaxeda.Optimizer(jaxeda.Box(-5, 5, dim), seed=seed),
        np.random.default_rng(seed),
    )
    out, spent = optimizer.ask(LAB_BATCH).round(LAB_DECIMALS), 0
    while spent < LAB_BUDGET:
        out = rng.permutation(np.vstack([out, optimizer.ask(LAB_BATCH).round(LAB_DECIMALS)]))
        points, out = np.split(out, [LAB_BATCH])
        values = [fn(x) for x in points]
        optimizer.tell(values, points=points)
        spent += LAB_BATCH
        if min(values) <= LAB_TARGET:
            break
    return spent


def laboratory(options: argparse.Namespace) -> None:
    rows = []
    for fn, dim in (*TUNED, *HELD_OUT):
        plain, late = (
            np.median(list(map(functools.partial(loop, fn, dim), range(options.runs))))
            for loop in (plain_loop, late_loop)
        )
        name = {
            "function": fn.__name__.replace("_", " "),
            "variables": dim,
            "held out": (fn, dim) in HELD_OUT,
        }
        rows.append(
            name | {"plain loop": plain, "laboratory": late, "ratio": round(late / plain, 2)}
        )
    show(f"Laboratory: the median evaluations to {LAB_TARGET}", rows)


def main() -> None:
    tables = {fn.__name__: fn for fn in (workers, faults, laboratory)}
    parser = parser_for(__doc__)
    parser.add_argument("tables", nargs="+", choices=tables)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--workers", type=int, default=32)
    parser.add_argument("--mean", type=float, default=0.1, help="the seconds of a call")
    options = parser.parse_args()
    for name in options.tables:
        tables[name](options)


if __name__ == "__main__":
    launch(main)

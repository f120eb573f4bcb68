"""Plain Python objectives. The sides of each table take turns, and their median turns count.

rate      evaluations per second with a cheap objective, beside pycma
workers   the time with a slow objective, for one worker and for several
"""

import argparse
import functools
import statistics
import time
from collections.abc import Callable

import numpy as np

import jaxeda
from common import launch, parser_for, show, timed

DIM = 10
BOX = jaxeda.Box(-5, 5, DIM)
SLOW_SECONDS = 0.05


def rosenbrock(x: np.ndarray) -> float:
    return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))


def sphere(x: np.ndarray) -> float:
    return float(np.sum((x - 1) ** 2))


def slow(x: np.ndarray) -> float:
    time.sleep(SLOW_SECONDS)
    return sphere(x)


def by_minimize(fn: Callable, budget: int, seed: int) -> int:
    return jaxeda.minimize(fn, BOX, host=True, max_evaluations=budget, seed=seed).evaluations[0]


def by_optimizer(fn: Callable, budget: int, seed: int) -> int:
    optimizer, spent = jaxeda.Optimizer(BOX, seed=seed), 0
    while spent < budget:
        points = optimizer.ask()
        optimizer.tell([fn(x) for x in points])
        spent += len(points)
    return spent


def by_pycma(fn: Callable, budget: int, seed: int, bounded: bool) -> int:
    import cma

    settings = {"maxfevals": budget, "seed": seed + 1, "verbose": -9}
    settings |= {"bounds": [-5, 5]} if bounded else {}
    starts = np.random.default_rng(seed)
    return cma.fmin2(fn, lambda: starts.uniform(-5, 5, DIM), 2, settings, restarts=9)[1].countevals


def rate(options: argparse.Namespace) -> None:
    sides = {
        "pycma": functools.partial(by_pycma, bounded=True),
        "pycma without bounds": functools.partial(by_pycma, bounded=False),
        "minimize": by_minimize,
        "Optimizer": by_optimizer,
    }
    rows = []
    for fn in (sphere, rosenbrock):
        rates: dict[str, list[float]] = {name: [] for name in sides}
        for seed in range(options.turns + 1):  # the first turn compiles and imports
            for name, side in sides.items():
                seconds, spent = timed(side, fn, options.evaluations, seed)
                rates[name].append(spent / seconds)
        medians = {name: statistics.median(found[1:]) for name, found in rates.items()}
        rows += [
            {
                "function": fn.__name__,
                "program": name,
                "evaluations/s": round(medians[name], -2),
                "× pycma": round(medians[name] / medians["pycma"], 1),
                "× pycma without bounds": round(medians[name] / medians["pycma without bounds"], 1),
            }
            for name in sides
        ]
    show(f"Rate: D = {DIM}, {options.evaluations} evaluations, compilation apart", rows)


def workers(options: argparse.Namespace) -> None:
    def solve(count: int) -> tuple[float, jaxeda.Result]:
        return timed(jaxeda.minimize, slow, BOX, host=True, workers=count, max_evaluations=400)

    by_minimize(sphere, 1, 0)
    alone, expected = solve(1)
    rows = [{"workers": "1", "seconds": alone, "speed-up": 1.0, "same result": True}]
    for label in ("8, with their start", "8, started before"):
        seconds, result = solve(8)
        same = np.array_equal(result.history, expected.history) and np.all(result.x == expected.x)
        rows.append(
            {"workers": label, "seconds": seconds, "speed-up": alone / seconds, "same result": same}
        )
    show(f"Workers: 400 calls that each sleep for {SLOW_SECONDS} s, compilation apart", rows)


def main() -> None:
    tables = {fn.__name__: fn for fn in (rate, workers)}
    parser = parser_for(__doc__)
    parser.add_argument("tables", nargs="+", choices=tables)
    parser.add_argument("--evaluations", type=int, default=20_000)
    parser.add_argument("--turns", type=int, default=5)
    options = parser.parse_args()
    for name in options.tables:
        tables[name](options)


if __name__ == "__main__":
    launch(main)

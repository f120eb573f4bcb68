"""What a user's program does first. `waiting.py` runs each of these in a process of its own.

It prints the seconds of each call, and imports no more than such a program would.
"""

import itertools
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

DIM, EVALUATIONS = 10, 2000


def rosenbrock(x: np.ndarray) -> float:
    return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))


def zakharov(x: np.ndarray) -> float:
    weighted = float(np.arange(1, len(x) + 1) @ x) / 2
    return float(x @ x) + weighted**2 + weighted**4


def seconds_of(fn: Callable[..., Any], *args: Any, **kwargs: Any) -> float:
    began = time.perf_counter()
    fn(*args, **kwargs)
    return time.perf_counter() - began


def python(fn: Any = rosenbrock, high: float = 5) -> list[float]:
    import jaxeda

    return [seconds_of(jaxeda.minimize, fn, [(-5, high)] * DIM, max_evaluations=EVALUATIONS)]


def other_python() -> list[float]:
    return python(zakharov, high=10)


def pycma() -> list[float]:
    import cma

    options = {"bounds": [-5, 10], "maxfevals": EVALUATIONS, "verbose": -9, "seed": 1}
    return [seconds_of(cma.fmin2, zakharov, np.full(DIM, 2.5), 3, options)]


def readme(**options: Any) -> list[float]:
    import jax.numpy as jnp

    import jaxeda

    def rastrigin(x):
        return jnp.sum(x**2 + 10 - 10 * jnp.cos(2 * jnp.pi * x))

    def edited(x):
        return jnp.sum(x**2 + 8 - 8 * jnp.cos(3 * jnp.pi * x))

    space = jaxeda.Box(-5, 5, dim=DIM)
    return [seconds_of(jaxeda.minimize, f, space, seeds=4, **options) for f in (rastrigin, edited)]


def batched() -> list[float]:
    return readme(batched=True)


def constrained() -> list[float]:
    import jax.numpy as jnp

    return readme(constraints=lambda x: 1 - jnp.sum(x[:3]), max_evaluations=20_000)


def bits() -> list[float]:
    import jax.numpy as jnp

    import jaxeda

    def ring(x):
        return jnp.sum(x == jnp.roll(x, 1))

    def edited(x):
        return jnp.sum(x != jnp.roll(x, 3))

    options = {"seeds": 4, "max_evaluations": 20_000}
    return [seconds_of(jaxeda.maximize, f, jaxeda.Bits(100), **options) for f in (ring, edited)]


def sweep() -> list[float]:
    import jaxeda
    import jaxeda_problems

    problems = [jaxeda_problems.bbob(number, dim=5) for number in (1, 5, 9, 13, 17, 21)]
    options = {"seeds": 4, "max_evaluations": 5000}
    return [seconds_of(jaxeda.sweep, [jaxeda.AdaptiveIrBOA()], problems, **options)]


def many(calls: str) -> list[list[float]]:
    """The seconds, memory maps and resident MB after each call with a new objective. Linux only.

    One call in 25 has so many seeds that its objective is compiled into the algorithm.
    """
    import jax.numpy as jnp

    import jaxeda

    def usage() -> list[float]:
        maps = Path("/proc/self/maps").read_text().count("\n")
        return [maps, int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6]

    rows, seeds = [], itertools.cycle([1] * 24 + [64])
    for number in range(int(calls)):
        shift = number / 1000

        def objective(x, shift=shift):
            return jnp.sum((x - shift) ** 2)

        options = {"seeds": next(seeds), "max_evaluations": 200}
        seconds = seconds_of(jaxeda.minimize, objective, jaxeda.Box(-5, 5, dim=DIM), **options)
        rows.append([seconds, *usage()])
    return rows


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))

"""`search` under `vmap`, beside `minimize`.

    python scripts/benchmarks/searches.py

It fits damped waves to 500 data sets, and then runs both entrances on BBOB functions.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxeda
import jaxeda_problems
from common import launch, parser_for, show, timed
from jaxeda.core.compat import enable_x64

TIMES = np.linspace(0, 5, 40, dtype=np.float32)
BOUNDS = [(0, 5), (0, 2), (0, 8), (-1, 7)]
SOLVED = 1e-6


def wave(x: Any) -> Any:
    return x[0] * jnp.exp(-x[1] * TIMES) * jnp.sin(x[2] * TIMES + x[3])


def misfit(x: Any, data: Any) -> Any:
    return jnp.mean((wave(x) - data) ** 2)


def fits(count: int, generations: int, batched: bool) -> dict[str, Any]:
    truth = np.random.default_rng(0).uniform([0.5, 0.1, 1, 0], [4, 1, 6, 6], (count, 4))
    given = jax.random.split(jax.random.key(0), count), jax.vmap(wave)(np.float32(truth))

    @jax.jit
    @jax.vmap
    def fit(key: Any, data: Any) -> Any:
        options: Any = {"args": (data,), "generations": generations, "batched": batched}
        return jaxeda.search(key, misfit, BOUNDS, **options).fun

    (first, _), (again, errors) = (timed(lambda: np.asarray(fit(*given))) for _ in range(2))
    solved = int(np.sum(errors < SOLVED))
    return {"batched": batched, "solved": solved, "first call, s": first, "again, s": again}


def beside_minimize(functions: list[int], seeds: int, budget: int) -> list[dict[str, Any]]:
    """The two have other keys, so that their runs are independent."""
    problems = [jaxeda_problems.bbob(number, 5) for number in functions]

    def one(key: Any, number: Any) -> Any:
        def fn(x: Any) -> Any:
            return jax.lax.switch(number, [problem.fn for problem in problems], x)

        return jaxeda.search(key, fn, problems[0].space, max_evaluations=budget).fun

    rows, searches = [], jax.jit(jax.vmap(one, (0, None)))
    for number, problem in enumerate(problems):
        with enable_x64(True):
            pure = np.asarray(searches(jax.random.split(jax.random.key(1), seeds), number))
        driven = jaxeda.minimize(problem, seeds=seeds, max_evaluations=budget).best_value
        row: dict[str, Any] = {"function": problem.name}
        for name, values in (("search", pure), ("minimize", driven)):
            errors = values - problem.optimum
            row[f"{name}, solved"] = int(np.sum(errors < 1e-8))
            row[f"{name}, median error"] = f"{max(np.median(errors), 1e-8):.2g}"
        rows.append(row)
    return rows


def main() -> None:
    parser = parser_for(__doc__, "searches")
    parser.add_argument("--fits", type=int, default=500)
    parser.add_argument("--generations", type=int, default=600)
    options = parser.parse_args()
    rows = [fits(options.fits, options.generations, batched) for batched in (False, True)]
    show(f"Fits: {options.fits} under vmap, in float32", rows, options.out)
    rows = beside_minimize([3, 8, 13, 15, 21], 50, 5000)
    show("Entrances: 50 runs of 5,000 evaluations at D = 5", rows, options.out)


if __name__ == "__main__":
    launch(main)

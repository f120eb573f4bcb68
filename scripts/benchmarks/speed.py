"""Evaluations per second of every algorithm on both paths, on whatever device JAX finds.

It needs nothing but jaxeda. If evosax is installed, its CMA-ES runs beside ours with the same
objective. On a GPU, raise --seeds until the batched rate stops growing.

These are steady rates: those of a long run, once it has moved to the fused loop. The sides of a
row take turns, and each one's fastest turn counts. Compilation is apart; see `waiting.py`.
"""

import argparse
import contextlib
import functools
import importlib.util
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp

import jaxeda
from common import fused_at_once, launch, note, parser_for, process_of, show, timed
from workloads import WORKLOADS, YARDSTICKS

POPULATION = 2000
RATIOS = [
    ("default", "baseline"),
    ("batched", "baseline batched"),
    ("default", "evosax"),
    ("batched", "evosax"),
    ("first rounds", "default"),
]
Turn = Callable[[], float]  # does the work once, and gives its evaluations per second


@functools.cache
def problem_of(name: str) -> jaxeda.Problem:
    return WORKLOADS[name].problem()


def jaxeda_rate(name: str, options: dict[str, Any], steady: bool = True) -> float:
    work, problem = WORKLOADS[name], problem_of(name)
    options = {"seeds": work.seeds, "max_evaluations": work.evaluations, **options}
    with fused_at_once() if steady else contextlib.nullcontext():
        seconds, result = timed(jaxeda.run, work.algorithm, problem, progress=False, **options)
    return int(result.evaluations.sum()) / seconds


def evosax_turn(name: str, seeds: int, precision: str) -> Turn:
    """CMA-ES, vmapped over the seeds."""
    from evosax.algorithms import CMA_ES

    from jaxeda.core.compat import enable_x64

    problem = problem_of(name)
    generations = WORKLOADS[name].evaluations // POPULATION

    def one(key):
        start = jnp.zeros(problem.space.dim)
        strategy = CMA_ES(population_size=POPULATION, solution=start)
        params = strategy.default_params.replace(std_init=60.0)

        def step(state, key):
            points, state = strategy.ask(key, state, params)
            return strategy.tell(key, points, jax.vmap(problem.fn)(points), state, params)[0], None

        state = strategy.init(key, start, params)
        return jax.lax.scan(step, state, jax.random.split(key, generations))[0].best_fitness

    sweep = jax.jit(jax.vmap(one))
    keys = jax.random.split(jax.random.key(0), seeds)

    def turn() -> float:
        with enable_x64(precision == "float64"):
            seconds, _ = timed(lambda: sweep(keys).block_until_ready())
        return seeds * POPULATION * generations / seconds

    return turn


def sides_of(name: str, options: argparse.Namespace, baseline: Any) -> dict[str, Turn]:
    """What to time for one workload."""
    seeds = options.seeds or WORKLOADS[name].seeds
    shared = {"precision": options.precision, "seeds": seeds}

    def ours(**layout: Any) -> Turn:
        return functools.partial(jaxeda_rate, name, shared | layout)

    def theirs(**layout: Any) -> Turn:
        return lambda: baseline.submit(jaxeda_rate, name, shared | layout).result()

    sides = {}
    if name in YARDSTICKS and importlib.util.find_spec("evosax"):
        sides["evosax"] = evosax_turn(name, seeds, options.precision)
    if baseline:
        sides["baseline"] = theirs()
        sides["baseline batched"] = theirs(batched=True)
    if options.first_rounds:
        sides["first rounds"] = functools.partial(jaxeda_rate, name, shared, steady=False)
    if jax.default_backend() == "cpu":
        sides["default"] = ours()
    else:
        sides["one at a time"] = ours(batched=False, seeds=2)
    if options.one_batch:
        sides["one batch"] = ours(batched=True, chunk_size=seeds)
    return sides | {"batched": ours(batched=True)}


def measure(name: str, sides: dict[str, Turn], turns: int) -> dict[str, Any]:
    """One row of the table, in millions of evaluations per second."""
    for compiling in sides.values():
        compiling()
    rounds = [{side: turn() for side, turn in sides.items()} for _ in range(turns)]
    rates = {side: max(rates[side] for rates in rounds) for side in sides}
    problem = problem_of(name)
    row: dict[str, Any] = {"work": name, "problem": f"{problem.name}, {problem.space.dim}"}
    row |= {side: float(f"{rate / 1e6:.3g}") for side, rate in rates.items()}
    return row | {
        f"{side} / {peer}": round(rates[side] / rates[peer], 2)
        for side, peer in RATIOS
        if side in rates and peer in rates
    }


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--seeds", type=int, help="default: each workload's own")
    parser.add_argument("--precision", default="float64", choices=("float64", "float32"))
    parser.add_argument("--algorithms", nargs="+", default=WORKLOADS, choices=WORKLOADS)
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--baseline", type=Path, help="another checkout, timed on both paths")
    parser.add_argument("--first-rounds", action="store_true", help="also before the fused loop")
    parser.add_argument("--one-batch", action="store_true", help="also all seeds in one chunk")
    options = parser.parse_args()

    rows = {}
    with process_of(options.baseline) if options.baseline else contextlib.nullcontext() as baseline:
        for name in options.algorithms:
            rows[name] = measure(name, sides_of(name, options, baseline), max(options.turns, 1))
            note(str(rows[name]))
    setting = f"{options.precision}, {jax.local_devices()[0].device_kind}, JAX {jax.__version__}"
    for title, yardsticks in (("Speed", False), ("Beside evosax", True)):
        if table := [row for name, row in rows.items() if (name in YARDSTICKS) == yardsticks]:
            show(f"{title}: million evaluations per second, {setting}", table)


if __name__ == "__main__":
    launch(main)

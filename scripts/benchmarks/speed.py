"""Evaluations per second of every algorithm, on whatever device JAX finds.

It needs nothing but jaxeda. If evosax is installed, its CMA-ES runs beside ours with the same
objective. On a GPU, raise --seeds until the rate stops growing.
"""

import importlib.util

import jax
import jax.numpy as jnp

import jaxeda
import jaxeda_problems as problems
from common import launch, note, parser_for, show, throughput, timed
from jaxeda.algorithms import BY_NAME
from jaxeda.core.compat import enable_x64

POPULATION, DIM, GENERATIONS = 2000, 30, 50
ON_BITS = ("gomea", "ga", "island-ga", "gepim", "boa", "muppets")


def evosax_rate(problem: jaxeda.Problem, seeds: int) -> float:
    """CMA-ES, vmapped over seeds in float64, compilation apart."""
    from evosax.algorithms import CMA_ES

    with enable_x64(True):
        strategy = CMA_ES(population_size=POPULATION, solution=jnp.zeros(DIM))
        params = strategy.default_params.replace(std_init=60.0)

        def step(state, key):
            points, state = strategy.ask(key, state, params)
            return strategy.tell(key, points, jax.vmap(problem.fn)(points), state, params)[0], None

        def one(key):
            state = strategy.init(key, jnp.zeros(DIM), params)
            return jax.lax.scan(step, state, jax.random.split(key, GENERATIONS))[0].best_fitness

        sweep, keys = jax.jit(jax.vmap(one)), jax.random.split(jax.random.key(0), seeds)
        seconds = sorted(timed(lambda: sweep(keys).block_until_ready())[0] for _ in range(4))[1]
    return seeds * POPULATION * GENERATIONS / seconds


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--precision", default="float64", choices=("float64", "float32"))
    parser.add_argument("--algorithms", nargs="+", default=BY_NAME, choices=BY_NAME)
    options = parser.parse_args()
    elliptic, traps = problems.cec2005(3, DIM), problems.mixed_traps(5)
    algorithms = {name: BY_NAME[name]() for name in options.algorithms}
    if "irboa" in algorithms:
        algorithms = {"irboa, one cluster": jaxeda.IrBOA(initial_clusters=1), **algorithms}

    rows, peer = [], None
    if importlib.util.find_spec("evosax"):
        peer = evosax_rate(elliptic, options.seeds)
        rows.append(
            {"algorithm": "evosax CMA_ES", "problem": elliptic.name, "million per s": peer / 1e6}
        )
    for name, algorithm in algorithms.items():
        problem, budget = (
            (traps, {"max_seconds": 3})
            if name in ON_BITS
            else (elliptic, {"max_evaluations": POPULATION * GENERATIONS})
        )
        repeats = 3 if name.startswith(("irboa", "egna")) else 1
        compiling, rate = throughput(
            algorithm, problem, repeats, seeds=options.seeds, precision=options.precision, **budget
        )
        rows.append({"algorithm": name, "problem": problem.name, "million per s": rate / 1e6})
        rows[-1]["first call, s"] = round(compiling, 1)
        if peer and name not in ON_BITS:
            rows[-1]["× evosax"] = round(rate / peer, 2)
        note(str(rows[-1]))
    device = jax.local_devices()[0].device_kind
    show(
        f"Speed: {options.seeds} seeds, {options.precision}, {device}, JAX {jax.__version__}", rows
    )


if __name__ == "__main__":
    launch(main)

"""Training networks with the default, beside evosax's `Open_ES`.

    python scripts/benchmarks/training.py quality [--tasks swing-up reacher] [--batched]
    python scripts/benchmarks/training.py speed
    python scripts/benchmarks/training.py memory

Each figure comes from a fresh process with no cache of programs. `quality` resumes.
"""

import argparse
import multiprocessing
import os
import resource
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxeda
from common import launch, note, parser_for, remembered, show, timed
from training_tasks import HELD_OUT, TUNED, Task

TASKS = TUNED | HELD_OUT
# Adam's rate and σ. Of six pairs that were tried on tuned tasks, these were most often the best.
SETTINGS = (0.01, 0.02), (0.03, 0.05), (0.1, 0.1)
POPULATION = 128


def in_fresh_process(fn: Callable[..., Any], *arguments: Any) -> Any:
    os.environ["JAXEDA_CACHE_MB"] = "0"
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(fn, *arguments).result()


def open_es(task: Task, population: int, generations: int) -> Callable[..., Any]:
    """evosax's means for some keys. All points of a generation share their noise."""
    import optax
    from evosax.algorithms import Open_ES

    weights = jax.tree.map(jnp.asarray, task.weights)

    def train(key: Any, rate: Any, sigma: Any) -> Any:
        es = Open_ES(population, weights, optimizer=optax.adam(rate), std_schedule=lambda _: sigma)

        def generation(state: Any, key: Any) -> tuple[Any, None]:
            ask_key, *noise = jax.random.split(key, 1 + bool(task.noisy))
            points, state = es.ask(ask_key, state, es.default_params)
            losses = jax.vmap(lambda point: task.loss(point, *noise))(points)
            return es.tell(key, points, losses, state, es.default_params)[0], None

        state = es.init(key, weights, es.default_params)
        return es.get_mean(jax.lax.scan(generation, state, jax.random.split(key, generations))[0])

    compiled = jax.jit(jax.vmap(train, (0, None, None)))
    return lambda *given: jax.block_until_ready(compiled(*given))


def by_evosax(name: str, seeds: int, budget: int) -> dict[str, float]:
    task, keys = TASKS[name](), jax.random.split(jax.random.key(0), seeds)
    train = open_es(task, POPULATION, budget // POPULATION)
    seconds, means = zip(*(timed(train, keys, *setting) for setting in SETTINGS), strict=True)
    losses = [float(jax.jit(jax.vmap(task.true_loss))(each).mean()) for each in means]
    return {"loss": min(losses), "first": seconds[0], "again": min(seconds[1:])}


def by_default(name: str, seeds: int, budget: int, options: dict[str, Any]) -> dict[str, float]:
    task = TASKS[name]()
    given = {"x0": task.weights, "scale": 0.1, "noisy": task.noisy, "max_evaluations": budget}
    calls = [timed(jaxeda.minimize, task.loss, seeds=seeds, **given, **options) for _ in range(2)]
    (first, result), (again, _) = calls
    loss = np.mean([jax.jit(task.true_loss)(point) for point in result.recommended_points])
    return {"loss": float(loss), "first": first, "again": again, "dim": result.best_x.shape[1]}


def quality(options: argparse.Namespace) -> None:
    ours: dict[str, Any] = {"batched": True} if options.batched else {}
    if options.population:
        ours["algorithm"] = jaxeda.AdaptiveES(population_size=options.population)
    rows = []
    for name in options.tasks:
        work, label = (
            (name, options.seeds, options.budget),
            f"{options.batched}-{options.population}",
        )
        path = options.out / "-".join(map(str, work))
        peer = remembered(path / "evosax.json", in_fresh_process, by_evosax, *work)
        own = remembered(path / f"{label}.json", in_fresh_process, by_default, *work, ours)
        row = {"task": name, "held out": name in HELD_OUT, "weights": own["dim"]}
        for figure in ("loss", "first", "again"):
            row[figure] = f"{own[figure]:.3g} / {peer[figure]:.3g}"
            row[f"{figure}, ratio"] = f"{own[figure] / peer[figure]:.2g}"
        note(str(row))
        rows.append(row)
    show("Training: the default / Open_ES, in true loss and in seconds", rows, options.out)


def sphere(x: Any) -> Any:
    return jnp.sum((x - 1) ** 2)


def _ours_on_sphere(algorithm: Any, dim: int, generations: int, **options: Any) -> Any:
    given = {"x0": np.zeros(dim, np.float32), "scale": 0.05, "precision": "float32"}
    return jaxeda.minimize(
        sphere, algorithm=algorithm, max_generations=generations, **given, **options
    )


def rate_of(who: str, generations: int = 300) -> tuple[float, float]:
    """The evaluations per second of a first call, and of the quickest of three more."""
    task, keys = Task(np.zeros(10_000, np.float32), sphere, sphere, False), jax.random.key(0)[None]
    train = open_es(task, 256, generations) if who == "evosax" else None

    def call() -> Any:
        if train:
            return train(keys, 0.01, 0.05)
        return _ours_on_sphere(jaxeda.OpenES(), 10_000, generations, batched=who == "batched")

    first, *others = (timed(call)[0] for _ in range(4))
    return 256 * generations / first, 256 * generations / min(others)


def speed(options: argparse.Namespace) -> None:
    rates = {who: in_fresh_process(rate_of, who) for who in ("evosax", "single", "batched")}
    rows = [
        {"path": who, "first call": round(first), "again": round(again)}
        | {"first, ratio": first / rates["evosax"][0], "again, ratio": again / rates["evosax"][1]}
        for who, (first, again) in rates.items()
    ]
    show("Speed: evaluations per second of OpenES on a sphere of 10,000", rows, options.out)


def peak_of(name: str, batched: bool) -> dict[str, Any]:
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    algorithm = getattr(jaxeda, name)(population_size=256)
    seconds, _ = timed(_ours_on_sphere, algorithm, 10**6, 5, batched=batched)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    sizes = {"peak MB": peak // 1000, "MB beyond the imports": (peak - before) // 1000}
    return {"algorithm": name, "batched": batched, "seconds": round(seconds, 1), **sizes}


def memory(options: argparse.Namespace) -> None:
    names = "OpenES", "PGPE", "AdaptiveES"
    rows = [in_fresh_process(peak_of, name, path) for name in names for path in (False, True)]
    show("Memory: five generations of 256 points of a million variables", rows, options.out)


def main() -> None:
    parser = parser_for(__doc__, "training")
    parser.add_argument("part", choices=["quality", "speed", "memory"])
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--budget", type=int, default=20_000)
    parser.add_argument("--batched", action="store_true")
    parser.add_argument("--population", type=int, help="that of AdaptiveES, as a GPU would choose")
    options = parser.parse_args()
    {"quality": quality, "speed": speed, "memory": memory}[options.part](options)


if __name__ == "__main__":
    launch(main)

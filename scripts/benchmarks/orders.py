"""Permutations: quality, pymoo's GA, fronts and memory.

quality  Percent above the best known value, beside P4 and annealing that is told move and budget.
pymoo    The default and pymoo's GA, in evaluations and in seconds, each in a fresh process.
fronts   The hypervolume of ParetoAnnealing and NSGA2 with two objectives.
memory   The peak of a process that orders 1,000 items, or the 100,000 cities of a file.
"""

import collections
import itertools
import resource
import tempfile
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxeda
import jaxeda_problems as problems
from common import in_fresh_process, launch, note, parser_for, remembered, show, timed
from jaxeda.core.compat import enable_x64
from jaxeda.operators.order_variation import mutate_orders
from order_problems import Case, cases

EVALUATIONS, SEEDS = 100_000, 15
# The first temperature as a share of a random move's mean change, and the last as one of that.
COOLINGS = list(itertools.product((0.3, 0.1, 0.03), (0.1, 0.01)))
COMPARED = ("berlin52", "kroA100", "nug30", "tai50a", "flow shop 50 × 10")


def annealed(case: Case) -> list[float]:
    """The values of that one of the `COOLINGS` whose median is the best."""
    fn, space = case.problem.fn, case.problem.space

    def run(key: jax.Array, first: jax.Array, last: jax.Array) -> jax.Array:
        start_key, probe_key, walk_key = jax.random.split(key, 3)
        order = space.sample(start_key, 1)
        probes = mutate_orders(probe_key, jnp.repeat(order, 100, axis=0), 1, case.move)
        cost = fn(order[0])
        hottest = first * jnp.mean(jnp.abs(jax.vmap(fn)(probes) - cost))

        def step(number: jax.Array, now: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
            order, cost, best = now
            move_key, luck_key = jax.random.split(jax.random.fold_in(walk_key, number))
            trial = mutate_orders(move_key, order, 1, case.move)
            own, temperature = fn(trial[0]), hottest * last ** (number / EVALUATIONS)
            goes = own - cost <= temperature * jax.random.exponential(luck_key)
            return jnp.where(goes, trial, order), jnp.where(goes, own, cost), jnp.minimum(own, best)

        return jax.lax.fori_loop(0, EVALUATIONS, step, (order, cost, cost))[2]

    with enable_x64(True):
        runs = jax.jit(jax.vmap(run, (0, None, None)))
        keys = jax.random.split(jax.random.key(0), SEEDS)
        return min((runs(keys, *cooling).tolist() for cooling in COOLINGS), key=np.median)


def searched(case: Case, options: dict[str, Any]) -> dict[str, Any]:
    options = {"seeds": SEEDS, "max_evaluations": EVALUATIONS, "progress": False} | options
    result = jaxeda.minimize(case.problem, **options)
    found = collections.Counter(np.ravel(result.diagnostics.get("structure", [])).tolist())
    return {"values": result.best_value.tolist(), "found": found.most_common(1)}


def quality(options: Any) -> None:
    rows = []
    for name, make in cases(options.instances).items():
        case, folder = make(), options.out / name
        runs = {"default": {}, "batched": {"batched": True}, "P4": {"algorithm": jaxeda.P4()}}
        if case.best is None:
            runs["long"] = {"seeds": 2, "max_evaluations": 20 * EVALUATIONS}
        if case.problem.space.dim > 200:
            del runs["P4"]
        own = {k: remembered(folder / f"{k}.json", searched, case, v) for k, v in runs.items()}
        values = {label: found["values"] for label, found in own.items()}
        values["annealing"] = remembered(folder / "annealing.json", annealed, case)
        best = case.best or min(map(min, values.values()))
        gaps = {k: round(100 * (np.median(v) / best - 1), 2) for k, v in values.items()}
        structure = "{} in {}".format(*own["default"]["found"][0])
        rows.append({"problem": name, "found": structure} | gaps)
        note(str(rows[-1]))
        jax.clear_caches()
    show(f"Quality: the median percent above the best, of {SEEDS} runs", rows, options.out)


def by_pymoo(folder: Path, name: str, seed: int) -> tuple[float, float]:
    """Its documented GA for permutations. The objective is compiled before the clock starts."""
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.ox import OrderCrossover
    from pymoo.operators.mutation.inversion import InversionMutation
    from pymoo.operators.sampling.rnd import PermutationRandomSampling
    from pymoo.optimize import minimize

    jax.config.update("jax_enable_x64", True)
    own, size = cases(folder)[name]().problem, 20
    values = jax.jit(jax.vmap(own.fn))
    values(np.zeros((size, own.space.dim), int))

    class Orders(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
            out["F"] = np.asarray(values(np.resize(x, (size, x.shape[1]))))[: len(x)]

    operators = {"sampling": PermutationRandomSampling(), "mutation": InversionMutation()}
    algorithm = GA(size, crossover=OrderCrossover(), eliminate_duplicates=True, **operators)
    problem = Orders(n_var=own.space.dim, xl=0, xu=own.space.dim, vtype=int)
    seconds, result = timed(minimize, problem, algorithm, ("n_eval", EVALUATIONS), seed=seed)
    return seconds, float(result.F[0])


def by_default(folder: Path, name: str, seed: int, target: float) -> tuple[float, ...]:
    """Its seconds and its value, and the evaluations after which it was as good as the target."""
    problem = cases(folder)[name]().problem
    options = {"seeds": [seed], "max_evaluations": EVALUATIONS, "progress": False}
    seconds, result = timed(jaxeda.minimize, problem, **options)
    return seconds, result.fun, jaxeda.minimize(problem, target=target, **options).evaluations[0]


def pymoo(options: Any) -> None:
    rows, seeds = [], range(options.runs)
    for name in COMPARED:
        own = options.instances, name
        theirs = np.median([in_fresh_process(by_pymoo, *own, seed) for seed in seeds], axis=0)
        ours = np.median([in_fresh_process(by_default, *own, s, theirs[1]) for s in seeds], 0)
        best, row = cases(options.instances)[name]().best, {"problem": name}
        for label, (seconds, value, *_) in {"pymoo": theirs, "default": ours}.items():
            row |= {f"{label}, %": round(100 * (value / best - 1), 1), f"{label}, s": seconds}
        rows.append(row | {"evaluations to match pymoo": int(ours[2])})
        note(str(rows[-1]))
    show(f"Pymoo: medians of {options.runs} runs", rows, options.out)


def two_tours(dim: int) -> jaxeda.Problem:
    places = np.random.RandomState(0).random_sample((2, dim, 2))

    def lengths(x: jax.Array) -> jax.Array:
        stops = jnp.asarray(places)[:, x]
        return jnp.linalg.norm(stops - jnp.roll(stops, 1, axis=1), axis=2).sum(axis=1)

    return jaxeda.Problem(
        lengths, jaxeda.Permutation(dim), objectives=2, name=f"two tours of {dim}"
    )


def fronts(options: Any) -> None:
    shops = [problems.taillard(jobs, 10, objective="both") for jobs in (20, 50)]
    algorithms = [jaxeda.ParetoAnnealing(), jaxeda.NSGA2()]
    study = jaxeda.sweep(
        algorithms, [two_tours(50), *shops], seeds=SEEDS, max_evaluations=EVALUATIONS
    )
    rows = [
        {"algorithm": algorithm, "problem": problem, "hypervolume": np.median(result.best_value)}
        for (algorithm, problem), result in jaxeda.analysis.by_indicator(study).items()
    ]
    show("Fronts: the median hypervolume, scaled by the joint front", rows, options.out)


def peak(name: str, cities: int, evaluations: int, batched: bool) -> dict[str, Any]:
    places = np.random.RandomState(0).randint(0, 10**5, (cities, 2))
    lines = [f"DIMENSION: {cities}", "EDGE_WEIGHT_TYPE: EUC_2D", "NODE_COORD_SECTION"]
    lines += [f"{node} {x} {y}" for node, (x, y) in enumerate(places, start=1)]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "cities.tsp").write_text("\n".join(lines))
        problem = problems.read_tsplib(Path(folder, "cities.tsp"))
    options = {"max_evaluations": evaluations, "batched": batched, "progress": False}
    seconds, _ = timed(jaxeda.run, getattr(jaxeda, name)(), problem, **options)
    used = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return {"algorithm": name, "items": cities, **options, "seconds": seconds, "GB": round(used, 2)}


def memory(options: Any) -> None:
    runs = [(name, 1000, EVALUATIONS) for name in ("GuidedAnnealing", "P4", "GA")]
    runs.append(("GuidedAnnealing", 100_000, 1000))
    rows = [in_fresh_process(peak, *run, batched) for run in runs for batched in (False, True)]
    show("Memory", rows, options.out)


def main() -> None:
    parts = {part.__name__: part for part in (quality, pymoo, fronts, memory)}
    parser = parser_for(__doc__, "orders")
    parser.add_argument("part", choices=parts)
    parser.add_argument("--instances", type=Path, default=Path(), help="holds tsplib/ and qaplib/")
    parser.add_argument("--runs", type=int, default=1, help="of each side, for pymoo")
    options = parser.parse_args()
    parts[options.part](options)


if __name__ == "__main__":
    launch(main)

"""The default under constraints, beside SciPy's differential evolution. Running again resumes.

    python scripts/benchmarks/constrained.py cec2006
    python scripts/benchmarks/constrained.py designs
    python scripts/benchmarks/constrained.py knapsacks

A run succeeds on a feasible point within 1e-4 of the best known value: an absolute error for
CEC 2006, and a relative one for the engineering designs.
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

import jaxeda
import jaxeda_problems as problems
from common import launch, note, parser_for, remembered, show, timed
from designs import DESIGNS
from jaxeda.core.compat import enable_x64
from jaxeda.objective.problem import objective_of

SUCCESS = 1e-4
KNAPSACKS = [(30, 5, 0.5), (50, 10, 0.25), (100, 5, 0.25), (100, 10, 0.75), (250, 5, 0.5)]


def evolution(problem: jaxeda.Problem, seed: int, budget: int) -> tuple[float, float]:
    """The value and the violation that SciPy's defaults reach, without an early stop or a polish.

    It starts again if it converges. Each trial counts as an evaluation.
    """
    box, random = problem.space, np.random.default_rng(seed)
    best, spent, last = (np.inf, np.inf), 0, {}
    with enable_x64(True):
        objective = objective_of(problem)
        outcomes = jax.jit(jax.vmap(objective.value))

        def excesses(columns):
            nonlocal best
            points = columns.T.reshape(-1, box.dim)
            found = np.asarray(outcomes(jnp.asarray(points)))
            violation = np.maximum(found[:, 1:], 0).sum(axis=1)
            values = np.nan_to_num(found[:, 0], nan=np.inf)
            row = np.lexsort([values, violation])[0]
            best = min(best, (violation[row], values[row]))
            last.update(zip(map(bytes, points), values, strict=True))
            return found[:, 1:].T.reshape(-1, *columns.shape[1:])

        def values(columns):
            found = np.array([last[bytes(point)] for point in columns.T])
            last.clear()
            return found

        size = 15 * box.dim
        while budget - spent >= 2 * size:
            found = optimize.differential_evolution(
                values,
                optimize.Bounds(box.lower, box.upper),
                constraints=optimize.NonlinearConstraint(excesses, -np.inf, 0),
                integrality=box.integer,
                maxiter=(budget - spent) // size - 1,
                rng=random,
                tol=1e-12,
                polish=False,
                vectorized=True,
                updating="deferred",
            )
            spent += (found.nit + 1) * size
    return float(best[1]), float(best[0])


def peer_runs(problem: jaxeda.Problem, budget: int, options: argparse.Namespace) -> np.ndarray:
    paths = (options.out / "de" / f"{problem.name}-{budget}-{s}.json" for s in range(options.runs))
    return np.array([remembered(p, evolution, problem, s, budget) for s, p in enumerate(paths)])


def own_runs(problem: jaxeda.Problem, options: argparse.Namespace, **stops) -> jaxeda.Result:
    algorithm = (
        jaxeda.AdaptiveP3() if isinstance(problem.space, jaxeda.Bits) else jaxeda.AdaptiveIrBOA()
    )
    folder = (
        options.out / f"default-{options.batched}" / f"{problem.name}-{stops['max_evaluations']}"
    )
    settings = {"seeds": options.runs, "batched": options.batched, "checkpoint": folder}
    return jaxeda.run(algorithm, problem, **settings, **stops)


def row_for(problem: jaxeda.Problem, budget: int, unit: float, options: argparse.Namespace) -> dict:
    ours = own_runs(problem, options, max_evaluations=budget)
    cost = problem.optimum + SUCCESS * unit
    times = jaxeda.analysis.statistics.hitting_times(ours, cost)
    row = {"problem": problem.name}
    sides = {
        "default": (ours.best_value, ours.violation),
        "DE": peer_runs(problem, budget, options).T,
    }
    for name, (values, violations) in sides.items():
        errors = np.where(violations == 0, values - problem.optimum, np.inf) / unit
        row[f"{name}: feasible"] = np.sum(violations == 0)
        row[f"{name}: successes"] = np.sum(errors <= SUCCESS)
        row[f"{name}: median error"] = f"{np.median(errors):.1e}"
    note(str(row))
    return row | {"default: median evaluations to success": np.median(times)}


def cec2006(options: argparse.Namespace) -> None:
    rows = [row_for(problems.cec2006(n), 200_000, 1, options) for n in range(1, 14)]
    show("CEC 2006: 200,000 evaluations", rows, options.out)


def designs(options: argparse.Namespace) -> None:
    rows = [row_for(design, 20_000, abs(design.optimum), options) for design in DESIGNS]
    show("Designs: 20,000 evaluations", rows, options.out)


def exact_optimum(problem: jaxeda.Problem) -> float:
    """By SciPy's branch and bound, on the coefficients that single items show."""
    dim = problem.space.dim
    with enable_x64(True):
        empty = problem.constraints(np.zeros(dim))
        weights = np.array([problem.constraints(item) - empty for item in np.eye(dim)]).T
    capacities = optimize.LinearConstraint(weights, ub=-np.asarray(empty))
    profits = problem.evaluate(np.eye(dim))
    settings = {"integrality": 1, "bounds": (0, 1), "options": {"mip_rel_gap": 0}}
    return round(-optimize.milp(-profits, constraints=capacities, **settings).fun)


def knapsacks(options: argparse.Namespace) -> None:
    rows = []
    for sizes in KNAPSACKS:
        problem = problems.multiknapsack(*sizes, seed=options.instance)
        optimum = remembered(
            options.out / "optima" / f"{problem.name}.json", exact_optimum, problem
        )
        rows.append({"items, capacities, tightness": str(sizes)})
        seconds, ours = timed(own_runs, problem, options, max_evaluations=100_000)
        ga = jaxeda.GA(population_size=100, mutation_rate=1 / sizes[0])
        rival = jaxeda.run(ga, problem, seeds=options.runs, max_evaluations=100_000)
        for name, result in (("default", ours), ("GA", rival)):
            gaps = 100 * (1 + result.costs / optimum)
            rows[-1] |= {
                f"{name}: median gap, %": np.median(gaps),
                f"{name}: optimal": np.sum(gaps == 0),
            }
        note(f"{rows[-1]} in {seconds:.0f} s")
    show("Knapsacks: 100,000 evaluations", rows, options.out)


def main() -> None:
    tables = {"cec2006": cec2006, "designs": designs, "knapsacks": knapsacks}
    parser = parser_for(__doc__, "constrained")
    parser.add_argument("table", choices=tables)
    parser.add_argument("--runs", type=int, default=25)
    parser.add_argument("--instance", type=int, default=1, help="the seed of the knapsacks")
    parser.add_argument("--batched", action="store_true")
    options = parser.parse_args()
    tables[options.table](options)


if __name__ == "__main__":
    launch(main)

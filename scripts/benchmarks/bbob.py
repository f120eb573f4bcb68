"""The default for reals, and `CMAES`, on the BBOB suite. Running again resumes.

    python scripts/benchmarks/bbob.py targets
    python scripts/benchmarks/bbob.py pycma

`targets` gives the share of 51 errors from 100 to 1e-8 that a run has reached, over all 24
functions. `pycma` compares the evaluations of `CMAES` with pycma's on the unimodal ones.
"""

import argparse

import numpy as np

import jaxeda
import jaxeda_problems as problems
from common import launch, note, parser_for, show
from pycma_runs import pycma_evaluations

TARGETS = np.logspace(2, -8, 51)
BUDGETS = (100, 1000, 10_000)  # for each variable
UNIMODAL = (1, 2, 6, 8, 9, 10, 11, 12, 13, 14)
ALGORITHMS = {
    "default": jaxeda.AdaptiveIrBOA(),
    "no-newton": jaxeda.AdaptiveIrBOA(newton_patience=0),
    "no-evolution": jaxeda.AdaptiveIrBOA(evolution_effort=0),
    "ipop": jaxeda.CMAES(),
    "bipop": jaxeda.CMAES(restarts="bipop"),
}


def runs_of(name: str, number: int, options: argparse.Namespace) -> list[jaxeda.Result]:
    """One result for each instance, with seeds of its own."""
    results = []
    for instance in range(options.instances[0], options.instances[1] + 1):
        problem = problems.bbob(number, options.dim, instance)
        result = jaxeda.run(
            ALGORITHMS[name],
            problem,
            seeds=range(1000 * instance, 1000 * instance + options.runs),
            max_evaluations=BUDGETS[-1] * options.dim,
            target=problem.optimum + TARGETS[-1],
            checkpoint=options.out / f"{name}-{problem.name}-d{options.dim}",
        )
        results.append(result)
    return results


def share_reached(result: jaxeda.Result, evaluations: int) -> float:
    history = result.history
    best = np.where(history.evaluations <= evaluations, history.best_value, np.inf).min(axis=1)
    return np.mean(best[:, None] <= result.description["problem"]["optimum"] + TARGETS)


def targets(options: argparse.Namespace) -> None:
    shares: dict[str, list] = {name: [] for name in options.algorithms}
    for number in range(1, 25):
        for name in options.algorithms:
            results = runs_of(name, number, options)
            by_budget = [[share_reached(r, b * options.dim) for r in results] for b in BUDGETS]
            shares[name].append(np.mean(by_budget, axis=1))
            note(f"f{number}, {name}: {shares[name][-1].round(2)}")
    columns = [f"{budget:,} D" for budget in BUDGETS]
    rows = [
        {"algorithm": name, **dict(zip(columns, np.mean(found, axis=0).round(3), strict=True))}
        for name, found in shares.items()
    ]
    show(f"Targets {options.dim}: the share that is reached", rows, options.out)


def pycma(options: argparse.Namespace) -> None:
    rows = []
    for number in UNIMODAL:
        results = runs_of("ipop", number, options)
        ours = np.median([result.evaluations for result in results])
        counts = [
            pycma_evaluations(problems.bbob(number, options.dim, instance), instance, 10**5)
            for instance in range(options.instances[0], options.instances[1] + 1)
        ]
        theirs = np.median(counts)
        rows.append({"f": number, "CMAES": ours, "pycma": theirs, "ratio": round(ours / theirs, 2)})
        note(str(rows[-1]))
    show("Beside pycma: median evaluations to an error of 1e-8", rows, options.out)


def main() -> None:
    parser = parser_for(__doc__, "bbob")
    parser.add_argument("table", choices=("targets", "pycma"))
    parser.add_argument("--dim", type=int, default=10)
    parser.add_argument("--instances", type=int, nargs=2, default=(16, 30), help="first and last")
    parser.add_argument("--runs", type=int, default=2, help="on each instance")
    parser.add_argument("--algorithms", nargs="+", default=["default"], choices=ALGORITHMS)
    options = parser.parse_args()
    {"targets": targets, "pycma": pycma}[options.table](options)


if __name__ == "__main__":
    launch(main)

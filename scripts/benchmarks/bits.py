"""The default for bits, beside P3 and a (1+1) EA.

optima    evaluations to the optimum of four problems, with their bits shuffled and flipped
pbo       100 bits and 30,000 evaluations on plateaus, ruggedness and constraints
held-out  the same on problems that had no part in tuning
large     a knapsack and a planted 3-SAT of 10,000 bits in equal time
reading   the time and memory to read 10 million clauses
batch     the time for 32 seeds of 100-bit traps on both paths, beside --baseline's default
"""

import argparse
import resource
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import bit_functions
import jaxeda
import jaxeda_problems as problems
from bit_functions import disguised, traps
from common import launch, note, package_folder, parser_for, process_of, show, timed
from one_plus_one import OnePlusOne

BUDGET = 30_000
SECONDS = 30
LARGE = 10_000
CLAUSES = 10_000_000


def _runs(algorithm: Any, problem: jaxeda.Problem, runs: int, budget: int) -> jaxeda.Result:
    stops = {"max_evaluations": budget, "target": problem.optimum}
    return jaxeda.run(algorithm, problem, seeds=runs, progress=False, **stops)


def _median_time(result: jaxeda.Result) -> float:
    return float(np.median(np.where(result.status == "target", result.found_at, np.inf)))


def optima(options: argparse.Namespace) -> None:
    rows = []
    for problem in problems.onemax(100), problems.leading_ones(100), traps(600), problems.hiff(256):
        rows.append({"problem": f"{problem.name}, {problem.space.dim}"})
        for kind in jaxeda.AdaptiveP3, jaxeda.P3:
            result = _runs(kind(), disguised(problem, seed=7), options.runs, 2_000_000)
            rows[-1][kind.__name__] = round(_median_time(result))
        note(str(rows[-1]))
    show(f"Optima: median evaluations of {options.runs} runs", rows, options.out)


def _beside_the_ea(problem: jaxeda.Problem, runs: int) -> dict[str, Any]:
    """Runs are ranked by their value, and those at the optimum by their evaluations."""
    row: dict[str, Any] = {"problem": problem.name}
    scores = []
    for label, algorithm in ("default", jaxeda.AdaptiveP3()), ("(1+1) EA", OnePlusOne()):
        result = _runs(algorithm, problem, runs, BUDGET)
        solved = result.status == "target"
        scores.append(result.costs - solved * (1 - result.found_at / (BUDGET + 1)))
        row[f"{label}: mean value"] = result.best_value.mean()
        row[f"{label}: evaluations"] = np.nan_to_num(_median_time(result), posinf=np.nan).round()
    test = stats.mannwhitneyu(*scores)
    verdict = "ahead" if test.statistic < runs**2 / 2 else "behind"
    row["the default is"] = verdict if test.pvalue < 0.05 else "level"
    note(str(row))
    return row


def pbo(options: argparse.Namespace) -> None:
    tuned_on = *bit_functions.PBO.values(), bit_functions.penalised_knapsack()
    rows = [_beside_the_ea(problem, options.runs) for problem in tuned_on]
    show(f"PBO: {options.runs} runs, with median evaluations to the optimum", rows, options.out)


def held_out(options: argparse.Namespace) -> None:
    rows = [_beside_the_ea(problem, options.runs) for problem in bit_functions.held_out()]
    show(f"Held out: {options.runs} runs", rows, options.out)


def _in_time(algorithm: Any, problem: jaxeda.Problem, seed: int) -> float:
    result = jaxeda.run(algorithm, problem, seed=seed, max_seconds=SECONDS, progress=False)
    note(f"{problem.name}: {result.fun:.10g} after {result.evaluations[0]} evaluations")
    return result.fun


def large(options: argparse.Namespace) -> None:
    knapsack = problems.pisinger(1, LARGE, instance=50)
    greedy = knapsack.evaluate(np.ones((1, LARGE), int))[0]  # the repair keeps the best ratios
    formula = bit_functions.planted_3sat(LARGE, seed=0)
    rows = [
        {
            "algorithm": type(algorithm).__name__,
            "knapsack, % of greedy": 100 * _in_time(algorithm, knapsack, seed) / greedy,
            "3-SAT, falsified clauses": _in_time(algorithm, formula, seed),
        }
        for algorithm in (jaxeda.AdaptiveP3(), OnePlusOne())
        for seed in range(2)
    ]
    show(f"Large: {LARGE:,} bits, one run of {SECONDS} s in each cell", rows, options.out)


def _read(path: Path) -> dict[str, float]:
    seconds, _ = timed(problems.read_maxsat, path)
    return {"seconds": seconds, "GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20}


def reading(options: argparse.Namespace) -> None:
    random = np.random.default_rng(0)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.cnf")
        with open(path, "w") as file:
            file.write(f"p cnf {CLAUSES // 10} {CLAUSES}\n")
            for _ in range(100):
                variables = random.integers(1, CLAUSES // 10 + 1, (CLAUSES // 100, 3))
                np.savetxt(file, variables * random.choice([-1, 1], variables.shape), "%d %d %d 0")
        for checkout in filter(None, (package_folder().parent, options.baseline)):
            with process_of(checkout) as process:
                label = "baseline" if checkout is options.baseline else "this checkout"
                rows.append({"reader": label, **process.submit(_read, path).result()})
    show(f"Reading: {CLAUSES:,} clauses of three literals", rows, options.out)


def _solving_time(placement: dict[str, Any]) -> dict[str, float]:
    problem = disguised(traps(100), seed=7)
    options = {"seeds": 32, "target": problem.optimum, "progress": False, **placement}
    first, *others = (timed(jaxeda.maximize, problem, **options) for _ in range(4))
    return {
        "seconds": np.median([seconds for seconds, _ in others]),
        "with compiling": first[0],
        "solved": np.sum(first[1].status == "target"),
        "median evaluations": round(_median_time(first[1])),
    }


def batch(options: argparse.Namespace) -> None:
    rows = [
        {"layout": "default", **_solving_time({})},
        {"layout": "batched", **_solving_time({"batched": True})},
    ]
    if options.baseline:
        with process_of(options.baseline) as process:
            rows.append({"layout": "baseline", **process.submit(_solving_time, {}).result()})
    for row in rows:
        row["ratio to the last"] = row["seconds"] / rows[-1]["seconds"]
    show("Batch: 32 seeds of 100-bit traps to the optimum", rows, options.out)


def main() -> None:
    parts = {
        fn.__name__.replace("_", "-"): fn for fn in (optima, pbo, held_out, large, reading, batch)
    }
    parser = parser_for(__doc__, "bits")
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--runs", type=int, default=25)
    parser.add_argument("--baseline", type=Path, help="the checkout of another version")
    options = parser.parse_args()
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    launch(main)

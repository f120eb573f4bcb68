"""The default optimiser on CEC 2005 beside IPOP-CMA-ES, and its ablation. Running again resumes.

    python scripts/benchmarks/cec2005.py --dim 10 --runs 25 --reference ipop.csv
    python scripts/benchmarks/cec2005.py --ablation --runs 25

The reference is a CSV with the columns function, dim and mean_error, such as the results in
"A Restart CMA Evolution Strategy With Increasing Population Size" (CEC 2005).
"""

import argparse
from pathlib import Path

import pandas as pd

import jaxeda
import jaxeda_problems as problems
from common import launch, note, parser_for, show
from other_functions import other_functions

SOLVED = 1e-8
ABLATIONS = {
    "default": {},
    "no Newton": {"newton_patience": 0},
    "no evolution": {"evolution_effort": 0},
    "no growth": {"max_population_size": 4},
    "no small descents": {"small_effort": 0},
    "no probing": {"probe_effort": 0},
    "no giving up": {"give_up": 0},
    "no negative weights": {"negative_weight": 0},
}
ABLATED_FUNCTIONS = (6, 9, 10, 12, 15)


def solve(
    settings: dict, problem: jaxeda.Problem, options: argparse.Namespace, label: str
) -> jaxeda.Result:
    folder = options.out / f"{label.replace(' ', '-')}-{problem.name}-d{options.dim}"
    stops = {"max_evaluations": 10_000 * options.dim, "target": SOLVED}
    seeds = range(options.first_seed, options.first_seed + options.runs)
    return jaxeda.run(
        jaxeda.AdaptiveIrBOA(**settings), problem, seeds=seeds, checkpoint=folder, **stops
    )


def compare(options: argparse.Namespace) -> None:
    reference, rows = None, []
    if options.reference:
        table = pd.read_csv(options.reference)
        if (
            not {"function", "dim", "mean_error"} <= set(table)
            or (table["dim"] == options.dim).sum() != 25
        ):
            raise ValueError(
                f"{options.reference} needs function, dim and mean_error, 25 rows for this dim"
            )
        reference = table[table["dim"] == options.dim].set_index("function")["mean_error"]
    for number in range(1, 26):
        result = solve({}, problems.cec2005(number, options.dim), options, "default")
        row = jaxeda.analysis.summary(result).iloc[0]
        rows.append(
            {
                "F": number,
                "mean": row["mean"],
                "median": row["median"],
                "solved": row["success_rate"],
            }
        )
        if reference is not None:
            ours, theirs = max(row["mean"], SOLVED), max(reference[number], SOLVED)
            verdict = (
                "tie" if abs(ours / theirs - 1) <= 0.01 else "better" if ours < theirs else "worse"
            )
            rows[-1] |= {"IPOP-CMA-ES mean": reference[number], "verdict": verdict}
        note(str(rows[-1]))
    show(
        f"Errors {options.dim}: after {10_000 * options.dim} evaluations, {options.runs} runs",
        rows,
        options.out,
    )
    if reference is not None:
        level = sum(row["verdict"] != "worse" for row in rows)
        print(f"At or below IPOP-CMA-ES on {level} of 25 functions.")


def ablate(options: argparse.Namespace) -> None:
    suite = [problems.cec2005(number, options.dim) for number in ABLATED_FUNCTIONS]
    rows = []
    for problem in [*suite, *other_functions(options.dim).values()]:
        rows.append({"function": problem.name})
        for label, settings in ABLATIONS.items():
            result = solve(settings, problem, options, label)
            solved, spent = (result.status == "target").all(), result.evaluations.mean()
            rows[-1][label] = (
                f"{spent / 1000:.1f}k" if solved else f"{result.best_value.mean():.3g}"
            )
        note(str(rows[-1]))
    show("Ablation: mean error, or mean evaluations (k) where all runs solve it", rows, options.out)


def main() -> None:
    parser = parser_for(__doc__, "cec2005")
    parser.add_argument("--dim", type=int, default=10, choices=(2, 10, 30, 50))
    parser.add_argument("--runs", type=int, default=25)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--reference", type=Path)
    parser.add_argument("--ablation", action="store_true")
    options = parser.parse_args()
    (ablate if options.ablation else compare)(options)


if __name__ == "__main__":
    launch(main)

"""Tables 8 to 11 of the GePIM paper, ours beside the paper's. Running again resumes.

The default is a short run with budgets in evaluations. With --long, BOA and MuPPetS get enough of
them to test the paper's claim that they match GePIM on the traps. The paper's protocol is
    python scripts/papers/gepim.py --seconds 7200 --runs 10 --out results/gepim-full
"""

import argparse
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import jaxeda
import jaxeda_problems as problems
from common import launch, note, parser_for, show, throughput
from jaxeda.core.machine import core_count
from jaxeda_problems._maxsat import PAPER_SETTINGS, planted_clauses

ALGORITHMS = ("GePIM", "IslandGA", "GA", "BOA", "MuPPetS")
GROUPS = {"traps": range(1, 9), "knapsack": range(9, 15), "MAX-2SAT": range(15, 19)}
# Runs, then millions of evaluations for each group.
SHORT_RUN = {
    "GePIM": (10, (18, 6, 9)),
    "IslandGA": (4, (18, 6, 9)),
    "GA": (4, (18, 6, 9)),
    "BOA": (1, (1.4, 0.5, 0.5)),
    "MuPPetS": (3, (1, 0.5, 0.5)),
}
LONG_RUN = {"GePIM": SHORT_RUN["GePIM"], "BOA": (2, (5.6,)), "MuPPetS": (2, (100,))}
LONG_CASES = (1, 2)
# Pisinger's kind, items and instance, and his optimum.
KNAPSACKS = {
    9: (3, 500, 76, 2_267_672_725),
    10: (3, 500, 92, 2_701_454_321),
    11: (3, 1000, 73, 4_443_518_756),
    12: (4, 500, 13, 349_214_480),
    13: (4, 1000, 22, 1_180_371_878),
    14: (4, 1000, 49, 2_514_262_484),
}
# The paper's figures, in the order of ALGORITHMS.
PAPER_QUALITY = {
    1: (99.92, 87.87, 98.62, 100.00, 100.00),
    2: (99.25, 63.75, 58.55, 97.90, 99.50),
    3: (99.50, 87.90, 98.28, 100.00, 99.70),
    4: (99.45, 63.12, 58.31, 95.20, 99.20),
    5: (100.00, 75.36, 98.63, 100.00, 100.00),
    6: (97.25, 52.26, 50.07, 100.00, 98.30),
    7: (100.00, 76.07, 86.16, 100.00, 100.00),
    8: (97.75, 53.33, 50.50, 94.20, 98.10),
    9: (100.00, 100.00, 99.96, 100.00, 99.99),
    10: (100.00, 100.00, 99.98, 100.00, 99.99),
    11: (100.00, 100.00, 99.96, 99.01, 99.95),
    12: (100.00, 100.00, 100.00, 100.00, 100.00),
    13: (100.00, 100.00, 100.00, 99.99, 100.00),
    14: (100.00, 100.00, 100.00, 99.99, 99.96),
    15: (100.00, 100.00, 99.91, 100.00, 99.93),
    16: (100.00, 100.00, 99.95, 100.00, 99.93),
    17: (100.00, 100.00, 99.95, 86.70, 99.96),
    18: (100.00, 99.99, 99.94, 86.10, 99.99),
}
PAPER_SECONDS = {
    "traps": (300, 2624, 3040, 3622, 4886),
    "knapsack": (643, 2151, 1890, 4410, 2534),
    "MAX-2SAT": (1035, 3253, 2941, 5485, 427),
}
PAPER_WORST = {
    "traps": (95.00, 51.67, 49.83, 90.00, 96.00),
    "knapsack": (100.00, 100.00, 99.95, 98.89, 99.93),
    "MAX-2SAT": (100.00, 99.98, 99.77, 85.96, 99.77),
}
HYPOTHESES = {"better or equal": "less", "worse or equal": "greater", "equal": "two-sided"}
PAPER_P_VALUES = {
    "IslandGA": ((1, 0, 0), (0.5, 0.5, 1), (0.85, 0.16, 0.33)),
    "GA": ((1, 0, 0), (1, 0, 0), (1, 0, 0)),
    "BOA": ((0.59, 0.41, 0.83), (0.99, 0, 0), (1, 0, 0)),
    "MuPPetS": ((0.24, 0.76, 0.49), (1, 0, 0), (1, 0, 0)),
}


class Case(NamedTuple):
    problem: jaxeda.Problem
    reference: float
    clauses: int = 0

    def quality(self, result: jaxeda.Result) -> np.ndarray:
        """In percent: the share of ones on the traps, elsewhere of the reference's value."""
        if self.clauses:
            return 100 * (self.clauses - result.best_value) / (self.clauses - self.reference)
        if self.problem.name.startswith("traps"):
            return 100 * result.best_x.mean(axis=1)
        return 100 * result.best_value / self.reference


def make_case(number: int) -> Case:
    if number in KNAPSACKS:
        kind, items, instance, optimum = KNAPSACKS[number]
        return Case(problems.pisinger(kind, items, 10**7, instance), optimum)
    if number in PAPER_SETTINGS:
        problem = problems.planted_max2sat(*PAPER_SETTINGS[number])
        clauses, _ = planted_clauses(*PAPER_SETTINGS[number], seed=0)
        return Case(problem, problem.evaluate(problem.solution)[0], len(clauses))
    problem = problems.mixed_traps(number)
    return Case(problem, problem.optimum)


def measure(name: str, number: int, options: argparse.Namespace) -> pd.DataFrame:
    """One row for each run. A run ends early if it reaches the reference."""
    group = next(group for group, numbers in GROUPS.items() if number in numbers)
    algorithm, case = getattr(jaxeda, name)(), make_case(number)
    runs, budgets = (LONG_RUN if options.long else SHORT_RUN)[name]
    runs = options.runs or runs
    settings = {"target": case.reference, "checkpoint": options.out / name / f"case-{number}"}
    if options.seconds:
        settings["max_seconds"] = options.seconds
        for first in range(0, runs, core_count()):  # each run has a core for the whole time
            jaxeda.run(
                algorithm,
                case.problem,
                seeds=range(first, min(first + core_count(), runs)),
                **settings,
            )
    else:
        settings["max_evaluations"] = round(
            1e6 * options.scale * budgets[list(GROUPS).index(group)]
        )
    result = jaxeda.run(algorithm, case.problem, seeds=runs, **settings)
    quality = case.quality(result)
    note(f"{name} on case {number}: {quality.mean():.3f} %")
    columns = {"quality": quality, "found_at": result.found_at, "dim": case.problem.space.dim}
    return pd.DataFrame({"algorithm": name, "case": number, "group": group, **columns})


def seconds_to_best(runs: pd.DataFrame) -> pd.Series:
    """Evaluations turned into seconds, at the rate of one run on each core, measured now."""
    seconds = pd.Series(np.nan, runs.index)
    for (name, _, _), alike in runs.groupby(["algorithm", "group", "dim"]):
        problem, cores = make_case(alike["case"].min()).problem, core_count()
        _, rate = throughput(
            getattr(jaxeda, name)(), problem, repeats=1, seeds=cores, max_seconds=1.5
        )
        seconds[alike.index] = alike["found_at"] / (rate / cores)
    return seconds


def beside(ours: pd.Series, paper: dict, label: str, digits: int) -> list[dict]:
    """Rows of "ours (the paper's)" from values indexed by row and algorithm."""
    return [
        {label: row}
        | {
            name: f"{ours[row, name]:.{digits}f} ({value:g})"
            for name, value in zip(ALGORITHMS, values, strict=True)
            if (row, name) in ours
        }
        for row, values in paper.items()
        if row in ours.index.get_level_values(0)
    ]


def gap_rows(runs: pd.DataFrame) -> list[dict]:
    means = runs.groupby(["algorithm", "case"], sort=False)["quality"].mean()
    papers = [PAPER_QUALITY[case][ALGORITHMS.index(name)] for name, case in means.index]
    gaps = (means - papers).abs().groupby("algorithm", sort=False).max()
    return [gaps.round(2).to_dict()]


def wilcoxon_rows(runs: pd.DataFrame) -> list[dict]:
    """Rank-sum tests over all runs of a group, on qualities rounded to six digits."""
    quality = {key: part["quality"].round(4) for key, part in runs.groupby(["algorithm", "group"])}
    rows = []
    for rival, published in PAPER_P_VALUES.items():
        for group, p_values in zip(GROUPS, published, strict=True):
            if (rival, group) in quality and ("GePIM", group) in quality:
                pair = quality["GePIM", group], quality[rival, group]
                rows.append({"rival": rival, "problems": group})
                for (hypothesis, side), paper in zip(HYPOTHESES.items(), p_values, strict=True):
                    p = np.nan_to_num(stats.mannwhitneyu(*pair, alternative=side).pvalue, nan=1)
                    rows[-1][hypothesis] = f"{p:.2f} ({paper:g})"
    return rows


def main() -> None:
    parser = parser_for(__doc__, "gepim")
    parser.add_argument("--seconds", type=float, help="a time limit for each run, and no budget")
    parser.add_argument("--runs", type=int, help="runs of every algorithm on every case")
    parser.add_argument("--scale", type=float, default=1, help="a factor on the short budgets")
    parser.add_argument(
        "--cases", type=int, nargs="+", default=PAPER_QUALITY, choices=PAPER_QUALITY
    )
    parser.add_argument("--algorithms", nargs="+", default=ALGORITHMS, choices=ALGORITHMS)
    parser.add_argument("--no-timing", action="store_true", help="skip Table 9, on a busy machine")
    parser.add_argument("--long", action="store_true", help="two trap cases, at long budgets")
    options = parser.parse_args()
    if options.long:
        options.algorithms = [name for name in options.algorithms if name in LONG_RUN]
        options.cases = [case for case in options.cases if case in LONG_CASES]
        options.out /= "long"
        options.no_timing = True
        if not (options.algorithms and options.cases):
            parser.error(f"--long runs {', '.join(LONG_RUN)} on the cases {LONG_CASES}")
    parts = [measure(name, case, options) for name in options.algorithms for case in options.cases]
    runs, out = pd.concat(parts, ignore_index=True), options.out
    by_case, by_group = (runs.groupby([key, "algorithm"])["quality"] for key in ("case", "group"))
    show("Table 8: mean quality in %", beside(by_case.mean(), PAPER_QUALITY, "case", 2), out)
    show("Gaps: the widest between our mean quality and the paper's", gap_rows(runs), out)
    if options.long:
        found = runs.groupby(["case", "algorithm"])["found_at"].mean().unstack() / 1e6
        show("Cost: million evaluations to the final solution", found.reset_index(), out)
    if not options.no_timing:
        seconds = seconds_to_best(runs).groupby([runs["group"], runs["algorithm"]]).mean()
        show(
            "Table 9: mean seconds to the final solution",
            beside(seconds, PAPER_SECONDS, "problems", 1),
            out,
        )
    show("Table 10: worst quality in %", beside(by_group.min(), PAPER_WORST, "problems", 2), out)
    if rows := wilcoxon_rows(runs):
        show("Table 11: p-values of the null hypothesis that GePIM is ...", rows, out)


if __name__ == "__main__":
    launch(main)

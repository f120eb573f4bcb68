"""Figures 8 to 12 of the paper on BOA with self-adaptive mutation. Running again resumes.

The default is a short run. The paper's protocol is
    python scripts/papers/boa_es.py --runs 30 --dims 10 20 30 40 50 --tolerance 0.1 \\
        --limit 100000 --all-variants --out results/boa-es-full
"""

import argparse
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import jaxeda
import jaxeda_problems as problems
from common import launch, note, parser_for, show
from jaxeda.analysis.scaling import Scaling, measure_scaling

DISCRETISERS = ("fixed_height", "fixed_width", "k_means")


class Plate(NamedTuple):
    """One figure of the paper."""

    problem: str
    paper: str
    curves: dict  # a label's algorithm, and the distance from the optimum that it must reach
    generations: int  # a run that has not arrived by then counts as failed
    dims: tuple = ()


def hybrids(
    *variants: tuple[str, int], remark: str = "", distance: float = 0.01, **settings: str
) -> dict:
    return {
        f"{kind}, {bins} bins{remark}": (
            jaxeda.BOAES(discretiser=kind, bins=bins, **settings),
            distance,
        )
        for kind, bins in variants
    }


def strategies(*recombinations: str) -> dict:
    return {
        f"ES, recombination {kind}": (
            jaxeda.SelfAdaptiveES(recombination=kind, learning_rate=4.0),
            0.01,
        )
        for kind in recombinations
    }


FOUR_AND_EIGHT = [(kind, bins) for kind in DISCRETISERS for bins in (4, 8)]
FIGURES = {
    8: Plate("two_peaks", "exponential", strategies("none"), 150, (1, 2, 3, 4, 5)),
    9: Plate("two_peaks", "below 2", hybrids(*FOUR_AND_EIGHT), 400),
    10: Plate("deceptive", "exponential", strategies("none", "uniform"), 150, (2, 4, 6, 8)),
    11: Plate(
        "deceptive",
        "1.8 to 2.3",
        hybrids(("fixed_width", 4), ("fixed_width", 8), ("fixed_height", 16), ("k_means", 8)),
        400,
    ),
    12: Plate(
        "schwefel",
        "1.8 to 2.2",
        hybrids(*FOUR_AND_EIGHT)
        | hybrids(*FOUR_AND_EIGHT, remark=", 0.01 of the width", distance=0.2)
        | hybrids(*FOUR_AND_EIGHT, remark=", a factor for each step", step_rule="log_normal_each"),
        1000,
    ),
}


def draw(number: int, curves: dict[str, Scaling], options: argparse.Namespace) -> None:
    plate, figure = FIGURES[number], Figure(figsize=(7.6, 5.2), layout="constrained")
    ax = figure.subplots()
    for label, curve in curves.items():
        legend = label if plate.dims else f"{label}: $O(n^{{{curve.exponent:.2f}}})$"
        if unsolved := np.array(curve.dims)[np.isnan(curve.evaluations)].tolist():
            legend += f" (unsolved at n = {', '.join(map(str, unsolved))})"
        (points,) = ax.plot(
            curve.dims, curve.evaluations, "o-" if plate.dims else "o", label=legend
        )
        if not plate.dims:
            fitted = curve.coefficient * np.array(curve.dims, float) ** curve.exponent
            ax.plot(curve.dims, fitted, "--", color=points.get_color(), linewidth=1)
    ax.set(
        xscale="linear" if plate.dims else "log",
        yscale="log",
        xlabel="variables",
        ylabel="evaluations",
    )
    ax.set_xticks(curve.dims, map(str, curve.dims))
    ax.set_xticks([], minor=True)
    ax.set_title(f"Figure {number}: {plate.problem.replace('_', ' ')} (paper: {plate.paper})")
    ax.grid(alpha=0.3)
    figure.legend(fontsize="small", loc="outside lower center", ncols=2)
    figure.savefig(options.out / f"figure-{number}.png", dpi=110)


def main() -> None:
    parser = parser_for(__doc__, "boa-es")
    parser.add_argument("--runs", type=int, default=6, help="runs that must all succeed")
    parser.add_argument("--dims", type=int, nargs="+", default=[10, 20, 30], help="for the hybrid")
    parser.add_argument("--es-dims", type=int, nargs="+", help="for the plain ES")
    parser.add_argument("--tolerance", type=float, default=0.34, help="of the bisection")
    parser.add_argument("--limit", type=int, default=12_800, help="the largest population")
    parser.add_argument("--figures", type=int, nargs="+", default=FIGURES, choices=FIGURES)
    parser.add_argument(
        "--all-variants", action="store_true", help="8 bins and k-means on Schwefel"
    )
    parser.add_argument("--only", default="", help="the variants whose labels hold this text")
    options = parser.parse_args()
    rows = []
    for number in options.figures:
        plate, curves = FIGURES[number], {}
        for label, (algorithm, distance) in plate.curves.items():
            slow = plate.problem == "schwefel" and ("8 bins" in label or "k_means" in label)
            if (slow and not options.all_variants) or options.only not in label:
                continue
            curve = curves[label] = measure_scaling(
                algorithm,
                getattr(problems, plate.problem),
                (options.es_dims or plate.dims) if plate.dims else options.dims,
                runs=options.runs,
                distance=distance,
                start=200,
                limit=options.limit,
                tolerance=options.tolerance,
                max_generations=plate.generations,
                checkpoint=options.out
                / f"figure-{number}"
                / label.replace(", ", "-").replace(" ", "-"),
            )
            rows.append(
                {
                    "figure": number,
                    "problem": plate.problem,
                    "variant": label,
                    "n": " / ".join(map(str, curve.dims)),
                    "population": " / ".join(
                        str(size or "none") for size in curve.population_sizes
                    ),
                    "evaluations": " / ".join(
                        f"{count:,.0f}".replace("nan", "-") for count in curve.evaluations
                    ),
                    "exponent": round(curve.exponent, 2),
                    "paper": plate.paper,
                }
            )
            note(str(rows[-1]))
        if curves:
            draw(number, curves, options)
    show("Scaling: evaluations until every run is within 0.01 of the optimum", rows, options.out)


if __name__ == "__main__":
    launch(main)

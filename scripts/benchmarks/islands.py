"""What migration gains, and what `Islands` costs.

gain    eight islands with migration, eight without, and one population of their total size
cost    the time of an evaluation in eight islands, over that in eight times as many seeds

`gpu.py --algorithms islands-ga islands-ga-apart` counts the waits that migration adds.
"""

import dataclasses
from typing import Any

import numpy as np
from scipy.stats import mannwhitneyu

import jaxeda
import jaxeda_problems as problems
from common import fused_at_once, launch, note, parser_for, show, timed

ISLANDS = 8
SEEDS = range(100, 130)
# The islands, the problem, and the evaluations of a run.
GAINS = [
    (jaxeda.Islands(jaxeda.IrBOA(population_size=100)), problems.classic("sphere", 10), 80_000),
    (
        jaxeda.Islands(jaxeda.GA(population_size=50, mutation_rate=0.002)),
        problems.onemax(500),
        60_000,
    ),
    (
        jaxeda.Islands(jaxeda.SelfAdaptiveES(population_size=5)),
        problems.classic("rastrigin", 10),
        200_000,
    ),
    (
        jaxeda.Islands(
            jaxeda.GA(population_size=200, mutation_rate=0.0005),
            migrants=40,
            migration="linked_genes",
        ),
        problems.mixed_traps(5),
        3_000_000,
    ),
]
COSTS = [
    (jaxeda.GA(), problems.mixed_traps(5), 800_000),
    (jaxeda.GA(population_size=50), problems.onemax(100), 200_000),
    (jaxeda.BBO(), problems.cec2005(9, 10), 100_000),
    (jaxeda.IrBOA(population_size=400), problems.cec2005(10, 10), 16_000),
    (jaxeda.CMAES(), problems.cec2005(10, 10), 10_000),
    (jaxeda.AdaptiveIrBOA(), problems.cec2005(10, 10), 20_000),
    (jaxeda.AdaptiveP3(), problems.mixed_traps(5), 10_000),
]


def named(algorithm: Any, problem: jaxeda.Problem) -> dict[str, str]:
    size = getattr(algorithm, "population_size", None)
    return {
        "algorithm": type(algorithm).__name__ + f" of {size}" * bool(size),
        "problem": f"{problem.name}, {problem.space.dim}",
    }


def gain(islands: jaxeda.Islands, problem: jaxeda.Problem, evaluations: int) -> dict[str, Any]:
    algorithm = islands.algorithm
    sides = {
        "migration": islands,
        "none": dataclasses.replace(islands, migrants=0),
        "one population": dataclasses.replace(
            algorithm, population_size=ISLANDS * algorithm.population_size
        ),
    }
    study = jaxeda.sweep(sides, problem, seeds=SEEDS, max_evaluations=evaluations)
    errors = {
        side: np.abs(found.best_value - problem.optimum) for (side, _), found in study.items()
    }
    row: dict[str, Any] = named(algorithm, problem) | {"evaluations": evaluations}
    row |= {side: float(f"{np.median(found):.3g}") for side, found in errors.items()}
    return row | {
        f"p against {side}": float(f"{mannwhitneyu(errors['migration'], errors[side]).pvalue:.1g}")
        for side in list(sides)[1:]
    }


def cost(algorithm: Any, problem: jaxeda.Problem, evaluations: int) -> dict[str, Any]:
    """The two sides take turns, and each one's fastest turn counts."""
    sides = [
        (jaxeda.Islands(algorithm), {"seeds": 4, "max_evaluations": ISLANDS * evaluations}),
        (algorithm, {"seeds": 4 * ISLANDS, "max_evaluations": evaluations}),
    ]
    row: dict[str, Any] = named(algorithm, problem)
    for path, batched in (("batched", True), ("default", None)):
        with fused_at_once():
            seconds = [
                [
                    timed(jaxeda.run, side, problem, batched=batched, **more)[0]
                    for side, more in sides
                ]
                for _ in range(6)
            ]
        islands, seeds = np.min(seconds, axis=0)
        row[path] = round(float(islands / seeds), 2)
    return row


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("what", choices=("gain", "cost"))
    is_gain = parser.parse_args().what == "gain"
    rows = []
    for case in GAINS if is_gain else COSTS:
        rows.append((gain if is_gain else cost)(*case))
        note(str(rows[-1]))
    show("Median errors" if is_gain else "Islands over separate seeds", rows)


if __name__ == "__main__":
    launch(main)

"""The share of COCO's targets that the default reaches on bbob-biobj.

As in COCO, a run is scored by all points that it has evaluated. The column "front" scores only
`result.front`. The reference values are a CSV file with the columns function, instance, dim and
best_hypervolume, made from `suite_biobj_best_values_hyp.c` of numbbo/coco-experiment.
"""

from pathlib import Path
from typing import Any

import moocore
import numpy as np
import pandas as pd

import jaxeda
import jaxeda_problems as problems
from common import launch, note, parser_for, remembered, show
from jaxeda.algorithms import BY_NAME
from jaxeda_problems._bbob_biobj import halves_of

TARGETS = np.r_[np.logspace(0, -5, 51), 0, -np.logspace(-5, -4, 6)]
BUDGETS = (10, 100, 1000, 10_000)  # for each variable


def share_of_targets(
    values: np.ndarray, number: int, dim: int, instance: int, best: float
) -> float:
    halves = halves_of(number, dim, instance)
    ideal = np.array([half.optimum for half in halves])
    nadir = np.hstack([a.evaluate(b.solution) for a, b in (halves, halves[::-1])])
    shares = (values - ideal) / (nadir - ideal)
    distance = np.linalg.norm(np.maximum(shares - 1, 0), axis=1).min()
    return float(np.mean(distance - moocore.hypervolume(shares, ref=[1, 1]) + best <= TARGETS))


def all_values(points: Any, values: Any, diagnostics: Any) -> dict[str, Any]:
    return {"values": values}


def scores(number: int, best: Any, options: Any) -> list[list[float]]:
    """A row for each instance."""
    dim, budgets = options.dim, [b * options.dim for b in BUDGETS if b <= options.most]
    rows = []
    tasks = [problems.bbob_biobj(number, dim, instance) for instance in options.instances]
    study = jaxeda.sweep(
        BY_NAME[options.algorithm](),
        tasks,
        seeds=[number],
        max_evaluations=budgets[-1],
        trace=all_values,
        batched=options.batched,
    )
    for instance, result in zip(options.instances, study.values(), strict=True):
        values = result.trace["values"].reshape(-1, 2)
        values = values[~np.isnan(values[:, 0])]
        sets = [*(values[:budget] for budget in budgets), result.front.values]
        place = number, dim, instance, best[number, instance, dim]
        rows.append([share_of_targets(each, *place) for each in sets])
    note(f"F{number}: {np.mean(rows, axis=0).round(3)}")
    return rows


def main() -> None:
    parser = parser_for(__doc__, "biobj")
    parser.add_argument("reference", type=Path)
    parser.add_argument("--algorithm", default="pareto-es", choices=("pareto-es", "nsga2"))
    parser.add_argument("--dim", type=int, default=10)
    parser.add_argument("--instances", type=int, nargs="+", default=[7, 8, 9, 10])
    parser.add_argument("--most", type=int, default=BUDGETS[-1], choices=BUDGETS)
    parser.add_argument("--batched", action="store_true", default=None)
    options = parser.parse_args()
    best = pd.read_csv(
        options.reference, index_col=["function", "instance", "dim"]
    ).best_hypervolume
    name = "-".join(map(str, (options.algorithm, options.dim, *options.instances, options.most)))
    folder = options.out / (name + "-batched" * bool(options.batched))
    found = [remembered(folder / f"{n}.json", scores, n, best, options) for n in range(1, 56)]
    columns = [*(f"{b:,} D" for b in BUDGETS if b <= options.most), "front"]
    row = dict(zip(columns, np.mean(found, axis=(0, 1)).round(3), strict=True))
    show(f"bbob-biobj: D = {options.dim}", [{"algorithm": options.algorithm} | row], folder)


if __name__ == "__main__":
    launch(main)

"""The evaluations to 1e-8 on smooth functions with known networks. Running again resumes.

    python scripts/benchmarks/networks.py --dim 40 --pycma --baseline FOLDER
    python scripts/benchmarks/networks.py --dim 200 --functions blocks-5-1e6 rosenbrock

The default runs as it is, and without its Newton search, which shows the network alone.
`structures.py` explains the names.
"""

import argparse
import contextlib
from pathlib import Path

import numpy as np

import jaxeda
from common import launch, note, parser_for, process_of, show
from structures import structure

FUNCTIONS = (
    *("separable-1", "separable-1e6", "blocks-5-1e6", "blocks-10-1e4", "rosenbrock", "ring-1e3"),
    *("torus-1e2", "random-1e3", "star-1e4", "ellipsoid-1e2", "ellipsoid-1e6", "cigar-1e6"),
    "discus-1e6",
)


def solve(name: str, label: str, settings: dict, options: argparse.Namespace) -> tuple[str, str]:
    """The median evaluations of the runs that succeed, and the parents of a variable."""
    result = jaxeda.run(
        jaxeda.AdaptiveIrBOA(**settings),
        structure(name, options.dim, options.instance),
        seeds=options.runs,
        max_evaluations=options.budget,
        target=1e-8,
        checkpoint=options.out / f"{label}-{name}-d{options.dim}-i{options.instance}",
    )
    solved = result.evaluations[result.status == "target"]
    count = f"{np.median(solved):,.0f}" if len(solved) else "-"
    failed = f" ({options.runs - len(solved)} failed)" * (len(solved) < options.runs)
    edges = result.diagnostics.get("edges")
    return count + failed, "-" if edges is None else f"{edges.sum(axis=1).mean():.1f}"


def row_of(name: str, options: argparse.Namespace, baseline) -> dict:
    row = {"function": name, "default": solve(name, "default", {}, options)[0]}
    if not options.default_only:
        alone = solve(name, "alone", {"newton_patience": 0}, options)
        row["network alone"], row["its parents"] = alone
    if baseline:
        row["baseline"] = baseline.submit(solve, name, "baseline", {}, options).result()[0]
    if options.pycma:
        from pycma_runs import pycma_evaluations

        problem = structure(name, options.dim, options.instance)
        row["pycma"] = f"{pycma_evaluations(problem, 0, options.budget, bounded=False):,}"
    note(str(row))
    return row


def main() -> None:
    parser = parser_for(__doc__, "networks")
    parser.add_argument("--dim", type=int, default=40)
    parser.add_argument("--functions", nargs="+", default=FUNCTIONS)
    parser.add_argument("--instance", type=int, default=1)
    parser.add_argument("--runs", type=int, default=4)
    parser.add_argument("--budget", type=int, default=10**6)
    parser.add_argument("--default-only", action="store_true")
    parser.add_argument("--pycma", action="store_true", help="add one run of it, without bounds")
    parser.add_argument("--baseline", type=Path, help="another checkout, run with its defaults")
    options = parser.parse_args()
    with process_of(options.baseline) if options.baseline else contextlib.nullcontext() as baseline:
        rows = [row_of(name, options, baseline) for name in options.functions]
    show(f"Evaluations {options.dim}: to 1e-8, median of {options.runs}", rows, options.out)


if __name__ == "__main__":
    launch(main)

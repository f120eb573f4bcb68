"""How good the answers are, apart from CEC 2005 and the papers' tables. Running again resumes.

traps       the default for bits on the eight shuffled trap cases
files       the default for bits on instance files, given as PATH or PATH=OPTIMUM by --files
deceptive   BOAES beside an evolution strategy on 20 deceptive variables
rboa        rBOA and mIDEA beside the values in the rBOA paper
"""

import argparse
import dataclasses

import numpy as np

import jaxeda
import jaxeda_problems as problems
from common import launch, note, parser_for, show
from jaxeda_problems.catalogue import read_instance

# The population, the domain that we assume, and the paper's means for rBOA and mIDEA.
RBOA_PAPER = {
    "sphere": (500, (-5, 5), "<1e-7", "3.1e-4"),
    "griewank": (2000, (-600, 600), "0.063", "0.067"),
    "michalewicz": (500, (0, np.pi), "-4.81", "-4.61"),
    "rosenbrock": (5000, (-5.12, 5.12), "0.018", "0.0039"),
}


def traps(options: argparse.Namespace) -> None:
    rows = []
    for case in range(1, 9):
        problem = problems.mixed_traps(case, shuffle=case)
        stops = {"max_evaluations": 3_000_000, "target": problem.optimum}
        result = jaxeda.maximize(problem, seeds=10, checkpoint=options.out / problem.name, **stops)
        spent = {
            "mean evaluations": round(result.evaluations.mean()),
            "most": result.evaluations.max(),
        }
        rows.append({"case": case, "solved of 10": np.sum(result.status == "target"), **spent})
        note(str(rows[-1]))
    show("Traps: shuffled, within 3 million evaluations", rows, options.out)


def files(options: argparse.Namespace) -> None:
    rows = []
    for entry in options.files:
        path, _, stated = entry.partition("=")
        problem = read_instance(path)
        optimum = float(stated) if stated else problem.optimum
        if optimum is None:
            raise ValueError(f"{path} stores no optimum: give it as {path}=OPTIMUM")
        stops = {"max_evaluations": min(10_000 * problem.space.dim, 2_000_000), "target": optimum}
        result = jaxeda.run(
            jaxeda.AdaptiveP3(),
            problem,
            seeds=options.runs,
            checkpoint=options.out / problem.name,
            **stops,
        )
        gap = np.abs(result.best_value - optimum).mean()
        rows.append(
            {
                "instance": problem.name,
                "bits": problem.space.dim,
                "optimum": f"{optimum:.10g}",
                "reached": f"{np.sum(result.status == 'target')}/{options.runs}",
                "mean gap": f"{gap:.6g}" + (f" ({gap / optimum:.2g})" if gap and optimum else ""),
                "mean evaluations": round(result.evaluations.mean()),
            }
        )
        note(str(rows[-1]))
    show("Files: the gap to the optimum (and relative to it)", rows, options.out)


def deceptive(options: argparse.Namespace) -> None:
    problem, rows = problems.deceptive(20), []
    algorithms = {
        "BOAES": jaxeda.BOAES(),
        "ES, uniform recombination": jaxeda.SelfAdaptiveES(recombination="uniform"),
        "the same, population 600": jaxeda.SelfAdaptiveES(
            recombination="uniform", population_size=600
        ),
    }
    for number, (label, algorithm) in enumerate(algorithms.items()):
        stops = {"max_evaluations": 1_000_000, "target": problem.optimum - 0.001}
        result = jaxeda.run(
            algorithm, problem, seeds=10, checkpoint=options.out / f"deceptive-{number}", **stops
        )
        near = np.linalg.norm(result.best_x - problem.solution, axis=1) <= 0.01
        rows.append(
            {
                "algorithm": label,
                "within 0.01, of 10": near.sum(),
                "mean value": result.best_value.mean(),
                "mean evaluations": round(result.evaluations.mean()),
            }
        )
    show("Deceptive: 20 variables, optimum 10, a million evaluations", rows, options.out)


def rboa(options: argparse.Namespace) -> None:
    rows = []
    for name, (size, domain, *published) in RBOA_PAPER.items():
        problem = dataclasses.replace(problems.classic(name, 5), space=jaxeda.Box(*domain, dim=5))
        rows.append({"function": name, "population": size})
        for kind, theirs in zip((jaxeda.RBOA, jaxeda.MIDEA), published, strict=True):
            folder = options.out / f"{kind.__name__}-{name}"
            result = jaxeda.run(
                kind(population_size=size),
                problem,
                seeds=20,
                max_evaluations=100 * size,
                checkpoint=folder,
            )
            rows[-1][kind.__name__] = f"{result.best_value.mean():.3g} ({theirs})"
    show("rBOA: mean of 20 runs on 5 variables (the paper's)", rows, options.out)


def main() -> None:
    parts = {fn.__name__: fn for fn in (traps, files, deceptive, rboa)}
    parser = parser_for(__doc__, "quality")
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--files", nargs="+", default=[])
    parser.add_argument("--runs", type=int, default=4, help="on each file")
    options = parser.parse_args()
    if "files" in options.parts and not options.files:
        parser.error("files needs --files")
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    launch(main)

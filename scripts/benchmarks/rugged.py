"""What differential evolution adds on hybrid and composed functions. Running again resumes.

    python scripts/benchmarks/rugged.py --peer

A cell is the geometric mean of the errors after 10,000 D evaluations, which count as at least 0.01.
The peer is the L-SHADE of minionpy, which knows its budget.
"""

import argparse

import jax
import numpy as np

import jaxeda
from common import launch, note, parser_for, show
from jaxeda.core.compat import enable_x64
from rugged_functions import rugged

SETTINGS = {"default": {}, "no evolution": {"evolution_effort": 0}}


@jax.jit
def _values(fn, points):
    return jax.vmap(fn)(points)


def peer_error(problem: jaxeda.Problem, seed: int) -> float:
    import minionpy

    dim = problem.space.dim

    def values(points: list) -> list:
        padded = np.resize(points, (-(-len(points) // 64) * 64, dim))  # few shapes to compile
        return np.asarray(_values(fn, padded))[: len(points)].tolist()

    with enable_x64(True):
        fn = jax.device_put(problem.fn)
        bounds = [(-100, 100)] * dim
        search = minionpy.Minimizer(values, bounds, algo="LSHADE", maxevals=10_000 * dim, seed=seed)
        return search.optimize().fun


def errors_of(label: str, problem: jaxeda.Problem, options: argparse.Namespace) -> np.ndarray:
    if label == "L-SHADE":
        return np.array([peer_error(problem, seed) for seed in range(options.runs // 2)])
    return jaxeda.run(
        jaxeda.AdaptiveIrBOA(**SETTINGS[label]),
        problem,
        seeds=options.runs,
        max_evaluations=10_000 * options.dim,
        target=0.01,
        checkpoint=options.out / f"{label.replace(' ', '-')}-{problem.name}-d{options.dim}",
    ).best_value


def main() -> None:
    parser = parser_for(__doc__, "rugged")
    parser.add_argument("--dim", type=int, default=10)
    parser.add_argument("--runs", type=int, default=8, help="the peer gets half as many")
    parser.add_argument("--numbers", type=int, nargs=2, default=(201, 212), help="first and last")
    parser.add_argument("--peer", action="store_true")
    options = parser.parse_args()
    numbers = range(options.numbers[0], options.numbers[1] + 1)
    rows = []
    for kind in ("hybrid", "composed"):
        rows.append({"functions": kind})
        for label in [*SETTINGS, *["L-SHADE"] * options.peer]:
            errors = [errors_of(label, rugged(kind, n, options.dim), options) for n in numbers]
            rows[-1][label] = f"{np.exp(np.log(np.maximum(errors, 0.01)).mean()):.3g}"
            note(f"{kind}, {label}: {np.mean(errors, axis=1).round(2)}")
    show("Rugged functions: errors", rows, options.out)


if __name__ == "__main__":
    launch(main)

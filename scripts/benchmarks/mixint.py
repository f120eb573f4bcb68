"""The default on bbob-mixint, beside pycma and SciPy's differential evolution. It resumes.

    python scripts/benchmarks/mixint.py

Each optimiser gets one run on each instance. Errors below 1e-8 count as 1e-8. The default is
behind on a function if a rank-sum test at 5 % says so against either peer.
"""

import argparse

import numpy as np
from scipy import optimize, stats

import jaxeda
import jaxeda_problems as problems
from common import launch, note, parser_for, remembered, show

SOLVED = 1e-8


class SpentError(Exception):
    """A peer has used its budget, or has solved the problem."""


def peer_value(search, number: int, dim: int, instance: int, budget: int) -> float:
    """The best value of a peer, which starts again until its budget is used, on COCO's code."""
    import cocoex

    chosen = f"function_indices:{number} dimensions:{dim}"
    problem = cocoex.Suite("bbob-mixint", f"instances:{instance}", chosen)[0]
    random = np.random.default_rng(instance)
    integer = np.arange(dim) < problem.number_of_integer_variables

    def fn(x):
        if problem.evaluations >= budget or problem.final_target_hit:
            raise SpentError
        return problem(np.where(integer, np.round(x), x))

    try:
        while True:
            search(fn, problem.lower_bounds, problem.upper_bounds, integer, random)
    except SpentError:
        return problem.best_observed_fvalue1


def pycma(fn, lower, upper, integer, random) -> None:
    """IPOP-CMA-ES with its integer option, from uniform starts with deviations of width / 5."""
    import cma

    settings = {
        "bounds": [lower, upper],
        "integer_variables": np.flatnonzero(integer).tolist(),
        "CMA_stds": upper - lower + integer,
        "seed": int(random.integers(1, 2**31)),
        "verbose": -9,
    }
    cma.fmin2(fn, lambda: random.uniform(lower, upper), 0.2, settings, restarts=9)


def evolution(fn, lower, upper, integer, random) -> None:
    """SciPy's defaults, except that it does not stop before its population has converged."""
    bounds = optimize.Bounds(lower, upper)
    optimize.differential_evolution(
        fn, bounds, integrality=integer, rng=random, tol=1e-12, polish=False
    )


PEERS = {"pycma": pycma, "SciPy DE": evolution}


def peer_values(name: str, number: int, options: argparse.Namespace) -> list[float]:
    values = []
    for instance in range(options.instances[0], options.instances[1] + 1):
        case = number, options.dim, instance, options.budget
        path = options.out / name / "f{}-d{}-i{}-{}.json".format(*case)
        values.append(remembered(path, peer_value, PEERS[name], *case))
    return values


def own_error(problem: jaxeda.Problem, seed: int, options: argparse.Namespace) -> float:
    result = jaxeda.minimize(
        problem,
        seed=seed,
        max_evaluations=options.budget,
        target=problem.optimum + SOLVED,
        batched=options.batched,
        checkpoint=options.out / f"default-{options.batched}" / f"{problem.name}-d{options.dim}",
    )
    return result.fun - problem.optimum


def verdict(ours: np.ndarray, peers: list[np.ndarray]) -> str:
    def is_lower(first: np.ndarray, second: np.ndarray) -> bool:
        return stats.mannwhitneyu(first, second, alternative="less").pvalue < 0.025

    if any(is_lower(theirs, ours) for theirs in peers):
        return "behind"
    return "ahead" if all(is_lower(ours, theirs) for theirs in peers) else "level"


def row_for(number: int, options: argparse.Namespace) -> dict:
    instances = range(options.instances[0], options.instances[1] + 1)
    cases = [problems.bbob_mixint(number, options.dim, instance) for instance in instances]
    optima = np.array([problem.optimum for problem in cases])
    errors = {"default": [own_error(*pair, options) for pair in zip(cases, instances, strict=True)]}
    errors |= {name: peer_values(name, number, options) - optima for name in PEERS}
    # Runs that end in the same minimum differ only in their last digits.
    errors = {name: np.maximum(found, SOLVED).astype(np.float32) for name, found in errors.items()}
    ours, *peers = errors.values()
    return {
        "f": number,
        **{name: f"{np.median(found):.2g}" for name, found in errors.items()},
        "test": verdict(ours, peers),
        "median no worse": bool(np.median(ours) <= min(map(np.median, peers))),
    }


def main() -> None:
    parser = parser_for(__doc__, "mixint")
    parser.add_argument("--dim", type=int, default=10)
    parser.add_argument("--budget", type=int, default=20_000)
    parser.add_argument("--instances", type=int, nargs=2, default=(6, 20), help="first and last")
    parser.add_argument("--batched", action="store_true")
    options = parser.parse_args()
    rows = []
    for number in range(1, 25):
        rows.append(row_for(number, options))
        note(str(rows[-1]))
    show("Mixint: median errors", rows, options.out)
    tests = [row["test"] for row in rows]
    print({name: tests.count(name) for name in ("ahead", "level", "behind")})
    print("median no worse:", sum(row["median no worse"] for row in rows))


if __name__ == "__main__":
    launch(main)

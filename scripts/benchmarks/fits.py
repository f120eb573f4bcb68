"""The default on fits of real models, beside other programs. Running again resumes.

    python scripts/benchmarks/fits.py nist FOLDER
    python scripts/benchmarks/fits.py digits
    python scripts/benchmarks/fits.py tol

`nist` takes the folder of NIST's files, and counts the fits that are solved from both starts of
each. `digits` counts evaluations where the values have few digits or fail. `tol` shows when and
where runs with a tolerance end.
"""

import argparse
import contextlib
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import optimize

import coarse_fits
import jaxeda
import nist_fits
from common import launch, note, parser_for, remembered, show

BUDGET = 5000
TOL = 1e-8


class _StopError(Exception):
    """Ends any program's search."""


def _default(fn: Callable, start: np.ndarray, seed: int) -> None:
    jaxeda.minimize(fn, x0=start, seed=seed, host=True, max_evaluations=BUDGET, progress=False)


def _nelder_mead(fn: Callable, start: np.ndarray, seed: int) -> None:
    limits = {"maxfev": BUDGET, "maxiter": BUDGET, "xatol": 0, "fatol": 0}
    optimize.minimize(fn, start, method="Nelder-Mead", options=limits)


def _pycma(fn: Callable, start: np.ndarray, seed: int) -> None:
    """It is told the size of each variable, and a failed call ranks last."""
    import cma

    settings = {"CMA_stds": abs(start), "seed": seed + 1, "verbose": -9, "tolfun": 0, "tolx": 0}
    cma.fmin2(lambda x: np.fmin(fn(x), 1e300), start, 0.1, settings, restarts=9)


PROGRAMS = {"default": _default, "Nelder-Mead": _nelder_mead, "pycma": _pycma}


def evaluations(program: str, fn: Callable, solved: Callable, start: np.ndarray, seed: int) -> int:
    """The calls until a best point is `solved(point, value)`, or more than the budget."""
    calls, best, needed = 0, np.inf, BUDGET + 1

    def counted(point: np.ndarray) -> float:
        nonlocal calls, best, needed
        calls, value = calls + 1, fn(point)
        if value < best:
            best, needed = value, calls if solved(point, value) else needed
        if calls >= min(needed, BUDGET):
            raise _StopError
        return value

    with contextlib.suppress(_StopError), warnings.catch_warnings(action="ignore"):
        PROGRAMS[program](counted, start, seed)
    return needed


def nist_counts(program: str, fit: nist_fits.Fit, rescaled: bool, seeds: int) -> list[list[int]]:
    """(starts, seeds) evaluations. Each seed draws other units."""

    def count(start: np.ndarray, seed: int) -> int:
        random = np.random.default_rng([seed, *fit.name.encode()])
        units = 10.0 ** (rescaled * random.integers(-9, 10, len(start)))

        def solved(_: np.ndarray, value: float) -> bool:
            return value <= fit.solved_at

        return evaluations(program, lambda x: fit.squares(x / units), solved, start * units, seed)

    return [[count(start, seed) for seed in range(seeds)] for start in fit.starts]


def nist(options: argparse.Namespace) -> None:
    if options.folder is None:
        raise ValueError("give the folder that holds NIST's files, such as Misra1a.dat")
    names = nist_fits.TUNING if options.tuning else nist_fits.MODELS
    fits = [nist_fits.read_fit(options.folder, name) for name in names]
    tuned = np.array([fit.name in nist_fits.TUNING for fit in fits])
    rows = []
    for program in options.programs:
        for units, rescaled in (("NIST's", False), ("powers of ten", True)):
            counts = []
            for fit in fits:
                path = options.out / "nist" / f"{program}-{fit.name}-{rescaled}-{options.runs}.json"
                counts.append(remembered(path, nist_counts, program, fit, rescaled, options.runs))
                note(f"{program}, {units} units, {fit.name}: {counts[-1]}")
            solved = np.array(counts) <= BUDGET
            row = {"program": program, "units": units, "mean": solved.mean(axis=2).sum()}
            row |= {"each seed": " ".join(map(str, solved.sum(axis=(0, 1))))}
            row |= {"tuning files": solved[tuned].mean(axis=2).sum()}
            row |= {"other files": solved[~tuned].mean(axis=2).sum()}
            rows.append(row | {"median evaluations": np.median(counts)})
    show(f"NIST: the fits that are solved within {BUDGET} evaluations", rows, options.out)


def least_sum(fit: coarse_fits.Fit, truth: list[float]) -> float:
    return 2 * optimize.least_squares(fit.residuals, truth, xtol=1e-14, ftol=1e-14).cost


def coarse_counts(program: str, model: tuple, flaw: Callable, seeds: int) -> list[int]:
    """A fit is judged by the exact sum at its best point."""

    def count(seed: int) -> int:
        fit = coarse_fits.fit_of(*model, seed)
        goal = (1 + coarse_fits.SOLVED) * least_sum(fit, model[1])

        def solved(point: np.ndarray, value: float) -> bool:
            return value < 2 * goal and fit.exact(point) <= goal

        return evaluations(program, lambda x: flaw(fit, x), solved, fit.start, seed)

    return [count(seed) for seed in range(seeds)]


def digits(options: argparse.Namespace) -> None:
    names = list(coarse_fits.MODELS)[: 2 if options.tuning else None]
    models = {name: coarse_fits.MODELS[name] for name in names}
    groups = [
        (models, coarse_fits.FLAWS),
        ({"pendulum": coarse_fits.PENDULUM}, coarse_fits.SOLVER_FLAWS),
    ]
    for (models, flaws), title in zip(groups, ("Digits", "Solver"), strict=True):
        rows = []
        for name, model in models.items():
            for program in options.programs:
                rows.append({"model": name, "program": program})
                for label, flaw in flaws.items():
                    path = options.out / "digits" / f"{program}-{name}-{label}-{options.runs}.json"
                    counts = remembered(path, coarse_counts, program, model, flaw, options.runs)
                    rows[-1][label] = round(np.median(counts))
                note(str(rows[-1]))
        show(f"{title}: median evaluations; {BUDGET + 1} is a failure", rows, options.out)


def ending(fn: Callable, least: float, seed: int, **where) -> tuple[int, bool, bool]:
    """The evaluations, whether the run has converged, and whether at the least value."""
    result = jaxeda.minimize(fn, tol=TOL, seed=seed, host=True, progress=False, **where)
    at_least = result.fun <= least * (1 + 1e-6) + 1e-9
    return int(result.evaluations[0]), bool(result.status[0] == "converged"), bool(at_least)


def fit_ending(model: tuple, seed: int) -> tuple[int, bool, bool]:
    fit = coarse_fits.fit_of(*model, seed)
    return ending(fit.exact, least_sum(fit, model[1]), seed, x0=fit.start)


def rastrigin_ending(rotated: bool, seed: int) -> tuple[int, bool, bool]:
    random = np.random.default_rng(seed)
    shift = random.uniform(-4, 4, 3)
    turn = np.linalg.qr(random.normal(size=(3, 3)))[0] if rotated else np.eye(3)

    def rastrigin(x: np.ndarray) -> float:
        z = turn @ (x - shift)
        return np.sum(z**2 + 10 - 10 * np.cos(2 * np.pi * z))

    return ending(rastrigin, 0, seed, bounds=[(-5.12, 5.12)] * 3)


def tol(options: argparse.Namespace) -> None:
    tasks = {name: (fit_ending, model) for name, model in coarse_fits.MODELS.items()}
    tasks |= {"shifted Rastrigin": (rastrigin_ending, False)}
    tasks |= {"rotated Rastrigin": (rastrigin_ending, True)}
    rows = []
    for name, task in tasks.items():
        paths = (options.out / "tol" / f"{name}-{seed}.json" for seed in range(options.runs))
        spent, converged, right = np.array([remembered(p, *task, s) for s, p in enumerate(paths)]).T
        rows.append({"task": name, "median": np.median(spent), "most": spent.max()})
        rows[-1] |= {"converged": converged.sum(), "at the global minimum": right.sum()}
        note(str(rows[-1]))
    show(f"Tolerance: evaluations of {options.runs} runs with tol={TOL}", rows, options.out)


def main() -> None:
    tables = {"nist": nist, "digits": digits, "tol": tol}
    parser = parser_for(__doc__, "fits")
    parser.add_argument("table", choices=tables)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--programs", nargs="+", default=list(PROGRAMS), choices=PROGRAMS)
    parser.add_argument("--tuning", action="store_true", help="only the problems used in tuning")
    options = parser.parse_args()
    tables[options.table](options)


if __name__ == "__main__":
    launch(main)

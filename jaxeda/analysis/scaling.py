"""How the evaluations needed grow with the dimension, by the method of the BOA-ES paper."""

import dataclasses
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxeda.core import checks
from jaxeda.core.machine import core_count
from jaxeda.engine.run import run
from jaxeda.objective.problem import Problem

_HIT = 1e300


class Bisection(NamedTuple):
    """The smallest population found with which every run succeeds, and those runs' mean cost.

    If even the largest allowed population fails, the size is None and the evaluations are NaN.
    """

    population_size: int | None
    evaluations: float


class Scaling(NamedTuple):
    """A bisection for each dimension, and the fit `evaluations = coefficient * dim ** exponent`."""

    dims: list[int]
    population_sizes: list[int | None]
    evaluations: list[float]
    exponent: float
    coefficient: float


def _ending_near_solution(problem: Problem, distance: float) -> tuple[Problem, float]:
    """The problem with an unbeatable value near its solution, and that value as a target.

    A run ends with the first such value, so the search itself never profits from it.
    """
    if problem.solution is None or problem.host or problem.space.form:
        raise ValueError("bisection needs a jax.numpy problem of arrays, with a known `solution`")
    target, solution = _HIT if problem.maximize else -_HIT, np.asarray(problem.solution, float)

    def marked(x: Array, *key: Array) -> Array:
        near = jnp.sum((x.astype(float) - solution) ** 2) <= distance**2
        return jnp.where(near, target, jnp.asarray(problem.fn(x, *key), float))

    return dataclasses.replace(problem, fn=marked, packed=None), target


def bisect_population(
    algorithm: Any,
    problem: Problem,
    *,
    runs: int = 30,
    distance: float = 0.01,
    max_generations: int = 1000,
    start: int = 50,
    limit: int = 50_000,
    tolerance: float = 0.1,
    checkpoint: str | Path | None = None,
) -> Bisection:
    """The smallest `population_size` with which all runs come within `distance` of the optimum.

    The size is doubled or halved from `start` until the answer is bracketed, up to `limit`, and
    then bisected until the bracket is within `tolerance` of its lower end. A run fails once it
    has used `max_generations`. With `checkpoint`, a folder, a repeated call resumes.
    """
    runs, limit = checks.whole_number("runs", runs), checks.whole_number("limit", limit, minimum=2)
    size = min(checks.whole_number("start", start, minimum=2), limit)
    tolerance = checks.positive("tolerance", tolerance)
    marked, target = _ending_near_solution(problem, checks.positive("distance", distance))

    def mean_evaluations(size: int) -> float | None:
        sized, spent = dataclasses.replace(algorithm, population_size=size), []
        folder = (
            None if checkpoint is None else Path(checkpoint) / f"within-{distance:g}-size-{size}"
        )
        # One failure settles the matter, so the runs go in groups of doubling size.
        ends = [end for power in range(runs.bit_length()) if (end := core_count() << power) < runs]
        for seeds in np.split(np.arange(runs), ends):
            result = run(
                sized,
                marked,
                seeds=seeds,
                target=target,
                max_generations=max_generations,
                checkpoint=folder,
            )
            if np.any(result.status != "target"):
                return None
            spent += result.found_at.tolist()
        return float(np.mean(spent))

    failing, best = 1, Bisection(None, np.nan)
    while True:
        if (evaluations := mean_evaluations(size)) is None:
            failing = size
        else:
            best = Bisection(size, evaluations)
        if best.population_size is None:
            if size == limit:
                return best
            size = min(2 * size, limit)
        elif best.population_size - failing <= max(1, tolerance * failing):
            return best
        else:
            size = (failing + best.population_size) // 2


def fit_power_law(dims: ArrayLike, evaluations: ArrayLike) -> tuple[float, float]:
    """The exponent and coefficient of a least-squares line in log-log space; NaNs are left out.

    >>> np.round(fit_power_law([10, 20, 40], [300, 1200, 4800]), 6)
    array([2., 3.])
    """
    x, y = np.log(np.asarray(dims, float)), np.log(np.asarray(evaluations, float))
    known = np.isfinite(y)
    if len(set(x[known])) < 2:
        return np.nan, np.nan
    exponent, intercept = np.polyfit(x[known], y[known], 1)
    return float(exponent), float(np.exp(intercept))


def measure_scaling(
    algorithm: Any,
    problem_of: Callable[[int], Problem],
    dims: Iterable[int],
    *,
    checkpoint: str | Path | None = None,
    **options: Any,
) -> Scaling:
    """`bisect_population` on `problem_of(dim)` for each dimension, then a power-law fit.

    Each bisection starts from the size that the last one found, scaled by the dimension.

    Args:
        algorithm: One that has a `population_size`.
        problem_of: Gives the problem of a dimension, as `jaxeda_problems.two_peaks` does.
        dims: The dimensions to try.
        checkpoint: A folder, with which a repeated call resumes.
        options: Those of `bisect_population`.

    Returns:
        A named tuple of the `dims`, their `population_sizes` and `evaluations`, and the fit
        `evaluations = coefficient * dim ** exponent`.
    """
    dims, found = sorted(dims), list[Bisection]()
    for index, dim in enumerate(dims):
        if found and found[-1].population_size:
            options["start"] = found[-1].population_size * dim // dims[index - 1]
        folder = None if checkpoint is None else Path(checkpoint) / f"dim-{dim}"
        found.append(bisect_population(algorithm, problem_of(dim), checkpoint=folder, **options))
    sizes, evaluations = [b.population_size for b in found], [b.evaluations for b in found]
    return Scaling(dims, sizes, evaluations, *fit_power_law(dims, evaluations))

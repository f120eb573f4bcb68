"""Checks of a problem that need its values: before its runs, and at their best points."""

import dataclasses

import numpy as np

from jaxeda.core import checks
from jaxeda.core.compat import enable_x64
from jaxeda.engine.problem_job import ProblemJob
from jaxeda.engine.result import Result, best_of, order_of_runs
from jaxeda.objective.inspection import whole_numbers
from jaxeda.objective.inspection.tracing import Record

_AUDITED_RUNS = 4
_COARSE = 100  # an equality that stays within this many tolerances says next to nothing


def warn_of_loose_equalities(job: ProblemJob) -> None:
    """Warn of an equality whose tolerance is large beside all values that it takes."""
    if not job.criteria.constraints or job.problem.host is False or job.search.single_point:
        return
    equalities = [c for c in job.call.constraints if c.is_equality.any() and not c.is_told]
    tolerance, call = job.problem.equality_tolerance, job.call
    points = job.problem.space.probes(3, x0=job.x0)
    with job.in_precision():
        for constraint in equalities:
            largest = np.zeros(1)
            for point in points:
                largest = np.maximum(largest, call.residuals(constraint, point))
                is_loose = constraint.is_equality & (largest < _COARSE * tolerance)
                if not is_loose.any():
                    break
            if np.any(is_loose & (largest > 0)):
                checks.warn(
                    f"{constraint.name} is off by at most {largest[is_loose].max():.2g} at random "
                    f"points, so equality_tolerance={tolerance:g} hardly binds it. Lower that, or "
                    "multiply the equality by a large number"
                )


def again_on_host(job: ProblemJob, result: Result, is_saved: bool) -> ProblemJob | None:
    """The job that has to replace one whose result is wrong. Saved runs cannot be replaced."""
    if not (fault := _wrong_value(job, result)):
        return None
    fault = f"{job.problem.name} has a wrong value at its best point: {fault}"
    if is_saved:
        raise ValueError(f"{fault}. Pass host=True, and choose another folder")
    checks.warn(f"{fault}. So it runs again on the host, as plain Python")
    on_host = dataclasses.replace(job.problem, host=True)
    return dataclasses.replace(job, problem=on_host, polish=False)


def _wrong_value(job: ProblemJob, result: Result) -> str | None:
    """How the best values differ from plain Python's, if compiled integers have gone wrong."""
    objective, problem = job.whole_objective, job.problem
    traced = objective and getattr(objective.fn, "func", None)
    if not isinstance(traced, Record) or problem.host is False or problem.noisy or problem.repair:
        return None
    if traced.calls_back or not whole_numbers.multiplies_integers(traced.jaxpr, problem.space):
        return None
    runs = np.lexsort(order_of_runs(result).T[::-1])[:_AUDITED_RUNS]
    has_value = ~np.isnan(result.best_value[runs]).reshape(len(runs), -1).any(axis=1)
    runs = runs[has_value & (result.feasible[runs] | (not job.call.has_guards))]
    if not len(runs):
        return None
    points, values = best_of(result, runs)
    with enable_x64(traced.x64):
        plain = [whole_numbers.plain_value(job.call, point) for point in points]
    return whole_numbers.difference(values, plain, result.history.best_value[runs])

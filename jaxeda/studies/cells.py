"""The cells of a sweep as checked jobs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxeda.core import checks
from jaxeda.engine.audit import warn_of_loose_equalities
from jaxeda.engine.problem_job import ProblemJob
from jaxeda.engine.saving.identity import Identity
from jaxeda.objective.problem import Problem
from jaxeda.studies.manifest import Cell, Entry, file_name, in_short
from jaxeda.studies.outcomes import comes_from_objective


def target_on(problem: Problem, target_error: float | None, options: dict[str, Any]) -> Any:
    """The `target` of a problem's cells."""
    if target_error is None:
        return options.get("target")
    if options.get("target") is not None:
        raise ValueError("give target or target_error, not both")
    if problem.optimum is None:
        raise ValueError(
            f"target_error needs a known optimum, which {problem.name} lacks. Use target"
        )
    error = checks.number("target_error", target_error, low=0)
    return problem.optimum + (-error if problem.maximize else error)


def budget_on(problem: Problem, per_variable: int | None, options: dict[str, Any]) -> Any:
    """The `max_evaluations` of a problem's cells."""
    if per_variable is None:
        return options.get("max_evaluations")
    if options.get("max_evaluations") is not None:
        raise ValueError("give max_evaluations or evaluations_per_variable, not both")
    return checks.whole_number("evaluations_per_variable", per_variable) * problem.space.dim


class Cells:
    """Each algorithm and each problem is looked at once.

    Attributes:
        identities: That of each job, if the cells are to be saved.
        broken: The error of each cell that has no job, because its objective raises one.
    """

    def __init__(self, algorithms: Mapping[str, Any], are_saved: bool) -> None:
        self._algorithms, self._are_saved = algorithms, are_saved
        self._in_order: list[Cell] = []
        self._first_jobs: dict[str, ProblemJob] = {}
        self.jobs: dict[Cell, ProblemJob] = {}
        self.identities: dict[Cell, Identity] = {}
        self.broken: dict[Cell, Exception] = {}

    def add(self, label: str, problem: Problem, options: dict[str, Any]) -> None:
        """Add a cell for each algorithm on this problem."""
        cells = [(algorithm, label) for algorithm in self._algorithms]
        self._in_order += cells
        try:
            jobs = self._jobs_on(problem, options)
            if self._are_saved:
                first = Identity(jobs[0])
                self.identities.update(zip(cells, (Identity(j, first) for j in jobs), strict=True))
            self.jobs.update(zip(cells, jobs, strict=True))
        except Exception as error:
            if not comes_from_objective(error):
                raise
            self.broken |= dict.fromkeys(cells, error)

    def _jobs_on(self, problem: Problem, options: dict[str, Any]) -> list[ProblemJob]:
        job = ProblemJob(next(iter(self._algorithms.values())), problem, **options)
        warn_of_loose_equalities(job)
        jobs = {
            label: job.with_algorithm(algorithm, akin=self._first_jobs.get(label))
            for label, algorithm in self._algorithms.items()
        }
        self._first_jobs = self._first_jobs or jobs
        return list(jobs.values())

    def entries(self, seeds: np.ndarray) -> list[Entry]:
        """All cells, with the names that they get in a new folder."""
        described = {cell: identity.data for cell, identity in self.identities.items()}
        asked = in_short(seeds)
        return [Entry(*c, file_name(*c), described.get(c), asked) for c in self._in_order]

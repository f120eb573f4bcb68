"""A job whose values come from the functions of a `Problem`."""

import dataclasses
import functools
from typing import Any

from jaxeda.engine.job import OF_THE_ALGORITHM, STOPS, Job
from jaxeda.objective.calls import Call
from jaxeda.objective.compiled import Objective
from jaxeda.objective.problem import Problem, objective_of, plain_call_of
from jaxeda.protocol.outcome import Criteria
from jaxeda.spaces.bounds import as_space

_TRACED = ("whole_objective", "objective", "goal", *OF_THE_ALGORITHM)
_OF_CALLS = {"known": None, "on_error": "raise", "timeout": None, "asynchronous": False}


class ProblemJob(Job):
    """Making one decides whether the objective is compiled."""

    problem: Problem

    def __post_init__(self) -> None:
        if not isinstance(self.problem, Problem):
            raise TypeError(f"problem must be a jaxeda.Problem(fn, space), got {self.problem!r}")
        if all(getattr(self, name) is None for name in STOPS):
            raise ValueError(f"say when to stop: give at least one of {', '.join(STOPS)}")
        space = as_space(self.problem.space, self.x0)
        if space is not self.problem.space:
            self.problem = dataclasses.replace(self.problem, space=space)
        self._move_to_host()
        super().__post_init__()
        if self.whole_objective is None:
            self.problem = dataclasses.replace(self.problem, host=True)
        if self.polish and (self.problem.host or self.problem.noisy or space.integer_rows):
            raise ValueError(
                "polish=True needs gradients: a jax.numpy objective without noise, on a Box"
            )
        if self.criteria.constraints and self.polish:
            raise ValueError(
                "polish=True knows no constraints: leave it out. AdaptiveIrBOA has a descent of "
                "its own that does"
            )

    def _move_to_host(self) -> None:
        """Some options are about calls of plain Python."""
        for name, default in _OF_CALLS.items():
            given = getattr(self, name)
            if given is default or (isinstance(given, str) and given == default):
                continue
            if self.problem.host is False or self.problem.noisy:
                raise ValueError(
                    f"{name} is for an objective on the host, and {self.problem.name} is compiled. "
                    "Use dataclasses.replace(problem, host=True), without noisy"
                )
            self.problem = dataclasses.replace(self.problem, host=True)

    def __getstate__(self) -> dict[str, Any]:
        """A traced function cannot be pickled, so a worker traces it again."""
        return {name: value for name, value in vars(self).items() if name not in _TRACED}

    @functools.cached_property
    def whole_objective(self) -> Objective | None:
        """The compiled objective of the user's points, or None if it runs on the host."""
        with self.in_precision():
            return objective_of(self.problem, self.x0)

    @functools.cached_property
    def objective(self) -> Objective | None:
        whole = self.whole_objective
        return whole and dataclasses.replace(whole, coding=self.search.coding)

    @functools.cached_property
    def call(self) -> Call:
        """The objective and its constraints in plain Python."""
        return plain_call_of(self.problem)

    @functools.cached_property
    def criteria(self) -> Criteria:
        whole = self.whole_objective
        return self._criteria_of(self.call) if whole is None else whole.criteria

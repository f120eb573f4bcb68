"""The job of an `Optimizer`, which is told its values and perhaps those of its constraints."""

import dataclasses
import functools
import numbers
from typing import Any

import numpy as np

from jaxeda.core import checks
from jaxeda.engine.job import Job
from jaxeda.objective.calls import Constraints
from jaxeda.objective.constraints import Constraint, constraints_from
from jaxeda.objective.inspection.captures import captures_of
from jaxeda.objective.inspection.whole_numbers import with_bit_types
from jaxeda.objective.problem import Task
from jaxeda.protocol.outcome import Criteria
from jaxeda.spaces.space import Space


@dataclasses.dataclass(frozen=True)
class Told:
    """Stands for a function whose `count` values for each point come through `tell`."""

    count: int

    def __call__(self, x: Any) -> np.ndarray:
        return np.zeros(self.count)

    @classmethod
    def if_count(cls, name: str, given: Any) -> Any:
        """A `Told` for a count, nothing for 0, and anything else as it is."""
        if not isinstance(given, numbers.Number):
            return given
        count = checks.whole_number(name, given, minimum=0)
        return cls(count) if count else None


class ToldTask(Task):
    """A task with no objective. `Optimizer` explains the arguments."""

    def __init__(
        self, space: Space, maximize: bool, constraints: Any, equalities: Any, tolerance: float
    ) -> None:
        self.space, self.maximize = space, checks.boolean("maximize", maximize)
        self.equality_tolerance = checks.number("equality_tolerance", tolerance, low=0)
        given = Told.if_count("constraints", constraints), Told.if_count("equalities", equalities)
        listed = constraints_from(*given, self.equality_tolerance, ())
        self.constraints = Constraints(constraints=listed, form=space.form)
        if space.bits:
            captures = captures_of([constraint.fn for constraint in listed])
            self.constraints = with_bit_types(self.constraints, captures)


class ToldJob(Job):
    """The caller's loop gives the values, and decides when to stop."""

    problem: ToldTask

    @functools.cached_property
    def criteria(self) -> Criteria:
        return self._criteria_of(self.problem.constraints)


def _told_excesses(constraint: Constraint, count: int, rows: int, given: Any) -> np.ndarray:
    try:
        values = np.asarray(given, float).reshape(rows, count)
        fits = given is not None and np.shape(given)[:1] == (rows,)
    except (TypeError, ValueError):
        fits = False
    if not fits:
        raise ValueError(
            f"tell needs {constraint.name} with {count} numbers for each of the {rows} points, "
            f"got {given!r:.200}"
        )
    return constraint.excesses(values, rows)


def excesses_of(call: Constraints, points: np.ndarray, told: dict[str, Any]) -> np.ndarray:
    """The (n, m) excesses of (n, dim) points, from what was `told` and from the functions."""
    expected = [c.name for c in call.constraints if isinstance(c.fn, Told)]
    for name, given in told.items():
        if given is not None and name not in expected:
            raise ValueError(f"to tell {name}, give their count, as in Optimizer(space, {name}=2)")
    columns = [np.zeros((len(points), 0))]
    for constraint in call.constraints:
        if isinstance(constraint.fn, Told):
            given = told[constraint.name]
            columns.append(_told_excesses(constraint, constraint.fn.count, len(points), given))
        else:
            alone = dataclasses.replace(call, constraints=(constraint,))
            columns.append(np.vstack([alone.excesses(point) for point in points]))
    return np.hstack(columns)

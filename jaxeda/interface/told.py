"""The job of an `Optimizer`, and what its `tell` is given."""

import functools
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxeda.core import checks
from jaxeda.engine.calls.known import as_asked, lie_in, rows_from
from jaxeda.engine.job import Job
from jaxeda.objective.calls import Constraints
from jaxeda.objective.constraints import constraints_from
from jaxeda.objective.directions import checked_objectives
from jaxeda.objective.inspection.captures import captures_of
from jaxeda.objective.inspection.whole_numbers import with_bit_types
from jaxeda.objective.problem import Task
from jaxeda.protocol.outcome import Criteria
from jaxeda.spaces.box import Box
from jaxeda.spaces.space import Space

_NEAR = 0.01  # of a variable's range


class ToldTask(Task):
    """A task with no objective. `Optimizer` explains the arguments."""

    def __init__(
        self,
        space: Space,
        maximize: bool,
        constraints: Any,
        equalities: Any,
        tolerance: float,
        feasible_only: bool = False,
        objectives: Any = 1,
    ) -> None:
        self.space, self.maximize = space, checks.boolean("maximize", maximize)
        self.objectives = checked_objectives(objectives, self.maximize)
        self.equality_tolerance = checks.number("equality_tolerance", tolerance, low=0)
        self.feasible_only = checks.boolean("feasible_only", feasible_only)
        listed = constraints_from(
            constraints, equalities, self.equality_tolerance, (), self.feasible_only
        )
        self.constraints = Constraints(
            constraints=listed, form=space.form, objectives=len(self.directions)
        )
        if space.integer_rows:
            captures = captures_of([constraint.fn for constraint in listed])
            self.constraints = with_bit_types(self.constraints, captures)


class ToldJob(Job):
    """The caller's loop gives the values, and decides when to stop."""

    problem: ToldTask

    @property
    def call(self) -> Constraints:
        return self.problem.constraints

    @functools.cached_property
    def criteria(self) -> Criteria:
        return self._criteria_of(self.call)


def _rank_of(label: Any) -> Any:
    """Of two samples, "s2" comes before "s10"."""
    if not isinstance(label, str):
        return label
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), label)


def in_order_of(points: Any, given: Any, name: str, is_as_asked: Callable[[], bool]) -> Any:
    """What was told of some points. A Series or a DataFrame is refused if its order is in doubt."""
    if isinstance(given, list | np.ndarray):
        return given
    if not hasattr(given, "iloc"):
        return list(given) if isinstance(given, Iterator) else given
    labels = given.index
    if hasattr(points, "iloc") and not labels.equals(points.index):
        if labels.has_duplicates or len(labels) != len(points) or set(labels) != set(points.index):
            raise ValueError(f"{name} and points have different indexes. Pass the same rows")
        return given.loc[points.index].to_numpy()
    is_paired = hasattr(points, "iloc") or labels.map(_rank_of).is_monotonic_increasing
    if not is_paired and is_as_asked():
        raise ValueError(
            f"the index of {name} is {labels.tolist()!r:.100}, so they seem reordered. Pass "
            f"points= in the same order or, if the order is that of ask, {name}.to_numpy()"
        )
    return given.to_numpy()


def follow(rows: np.ndarray, asked: np.ndarray | None) -> bool:
    """Whether some rows, which may be rounded, are in the order in which points were asked for."""
    if asked is None or len(asked) < len(rows):
        return False
    sizes = np.where(np.ptp(asked, axis=0) > 0, np.ptp(asked, axis=0), np.inf)
    place = -1
    for row in rows:
        distances = (np.abs(asked - row) / sizes).max(axis=1)
        later = np.flatnonzero(distances[place + 1 :] <= 2 * distances.min())
        if not len(later):
            return False
        place += 1 + int(later[0])
    return True


def rows_told(points: Any, space: Space) -> np.ndarray:
    """(n, dim) rows of the user's points."""
    rows = rows_from("points", list(points) if isinstance(points, Iterator) else points, space)
    if not np.isfinite(rows).all():
        raise ValueError("points must be finite. NaN belongs among the values, for a failed point")
    return rows.astype(np.int32 if space.integer_rows else float)


def order_as(asked: np.ndarray | None, rows: np.ndarray) -> np.ndarray | None:
    """The order that makes some rows the asked ones, if there is one."""
    if asked is None or asked.shape != rows.shape:
        return None
    order = np.empty(len(rows), int)
    order[np.lexsort(asked.T)] = np.lexsort(rows.T)
    return order if np.array_equal(rows[order], asked) else None


def moved_into(space: Space, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nearest points of the space; which of them are near; and which were in it before."""
    is_inside = lie_in(rows, space)
    if is_inside.all():
        return as_asked(rows, space), is_inside, is_inside
    assert isinstance(space, Box)
    checks.warn(
        f"the point {rows[~is_inside][0].tolist()!r:.200} lies outside the space or between its "
        "steps. It is in the log, but cannot be the answer"
    )
    clipped = np.clip(rows, space.lower, space.upper) if space.bounded else rows
    is_near = np.abs(clipped - rows) <= _NEAR * np.where(space.lacks_bound, 1, space.width)
    return as_asked(clipped, space), is_near.all(axis=1), is_inside


def readings_told(call: Constraints, count: int, told: dict[str, Any]) -> np.ndarray:
    """(count, t) what was told of the constraints that are counts."""
    columns = []
    for option in ("constraints", "equalities"):
        given = told.get(option)
        width = sum(c.fn.count for c in call.constraints if c.is_told and c.name.startswith(option))
        if not width and given is not None:
            raise ValueError(
                f"to tell {option}, give their count, as in Optimizer(space, {option}=2)"
            )
        if width:
            columns.append(_checked_readings(option, given, count, width))
    return np.hstack(columns) if columns else np.zeros((count, 0))


def _checked_readings(option: str, given: Any, count: int, width: int) -> np.ndarray:
    try:
        if given is not None and (np.shape(given)[:1] == (count,) or count == 1):
            return np.asarray(given, float).reshape(count, width)
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"tell needs {option} with {width} numbers for each of the {count} points, "
        f"got {given!r:.200}"
    )

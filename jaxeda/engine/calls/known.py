"""Points that were paid for before a run."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxeda.core import checks
from jaxeda.engine.calls.frame import reading_names, value_names, variable_names
from jaxeda.engine.calls.log import ABANDONED
from jaxeda.engine.calls.tables import Table
from jaxeda.engine.front import undominated
from jaxeda.engine.result import Result
from jaxeda.kernels.thinning import far_apart
from jaxeda.objective.calls import Constraints
from jaxeda.objective.returns import told_values
from jaxeda.protocol.outcome import Outcome
from jaxeda.spaces.forms import AsDict
from jaxeda.spaces.space import Space
from jaxeda.spaces.trees import Tree

_MOST_STARTS, _MOST_OF_A_FRONT = 4, 100
_FORMS = "a log, a Result, the path of a CSV file, or (points, values)"


class Known(NamedTuple):
    """(n, dim) points of the space, and the table of their outcome in the user's sign."""

    points: np.ndarray
    table: np.ndarray

    def starts(self, sign: Any) -> np.ndarray:
        """The best points that have a value, each once, and the best first."""
        costs = Outcome(self.table, np.size(sign)).signed(sign).penalised
        if costs.ndim > 1:
            front = undominated(costs)
            return self.points[front[far_apart(costs[front], _MOST_OF_A_FRONT)]]
        order = np.argsort(costs, kind="stable")[: np.count_nonzero(costs < np.inf)]
        firsts = np.unique(self.points[order], axis=0, return_index=True)[1]
        return self.points[order[np.sort(firsts)[:_MOST_STARTS]]]


def is_frame(given: Any) -> bool:
    """Whether it is a DataFrame, which does not import pandas."""
    return hasattr(given, "columns") and hasattr(given, "iloc")


def _are_numbered(frame: Any) -> bool:
    return all(str(name).removeprefix("x").isdigit() for name in frame.columns)


def rows_from(name: str, points: Any, space: Space) -> np.ndarray:
    """(n, dim) rows of points in any form, which need not lie in the space."""
    if is_frame(points) and (
        isinstance(space.form, AsDict) or points.shape[1] != space.dim or _are_numbered(points)
    ):
        return Table.of_frame(name, points).points(space)
    if isinstance(points, list | tuple | np.ndarray) and not len(points):
        return np.zeros((0, space.dim))
    if (
        isinstance(space, Tree)
        and isinstance(points, list)
        and jax.tree.structure(points) != space.form.structure
    ):
        return np.vstack([space.checked(name, point) for point in points])
    given = space.rows_of(name, points)
    if space.dim == 1 and np.ndim(given) == 1:
        given = np.reshape(given, (-1, 1))
    return space.checked(name, given).astype(float)


def told_columns(constraints: Constraints) -> np.ndarray:
    """(r,) which readings come with the values."""
    return np.repeat([each.is_told for each in constraints.constraints], constraints.sizes) > 0


def measured_at(
    points: np.ndarray, values: np.ndarray, told: np.ndarray, constraints: Constraints
) -> np.ndarray:
    """(n, M + r) the (n, M) values with all readings. Constraints that are functions are called."""
    if not constraints.constraints:
        return values
    readings = constraints.readings_at(points)
    readings[:, told_columns(constraints)] = told
    return np.column_stack([values, readings])


def as_asked(points: np.ndarray, space: Space) -> np.ndarray:
    """Points of the space, with the very numbers and the type that a run would ask for."""
    return space.snapped(points).astype(np.int32 if space.integer_rows else float) + 0


def _from_arrays(
    given: Any, space: Space, told: list[str], objectives: int
) -> tuple[np.ndarray, ...]:
    if not isinstance(given, tuple | list) or len(given) not in (2, 3):
        raise TypeError(f"known must be {_FORMS}; got {given!r:.200}")
    points = rows_from("the points of known", given[0], space)
    values = told_values(given[1], len(points), objectives, "known")
    shape, rest = (len(points), len(told)), np.asarray(given[2:], float)
    if rest.size != np.prod(shape) or (rest.size and rest.shape[1:2] != shape[:1]):
        wanted = f"(points, values, constraints), with {len(told)} numbers for each point"
        raise ValueError(f"known must be {wanted if told else '(points, values)'}")
    return points, values, rest.reshape(shape)


def _from_table(
    table: Table, space: Space, readings: list[str], told: list[str], objectives: int
) -> tuple[np.ndarray, ...]:
    """A row without a value has failed if it is a log's, and otherwise is yet to be measured."""
    points = table.points(space, readings)
    several = objectives > 1
    values = table.several_values(objectives) if several else table.values(space, readings)[:, None]
    given = np.array([table.numbers(name) for name in told]).reshape(len(told), len(values)).T
    errors = table.texts("error")
    is_paid = ~np.isnan(values).all(axis=1)
    if errors is not None:
        is_paid |= np.array([error != ABANDONED for error in errors], bool)
    if (states := table.texts("state")) is not None:  # Optuna's pruned trials have values too
        is_paid &= np.array([state != "PRUNED" for state in states], bool)
    if len(values) and not is_paid.any():
        checks.warn(f"no row of {table.source} has a value, so no point is known")
    return points[is_paid], values[is_paid], given[is_paid]


def known_from(given: Any, space: Space, constraints: Constraints) -> Known | None:
    """The option `known`, or None if it holds no point. The constraints must have been called."""
    if isinstance(given, Known):
        return given
    readings = reading_names(constraints)
    told = [
        name for name, is_told in zip(readings, told_columns(constraints), strict=True) if is_told
    ]
    objectives = constraints.objectives
    names = value_names(objectives)
    readings = [*names, *readings]
    given = given.log if isinstance(given, Result) else given
    if isinstance(given, str | os.PathLike):
        table = Table.of_file(Path(given), [*variable_names(space, readings), *names, *told])
        points, values, numbers = _from_table(table, space, readings, told, objectives)
    elif is_frame(given):
        table = Table.of_frame("known", given)
        points, values, numbers = _from_table(table, space, readings, told, objectives)
    else:
        points, values, numbers = _from_arrays(given, space, told, objectives)
    fits = lie_in(points, space)
    if not fits.all():
        checks.warn(
            f"{np.count_nonzero(~fits)} of the {len(fits)} known points are left out, since they "
            "lie outside the space or between its steps. The first is "
            f"{points[~fits][0].tolist()!r:.200}"
        )
    if not fits.any():
        return None
    points = as_asked(points[fits], space)
    return Known(
        points, constraints.table_of(measured_at(points, values[fits], numbers[fits], constraints))
    )


def lie_in(points: np.ndarray, space: Space) -> np.ndarray:
    """(n,) which rows are points of the space."""
    is_finite = np.isfinite(points).all(axis=1)
    return is_finite & space.holds(np.where(is_finite[:, None], points, 0))

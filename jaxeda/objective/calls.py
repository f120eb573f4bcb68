"""Calling an objective as plain Python.

Workers get this module by value, and start quickly because it imports neither JAX nor jaxeda.
"""

import contextlib
import dataclasses
import itertools
import sys
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxeda.objective.constraints import table_of
from jaxeda.objective.returns import number_from, numbers_from, table_from, values_from
from jaxeda.spaces.forms import AsDict

_REFUSALS = (TypeError, ValueError, IndexError, AttributeError)  # of an array's type


@dataclasses.dataclass(kw_only=True)
class Constraints:
    """The constraints of a problem, and how its functions are called.

    Attributes:
        constraints: Each a `Constraint`.
        vectorized: Whether the functions take (n, dim) points at once.
        x64: Whether any JAX code in them computes in float64. None leaves that to the caller.
        form: Makes the points that they take, if those are no rows of numbers.
        objectives: How many values come before the readings.
        bit_types: They get bits in the first of these that they do not refuse.
    """

    constraints: tuple[Any, ...] = ()
    vectorized: bool = False
    x64: bool | None = None
    form: Callable[[Any], Any] | None = None
    objectives: int = 1
    bit_types: tuple[Any, ...] = (np.int32,)

    @property
    def is_plain(self) -> bool:
        """Whether a call gives just one number."""
        return not (self.constraints or self.vectorized) and self.objectives == 1

    @property
    def sizes(self) -> list[int]:
        """How many values each constraint gives. They must have been called."""
        return [constraint.size for constraint in self.constraints]

    def readings(self, points: np.ndarray, constraints: Any = None) -> list[np.ndarray]:
        """What all constraints, or these, give: a row for one point, or one for each of n.

        One whose values are told gives zeros.
        """
        count = len(points) if self.vectorized else None
        return [
            c.readings(np.zeros((count or 1, c.fn.count)), count or 1)
            if c.is_told
            else c.readings(self._returned(c.returned, points), count)
            for c in (self.constraints if constraints is None else constraints)
        ]

    def readings_at(self, points: np.ndarray) -> np.ndarray:
        """(n, r) the readings of (n, dim) points. Those that are told or barred mean nothing."""
        if self.vectorized:
            return np.hstack(self._guarded(points)[0])
        return np.vstack([np.hstack(self._guarded(point)[0]) for point in points])

    @property
    def has_guards(self) -> bool:
        """Whether there may be points at which the objective must not be called."""
        return any(constraint.guards for constraint in self.constraints)

    def barred(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The places of those among (n, dim) points, and the table of their outcome."""
        only = dataclasses.replace(self, constraints=tuple(c for c in self.constraints if c.guards))
        is_allowed = np.ones(len(points), bool)
        for part in [slice(None)] if self.vectorized else range(len(points)):
            with contextlib.suppress(Exception):  # the call will meet that error, and report it
                is_allowed[part] = only._guarded(points[part])[1].squeeze()
        if not len(places := np.flatnonzero(~is_allowed)):
            return places, np.zeros(0)
        readings = self.readings_at(points[places])
        values = np.full((len(places), self.objectives), np.nan)
        return places, self.table_of(np.hstack([values, readings]))

    def _guarded(self, points: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """The readings of the functions, and (n,) at which points the objective may be called."""
        count = len(points) if self.vectorized else 1
        allowed = np.ones(count, bool)
        guards = [c for c in self.constraints if c.guards]
        first = dict(zip(map(id, guards), self.readings(points, guards), strict=True))
        for guard in guards:
            allowed &= ~guard.bars(first[id(guard)])

        def readings_of(c: Any) -> np.ndarray:
            if c.guards:
                return first[id(c)]
            if c.is_told or not allowed.any():
                return np.full((count, c.fn.count if c.is_told else c.size or 1), np.nan)
            return _spread(allowed, self.readings(_among(points, allowed), [c])[0])

        return list(map(readings_of, self.constraints)), allowed

    def table_of(self, measured: np.ndarray) -> np.ndarray:
        """An outcome's table, from (n, M + r) values with their readings."""
        if not self.constraints:
            return measured[:, 0] if self.objectives == 1 else measured
        values, *readings = np.split(measured, np.cumsum([self.objectives, *self.sizes[:-1]]), 1)
        table: np.ndarray = table_of(self.constraints, values, readings)
        return table

    def residuals(self, constraint: Any, point: np.ndarray) -> np.ndarray:
        """(m,) how far each value of one constraint is from holding exactly at one point."""
        rows, count = (point[None], 1) if self.vectorized else (point, None)
        return constraint.residuals(self._returned(constraint.returned, rows), count)[0]

    def _returned(self, fn: Callable[[np.ndarray, Any], Any], rows: np.ndarray) -> Any:
        if rows.dtype.kind == "f":
            return self._called(fn, rows)
        for bit_type in self.bit_types[:-1]:
            with contextlib.suppress(*_REFUSALS):
                returned = self._called(fn, rows.astype(bit_type))
                self.bit_types = (bit_type,)
                return returned
        self.bit_types = self.bit_types[-1:]
        return self._called(fn, rows.astype(self.bit_types[0], copy=False))

    def _called(self, fn: Callable[[np.ndarray, Any], Any], rows: np.ndarray) -> Any:
        """Each function gets a copy of the point, which it may change."""
        point = rows.copy() if self.form is None else self.form(rows)
        try:
            if self.x64 is None or "jax" not in sys.modules:
                return fn(rows, point)
            from jaxeda.core.compat import enable_x64

            with enable_x64(self.x64):
                return fn(rows, point)
        except (TypeError, ValueError) as error:
            self._narrow_for(error)
            return self._called(fn, rows)

    def _narrow_for(self, error: Exception) -> None:
        """Go on in float32 if that may avoid the error, and otherwise raise it."""
        if self.x64 is False or not _mixes_precisions(error):
            raise error
        self.x64 = False


@dataclasses.dataclass
class Call(Constraints):
    """The objective as well. Unless it `is_plain`, a point's value is a row of a table."""

    fn: Callable[..., Any]
    args: tuple[Any, ...] = ()

    def measure(self, points: np.ndarray) -> tuple[Any, dict[Any, Any] | None]:
        """The value of one point, or the (n, M + r) values and readings of any; and the extras."""
        if self.constraints or self.vectorized or self.objectives > 1:
            return self._measure_rows(points)
        if self.form is None and self.x64 is None and points.dtype.kind == "f":
            try:  # `_called`, without the layers that a cheap objective would feel
                returned = self.fn(points.copy(), *self.args)
            except (TypeError, ValueError) as error:
                self._narrow_for(error)
                return self.measure(points)
        else:
            returned = self._returned(self._objective, points)
        if isinstance(returned, float):
            return returned, None
        value, _, extras = parts_of(returned, ())
        return number_from(value), extras

    def _measure_rows(self, points: np.ndarray) -> tuple[np.ndarray, dict[Any, Any] | None]:
        if not (self.vectorized or self.has_guards):  # the usual case, with less ado
            readings = self.readings(points)
            returned = self._returned(self._objective, points)
            value, told, extras = parts_of(returned, self.constraints, self.objectives)
            for place, given in told.items():
                readings[place] = self.constraints[place].readings(given, None)
            return np.concatenate([self._values_from(value, None), *readings], axis=1), extras
        readings, allowed = self._guarded(points)
        values, extras = np.full((len(allowed), self.objectives), np.nan), {}
        for rows in self._called_together(allowed):
            count = int(rows.sum()) if self.vectorized else None
            returned = self._returned(self._objective, _among(points, rows))
            value, told, own = parts_of(returned, self.constraints, self.objectives)
            values[rows] = self._values_from(value, count)
            for place, given in told.items():
                readings[place][rows] = self.constraints[place].readings(given, count)
            for name, extra in (own or {}).items():
                earlier = extras.get(name, [None] * len(rows))
                extras[name] = extra if count is None else _by_row(extra, rows, earlier)
        return np.hstack([values, *readings]), extras or None

    def _called_together(self, allowed: np.ndarray) -> list[np.ndarray]:
        """With as many points as objectives, rows could not be told from columns."""
        if self.objectives == 1 or np.count_nonzero(allowed) != self.objectives:
            return [allowed] if allowed.any() else []
        first = np.arange(len(allowed)) == allowed.argmax()
        return [first, allowed & ~first]

    def _values_from(self, value: Any, count: int | None) -> Any:
        """(n, M) numbers. `count` is None for a function of one point."""
        if self.objectives == 1:
            return [[number_from(value)]] if count is None else numbers_from(value, count)[:, None]
        if count is None:
            return values_from(value, self.objectives)[None]
        return table_from(value, count, self.objectives, may_be_columns=True)

    def __call__(self, points: np.ndarray) -> Any:
        """The value of one point or, if `vectorized`, those of (n, dim) points."""
        measured, _ = self.measure(points)
        if isinstance(measured, float):
            return measured
        return self.table_of(measured) if self.vectorized else self.table_of(measured)[0]

    def _objective(self, rows: np.ndarray, point: Any) -> Any:
        return self.fn(point, *self.args)

    @property
    def further_parts(self) -> dict[str, Any]:
        """What decides its values, apart from `fn` and `args`."""
        parts: dict[str, Any] = {c.name: (c.fn, c.args, c.lower, c.upper) for c in self.constraints}
        if self.form is not None:
            parts["space"] = (
                list(self.form.kinds.items()) if isinstance(self.form, AsDict) else repr(self.form)
            )
        return parts

    def values(self, points: np.ndarray) -> np.ndarray:
        """The values of (n, dim) points, with a row for each."""
        return self(points) if self.vectorized else np.array([self(x) for x in points], float)


def parts_of(
    returned: Any, constraints: Any, objectives: int = 1
) -> tuple[Any, dict[int, Any], dict[Any, Any] | None]:
    """What an objective returned: its value, those of told constraints by their place, extras."""
    told = [place for place, constraint in enumerate(constraints) if constraint.is_told]
    is_several = isinstance(returned, tuple | list) and len(returned) > 1
    has_extras = is_several and isinstance(returned[-1], dict)
    if not (told or has_extras):
        return returned, {}, None
    further = len(told) + has_extras
    if is_several and len(returned) > 1 + further and objectives > 1:  # the values stand alone
        returned = (returned[:-further], *returned[-further:])
    if not is_several or len(returned) != 1 + further:
        parts = [f"[{constraints[p].fn.count} {constraints[p].name}]" for p in told]
        value = "value" if objectives == 1 else f"[{objectives} values]"
        raise ValueError(
            f"the objective must return ({', '.join([value, *parts])}), and may add a dict of "
            f"extras, but returned {returned!r:.200}"
        )
    return (
        returned[0],
        dict(zip(told, returned[1:], strict=False)),
        returned[-1] if has_extras else None,
    )


def _among(points: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    return points if allowed.all() else points[allowed]


def _spread(allowed: np.ndarray, rows: np.ndarray) -> np.ndarray:
    whole = np.full((len(allowed), rows.shape[1]), np.nan)
    whole[allowed] = rows
    return whole


def _by_row(extra: Any, allowed: np.ndarray, others: list[Any]) -> list[Any]:
    """An extra of a vectorized objective has an entry for each point, or is the same for all."""
    is_listed = isinstance(extra, list | tuple) or np.ndim(extra) > 0
    entries = iter(extra) if is_listed and len(extra) == allowed.sum() else itertools.repeat(extra)
    return [next(entries) if is_own else old for is_own, old in zip(allowed, others, strict=True)]


def _mixes_precisions(error: Exception) -> bool:
    """Whether JAX may have refused to join a model's float32 state with float64 points."""
    frames = traceback.walk_tb(error.__traceback__)
    modules = {frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in frames}
    from_jax = "jax" in modules or "JAX" in str(getattr(error, "__notes__", ""))
    return from_jax and any(word in str(error) for word in ("float32", "dtype"))

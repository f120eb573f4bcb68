"""Calling an objective as plain Python.

Workers get this module by value, and start quickly because it imports neither JAX nor jaxeda.
"""

import contextlib
import dataclasses
import sys
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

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
        bit_types: They get bits in the first of these that they do not refuse.
    """

    constraints: tuple[Any, ...] = ()
    vectorized: bool = False
    x64: bool | None = None
    form: Callable[[Any], Any] | None = None
    bit_types: tuple[Any, ...] = (np.int32,)

    def excesses(self, points: np.ndarray) -> np.ndarray:
        """The (1, m) excesses of one point or, if `vectorized`, the (n, m) of (n, dim) points."""
        count = len(points) if self.vectorized else None
        return np.hstack(
            [c.excesses(self._returned(c.returned, points), count) for c in self.constraints]
        )

    def residuals(self, constraint: Any, point: np.ndarray) -> np.ndarray:
        """(m,) how far each value of one constraint is from holding exactly at one point."""
        rows, count = (point[None], 1) if self.vectorized else (point, None)
        return constraint.residuals(self._returned(constraint.returned, rows), count)[0]

    def _returned(self, fn: Callable[[np.ndarray, Any], Any], rows: np.ndarray) -> Any:
        if rows.dtype != np.int32:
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
            if self.x64 is False or not _mixes_precisions(error):
                raise
            self.x64 = False
            return self._called(fn, rows)


@dataclasses.dataclass
class Call(Constraints):
    """The objective as well. Under constraints, a point's value is a row of an outcome's table."""

    fn: Callable[..., Any]
    args: tuple[Any, ...] = ()

    def __call__(self, points: np.ndarray) -> Any:
        """The value of one point or, if `vectorized`, those of (n, dim) points."""
        returned = self._returned(self._objective, points)
        if self.vectorized:
            value = numbers_from(returned, len(points))
            return np.column_stack([value, self.excesses(points)]) if self.constraints else value
        number = returned if isinstance(returned, float) else number_from(returned)
        return np.append(number, self.excesses(points)) if self.constraints else number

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


def _mixes_precisions(error: Exception) -> bool:
    """Whether JAX may have refused to join a model's float32 state with float64 points."""
    frames = traceback.walk_tb(error.__traceback__)
    modules = {frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in frames}
    from_jax = "jax" in modules or "JAX" in str(getattr(error, "__notes__", ""))
    return from_jax and any(word in str(error) for word in ("float32", "dtype"))


def number_from(returned: Any) -> float:
    """The one real number that an objective returned."""
    try:
        return np.nan if np.ma.is_masked(returned) else float(np.asarray(returned).item())
    except (TypeError, ValueError):
        raise ValueError(
            "the objective must return one real number for one point, but returned "
            f"{returned!r:.200}"
        ) from None


def numbers_from(returned: Any, count: int, who: str = "a vectorized objective") -> np.ndarray:
    """The `count` real numbers that `who` gave."""
    is_list = isinstance(returned, list) and len(returned) == count
    if is_list and all(isinstance(item, float) for item in returned):
        return np.array(returned)  # looking for masked items would take ten times as long
    try:
        shape = np.shape(returned)
        if shape in ((count,), (count, 1)) or (shape == () and count == 1):
            array = np.ma.ravel(returned)
            if array.dtype.kind in "fiub":
                return np.ma.filled(array.astype(float), np.nan)
            return np.array([number_from(item) for item in array])
        found = f"has shape {shape}" if shape else f"is {returned!r:.200}"
    except ValueError:
        found = f"is {returned!r:.200}"
    raise ValueError(
        f"{who} must give one real number for each of the {count} points, but what it gave {found}"
    )

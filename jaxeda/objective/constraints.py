"""Constraints as people write them, in one form: `lower <= fn(x) <= upper`.

Workers get this module by value, as they get `calls`.
"""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np


@dataclasses.dataclass(frozen=True)
class Told:
    """Stands for a function whose `count` values come with the objective's, or through `tell`."""

    count: int

    def __call__(self, x: Any) -> np.ndarray:
        return np.zeros(self.count)


@dataclasses.dataclass
class Constraint:
    """A function of a point, or a matrix on its row of numbers, with bounds on what that gives.

    Attributes:
        name: What the user would call it, such as "constraints[2]".
        size: How many values it gives for a point, once that has been seen.
        slack: By how much each bound has been widened, as those of an equality are.
        keep_feasible: Which of its values must be within their bounds for the objective to be
            called. An equality never is one.
        guards: Whether any must.
    """

    name: str
    fn: Callable[..., Any] | np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    args: tuple[Any, ...] = ()
    size: int | None = None
    slack: Any = 0
    keep_feasible: Any = False
    guards: bool = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        self.guards = bool(np.any(self.keep_feasible))

    @property
    def is_told(self) -> bool:
        return isinstance(self.fn, Told)

    @property
    def is_equality(self) -> np.ndarray:
        return np.atleast_1d(self.slack) > 0

    def widened(self, tolerance: Any) -> "Constraint":
        """The constraint with this tolerance on each value whose two bounds are the same."""
        slack = np.where(self.lower == self.upper, tolerance, 0)
        return dataclasses.replace(
            self, lower=self.lower - slack, upper=self.upper + slack, slack=slack
        )

    def residuals(self, returned: Any, count: int | None) -> np.ndarray:
        """(count, size) how far each value lies beyond its bounds, without their slack."""
        values = self.readings(returned, count)
        lower, upper = self._bounds(values.shape[1])
        return np.abs(values - np.clip(values, lower + self.slack, upper - self.slack))

    def returned(self, rows: Any, point: Any) -> Any:
        """What it gives for some rows of numbers, which `point` holds in the user's form."""
        if callable(self.fn):
            return self.fn(point, *self.args)
        if self.fn.shape[1] != rows.shape[-1]:
            sizes = f"{self.fn.shape[1]} columns for {rows.shape[-1]} variables"
            raise ValueError(f"the matrix of {self.name} has {sizes}")
        return rows.astype(float) @ self.fn.T

    def excesses(self, values: Any, xp: Any = np) -> Any:
        """(n, m) how far each of its (n, size) readings lies beyond each of its finite bounds."""
        lower, upper = self._bounds(values.shape[1])
        above, below = np.flatnonzero(upper < np.inf), np.flatnonzero(lower > -np.inf)
        sides = values[:, above] - upper[None, above], lower[None, below] - values[:, below]
        return xp.concatenate(sides, axis=1)

    def bars(self, values: Any, xp: Any = np) -> Any:
        """(n,) for which of its (n, size) readings the objective must not be called."""
        lower, upper = self._bounds(values.shape[1])
        is_met = (values >= lower[None]) & (values <= upper[None])
        return xp.any(~is_met & np.broadcast_to(self.keep_feasible, values.shape), axis=1)

    def readings(self, returned: Any, count: int | None, xp: Any = np) -> Any:
        """(count, size) the numbers that it has returned.

        `count` is None for a function of one point, which gets one row. `xp` is NumPy or JAX's.
        """
        values = self._numbers(returned, count is not None, xp)
        if count is not None and values.shape[:1] != (count,) and values.size != count:
            raise ValueError(
                f"{self.name} must give a number or a row for each of the {count} points, but "
                f"what it gave has shape {values.shape}"
            )
        size = values.size // (count or 1)
        if isinstance(self.fn, Told) and size != self.fn.count:
            raise ValueError(
                f"{self.name}={self.fn.count}, but {size} such values were given for a point"
            )
        self._bounds(size)
        return values.reshape(count or 1, size)

    def _numbers(self, returned: Any, as_columns: bool, xp: Any) -> Any:
        """A list may hold numbers and arrays. Those of a vectorized function are its columns."""
        if isinstance(returned, list | tuple) and returned:
            parts = [self._numbers(part, False, xp) for part in returned]
            return (
                xp.column_stack(parts) if as_columns else xp.concatenate([p.ravel() for p in parts])
            )
        if np.ma.isMaskedArray(returned):
            returned = np.ma.filled(returned.astype(float), np.nan)
        values = returned if hasattr(returned, "aval") else np.asarray(returned)
        if values.dtype.kind == "b":
            raise ValueError(
                f"{self.name} returned True or False. It must return numbers, such as x[0] - 1 "
                "for x[0] <= 1"
            )
        if values.dtype.kind in "OSUc":
            raise ValueError(
                f"{self.name} must return real numbers, but returned {returned!r:.200}"
            )
        return xp.asarray(values).astype(float)

    def _bounds(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        if self.size not in (None, size):
            raise ValueError(
                f"{self.name} gave {size} values for a point, but {self.size} for an earlier one. "
                "Its length must not change"
            )
        self.size = size
        if self.lower.size not in (1, size):
            raise ValueError(
                f"{self.name} gave {size} values, but has bounds for {self.lower.size}"
            )
        return np.broadcast_to(self.lower, size), np.broadcast_to(self.upper, size)


def _takes(fn: Callable[..., Any], count: int) -> bool:
    """Whether it can be called with this many arguments."""
    try:
        inspect.signature(fn).bind(*[None] * count)
    except TypeError:
        return False
    except ValueError:  # a function written in C need not have a signature
        pass
    return True


def _is_count(given: Any) -> bool:
    return isinstance(given, int | np.integer) and not isinstance(given, bool) and bool(given >= 0)


def _from_dict(name: str, given: dict[str, Any]) -> tuple[Any, ...]:
    """SciPy's "ineq" means `fun(x) >= 0`."""
    kind = str(given.get("type")).lower()
    if kind not in ("eq", "ineq") or not callable(given.get("fun")):
        raise ValueError(
            f"{name} is a dict, so it needs a 'type' of 'eq' or 'ineq' and a function 'fun'"
        )
    fn, args = given["fun"], given.get("args", ())
    # SciPy unpacks an array too. A function that cannot take its entries gets it whole.
    is_unpacked = (
        np.ndim(args) > 0 and _takes(fn, 1 + len(args)) if hasattr(args, "ndim") else False
    )
    return fn, 0, 0 if kind == "eq" else np.inf, tuple(args) if is_unpacked else args


def _parts_of(name: str, given: Any, is_equality: bool, args: tuple[Any, ...]) -> tuple[Any, ...]:
    """The function or matrix, the two bounds, and the further arguments."""
    if isinstance(given, Constraint):
        return given.fn, given.lower, given.upper, given.args
    if _is_count(given):
        return Told(int(given)), 0 if is_equality else -np.inf, 0, ()
    if callable(given):
        return given, 0 if is_equality else -np.inf, 0, args * (not _takes(given, 1))
    if isinstance(given, dict):
        return _from_dict(name, given)
    if not (hasattr(given, "lb") and hasattr(given, "ub")):
        raise TypeError(
            f"{name} must be a function, a count, one of SciPy's constraint objects or dicts, or "
            f"a list of those; got {given!r:.200}"
        )
    if hasattr(given, "A"):
        matrix = given.A.toarray() if hasattr(given.A, "toarray") else given.A
        return np.atleast_2d(np.asarray(matrix, float)), given.lb, given.ub, ()
    return getattr(given, "fun", _itself), given.lb, given.ub, ()


def _itself(x: Any) -> Any:
    return x


def _constraint(
    name: str, parts: tuple[Any, ...], is_equality: bool, tolerance: float, keep_feasible: Any
) -> Constraint:
    fn, lower, upper, args = parts
    lower, upper = np.broadcast_arrays(*(np.asarray(b, float).ravel() for b in (lower, upper)))
    if not np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf)):
        raise ValueError(f"{name} has bounds that no value meets: {lower} and {upper}")
    if is_equality and np.any(lower < upper):
        raise ValueError(f"{name} is an inequality: pass it in constraints")
    args = tuple(args) if isinstance(args, list | tuple) else (args,)
    kept = np.ravel(keep_feasible).astype(bool) & (lower < upper) & (not isinstance(fn, Told))
    return Constraint(name, fn, lower, upper, args, keep_feasible=kept).widened(tolerance)


def constraints_from(
    inequalities: Any,
    equalities: Any,
    tolerance: float,
    args: tuple[Any, ...],
    feasible_only: bool = False,
) -> tuple[Constraint, ...]:
    """The options `constraints` and `equalities`. A function that needs `args` gets them."""
    found = []
    for option, given in (("constraints", inequalities), ("equalities", equalities)):
        if isinstance(given, list | tuple):
            named = {f"{option}[{place}]": item for place, item in enumerate(given)}
        else:
            named = {} if given is None else {option: given}
        for name, item in named.items():
            if _is_count(item) and not item:
                continue
            parts = _parts_of(name, item, option == "equalities", args)
            kept = feasible_only or getattr(item, "keep_feasible", False)
            found.append(_constraint(name, parts, option == "equalities", tolerance, kept))
    if feasible_only and not any(constraint.guards for constraint in found):
        raise ValueError(
            "feasible_only needs constraints that are functions, and so can be checked before the "
            "objective is called. Equalities and counts cannot"
        )
    return tuple(found)


def table_of(constraints: tuple[Constraint, ...], value: Any, readings: Any, xp: Any = np) -> Any:
    """(n, M + m) an outcome's table, from (n, M) values and each constraint's (n, size) readings.

    A point that is barred has no value, and only the constraints that guard count for it.
    """
    pairs = list(zip(constraints, readings, strict=True))
    excesses = [constraint.excesses(own, xp) for constraint, own in pairs]
    if bars := [constraint.bars(own, xp) for constraint, own in pairs if constraint.guards]:
        is_barred = xp.any(xp.stack(bars), axis=0)
        value = xp.where(is_barred[:, None], np.nan, value)
        excesses = [
            own if constraint.guards else xp.where(is_barred[:, None], 0.0, own)
            for constraint, own in zip(constraints, excesses, strict=True)
        ]
    return xp.concatenate([value, *excesses], axis=1)

"""Calling an objective as plain Python.

Workers get this module by value, and start quickly because it imports neither JAX nor jaxeda.
"""

import dataclasses
import sys
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np


@dataclasses.dataclass
class Call:
    """A function with its further arguments.

    Attributes:
        vectorized: Whether it maps (n, dim) points to (n,) values.
        x64: Whether any JAX code in it computes in float64. None leaves that to the caller.
    """

    fn: Callable[..., Any]
    args: tuple[Any, ...] = ()
    vectorized: bool = False
    x64: bool | None = None

    def __call__(self, points: np.ndarray) -> Any:
        """The value of one point or, if `vectorized`, those of (n, dim) points."""
        try:
            # The function gets a copy, which it may change.
            fn = self.fn if self.x64 is None else self._in_precision
            returned = fn(points.copy(), *self.args)
        except (TypeError, ValueError) as error:
            if self.x64 is False or not _mixes_precisions(error):
                raise
            self.x64 = False
            return self(points)
        if self.vectorized:
            return numbers_from(returned, len(points))
        return returned if isinstance(returned, float) else number_from(returned)

    def _in_precision(self, *arguments: Any) -> Any:
        if "jax" not in sys.modules:
            return self.fn(*arguments)
        from jaxeda.core.compat import enable_x64

        with enable_x64(bool(self.x64)):
            return self.fn(*arguments)

    def values(self, points: np.ndarray) -> np.ndarray:
        """The (n,) values of (n, dim) points."""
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

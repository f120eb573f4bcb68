"""Points in the forms that users' functions take.

Workers get this module by value, so it imports neither JAX nor jaxeda.
"""

import collections
import dataclasses
from typing import Any

import numpy as np


def own_copy(value: Any) -> Any:
    """A copy of plain containers and arrays, at any depth. Other objects stay the same ones."""
    kind = type(value)
    if kind in (list, tuple):
        return kind(map(own_copy, value))
    if kind is dict:
        return {key: own_copy(item) for key, item in value.items()}
    if kind is np.ndarray and value.dtype == object:
        return np.fromiter(map(own_copy, value.flat), object, value.size).reshape(value.shape)
    return value.copy() if kind in (set, bytearray, np.ndarray, collections.deque) else value


@dataclasses.dataclass(frozen=True)
class AsDict:
    """Makes a dict of a row of numbers, by the type or else the choices that each name has."""

    kinds: dict[str, Any]

    def __call__(self, rows: np.ndarray) -> dict[str, Any]:
        """(n, dim) rows give an array for each name."""
        convert = self._value if rows.ndim == 1 else self._values
        pairs = zip(self.kinds.items(), rows.T, strict=True)
        return {name: convert(kind, numbers) for (name, kind), numbers in pairs}

    @staticmethod
    def _value(kind: Any, number: float) -> Any:
        if np.isnan(number):  # the best point of a run that saw no valid value
            return np.nan
        return own_copy(kind[int(number)]) if isinstance(kind, tuple) else kind(number)

    def _values(self, kind: Any, numbers: np.ndarray) -> np.ndarray:
        if not isinstance(kind, tuple):
            return numbers.astype(kind)
        chosen = self.column(kind)[numbers.astype(int)]
        if chosen.dtype != object:
            return chosen
        return np.fromiter(map(own_copy, chosen), object, len(chosen))

    @staticmethod
    def column(values: tuple[Any, ...]) -> np.ndarray:
        """Choices as an array: of their type if they share a plain one, or else of objects."""
        if {type(value) for value in values} in ({int}, {float}, {bool}):
            return np.array(values)
        return np.fromiter(values, object, len(values))

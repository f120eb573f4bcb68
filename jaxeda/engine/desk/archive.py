"""The evaluated points from which models learn."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxeda.protocol.outcome import Outcome

_MOST_POINTS = 1500
_MOST_NUMBERS = 2**21


class Archive(NamedTuple):
    """Points in the order in which they came.

    Attributes:
        places: (n, d) in the cube.
        table: (n, 1 + m) the costs and the constraint values.
        starts: (n,) the number of the fresh start that each belongs to, or 0.
    """

    places: np.ndarray
    table: np.ndarray
    starts: np.ndarray

    @classmethod
    def empty(cls, dim: int, constraints: int) -> "Archive":
        """Before the first point."""
        return cls(np.zeros((0, dim)), np.zeros((0, 1 + constraints)), np.zeros(0, int))

    @property
    def has_value(self) -> np.ndarray:
        """(n,) which points have not failed."""
        return np.isfinite(self.table).all(axis=1)

    @property
    def order(self) -> np.ndarray:
        """The rows that have a value, best first by the feasibility rule."""
        order = np.lexsort((self.table[:, 0], Outcome(self.table).violations))
        return order[self.has_value[order]]

    def at(self, rows: np.ndarray) -> "Archive":
        """Those rows."""
        return Archive(*(column[rows] for column in self))

    def after(self, new: "Archive", best_of: Callable[["Archive"], np.ndarray]) -> "Archive":
        """A full one keeps the best points, the last, and the first, which lie far apart."""
        whole = Archive(*map(np.concatenate, zip(self, new, strict=True)))
        count, dim = whole.places.shape
        room = max(min(_MOST_POINTS, _MOST_NUMBERS // dim), 16)
        if count <= room:
            return whole
        kept = (
            best_of(whole)[: room // 4],
            np.arange(room // 8),
            np.arange(count - room // 2, count),
        )
        return whole.at(np.unique(np.concatenate(kept)))

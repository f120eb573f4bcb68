"""Which variables of a box are not plain real numbers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxeda.kernels.arrays import library_of

# An algorithm searches a little less than half a unit beyond an integer's bounds, so that the
# first and the last value are as likely as the others.
HALF = 0.5 - 2.0**-12


class Grid(NamedTuple):
    """The values of a variable whose gene counts steps from an origin.

    Attributes:
        decimals: Those that every value has, so that three steps of 0.1 are 0.3. None keeps all.
        log: Whether the origin and the steps are those of its log10.
    """

    place: int
    origin: float
    step: float
    decimals: int | None
    log: bool = False

    def numbers(self, genes: Any) -> Any:
        """The values of some genes, in NumPy or in JAX as they come."""
        numbers = self.origin + self.step * genes.round()
        numbers = 10**numbers if self.log else numbers
        return numbers if self.decimals is None else numbers.round(self.decimals) + 0.0

    def genes(self, numbers: Any) -> Any:
        """The genes of the nearest values."""
        scaled = library_of(numbers).log10(numbers) if self.log else numbers
        return ((scaled - self.origin) / self.step).round()


class Kinds(NamedTuple):
    """The places of such variables. A choice is an integer that numbers its values from 0."""

    integer: tuple[int, ...] = ()
    choices: tuple[tuple[int, int], ...] = ()  # each with the count of its values
    log: tuple[int, ...] = ()
    grids: tuple[Grid, ...] = ()

    @property
    def has_scales(self) -> bool:
        """Whether some variable is searched on another scale than its own."""
        return bool(self.log or self.grids)

    def among(self, free: np.ndarray) -> "Kinds":
        """The kinds as an algorithm sees them: without the fixed variables and the scales."""
        places = (np.cumsum(free) - 1).tolist()
        whole = sorted({*self.integer, *(grid.place for grid in self.grids)})
        return Kinds(
            integer=tuple(places[i] for i in whole if free[i]),
            choices=tuple((places[i], count) for i, count in self.choices if free[i]),
        )


def mask_of(places: tuple[int, ...], dim: int) -> np.ndarray:
    """(dim,) true at these places."""
    mask = np.zeros(dim, bool)
    mask[list(places)] = True
    return mask


def replaced_at(places: tuple[int, ...], new: Any, old: Any) -> Any:
    """(..., dim) points that are `new` at these places, in NumPy or in JAX as they come."""
    xp = library_of(old)
    return xp.where(np.broadcast_to(mask_of(places, old.shape[-1]), old.shape), new, old)


def rounded(integer: tuple[int, ...], points: Any) -> Any:
    """(..., dim) points with whole numbers at these places, and no -0 among those."""
    return replaced_at(integer, points.round() + 0.0, points) if integer else points


def on_grids(grids: tuple[Grid, ...], convert: Callable[[Grid, Any], Any], points: Any) -> Any:
    """(..., dim) points in which each variable that has a grid is converted."""
    for grid in grids:
        points = replaced_at((grid.place,), convert(grid, points[..., grid.place, None]), points)
    return points


def integer_places(flags: Any, dim: int) -> tuple[int, ...]:
    """The places that a user's flag, or list of flags, marks. SciPy's zeros and ones count."""
    marks = np.asarray(flags)
    if (
        marks.dtype.kind not in "biu"
        or marks.shape not in ((), (dim,))
        or np.any(marks != (marks > 0))
    ):
        raise ValueError(
            f"integer must be True or False, or list one of those for each of the {dim} "
            f"variables; got {flags!r:.200}"
        )
    return tuple(np.flatnonzero(np.broadcast_to(marks, dim)).tolist())

"""How the genes of an algorithm stand for the user's numbers, where they are not the same."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxeda.kernels.arrays import library_of
from jaxeda.spaces.kinds import HALF, Grid, Kinds, on_grids, replaced_at, rounded


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Fixed:
    """The variables that equal bounds fix. An algorithm sees only the others.

    Attributes:
        values: (dim,) the value of each fixed variable.
        source: For each variable, its column among the free ones, or -1 if it is fixed.
    """

    values: Any
    source: tuple[int, ...] = dataclasses.field(metadata={"static": True})

    def fill_in(self, free: Any) -> Any:
        """Whole (..., dim) points from their free variables, in NumPy or in JAX as they come."""
        xp = library_of(free)
        source = np.array(self.source, np.int32)
        spread = free[..., np.maximum(source, 0)]
        is_free = xp.broadcast_to(source >= 0, spread.shape)
        return xp.where(is_free, spread, xp.broadcast_to(self.values, spread.shape))

    def spread(self, array: np.ndarray, axes: int) -> np.ndarray:
        """An array whose last `axes` axes run over the free variables, with 0 for the others."""
        source = np.array(self.source)
        for axis in range(-axes, 0):
            nothing = np.zeros_like(array.take([0], axis))
            array = np.concatenate([array, nothing], axis).take(source, axis)
        return array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Coding:
    """How the genes of an algorithm stand for the user's numbers.

    Attributes:
        kinds: An integer is its gene, rounded. The gene of a variable on a log scale is its log10,
            and that of one on a grid counts its steps.
        ends: (2, dim) the bounds, which a power of ten could pass by rounding. If they are traced,
            they alone know which variables are fixed.
    """

    fixed: Fixed | None
    kinds: Kinds = dataclasses.field(metadata={"static": True})
    ends: Any

    def numbers(self, genes: Any) -> Any:
        """The whole (..., dim) points of some genes, in NumPy or in JAX as they come."""
        points = genes if self.fixed is None else self.fixed.fill_in(genes)
        points = on_grids(self.kinds.grids, Grid.numbers, points)
        if self.ends is not None:
            xp, log = library_of(genes), self.kinds.log
            lower, upper = (xp.broadcast_to(end, points.shape) for end in self.ends)
            if log:
                powers = 10 ** replaced_at(log, points, 0 * points)
                points = replaced_at(log, xp.clip(powers, lower, upper), points)
            if self.kinds.grids or not log:
                points = xp.clip(points, lower, upper)
        return rounded(self.kinds.integer, points)

    def genes(self, points: Any) -> Any:
        """The genes of (..., dim) points, in NumPy or in JAX as they come."""
        xp, log = library_of(points), self.kinds.log
        genes = replaced_at(log, xp.log10(replaced_at(log, points, xp.ones_like(points))), points)
        genes = on_grids(self.kinds.grids, Grid.genes, genes)
        return genes if self.fixed is None else genes[..., np.array(self.fixed.source) >= 0]

    def gene_bounds(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An integer on a log scale also gets all that rounds to its first and last value."""
        places = tuple(grid.place for grid in self.kinds.grids if grid.log)
        ends = replaced_at(places, lower - HALF, lower), replaced_at(places, upper + HALF, upper)
        return self.genes(ends[0]), self.genes(ends[1])


def coding_of(lower: np.ndarray, upper: np.ndarray, kinds: Kinds) -> Coding | None:
    """The coding of variables between these bounds, or None if they are their own genes."""
    free = upper > lower
    source = np.where(free, np.cumsum(free) - 1, -1)
    fixed = None if free.all() else Fixed(np.where(free, 0, lower), tuple(source.tolist()))
    log = tuple(place for place in kinds.log if free[place])
    coded = Kinds(kinds.integer, log=log, grids=tuple(g for g in kinds.grids if free[g.place]))
    ends = np.stack([lower, upper]) if coded.has_scales else None
    return Coding(fixed, coded, ends) if fixed or coded != Kinds() else None

"""What an algorithm is given of a space, and how its genes stand for the user's points."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.spaces.box import Bits, Space
from jaxeda.spaces.kinds import Kinds, replaced_at, rounded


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
        xp: Any = jnp if isinstance(free, Array) else np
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
        kinds: An integer is its gene, rounded. The gene of a variable on a log scale is its log10.
        ends: (2, dim) the bounds, which a power of ten could pass by rounding.
    """

    fixed: Fixed | None
    kinds: Kinds = dataclasses.field(metadata={"static": True})
    ends: Any

    def numbers(self, genes: Any) -> Any:
        """The whole (..., dim) points of some genes, in NumPy or in JAX as they come."""
        points = genes if self.fixed is None else self.fixed.fill_in(genes)
        if self.kinds.log:
            xp: Any = jnp if isinstance(genes, Array) else np
            powers = 10 ** replaced_at(self.kinds.log, points, 0 * points)
            lower, upper = (xp.broadcast_to(end, points.shape) for end in self.ends)
            points = replaced_at(self.kinds.log, xp.clip(powers, lower, upper), points)
        return rounded(self.kinds.integer, points)


@dataclasses.dataclass(frozen=True)
class Search:
    """What an algorithm is given, and how its genes are read if they are not the user's points."""

    space: Space
    x0: np.ndarray | None
    coding: Coding | None = None

    @property
    def fixed(self) -> Fixed | None:
        """The variables that the algorithm is spared."""
        return None if self.coding is None else self.coding.fixed

    @property
    def single_point(self) -> bool:
        """Whether all variables are fixed. The space then has one, which changes nothing."""
        return self.fixed is not None and max(self.fixed.source) < 0

    def points_of(self, genes: np.ndarray) -> np.ndarray:
        """The user's (n, dim) points, as float64 or int32, for the genes of the algorithm."""
        if isinstance(self.space, Bits):
            octets = np.ascontiguousarray(genes, "<u4").view(np.uint8)
            bits = np.unpackbits(octets, axis=1, count=self.space.dim, bitorder="little")
            return bits.astype(np.int32)
        points = genes.astype(np.float64, copy=False)
        return points if self.coding is None else self.coding.numbers(points)

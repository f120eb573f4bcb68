"""The points that an algorithm asks for."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.packing import unpack
from jaxeda.spaces.kinds import rounded
from jaxeda.spaces.space import Space


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Batch:
    """The points that an algorithm wants evaluated. Its shape never changes during a run.

    Attributes:
        genes: The points as the algorithm stores them: (n, dim) reals or (n, words) packed bits.
        valid: (n,) which rows count. The costs of the others are ignored.
        bits: The length of a bit string, or None for real variables.
        integer: The places of the variables whose genes are rounded.
    """

    genes: Array
    valid: Array
    bits: int | None = dataclasses.field(metadata={"static": True})
    integer: tuple[int, ...] = dataclasses.field(default=(), metadata={"static": True})

    @property
    def points(self) -> Array:
        """(n, dim) real numbers, or zeros and ones."""
        if self.bits is None:
            return rounded(self.integer, self.genes)
        return unpack(self.genes, self.bits)


def unevaluated(*shape: int) -> Array:
    """The costs of points that have none yet; they lose every comparison."""
    return jnp.full(shape, jnp.inf, dtype=float)


def batch_of(space: Space, genes: Array, valid: Array | None = None) -> Batch:
    """A batch of `genes`, in which all rows count unless `valid` says otherwise."""
    valid = jnp.ones(len(genes), bool) if valid is None else valid
    return Batch(genes, valid, space.bits, space.kinds.integer)

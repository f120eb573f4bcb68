"""The points that an algorithm asks for."""

from typing import Any, ClassVar, Protocol, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeda.kernels.arrays import real
from jaxeda.kernels.packing import unpack
from jaxeda.kernels.pareto import worst_if_missing
from jaxeda.spaces.kinds import rounded
from jaxeda.spaces.space import Space


class Source(Protocol):
    """A pytree that draws any rows of a batch anew, in groups such as mirrored pairs."""

    group: ClassVar[int]

    def block(self, start: Any, size: int) -> Array:
        """(size, dim) genes. Both numbers are multiples of `group`."""

    def __getitem__(self, row: Any) -> Array:
        """The genes of one row."""


@jax.tree_util.register_pytree_with_keys_class
class Batch:
    """The points that an algorithm wants evaluated. Its shape never changes during a run.

    Args:
        points: (n, dim) numbers.
        valid: (n,) which rows count, by default all. The others cost nothing of the budget, and
            `tell` gets infinite costs for them.

    >>> Batch(jnp.zeros((3, 2)), valid=jnp.arange(3) < 2).valid.tolist()
    [True, True, False]
    """

    genes: Array  # the points as a space stores them, such as (n, words) packed bits
    valid: Array
    bits: int | None = None
    integer: tuple[int, ...] = ()  # the places of the genes that are rounded
    source: Source | None = None  # where there is one, compiled code never computes all `genes`

    def __init__(self, points: Array, valid: Array | None = None) -> None:
        self.genes = points
        self.valid = jnp.ones(jnp.shape(points)[:1], bool) if valid is None else valid

    @property
    def points(self) -> Array:
        """(n, dim) real numbers, or zeros and ones."""
        if self.bits is None:
            return rounded(self.integer, self.genes)
        return unpack(self.genes, self.bits)

    @property
    def rows(self) -> Any:
        """What gives the genes of a row by its index."""
        return self.genes if self.source is None else self.source

    def whole_groups(self, rows: int) -> int:
        """The least size of a `part` that holds so many rows."""
        return rows if self.source is None else rows + -rows % self.source.group

    def part(self, start: Any, size: int) -> Self:
        """The batch of `size` neighbouring rows."""
        valid = lax.dynamic_slice_in_dim(self.valid, start, size)
        if self.source is None:
            genes = lax.dynamic_slice_in_dim(self.genes, start, size)
        else:
            genes = self.source.block(start, size)
        return self.tree_unflatten((self.bits, self.integer), (genes, valid))

    def counting(self, valid: Array) -> Self:
        """The same points, of which these count."""
        return self.tree_unflatten((self.bits, self.integer), (self.genes, valid, self.source))

    def __repr__(self) -> str:
        return f"Batch({self.genes!r}, valid={self.valid!r})"

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        name = jax.tree_util.GetAttrKey
        children = [(name(field), getattr(self, field)) for field in ("genes", "valid", "source")]
        return children, (self.bits, self.integer)

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], arrays: Any) -> Self:
        batch = object.__new__(cls)
        vars(batch).update(zip(("genes", "valid", "source"), arrays, strict=False))
        batch.bits, batch.integer = static
        return batch


def unevaluated(*shape: int) -> Array:
    """The costs of points that have none yet; they lose every comparison."""
    return jnp.full(shape, jnp.inf, dtype=float)


def batch_of(space: Space, genes: Array, valid: Array | None = None) -> Batch:
    """A batch of `genes`, in which all rows count unless `valid` says otherwise."""
    batch = Batch(genes, valid)
    batch.bits, batch.integer = space.bits, space.kinds.integer
    return batch


def cleaned(costs: Any, valid: Array, several: bool = False) -> Array:
    """The costs of a batch, infinite where they are NaN or their row does not count.

    With `several`, they may have a column for each objective.
    """
    costs = real(costs)
    if several and costs.ndim == 2 and len(costs) == len(valid):
        return jnp.where(valid[:, None], worst_if_missing(costs), jnp.inf)
    if costs.shape != valid.shape:
        raise ValueError(f"costs must have shape {valid.shape}, got {costs.shape}")
    return jnp.where(valid & ~jnp.isnan(costs), costs, jnp.inf)

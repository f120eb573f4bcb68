"""Orders of items."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.core import checks
from jaxeda.core.machine import host_memory, require_memory
from jaxeda.kernels import draws
from jaxeda.kernels.orders import ranks
from jaxeda.spaces.space import Space, fixed_draws


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Permutation(Space):
    """The orders of `dim` items. A point holds each of the integers 0 to `dim` - 1 once.

    Args:
        numbered_from: What the command line calls item 0, when it prints an order or reads
            `--x0`. The readers make it 1, as their files do. In Python, items always count from 0.

    >>> Permutation(50).dim
    50
    """

    dim: int
    numbered_from: int = dataclasses.field(default=0, kw_only=True, compare=False, repr=False)
    contents = "permutations"
    integer_rows = True

    def __post_init__(self) -> None:
        first = checks.whole_number("numbered_from", self.numbered_from, minimum=0)
        object.__setattr__(self, "numbered_from", first)
        object.__setattr__(self, "dim", checks.whole_number("dim, the number of items,", self.dim))
        require_memory(f"Permutation({self.dim})", 32 * self.dim, "Use fewer items.", host_memory())

    def checked(self, name: str, points: Any, first: int = 0) -> np.ndarray:
        """The user's points, whose items count from `first`, as (n, dim) rows."""
        rows = super().checked(name, points)
        for place in np.flatnonzero(~self.holds(rows - first))[:1]:
            raise ValueError(
                f"{name} must hold each of the items {first} to {first + self.dim - 1} once, but "
                f"{f'row {place} ' * (len(rows) > 1)}{_fault(rows[place], first)}"
            )
        return (rows - first).astype(np.int32)

    def holds(self, points: np.ndarray) -> np.ndarray:
        return np.all(np.sort(points, axis=1) == np.arange(self.dim), axis=1)

    def probes(self, count: int, near: bool = False, x0: np.ndarray | None = None) -> np.ndarray:
        unit = fixed_draws(count, self.dim)
        return np.argsort(-unit if near else unit, axis=1).astype(np.int32)

    def corners(self, x0: np.ndarray | None) -> np.ndarray:
        rising = np.arange(self.dim, dtype=np.int32)
        return np.stack([rising, rising[::-1]])

    def describe(self) -> dict[str, Any]:
        return {"kind": "Permutation", "dim": self.dim, "numbered_from": self.numbered_from}

    def sample(self, key: Array, count: int) -> Array:
        return draws.permutations(key, (count, self.dim))

    def clip(self, points: Array) -> Array:
        """The nearest order to some numbers is that of their ranks."""
        return ranks(jnp.asarray(points))

    def encode(self, points: Array) -> Array:
        return self.clip(points)

    def encode_on_host(self, points: np.ndarray) -> np.ndarray:
        return points.astype(np.int32)

    def decode(self, genes: np.ndarray) -> np.ndarray:
        return np.array(genes, np.int32)


def _fault(row: np.ndarray, first: int) -> str:
    """Why a row is no order."""
    items = np.arange(first, first + len(row))
    if len(strangers := row[~np.isin(row, items)]):
        is_shifted = np.array_equal(np.sort(row) - row.min() + first, items)
        advice = f", and seems to count from {row.min():.10g}" * is_shifted
        return f"holds {strangers[0]:.10g}{advice}"
    counts = np.bincount((row - first).astype(int), minlength=len(row))
    return f"repeats item {items[counts > 1][0]} and lacks item {items[counts == 0][0]}"

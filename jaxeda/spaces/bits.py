"""Strings of bits."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.core import checks
from jaxeda.core.machine import host_memory, require_memory
from jaxeda.kernels import draws
from jaxeda.kernels.packing import WORD, pack, prefix_mask, unpack, word_count
from jaxeda.spaces.space import Space, fixed_draws


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Bits(Space):
    """Strings of `dim` bits.

    >>> Bits(600).dim
    600
    """

    dim: int
    contents = "bits"
    integer_rows = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", checks.whole_number("dim, the number of bits,", self.dim))
        require_memory(f"Bits({self.dim})", 32 * self.dim, "Use fewer bits.", host_memory())

    @property
    def bits(self) -> int:  # type: ignore[override]
        return self.dim

    def checked(self, name: str, points: Any) -> np.ndarray:
        rows = super().checked(name, points)
        if not np.all((rows == 0) | (rows == 1)):
            raise ValueError(f"{name} must hold only zeros and ones for a Bits space")
        return rows.astype(np.int32)

    def holds(self, points: np.ndarray) -> np.ndarray:
        return np.all((points == 0) | (points == 1), axis=1)

    def probes(self, count: int, near: bool = False, x0: np.ndarray | None = None) -> np.ndarray:
        unit = fixed_draws(count, self.dim)
        return (unit > 0.5 if near else unit < 0.5).astype(np.int32)

    def corners(self, x0: np.ndarray | None) -> np.ndarray:
        return np.repeat(np.array([[0], [1]], np.int32), self.dim, axis=1)

    def describe(self) -> dict[str, Any]:
        return {"kind": "Bits", "dim": self.dim}

    def sample(self, key: Array, count: int) -> Array:
        return unpack(self.random_genes(key, count), self.dim)

    def clip(self, points: Array) -> Array:
        return _are_ones(points).astype(jnp.int32)

    def random_genes(self, key: Array, count: int) -> Array:
        words = word_count(self.dim)
        return draws.words(key, (count, words)) & prefix_mask(self.dim, words)[None]

    def encode(self, points: Array) -> Array:
        return pack(_are_ones(points))

    def encode_on_host(self, points: np.ndarray) -> np.ndarray:
        padded = np.pad(points.astype(np.uint8), ((0, 0), (0, -self.dim % WORD)))
        return np.packbits(padded, axis=1, bitorder="little").view("<u4")

    def decode(self, genes: np.ndarray) -> np.ndarray:
        octets = np.ascontiguousarray(genes, "<u4").view(np.uint8)
        return np.unpackbits(octets, axis=1, count=self.dim, bitorder="little").astype(np.int32)


def _are_ones(points: Array) -> Array:
    return jnp.asarray(points).astype(jnp.float32) > 0.5

"""What every kind of space can do."""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.core import checks
from jaxeda.spaces.coding import Coding, Fixed
from jaxeda.spaces.kinds import Kinds

NO_SCALE = "scale is the first step away from x0, so it needs x0 and real variables"


class Space(abc.ABC):
    """A set of points, each a row of `dim` numbers. An algorithm stores them as *genes*.

    Attributes:
        contents: What an error says that it holds.
        bits: How many bits its genes pack, or None if a gene is a number.
        integer_rows: Whether its points are rows of int32 numbers, and not of floats.
        default_precision: That of a run whose user names none.
        branches: How many times `traced` traces its function.
    """

    dim: int
    contents: ClassVar[str]
    kinds: Kinds = Kinds()
    default_precision = "float64"
    branches = 1
    bits: int | None = None
    integer_rows = False

    # The user's points, in NumPy.

    @property
    def form(self) -> Callable[[Any], Any] | None:
        """Makes the user's point of a row, or a batch of (n, dim) rows, if that is no row."""
        return None

    @property
    def gives_integers(self) -> bool:
        """Whether the objective gets numbers of an integer type."""
        return self.integer_rows or (self.form is not None and bool(self.kinds.integer))

    def rows_of(self, name: str, given: Any) -> Any:
        """The numbers of points in the user's form. Anything else is left as it is."""
        return given

    def traced(self, fn: Callable[[Any], Array], row: Array, as_batch: bool) -> Array:
        """`fn` of the point of a traced row, or of a batch that holds only that point."""
        return fn(self.traced_point(row[None] if as_batch else row))

    def traced_point(self, row: Array) -> Any:
        """The point of a traced row, as a pytree of arrays."""
        return row

    def traced_rows(self, name: str, given: Any) -> Any:
        """`rows_of` for points that may be traced."""
        return given

    def checked(self, name: str, points: Any) -> np.ndarray:
        """The user's points as (n, dim) rows."""
        rows = checks.number_array(name, self.rows_of(name, points))
        if rows.ndim > 2 or rows.shape[-1] != self.dim:
            raise ValueError(
                f"{name} must have shape (n, {self.dim}) or ({self.dim},), got {rows.shape}"
            )
        return np.atleast_2d(rows)

    def checked_start(self, x0: Any) -> np.ndarray:
        """`x0` as (n, dim) rows, all of which lie in the space."""
        if not len(rows := self.checked("x0", x0)):
            raise ValueError("x0 is empty")
        return rows

    def snapped(self, points: np.ndarray) -> np.ndarray:
        """(n, dim) rows with each integer, and each variable that has steps, on its nearest."""
        return points

    @abc.abstractmethod
    def holds(self, points: np.ndarray) -> np.ndarray:
        """(n,) which finite rows are points of the space, once they are `snapped`."""

    def checked_scale(self, scale: Any) -> np.ndarray:
        """`scale` as one positive step for each variable."""
        raise ValueError(NO_SCALE)

    def search(self, x0: np.ndarray | None, scale: np.ndarray | None, precision: str) -> Search:
        """What an algorithm is given, for checked arguments."""
        return Search(self, x0)

    def reported(self, rows: np.ndarray, found: np.ndarray, dtype: Any) -> np.ndarray:
        """The best points of runs as a result holds them. Not every run has `found` one."""
        return rows

    @abc.abstractmethod
    def probes(self, count: int, near: bool = False, x0: np.ndarray | None = None) -> np.ndarray:
        """(count, dim) points at which to try a function. They are the same on every machine.

        They come from where a search starts or, with `near`, from the surroundings of `x0` or else
        of 0. There the values of a wide box are small enough to show a small difference.
        """

    @abc.abstractmethod
    def corners(self, x0: np.ndarray | None) -> np.ndarray:
        """(2, dim) the points with the lowest and the highest integers of where a search starts."""

    @abc.abstractmethod
    def describe(self) -> dict[str, Any]:
        """The plain data that results and checkpoints hold; see `spaces.saved`."""

    # An algorithm's points and genes, in JAX.

    @property
    def is_open(self) -> bool:
        """Whether some variable lacks a bound, and has only a range to start in."""
        return False

    def closed(self) -> Space:
        """All of the space, for an algorithm that cannot leave where it starts."""
        return self

    def in_working_precision(self) -> Self:
        """The space with its numbers in the precision that is in force."""
        return self

    def prepared(self) -> Self:
        """The space as a state holds it."""
        return jax.tree.map(jnp.asarray, self.in_working_precision())

    @abc.abstractmethod
    def sample(self, key: Array, count: int) -> Array:
        """(count, dim) uniform points from where a search starts."""

    @abc.abstractmethod
    def clip(self, points: Array) -> Array:
        """The nearest points of the space to some (..., dim) points."""

    def random_genes(self, key: Array, count: int) -> Array:
        """The genes of `sample`."""
        return self.sample(key, count)

    @abc.abstractmethod
    def encode(self, points: Array) -> Array:
        """The genes of the nearest points of the space to some (n, dim) numbers."""

    def encode_on_host(self, points: np.ndarray) -> np.ndarray:
        """The genes of (n, dim) points of the space, in NumPy."""
        return points

    @abc.abstractmethod
    def decode(self, genes: np.ndarray) -> np.ndarray:
        """The (n, dim) rows that some genes stand for, on the host."""


def fixed_draws(count: int, dim: int) -> np.ndarray:
    """(count, dim) uniform numbers from a stream that NumPy has frozen."""
    return np.random.RandomState(0).random_sample((count, dim))


@dataclasses.dataclass(frozen=True)
class Search:
    """What an algorithm is given, and how its genes are read if they are not the user's points."""

    space: Space
    x0: Any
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
        rows = self.space.decode(genes)
        return rows if self.coding is None else self.coding.numbers(rows)

    def numbers_of(self, points: np.ndarray) -> np.ndarray:
        """The user's (n, dim) points as the algorithm's own space has them, which is as `x0`."""
        if self.single_point:
            return np.zeros((len(points), 1))
        return points if self.coding is None else self.coding.genes(points)

    def points_at(self, numbers: np.ndarray) -> np.ndarray:
        """The way back from `numbers_of`."""
        return numbers if self.coding is None else self.coding.numbers(numbers)

"""A share of the population as a mask, so that a grid of its values needs one program.

A share fixes shapes. In a batch, every lane gets the rows of the largest and masks the surplus.
That suits only an algorithm whose random draws do not depend on the number of those rows.
"""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxeda.kernels.arrays import indices
from jaxeda.protocol.algorithm import is_native
from jaxeda.protocol.settings import fields_of, fraction, share_of
from jaxeda.spaces.space import Space


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Masked:
    """In place of a share: the first `count` of so many `rows`."""

    count: Any
    rows: int = dataclasses.field(metadata={"static": True})


class Selected(NamedTuple):
    """The best of a population: so many `rows`, of which all count unless `valid` says less."""

    rows: int
    valid: Array | None


def maskable_fraction(default: float, least: Callable[[Any, Space], int] = lambda *_: 1) -> Any:
    """A `fraction` that the algorithm reads through `selected`.

    Args:
        least: Gives, from the algorithm and the space, the fewest rows that change no other shape.
    """
    metadata = {**fraction(default).metadata, "least": least}
    return dataclasses.field(default=default, metadata=metadata)


def selected(population_size: int, share: float | Masked) -> Selected:
    """The part of a population that a share stands for."""
    if isinstance(share, Masked):
        return Selected(share.rows, indices(share.rows) < share.count)
    return Selected(share_of(population_size, share), None)


def _maskable_field(algorithm: Any) -> Any:
    """A subclass of the user's may read the share as a number."""
    fields = fields_of(algorithm) if is_native(type(algorithm)) else ()
    return next((field for field in fields if "least" in field.metadata), None)


def maskable_count(algorithm: Any, space: Space) -> int | None:
    """The rows of the algorithm's share, if it can run with more."""
    if (field := _maskable_field(algorithm)) is None:
        return None
    count = share_of(algorithm.population_size, getattr(algorithm, field.name))
    return count if count >= field.metadata["least"](algorithm, space) else None


def with_mask(algorithm: Any, rows: int) -> Any:
    """The algorithm with its share as a part of so many rows."""
    name, masked = _maskable_field(algorithm).name, copy.copy(algorithm)
    count = share_of(algorithm.population_size, getattr(algorithm, name))
    object.__setattr__(masked, name, Masked(np.asarray(count, np.int32), rows))
    return masked

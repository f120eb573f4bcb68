"""Travelling salesman problems, with the distances of TSPLIB (Reinelt 1991)."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxeda import Permutation, Problem
from jaxeda.kernels.arrays import library_of, real
from jaxeda.kernels.orders import inverse
from jaxeda_problems._exact import exact_bound, require_exact

_MOST_IN_A_MATRIX = 512  # cities
_PI, _EARTH = 3.141592, 6378.388  # as TSPLIB defines them


def _nearest(lengths: Any) -> Any:
    """Halves go up, where `round` would take them to the even number."""
    return library_of(lengths).floor(lengths + 0.5)


def _squared(a: Any, b: Any) -> Any:
    """The maximum keeps a compiler from fusing a product with the sum, which rounds otherwise."""
    return library_of(a).maximum((a - b) * (a - b), 0).sum(axis=-1)


def degrees(places: Any) -> Any:
    """Of numbers that are written as degrees.minutes."""
    whole = library_of(places).trunc(places)
    return whole + 5 * (places - whole) / 3


def _on_earth(a: Any, b: Any) -> Any:
    xp, a, b = library_of(a), _PI * degrees(a) / 180, _PI * degrees(b) / 180
    across, along = xp.cos(a[..., 1] - b[..., 1]), xp.cos(a[..., 0] - b[..., 0])
    cosine = ((1 + across) * along - (1 - across) * xp.cos(a[..., 0] + b[..., 0])) / 2
    return xp.floor(_EARTH * xp.arccos(xp.clip(cosine, -1, 1)) + 1)


_NORMS: dict[str, Callable[[Any, Any], Any]] = {
    "EUC": lambda a, b: _nearest(library_of(a).sqrt(_squared(a, b))),
    "MAN": lambda a, b: _nearest(abs(a - b).sum(axis=-1)),
    "MAX": lambda a, b: _nearest(abs(a - b).max(axis=-1)),
}
# The distances between (..., 2) or (..., 3) places, in NumPy or in JAX as they come.
DISTANCES = {f"{name}_{axes}D": norm for name, norm in _NORMS.items() for axes in (2, 3)} | {
    "CEIL_2D": lambda a, b: library_of(a).ceil(library_of(a).sqrt(_squared(a, b))),
    "ATT": lambda a, b: _pseudo_euclidean(_squared(a, b)),
    "GEO": _on_earth,
}


def _pseudo_euclidean(squares: Any) -> Any:
    """⌈√(squares / 10)⌉, also where a compiler turns the division into a product."""
    xp = library_of(squares)
    nearest = _nearest(xp.sqrt(squares / 10))
    return xp.where(10 * nearest * nearest < squares, nearest + 1, nearest)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Tours(Problem):
    """A problem with the (n, 2) `coordinates` at which to draw its items, if it has any."""

    coordinates: np.ndarray | None = dataclasses.field(default=None, kw_only=True)


@functools.cache
def _length(rule: str | None, largest: int) -> Callable[..., Array]:
    def length(numbers: Array, x: Array) -> Array:
        """The `numbers` are places if there is a `rule`, and otherwise distances."""
        require_exact("The lengths of these tours", largest)
        table, ahead = jnp.asarray(numbers), jnp.roll(x, -1)
        if rule is None:
            return jnp.sum(real(table[x, ahead]))
        if jnp.result_type(float) == jnp.float32:
            raise ValueError(
                "the distances among so many cities are computed as needed, and float32 would "
                "round some wrongly. Use precision='float64', or jax.enable_x64 around your loop"
            )
        return jnp.sum(DISTANCES[rule](table[x], table[ahead]))

    return length


def _missing_edges(edges: Array, x: Array) -> Array:
    """How many of the (m, 2) edges the tour lacks."""
    places = inverse(jnp.asarray(x))
    gaps = jnp.abs(places[edges[:, 0]] - places[edges[:, 1]])
    return jnp.sum(real((gaps != 1) & (gaps != len(x) - 1)))


def tours(
    name: str, rule: str | None, numbers: np.ndarray, fixed: np.ndarray, drawn: np.ndarray | None
) -> Tours:
    """The shortest closed tour that has the (m, 2) `fixed` edges.

    The `numbers` are places for a `rule` of `DISTANCES`, and with None the (n, n) distances.
    """
    count = len(numbers)
    if rule is not None and count <= _MOST_IN_A_MATRIX:
        numbers, rule = DISTANCES[rule](numbers[:, None], numbers[None]), None
    if rule is None:
        numbers = np.where(np.eye(count, dtype=bool), 0, numbers)  # some files hold a filler there
        largest = np.abs(numbers).max(axis=1).sum()
    else:
        largest = count * (np.pi * _EARTH if rule == "GEO" else np.ptp(numbers, axis=0).sum() + 1)
    return Tours(
        Partial(_length(rule, exact_bound(name, largest)), numbers),
        Permutation(count, numbered_from=1),
        constraints=Partial(_missing_edges, fixed) if len(fixed) else None,
        host=False,
        name=name,
        coordinates=drawn,
    )

"""Search spaces: a box of real variables, or a string of bits."""

import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxeda.core import checks, draws
from jaxeda.core.arrays import real
from jaxeda.core.machine import host_memory, require_memory
from jaxeda.core.packing import pack, prefix_mask, word_count


@jax.tree_util.register_pytree_with_keys_class
class Box:
    """Real variables, each between a lower and an upper bound.

    Args:
        lower, upper: One number for all variables, or one for each.
        dim: The number of variables. Needed when both bounds are single numbers.
        bounded: If False, the box only says where the search starts.

    >>> Box(-5, 5, dim=3)
    Box(lower=-5.0, upper=5.0, dim=3)
    >>> Box([0, -1], [1e-6, 1e3]).dim
    2
    """

    lower: Any
    upper: Any
    bounded: bool

    def __init__(
        self, lower: ArrayLike, upper: ArrayLike, dim: int | None = None, *, bounded: bool = True
    ) -> None:
        low, high = _bound("lower", lower), _bound("upper", upper)
        lengths = {name: len(a) for name, a in (("lower", low), ("upper", high)) if a.ndim}
        if dim is not None:
            lengths["dim"] = checks.whole_number("dim", dim)
        if not lengths:
            raise ValueError("Box needs dim when lower and upper are single numbers")
        if len(set(lengths.values())) > 1:
            raise ValueError(f"Box was given different numbers of variables: {lengths}")
        dim = max(lengths.values())
        require_memory(f"A Box with dim={dim}", 32 * dim, "Lower dim.", host_memory())
        low, high = np.full(dim, low), np.full(dim, high)
        if np.any(low >= high):
            i = np.argmax(low >= high)
            raise ValueError(
                f"lower must be below upper, but variable {i} has lower={low[i]}, upper={high[i]}"
            )
        low.flags.writeable = high.flags.writeable = False
        self.lower, self.upper, self.bounded = low, high, checks.boolean("bounded", bounded)

    @property
    def dim(self) -> int:
        """The number of variables."""
        return self.lower.shape[-1]

    @property
    def width(self) -> Any:
        """upper - lower."""
        return self.upper - self.lower

    def __repr__(self) -> str:
        if not isinstance(self.lower, np.ndarray):
            return f"Box(lower={self.lower!r}, upper={self.upper!r})"
        low, high = (
            a.item(0) if np.all(a == a.item(0)) else a.tolist() for a in (self.lower, self.upper)
        )
        tail = "" if self.bounded else ", bounded=False"
        return f"Box(lower={low}, upper={high}, dim={self.dim}{tail})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Box) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], bool]:
        name = jax.tree_util.GetAttrKey
        return [(name("lower"), self.lower), (name("upper"), self.upper)], self.bounded

    @classmethod
    def tree_unflatten(cls, bounded: bool, bounds: Any) -> Self:
        box = object.__new__(cls)
        (box.lower, box.upper), box.bounded = bounds, bounded
        return box


def _bound(name: str, value: ArrayLike) -> np.ndarray:
    try:
        bound = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a number or a list of numbers, got {value!r}") from None
    if bound.ndim > 1 or bound.size == 0:
        raise ValueError(f"{name} must be a number or a flat list, got shape {bound.shape}")
    if not np.all(np.abs(bound) < 1e300):
        raise ValueError(
            f"{name} must be finite. To search without bounds, give a start box and bounded=False"
        )
    return bound


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Bits:
    """Strings of `dim` bits.

    >>> Bits(600).dim
    600
    """

    dim: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", checks.whole_number("dim, the number of bits,", self.dim))


Space = Box | Bits


def in_working_precision(box: Box) -> Box:
    """The box with its bounds rounded inward, so that no rounded point falls outside it."""
    if not isinstance(box.lower, np.ndarray):
        return jax.tree.map(real, box)
    with np.errstate(over="ignore", invalid="ignore"):
        lower, upper = (bound.astype(jnp.result_type(float)) for bound in (box.lower, box.upper))
        lower = np.where(lower < box.lower, np.nextafter(lower, np.inf), lower)
        upper = np.where(upper > box.upper, np.nextafter(upper, -np.inf), upper)
        if not np.all((lower <= upper) & np.isfinite(upper - lower)):
            raise ValueError("the bounds do not fit in float32. Use precision='float64'")
    return Box.tree_unflatten(box.bounded, (lower, upper))


def random_points(key: Array, space: Space, count: int) -> Array:
    """Uniform points: (count, dim) reals, or (count, words) packed bits."""
    if isinstance(space, Bits):
        words = word_count(space.dim)
        return draws.words(key, (count, words)) & prefix_mask(space.dim, words)[None]
    points = space.lower[None] + draws.uniform(key, (count, space.dim)) * space.width[None]
    return jnp.minimum(points, space.upper[None])


def start_points(key: Array, space: Space, count: int, x0: Array | None) -> Array:
    """A first population: the rows of `x0`, filled up to `count` with uniform points."""
    points = random_points(key, space, count)
    if x0 is None:
        return points
    given = jnp.atleast_2d(jnp.asarray(x0))
    if len(given) > count:
        raise ValueError(
            f"x0 has {len(given)} points, but the first population holds {count}. "
            "Pass fewer points or raise population_size"
        )
    given = pack(given) if isinstance(space, Bits) else clip(space, real(given))
    return points.at[: len(given)].set(given)


def clip(box: Box, points: Array) -> Array:
    """Move each coordinate of (..., dim) points to the nearest value that the box allows."""
    if not box.bounded:
        far = float(jnp.finfo(points.dtype).max) ** 0.25  # squares and their sums stay finite
        return jnp.clip(points, -far, far)
    shape = points.shape
    return jnp.clip(points, jnp.broadcast_to(box.lower, shape), jnp.broadcast_to(box.upper, shape))


def redraw_outside(key: Array, box: Box, points: Array) -> Array:
    """Replace each coordinate of (n, dim) points that left its bounds with a uniform one."""
    return jnp.where(clip(box, points) == points, points, random_points(key, box, len(points)))


def checked_points(name: str, points: ArrayLike, space: Space) -> np.ndarray:
    """The user's points as an (n, dim) array of float64, or of int32 for bits."""
    try:
        array = np.asarray(points, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers") from None
    if array.ndim not in (1, 2) or array.shape[-1] != space.dim:
        raise ValueError(
            f"{name} must have shape (n, {space.dim}) or ({space.dim},), got {array.shape}"
        )
    if isinstance(space, Box):
        return np.atleast_2d(array)
    if not np.all((array == 0) | (array == 1)):
        raise ValueError(f"{name} must hold only zeros and ones for a Bits space")
    return np.atleast_2d(array).astype(np.int32)

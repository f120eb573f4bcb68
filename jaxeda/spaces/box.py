"""Search spaces: a box of real and integer variables, or a string of bits."""

import dataclasses
import numbers
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxeda.core import checks
from jaxeda.core.machine import host_memory, require_memory
from jaxeda.kernels import draws
from jaxeda.kernels.arrays import real
from jaxeda.kernels.packing import pack, prefix_mask, word_count
from jaxeda.spaces.kinds import HALF, Kinds, integer_places, mask_of, replaced_at

_AS_GOOD_AS_INFINITE = 1e300


@jax.tree_util.register_pytree_with_keys_class
class Box:
    """Real or integer variables, each between a lower and an upper bound.

    Args:
        lower, upper: One number for all variables, or one for each. None or an infinity is no
            bound. Equal bounds fix a variable.
        dim: The number of variables. Needed when both bounds are single numbers.
        bounded: If False, the box only says where the search starts.
        integer: True for the variables that take only whole numbers: one flag, or one for each.

    >>> Box(-5, 5, dim=3)
    Box(lower=-5.0, upper=5.0, dim=3)
    >>> Box([0, None, 4], [None, 1, 4])
    Box(lower=[0.0, -inf, 4.0], upper=[inf, 1.0, 4.0], dim=3)
    >>> Box(0, 9.5, integer=[True, False])
    Box(lower=0.0, upper=[9.0, 9.5], dim=2, integer=[True, False])
    """

    lower: Any
    upper: Any
    bounded: bool
    kinds: Kinds = Kinds()

    def __init__(
        self,
        lower: Any,
        upper: Any,
        dim: int | None = None,
        *,
        bounded: bool = True,
        integer: Any = False,
    ) -> None:
        low = _bound("lower", lower, -np.inf)
        high = _bound("upper", upper, np.inf)
        lengths = {name: len(a) for name, a in (("lower", low), ("upper", high)) if a.ndim}
        if dim is not None:
            lengths["dim"] = checks.whole_number("dim", dim)
        if np.ndim(integer) == 1 and len(integer):
            lengths["integer"] = len(integer)
        if not lengths:
            raise ValueError("Box needs dim when lower and upper are single numbers")
        if len(set(lengths.values())) > 1:
            raise ValueError(f"Box was given different numbers of variables: {lengths}")
        dim = max(lengths.values())
        require_memory(f"A Box with dim={dim}", 32 * dim, "Lower dim.", host_memory())
        low, high = np.full(dim, low), np.full(dim, high)
        if np.any(low > high):
            i = np.argmax(low > high)
            raise ValueError(
                f"lower must be below upper, but variable {i} has lower={low[i]}, upper={high[i]}"
            )
        self.kinds = Kinds(integer_places(integer, dim))
        _require_exact(self.kinds.integer, dim, lower, upper)
        low, high = _whole_ranges(self.kinds.integer, low, high)
        low.flags.writeable = high.flags.writeable = False
        self.lower, self.upper, self.bounded = low, high, checks.boolean("bounded", bounded)
        if not (self.bounded or is_plain(self)):
            raise ValueError(
                "with bounded=False the box says where the search starts, so its bounds must be "
                "finite and apart"
            )

    @property
    def dim(self) -> int:
        """The number of variables."""
        return self.lower.shape[-1]

    @property
    def width(self) -> Any:
        """upper - lower."""
        return self.upper - self.lower

    @property
    def integer(self) -> np.ndarray:
        """(dim,) which variables take only whole numbers."""
        return mask_of(self.kinds.integer, self.dim)

    @property
    def is_choice(self) -> np.ndarray:
        """(dim,) which of those number values that have no order."""
        return mask_of(tuple(place for place, _ in self.kinds.choices), self.dim)

    def name_of(self, place: int) -> str:
        """What an error calls a variable."""
        return f"variable {place}"

    def __repr__(self) -> str:
        if not isinstance(self.lower, np.ndarray):
            return f"Box(lower={self.lower!r}, upper={self.upper!r})"
        low, high = (
            a.item(0) if np.all(a == a.item(0)) else a.tolist() for a in (self.lower, self.upper)
        )
        tail = "" if self.bounded else ", bounded=False"
        if self.kinds.integer:
            tail += f", integer={bool(self.integer.all()) or self.integer.tolist()}"
        return f"Box(lower={low}, upper={high}, dim={self.dim}{tail})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Box) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], tuple[bool, Kinds]]:
        name = jax.tree_util.GetAttrKey
        leaves = [(name("lower"), self.lower), (name("upper"), self.upper)]
        return leaves, (self.bounded, self.kinds)

    @classmethod
    def tree_unflatten(cls, static: tuple[bool, Kinds], bounds: Any) -> Self:
        box = object.__new__(cls)
        box.lower, box.upper = bounds
        box.bounded, box.kinds = static
        return box


def box_between(lower: Any, upper: Any, kinds: Kinds = Box.kinds, bounded: bool = True) -> Box:
    """A box of (dim,) bounds that need no check, and may be traced."""
    return Box.tree_unflatten((bounded, kinds), (lower, upper))


def _require_exact(integer: tuple[int, ...], dim: int, *bounds: Any) -> None:
    """An integer's bound must not move when it becomes a float."""
    for bound in bounds if integer else ():
        given = np.broadcast_to(np.asarray(bound, object), dim)
        for place in integer:
            end = given[place]
            whole = int(end) if isinstance(end, numbers.Integral) else 0
            if abs(whole) < _AS_GOOD_AS_INFINITE and float(whole) != whole:
                raise ValueError(
                    f"variable {place} is an integer with the bound {end}, but beyond 2**53, "
                    "float64 skips whole numbers. Search for its offset from a base, or write "
                    "None for no bound"
                )


def _whole_ranges(
    integer: tuple[int, ...], lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    first = replaced_at(integer, np.ceil(lower) + 0.0, lower)
    last = replaced_at(integer, np.floor(upper), upper)
    if np.any(first > last):
        i = np.argmax(first > last)
        raise ValueError(
            f"variable {i} is an integer, but its range from {lower[i]} to {upper[i]} holds "
            "no integer"
        )
    return first, last


class Structured(Box):
    """A box whose points the user sees in another form than as rows of numbers."""

    @property
    def form(self) -> Callable[[Any], Any]:
        """Makes the user's point of a NumPy row, or a batch of them of (n, dim) rows."""
        raise NotImplementedError

    @property
    def branches(self) -> int:
        """How many times `traced` traces its function."""
        return 1

    def point(self, row: ArrayLike) -> Any:
        """The point that a row of numbers stands for, such as a row of `result.best_x`."""
        return self.form(checked_points("row", row, self)[0])

    def rows_of(self, name: str, given: Any) -> Any:
        """The numbers of points in the user's form. Anything else is left as it is."""
        raise NotImplementedError

    def traced(self, fn: Callable[[Any], Array], row: Array, as_batch: bool) -> Array:
        """`fn` of the point of a traced row, or of a batch that holds only that point."""
        raise NotImplementedError


def _bound(name: str, value: Any, no_bound: float) -> np.ndarray:
    try:
        given = np.asarray(value)
        if given.dtype == object:
            given = np.where(np.equal(given, None), no_bound, given)  # type: ignore[call-overload]
        bound = given.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be a number or a list of numbers, got {value!r}") from None
    if bound.ndim > 1 or bound.size == 0:
        raise ValueError(f"{name} must be a number or a flat list, got shape {bound.shape}")
    bound = np.where(np.abs(bound) >= _AS_GOOD_AS_INFINITE, np.copysign(np.inf, bound), bound)
    if np.any(np.isnan(bound) | (bound == -no_bound)):
        raise ValueError(f"{name} must be finite, or None or {no_bound} for no bound: {value!r}")
    return bound


def is_plain(box: Box) -> bool:
    """Whether all bounds are finite and apart, as those of an algorithm's box must be."""
    return bool(np.all(np.isfinite(box.width) & (box.width > 0)))


@jax.tree_util.register_pytree_with_keys_class
class Region(Box):
    """A finite box in which a search starts, inside wider `limits` that it may not leave.

    Attributes:
        guessed: Whether the ranges of open variables follow from `x0` alone, with no `scale`.
    """

    limits: Box
    guessed: bool = False

    def __init__(
        self, lower: ArrayLike, upper: ArrayLike, limits: Box, guessed: bool = False
    ) -> None:
        super().__init__(lower, upper, bounded=False)
        self.limits, self.kinds, self.guessed = limits, limits.kinds, guessed

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], tuple[bool, Kinds]]:
        leaves, _ = super().tree_flatten_with_keys()
        limits = jax.tree_util.GetAttrKey("limits"), self.limits
        return [*leaves, limits], (self.guessed, self.kinds)

    @classmethod
    def tree_unflatten(cls, static: tuple[bool, Kinds], bounds: Any) -> Self:
        guessed, kinds = static
        region = super().tree_unflatten((False, kinds), bounds[:2])
        region.limits, region.guessed = bounds[2], guessed
        return region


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


def far() -> float:
    """Where a search without bounds ends. Squares and their sums stay finite there."""
    return float(jnp.finfo(jnp.result_type(float)).max) ** 0.25


def limits_of(box: Box) -> Box:
    """The bounds that no point may pass. They are finite: `far()` stands for no bound."""
    if isinstance(box, Region):
        return box.limits
    if box.bounded:
        return box
    end = jnp.full_like(box.lower, far())
    return box_between(-end, end, box.kinds)


def in_working_precision(box: Box) -> Box:
    """The box with its bounds rounded inward, so that no rounded point falls outside it."""
    if not isinstance(box.lower, np.ndarray):
        return jax.tree.map(real, box)
    if not is_plain(box) or box.kinds.log:
        raise ValueError(
            "an algorithm's own init needs finite bounds that are apart. jaxeda.run and "
            "jaxeda.Optimizer also take open bounds, fixed variables and log scales"
        )
    kinds = box.kinds
    ends = _rounded_inward(*_widened(kinds, box.lower, box.upper))
    if not isinstance(box, Region):
        return box_between(*ends, kinds, box.bounded)
    limits = box.limits
    lowest = np.where(np.isinf(limits.lower), np.minimum(box.lower, 0) - far(), limits.lower)
    highest = np.where(np.isinf(limits.upper), np.maximum(box.upper, 0) + far(), limits.upper)
    limits = box_between(*_rounded_inward(*_widened(kinds, lowest, highest)), kinds)
    return Region.tree_unflatten((box.guessed, kinds), (*ends, limits))


def _widened(kinds: Kinds, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, with all that rounds to an integer's first and last value."""
    return (
        replaced_at(kinds.integer, np.ceil(lower.astype(float)) - HALF, lower),
        replaced_at(kinds.integer, np.floor(upper.astype(float)) + HALF, upper),
    )


def _rounded_inward(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(over="ignore", invalid="ignore"):
        low, high = (bound.astype(jnp.result_type(float)) for bound in (lower, upper))
        fits = np.isfinite(high - low)
        low = np.where(low < lower, np.nextafter(low, np.inf), low)
        high = np.where(high > upper, np.nextafter(high, -np.inf), high)
    if not np.all(fits & (low <= high)):
        raise ValueError("the bounds do not fit in float32. Use precision='float64'")
    return low, high


def random_points(key: Array, space: Space, count: int) -> Array:
    """Uniform points: (count, dim) reals, or (count, words) packed bits."""
    if isinstance(space, Bits):
        words = word_count(space.dim)
        return draws.words(key, (count, words)) & prefix_mask(space.dim, words)[None]
    points = space.lower[None] + draws.uniform(key, (count, space.dim)) * space.width[None]
    return jnp.minimum(points, space.upper[None])


class TooManyPointsError(ValueError):
    """`x0` has more rows than the `room` that the first population has for them."""

    def __init__(self, given: int, room: int) -> None:
        super().__init__(
            f"x0 has {given} points, but the first population holds {room}. "
            "Pass fewer points or raise population_size"
        )
        self.room = room


def start_points(key: Array, space: Space, count: int, x0: Array | None) -> Array:
    """A first population: the rows of `x0`, filled up to `count` with uniform points."""
    return led_by(x0, space, random_points(key, space, count))


def led_by(x0: Array | None, space: Space, points: Array) -> Array:
    """`points` with the rows of `x0` in the first places."""
    if x0 is None:
        return points
    given = jnp.atleast_2d(jnp.asarray(x0))
    if len(given) > len(points):
        raise TooManyPointsError(len(given), len(points))
    given = pack(given) if isinstance(space, Bits) else clip(space, real(given))
    return points.at[: len(given)].set(given)


def clip(box: Box, points: Array) -> Array:
    """Move each coordinate of (..., dim) points to the nearest value that the box allows."""
    limits = limits_of(box)
    lower = jnp.broadcast_to(limits.lower, points.shape)
    upper = jnp.broadcast_to(limits.upper, points.shape)
    return jnp.clip(points, lower, upper)


def redraw_outside(key: Array, box: Box, points: Array) -> Array:
    """Replace each coordinate of (n, dim) points that left its bounds with a uniform one."""
    return jnp.where(clip(box, points) == points, points, random_points(key, box, len(points)))


def checked_points(name: str, points: ArrayLike, space: Space) -> np.ndarray:
    """The user's points as an (n, dim) array of float64, or of int32 for bits."""
    points = space.rows_of(name, points) if isinstance(space, Structured) else points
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

"""Real and integer variables between bounds, and the region of them in which a search starts."""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxeda.core import checks
from jaxeda.core.machine import host_memory, require_memory
from jaxeda.kernels import draws
from jaxeda.kernels.arrays import has_tracers, real
from jaxeda.spaces.coding import coding_of
from jaxeda.spaces.kinds import Kinds, integer_places, mask_of, on_grids, rounded
from jaxeda.spaces.ranges import (
    around,
    checked_bound,
    far,
    require_exact,
    require_whole_numbers_fit,
    rounded_inward,
    traced_bound,
    whole_ranges,
    with_margins,
)
from jaxeda.spaces.space import Search, Space, fixed_draws

_ON_STEP = 1e-6  # of a step


@jax.tree_util.register_pytree_with_keys_class
class Box(Space):
    """Real or integer variables, each between a lower and an upper bound.

    Args:
        lower, upper: One number for all variables, or one for each. None or an infinity is no
            bound. Equal bounds fix a variable. For `search`, they may be traced.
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
    contents = "reals, integers or choices"
    guessed = has_scale = False  # see `Region`

    def __init__(
        self,
        lower: Any,
        upper: Any,
        dim: int | None = None,
        *,
        bounded: bool = True,
        integer: Any = False,
    ) -> None:
        if has_tracers((lower, upper)):
            ends = traced_bound(lower, -np.inf), traced_bound(upper, np.inf)
            lower, upper = np.zeros(ends[0].shape), np.ones(ends[1].shape)
            Box.__init__(self, lower, upper, dim, bounded=bounded, integer=integer)
            self.lower, self.upper = (jnp.broadcast_to(end, self.dim) for end in ends)
            return
        low = checked_bound("lower", lower, -np.inf)
        high = checked_bound("upper", upper, np.inf)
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
        require_exact(self.kinds.integer, dim, lower, upper)
        low, high = whole_ranges(self.kinds.integer, low, high)
        low.flags.writeable = high.flags.writeable = False
        self.lower, self.upper, self.bounded = low, high, checks.boolean("bounded", bounded)
        if not (self.bounded or self.is_plain):
            raise ValueError(
                "with bounded=False the box says where the search starts, so its bounds must be "
                "finite and apart"
            )

    @property
    def dim(self) -> int:  # type: ignore[override]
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

    @property
    def is_plain(self) -> bool:
        """Whether all bounds are finite and apart, as those of an algorithm's box must be."""
        return bool(np.all(np.isfinite(self.width) & (self.width > 0)))

    @property
    def lacks_bound(self) -> np.ndarray:
        """(dim,) which variables lack a bound."""
        return np.isinf(self.width)

    def checked_start(self, x0: Any) -> np.ndarray:
        points = super().checked_start(x0)
        if not np.all(np.isfinite(points)):
            raise ValueError("x0 must be finite")
        outside = self.bounded & ((points < self.lower) | (points > self.upper))
        for row, i in np.argwhere(outside)[:1]:
            raise ValueError(
                f"x0 lies outside the bounds: {self.name_of(i)} is {points[row, i]}, "
                f"not in [{self.lower[i]}, {self.upper[i]}]"
            )
        for row, i in np.argwhere(points != rounded(self.kinds.integer, points))[:1]:
            raise ValueError(f"{self.name_of(i)} is an integer, but in x0 it is {points[row, i]}")
        snapped = self.snapped(points)
        for row, i in np.argwhere(~self._is_near(points, snapped))[:1]:
            raise ValueError(
                f"{self.name_of(i)} is {points[row, i]} in x0, which lies between its steps"
            )
        return snapped

    def snapped(self, points: np.ndarray) -> np.ndarray:
        even = tuple(grid for grid in self.kinds.grids if not grid.log)
        points = on_grids(even, lambda grid, x: grid.numbers(grid.genes(x)), points)
        return rounded(self.kinds.integer, points)

    def _is_near(self, points: np.ndarray, snapped: np.ndarray) -> np.ndarray:
        """Which numbers are on their steps but for rounding, as 3 * 0.1 is."""
        slack = np.zeros(self.dim)
        for grid in self.kinds.grids:
            slack[grid.place] = 0 if grid.log else _ON_STEP * grid.step
        return np.abs(points - snapped) <= slack

    def holds(self, points: np.ndarray) -> np.ndarray:
        snapped = self.snapped(points)
        is_inside = (snapped >= self.lower) & (snapped <= self.upper) | (not self.bounded)
        return np.all(is_inside & self._is_near(points, snapped), axis=1)

    def checked_scale(self, scale: Any) -> np.ndarray:
        steps = checks.number_array("scale", self.rows_of("scale", scale))
        if steps.shape not in ((1,), (self.dim,)) or not np.all(np.isfinite(steps) & (steps > 0)):
            raise ValueError(
                f"scale must be a positive number, or {self.dim} of them, got {scale!r:.200}"
            )
        return np.broadcast_to(steps, self.dim)

    def _start_ranges(
        self, x0: np.ndarray | None, scale: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The finite lower and upper end of the range in which each variable starts.

        That is around `x0` if a `scale` is given, and otherwise between the bounds. A variable that
        lacks a bound starts around `x0`, or else as near to 0 as it may, with a step of its size.
        """
        guesses = np.clip(0, self.lower, self.upper)[None] if x0 is None else x0
        if scale is None:
            scale = np.where(self.lacks_bound, np.maximum(np.abs(guesses).max(axis=0), 1), np.inf)
        elif not self.bounded:
            return around(guesses, scale, -np.inf, np.inf)
        return around(guesses, scale, self.lower, self.upper)

    def _stated_ends(self) -> np.ndarray:
        """(2, dim) the bounds that the user has given, with 0 for the others."""
        return np.nan_to_num(np.stack([self.lower, self.upper]), posinf=0, neginf=0)

    def search(self, x0: np.ndarray | None, scale: np.ndarray | None, precision: str) -> Search:
        numbers = self._stated_ends() if x0 is None else np.vstack([self._stated_ends(), x0])
        require_whole_numbers_fit(numbers, self.integer, precision, self.name_of)
        free = self.width > 0
        coding = coding_of(self.lower, self.upper, self.kinds)
        if not free.any():
            return Search(Box(0, 1, 1), None, coding)
        genes = np.asarray if coding is None else coding.genes
        kinds = self.kinds.among(free)
        low, high = (
            coding.gene_bounds(self.lower, self.upper) if coding else (self.lower, self.upper)
        )
        box = box_between(low, high, kinds, self.bounded)
        if scale is not None or self.lacks_bound.any():
            lower, upper = self._start_ranges(x0, scale)
            endless = np.full(box.dim, np.inf)
            limits = box if box.bounded else box_between(-endless, endless, kinds)
            box = Region(lower[free], upper[free], limits, guessed=x0 is not None and scale is None)
        return Search(box, None if x0 is None else genes(x0), coding)

    def reported(self, rows: np.ndarray, found: np.ndarray, dtype: Any) -> np.ndarray:
        return np.where(found[:, None], rows, np.nan).astype(dtype)

    def probes(self, count: int, near: bool = False, x0: np.ndarray | None = None) -> np.ndarray:
        unit = fixed_draws(count, self.dim)
        lower, upper = self._start_ranges(x0)
        if near:
            guess = np.clip(0 if x0 is None else x0[0], lower, upper)
            reach = np.maximum(np.abs(guess), 1) / 2
            lower, upper = np.maximum(lower, guess - reach), np.minimum(upper, guess + reach)
            unit = 1 - unit
        return self.snapped(np.minimum(lower + unit * (upper - lower), upper))

    def corners(self, x0: np.ndarray | None) -> np.ndarray:
        lower, upper = self._start_ranges(x0)
        return np.where(self.integer, [np.ceil(lower), np.floor(upper)], self.probes(2, x0=x0))

    def describe(self) -> dict[str, Any]:
        domain: dict[str, Any] = {"kind": "Box", "dim": self.dim}
        for end in ("lower", "upper"):  # JSON has no infinity
            domain[end] = [None if math.isinf(b) else b for b in getattr(self, end).tolist()]
        domain["bounded"] = self.bounded
        return domain | ({"integer": self.integer.tolist()} if self.kinds.integer else {})

    @property
    def limits(self) -> "Box":
        """The bounds that no point may pass. They are finite: `far()` stands for no bound."""
        if self.bounded:
            return self
        end = jnp.full_like(self.lower, far())
        return box_between(-end, end, self.kinds)

    def in_working_precision(self) -> Any:
        """The bounds are rounded inward, so that no rounded point falls outside them."""
        if not isinstance(self.lower, np.ndarray):
            return jax.tree.map(real, self)
        if not self.is_plain or self.kinds.has_scales:
            raise ValueError(
                "an algorithm's own init needs finite bounds that are apart. jaxeda.run and "
                "jaxeda.Optimizer also take open bounds, fixed variables, steps and log scales"
            )
        return self._rounded()

    def _rounded(self) -> "Box":
        ends = rounded_inward(*with_margins(self.kinds, self.lower, self.upper))
        return box_between(*ends, self.kinds, self.bounded)

    def sample(self, key: Array, count: int) -> Array:
        points = self.lower[None] + draws.uniform(key, (count, self.dim)) * self.width[None]
        return jnp.minimum(points, self.upper[None])

    def clip(self, points: Array) -> Array:
        limits = self.limits
        lower = jnp.broadcast_to(limits.lower, points.shape)
        upper = jnp.broadcast_to(limits.upper, points.shape)
        return jnp.clip(points, lower, upper)

    def encode(self, points: Array) -> Array:
        return self.clip(real(points))

    def decode(self, genes: np.ndarray) -> np.ndarray:
        return genes.astype(np.float64, copy=False)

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


@jax.tree_util.register_pytree_with_keys_class
class Region(Box):
    """A finite box in which a search starts, inside wider `limits` that it may not leave.

    Attributes:
        guessed: Whether the ranges of open variables follow from `x0` alone, with no `scale`.
    """

    def __init__(
        self, lower: ArrayLike, upper: ArrayLike, limits: Box, guessed: bool = False
    ) -> None:
        super().__init__(lower, upper, bounded=False)
        self._limits, self.kinds, self.guessed = limits, limits.kinds, guessed

    @property
    def limits(self) -> Box:
        return self._limits

    @property
    def is_open(self) -> bool:
        return not self.limits.is_plain

    @property
    def has_scale(self) -> bool:  # type: ignore[override]
        """Whether any `x0` came with a `scale`."""
        return not self.guessed

    def closed(self) -> Box:
        return self.limits

    def _rounded(self) -> Box:
        start, lower, upper = super()._rounded(), self.limits.lower, self.limits.upper
        lowest = np.where(np.isinf(lower), np.minimum(self.lower, 0) - far(), lower)
        highest = np.where(np.isinf(upper), np.maximum(self.upper, 0) + far(), upper)
        limits = box_between(lowest, highest, self.kinds)._rounded()
        return Region.tree_unflatten((self.guessed, self.kinds), (start.lower, start.upper, limits))

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], tuple[bool, Kinds]]:
        leaves, _ = super().tree_flatten_with_keys()
        limits = jax.tree_util.GetAttrKey("limits"), self.limits
        return [*leaves, limits], (self.guessed, self.kinds)

    @classmethod
    def tree_unflatten(cls, static: tuple[bool, Kinds], bounds: Any) -> Self:
        guessed, kinds = static
        region = super().tree_unflatten((False, kinds), bounds[:2])
        region._limits, region.guessed = bounds[2], guessed
        return region

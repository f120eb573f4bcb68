"""From bounds as people write them to the box that an algorithm searches."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxeda.core import checks
from jaxeda.spaces.box import Bits, Box, Region, Space, Structured, box_between, checked_points
from jaxeda.spaces.kinds import Kinds, replaced_at, rounded
from jaxeda.spaces.mixed import Mixed, is_named
from jaxeda.spaces.search import Coding, Fixed, Search
from jaxeda.spaces.trees import Tree, is_tree

START_STEPS = 2.5  # a search starts within this many steps of `x0`, to either side


def as_space(given: Any, x0: Any = None) -> Space:
    """A space from a space, SciPy's pairs or `Bounds`, or None for no bounds around `x0`.

    If `x0` is a pytree, so are all points, and any bounds are on its numbers in their order.
    """
    given = Mixed(given) if is_named(given) else given
    if isinstance(given, Structured | Bits):
        return given
    if is_tree(x0, has_bounds=given is not None):
        free = Tree(x0)
        return free if given is None else Tree(x0, _as_box(given, free.lower.clip(0, 0)))
    return _as_box(given, x0)


def _as_box(given: Any, x0: Any) -> Box:
    if isinstance(given, Box):
        return given
    dim = None if x0 is None else _numbers("x0", x0).shape[-1]
    if given is None:
        if dim is None:
            raise TypeError("say where to search: give bounds, a Box or Bits, or a start x0")
        return Box(None, None, dim)
    if hasattr(given, "lb") and hasattr(given, "ub"):
        if np.size(given.lb) == np.size(given.ub) == 1:  # SciPy lets one pair stand for all
            return Box(np.ravel(given.lb)[0], np.ravel(given.ub)[0], dim or 1)
        return Box(given.lb, given.ub)
    try:
        if isinstance(given, dict | set | str):
            raise TypeError
        lower, upper = zip(*given, strict=True)
    except (TypeError, ValueError):
        raise TypeError(
            "space must be a jaxeda.Box, Bits or Mixed, scipy.optimize.Bounds or a list with a "
            f"(lower, upper) pair for each variable, got {given!r:.200}. For a list of lower and "
            "one of upper bounds, write jaxeda.Box(lower, upper)"
        ) from None
    box = Box(lower, upper)
    _warn_if_ambiguous(given, box)
    return box


def _warn_if_ambiguous(given: Any, pairs: Box) -> None:
    """Two lists of two may also be the lower and upper bounds, as `least_squares` takes them."""
    kinds = (list, np.ndarray) if isinstance(given, tuple) else (np.ndarray,)
    if pairs.dim != 2 or not isinstance(given, tuple | list):
        return
    first, second = np.stack([pairs.lower, pairs.upper], axis=1).tolist()
    if all(isinstance(side, kinds) for side in given) and np.all(np.less(first, second)):
        checks.warn(
            f"the bounds are read as a (lower, upper) pair for each variable: x[0] in {first} and "
            f"x[1] in {second}. If they are the lower and the upper bounds, so that x[0] is in "
            f"{[first[0], second[0]]} and x[1] in {[first[1], second[1]]}, write "
            "jaxeda.Box(lower, upper). For pairs, write a list of tuples"
        )


def _numbers(name: str, given: ArrayLike) -> np.ndarray:
    try:
        numbers = np.atleast_1d(np.asarray(given, np.float64))
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers") from None
    if numbers.size == 0:
        raise ValueError(f"{name} is empty")
    return numbers


def checked_start(x0: ArrayLike, space: Space) -> np.ndarray:
    """`x0` as (n, dim) rows, all of which lie in the space."""
    x0 = space.rows_of("x0", x0) if isinstance(space, Structured) else x0
    points = checked_points("x0", _numbers("x0", x0), space)
    if not np.all(np.isfinite(points)):
        raise ValueError("x0 must be finite")
    if isinstance(space, Box) and space.bounded:
        outside = np.argwhere((points < space.lower) | (points > space.upper))
        if len(outside):
            row, i = outside[0]
            raise ValueError(
                f"x0 lies outside the bounds: {space.name_of(i)} is {points[row, i]}, "
                f"not in [{space.lower[i]}, {space.upper[i]}]"
            )
    if isinstance(space, Box):
        for row, i in np.argwhere(points != rounded(space.kinds.integer, points))[:1]:
            raise ValueError(f"{space.name_of(i)} is an integer, but in x0 it is {points[row, i]}")
    return points


def require_whole_numbers_fit(space: Space, x0: np.ndarray | None, precision: str) -> None:
    """Refuse an integer whose bounds or start lie where the run's floats skip whole numbers."""
    if isinstance(space, Bits) or not space.kinds.integer:
        return
    digits = np.finfo(precision).nmant + 1
    ends = np.stack([space.lower, space.upper])
    is_no_bound = np.isinf(ends) | (isinstance(space, Tree) & (np.abs(ends) >= 2**31 - 1))
    sizes = np.abs(np.vstack([np.where(is_no_bound, 0, ends), *([] if x0 is None else [x0])]))
    for place in np.flatnonzero(space.integer & (sizes.max(axis=0) > 2**digits))[:1]:
        advice = "Use precision='float64', or search" if precision == "float32" else "Search"
        raise ValueError(
            f"{space.name_of(place)} is an integer that reaches {sizes[:, place].max():.0f}, but "
            f"beyond 2**{digits}, {precision} skips whole numbers. {advice} for its offset from a "
            "base, or write None for no bound"
        )


def checked_scale(scale: ArrayLike, space: Space, x0: np.ndarray | None) -> np.ndarray:
    """`scale` as one positive step for each variable."""
    if x0 is None or isinstance(space, Bits):
        raise ValueError("scale is the first step away from x0, so it needs x0 and real variables")
    if isinstance(space, Mixed):
        raise ValueError("a Mixed space takes no scale: its ranges say how far to search")
    steps = _numbers("scale", space.rows_of("scale", scale) if isinstance(space, Tree) else scale)
    if steps.shape not in ((1,), (space.dim,)) or not np.all(np.isfinite(steps) & (steps > 0)):
        raise ValueError(
            f"scale must be a positive number, or {space.dim} of them, got {scale!r:.200}"
        )
    return np.broadcast_to(steps, space.dim)


def _is_open(box: Box) -> np.ndarray:
    """(dim,) which variables lack a bound. A pytree's wide integers have only their type's."""
    return box.width >= (2**32 - 1 if isinstance(box, Tree) else np.inf)


def start_region(
    box: Box, x0: np.ndarray | None = None, scale: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The finite lower and upper end of the range in which each variable starts.

    That is around `x0` if a `scale` is given, and otherwise between the bounds. A variable that
    lacks a bound starts around `x0`, or else as near to 0 as it may, with a step of its own size.
    """
    guesses = np.clip(0, box.lower, box.upper)[None] if x0 is None else x0
    if scale is None:
        size = np.maximum(np.abs(guesses).max(axis=0), 1)
        scale = np.where(_is_open(box), size, np.inf)
    elif not box.bounded:
        box = Box(None, None, box.dim)
    guesses = np.clip(guesses, box.lower, box.upper)
    lower = np.maximum(guesses.min(axis=0) - START_STEPS * scale, box.lower)
    upper = np.minimum(guesses.max(axis=0) + START_STEPS * scale, box.upper)
    if np.any(lost := (lower == upper) & (box.width > 0)):
        raise ValueError(f"scale is too small to change variable {np.argmax(lost)} of x0")
    return lower, upper


def sample_points(space: Space, count: int, near: bool, x0: np.ndarray | None = None) -> np.ndarray:
    """(count, dim) points at which to try a function. They are the same on every machine.

    They come from where a search starts or, with `near`, from the surroundings of `x0` or else of
    0. There the values of a wide box are small enough to show a small difference.
    """
    unit = np.random.RandomState(0).random_sample((count, space.dim))  # NumPy freezes this stream
    if isinstance(space, Bits):
        return (unit > 0.5 if near else unit < 0.5).astype(np.int32)
    lower, upper = start_region(space, x0)
    if near:
        guess = np.clip(0 if x0 is None else x0[0], lower, upper)
        reach = np.maximum(np.abs(guess), 1) / 2
        lower, upper = np.maximum(lower, guess - reach), np.minimum(upper, guess + reach)
        unit = 1 - unit
    return rounded(space.kinds.integer, np.minimum(lower + unit * (upper - lower), upper))


def search_in(space: Space, x0: np.ndarray | None, scale: np.ndarray | None) -> Search:
    """The search for checked arguments."""
    if isinstance(space, Bits):
        return Search(space, x0)
    free = space.width > 0
    source = np.where(free, np.cumsum(free) - 1, -1)
    fixed = None if free.all() else Fixed(np.where(free, 0, space.lower), tuple(source.tolist()))
    log = tuple(place for place in space.kinds.log if free[place])
    ends = np.stack([space.lower, space.upper]) if log else None
    is_coded = fixed or log or space.kinds.integer
    coding = Coding(fixed, Kinds(space.kinds.integer, log=log), ends) if is_coded else None
    if not free.any():
        return Search(Box(0, 1, 1), None, coding)

    def genes_of(points: np.ndarray) -> np.ndarray:
        logarithms = np.log10(replaced_at(log, points, np.ones_like(points)))
        return replaced_at(log, logarithms, points)[..., free]

    kinds = space.kinds.among(free)
    box = box_between(genes_of(space.lower), genes_of(space.upper), kinds, space.bounded)
    if scale is not None or _is_open(space).any():
        lower, upper = start_region(space, x0, scale)
        endless = np.full(box.dim, np.inf)
        limits = box if box.bounded else box_between(-endless, endless, kinds)
        box = Region(lower[free], upper[free], limits, guessed=x0 is not None and scale is None)
    return Search(box, None if x0 is None else genes_of(x0), coding)

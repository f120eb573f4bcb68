"""From bounds as people write them to a space."""

from typing import Any

import numpy as np

from jaxeda.core import checks
from jaxeda.spaces.box import Box
from jaxeda.spaces.mixed import Mixed, is_named
from jaxeda.spaces.space import Space
from jaxeda.spaces.trees import Tree, is_tree


def as_space(given: Any, x0: Any = None) -> Space:
    """A space from a space, SciPy's pairs or `Bounds`, or None for no bounds around `x0`.

    If `x0` is a pytree, so are all points, and any bounds are on its numbers in their order.
    """
    given = Mixed(given) if is_named(given) else given
    if isinstance(given, Space) and type(given) is not Box:
        return given
    if is_tree(x0, has_bounds=given is not None):
        free = Tree(x0)
        return free if given is None else Tree(x0, _as_box(given, free.lower.clip(0, 0)))
    return _as_box(given, x0)


def _as_box(given: Any, x0: Any) -> Box:
    if isinstance(given, Box):
        return given
    start = None if x0 is None else checks.number_array("x0", x0)
    if start is not None and start.size == 0:
        raise ValueError("x0 is empty")
    dim = None if start is None else start.shape[-1]
    if given is None:
        if dim is None:
            raise TypeError("say where to search: give bounds, a space, or a start x0")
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
            "space must be a jaxeda.Box, Bits, Mixed or Permutation, scipy.optimize.Bounds or a "
            f"list with a (lower, upper) pair for each variable, got {given!r:.200}. For a list of "
            "lower and one of upper bounds, write jaxeda.Box(lower, upper)"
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

"""`Space.search` for bounds, starts and scales that may be traced, and so cannot be checked."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.kernels.arrays import has_tracers, real
from jaxeda.spaces.bounds import as_space
from jaxeda.spaces.box import Box, Region, box_between
from jaxeda.spaces.coding import Coding
from jaxeda.spaces.kinds import HALF
from jaxeda.spaces.mixed import Mixed
from jaxeda.spaces.ranges import START_STEPS, far
from jaxeda.spaces.space import NO_SCALE, Search, Space


def spaces_of(given: Any, x0: Any) -> tuple[Space, Box | None]:
    """The space that gives points their form, and the bounds apart from it if they are traced."""
    like = jax.tree.map(lambda a: np.zeros(a.shape, a.dtype) if has_tracers(a) else a, x0)
    if not has_tracers(given):
        return as_space(given, like), None
    box = given if isinstance(given, Box) else _box_of_pairs(given)
    return as_space(Box(None, None, box.dim, integer=box.integer), like), box


def _box_of_pairs(given: Any) -> Box:
    if jnp.ndim(given) == 2 if isinstance(given, Array) else isinstance(given, list | tuple):
        pairs = list(given)
        if all(isinstance(pair, list | tuple | Array) and len(pair) == 2 for pair in pairs):
            return Box([pair[0] for pair in pairs], [pair[1] for pair in pairs])
    raise TypeError(
        "traced bounds must be a jaxeda.Box(lower, upper), or a (lower, upper) pair for each "
        "variable"
    )


def _rows_of(space: Space, name: str, given: Any) -> Array:
    rows = jnp.atleast_2d(real(space.traced_rows(name, given)))
    if rows.ndim > 2 or rows.shape[1] not in (space.dim, 1 if name == "scale" else space.dim):
        raise ValueError(f"{name} must have {space.dim} numbers, got shape {rows.shape}")
    return jnp.broadcast_to(rows, (len(rows), space.dim))


def search_of(space: Space, bounds: Box | None, x0: Any, scale: Any) -> Search:
    """What an algorithm is given, in the working precision. What is not traced is checked."""
    precision = jnp.result_type(float).name
    if scale is not None and (x0 is None or not isinstance(space, Box)):
        raise ValueError(NO_SCALE)
    if x0 is not None and not has_tracers(x0):
        x0 = space.checked_start(x0)
    if scale is not None and (isinstance(space, Mixed) or not has_tracers(scale)):
        scale = space.checked_scale(scale)
    if not has_tracers((bounds, x0, scale)):
        search = space.search(x0, scale, precision)
        return Search(search.space.in_working_precision(), search.x0, search.coding)
    whole = space.search(None, None, precision) if bounds is None else _within(bounds)
    domain, coding = whole.space.in_working_precision(), whole.coding
    if x0 is None or whole.single_point:
        return Search(domain, None, coding)
    rows = _rows_of(space, "x0", x0)
    if not isinstance(domain, Box):
        return Search(domain, domain.clip(rows))
    starts = domain.clip(rows if coding is None else coding.genes(rows))
    if scale is not None:
        steps = _rows_of(space, "scale", scale)
        steps = steps if coding is None else coding.genes(steps)
    elif isinstance(domain, Region):  # as in `Box._start_ranges`
        lacks_bound = space.lacks_bound[space.width > 0]  # type: ignore[attr-defined]
        sizes = jnp.maximum(jnp.abs(starts).max(axis=0), 1)
        steps = jnp.where(lacks_bound, sizes, jnp.inf)[None]
    else:
        return Search(domain, starts, coding)
    return Search(_around(starts, jnp.abs(steps[0]), domain, scale is None), starts, coding)


def _within(bounds: Box) -> Search:
    """A variable that its bounds fix gets a range all the same, and is clipped to its value."""
    lower, upper = (jnp.clip(real(end), -far(), far()) for end in (bounds.lower, bounds.upper))
    whole = bounds.integer
    ends = jnp.where(
        whole[None], jnp.stack([jnp.ceil(lower), jnp.floor(upper)]), jnp.stack([lower, upper])
    )
    lower, upper = ends[0] - real(HALF * whole), ends[1] + real(HALF * whole)
    upper = jnp.where(upper > lower, upper, lower + jnp.maximum(jnp.abs(lower), 1))
    box = box_between(lower, upper, bounds.kinds, bounds.bounded)
    return Search(box, None, Coding(None, bounds.kinds, ends) if bounds.bounded else None)


def _around(starts: Array, steps: Array, domain: Box, guessed: bool) -> Region:
    limits = domain.limits
    lower = jnp.maximum(starts.min(axis=0) - START_STEPS * steps, limits.lower)
    upper = jnp.minimum(starts.max(axis=0) + START_STEPS * steps, limits.upper)
    return Region.tree_unflatten((guessed, domain.kinds), (lower, upper, limits))


def holds_a_point(bounds: Box | None) -> Any:
    """Whether no lower bound is above its upper one, or NaN."""
    return True if bounds is None else jnp.all(bounds.lower <= bounds.upper)

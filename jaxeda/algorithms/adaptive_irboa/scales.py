"""Where descents begin in a box whose width says little about the size of the answer.

Bounds such as ±1e20 mostly mean "no bound", but the optimum may also really lie far out. So a
search has a small *home* and a *whole*, and begins its descents at all scales between the two.
In an ordinary box, both are the box.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.core import draws
from jaxeda.core.arrays import real
from jaxeda.core.bounds import START_STEPS
from jaxeda.core.spaces import Box, clip, far, limits_of

_VAST = 1e8  # a range of over this many times a variable's likely size is no hint at that size


def _box(lower: Array, upper: Array) -> Box:
    return Box.tree_unflatten(True, (lower, upper))


def home_of(box: Box, x0: Array | None) -> Box:
    """The box, with each vast range narrowed to the surroundings of `x0`, or else of 0."""
    guess = jnp.zeros_like(box.lower) if x0 is None else real(jnp.atleast_2d(x0)[0])
    guess = jnp.clip(guess, box.lower, box.upper)
    size = jnp.maximum(jnp.abs(guess), 1)
    reach = jnp.where(box.width > _VAST * size, START_STEPS * size, jnp.inf)
    return _box(jnp.maximum(box.lower, guess - reach), jnp.minimum(box.upper, guess + reach))


def whole_of(box: Box) -> Box:
    """The box, widened to its limits on each side that has one."""
    limits = limits_of(box)
    lower = jnp.where(limits.lower > -far() / 2, limits.lower, box.lower)
    upper = jnp.where(limits.upper < far() / 2, limits.upper, box.upper)
    return _box(lower, upper)


def points_at_all_scales(key: Array, home: Box, whole: Box, count: int) -> Array:
    """(count, d) points: a third from `home`, a third from `whole`, the rest from between."""
    share = jnp.clip(3 * draws.uniform(jax.random.fold_in(key, 0), (count, 1)) - 1, 0, 1)
    reach = home.width[None] ** (1 - share) * whole.width[None] ** share - home.width[None]
    reach = jnp.maximum(reach, 0)
    lower = jnp.maximum(whole.lower[None], home.lower[None] - reach)
    upper = jnp.minimum(whole.upper[None], home.upper[None] + reach)
    return clip(whole, lower + draws.uniform(key, (count, home.dim)) * (upper - lower))


def width_at(point: Array, home: Box, whole: Box) -> Array:
    """(d,) the range that a search around a point should consider: more, the farther from home."""
    distance = jnp.abs(point - clip(home, point))
    return jnp.minimum(home.width + 2 * distance, whole.width)

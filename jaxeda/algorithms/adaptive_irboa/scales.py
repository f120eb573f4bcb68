"""Where descents begin in a box whose width says little about the size of the answer.

Bounds such as ±1e20 mostly mean "no bound", but the optimum may also really lie far out. So a
search has a small *home* and a *whole*, and begins its descents at all scales between the two.
In an ordinary box, both are the box.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.core import draws, keys
from jaxeda.core.arrays import gather, real
from jaxeda.core.bounds import START_STEPS
from jaxeda.core.spaces import Box, box_between, clip, far, limits_of

_VAST = 1e8  # a range of over this many times a variable's likely size is no hint at that size


def home_of(box: Box, x0: Array | None) -> Box:
    """The box, with each vast range narrowed to the surroundings of `x0`, or else of 0."""
    guess = jnp.zeros_like(box.lower) if x0 is None else real(jnp.atleast_2d(x0)[0])
    guess = jnp.clip(guess, box.lower, box.upper)
    size = jnp.maximum(jnp.abs(guess), 1)
    reach = jnp.where(box.width > _VAST * size, START_STEPS * size, jnp.inf)
    return box_between(jnp.maximum(box.lower, guess - reach), jnp.minimum(box.upper, guess + reach))


class Ranges(NamedTuple):
    """The home and the whole of each variable."""

    home: Box
    whole: Box

    def at_scale(self, scale: Array, place: Array) -> Array:
        """The values at a `place` from 0 to 1 in ranges of a `scale` from 0 to 1.

        The lowest third of the scales is the home, and the highest third the whole.
        """
        home, whole = jax.tree.map(lambda bound: jnp.broadcast_to(bound, place.shape), self)
        growth = jnp.broadcast_to(jnp.log(self.whole.width / self.home.width), place.shape)
        reach = home.width * (jnp.exp(jnp.clip(3 * scale - 1, 0, 1) * growth) - 1)
        lower = jnp.maximum(whole.lower, home.lower - reach)
        upper = jnp.minimum(whole.upper, home.upper + reach)
        return jnp.clip(lower + place * (upper - lower), whole.lower, whole.upper)

    def points(self, key: Array, count: int) -> Array:
        """(count, d) random points, at all scales."""
        scale = draws.uniform(keys.fold_in(key, 0), (count, 1))
        return self.at_scale(scale, draws.uniform(key, (count, self.home.dim)))

    def width_at(self, point: Array) -> Array:
        """(d,) the range that a search around a point should consider: more, farther from home."""
        distance = jnp.abs(point - clip(self.home, point))
        return jnp.minimum(self.home.width + 2 * distance, self.whole.width)


def ranges_in(box: Box, home: Box) -> Ranges:
    """The ranges whose whole is the box, widened to its limits on each side that has one."""
    limits = limits_of(box)
    lower = jnp.where(limits.lower > -far() / 2, limits.lower, box.lower)
    upper = jnp.where(limits.upper < far() / 2, limits.upper, box.upper)
    return Ranges(home, box_between(lower, upper))


def ranges_of_variables(ranges: Ranges, variables: Array) -> Ranges:
    """The ranges of the listed variables."""
    return jax.tree.map(lambda bound: gather(bound, variables), ranges)

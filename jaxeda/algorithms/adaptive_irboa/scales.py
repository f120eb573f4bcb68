"""Where searches begin in a box whose width says little about the size of the answer.

Bounds such as ±1e20 mostly mean "no bound", but the optimum may also really lie far out. A start of
1e-9 mostly tells a variable's size, but may also stand for 0. So a search has a small *home* and
a *whole*, and begins at all scales between the two. In an ordinary box, both are the box.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.kernels import draws, keys
from jaxeda.kernels.arrays import divide, gather, real
from jaxeda.spaces.box import Box, Region, box_between
from jaxeda.spaces.ranges import START_STEPS, far

_VAST = 1e8  # a range of over this many times a variable's likely size is no hint at that size
_WIDE = 1e3  # the same, beside a start
_FELT = 3e-4  # the share of the cost by which a variable must change it across a telling range
_WIDENING = 300
_SMALL = 30  # a home is small if the whole is this many times as wide
_CLOSE = 0.02  # of the home


def _sizes(box: Box, starts: Array) -> Array:
    """(d,) the size of each variable in (n, d) starts. That of 0 or of an integer is at least 1.

    Of d random numbers of one size, the smallest is about d times smaller by chance. So a size is
    raised by up to a part of that factor towards the usual one.
    """
    sizes = jnp.max(jnp.abs(starts), axis=0)
    given = sizes > 0
    usual = jnp.exp(divide(jnp.sum(jnp.log(jnp.where(given, sizes, 1))), jnp.sum(real(given))))
    sizes = jnp.clip(usual, sizes, sizes * max(box.dim / 4, 1))
    return jnp.where(given & ~box.integer, sizes, jnp.maximum(sizes, 1))


def _is_open(box: Box) -> Array:
    return box.limits.width > far() / 2


def home_of(box: Box, x0: Array | None) -> Box:
    """The box, with each vast or guessed range narrowed to the surroundings of `x0`, or of 0."""
    if x0 is not None and box.has_scale:
        return box_between(box.lower, box.upper)  # the user has given a scale
    if x0 is None:
        lowest = highest = jnp.clip(real(0), box.lower, box.upper)
        size, ratio = jnp.maximum(jnp.abs(lowest), 1), real(_VAST)
    else:
        starts = jnp.clip(real(jnp.atleast_2d(x0)), box.lower[None], box.upper[None])
        lowest, highest, size = starts.min(axis=0), starts.max(axis=0), _sizes(box, starts)
        ratio = jnp.where((highest == 0) | box.integer, real(_VAST), _WIDE)
    says_little = box.width > ratio * size
    if box.guessed:
        says_little |= _is_open(box)
    reach = jnp.where(says_little, START_STEPS * size, jnp.inf)
    return box_between(
        jnp.maximum(box.lower, lowest - reach), jnp.minimum(box.upper, highest + reach)
    )


def widened(width: Array, room: Array, effects: Array, cost: Array) -> Array:
    """(d,) larger widths, up to `room`, where the `effects` across them are lost in the cost."""
    is_lost = (effects <= _FELT * jnp.abs(cost)) & (10 * width < room) & jnp.isfinite(cost)
    return jnp.where(is_lost, jnp.minimum(_WIDENING * width, room), width)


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

    def points(self, key: Array, count: int, to_choose_from: bool = False) -> Array:
        """(count, d) random points, at all scales.

        The best of such points mostly lies at home. So half of the batches that are there
        `to_choose_from` have one scale for all points.
        """
        scale = draws.uniform(keys.fold_in(key, 0), (count, 1))
        if to_choose_from:
            scale = jnp.where(scale[1, 0] < 0.5, scale[0, 0], scale)
        return self.at_scale(scale, draws.uniform(key, (count, self.home.dim)))

    @property
    def is_home_small(self) -> Array:
        """Whether a descent that begins there might never feel some variable."""
        return jnp.any(self.whole.width > _SMALL * self.home.width)

    def width_at(self, point: Array) -> Array:
        """(d,) the range that a search around a point should consider: more, farther from home."""
        distance = jnp.abs(point - self.home.clip(point))
        return jnp.minimum(self.home.width + 2 * distance, self.whole.width)


def ranges_in(box: Box, home: Box) -> Ranges:
    """The ranges whose whole is the box, widened to its limits on each side that has one."""
    limits = box.limits
    lower = jnp.where(limits.lower > -far() / 2, limits.lower, box.lower)
    upper = jnp.where(limits.upper < far() / 2, limits.upper, box.upper)
    return Ranges(home, box_between(lower, upper))


def confirmed(box: Box, home: Box, best: Array, felt: Array) -> Box:
    """The guessed region, without the far scales of the variables that are `felt` at home.

    Their starts did not stand for 0, and a function may well fail at 1e16 times such a size.
    """
    reach = jnp.where(felt, _SMALL * jnp.maximum(home.width, jnp.abs(best)), jnp.inf)
    ends = jnp.maximum(box.lower, home.lower - reach), jnp.minimum(box.upper, home.upper + reach)
    return Region.tree_unflatten((True, box.kinds), (*ends, box.limits))


def first_points(key: Array, box: Box, home: Box, x0: Array | None, count: int) -> Array:
    """(count, d) random points. Where `x0` is all that is known of a variable, they stay close.

    A far point that happens to beat such a start mostly lies on a plateau or in another basin.
    """
    points = ranges_in(box, home).points(key, count)
    if x0 is None or not box.guessed:
        return points
    start = real(jnp.atleast_2d(x0)[:1])
    close = start + _CLOSE * (home.random_genes(key, count) - start)
    return jnp.where((_is_open(box) & ~box.integer)[None] & (start != 0), close, points)


def ranges_of_variables(ranges: Ranges, variables: Array) -> Ranges:
    """The ranges of the listed variables."""
    return jax.tree.map(lambda bound: gather(bound, variables), ranges)

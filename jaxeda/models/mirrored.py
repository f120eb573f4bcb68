"""Points in mirrored pairs around a mean, whose noise is drawn from its seed whenever needed."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import count_true, get, indices, matmul, real, sort, stored
from jaxeda.kernels.lanes import by_path
from jaxeda.protocol.batch import Batch, batch_of
from jaxeda.protocol.population import TooManyPointsError
from jaxeda.spaces.box import Box
from jaxeda.spaces.ranges import START_STEPS

_IN_CACHE, _ON_DEVICE = 2**17, 2**23  # the numbers that are drawn at a time, on each path
_USUAL_DEVIATION = 0.05
_MOST_COMPARED = 512


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Mirrored:
    """Rows 2i and 2i + 1 are `mean ± deviations · z_i`, clipped to the box. It is a `Source`.

    Attributes:
        seeds: (pairs, 2) words.
        leaders: (2, d) points that take the place of the first pair if it `is_led`.
        noise: Makes numbers of variance 1 from uniform words.
    """

    box: Box
    mean: Array
    deviations: Array
    seeds: Array
    leaders: Array
    is_led: Any
    noise: Callable[[Array], Array] = dataclasses.field(
        default=draws.as_normal, metadata={"static": True}
    )
    group: ClassVar[int] = 2

    def _z(self, seeds: Array) -> Array:
        return self.noise(draws.words_of_seeds(seeds, self.box.dim))

    def _points(self, pairs: Array, z: Array, signs: Array) -> Array:
        """Those of the pairs with these numbers. The three arguments broadcast to (..., d)."""

        def spread(vector: Array) -> Array:
            return lax.expand_dims(vector, range(z.ndim - 1))

        points = spread(self.mean) + signs * (spread(self.deviations) * z)
        leaders = jnp.where(signs > 0, spread(self.leaders[0]), spread(self.leaders[1]))
        return self.box.clip(jnp.where(self.is_led & (pairs == 0), leaders, points))

    def block(self, start: Any, size: int) -> Array:
        z = self._z(lax.dynamic_slice_in_dim(self.seeds, start // 2, size // 2))
        pairs, signs = start // 2 + indices(len(z)), real([1, -1])
        points = self._points(pairs[:, None, None], z[:, None], signs[None, :, None])
        return lax.collapse(points, 0, 2)

    def __getitem__(self, row: Any) -> Array:
        z = self._z(get(self.seeds, row // 2)[None])[0]
        return self._points(row // 2, z, real(1 - 2 * (row % 2)))

    def batch(self) -> Batch:
        """All the points."""
        batch = batch_of(self.box, self.block(0, 2 * len(self.seeds)))
        batch.source = self
        return batch

    def drawn(self, weights: Array) -> Array:
        """(pairs,) weights, with 0 for a pair that the leaders replace."""
        return jnp.where(self.is_led & (indices(len(weights)) == 0), 0, weights)

    def sums(self, *weights: Array) -> list[Array]:
        """The (d,) sum of the z of the pairs under (pairs,) weights, and of z² under any second."""
        pairs = len(self.seeds)

        def of_block(seeds: Array, weights: Any) -> list[Array]:
            z = self._z(seeds)
            return [matmul(own, z**power) for power, own in enumerate(weights, start=1)]

        def in_blocks(numbers: int) -> list[Array]:
            blocks = -(-pairs // max(numbers // self.box.dim, 1))
            if blocks == 1:
                return of_block(self.seeds, weights)

            def cut(array: Array) -> Array:
                spare = [(0, -pairs % blocks)] + [(0, 0)] * (array.ndim - 1)
                return jnp.pad(array, spare).reshape(blocks, -1, *array.shape[1:])

            def add(totals: list[Array], block: Any) -> tuple[list[Array], None]:
                return jax.tree.map(jnp.add, totals, of_block(*block)), None

            zeros = [jnp.zeros_like(self.mean) for _ in weights]
            return lax.scan(add, zeros, jax.tree.map(cut, (self.seeds, weights)))[0]

        return by_path(single=lambda: in_blocks(_IN_CACHE), batched=lambda: in_blocks(_ON_DEVICE))


def require_pairs(population_size: int | None) -> None:
    """Refuse a population that is not made of pairs."""
    if population_size is not None and population_size % 2:
        raise ValueError(
            f"population_size must be even, since points come in mirrored pairs; "
            f"got {population_size}"
        )


def new_seeds(key: Array, population_size: int) -> Array:
    """Those of a generation."""
    return draws.words(key, (population_size // 2, 2))


def first_mean(key: Array, box: Box, x0: Array | None) -> Array:
    """The one row of `x0`, or else a random point."""
    if x0 is None:
        return box.sample(key, 1)[0]
    if len(rows := jnp.atleast_2d(jnp.asarray(x0))) > 1:
        raise TooManyPointsError(len(rows), 1)
    return box.encode(rows)[0]


def first_deviations(box: Box) -> Array:
    """(d,) the user's `scale`, or else 0.05 of a guessed scale or of the range.

    No integer starts so narrow that it could not leave its value.
    """
    scale = box.width / (2 * START_STEPS)
    if not box.has_scale:
        scale = _USUAL_DEVIATION * (scale if box.guessed else box.width)
    return no_narrower_than_integers(box, scale)


def no_narrower_than_integers(box: Box, deviations: Array) -> Array:
    """(d,) deviations with which a point has about one integer that leaves its value."""
    count = len(box.kinds.integer)
    least = 0.4 / (1 + 0.25 * count.bit_length())
    return (
        jnp.where(box.integer, jnp.maximum(deviations, least), deviations) if count else deviations
    )


def centred_ranks(costs: Array) -> Array:
    """(n,) from -1/2 for the lowest cost to 1/2 for the highest. Ties share their mean."""
    costs = stored(costs)  # if XLA computed a cost twice, it could differ from itself
    if len(costs) <= _MOST_COMPARED:
        below = count_true(costs[None] < costs[:, None], axis=1)
        up_to = count_true(costs[None] <= costs[:, None], axis=1)
    else:
        ordered = sort(costs)
        below, up_to = (jnp.searchsorted(ordered, costs, side) for side in ("left", "right"))
    return real(below + up_to - len(costs)) / (2 * (len(costs) - 1))

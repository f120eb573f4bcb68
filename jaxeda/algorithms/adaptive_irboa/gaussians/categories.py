"""A distribution for each choice, learned from the ranking of a Gaussian's points as in CatCMA.

See Hamano, Saito, Nomura, Uchida and Shirakawa (2024). The learning rate here is a fixed one.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.kernels import draws, keys
from jaxeda.kernels.arrays import count_true, indices, real, running_sum
from jaxeda.spaces.kinds import Kinds

_UNCHANGED = 0.8  # the share of points that have all the likeliest values, at most
_RATE = 0.5  # with one choice


class Categories(NamedTuple):
    chances: Array  # (c, k), 0 beyond a choice's own values
    drawn: Array  # (batch, c), the values of the batch that is being evaluated
    tally: Array  # (c, k), the weights of this generation's better points

    @property
    def settled(self) -> Array:
        """(c,) whether one value has become much likelier than all the others together."""
        return jnp.max(self.chances, axis=1) > 0.9 * _UNCHANGED ** (1 / len(self.chances))


def _places_and_counts(kinds: Kinds) -> np.ndarray:
    return np.array(kinds.choices, np.int32).T


def _uniform(kinds: Kinds) -> Array:
    _, counts = _places_and_counts(kinds)
    return real((np.arange(counts.max()) < counts[:, None]) / counts[:, None])


def _floored(kinds: Kinds, chances: Array) -> Array:
    """No value is ever lost."""
    uniform = _uniform(kinds)
    least = (1 - _UNCHANGED ** (1 / len(uniform))) * uniform
    spare = jnp.maximum(chances - least, 0)
    free = 1 - jnp.sum(least, axis=1, keepdims=True)
    return least + free * spare / jnp.sum(spare, axis=1, keepdims=True)


def around(kinds: Kinds, point: Array, doubt: Array, batch: int) -> Categories:
    """The values of a point for a `doubt` of 0, and uniform chances for one of 1."""
    places, counts = _places_and_counts(kinds)
    own = real(jnp.round(point[places])[:, None] == real(indices(counts.max()))[None])
    chances = _floored(kinds, doubt * _uniform(kinds) + (1 - doubt) * own)
    return Categories(chances, jnp.zeros((batch, len(places)), jnp.int32), jnp.zeros_like(chances))


def drawn_into(
    key: Array, categories: Categories, kinds: Kinds, points: Array
) -> tuple[Categories, Array]:
    """The (batch, d) points with new values for their choices.

    The draws are stratified, so a batch has each value about as often as its chance says.
    """
    places, counts = _places_and_counts(kinds)
    shape = len(places), len(points)
    spins = (
        real(draws.permutations(key, shape)) + draws.uniform(keys.fold_in(key, 1), shape)
    ) / len(points)
    drawn = count_true(running_sum(categories.chances)[:, :, None] < spins[:, None], axis=1)
    drawn = jnp.minimum(drawn, counts[:, None] - 1).T
    return categories._replace(drawn=drawn), points.at[:, places].set(real(drawn))


def observed(categories: Categories, weights: Array) -> Categories:
    """After a batch whose points have these weights."""
    matches = categories.drawn[:, :, None] == indices(categories.tally.shape[1])[None, None]
    tally = jnp.sum(jnp.where(matches, weights[:, None, None], 0), axis=0)
    return categories._replace(tally=categories.tally + tally)


def updated(categories: Categories, kinds: Kinds) -> Categories:
    """After a generation."""
    rate = _RATE / (1 + len(kinds.choices)) ** 0.5
    chances = _floored(kinds, (1 - rate) * categories.chances + rate * categories.tally)
    return categories._replace(chances=chances, tally=jnp.zeros_like(chances))

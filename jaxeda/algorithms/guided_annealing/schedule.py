"""A cycle of annealing, which needs no knowledge of the costs' scale or of the budget.

The first cycle is a plain descent. The gains of its last steps show how rugged the landscape is,
and so set the temperatures of all later ones. Each of those cools for a while, and then descends.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.guided_annealing.effects import Mood
from jaxeda.kernels.arrays import count_true, divide

_HOTTEST, _COLDEST = 0.6, 0.065  # in last gains
_UNGUIDED = 0.4  # the share of that heat which a walk with a useless model can make up for
_LEAST_GAINS, _MOST_GAINS = 8, 64
_FIRST_CURIOSITY, _CURIOSITY = 1.0, 1.8
_FIRST_PENALTY, _PENALTY_RATE, _PENALTIES = 3.0, 1.03, (1e-6, 1e6)
_CLIFF = 30  # last gains, times the root of the number of items
_FAR = 1e15
_LONGEST = 2**24  # rounds


class Schedule(NamedTuple):
    age: Array  # of this cycle, in rounds
    length: Array  # of its cooling
    idle: Array  # the rounds since the cooling, or since the last gain after it
    heat: Array  # a factor of its temperatures
    gains: Array  # the last ones of the first descent, the latest first, and 0 beyond them
    scale: Array  # their mean, as their median tells it
    penalty: Array  # the weight of the violation

    @property
    def is_cooling(self) -> Array:
        return self.age < self.length

    @property
    def knows_scale(self) -> Array:
        """A descent from a good `x0` may have had too few gains to tell."""
        return self.gains[2] > 0

    def mood(self, weights: Array, is_constrained: bool, dim: int, explained: Array) -> Mood:
        """For these weights of the objectives, and a model that foresees this share."""
        progress = divide(self.age.astype(jnp.float32), self.length.astype(jnp.float32))
        level = self.heat * _HOTTEST * (_COLDEST / _HOTTEST) ** progress
        level *= _UNGUIDED + (1 - _UNGUIDED) * explained
        return Mood(
            jnp.append(weights, self.penalty) if is_constrained else weights,
            jnp.where(self.is_cooling, level * self.scale, 0),
            jnp.where(self.length > 0, _CURIOSITY, jnp.float32(_FIRST_CURIOSITY)),
            jnp.where(self.knows_scale, _CLIFF * dim**0.5 * self.scale, _FAR),
        )

    def after(self, gain: Array, is_feasible: Array) -> "Schedule":
        """After a round with this best gain. The penalty keeps a walker at the feasible border."""
        is_measured = (gain > 0) & (self.length == 0)
        gains = jnp.where(is_measured, jnp.append(gain, self.gains[:-1]), self.gains)
        factor = jnp.where(is_feasible, 1 / _PENALTY_RATE, jnp.float32(_PENALTY_RATE))
        adapts = self.is_cooling | ~is_feasible
        return self._replace(
            age=jnp.minimum(self.age, _LONGEST) + 1,
            idle=jnp.where(self.is_cooling | (gain > 0), 0, self.idle + 1),
            gains=gains,
            scale=_median(gains) / math.log(2),
            penalty=jnp.clip(self.penalty * jnp.where(adapts, factor, 1), *_PENALTIES),
        )

    def anew(self, length: Array, heat: Array) -> "Schedule":
        """The next cycle, which cools for so many rounds once the temperatures are known."""
        return self._replace(
            age=jnp.int32(0),
            length=jnp.where(self.knows_scale, jnp.clip(length, 1, _LONGEST), 0).astype(jnp.int32),
            idle=jnp.int32(0),
            heat=heat.astype(jnp.float32),
            penalty=jnp.minimum(self.penalty, _FIRST_PENALTY),
        )


def _median(gains: Array) -> Array:
    """Of those that are not 0. Unlike their mean, it ignores the fall of a large penalty."""
    above = count_true(gains[None] >= gains[:, None], axis=1)
    return jnp.max(gains, where=2 * above >= count_true(gains > 0), initial=0)


def first_descent(dim: int) -> Schedule:
    """The first cycle."""
    gains = jnp.zeros(min(_LEAST_GAINS + dim // 2, _MOST_GAINS), jnp.float32)
    zero, nothing = jnp.int32(0), jnp.float32(0)
    return Schedule(zero, zero, zero, jnp.float32(1), gains, nothing, jnp.float32(_FIRST_PENALTY))

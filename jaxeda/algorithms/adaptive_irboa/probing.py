"""Probing single variables of a point for a better basin."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.adaptive_irboa.scales import Ranges, ranges_of_variables
from jaxeda.kernels import draws, keys
from jaxeda.kernels.arrays import gather, indices, real
from jaxeda.spaces.box import Box

_GOLDEN = 0.6180339887498949  # its multiples fill a range more evenly than random numbers do
_PERSISTENCE = 6  # probing ends after this many times its effort, whatever it gains
_SURVEY = 0.2  # efforts
_NOTABLE = 0.05  # a gain below this share of the mean gain of a variable only polishes


class Probing(NamedTuple):
    made: Array  # the probes so far
    last_gain: Array  # the number of the last one that was worth going on for
    first_patience: Array  # in efforts, until there is such a gain
    offset: Array  # of the sequence of new values
    cost_to_beat: Array  # below this, probing has found another basin
    ended: Array

    @property
    def is_survey(self) -> Array:
        return self.cost_to_beat == -jnp.inf


def begin(key: Array, cost_to_beat: Array, has_paid: Array) -> Probing:
    """Probing before its first batch."""
    zero = jnp.int32(0)
    patience = jnp.where(has_paid, real(2), 0.5)
    return Probing(zero, zero, patience, draws.uniform(key), cost_to_beat, jnp.bool_(False))


def as_survey(probing: Probing) -> Probing:
    """Probing that only shows the scale of each variable, and so ends soon whatever it gains."""
    return probing._replace(first_patience=real(_SURVEY), cost_to_beat=real(-jnp.inf))


def propose(
    key: Array, probing: Probing, box: Box, ranges: Ranges, point: Array, batch: int
) -> Array:
    """(batch, d) copies of a point, each with the next variable changed. The very first is not.

    A variable is in turn drawn anew, and moved by 0.3 % to 30 % of its range. A move that passes
    a bound ends on it, so an optimum on a bound is met exactly.
    """
    scale_key, size_key, normal_key = keys.split(key, 3)
    number = probing.made + indices(batch)
    turn, variable = jnp.divmod(number, box.dim)
    own = ranges_of_variables(ranges, variable)
    place = (probing.offset + _GOLDEN * real(turn // 2 + variable)) % 1
    scales = draws.uniform(scale_key, (batch,))
    anew = own.at_scale(jnp.where(probing.is_survey, (1 + scales) / 2, scales), place)
    steps = 0.3 * 0.01 ** draws.uniform(size_key, (batch,)) * draws.bell(normal_key, (batch,))
    old = gather(point, variable)
    steps *= own.width_at(old)
    if box.kinds.integer:
        whole = jnp.copysign(jnp.ceil(jnp.abs(steps)), steps)
        steps = jnp.where(gather(jnp.asarray(box.integer), variable), whole, steps)
    values = jnp.where((turn % 2 == 0) | probing.is_survey, anew, old + steps)
    changed = (indices(box.dim)[None] == variable[:, None]) & (number > 0)[:, None]
    return box.clip(jnp.where(changed, values[:, None], point[None]))


def absorb(probing: Probing, costs: Array, best_cost: Array, effort: Array, dim: int) -> Probing:
    """Take the costs of a batch. It ends after about `effort` probes of each variable in vain."""
    made = probing.made + len(costs)
    lowest = jnp.minimum(jnp.min(costs), best_cost)
    fall = probing.cost_to_beat - lowest
    gained = (fall > 0) & (best_cost - lowest > _NOTABLE * fall / dim)
    last_gain = jnp.where(gained, made, probing.last_gain)
    patience = jnp.where(last_gain > 0, 1, probing.first_patience)
    ended = real(made - last_gain) >= patience * effort * dim
    ended |= real(made) >= _PERSISTENCE * effort * dim
    return probing._replace(made=made, last_gain=last_gain, ended=ended)

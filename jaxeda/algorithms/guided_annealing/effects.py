"""What each feature of an order adds to the cost, learned from the changes that moves have made.

It is a Kalman filter without covariances. A move's change is the sum of its terms, and the error
of that forecast is shared among them by their variances. Those grow again as the order moves on,
the faster the less the model explains: so it is exact for a tour, and a memory of recent moves for
an assignment. It has a column for each objective, and one for the violation of constraints.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.guided_annealing.moves import SORTS, Terms, feature_count
from jaxeda.kernels.arrays import divide, gather, get, indices, stored

_MOST_SLOTS = 2**23 - 15  # a prime; from 1,673 items on, features share slots
_TICKS = 2**14  # of a clock, in which a variance grows from 0 to its limit of 1
_LEAST_DRIFT, _DRIFT = 0.0006, 0.3  # of a variance with each step; the second is divided by n
_LEAST_NOISE, _NOISE = 0.04, 0.55  # the variance of an observation
_OUTLIER = 8  # usual errors
_FADE = 0.002  # in an evaluation
_FAILURE = 3  # a move over a cliff, or to a point without a value, counts as so many usual changes


class Mood(NamedTuple):
    """How a walker judges in one round."""

    weights: Array  # (columns,)
    temperature: Array
    curiosity: Array  # the deviations of a forecast that count in a move's favour
    cliff: Array  # a weighted change beyond this is a penalty, and no measure of a feature


class Fit(NamedTuple):
    """(sorts, columns) fading sums of magnitudes over the moves, and of 1 for each."""

    changes: Array
    errors: Array
    surprises: Array  # errors in units of their forecast deviation
    counts: Array


class Effects(NamedTuple):
    """Times are uint32, and only their differences count, so they may wrap around."""

    means: Array  # (slots, columns)
    certain_at: Array  # (slots,) the time at which its sort's clock gave it no variance
    clocks: Array  # (sorts,)
    fit: Fit

    def slots(self, features: Array) -> Array:
        """Where these features are kept."""
        is_shared = len(self.means) == _MOST_SLOTS
        return (features % _MOST_SLOTS if is_shared else features).astype(jnp.int32)

    def variances(self, sort: Array, slots: Array) -> Array:
        """From 0 to 1."""
        ticks = jnp.minimum(get(self.clocks, sort) - gather(self.certain_at, slots), _TICKS)
        return ticks.astype(jnp.int32).astype(jnp.float32) / _TICKS

    def forecast(self, sort: Array, terms: Terms, mood: Mood) -> tuple[Array, Array]:
        """What each term adds to the weighted cost, and its variance."""
        slots = self.slots(terms.features)
        mean = sum(self.means[slots, column] * own for column, own in enumerate(mood.weights))
        mean = jnp.where(jnp.abs(mean) > mood.cliff, 0, mean)
        return terms.signs * mean, jnp.abs(terms.signs) * self.variances(sort, slots)

    def deviations(self, sort: Array) -> Array:
        """(columns,) the usual error of a forecast of variance 1."""
        return divide(get(self.fit.surprises, sort), get(self.fit.counts, sort))

    def unexplained(self, weights: Array) -> Array:
        """(sorts,) the errors as a share of the changes, at most 1."""
        errors, changes = (
            jnp.sum(a * weights[None], 1) for a in (self.fit.errors, self.fit.changes)
        )
        return jnp.where(errors < changes, divide(errors, changes), 1)


def unknown_effects(dim: int, columns: int) -> Effects:
    """Before the first move."""
    slots, zeros = min(feature_count(dim), _MOST_SLOTS), jnp.zeros((SORTS, columns), jnp.float32)
    return Effects(
        means=jnp.zeros((slots, columns), jnp.float32),
        certain_at=jnp.zeros(slots, jnp.uint32),
        clocks=jnp.full(SORTS, _TICKS, jnp.uint32),
        fit=Fit(zeros, zeros, zeros, zeros),
    )


def after_step(effects: Effects, weights: Array, dim: int, has_moved: Array) -> Effects:
    """All variances grow once the order has moved."""
    drift = _LEAST_DRIFT + _DRIFT / dim * effects.unexplained(weights)
    ticks = jnp.where(has_moved, _TICKS * drift, 0).astype(jnp.uint32)
    return effects._replace(clocks=effects.clocks + ticks)


def learned(
    effects: Effects, sort: Array, terms: Terms, changes: Array, counts: Array, mood: Mood
) -> Effects:
    """After moves of (rows, k) terms have made (rows, columns) changes, in the rows that count."""
    slots, signs = effects.slots(terms.features), terms.signs * counts[:, None].astype(jnp.float32)
    read = gather(effects.means, slots), effects.variances(sort, slots)
    means, variances, slots = stored((*read, slots))  # or XLA would copy the tables to write them
    noise = _LEAST_NOISE + _NOISE * get(effects.unexplained(mood.weights), sort)
    spread = noise + jnp.sum(jnp.abs(signs) * variances, axis=1, keepdims=True)

    usual = divide(get(effects.fit.changes, sort), get(effects.fit.counts, sort))[None]
    cliffs = mood.cliff / mood.weights[None]
    means = jnp.where(jnp.abs(means) > cliffs[None], 0, means)  # they date from far higher costs
    changes = jnp.where(jnp.abs(changes) < cliffs, changes, jnp.sign(changes) * _FAILURE * usual)
    errors = changes - jnp.sum(signs[..., None] * means, axis=1)
    limits = _OUTLIER * effects.deviations(sort)[None] * jnp.sqrt(spread)
    errors = jnp.where(limits > 0, jnp.clip(errors, -limits, limits), errors)

    gains = variances / spread
    means += (signs * gains)[..., None] * errors[:, None]
    ticks = (_TICKS * variances * (1 - gains)).astype(jnp.uint32)
    slots = jnp.where(signs == 0, len(effects.means), slots)
    seen = Fit(changes, errors, errors / jnp.sqrt(spread), jnp.ones_like(errors))
    fit = Fit(*(_faded(*pair, sort, counts) for pair in zip(effects.fit, seen, strict=True)))
    most = fit.counts * cliffs / _FAILURE
    return effects._replace(
        means=_written(effects.means, slots, means, -jnp.inf),
        certain_at=_written(effects.certain_at, slots, get(effects.clocks, sort) - ticks, 0),
        fit=Fit(*(jnp.minimum(own, most) for own in fit))._replace(counts=fit.counts),
    )


def _written(table: Array, slots: Array, values: Array, least: float) -> Array:
    """Of several values for one slot the highest stays, so that every device keeps the same."""
    return table.at[slots].set(least, mode="drop").at[slots].max(values, mode="drop")


def _faded(sums: Array, new: Array, sort: Array, counts: Array) -> Array:
    added = jnp.sum(jnp.where(counts[:, None], jnp.abs(new), 0), axis=0, keepdims=True)
    is_own = (indices(SORTS)[:, None] == sort) & jnp.any(counts)
    return jnp.where(is_own, (1 - _FADE) ** len(counts) * sums + added, sums)

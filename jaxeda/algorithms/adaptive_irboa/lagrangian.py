"""The augmented Lagrangian by which a descent ranks its points under constraints.

It is smooth across the border of the feasible set, so a Gaussian converges there as it would
without one. The rules follow Atamna, Auger and Hansen (2017), and Dufossé and Hansen (2021).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import divide, real, select

_DAMPING = 5  # of the multipliers
_SMALL_SHARE = 10  # a penalty grows while it is below this many times the change, for each variable
_SLOW = 5  # or while its excess is this many times its own change


class Lagrangian(NamedTuple):
    multipliers: Array  # (m,)
    penalties: Array  # (m,), 0 until the constraint has first been broken
    centre: Array  # (1 + m,), the mean outcome of this generation's batches
    last_centre: Array
    touched: Array  # (m,), whether a constraint has had a part in this generation's ranking


def begin(constraints: int) -> Lagrangian:
    """No constraint has a term yet."""
    nothing = jnp.zeros(constraints, float)
    centre = jnp.zeros(1 + constraints, float)
    return Lagrangian(nothing, nothing, centre, centre, jnp.zeros(constraints, bool))


def _floors(lagrangian: Lagrangian) -> Array:
    """(m,) the excesses below which nothing is gained."""
    return -divide(lagrangian.multipliers, lagrangian.penalties)


def values(lagrangian: Lagrangian, outcomes: Array) -> Array:
    """(n,) the costs to rank. Where the objective fails, the penalties still tell points apart."""
    excesses = jnp.maximum(outcomes[:, 1:], _floors(lagrangian)[None])
    terms = (lagrangian.multipliers[None] + lagrangian.penalties[None] * excesses / 2) * excesses
    return jnp.fmin(outcomes[:, 0] + jnp.sum(terms, axis=1), jnp.inf)


def _mean_and_spread(outcomes: Array) -> tuple[Array, Array]:
    finite = jnp.isfinite(outcomes)
    count = jnp.sum(real(finite), axis=0)
    mean = divide(jnp.sum(jnp.where(finite, outcomes, 0), axis=0), count)
    distances = jnp.where(finite, jnp.abs(outcomes - mean[None]), 0)
    return jnp.nan_to_num(mean), jnp.nan_to_num(divide(jnp.sum(distances, axis=0), count))


def observed(lagrangian: Lagrangian, outcomes: Array, share: Array) -> Lagrangian:
    """After a batch, which is this share of its generation.

    A constraint that it breaks for the first time gets a penalty of the size of the cost's spread.
    """
    mean, spread = _mean_and_spread(outcomes)
    highest = jnp.max(jnp.where(jnp.isfinite(outcomes), outcomes, -jnp.inf), axis=0)[1:]
    size = jnp.where(spread[1:] > 0, spread[1:], highest)
    first = jnp.nan_to_num(divide(jnp.where(spread[0] > 0, spread[0], 1), size**2))
    is_new = (lagrangian.penalties == 0) & (highest > 0)
    return lagrangian._replace(
        penalties=jnp.where(is_new, first, lagrangian.penalties),
        centre=lagrangian.centre + share * mean,
        touched=lagrangian.touched | (highest > _floors(lagrangian)),
    )


def updated(lagrangian: Lagrangian, dim: int) -> Lagrangian:
    """After a generation."""
    centres = jnp.stack([lagrangian.centre, lagrangian.last_centre])
    now, before = values(lagrangian, centres)
    excess, last_excess = centres[:, 1:]
    penalties = lagrangian.penalties
    is_small = penalties * excess**2 < _SMALL_SHARE * jnp.abs(now - before) / dim
    is_slow = _SLOW * jnp.abs(excess - last_excess) < jnp.abs(last_excess)
    factor = 2 ** (jnp.where(is_small | is_slow, real(0.25), -1) / dim**0.5)
    acts = lagrangian.touched & (excess > _floors(lagrangian))
    after = Lagrangian(
        multipliers=jnp.maximum(lagrangian.multipliers + penalties * excess / _DAMPING, 0),
        penalties=jnp.where(acts, factor * penalties, penalties),
        centre=jnp.zeros_like(lagrangian.centre),
        last_centre=lagrangian.centre,
        touched=jnp.zeros_like(lagrangian.touched),
    )
    sound = jnp.all(jnp.isfinite(after.multipliers + after.penalties))
    return select(sound, after, begin(len(penalties)))

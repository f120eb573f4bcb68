"""Deb's crossover and mutation of real variables, which never leave the bounds."""

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels import draws, keys
from jaxeda.kernels.arrays import divide, real
from jaxeda.spaces.box import Box


def _power(base: Array, exponent: Array) -> Array:
    """In float32, which is enough for a random step and has vector code on a CPU."""
    base, exponent = (jnp.asarray(a).astype(jnp.float32) for a in (base, exponent))
    return real(jnp.exp(exponent * jnp.log(base)))


def _inside(box: Box, points: Array) -> Array:
    return jnp.clip(points, box.lower[None], box.upper[None])


def simulated_binary(
    key: Array, box: Box, first: Array, second: Array, rate: Array, eta: Array
) -> tuple[Array, Array]:
    """Two children for each of the (n, d) pairs (Deb and Agrawal 1995).

    A pair is crossed with chance `rate`, and then each variable with chance 1/2. A larger `eta`
    keeps the children nearer to their parents.
    """
    pair_key, coin_key, spread_key = keys.split(key, 3)
    coins, luck = draws.words(coin_key, first.shape), draws.uniform(spread_key, first.shape)
    low, high = _inside(box, jnp.minimum(first, second)), _inside(box, jnp.maximum(first, second))

    def spread(room: Array) -> Array:
        share = luck * (2 - _power(1 + 2 * divide(room, high - low), -(eta + 1)))
        return _power(jnp.where(share <= 1, share, 1 / (2 - share)), 1 / (eta + 1))

    half = (high - low) / 2
    lower = _inside(box, low + half * (1 - spread(low - box.lower[None])))
    upper = _inside(box, high - half * (1 - spread(box.upper[None] - high)))
    is_crossed = draws.bernoulli(pair_key, rate, (len(first), 1)) & (coins & 1 == 1) & (half > 0)
    is_swapped = coins & 2 == 2
    return (
        jnp.where(is_crossed, jnp.where(is_swapped, upper, lower), first),
        jnp.where(is_crossed, jnp.where(is_swapped, lower, upper), second),
    )


def polynomial_mutation(key: Array, box: Box, points: Array, rate: Array, eta: Array) -> Array:
    """Each variable of (n, d) points moves with chance `rate` (Deb and Goyal 1996)."""
    choice_key, step_key = keys.split(key)
    luck = draws.uniform(step_key, points.shape)
    falls, tail = luck <= 0.5, 2 * jnp.minimum(luck, 1 - luck)
    place = jnp.clip((points - box.lower[None]) / box.width[None], 0, 1)
    beyond = _power(jnp.where(falls, 1 - place, place), eta + 1)
    step = (1 - _power(tail + (1 - tail) * beyond, 1 / (eta + 1))) * box.width[None]
    moved = _inside(box, points + jnp.where(falls, -step, step))
    return jnp.where(draws.bernoulli(choice_key, rate, points.shape), moved, points)

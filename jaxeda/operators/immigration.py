"""Biogeographic migration: single features move from good individuals to poor ones."""

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import divide, matmul, real
from jaxeda.kernels.packing import blend, pack, unpack
from jaxeda.operators.selection import fitness, mid_ranks
from jaxeda.spaces.space import Space


def emigration_rates(
    costs: Array, basis: str, fitness_scale: Array | None, curve: str = "linear"
) -> Array:
    """μ for each individual, from 0 to 1. Its immigration rate is λ = 1 - μ.

    By "rank", μ is (n - rank) / (n + 1). By "fitness" it is the fitness over `fitness_scale`,
    by default the population's best fitness plus one, which leaves even the best a λ above 0.
    """
    if basis == "rank":
        rates = jnp.where(costs < jnp.inf, (len(costs) - mid_ranks(costs)) / (len(costs) + 1), 0)
    else:
        weights = fitness(costs)
        scale = jnp.max(weights) + 1 if fitness_scale is None else fitness_scale
        rates = jnp.minimum(divide(weights, scale), 1)
    return rates if curve == "linear" else jnp.sin(jnp.pi / 2 * rates) ** 2


def immigrate(
    key: Array, space: Space, members: Array, rates: Array, hosts: Array, chosen: Array
) -> Array:
    """`hosts` with each `chosen` (n, dim) feature taken from its own roulette draw on `rates`."""
    if not space.bits:
        donors = draws.categorical(key, rates, chosen.shape)
        return jnp.where(chosen, jnp.take_along_axis(members, donors, axis=0), hosts)
    # A drawn donor's bit is 1 with the rate-weighted share of ones, so no donor need be drawn.
    rates, bits = jnp.where(jnp.any(rates > 0), rates, 1), real(unpack(members, space.dim))
    ones, zeros = matmul(rates, bits), matmul(rates, 1 - bits)
    donated = draws.bernoulli(key, (ones / (ones + zeros))[None], chosen.shape)
    return blend(pack(chosen), pack(donated), hosts)

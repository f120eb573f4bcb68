"""One generation of a simple genetic algorithm, on any number of islands at once."""

from typing import Any

import jax
from jax import Array

from jaxeda.kernels.arrays import indices
from jaxeda.operators.crossover import cross
from jaxeda.operators.mutation import flip_bits
from jaxeda.operators.order_variation import CROSSOVERS, cross_orders, mutate_orders
from jaxeda.operators.selection import roulette, tournament
from jaxeda.spaces.permutation import Permutation
from jaxeda.spaces.space import Space

_MUTATED_ORDERS = 0.3


def require_operators(settings: Any, space: Space) -> None:
    """Refuse a `crossover` or a `mutation` that is not for this space."""
    if isinstance(space, Permutation):
        return
    suited = (None, *CROSSOVERS[:2]) if space.bits else (None,)
    for name, allowed in (("crossover", suited), ("mutation", (None,))):
        if (value := getattr(settings, name)) not in allowed:
            raise ValueError(f"{name}={value!r} is not for {space.contents}: leave it out")


def breed(
    key: Array, members: Array, costs: Array, space: Space, settings: Any, flips: float
) -> Array:
    """Select, cross and mutate (islands, n, width) bits or orders with (islands, n) costs.

    `settings` is an algorithm with the breeding settings of `GA`. Where its `mutation_rate` is
    None, a string of bits gets `flips` flips on average.
    """
    select_key, cross_key, mutate_key = jax.random.split(key, 3)
    islands, size, width = members.shape
    pairs = (size + 1) // 2

    def choose(key: Array, costs: Array) -> Array:
        if settings.selection == "roulette":
            return roulette(key, costs, 2 * pairs)
        return tournament(key, costs, 2 * pairs, settings.tournament_size)

    chosen = jax.vmap(choose)(jax.random.split(select_key, islands), costs)
    parents = (chosen + size * indices(islands)[:, None]).reshape(-1, 2)
    everyone, crossing = members.reshape(-1, width), (settings.crossover_rate, settings.crossover)
    usual = min(flips / space.dim, 0.5) if space.bits else _MUTATED_ORDERS
    rate = usual if settings.mutation_rate is None else settings.mutation_rate
    if space.bits:
        children = cross(cross_key, everyone, parents, space.dim, *crossing)
        children = flip_bits(mutate_key, children, space.dim, rate)
    else:
        children = cross_orders(cross_key, everyone, parents, *crossing)
        children = mutate_orders(mutate_key, children, rate, settings.mutation)
    return children.reshape(islands, -1, width)[:, :size]

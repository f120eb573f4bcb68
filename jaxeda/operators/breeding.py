"""One generation of a simple genetic algorithm, on any number of islands at once."""

from typing import Any

import jax
from jax import Array

from jaxeda.kernels.arrays import indices
from jaxeda.operators.crossover import cross
from jaxeda.operators.mutation import flip_bits
from jaxeda.operators.selection import roulette, tournament


def breed(
    key: Array, members: Array, costs: Array, length: int, settings: Any, flips: float
) -> Array:
    """Select, cross and mutate (islands, n, words) members with (islands, n) costs.

    `settings` is an algorithm with `selection`, `tournament_size`, `crossover`, `crossover_rate`
    and `mutation_rate`. Where the last is None, a string gets `flips` flips on average.
    """
    select_key, cross_key, flip_key = jax.random.split(key, 3)
    islands, size, words = members.shape
    pairs = (size + 1) // 2

    def choose(key: Array, costs: Array) -> Array:
        if settings.selection == "roulette":
            return roulette(key, costs, 2 * pairs)
        return tournament(key, costs, 2 * pairs, settings.tournament_size)

    chosen = jax.vmap(choose)(jax.random.split(select_key, islands), costs)
    parents = (chosen + size * indices(islands)[:, None]).reshape(-1, 2)
    children = cross(
        cross_key,
        members.reshape(-1, words),
        parents,
        length,
        settings.crossover_rate,
        settings.crossover,
    )
    rate = min(flips / length, 0.5) if settings.mutation_rate is None else settings.mutation_rate
    return flip_bits(flip_key, children, length, rate).reshape(islands, -1, words)[:, :size]

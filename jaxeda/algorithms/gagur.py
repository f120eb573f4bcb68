"""The genetic algorithm with global uniform recombination."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import indices
from jaxeda.operators.immigration import emigration_rates, immigrate
from jaxeda.operators.migration import as_offspring, best_members
from jaxeda.operators.mutation import mutate_features
from jaxeda.protocol.batch import Batch, batch_of
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import NoDiagnostics, Population, first_population
from jaxeda.protocol.settings import Rate, choice, flag, rate, size
from jaxeda.protocol.traits import ALL_ROWS, Traits
from jaxeda.spaces.bits import Bits
from jaxeda.spaces.box import Box
from jaxeda.spaces.space import Space


@algorithm
class GAGUR:
    """`BBO` with λ = 1: every feature of an offspring comes from its own roulette draw.

    Attributes:
        rates: What the roulette weighs: "fitness", as published, or "rank".
        one_feature: The form of the paper's Fig. 4, in which an offspring is a uniformly drawn
            individual with just one random feature replaced.

    >>> import jaxeda
    >>> ones = jaxeda.Problem(lambda x: x.sum(), jaxeda.Bits(10), maximize=True)
    >>> jaxeda.run(GAGUR(), ones, max_generations=100).fun
    10.0
    """

    population_size: int = size(50, minimum=2)
    mutation_rate: Rate = rate(0.01, high=1)
    rates: str = choice("fitness", "rank")
    one_feature: bool = flag(False)

    traits = Traits(
        spaces=(Box, Bits),
        x0_rows=ALL_ROWS,
        compares_rounds=True,
        takes_migrants=True,
        gives_migrants=True,
        needs_bounds=True,
    )

    def init(self, key: Array, space: Space, x0: Array | None = None) -> Population:
        return first_population(key, space, self.population_size, x0)

    def ask(self, state: Population) -> Batch:
        return batch_of(state.space, state.offspring)

    def tell(self, key: Array, state: Population, costs: Array) -> tuple[Population, NoDiagnostics]:
        host_key, feature_key, donor_key, mutate_key = jax.random.split(key, 4)
        space, members, count = state.space, state.offspring, self.population_size
        hosts, chosen = members, jnp.ones((count, space.dim), bool)
        if self.one_feature:
            hosts = members[draws.integers(host_key, (count,), count)]
            chosen = indices(space.dim)[None] == draws.integers(feature_key, (count, 1), space.dim)
        offspring = immigrate(
            donor_key, space, members, emigration_rates(costs, self.rates, None), hosts, chosen
        )
        offspring = mutate_features(mutate_key, space, offspring, self.mutation_rate)
        return state._replace(members=members, costs=costs, offspring=offspring), NoDiagnostics()

    emigrants = staticmethod(best_members)
    immigrate = staticmethod(as_offspring)

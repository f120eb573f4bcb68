"""The non-dominated sorting genetic algorithm II."""

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels import keys
from jaxeda.kernels.arrays import gather, indices, real, stored
from jaxeda.operators.breeding import require_operators
from jaxeda.operators.crossover import cross
from jaxeda.operators.fronts import as_columns, by_front_and_crowding
from jaxeda.operators.migration import as_offspring
from jaxeda.operators.mutation import flip_bits
from jaxeda.operators.order_variation import CROSSOVERS, MUTATIONS, cross_orders, mutate_orders
from jaxeda.operators.real_variation import polynomial_mutation, simulated_binary
from jaxeda.operators.selection import tournament
from jaxeda.protocol.batch import Batch, batch_of, unevaluated
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import NoDiagnostics, Population, first_population
from jaxeda.protocol.settings import Rate, choice, rate, size
from jaxeda.protocol.traits import ALL_ROWS, Traits
from jaxeda.spaces.bits import Bits
from jaxeda.spaces.box import Box
from jaxeda.spaces.permutation import Permutation
from jaxeda.spaces.space import Space


@algorithm
class NSGA2:
    """NSGA-II (Deb, Pratap, Agarwal and Meyarivan 2002), with the paper's settings.

    Parents and children together are sorted into fronts, and within a front by crowding distance.
    The better half survives, and breeds by tournaments of two. Reals get simulated binary
    crossover and polynomial mutation, and bits get single-point crossover and flips. Orders get
    order crossover and one move.

    Attributes:
        crossover_rate: The chance that a pair is crossed.
        mutation_rate: The chance that a variable mutates. By default 1 / dim, at most 1/2.
            For an order it is the chance of one move, by default 1.
        crossover_eta, mutation_eta: The distribution indices. Larger ones give smaller steps.
        crossover, mutation: For bits and orders, one of those of `GA` in place of the above.

    >>> import jaxeda, jaxeda_problems
    >>> result = jaxeda.run(NSGA2(), jaxeda_problems.zdt(1), max_generations=250)
    >>> result.front.hypervolume([1, 1]) > 0.65  # the whole front has 2/3
    True
    """

    population_size: int = size(100, minimum=2)
    crossover_rate: Rate = rate(0.9, high=1)
    mutation_rate: Rate = rate(None, high=1)
    crossover_eta: Rate = rate(20.0)
    mutation_eta: Rate = rate(20.0)
    crossover: str | None = choice(None, *CROSSOVERS)
    mutation: str | None = choice(None, *MUTATIONS)

    traits = Traits(
        spaces=(Box, Bits, Permutation),
        needs_bounds=True,
        x0_rows=ALL_ROWS,
        several_objectives=True,
        compares_rounds=True,
        takes_migrants=True,
    )

    def init(
        self, key: Array, space: Space, x0: Array | None = None, objectives: int = 1
    ) -> Population:
        require_operators(self, space)
        state = first_population(key, space, self.population_size, x0)
        return state._replace(costs=unevaluated(self.population_size, objectives))

    def ask(self, state: Population) -> Batch:
        return batch_of(state.space, state.offspring)

    def tell(self, key: Array, state: Population, costs: Array) -> tuple[Population, NoDiagnostics]:
        mate_key, breed_key = keys.split(key)
        count = self.population_size
        everyone = jnp.concatenate([state.offspring, state.members])
        costs = jnp.concatenate([as_columns(costs), state.costs])
        survivors = by_front_and_crowding(costs, count)
        members = gather(everyone, survivors)
        mates = tournament(mate_key, real(indices(count)), count + count % 2).reshape(-1, 2)
        offspring = self._bred(breed_key, state.space, members, mates)[:count]
        after = state._replace(members=members, costs=gather(costs, survivors), offspring=offspring)
        return after, NoDiagnostics()

    def _bred(self, key: Array, space: Space, members: Array, mates: Array) -> Array:
        cross_key, mutate_key = keys.split(key)
        usual = 1.0 if isinstance(space, Permutation) else min(1 / space.dim, 0.5)
        chance: Rate = usual if self.mutation_rate is None else self.mutation_rate
        if isinstance(space, Permutation):
            kind = self.crossover or "order"
            crossed = cross_orders(cross_key, members, mates, self.crossover_rate, kind)
            return mutate_orders(mutate_key, crossed, chance, self.mutation)
        if not isinstance(space, Box):
            kind = self.crossover or "single_point"
            crossed = cross(cross_key, members, mates, space.dim, self.crossover_rate, kind)
            return flip_bits(mutate_key, crossed, space.dim, chance)
        first, second = stored(gather(members, mates.T))
        pairs = simulated_binary(
            cross_key, space, first, second, self.crossover_rate, self.crossover_eta
        )
        return polynomial_mutation(
            mutate_key, space, stored(jnp.concatenate(pairs)), chance, self.mutation_eta
        )

    immigrate = staticmethod(as_offspring)

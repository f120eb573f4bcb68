"""The simple genetic algorithm."""

from jax import Array

from jaxeda.operators.breeding import breed, require_operators
from jaxeda.operators.migration import as_offspring, best_members
from jaxeda.operators.order_variation import CROSSOVERS, MUTATIONS
from jaxeda.protocol.batch import Batch, batch_of
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import NoDiagnostics, Population, first_population
from jaxeda.protocol.settings import Rate, choice, rate, size
from jaxeda.protocol.traits import ALL_ROWS, Traits
from jaxeda.spaces.bits import Bits
from jaxeda.spaces.permutation import Permutation
from jaxeda.spaces.space import Space


@algorithm
class GA:
    """A generational genetic algorithm on bits or orders, with the GePIM paper's tuned settings.

    The GASP of Simon's BBO paper is
    `GA(selection="roulette", crossover="single_point", crossover_rate=1, mutation_rate=0.01)`.

    Attributes:
        selection: "tournament", among distinct members, or "roulette".
        crossover: "uniform" or "single_point". Of an order, these keep random places or the first
            ones, and take the other items in the mate's order. Orders may also have "order" (OX),
            "pmx", "cycle" or "edge" (edge recombination).
        crossover_rate: The chance that a pair is crossed.
        mutation_rate: The chance that a bit flips. By default 2 / length, at most 1/2. For an
            order it is the chance of one move, by default 0.3.
        mutation: That move: "inversion", "swap" or "insertion". By default, any of them.

    >>> import jaxeda
    >>> ones = jaxeda.Problem(lambda x: x.sum(), jaxeda.Bits(20), maximize=True)
    >>> jaxeda.run(GA(population_size=50), ones, max_generations=100).fun
    20.0
    """

    population_size: int = size(800, minimum=2)
    selection: str = choice("tournament", "roulette")
    tournament_size: int = size(2)
    crossover: str = choice(*CROSSOVERS)
    crossover_rate: Rate = rate(0.4, high=1)
    mutation_rate: Rate = rate(None, high=1)
    mutation: str | None = choice(None, *MUTATIONS)

    traits = Traits(
        spaces=(Bits, Permutation),
        x0_rows=ALL_ROWS,
        compares_rounds=True,
        takes_migrants=True,
        gives_migrants=True,
    )

    def init(self, key: Array, space: Space, x0: Array | None = None) -> Population:
        require_operators(self, space)
        return first_population(key, space, self.population_size, x0)

    def ask(self, state: Population) -> Batch:
        return batch_of(state.space, state.offspring)

    def tell(self, key: Array, state: Population, costs: Array) -> tuple[Population, NoDiagnostics]:
        members = state.offspring
        offspring = breed(key, members[None], costs[None], state.space, self, flips=2)[0]
        return state._replace(members=members, costs=costs, offspring=offspring), NoDiagnostics()

    emigrants = staticmethod(best_members)
    immigrate = staticmethod(as_offspring)

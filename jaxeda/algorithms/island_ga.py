"""The classical island model."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.lanes import when
from jaxeda.operators.breeding import breed, require_operators
from jaxeda.operators.migration import migrate_individuals, senders
from jaxeda.operators.order_variation import CROSSOVERS, MUTATIONS
from jaxeda.protocol.batch import Batch, batch_of
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import NoDiagnostics, start_points
from jaxeda.protocol.settings import Rate, choice, rate, size
from jaxeda.protocol.traits import ALL_ROWS, Traits
from jaxeda.spaces.bits import Bits
from jaxeda.spaces.permutation import Permutation
from jaxeda.spaces.space import Space


class IslandState(NamedTuple):
    space: Space
    generation: Array
    offspring: Array  # (islands, population_size, width)


@algorithm
class IslandGA:
    """A `GA` on each island; now and then each island's best replace another's worst.

    The defaults are the GePIM paper's tuned settings. See `GA` for the breeding settings.

    Attributes:
        population_size: The individuals on one island.
        migration_interval: The generations between migrations.
        migrants: How many individuals each island sends, at most all of them.
        topology: "random" links the islands anew for each migration; "ring" never changes.
        mutation_rate: For bits, by default 1 / length, at most 1/2.

    >>> import jaxeda
    >>> ones = jaxeda.Problem(lambda x: x.sum(), jaxeda.Bits(40), maximize=True)
    >>> jaxeda.run(IslandGA(islands=4, population_size=50), ones, max_generations=100).fun
    40.0
    """

    population_size: int = size(400, minimum=2)
    islands: int = size(50)
    migration_interval: int = size(50)
    migrants: int = size(40)
    topology: str = choice("random", "ring")
    selection: str = choice("tournament", "roulette")
    tournament_size: int = size(2)
    crossover: str = choice(*CROSSOVERS)
    crossover_rate: Rate = rate(0.5, high=1)
    mutation_rate: Rate = rate(None, high=1)
    mutation: str | None = choice(None, *MUTATIONS)

    traits = Traits(
        spaces=(Bits, Permutation), x0_rows=ALL_ROWS, compares_rounds=True, takes_migrants=True
    )

    def init(self, key: Array, space: Space, x0: Array | None = None) -> IslandState:
        require_operators(self, space)
        points = start_points(key, space, self.islands * self.population_size, x0)
        return IslandState(
            space, jnp.int32(0), points.reshape(self.islands, self.population_size, -1)
        )

    def ask(self, state: IslandState) -> Batch:
        return batch_of(state.space, jax.lax.collapse(state.offspring, 0, 2))

    def tell(
        self, key: Array, state: IslandState, costs: Array
    ) -> tuple[IslandState, NoDiagnostics]:
        topology_key, breed_key = jax.random.split(key)

        def migrate(islands: tuple[Array, Array]) -> tuple[Array, Array]:
            source = senders(topology_key, self.islands, self.topology)
            return migrate_individuals(*islands, source, self.migrants)

        due = (state.generation > 0) & (state.generation % self.migration_interval == 0)
        islands = state.offspring, costs.reshape(self.islands, -1)
        members, costs = when(due & (self.islands > 1), migrate, islands)
        offspring = breed(breed_key, members, costs, state.space, self, flips=1)
        return state._replace(offspring=offspring), NoDiagnostics()

    def immigrate(self, key: Array, state: IslandState, points: Array, costs: Array) -> IslandState:
        offspring = state.offspring.at[0, : len(points)].set(state.space.encode(points))
        return state._replace(offspring=offspring)

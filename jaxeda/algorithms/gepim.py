"""The gene pattern based island model."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import argmin, indices, select
from jaxeda.kernels.lanes import when
from jaxeda.models.patterns import (
    PatternPool,
    add_patterns,
    draw_patterns,
    empty_pool,
    pairwise_patterns,
)
from jaxeda.operators.breeding import breed
from jaxeda.operators.migration import migrate_gene_groups, senders
from jaxeda.protocol.batch import Batch, batch_of, unevaluated
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import start_points
from jaxeda.protocol.settings import Rate, choice, rate, size
from jaxeda.protocol.traits import ALL_ROWS, Traits
from jaxeda.spaces.bits import Bits


class GePIMState(NamedTuple):
    space: Bits
    generation: Array
    iteration: Array  # breedings so far; a migration takes an ask/tell round of its own
    migrated: Array  # whether this is such a round
    members: Array  # (islands, population_size, words)
    costs: Array  # (islands, population_size)
    changed: Array  # (islands, population_size), the members that need evaluating
    champions: Array  # (islands, words), each island's best so far
    champion_costs: Array
    pool: PatternPool


@algorithm
class GePIM:
    """GePIM (ECTA 2016): islands exchange groups of linked genes instead of individuals.

    Where two well-evolved individuals differ, the positions are probably linked. Such patterns
    come from all pairs among the islands' current and best-so-far individuals. In a migration,
    every island's best write the genes under random patterns into another island's best.

    The defaults are the paper's tuned settings. See `IslandGA` for the settings they share.

    Attributes:
        retrieval_interval: The generations between harvests of patterns.
        pool_size: The most patterns kept. In a full pool a new one replaces a random one.
        min_pattern_size: Patterns with fewer positions are dropped.
        mutation_rate: By default 1 / (3 length).

    >>> import jaxeda, jaxeda_problems
    >>> traps = jaxeda_problems.mixed_traps(5)
    >>> jaxeda.run(GePIM(), traps, max_generations=3000, target=traps.optimum).status.tolist()
    ['target']
    """

    population_size: int = size(200, minimum=2)
    islands: int = size(30)
    migration_interval: int = size(50)
    migrants: int = size(40)
    topology: str = choice("random", "ring")
    retrieval_interval: int = size(500)
    pool_size: int = size(300)
    min_pattern_size: int = size(1)
    selection: str = choice("tournament", "roulette")
    tournament_size: int = size(2)
    crossover: str = choice("uniform", "single_point")
    crossover_rate: Rate = rate(0.3, high=1)
    mutation_rate: Rate = rate(None, high=1)

    traits = Traits(spaces=(Bits,), x0_rows=ALL_ROWS, compares_rounds=True, takes_migrants=True)

    def init(self, key: Array, space: Bits, x0: Array | None = None) -> GePIMState:
        shape = self.islands, self.population_size
        members = start_points(key, space, shape[0] * shape[1], x0).reshape(*shape, -1)
        return GePIMState(
            space=space,
            generation=jnp.int32(0),
            iteration=jnp.int32(0),
            migrated=jnp.bool_(False),
            members=members,
            costs=unevaluated(*shape),
            changed=jnp.ones(shape, bool),
            champions=members[:, 0],
            champion_costs=unevaluated(self.islands),
            pool=empty_pool(self.pool_size, space.dim),
        )

    def ask(self, state: GePIMState) -> Batch:
        return batch_of(
            state.space, jax.lax.collapse(state.members, 0, 2), state.changed.reshape(-1)
        )

    def tell(self, key: Array, state: GePIMState, costs: Array) -> tuple[GePIMState, PatternPool]:
        pool_key, topology_key, pattern_key, breed_key = jax.random.split(key, 4)
        members = state.members
        costs = jnp.where(state.changed, costs.reshape(state.costs.shape), state.costs)
        best = indices(self.islands), argmin(costs)
        champions, champion_costs = select(
            costs[best] < state.champion_costs,
            (members[best], costs[best]),
            (state.champions, state.champion_costs),
        )

        def due(interval: int) -> Array:
            return ~state.migrated & (state.iteration > 0) & (state.iteration % interval == 0)

        def retrieve_linkage(pool: PatternPool) -> PatternPool:
            patterns = pairwise_patterns(jnp.concatenate([leaders, champions]))
            return add_patterns(pool_key, pool, patterns, self.min_pattern_size)

        def migrate(_: tuple[Array, Array]) -> tuple[Array, Array]:
            source = senders(topology_key, self.islands, self.topology)
            shape = self.islands, min(self.migrants, self.population_size)
            mixed = migrate_gene_groups(
                members, costs, source, draw_patterns(pattern_key, pool, shape)
            )
            return mixed, jnp.any(mixed != members, axis=-1)

        leaders = members[best]
        pool = when(due(self.retrieval_interval), retrieve_linkage, state.pool)
        migrates = due(self.migration_interval) & (pool.size > 0) & (self.islands > 1)
        offspring = breed(breed_key, members, costs, state.space, self, flips=1 / 3)
        offspring, changed = when(migrates, migrate, (offspring, jnp.ones_like(state.changed)))
        state = state._replace(
            iteration=jnp.where(migrates, state.iteration, state.iteration + 1),
            migrated=migrates,
            members=offspring,
            costs=costs,
            changed=changed,
            champions=champions,
            champion_costs=champion_costs,
            pool=pool,
        )
        return state, pool

    def immigrate(self, key: Array, state: GePIMState, points: Array, costs: Array) -> GePIMState:
        first = 0, slice(len(points))
        return state._replace(
            members=state.members.at[first].set(state.space.encode(points)),
            changed=state.changed.at[first].set(True),
        )

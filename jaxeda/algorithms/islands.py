"""The island model around any algorithm."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeda.kernels import keys
from jaxeda.kernels.arrays import argmin, argsort, indices, select, take
from jaxeda.kernels.lanes import if_seldom, map_uneven, on_path, only_if
from jaxeda.kernels.packing import blend, pack, unpack
from jaxeda.models.patterns import (
    PatternPool,
    add_patterns,
    draw_patterns,
    empty_pool,
    pairwise_patterns,
)
from jaxeda.operators.migration import best_offers, neighbours
from jaxeda.protocol.adapter import adapted
from jaxeda.protocol.algorithm import require_protocol
from jaxeda.protocol.batch import Batch, batch_of, unevaluated
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.outcome import Outcome
from jaxeda.protocol.settings import choice, size
from jaxeda.protocol.states import is_key
from jaxeda.protocol.traits import Traits, name_of, traits_of
from jaxeda.spaces.space import Space

_MOST_BYTES_IN_TURN = 2**18
_PATTERNS = 300  # as in GePIM's pool


class Mixing(NamedTuple):
    """The migration of linked genes. Its strings are new, and so take extra rows of a batch."""

    pool: PatternPool
    genes: Array  # (islands, migrants, words)
    pending: Array  # whether the present batch holds them


class IslandsState(NamedTuple):
    space: Space
    generation: Array
    islands: Any  # the algorithm's states, along a leading axis
    champions: Array  # the genes of each island's best point so far
    champion_costs: Array
    mixing: Mixing | None


@algorithm
class Islands:
    """Copies of one algorithm, which run as one batch and now and then exchange good points.

    A round evaluates the batches of all islands, and the budget is for all of them together. The
    diagnostics are those of the island with the best point.

    Attributes:
        algorithm: What runs on each island. Unless `migrants` is 0, it must take migrants.
        topology: Whom an island hears from. "ring" is the one before it, and "random" one that is
            drawn for each migration. "torus" is its neighbours on the squarest grid that the count
            allows, and "full" is all others.
        migration_interval: The rounds between migrations.
        migrants: How many points an island offers, and how many of the best offers it takes. For
            an algorithm with no ranked population, that is one. With 0 there is no migration.
        migration: "individuals" copies whole points. On bits, "linked_genes" is the migration of
            `GePIM`: each arrival gives one group of linked genes to one of the island's best.

    >>> import jaxeda
    >>> ones = jaxeda.Problem(lambda x: x.sum(), jaxeda.Bits(40), maximize=True)
    >>> islands = Islands(jaxeda.GA(population_size=20, mutation_rate=0.02), topology="torus")
    >>> jaxeda.run(islands, ones, max_generations=200).fun
    40.0
    """

    algorithm: Any
    islands: int = size(8)
    topology: str = choice("ring", "random", "full", "torus")
    migration_interval: int = size(20)
    migrants: int = size(2, minimum=0)
    migration: str = choice("individuals", "linked_genes")

    def __post_init__(self) -> None:
        require_protocol(self.algorithm)
        if self.migrants and not traits_of(self.algorithm).takes_migrants:
            raise ValueError(
                f"{name_of(self.algorithm)} cannot take migrants. Pass migrants=0 for separate "
                "islands, or give it a method immigrate and jaxeda.Traits(takes_migrants=True)"
            )

    @property
    def traits(self) -> Traits:
        return dataclasses.replace(
            traits_of(self.algorithm),
            x0_rows=0,
            compares_rounds=True,
            several_objectives=False,
            tests_convergence=False,
            gives_migrants=False,
            upgrade=None,
            name=None,
        )

    def for_budget(self, evaluations: int) -> "Islands":
        share = max(evaluations // self.islands, 1)
        return dataclasses.replace(self, algorithm=self.algorithm.for_budget(share))

    @property
    def _migrates(self) -> bool:
        return self.migrants > 0 and self.islands > 1

    def init(
        self, key: Array, space: Space, x0: Array | None = None, **extras: Any
    ) -> IslandsState:
        if self.migration == "linked_genes" and not space.bits:
            raise ValueError(f"migration='linked_genes' needs bits, not {space.contents}")
        inner = adapted(self.algorithm, space)
        islands = self._each(
            lambda key: inner.init(key, space, x0, **extras), jax.random.split(key, self.islands)
        )
        champions = jax.vmap(inner.ask)(islands).genes[:, 0]
        state = IslandsState(
            space, jnp.int32(0), islands, champions, unevaluated(self.islands), None
        )
        if not self._migrates:
            return state
        count = jax.eval_shape(self._offers, state)[1].shape[1]
        if 1 < count < self.migrants:
            raise ValueError(
                f"migrants must be at most {count}, the points that {name_of(self.algorithm)} ranks"
            )
        if self.migration == "individuals":
            return state
        genes = jnp.repeat(champions[:, None], count, axis=1)
        return state._replace(
            mixing=Mixing(empty_pool(_PATTERNS, space.dim), genes, jnp.bool_(False))
        )

    def ask(self, state: IslandsState) -> Batch:
        genes, valid = (lax.collapse(rows, 0, 2) for rows in self._batches(state))
        return batch_of(state.space, genes, valid)

    def tell(
        self, key: Array, state: IslandsState, costs: Array, outcome: Outcome | None = None
    ) -> tuple[IslandsState, Any]:
        tell_key, migration_key = keys.split(key)
        inner = adapted(self.algorithm, state.space)
        extras = {} if outcome is None else {"outcome": outcome}
        costs, extras = jax.tree.map(
            lambda a: a.reshape(self.islands, -1, *a.shape[1:]), (costs, extras)
        )
        rows = costs.shape[1] - (0 if state.mixing is None else state.mixing.genes.shape[1])

        def tell(key: Array, island: Any, told: tuple[Array, dict[str, Any]]) -> tuple[Any, Any]:
            own_costs, own_extras = take(told, slice(rows))
            return inner.tell(key, island, own_costs, **own_extras)

        islands, diagnostics = self._each(
            tell, jax.random.split(tell_key, self.islands), state.islands, (costs, extras)
        )
        state = self._with_champions(state, costs)._replace(islands=islands)
        if self._migrates:
            state = self._after_any_migration(migration_key, state, costs[:, rows:])
        return state, take(diagnostics, argmin(state.champion_costs))

    def immigrate(
        self, key: Array, state: IslandsState, points: Array, costs: Array
    ) -> IslandsState:
        """Islands of islands give an arrival to each of their own."""
        copies = jax.tree.map(lambda a: jnp.repeat(a[None], self.islands, axis=0), (points, costs))
        return self._settled(key, state, *copies)

    def _each(self, fn: Callable[..., Any], *arguments: Any) -> Any:
        """`fn` for each island. The single path takes them in turn, which copies their states."""
        size = sum(leaf.nbytes for leaf in jax.tree.leaves(arguments) if not is_key(leaf))
        if size <= _MOST_BYTES_IN_TURN * self.islands:
            return map_uneven(lambda row: fn(*row), arguments)
        with on_path(True):
            return jax.vmap(fn)(*arguments)

    def _batches(self, state: IslandsState) -> tuple[Array, Array]:
        """The (islands, rows, ...) genes to evaluate, and which of them count."""
        batch = jax.vmap(adapted(self.algorithm, state.space).ask)(state.islands)
        if state.mixing is None:
            return batch.genes, batch.valid
        _, genes, pending = state.mixing
        valid = jnp.broadcast_to(pending, genes.shape[:2])
        return jnp.concatenate([batch.genes, genes], 1), jnp.concatenate([batch.valid, valid], 1)

    def _with_champions(self, state: IslandsState, costs: Array) -> IslandsState:
        best = indices(self.islands), argmin(costs)
        champions, champion_costs = select(
            costs[best] < state.champion_costs,
            (self._batches(state)[0][best], costs[best]),
            (state.champions, state.champion_costs),
        )
        return state._replace(champions=champions, champion_costs=champion_costs)

    def _after_any_migration(
        self, key: Array, state: IslandsState, mixed_costs: Array
    ) -> IslandsState:
        """Mixed strings arrive a round after they were made, once they have their costs."""
        offer_key, arrival_key = keys.split(key)
        due = (state.generation + 1) % self.migration_interval == 0

        def exchange(state: IslandsState) -> IslandsState:
            sources = neighbours(offer_key, self.islands, self.topology)
            return self._settled(arrival_key, state, *best_offers(sources, *self._offers(state)))

        if state.mixing is None:
            return if_seldom(due, exchange, state)
        _, genes, pending = state.mixing

        def exchange_genes(state: IslandsState) -> IslandsState:
            order = indices(self.islands)[:, None], argsort(mixed_costs)
            arrivals = unpack(genes[order], state.space.dim), mixed_costs[order]
            settled = only_if(pending, self._settled(arrival_key, state, *arrivals), state)
            return settled._replace(
                mixing=only_if(due, self._mixed(offer_key, state), state.mixing)
            )

        state = if_seldom(due | pending, exchange_genes, state)
        return state._replace(mixing=state.mixing and state.mixing._replace(pending=due))

    def _offers(self, state: IslandsState) -> tuple[Array, Array]:
        """The (islands, k, dim) points that the islands send, best first, and their costs."""
        inner = adapted(self.algorithm, state.space)
        if traits_of(inner).gives_migrants:
            return jax.vmap(lambda island: inner.emigrants(island, self.migrants))(state.islands)
        return batch_of(state.space, state.champions).points[:, None], state.champion_costs[:, None]

    def _settled(
        self, key: Array, state: IslandsState, points: Array, costs: Array
    ) -> IslandsState:
        immigrate = adapted(self.algorithm, state.space).immigrate
        arguments = jax.random.split(key, self.islands), state.islands, points, costs
        return state._replace(islands=jax.vmap(immigrate)(*arguments))

    def _mixed(self, key: Array, state: IslandsState) -> Mixing:
        """Where two of the islands' best strings differ, the genes are taken to be linked."""
        assert state.mixing is not None
        pool_key, topology_key, pattern_key = keys.split(key, 3)
        points, costs = self._offers(state)
        leaders = pack(points)
        patterns = pairwise_patterns(jnp.concatenate([leaders[:, 0], state.champions]))
        pool = add_patterns(pool_key, state.mixing.pool, patterns, 1)
        donors, _ = best_offers(
            neighbours(topology_key, self.islands, self.topology), leaders, costs
        )
        genes = blend(draw_patterns(pattern_key, pool, costs.shape), donors, leaders)
        return state.mixing._replace(pool=pool, genes=genes)

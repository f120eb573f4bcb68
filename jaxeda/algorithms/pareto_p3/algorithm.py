"""The default for several objectives of bits."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.adaptive_p3 import crew
from jaxeda.algorithms.adaptive_p3.algorithm import AdaptiveP3Diagnostics, with_trees
from jaxeda.algorithms.adaptive_p3.crew import Crew
from jaxeda.algorithms.adaptive_p3.linkage import no_links
from jaxeda.algorithms.pareto_p3.neighbours import MOVES, neighbours
from jaxeda.kernels import draws, keys
from jaxeda.kernels.archive import Archive
from jaxeda.kernels.arrays import count_true, real, select
from jaxeda.kernels.lanes import if_due, unless_idle
from jaxeda.operators.credit import Credit
from jaxeda.operators.directions import Extent, Weighting, extent_of, leads_over, random_weights
from jaxeda.operators.fronts import are_feasible, as_columns
from jaxeda.protocol.batch import Batch, batch_of
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import led_by
from jaxeda.protocol.settings import size
from jaxeda.protocol.traits import ALL_ROWS, Traits
from jaxeda.spaces.bits import Bits

_LEAST_CHANCE = 0.1  # of a move
_LEAST_SHARE = 0.25  # of the evaluations, for either side
_OVERREACH = 0.1  # so many of the weightings leave an objective all but out


class LocalSearch(NamedTuple):
    trials: Array
    moves: Array  # of each trial
    tries: Array  # for each place of the archive, the trials from its member
    credit: Credit  # of the moves


class ParetoP3State(NamedTuple):
    space: Bits
    generation: Array
    archive: Archive
    local: LocalSearch
    crew: Crew | None
    weightings: Weighting  # of each worker
    credit: Credit  # of the local search, and of the crew
    debt: Array  # the evaluations that are owed to the crew

    @property
    def mixes(self) -> Array:
        """Whether this round is the crew's."""
        return self.debt > 0


@algorithm
class ParetoP3:
    """A pyramid that learns linkage, and a local search along the front. The default for bits.

    The crew of `AdaptiveP3` climbs and mixes, each string by its own weighting of the objectives,
    and all share one pyramid. In turns with it, the least tried members of an archive of the front
    get flips, swaps, jumps, a neighbour's bits, or a change of a linked group. The two sides, and
    the moves, share the evaluations by how far their points have led the front.

    Attributes:
        population_size: The most trials in a round.
        level_size: The places on a level of the pyramid.
        archive_size: The least that its own archive keeps when it is full.
        max_linkage_bits: On longer strings the local search works alone.

    >>> import jaxeda, jaxeda_problems
    >>> len(jaxeda.maximize(jaxeda_problems.trap_inverse_trap(50), max_evaluations=10_000).front)
    11
    """

    population_size: int = size(16, minimum=2)
    level_size: int = size(256)
    archive_size: int = size(750)
    max_linkage_bits: int = size(20_000, minimum=0)

    traits = Traits(
        spaces=(Bits,),
        x0_rows=ALL_ROWS,
        several_objectives=True,
        compares_rounds=True,
        takes_migrants=True,
        uneven=True,
        describe=with_trees,
    )

    def init(
        self, key: Array, space: Bits, x0: Array | None = None, objectives: int = 1
    ) -> ParetoP3State:
        rows, ones = self.population_size, jnp.ones((self.population_size, objectives), float)
        trials, starts = (space.random_genes(own, rows) for own in keys.split(key))
        trials = led_by(x0, space, trials.at[-1].set(0))
        archive = Archive.empty(trials[0], objectives, self.archive_size)
        moves, tries = jnp.zeros(rows, jnp.int32), jnp.zeros(len(archive.genes), jnp.int32)
        learns = space.dim <= self.max_linkage_bits
        return ParetoP3State(
            space=space,
            generation=jnp.int32(0),
            archive=archive,
            local=LocalSearch(trials, moves, tries, Credit.even(len(MOVES))),
            crew=crew.new_crew(starts, space.dim, self.level_size) if learns else None,
            weightings=Weighting(ones, 0 * ones[:, 0], Extent(0 * ones, ones)),
            credit=Credit.even(2),
            debt=real(0),
        )

    def ask(self, state: ParetoP3State) -> Batch:
        trials = state.local.trials, jnp.ones(self.population_size, bool)
        if state.crew is not None:
            trials = select(state.mixes, (state.crew.trials, state.crew.workers.trying), trials)
        return batch_of(state.space, *trials)

    def tell(
        self, key: Array, state: ParetoP3State, costs: Array
    ) -> tuple[ParetoP3State, AdaptiveP3Diagnostics]:
        local_key, weight_key, crew_key = keys.split(key, 3)
        batch, costs, mixed = self.ask(state), as_columns(costs), state.mixes
        archive, _ = state.archive.offered(batch.genes, costs)
        extent = extent_of(archive, costs)
        leads = leads_over(state.archive, extent, costs) * real(state.generation > 0)
        is_same = jnp.all(archive.cost_columns == state.archive.cost_columns, axis=0)
        local = state.local._replace(tries=jnp.where(is_same, state.local.tries, 0))
        state = state._replace(archive=archive)

        def search(before: LocalSearch) -> LocalSearch:
            credit = before.credit.after(before.moves, leads, batch.valid)
            return _searched(local_key, before._replace(credit=credit), state, extent)

        state = state._replace(local=if_due(~mixed, search, local))
        if state.crew is None:
            return state, AdaptiveP3Diagnostics(jnp.int32(1), *no_links(state.space.dim)[:2])

        fresh = _new_weightings(weight_key, extent, len(costs))
        weightings = select(crew.are_new(state.crew), fresh, state.weightings)
        own = jax.vmap(Weighting.costs_of)(weightings, costs[:, None])[:, 0]
        team = unless_idle(mixed, lambda old, on: crew.step(crew_key, old, own, on), state.crew)
        credit = state.credit.after(jnp.full(len(costs), mixed, jnp.int32), leads, batch.valid)
        share = jnp.clip(credit.shares[1], _LEAST_SHARE, 1 - _LEAST_SHARE)
        debt = state.debt + real(jnp.maximum(count_true(batch.valid), 1)) * (share - real(mixed))
        state = state._replace(crew=team, weightings=weightings, credit=credit, debt=debt)
        stored = jnp.sum(team.pyramid.sizes, dtype=jnp.int32)
        return state, AdaptiveP3Diagnostics(stored + 1, *team.links[:2])

    def immigrate(
        self, key: Array, state: ParetoP3State, points: Array, costs: Array
    ) -> ParetoP3State:
        """The strings are offered to the archive."""
        archive, _ = state.archive.offered(
            state.space.encode(points), as_columns(jnp.asarray(costs))
        )
        return state._replace(archive=archive)


def _new_weightings(key: Array, extent: Extent, count: int) -> Weighting:
    """Plain sums, in which linked groups add up as they do in each objective."""
    objectives = len(extent.ideal)
    weights = jnp.maximum(random_weights(key, count, objectives) - _OVERREACH, 1e-3)
    unscaled = Extent(jnp.zeros(objectives, float), jnp.ones(objectives, float))
    extent = select(are_feasible(extent.ideal[None])[0], extent, unscaled)
    each = jax.tree.map(lambda own: jnp.broadcast_to(own, weights.shape), extent)
    return Weighting(weights, jnp.zeros(count, float), each)


def _searched(key: Array, local: LocalSearch, state: ParetoP3State, extent: Extent) -> LocalSearch:
    """With its next trials. They are random until some string has had a value."""
    move_key, trial_key = keys.split(key)
    space, count = state.space, len(local.moves)
    moves = draws.categorical(move_key, local.credit.shares + _LEAST_CHANCE, (count,))
    pyramid = None if state.crew is None else state.crew.pyramid
    trials, parents = neighbours(
        trial_key, state.archive, extent, local.tries, moves, space.dim, pyramid
    )
    trials = select(jnp.any(state.archive.is_held), trials, space.random_genes(trial_key, count))
    return LocalSearch(
        trials, moves, jnp.minimum(local.tries.at[parents].add(1), 2**29), local.credit
    )

"""The default for several objectives of a permutation."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.guided_annealing import walk
from jaxeda.algorithms.guided_annealing.structure import Findings, described
from jaxeda.algorithms.guided_annealing.walk import Walk
from jaxeda.kernels import draws, keys
from jaxeda.kernels.archive import Archive
from jaxeda.kernels.arrays import argmin, divide, get, indices, real, select
from jaxeda.kernels.lanes import if_due
from jaxeda.operators.directions import Weighting, extent_of, random_weights
from jaxeda.operators.fronts import as_columns
from jaxeda.protocol.batch import Batch, batch_of
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.outcome import Outcome
from jaxeda.protocol.population import start_points
from jaxeda.protocol.settings import size
from jaxeda.protocol.traits import ALL_ROWS, Traits
from jaxeda.spaces.permutation import Permutation

_SHORTEST, _PATIENCE = 2, 1  # evaluations for each item, of a cooling and of a descent
_GROWTH = 0.02  # the length of a cooling, as a share of all rounds before it
_OVERREACH = 0.1  # so many of the weightings leave an objective all but out
_HOTTEST = 2.0


class ParetoAnnealingState(NamedTuple):
    space: Permutation
    generation: Array
    trials: Array
    starts: Array  # whether this round places the walker
    walk: Walk
    archive: Archive


@algorithm
class ParetoAnnealing:
    """Short cycles of `GuidedAnnealing` along the front. The default for a `Permutation`.

    Each cycle draws new weights for the objectives, and starts from the member of the archive that
    suits them best. The model has a column for each objective, so all cycles learn for each other.
    The diagnostics are those of `GuidedAnnealing`.

    Attributes:
        population_size: The trials in a round.
        archive_size: The least that its own archive keeps when it is full.
    """

    population_size: int = size(8, minimum=2)
    archive_size: int = size(300)

    traits = Traits(
        spaces=(Permutation,),
        x0_rows=ALL_ROWS,
        several_objectives=True,
        compares_rounds=True,
        takes_migrants=True,
        uneven=True,
        reads_constraints=True,
        describe=described,
    )

    def init(
        self,
        key: Array,
        space: Permutation,
        x0: Array | None = None,
        objectives: int = 1,
        constraints: int = 0,
    ) -> ParetoAnnealingState:
        trials = start_points(key, space, self.population_size, x0)
        archive = Archive.empty(trials[0], objectives, self.archive_size)
        own = walk.new_walk(trials, objectives, constraints)
        return ParetoAnnealingState(space, jnp.int32(0), trials, jnp.bool_(True), own, archive)

    def ask(self, state: ParetoAnnealingState) -> Batch:
        are_new = ~state.starts | (state.generation == 0)
        return batch_of(state.space, state.trials, are_new | (indices(len(state.trials)) == 0))

    def tell(
        self, key: Array, state: ParetoAnnealingState, costs: Array, outcome: Outcome | None = None
    ) -> tuple[ParetoAnnealingState, Findings]:
        step_key, trial_key, start_key = keys.split(key, 3)
        (rows, dim), costs = state.trials.shape, as_columns(costs)
        archive, _ = state.archive.offered(state.trials, costs)
        values = walk.values_of(costs, outcome, self.ask(state).valid)
        own = walk.placed(state.walk, state.trials, values, argmin(costs[:, 0]), state.starts)
        own = walk.after(step_key, own, state.trials, values, ~state.starts)
        own, trials = walk.with_trials(trial_key, own, state.generation)

        def next_cycle(old: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            return _next_start(start_key, archive, own, costs, old[2])

        ends = own.schedule.idle * rows > _PATIENCE * dim
        weights, heat, first = if_due(ends, next_cycle, (own.weights, jnp.float32(1), trials[0]))
        length = jnp.maximum(_GROWTH * state.generation.astype(jnp.float32), _SHORTEST * dim / rows)
        schedule = select(ends, own.schedule.anew(length, heat), own.schedule)
        own = own._replace(weights=weights, schedule=schedule)
        after = state._replace(
            trials=trials.at[0].set(first), starts=ends, walk=own, archive=archive
        )
        return after, own.findings

    def immigrate(
        self, key: Array, state: ParetoAnnealingState, points: Array, costs: Array
    ) -> ParetoAnnealingState:
        """The orders are offered to the archive."""
        offers = state.space.encode(points), as_columns(jnp.asarray(costs))
        return state._replace(archive=state.archive.offered(*offers)[0])


def _next_start(
    key: Array, archive: Archive, own: Walk, latest: Array, any_order: Array
) -> tuple[Array, Array, Array]:
    """The weights of the next cycle in the walker's units, its heat, and its first order."""
    weight_key, blend_key, heat_key = keys.split(key, 3)
    objectives, extent = len(own.weights), extent_of(archive, latest)
    weights = jnp.maximum(random_weights(weight_key, 1, objectives)[0] - _OVERREACH, 1e-3)
    weighting = Weighting(weights, real(draws.bernoulli(blend_key, 0.5)), extent)
    member = argmin(jnp.where(archive.is_held, weighting.costs_of(archive.costs), jnp.inf))
    order = jnp.where(jnp.any(archive.is_held), get(archive.genes, member), any_order)
    scaled = weights * own.walker.units[:objectives] / extent.span
    shares = jnp.maximum(divide(scaled, jnp.sum(scaled)), 1e-6).astype(jnp.float32)
    return shares, _HOTTEST * draws.uniform32(heat_key, ()), order

"""Variable-sampling ant colony optimisation."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import argmax, argsort, count_true, indices, real, select
from jaxeda.kernels.lanes import only_if, when
from jaxeda.protocol.batch import Batch, batch_of, unevaluated
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import NoDiagnostics, start_points
from jaxeda.protocol.settings import Rate, rate, size, value_at
from jaxeda.protocol.traits import ALL_ROWS, Traits
from jaxeda.spaces.box import Box


class SamACOState(NamedTuple):
    """Rows are the ants, then the local trials. Each row is evaluated in a round of its own."""

    space: Box
    generation: Array
    row: Array
    values: Array  # (ants + trials, d)
    pheromone: Array  # (ants + trials, d); 0 marks a value that is no candidate
    costs: Array  # (ants + trials,)
    best: Array
    best_cost: Array
    best_pheromone: Array
    radius: Array  # in units of the box's width
    improved: Array  # whether a trial of this iteration beat the best


@algorithm
class SamACO:
    """Our reading of SamACO (Hu, Zhang, Chung, Li and Liu, 2010), unchecked against the original.

    Each variable has a list of candidate values: the last ants', the best point's, and those of
    local trials around the best point. Ants assemble solutions from them by pheromone, which
    evaporates as `T = (1 - ρ) T + ρ Tmin` and rewards the elite by `T = (1 - α) T + α Tmax`.

    Attributes:
        population_size: The ants.
        local_trials: The trials around the best point in each iteration.
        discarded: The worst ants, whose values are replaced by uniform ones.
        elites: The best ants, whose values are rewarded.
        evaporation_rate, reinforcement_rate: ρ and α.
        greed: q0, the chance of taking the last ants' value with the most pheromone.
        shrink_rate: The trials' radius is multiplied by this after failure, divided after success.

    >>> import jaxeda
    >>> problem = jaxeda.Problem(lambda x: x @ x, jaxeda.Box(-5, 5, dim=3))
    >>> jaxeda.run(SamACO(), problem, max_evaluations=5000).fun < 1e-10
    True
    """

    population_size: int = size(20)
    local_trials: int = size(20)
    discarded: int = size(1, minimum=0)
    elites: int = size(1)
    evaporation_rate: Rate = rate(0.5, high=1)
    reinforcement_rate: Rate = rate(0.3, high=1)
    greed: Rate = rate(0.1, high=1)
    min_pheromone: Rate = rate(0.1, low=1e-12)
    max_pheromone: Rate = rate(1.0, low=1e-12)
    shrink_rate: Rate = rate(0.7, low=1e-6, high=1)

    traits = Traits(spaces=(Box,), x0_rows=ALL_ROWS, compares_rounds=True, takes_migrants=True)

    def init(self, key: Array, space: Box, x0: Array | None = None) -> SamACOState:
        ants = self.population_size
        slice_key, offset_key = jax.random.split(key)
        shape = ants + self.local_trials, space.dim
        slices = real(draws.permutations(slice_key, shape[::-1]).T) + draws.uniform(
            offset_key, shape
        )
        values = space.clip(space.lower[None] + slices / shape[0] * space.width[None])
        if x0 is not None:
            given = start_points(key, space, ants, x0)[: len(jnp.atleast_2d(x0))]
            values = values.at[: len(given)].set(given)
        pheromone = jnp.full(shape, value_at(self.min_pheromone, 0))
        return SamACOState(
            space=space,
            generation=jnp.int32(0),
            row=jnp.int32(0),
            values=values,
            pheromone=pheromone,
            costs=unevaluated(shape[0]),
            best=values[0],
            best_cost=unevaluated(),
            best_pheromone=pheromone[0],
            radius=real(1 / (2 * ants)),
            improved=jnp.bool_(False),
        )

    def ask(self, state: SamACOState) -> Batch:
        return batch_of(state.space, state.values[state.row][None])

    def tell(
        self, key: Array, state: SamACOState, costs: Array
    ) -> tuple[SamACOState, NoDiagnostics]:
        ants, row, cost = self.population_size, state.row, costs[0]
        best = select(
            cost <= state.best_cost, (state.values[row], cost), (state.best, state.best_cost)
        )
        state = state._replace(
            row=(row + 1) % len(state.values),
            costs=state.costs.at[row].set(cost),
            best=best[0],
            best_cost=best[1],
            improved=(row >= ants) & (state.improved | (cost < state.best_cost)),
        )
        update_key, exploit_key, construct_key = jax.random.split(key, 3)
        state = when(state.row == ants, lambda s: self._update(update_key, s), state)
        state = when(state.row >= ants, lambda s: self._exploit(exploit_key, s), state)
        return when(
            state.row == 0, lambda s: self._construct(construct_key, s), state
        ), NoDiagnostics()

    def immigrate(self, key: Array, state: SamACOState, points: Array, costs: Array) -> SamACOState:
        """A better point becomes the centre of the trials, and a candidate for the ants."""
        better = state._replace(best=points[0], best_cost=costs[0])
        return only_if(costs[0] < state.best_cost, better, state)

    def _update(self, key: Array, state: SamACOState) -> SamACOState:
        """Rank the ants, evaporate and reward, then explore in place of the worst."""
        ants, rank = self.population_size, indices(self.population_size)[:, None]
        order = argsort(state.costs[:ants])
        trail = state.pheromone[order]
        trail += self.evaporation_rate * (self.min_pheromone - trail)
        trail += jnp.where(
            rank < self.elites, self.reinforcement_rate * (self.max_pheromone - trail), 0
        )
        explores = rank >= ants - self.discarded
        values = jnp.where(explores, state.space.random_genes(key, ants), state.values[order])
        return state._replace(
            values=state.values.at[:ants].set(values),
            pheromone=state.pheromone.at[:ants].set(jnp.where(explores, self.min_pheromone, trail)),
            best_pheromone=trail[0],
        )

    def _exploit(self, key: Array, state: SamACOState) -> SamACOState:
        """Move each coordinate of the best point up, down or not at all."""
        box = state.space
        direction, length = draws.uniform(key, (2, box.dim))
        trial = box.clip(
            state.best + (jnp.floor(3 * direction) - 1) * length * state.radius * box.width
        )
        trail = jnp.where(trial != state.best, self.min_pheromone, 0)
        return state._replace(
            values=state.values.at[state.row].set(trial),
            pheromone=state.pheromone.at[state.row].set(trail),
        )

    def _construct(self, key: Array, state: SamACOState) -> SamACOState:
        """Adapt the radius, and let every ant choose a value for every variable."""
        ants, variable = self.population_size, indices(state.space.dim)[None]
        values = jnp.concatenate([state.values, state.best[None]])
        trail = jnp.concatenate([state.pheromone, state.best_pheromone[None]])
        greedy, spin = draws.uniform(key, (2, ants, state.space.dim))
        bounds = jnp.cumsum(trail, axis=0)
        by_roulette = count_true(bounds[:-1, None] < (spin * bounds[-1:])[None], axis=0)
        chosen = jnp.where(greedy < self.greed, argmax(trail[:ants], axis=0)[None], by_roulette)
        radius = state.radius * jnp.where(state.improved, 1 / self.shrink_rate, self.shrink_rate)
        return state._replace(
            values=state.values.at[:ants].set(values[chosen, variable]),
            pheromone=state.pheromone.at[:ants].set(trail[chosen, variable]),
            radius=jnp.clip(radius, jnp.finfo(float).tiny ** 0.5, 1),
        )

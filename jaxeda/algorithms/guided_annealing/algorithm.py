"""The default for permutations: its cycles of starting, walking and mixing."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.guided_annealing import walk
from jaxeda.algorithms.guided_annealing.elite import Elite, donations, sampled
from jaxeda.algorithms.guided_annealing.structure import Findings, described
from jaxeda.algorithms.guided_annealing.walk import Walk
from jaxeda.kernels import keys
from jaxeda.kernels.arrays import argmin, get, indices, select
from jaxeda.kernels.lanes import if_seldom
from jaxeda.protocol.batch import Batch, batch_of, unevaluated
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.outcome import Outcome
from jaxeda.protocol.population import start_points
from jaxeda.protocol.settings import size
from jaxeda.protocol.traits import ALL_ROWS, Traits
from jaxeda.spaces.permutation import Permutation

_STARTING, _WALKING, _MIXING = range(3)
_SHORTEST, _PATIENCE = 25, 2  # evaluations for each item, of a cooling and of a descent
_GROWTH = 0.25  # the length of a cooling, as a share of all rounds before it
# How a cycle starts, by the count of the cycles since the last record, modulo 4.
_HEATS = 1.0, 1.4, 1.0, 1.4
_LOSSES = 0.0, 0.0, 0.6, 1.0  # with 0 it starts from the best order


class Cycle(NamedTuple):
    phase: Array
    order: Array  # the best of this cycle, and in mixing the donor
    cost: Array
    turn: Array  # of the mixing
    record_cost: Array  # when this cycle began
    failures: Array
    elite: Elite


class GuidedAnnealingState(NamedTuple):
    space: Permutation
    generation: Array
    trials: Array
    trying: Array
    walk: Walk
    cycle: Cycle


@algorithm
class GuidedAnnealing:
    """Annealing that learns which moves to try. The default for a `Permutation`.

    Reversals, shifts, swaps and insertions share the rounds by what they gain. For each, a model
    learns what neighbours, places or precedences add to the cost, and picks each trial from some
    hundred moves. Coolings grow with the run, and their temperature is measured. After each, the
    best order takes linked groups from the new one. When records stop, cycles start from what the
    best orders agree on.

    The diagnostic `structure` is "adjacency", "position" or "order". `explained` has the share of
    the moves' effects that the model of each of those foresees, and `move_shares` what reversals,
    shifts, directed shifts, swaps and insertions have earned.

    Attributes:
        population_size: The trials in a round, of which at most one is taken.
        elite_size: How many of the cycles' best orders it keeps.

    >>> import jaxeda
    >>> disorder = lambda x: (abs(x - jnp.arange(20, dtype=x.dtype)) ** 2).sum()
    >>> jaxeda.minimize(disorder, jaxeda.Permutation(20), max_evaluations=3000).fun
    0.0
    """

    population_size: int = size(8, minimum=2)
    elite_size: int = size(6)

    traits = Traits(
        spaces=(Permutation,),
        x0_rows=ALL_ROWS,
        compares_rounds=True,
        takes_migrants=True,
        uneven=True,
        reads_constraints=True,
        describe=described,
    )

    def init(
        self, key: Array, space: Permutation, x0: Array | None = None, constraints: int = 0
    ) -> GuidedAnnealingState:
        trials, zero = start_points(key, space, self.population_size, x0), jnp.int32(0)
        elite = Elite(jnp.tile(trials[:1], (self.elite_size, 1)), unevaluated(self.elite_size))
        cycle = Cycle(
            jnp.int32(_STARTING), trials[0], unevaluated(), zero, unevaluated(), zero, elite
        )
        trying, own = jnp.ones(len(trials), bool), walk.new_walk(trials, 1, constraints)
        return GuidedAnnealingState(space, zero, trials, trying, own, cycle)

    def ask(self, state: GuidedAnnealingState) -> Batch:
        return batch_of(state.space, state.trials, state.trying)

    def tell(
        self, key: Array, state: GuidedAnnealingState, costs: Array, outcome: Outcome | None = None
    ) -> tuple[GuidedAnnealingState, Findings]:
        step_key, trial_key, start_key = keys.split(key, 3)
        (rows, dim), phase, best = state.trials.shape, state.cycle.phase, argmin(costs)
        values = walk.values_of(costs, outcome, state.trying)
        own = walk.placed(state.walk, state.trials, values, best, phase == _STARTING)
        own = walk.after(step_key, own, state.trials, values, phase == _WALKING)
        cycle = _noted(state.cycle, get(state.trials, best), get(costs, best), own)
        own, trials = walk.with_trials(trial_key, own, state.generation)

        def between_walks(old: _Between) -> _Between:
            return _between(start_key, old, own.findings.structure)

        has_ended = (phase == _WALKING) & (own.schedule.idle * rows > _PATIENCE * dim)
        cycle = cycle._replace(phase=jnp.where(phase == _STARTING, _WALKING, phase))
        walking = _Between(cycle, trials, jnp.ones(rows, bool))
        cycle, trials, trying = if_seldom(has_ended | (phase == _MIXING), between_walks, walking)

        length = jnp.maximum(_GROWTH * state.generation.astype(jnp.float32), _SHORTEST * dim / rows)
        anew = own.schedule.anew(length, get(jnp.array(_HEATS), cycle.failures))
        own = own._replace(schedule=select(cycle.phase == _STARTING, anew, own.schedule))
        return state._replace(trials=trials, trying=trying, walk=own, cycle=cycle), own.findings

    def immigrate(
        self, key: Array, state: GuidedAnnealingState, points: Array, costs: Array
    ) -> GuidedAnnealingState:
        """The order is offered to the elite."""
        elite = state.cycle.elite.offered(state.space.encode(points)[0], costs[0])
        return state._replace(cycle=state.cycle._replace(elite=elite))


class _Between(NamedTuple):
    cycle: Cycle
    trials: Array
    trying: Array


def _noted(cycle: Cycle, order: Array, cost: Array, own: Walk) -> Cycle:
    """After the best trial of a round. In a cooling, only the second half can give the result."""
    is_early = 2 * own.schedule.age < own.schedule.length
    leads = (cycle.phase != _MIXING) & ((cost < cycle.cost) | is_early | (cycle.phase == _STARTING))
    costs = cycle.elite.costs
    is_gain = (cycle.phase == _MIXING) & (cost < costs[0]) & (indices(len(costs)) == 0)
    return cycle._replace(
        order=jnp.where(leads, order, cycle.order),
        cost=jnp.where(leads, cost, cycle.cost),
        elite=select(is_gain, Elite(order[None], cost[None]), cycle.elite),
    )


def _between(key: Array, old: _Between, structure: Array) -> _Between:
    """The next round of mixing or, once that is over, the starts of the next cycle."""
    cycle, (rows, dim) = old.cycle, old.trials.shape
    donor = jnp.where(cycle.cost < cycle.elite.costs[0], cycle.elite.orders[0], cycle.order)
    is_alone = (cycle.elite.costs[0] == jnp.inf) | (cycle.elite.costs[0] == cycle.cost)
    opening = cycle._replace(
        phase=jnp.int32(_MIXING),
        order=donor,
        turn=jnp.where(is_alone, 2 * dim, jnp.int32(0)),
        elite=cycle.elite.offered(cycle.order, cycle.cost),
    )
    cycle = select(cycle.phase == _WALKING, opening, cycle)
    best, best_cost = cycle.elite.orders[0], cycle.elite.costs[0]
    mixed = donations(best, cycle.order, structure, cycle.turn + indices(rows))
    mixing = _Between(cycle._replace(turn=cycle.turn + rows), *mixed)

    failures = jnp.where(best_cost < cycle.record_cost, 0, (cycle.failures + 1) % len(_LOSSES))
    loss = jnp.where(best_cost < jnp.inf, get(jnp.array(_LOSSES, jnp.float32), failures), 1)
    starting = _Between(
        cycle._replace(phase=jnp.int32(_STARTING), record_cost=best_cost, failures=failures),
        jnp.where(loss > 0, sampled(key, cycle.elite, structure, loss, rows), best[None]),
        (loss > 0) | (indices(rows) == 0),
    )
    return select(cycle.turn < 2 * dim, mixing, starting)

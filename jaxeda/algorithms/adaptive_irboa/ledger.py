"""The account of where a run's evaluations have gone, and of what they have brought."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import argmin, get, indices, real, select
from jaxeda.protocol.batch import unevaluated

PHASES = SCATTER, OPENING, NEWTON, LARGE, PROBING, SMALL, EVOLUTION = range(7)


class Attempt(NamedTuple):
    """The phases since the search last began at random points."""

    origin: Array  # the phase that gets the credit for it
    best: Array
    best_cost: Array
    record_cost: Array  # the best of earlier attempts

    @property
    def leads(self) -> Array:
        """Whether it has found a better basin than they did, and not only a few more digits."""
        return _clearly_below(self.best_cost, self.record_cost)


class Ledger(NamedTuple):
    in_phase: Array  # the evaluations of the present phase
    spent: Array  # (phases,), those of the phases that have ended
    lowest_costs: Array  # (phases,), of the attempts that each gets the credit for
    restarts: Array  # of large descents
    level: Array  # of the last large descent
    growth_pays: Array  # whether that one set a record
    probing_pays: Array  # whether the last probing left its basin, or the cost seems separable

    def holds_record(self, phase: int) -> Array:
        """Whether no other phase has found a better basin."""
        return ~_clearly_below(jnp.min(self.lowest_costs), self.lowest_costs[phase])


def same_within(cost: Array) -> Array:
    """How far another cost may be from this one and still count as the same minimum's."""
    return float(jnp.finfo(cost.dtype).eps) ** 0.5 * jnp.abs(cost)


def _clearly_below(cost: Array, other: Array) -> Array:
    return cost < other - same_within(cost)


def empty_ledger() -> Ledger:
    """The ledger before any evaluation."""
    return Ledger(
        in_phase=real(0),
        spent=jnp.zeros(len(PHASES), float),
        lowest_costs=unevaluated(len(PHASES)),
        restarts=jnp.int32(0),
        level=jnp.int32(0),
        growth_pays=jnp.bool_(True),
        probing_pays=jnp.bool_(False),
    )


def with_batch(attempt: Attempt, points: Array, costs: Array) -> Attempt:
    """The attempt after these evaluations."""
    row = argmin(costs)
    better = attempt._replace(best=get(points, row), best_cost=get(costs, row))
    return select(better.best_cost < attempt.best_cost, better, attempt)


def charged(ledger: Ledger, evaluations: Array, origin: Array, costs: Array) -> Ledger:
    """The ledger after a batch."""
    own = jnp.where(indices(len(PHASES)) == origin, jnp.min(costs), jnp.inf)
    return ledger._replace(
        in_phase=ledger.in_phase + real(evaluations),
        lowest_costs=jnp.minimum(ledger.lowest_costs, own),
    )


def closed(ledger: Ledger, phase: Array) -> Ledger:
    """The ledger once a phase has ended. The two that prepare a Newton search count as that."""
    payer = indices(len(PHASES)) == jnp.maximum(phase, NEWTON)
    spent = ledger.spent + jnp.where(payer, ledger.in_phase, 0)
    return ledger._replace(in_phase=real(0), spent=spent)

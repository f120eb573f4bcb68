"""When a search with a tolerance is done: its best point is refined, and new starts find no better.

If the first new starts all end level with the best point, there seems to be one minimum, and that
is enough. Otherwise the search goes on until it has stagnated for long. It waits longer still if
new starts have often beaten the record, until one of them finds the best point again.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.adaptive_irboa.ledger import Attempt
from jaxeda.kernels.arrays import real
from jaxeda.protocol.batch import unevaluated
from jaxeda.protocol.stagnation import Stagnation, no_stagnation

ATTEMPTS = 4  # that must end: the one that found the best point, and the new starts after it
_MANY_RECORDS = 3
_LONGER = 5


class Stopping(NamedTuple):
    """All but `first_cost` and `records` begin again with each gain that counts."""

    stagnation: Stagnation
    first_cost: Array  # the least size of the best cost in the first batch of any attempt
    refined: Array  # whether a local search has shown that no near point is notably better
    attempts: Array  # that have ended
    agreeing: Array  # those of them that ended level with the best point
    records: Array  # the attempts that have brought such a gain


def begin(tol: Array) -> Stopping:
    """Before the first evaluation."""
    return Stopping(no_stagnation(tol), unevaluated(), jnp.bool_(False), real(0), real(0), real(0))


def with_batch(stopping: Stopping, costs: Array, evaluations: Array, size: Array) -> Stopping:
    """Take a batch. `size` is that of its best cost if it began an attempt, and else infinite."""
    old = stopping.stagnation
    first_cost = jnp.minimum(stopping.first_cost, size)
    rounding = jnp.minimum(10 * float(jnp.finfo(costs.dtype).eps), old.tol)
    floor = jnp.where(jnp.isfinite(first_cost), rounding * first_cost, 0)
    lasts = ~old.is_beaten_by(costs)
    return Stopping(
        stagnation=old.after(costs, evaluations)._replace(floor=floor),
        first_cost=first_cost,
        refined=stopping.refined & lasts,
        attempts=jnp.where(lasts, stopping.attempts, 0),
        agreeing=jnp.where(lasts, stopping.agreeing, 0),
        records=stopping.records,
    )


def holds_best(stagnation: Stagnation, attempt: Attempt) -> Array:
    """Whether the attempt has the best point, or one as good."""
    return stagnation.is_level_with(attempt.best_cost) | attempt.leads


def with_attempt(stopping: Stopping, attempt: Attempt, has_ended: Array) -> Stopping:
    """Count an attempt if it has ended."""
    agrees = has_ended & stopping.stagnation.is_level_with(attempt.best_cost)
    return stopping._replace(
        attempts=stopping.attempts + real(has_ended),
        agreeing=stopping.agreeing + real(agrees),
        records=stopping.records + real(has_ended & (stopping.attempts == 0)),
    )


def has_converged(stopping: Stopping, attempt: Attempt, rows: int, discrete: bool) -> Array:
    """New starts among integers lie beside old minima, so their agreement shows nothing."""
    unanimous = (stopping.agreeing == stopping.attempts) & (not discrete)
    doubtful = (stopping.records >= _MANY_RECORDS) & (stopping.agreeing < 2)
    is_long = stopping.stagnation.is_long(len(attempt.best), rows, jnp.where(doubtful, _LONGER, 1))
    # A penalty in all first batches makes a high floor, below which the search may still be busy.
    gains = attempt.leads & (attempt.best_cost < stopping.stagnation.level)
    return stopping.refined & (stopping.attempts >= ATTEMPTS) & (unanimous | is_long) & ~gains

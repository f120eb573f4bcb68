"""Recommending a point under noise, where the lowest cost is mostly the luckiest.

Noise is noticed when a point that is evaluated again has another cost. From then on the search
pauses now and then, and a candidate is evaluated afresh many times.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import real, select
from jaxeda.protocol.estimate import Estimate, unmeasured, with_costs

_SHARE = 0.05  # of the evaluations since the last assessment
_GROWTH = 0.2  # one is due once the run has grown by this share
_LEAST_ROUNDS = 8  # between two of them
_ROUNDING = 1000  # costs that differ by this many roundings of a usual cost are the same


class Assessment(NamedTuple):
    noisy: Array
    usual_cost: Array  # the size of the first costs
    rounds: Array  # of the run
    last_round: Array  # of the last assessment
    left: Array  # the rounds that this one still takes
    candidate: Estimate
    recommended: Estimate
    efforts: Array  # (2,), the evaluations that went into the averages that those two are

    @property
    def noise(self) -> Array:
        """The standard deviation of the last candidate's costs, or 0 if there was none."""
        return self.candidate.standard_error * jnp.sqrt(real(self.candidate.evaluations))


def idle(point: Array) -> Assessment:
    """No noise has been seen."""
    zero = real(0)
    nothing = unmeasured(point)
    return Assessment(jnp.bool_(False), zero, zero, zero, zero, nothing, nothing, real([0, 0]))


def watch(assessment: Assessment, repeated: Array, old_cost: Array, costs: Array) -> Assessment:
    """Count a round. If its first point is a `repeated` one, see whether its cost has changed."""
    lowest = jnp.min(costs)
    first = (assessment.usual_cost == 0) & jnp.isfinite(lowest)
    usual = jnp.where(first, jnp.abs(lowest), assessment.usual_cost)
    change = jnp.abs(costs[0] - old_cost)
    rounding = _ROUNDING * float(jnp.finfo(costs.dtype).eps) * (usual + jnp.abs(old_cost))
    noisy = assessment.noisy | (repeated & jnp.isfinite(change) & (change > rounding))
    return assessment._replace(noisy=noisy, usual_cost=usual, rounds=assessment.rounds + 1)


def begin_if_due(assessment: Assessment, point: Array, effort: Array, final: Array) -> Assessment:
    """Take up a search's `final` point, or its present one if it is time. See `efforts`."""
    since = assessment.rounds - assessment.last_round
    due = (since >= _LEAST_ROUNDS) & (final | (since >= _GROWTH * assessment.last_round))
    begun = assessment._replace(
        left=jnp.ceil(_SHARE * since),
        candidate=unmeasured(point),
        efforts=assessment.efforts.at[0].set(effort),
    )
    return select(assessment.noisy & (assessment.left == 0) & due, begun, assessment)


def absorb(assessment: Assessment, costs: Array) -> Assessment:
    """Take a batch of the candidate's costs, and after the last one choose.

    Good points differ by less than these evaluations can show. So the one with more search behind
    it is recommended, unless it is clearly worse.
    """
    candidate, old = with_costs(assessment.candidate, costs), assessment.recommended
    own_effort, old_effort = assessment.efforts
    allowed = jnp.where(own_effort >= old_effort, 2, -3)
    margin = real(allowed) * jnp.hypot(candidate.standard_error, old.standard_error)
    better = (old.evaluations == 0) | (candidate.mean - old.mean <= margin)
    chosen = (assessment.left == 1) & (candidate.evaluations > 1) & better
    return assessment._replace(
        last_round=assessment.rounds,
        left=assessment.left - 1,
        candidate=candidate,
        recommended=select(chosen, candidate, old),
        efforts=jnp.where(chosen, own_effort, assessment.efforts),
    )

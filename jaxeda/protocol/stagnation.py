"""The option `tol`: how long a search has gone without a gain that is worth the name."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import real
from jaxeda.protocol.batch import unevaluated

_LEAST_WAIT = 1500  # evaluations
_WAIT_FOR_A_VARIABLE = 200
_LEAST_ROUNDS = 30


class Stagnation(NamedTuple):
    tol: Array
    floor: Array  # a gain below this never counts, so that costs near 0 converge too
    level: Array  # the best cost at the last gain that counted
    before: Array  # the evaluations up to that gain
    since: Array

    @property
    def margin(self) -> Array:
        """How far a cost may be from `level` and still count as the same."""
        return jnp.where(jnp.isfinite(self.level), self.tol * jnp.abs(self.level) + self.floor, 0)

    def is_level_with(self, cost: Array) -> Array:
        return jnp.abs(cost - self.level) <= self.margin

    def is_beaten_by(self, costs: Array) -> Array:
        return jnp.min(costs) < self.level - self.margin

    def after(self, costs: Array, evaluations: Array) -> "Stagnation":
        """Once a batch of this many evaluations has given these costs."""
        gained, since = self.is_beaten_by(costs), self.since + real(evaluations)
        return self._replace(
            level=jnp.where(gained, jnp.min(costs), self.level),
            before=jnp.where(gained, self.before + since, self.before),
            since=jnp.where(gained, 0, since),
        )

    def is_long(self, dim: int, rows: int, factor: Array | int = 1) -> Array:
        """Whether it has lasted as long as the search before it, and long for its size."""
        least = max(_LEAST_WAIT, _WAIT_FOR_A_VARIABLE * dim, _LEAST_ROUNDS * rows)
        return jnp.isfinite(self.level) & (
            self.since >= jnp.maximum(self.before, real(factor) * least)
        )


def no_stagnation(tol: Array) -> Stagnation:
    """Before the first evaluation."""
    return Stagnation(real(tol), real(0), unevaluated(), real(0), real(0))

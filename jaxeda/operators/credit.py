"""What each of several sources of points has gained of late, for each evaluation."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import divide, indices, real

_FADE = 0.02  # in a round


class Credit(NamedTuple):
    gains: Array  # (sources,)
    evaluations: Array

    @classmethod
    def even(cls, sources: int) -> "Credit":
        """Before the first point."""
        return cls(jnp.zeros(sources, float), jnp.ones(sources, float))

    def after(self, sources: Array, gains: Array, valid: Array) -> "Credit":
        """Once the `valid` ones of n points, from these sources, have brought these gains."""
        is_own = (sources[:, None] == indices(len(self.gains))[None]) & valid[:, None]
        return Credit(
            (1 - _FADE) * self.gains + jnp.sum(jnp.where(is_own, gains[:, None], 0), axis=0),
            (1 - _FADE) * self.evaluations + jnp.sum(real(is_own), axis=0),
        )

    @property
    def shares(self) -> Array:
        """(sources,) in proportion to their gains for an evaluation. They sum to 1."""
        rates = divide(self.gains, self.evaluations)
        return jnp.where(jnp.sum(rates) > 0, divide(rates, jnp.sum(rates)), 1 / len(rates))

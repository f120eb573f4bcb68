"""A shape with linear memory: a scale for each variable, and a few long directions.

The directions are those of LM-MA-ES (Loshchilov, Glasmachers and Beyer 2019). The overall scale
follows a pair of opposite steps (Hansen, Atamna and Auger 2014), since a path of the mean would
take generations in proportion to the number of variables.
"""

import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.algorithms.adaptive_irboa.gaussians.rates import (
    Ranking,
    Selection,
    faded,
    rates_for,
    signed_weights,
)
from jaxeda.kernels.arrays import divide, indices, matmul, real
from jaxeda.kernels.matrices import triangular_solve


class Directions(NamedTuple):
    paths: Array  # (k, d), of the mean's shifts, each with four times the memory of the last
    shift: Array  # (d,), the last one
    excess: Array  # (d,), this generation's weighted squares, less what chance would give
    lead: Array  # by how much this generation's forward steps beat the backward ones
    trend: Array  # a fading mean of that

    @property
    def edges(self) -> None:
        """There is no network."""
        return None

    def restarted(self, population: Array) -> Self:
        """The shape of independent variables."""
        return jax.tree.map(jnp.zeros_like, self)

    def draws(self, z: Array) -> Array:
        """The (n, d) draws, with a step along the last shift and its opposite in the first rows."""
        row = indices(len(z))[:, None]
        length = jnp.linalg.norm(self.shift)
        forward = self.shift * divide(real(math.sqrt(z.shape[1])), length)
        return jnp.where((row < 2) & (length > 0), real(1 - 2 * row) * forward[None], z)

    def steps(self, z: Array) -> Array:
        """The draws, stretched along each path in turn. One triangular solve makes all turns."""
        count, dim = self.paths.shape
        rates = 1 / (1.5 ** np.arange(count) * dim)
        gains = real(rates / (1 - rates))[:, None]
        overlaps = gains * jnp.tril(matmul(self.paths, self.paths.T), -1)
        along = gains * matmul(self.paths, z.T)
        amounts = triangular_solve(jnp.eye(count) - overlaps, along, left_side=True, lower=True)
        return math.prod((1 - rates).tolist()) * (z + matmul(amounts.T, self.paths))

    def observed(
        self, z: Array, y: Any, ranking: Ranking, selection: Selection, negative_weight: Array
    ) -> Self:
        """The shape once it has seen one more batch of this generation. It needs no steps."""
        dim = z.shape[1]
        negative = negative_weight * rates_for(selection, dim, dim).negative
        weights, total = signed_weights(z, ranking, negative)
        lead = ranking.quantiles[1] - ranking.quantiles[0]
        return self._replace(
            excess=self.excess + matmul(weights, z**2) - total,
            lead=self.lead + ranking.share * jnp.sign(lead) * jnp.sqrt(jnp.abs(lead)),
        )

    def updated(
        self, shift: Array, step: Array, selection: Selection, due: Array
    ) -> tuple[Self, Array]:
        """The next generation's shape, and the (d,) factors on the scales."""
        count, dim = self.paths.shape
        fades = real(count / (4.0 ** np.arange(count) * dim))[:, None]
        trend = 0.7 * self.trend + 0.3 * self.lead
        overall = trend / (0.7 + 2 * math.log(dim))
        growth = jnp.exp(overall + rates_for(selection, dim, dim).points * self.excess / 2)
        shape = self._replace(
            paths=faded(self.paths, fades, shift[None], selection),
            shift=shift,
            excess=jnp.zeros_like(shift),
            lead=real(0),
            trend=trend,
        )
        return shape, growth


def no_directions(dim: int) -> Directions:
    """The shape of independent variables."""
    paths = jnp.zeros((4 + int(3 * math.log(dim)), dim), float)
    return Directions(paths, paths[0], paths[0], real(0), real(0))

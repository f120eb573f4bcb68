"""A complete Gaussian network that is learned a little in each generation.

The network is held as an upper-triangular factor: a point is `mean + scales * (z @ factor)`. Its
update is that of CMA-ES (N. Hansen, "The CMA Evolution Strategy: A Tutorial"), written in terms
of the standard normal z. The covariance is never formed, so its conditioning is never squared.

A generation is `2 ** level` batches of equal size, which lets a population grow in fixed shapes.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.core.arrays import get, matmul, real, select
from jaxeda.core.lanes import count_up, only_if


class Gaussian(NamedTuple):
    """The distribution, and two fading sums of the mean's shifts in units of z."""

    mean: Array
    scales: Array  # (d,), the standard deviations; a negative one mirrors its variable
    factor: Array  # its columns have length 1
    shift_path: Array
    scale_path: Array

    @property
    def deviations(self) -> Array:
        """(d,) the standard deviation of each variable."""
        return jnp.abs(self.scales)

    def points(self, z: Array) -> Array:
        """(n, d) points for standard normal z."""
        return self.mean[None] + self.scales[None] * matmul(z, self.factor)


def round_gaussian(mean: Array, deviations: Array | float) -> Gaussian:
    """A network with no edge."""
    still = jnp.zeros_like(mean)
    return Gaussian(mean, still + deviations, jnp.eye(len(mean)), still, still)


class Rates(NamedTuple):
    """The constants of the update for one population size."""

    effective: Array  # the effective number of selected points
    positive: Array  # factors on the raw weights of the better and the worse half
    negative: Array
    negative_total: Array
    shift_fade: Array
    scale_fade: Array
    shift_rate: Array
    covariance_rate: Array
    damping: Array


def _rates(dim: int, size: int) -> list[float]:
    raw = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
    good, bad = raw[raw > 0], -raw[raw < 0]
    effective, effective_bad = (w.sum() ** 2 / np.sum(w**2) for w in (good, bad))
    shift_rate = 2 / ((dim + 1.3) ** 2 + effective)
    covariance_rate = min(
        1 - shift_rate, 2 * (effective - 1.75 + 1 / effective) / ((dim + 2) ** 2 + effective)
    )
    negative = min(
        1 + shift_rate / covariance_rate,
        1 + 2 * effective_bad / (effective + 2),
        (1 - shift_rate - covariance_rate)
        / (dim * covariance_rate),  # keeps the variances positive
    )
    scale_fade = (effective + 2) / (dim + effective + 5)
    return [
        effective,
        1 / good.sum(),
        negative / bad.sum(),
        negative,
        (4 + effective / dim) / (dim + 4 + 2 * effective / dim),
        scale_fade,
        shift_rate,
        covariance_rate,
        1 + scale_fade + 2 * max(0, math.sqrt((effective - 1) / (dim + 1)) - 1),
    ]


@functools.cache
def _rate_table(dim: int, batch: int, batches: int) -> np.ndarray:
    return np.array([_rates(dim, batch << level) for level in range(batches.bit_length())])


def update(
    gaussian: Gaussian, z: Array, ranks: Array, level: Array, negative_weight: Array
) -> Gaussian:
    """Learn from a generation's (batches, batch, d) draws and their ranks.

    The mean moves to a weighted mean of the better half. The covariance grows along those steps
    and along the mean's recent shifts, and shrinks along the steps of the worse half. The scale
    grows while successive shifts agree in direction.
    """
    batches, batch, dim = z.shape
    rates = Rates(*get(real(_rate_table(dim, batch, batches)), level))

    def add_batch(index: Array, sums: tuple[Array, Array], active: Array) -> tuple[Array, Array]:
        draws = get(z, index)
        raw = jnp.log((real(batch << level) + 1) / (2 * real(get(ranks, index) + 1)))
        good = rates.positive * jnp.maximum(raw, 0)
        bad = (
            negative_weight * rates.negative * jnp.minimum(raw, 0) * dim / jnp.sum(draws**2, axis=1)
        )
        shift = sums[0] + matmul(good, draws)
        scatter = sums[1] + matmul(draws.T * (good + bad)[None], draws)
        return only_if(active, (shift, scatter), sums)

    start = jnp.zeros(dim, float), jnp.zeros((dim, dim), float)
    shift, scatter = count_up(1 << level, add_batch, start)

    def faded(path: Array, fade: Array, step: Array) -> Array:
        return (1 - fade) * path + jnp.sqrt(fade * (2 - fade) * rates.effective) * step

    scale_path = faded(gaussian.scale_path, rates.scale_fade, shift)
    length = jnp.linalg.norm(scale_path) / (dim**0.5 * (1 - 1 / (4 * dim) + 1 / (21 * dim**2)))
    # While the scale is far too small, the shifts say nothing about the shape.
    shift_path = faded(
        gaussian.shift_path, rates.shift_fade, jnp.where(length < 1.4 + 2 / (dim + 1), shift, 0)
    )
    total_weight = 1 - negative_weight * rates.negative_total
    forgetting = rates.shift_rate + rates.covariance_rate * total_weight
    change = (1 - forgetting) * jnp.eye(dim) + rates.covariance_rate * scatter
    change += rates.shift_rate * jnp.outer(shift_path, shift_path)
    lower = jnp.linalg.cholesky(change)
    lower = select(jnp.all(jnp.isfinite(lower)), lower, jnp.eye(dim))
    factor = matmul(lower.T, gaussian.factor)
    lengths = jnp.sqrt(jnp.sum(factor**2, axis=0))
    growth = jnp.exp(jnp.minimum(rates.scale_fade / rates.damping * (length - 1), 1))
    return Gaussian(
        mean=gaussian.points(shift[None])[0],
        scales=gaussian.scales * growth * lengths,
        factor=factor / lengths[None],
        shift_path=jax.scipy.linalg.solve_triangular(lower, shift_path, lower=True),
        scale_path=scale_path,
    )

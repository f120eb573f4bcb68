"""One generation of CMA-ES, as in N. Hansen (2016), "The CMA Evolution Strategy: A Tutorial".

The population's size is traced, and its arrays have the length of the largest.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import gather, get, indices, matmul, real, select
from jaxeda.kernels.lanes import count_up, only_if, when
from jaxeda.kernels.matrices import cholesky, eigh, triangular_solve


class Distribution(NamedTuple):
    """A point is `mean + sigma * units * (z @ root)`, for standard normal z."""

    mean: Array
    units: Array  # (d,), the box's width
    sigma: Array
    covariance: Array
    root: Array  # its symmetric root, as of the last decomposition
    eigenvalues: Array  # the same
    covariance_path: Array
    sigma_path: Array
    age: Array  # in generations

    @property
    def deviations(self) -> Array:
        return self.sigma * self.units * jnp.sqrt(jnp.diag(self.covariance))

    def points(self, z: Array) -> Array:
        """(n, d) points for standard normal z."""
        return self.mean[None] + (self.sigma * self.units)[None] * matmul(z, self.root)


class Constants(NamedTuple):
    """Those of the tutorial's Table 1, for one size of population."""

    size: Array
    weights: Array  # by rank; 0 beyond `size`
    mu_eff: Array
    c_sigma: Array
    d_sigma: Array
    c_c: Array
    c_1: Array
    c_mu: Array


def isotropic(mean: Array, units: Array, sigma: Array) -> Distribution:
    """The distribution at the start."""
    unit = jnp.eye(len(mean))
    still = jnp.zeros_like(mean)
    return Distribution(mean, units, real(sigma), unit, unit, still + 1, still, still, jnp.int32(0))


def constants_for(size: Array, largest: int, dim: int) -> Constants:
    """The default constants."""
    rank = indices(largest)
    raw = jnp.where(rank < size, jnp.log(real(size + 1) / real(2 * rank + 2)), 0)
    good = jnp.maximum(raw, 0) / jnp.sum(jnp.maximum(raw, 0))
    bad = jnp.minimum(raw, 0) / jnp.sum(jnp.minimum(raw, 0))
    mu_eff = 1 / jnp.sum(good**2)
    c_1 = 2 / ((dim + 1.3) ** 2 + mu_eff)
    c_mu = jnp.minimum(1 - c_1, 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((dim + 2) ** 2 + mu_eff))
    negative = jnp.minimum(1 + c_1 / c_mu, 1 + 2 / jnp.sum(bad**2) / (mu_eff + 2))
    negative = jnp.minimum(negative, (1 - c_1 - c_mu) / (dim * c_mu))
    c_sigma = (mu_eff + 2) / (dim + mu_eff + 5)
    return Constants(
        size=size,
        weights=good - negative * bad,
        mu_eff=mu_eff,
        c_sigma=c_sigma,
        d_sigma=1 + c_sigma + 2 * jnp.maximum(jnp.sqrt((mu_eff - 1) / (dim + 1)) - 1, 0),
        c_c=(4 + mu_eff / dim) / (dim + 4 + 2 * mu_eff / dim),
        c_1=c_1,
        c_mu=c_mu,
    )


def _weighted_sums(z: Array, ranks: Array, weights: Array, batches: Array) -> tuple[Array, Array]:
    """The mean of the better half of (batches, batch, d) draws, and the weighted sum of z z'."""
    dim = z.shape[-1]

    def add(index: Array, sums: tuple[Array, Array], active: Array) -> tuple[Array, Array]:
        draws = get(z, index)
        own = gather(weights, get(ranks, index))
        squares = jnp.maximum(jnp.sum(draws**2, axis=1), 1e-30)
        shift = sums[0] + matmul(jnp.maximum(own, 0), draws)
        own = jnp.where(own < 0, own * dim / squares, own)
        return only_if(active, (shift, sums[1] + matmul(draws.T * own[None], draws)), sums)

    nothing = jnp.zeros(dim, float), jnp.zeros((dim, dim), float)
    return count_up(batches, add, nothing, most=1 if len(z) == 1 else None)


def updated(old: Distribution, z: Array, ranks: Array, c: Constants, due: Array) -> Distribution:
    """The distribution after (batches, batch, d) draws of these ranks, in a lane that is `due`."""
    _, batch, dim = z.shape
    batches = jnp.where(due, (c.size + batch - 1) // batch, 0)
    shift, scatter = _weighted_sums(z, ranks, c.weights, batches)
    step = matmul(shift, old.root)
    age = old.age + 1

    def faded(path: Array, fade: Array, news: Array) -> Array:
        return (1 - fade) * path + jnp.sqrt(fade * (2 - fade) * c.mu_eff) * news

    sigma_path = faded(old.sigma_path, c.c_sigma, shift)
    length = jnp.linalg.norm(sigma_path) / (dim**0.5 * (1 - 1 / (4 * dim) + 1 / (21 * dim**2)))
    steady = length / jnp.sqrt(1 - (1 - c.c_sigma) ** real(2 * age)) < 1.4 + 2 / (dim + 1)
    path = faded(old.covariance_path, c.c_c, jnp.where(steady, step, 0))
    lost = jnp.where(steady, 0, c.c_c * (2 - c.c_c))
    covariance = (1 + c.c_1 * (lost - 1) - c.c_mu * jnp.sum(c.weights)) * old.covariance
    covariance += c.c_1 * jnp.outer(path, path)
    covariance += c.c_mu * matmul(matmul(old.root, scatter), old.root)
    new = old._replace(
        mean=old.mean + old.sigma * old.units * step,
        sigma=old.sigma * jnp.exp(jnp.minimum(c.c_sigma / c.d_sigma * (length - 1), 1)),
        covariance=covariance,
        covariance_path=path,
        sigma_path=sigma_path,
        age=age,
    )
    gap = jnp.maximum(1 / (10 * dim * (c.c_1 + c.c_mu)), 1).astype(jnp.int32)
    return when(due & (age % gap == 0), _decomposed, new)


def _decomposed(distribution: Distribution) -> Distribution:
    eigenvalues, axes = eigh(distribution.covariance)
    root = matmul(axes * jnp.sqrt(eigenvalues)[None], axes.T)
    # A failure leaves the old root, and eigenvalues that end the run.
    sound = jnp.all(jnp.isfinite(root))
    root, eigenvalues = select(sound, (root, eigenvalues), (distribution.root, real(0)))
    return distribution._replace(root=root, eigenvalues=eigenvalues)


def injected(distribution: Distribution, point: Array) -> Array:
    """The (d,) draw that gives a point, shortened to a length that chance could have given."""
    dim = len(point)
    step = (point - distribution.mean) / (distribution.sigma * distribution.units)
    factor = cholesky(distribution.root)
    half = triangular_solve(factor, step[:, None], left_side=True, lower=True)
    z = triangular_solve(factor, half, left_side=True, lower=True, transpose_a=True)[:, 0]
    shortened = z * jnp.minimum(1, (dim**0.5 + 2 * dim / (dim + 2)) / jnp.linalg.norm(z))
    return jnp.where(jnp.all(jnp.isfinite(shortened)), shortened, 0)

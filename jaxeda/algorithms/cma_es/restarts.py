"""When a run of CMA-ES ends, and with what population and step size the next begins."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.cma_es.update import Distribution
from jaxeda.kernels import draws
from jaxeda.kernels.arrays import indices, real
from jaxeda.protocol.batch import unevaluated

_TOLERANCE = 1e-12  # of costs, and of steps in units of the first
_LARGEST_GROWTH = 1e20  # of the step size


class History(NamedTuple):
    best_costs: Array  # of the last generations, the newest first
    lowest_costs: Array  # (2,), the lowest best and median cost of any generation
    idle: Array  # the generations since either fell


class Regimes(NamedTuple):
    """BIPOP's account of its runs with large and with small populations."""

    restarts: Array
    large_size: Array  # that of the last large run
    spent: Array  # (2,), the evaluations of large and of small runs; the first run is neither
    is_small: Array
    allowance: Array  # the evaluations of a small run: half of the last large one's


def no_history(dim: int, size: int) -> History:
    """The history of a run that has just begun with at least `size` points."""
    return History(unevaluated(10 + -(-30 * dim // size)), unevaluated(2), jnp.int32(0))


def noted(history: History, best: Array, median: Array) -> History:
    """The history after one more generation."""
    latest = jnp.stack([best, median])
    return History(
        best_costs=jnp.append(best, history.best_costs[:-1]),
        lowest_costs=jnp.minimum(latest, history.lowest_costs),
        idle=jnp.where(jnp.any(latest < history.lowest_costs), 0, history.idle + 1),
    )


def has_converged(
    distribution: Distribution, history: History, worst: Array, size: Array, first_sigma: Array
) -> Array:
    """The tutorial's tests. `worst` is the last generation's highest cost."""
    mean, sigma = distribution.mean, distribution.sigma
    dim = len(mean)
    span = 10 + (30 * dim + size - 1) // size
    recent = indices(len(history.best_costs)) < span
    highest = jnp.max(jnp.where(recent, history.best_costs, -jnp.inf))
    lowest = jnp.min(jnp.where(recent, history.best_costs, jnp.inf))
    flat = (highest == lowest) | (jnp.maximum(highest, worst) - lowest < _TOLERANCE)
    deviations = distribution.deviations / distribution.units
    reach = jnp.maximum(deviations, sigma * jnp.abs(distribution.covariance_path))
    tiny = jnp.all(reach < _TOLERANCE * first_sigma)
    no_effect = jnp.any(mean + distribution.deviations / 5 == mean)
    eigenvalues = distribution.eigenvalues
    most_conditioning = 0.02 / float(jnp.finfo(mean.dtype).eps)
    singular = ~(jnp.max(eigenvalues) < most_conditioning * jnp.min(eigenvalues))
    stagnant = real(history.idle) > 120 + 30 * dim / real(size) + 0.2 * real(distribution.age)
    diverged = ~jnp.all(deviations < _LARGEST_GROWTH * first_sigma)
    return (flat & (distribution.age >= span)) | tiny | no_effect | singular | stagnant | diverged


def next_run(
    key: Array, regimes: Regimes, spent: Array, bipop: bool, smallest: int, largest: int
) -> tuple[Regimes, Array, Array]:
    """After a run of `spent` evaluations: the account, the next size, and a factor on its sigma."""
    size_key, sigma_key = jax.random.split(key)
    regime = indices(2) == regimes.is_small.astype(jnp.int32)
    account = regimes.spent + jnp.where(regime & (regimes.restarts > 0), spent, 0)
    is_small = bipop & (account[1] < account[0])
    doubled = jnp.minimum(2 * regimes.large_size, largest)
    ratio = real(regimes.large_size) / (2 * smallest)
    small_size = (smallest * jnp.maximum(ratio, 1) ** (draws.uniform(size_key) ** 2)).astype(
        jnp.int32
    )
    regimes = Regimes(
        restarts=regimes.restarts + 1,
        large_size=jnp.where(is_small, regimes.large_size, doubled),
        spent=account,
        is_small=is_small,
        allowance=jnp.where(regimes.is_small, regimes.allowance, spent / 2),
    )
    factor = jnp.where(is_small, 0.01 ** draws.uniform(sigma_key), 1)
    return regimes, jnp.where(is_small, small_size, doubled), factor

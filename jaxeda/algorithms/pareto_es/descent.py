"""Short descents by CMA-ES, each on another weighting of the objectives.

A descent starts from the archive's best point for its weights. It inherits the covariance and the
latest points of the one before, since neighbours on a front have much the same landscape.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.cma_es.update import Distribution, constants_for, isotropic, updated
from jaxeda.algorithms.pareto_es.surrogate import RADII, newton_steps
from jaxeda.kernels import draws, keys
from jaxeda.kernels.archive import Archive
from jaxeda.kernels.arrays import argmin, count_true, get, indices, matmul, real, select
from jaxeda.kernels.matrices import cholesky, triangular_solve
from jaxeda.operators.directions import Extent, Weighting, random_weights
from jaxeda.operators.fronts import are_feasible
from jaxeda.protocol.batch import unevaluated
from jaxeda.protocol.outcome import ceiling
from jaxeda.spaces.box import Box

# Steps, as shares of the box's width.
_FIRST_STEP, _STEP_TO_AN_END, _LEAST_STEP, _WIDE_STEP = 0.13, 0.05, 1e-3, 0.2
# Evaluations for each variable.
_SHORTEST, _BEFORE_WIDE_ONES = 15, 300
_SHARE_OF_THE_RUN = 0.04  # that one descent may take
_WIDE_SHARE, _WIDE_LENGTH = 0.5, 3
_CHEBYSHEV_SHARE = 0.15  # of the descents; a sum alone would miss the concave parts of a front
_GOLDEN = 0.381966
_REMEMBERED = 30, 128


class Descent(NamedTuple):
    number: Array
    left: Array  # its evaluations
    weighting: Weighting
    distribution: Distribution
    whitening: Array  # the inverse of the distribution's root
    points: Array  # the latest ones, newest first
    costs: Array

    def draws_of(self, points: Array) -> Array:
        """The standard normal draws that would give (n, d) points."""
        own = self.distribution
        return matmul((points - own.mean[None]) / (own.sigma * own.units)[None], self.whitening)


def first_descent(space: Box, start: Array, objectives: int, rows: int) -> Descent:
    """It weighs all objectives alike."""
    ones, kept = (
        jnp.ones(objectives, float),
        min(max(5 * space.dim, _REMEMBERED[0]), _REMEMBERED[1]),
    )
    return Descent(
        number=jnp.int32(0),
        left=real(max(_SHORTEST * space.dim, 3 * rows)),
        weighting=Weighting(ones / objectives, real(0), Extent(0 * ones, ones)),
        distribution=isotropic(start, space.width, real(_FIRST_STEP)),
        whitening=jnp.eye(space.dim),
        points=jnp.zeros((kept, space.dim), float),
        costs=unevaluated(kept, objectives),
    )


def told(descent: Descent, points: Array, costs: Array, extent: Extent) -> Descent:
    """After one generation. The first descent, and an infeasible one, follow the `extent`."""
    (rows, dim), weighting = points.shape, descent.weighting
    is_loose = (descent.number == 0) | ~are_feasible(weighting.extent.ideal[None])[0]
    weighting = weighting._replace(extent=select(is_loose, extent, weighting.extent))
    own, places = weighting.costs_of(costs), indices(rows)
    is_ahead = (own[None] < own[:, None]) | (
        (own[None] == own[:, None]) & (places[None] < places[:, None])
    )
    z = descent.draws_of(points)  # those of clipped points and of the model's steps may be long
    z *= jnp.minimum(1, (dim**0.5 + 2 * dim / (dim + 2)) / jnp.linalg.norm(z, axis=1))[:, None]
    constants = constants_for(jnp.int32(rows), rows, dim)
    ranks = count_true(is_ahead, axis=1)
    return descent._replace(
        left=descent.left - rows,
        weighting=weighting,
        distribution=updated(
            descent.distribution, z[None], ranks[None], constants, jnp.bool_(True)
        ),
        points=jnp.concatenate([points, descent.points])[: len(descent.points)],
        costs=jnp.concatenate([costs, descent.costs])[: len(descent.costs)],
    )


def _is_sound(distribution: Distribution) -> Array:
    eigenvalues, eps = distribution.eigenvalues, jnp.finfo(distribution.sigma.dtype).eps
    is_sound = jnp.min(eigenvalues) > 100 * eps * jnp.max(eigenvalues)
    return is_sound & (jnp.min(distribution.deviations / distribution.units) > eps**2)


def is_over(descent: Descent, rows: int, evaluations: Array) -> Array:
    """Whether it has had its time, or its points differ by less than the front's own gaps."""
    latest = descent.weighting.costs_of(descent.costs[: 3 * rows])
    is_flat = 2 * count_true(latest <= jnp.min(latest) + 1 / evaluations) > len(latest)
    has_settled = is_flat & (descent.distribution.age >= 3)
    return (descent.left <= 0) | has_settled | ~_is_sound(descent.distribution)


def _weighting_for(key: Array, number: Array, extent: Extent) -> Weighting:
    """The first ones seek the ends of the front. Two objectives are then swept evenly."""
    weight_key, blend_key = keys.split(key)
    objectives = len(extent.ideal)
    weights = random_weights(weight_key, 1, objectives)[0]
    if objectives == 2:
        share = jnp.clip(1.2 * ((real(number % 4096) * _GOLDEN + 0.5) % 1) - 0.1, 0.002, 0.998)
        weights = jnp.stack([share, 1 - share])
    seeks_end = number <= objectives
    weights = jnp.where(seeks_end, jnp.where(indices(objectives) == number - 1, 1, 0.02), weights)
    return Weighting(
        weights, 0.9 * real(draws.bernoulli(blend_key, _CHEBYSHEV_SHARE) & ~seeks_end), extent
    )


def following(
    key: Array, last: Descent, space: Box, archive: Archive, extent: Extent, evaluations: Array
) -> Descent:
    """The next descent. Its step is the distance to the nearest member that is clearly worse.

    Some start wide and round instead, and so may find another basin.
    """
    weighting_key, wide_key, start_key = keys.split(key, 3)
    number, old = last.number % 2**30 + 1, last.distribution
    weighting = _weighting_for(weighting_key, number, extent)
    costs = weighting.costs_of(archive.costs)
    start = get(archive.genes, argmin(costs))
    worse = jnp.where(costs > jnp.min(costs) + evaluations**-0.5, costs, jnp.inf)
    apart = jnp.sqrt(jnp.mean(((get(archive.genes, argmin(worse)) - start) / space.width) ** 2))
    least = jnp.where(number <= len(weighting.weights), _STEP_TO_AN_END, _LEAST_STEP)
    step = jnp.clip(jnp.where(jnp.min(worse) < jnp.inf, apart, 1), least, _FIRST_STEP)

    is_lost = jnp.min(costs) == jnp.inf
    start = jnp.where(is_lost, space.sample(start_key, 1)[0], start)
    is_wide = draws.bernoulli(wide_key, _WIDE_SHARE) & (evaluations > _BEFORE_WIDE_ONES * space.dim)
    size = jnp.mean(old.eigenvalues)
    round_one = isotropic(start, space.width, jnp.where(is_wide, _WIDE_STEP, step))
    inherited = round_one._replace(
        covariance=old.covariance / size,
        root=old.root / size**0.5,
        eigenvalues=old.eigenvalues / size,
    )
    length = jnp.maximum(_SHORTEST * space.dim, _SHARE_OF_THE_RUN * evaluations)
    return last._replace(
        number=number,
        left=length * jnp.where(is_wide, _WIDE_LENGTH, 1),
        weighting=weighting,
        distribution=select(is_wide | is_lost | ~_is_sound(old), round_one, inherited),
    )


def sampled(key: Array, descent: Descent, space: Box, rows: int) -> tuple[Descent, Array]:
    """Its next (rows, d) points, of which the first are the steps of the quadratic model."""
    own, eye = descent.distribution, jnp.eye(space.dim)
    half = triangular_solve(cholesky(own.root), eye, left_side=True, lower=True)
    descent = descent._replace(whitening=jnp.nan_to_num(matmul(half.T, half), posinf=0, neginf=0))
    costs, huge = descent.weighting.costs_of(descent.costs), ceiling(descent.costs)
    costs = jnp.where(jnp.min(costs) < huge, jnp.where(costs < huge, costs, jnp.inf), costs / huge)
    axes = own.root / jnp.sqrt(jnp.diag(own.covariance))[None]
    steps = newton_steps(descent.draws_of(descent.points), costs, axes)
    z = draws.normal(key, (rows, space.dim))
    z = z.at[: len(RADII)].set(jnp.where(jnp.all(jnp.isfinite(steps)), steps, z[: len(RADII)]))
    return descent, space.clip(own.points(z))

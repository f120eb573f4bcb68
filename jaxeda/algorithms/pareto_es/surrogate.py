"""Steps to the minimum of a quadratic model of the latest points.

The model is a kernel ridge regression, so it needs no more points than there are, and its time
does not grow with its d² coefficients. Far points count less, as the remainder of a series grows.
"""

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import first_true, gather, matmul, real
from jaxeda.kernels.matrices import cholesky, eigh, triangular_solve

RADII = (4.0, 1.3, 0.5)  # of the steps, in lengths of a random one

# The prior variances of the terms. Those of a round bowl, and of each variable's square, are 1.
_CONSTANT, _LINEAR, _CROSSED = 100, 10, 0.3
_RIDGE = 1e-4
_FARTHEST = 1e4  # squared


def _solved(matrix: Array, vector: Array) -> Array:
    lower = cholesky(matrix)
    half = triangular_solve(lower, vector[:, None], left_side=True, lower=True)
    return triangular_solve(lower, half, left_side=True, lower=True, transpose_a=True)[:, 0]


def _fitted(places: Array, costs: Array, axes: Array) -> tuple[Array, Array]:
    """The gradient and the Hessian at 0."""
    counts = jnp.isfinite(costs) & (jnp.sum(places**2, axis=1) < _FARTHEST)
    places = jnp.where(counts[:, None], places, 0)
    costs = jnp.where(counts, costs - jnp.min(costs, where=counts, initial=jnp.inf), 0)
    radii, squares = jnp.sum(places**2, axis=1), matmul(places, axes) ** 2
    products = matmul(places, places.T)
    kernel = _CONSTANT + _LINEAR * products + _CROSSED * products**2
    kernel += jnp.outer(radii, radii) + matmul(squares, squares.T)
    noise = _RIDGE * (1 + radii**3) + 100 * jnp.finfo(kernel.dtype).eps * jnp.diag(kernel)
    weights = _solved(kernel + jnp.diag(jnp.where(counts, noise, 1e12)), costs)
    curvature = _CROSSED * matmul(places.T * weights[None], places)
    curvature += matmul(axes * matmul(weights, squares)[None], axes.T)
    curvature += matmul(weights, radii) * jnp.eye(len(axes))
    return _LINEAR * matmul(weights, places), 2 * curvature


def newton_steps(draws: Array, costs: Array, axes: Array) -> Array:
    """(3, d) the model's damped Newton steps within `RADII`. They are NaN if it shows none.

    Args:
        draws: (n, d) points, in coordinates in which the search is a standard normal one.
        costs: (n,), infinite for those that do not count.
        axes: (d, d), whose columns give the user's variables from such coordinates.
    """
    length = draws.shape[1] ** 0.5
    gradient, hessian = _fitted(draws / length, costs, axes)
    curvatures, directions = eigh(jnp.nan_to_num(hessian, posinf=0, neginf=0))
    slopes = matmul(gradient, directions)
    dampings = jnp.linalg.norm(slopes) * 2 ** real(jnp.arange(-14, 4))
    steps = -slopes[None] / (jnp.abs(curvatures)[None] + dampings[:, None])
    longest = first_true(jnp.linalg.norm(steps, axis=1)[None] <= real(RADII)[:, None])
    return length * matmul(gather(steps, longest), directions.T)

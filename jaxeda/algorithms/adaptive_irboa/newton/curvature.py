"""BFGS in product form (Brodlie, Gourlay and Greenstadt 1973), which keeps conjugate directions.

Along each of them the model's curvature is 1. So differences along them are as good in a narrow
valley as on a sphere, whatever the units of the variables (Coope 1987).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import get, matmul, put, real

_MOST_ENLARGEMENT = 10


class Curvature(NamedTuple):
    directions: Array  # (d, d), one in each row; the inverse Hessian is `directions.T @ directions`
    duals: Array  # (d, d), the inverse of their transpose; the Hessian is `duals.T @ duals`


def identity(dim: int) -> Curvature:
    """A curvature of 1 along each variable."""
    return Curvature(jnp.eye(dim), jnp.eye(dim))


def stretched(curvature: Curvature, factors: Array, of_variables: Array) -> Curvature:
    """The model whose directions, or else whose variables, are longer by (d,) factors."""
    both = jnp.where(of_variables, factors[None], factors[:, None])
    return Curvature(curvature.directions * both, curvature.duals / both)


def mended(curvature: Curvature, row: Array) -> Curvature:
    """The model with one of its duals refined. In a long, curved valley their rounding adds up."""
    directions, duals = curvature
    dual = get(duals, row)
    return Curvature(
        directions, put(duals, row, 2 * dual - matmul(matmul(directions, dual), duals))
    )


def updated(curvature: Curvature, step: Array, change: Array) -> Curvature:
    """The model that maps this step to this change of the gradient, if the cost curves up.

    BFGS soon mends directions that are too long, but not short ones. So all are first lengthened
    if the model has expected more curvature.
    """
    own_step, own_change = matmul(curvature.duals, step), matmul(curvature.directions, change)
    found, length = jnp.sum(own_step * own_change), jnp.linalg.norm(own_step)
    expected = jnp.sum(own_change**2)
    growth = jnp.sqrt(jnp.clip(found / expected, 1, _MOST_ENLARGEMENT))
    turn = own_step / (length * jnp.sqrt(found)) - growth * own_change / found
    # The divisor has a closed form, but with that the two matrices would drift apart.
    back = own_step / (growth * (growth + jnp.sum(turn * own_step)))
    curves_up = found > 1e-10 * length * jnp.sqrt(expected)
    sound = curves_up & jnp.all(jnp.isfinite(turn + back))
    growth = jnp.where(sound, growth, 1)
    turn, back = (jnp.where(sound, v, real(0)) for v in (turn, back))
    return Curvature(
        growth * curvature.directions + jnp.outer(turn, step),
        curvature.duals / growth - jnp.outer(back, matmul(turn, curvature.duals)),
    )

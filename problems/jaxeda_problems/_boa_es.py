"""The three test problems of the paper on BOA with self-adaptive mutation."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxeda import Box, Problem
from jaxeda_problems._functions import cos_turns


def _two_peaks(x: Array) -> Array:
    narrow, wide = 0.5 * (1 + cos_turns(5 * (x - 0.1))), 0.45 * (1 + cos_turns(1.25 * (x - 0.6)))
    return jnp.sum(jnp.where(x < 0.2, narrow, wide))


def _deceptive(x: Array) -> Array:
    radius = jnp.sqrt((x[0::2] ** 2 + x[1::2] ** 2) / 2)
    return jnp.sum(jnp.where(radius <= 0.8, 0.8 - radius, 5 * radius - 4))


def _schwefel(x: Array) -> Array:
    return jnp.sum((x[0] - x**2) ** 2 + (x - 1) ** 2)


def two_peaks(dim: int) -> Problem:
    """Maximised on [0, 1]. Each variable has a narrow peak of 1 at 0.1 and a wide one of 0.9.

    >>> two_peaks(2).evaluate([[0.1, 0.1], [0.6, 0.6]]).round(12)
    array([2. , 1.8])
    """
    box = Box(0, 1, dim)
    return Problem(
        Partial(_two_peaks),
        box,
        True,
        host=False,
        name="two-peaks",
        optimum=box.dim,
        solution=np.full(box.dim, 0.1),
    )


def deceptive(dim: int) -> Problem:
    """Maximised on [0, 1]. Each pair slopes toward 0.8 at (0, 0), but has 1 at (1, 1).

    >>> deceptive(2).evaluate([[1, 1], [0, 0]])
    array([1. , 0.8])
    """
    box = Box(0, 1, dim)
    if box.dim % 2:
        raise ValueError(f"dim must be even, since the variables form pairs, got {dim}")
    return Problem(
        Partial(_deceptive),
        box,
        True,
        host=False,
        name="deceptive",
        optimum=box.dim / 2,
        solution=np.ones(box.dim),
    )


def schwefel(dim: int) -> Problem:
    """Minimised on [-10, 10]: the sum of `(x_0 - x_i^2)^2 + (x_i - 1)^2`.

    >>> schwefel(3).evaluate([[1, 1, 1], [0, 0, 0]])
    array([0., 3.])
    """
    box = Box(-10, 10, dim)
    return Problem(
        Partial(_schwefel), box, host=False, name="schwefel", optimum=0, solution=np.ones(box.dim)
    )

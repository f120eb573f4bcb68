"""The bbob-mixint suite of Tušar, Brockhoff and Hansen (2019): BBOB with four fifths integers."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxeda import Box, Problem
from jaxeda.core import checks
from jaxeda.kernels.arrays import real
from jaxeda_problems._bbob import bbob

_MOST_VARIABLES = 40  # with more, the suite wraps other functions
_SCHWEFEL_PLACE = 2.10484373165  # COCO rounds this number, and not the optimum's own
_FACTORS = {
    12: 1e-4,
    **dict.fromkeys((2, 10), 1e-3),
    **dict.fromkeys((6, 8, 9, 11), 1e-2),
    **dict.fromkeys((3, 4, 13, 15, 20, 24), 0.1),
    **dict.fromkeys((17, 19, 23), 10.0),
}


def _value(inner: Partial, grid: dict[str, Array], x: Array) -> Array:
    """The grid of each integer is shifted so that one of its values is the function's optimum."""
    counts, steps, best = (real(grid[name]) for name in ("counts", "steps", "best"))
    whole = jnp.clip(jnp.floor(real(x) + 0.5), 0, counts - 1)
    seen = jnp.where(counts > 0, real(grid["shift"]) + steps * (whole - best), real(x))
    return real(grid["factor"]) * inner(seen)


def bbob_mixint(number: int, dim: int = 10, instance: int = 1) -> Problem:
    """Function f1 to f24 of bbob-mixint, minimised, with the values of COCO.

    The first four fifths of the variables are integers with 2, 4, 8 and 16 values from 0. The last
    fifth is real, in [-5, 5].

    Args:
        number: 1 to 24.
        dim: A multiple of 5, up to 40.
        instance: COCO's number for a shift and rotation, from 1.

    >>> bbob_mixint(1, dim=5).space
    Box(lower=[0.0, 0.0, 0.0, 0.0, -5.0], upper=[1.0, 3.0, 7.0, 15.0, 5.0], dim=5, integer=[True, \
True, True, True, False])
    """
    dim = checks.whole_number("dim", dim, minimum=5)
    if dim % 5 or dim > _MOST_VARIABLES:
        raise ValueError(f"dim must be a multiple of 5 up to {_MOST_VARIABLES}, got {dim}")
    plain = bbob(number, dim, instance)
    assert plain.solution is not None and plain.optimum is not None
    shift = plain.solution
    counts = np.repeat([2.0, 4, 8, 16, 0], dim // 5)
    steps = 8 / (counts + 1)
    place = np.sign(shift) * _SCHWEFEL_PLACE if number == 20 else shift
    best = np.clip(np.floor((place + 4) / steps - 0.5 + 1e-7), 0, counts - 1)
    factor = _FACTORS.get(number, 1.0)
    grid = {
        "counts": counts,
        "steps": steps,
        "best": best,
        "shift": shift,
        "factor": np.array(factor),
    }
    integer = counts > 0
    return dataclasses.replace(
        plain,
        fn=Partial(_value, plain.fn, grid),
        space=Box(np.where(integer, 0, -5), np.where(integer, counts - 1, 5), integer=integer),
        name=plain.name.replace("bbob", "bbob-mixint"),
        optimum=factor * plain.optimum,
        solution=np.where(integer, best, shift),
    )

"""The CEC 2005 real-parameter suite.

Suganthan, Hansen, Liang, Deb, Chen, Auger and Tiwari, KanGAL report 2005005. The shift vectors
and matrices are read from the `optproblems` package.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxeda import Box, Problem
from jaxeda.core import checks
from jaxeda.kernels.arrays import matmul
from jaxeda_problems import _functions as f
from jaxeda_problems._compositions import composition, composition_data

Data = dict[str, Any]

_BASES: dict[int, Callable[[Array], Array]] = {
    1: f.sphere,
    2: f.schwefel_1_2,
    3: f.elliptic,
    4: f.schwefel_1_2,
    6: lambda z: f.rosenbrock(z + 1),
    7: f.griewank,
    8: f.ackley,
    9: f.rastrigin,
    10: f.rastrigin,
    11: f.weierstrass,
    13: lambda z: f.griewank_of_rosenbrock(z + 1),
    14: f.schaffer,
}
_BIASES = (-450, -450, -450, -450, -310, 390, -180, -140, -330, -330, 90, -460, -130, -300)
_BIASES_OF_COMPOSITIONS = (120, 120, 120, 10, 10, 10, 360, 360, 360, 260, 260)
_RANGES = {
    **dict.fromkeys((1, 2, 3, 4, 5, 6, 14), (-100, 100)),
    **{
        7: (0, 600),
        8: (-32, 32),
        11: (-0.5, 0.5),
        12: (-math.pi, math.pi),
        13: (-3, 1),
        25: (2, 5),
    },
}
_UNBOUNDED = (7, 25)
_WITHOUT_MATRIX = (1, 2, 4, 5, 6, 9, 12, 13, 15)
_NOISY = (4, 17, 24, 25)
_RELATIVE_NOISE = {4: 0.4, 17: 0.2}


def _data(number: int, dim: int) -> Data:
    """The arrays of one function. `shift` is its optimum."""
    import optproblems.cec2005

    source = getattr(optproblems.cec2005, f"F{number}")
    if number >= 15:
        return composition_data(number, dim, source)
    if number == 12:
        a, b, alpha = np.array(source.a), np.array(source.b), np.array(source.alpha)
        return {"a": a[:dim, :dim] * 1.0, "b": b[:dim, :dim] * 1.0, "shift": alpha[:dim]}
    shift = np.array(source.offsets[:dim], float)
    if number == 5:
        shift[: math.ceil(dim / 4)] = -100
        shift[max(3 * dim // 4, 1) - 1 :] = 100
        return {"shift": shift, "matrix": np.array(source.A, float)[:dim, :dim].T}
    if number == 8:
        shift[::2] = -32
    if number in _WITHOUT_MATRIX:
        return {"shift": shift}
    return {"shift": shift, "matrix": np.array(getattr(source, f"matrix{dim}D"), float)}


def _error(number: int, data: Data, x: Array, noise: Array | float) -> Array:
    if number >= 15:
        return composition(number, data, x, noise)
    shift = data["shift"]
    if number == 12:
        return f.fletcher_powell(data["a"], data["b"], shift, x)
    z = matmul(x - shift, data["matrix"]) if "matrix" in data else x - shift
    return jnp.max(jnp.abs(z)) if number == 5 else _BASES[number](z)


@functools.cache
def _objective(number: int) -> Callable[..., Array]:
    """One function object for each number, so that a rebuilt problem is not compiled again."""

    def value(data: Data, x: Array, key: Array | None = None) -> Array:
        x = jnp.asarray(x, float)
        data = jax.tree.map(lambda array: jnp.asarray(array, x.dtype), data)
        noise = 0.0 if key is None else jnp.abs(jax.random.normal(key, dtype=x.dtype))
        factor = 1 + _RELATIVE_NOISE.get(number, 0) * noise
        return _error(number, data, x, noise) * factor + data["bias"]

    return value


def cec2005(number: int, dim: int = 10, noise: bool = True, bias: bool = False) -> Problem:
    """CEC 2005 function F1 to F25, minimised.

    Args:
        number: 1 to 25.
        dim: 2, 10, 30 or 50. Functions without a matrix take any size from 2 to 100.
        noise: Whether F4, F17, F24 and F25 have their noise.
        bias: Whether to add the suite's constant. Without it the value is the error.

    >>> problem = cec2005(9, dim=10)
    >>> problem.evaluate(problem.solution).round(12)
    array([0.])
    """
    number, dim = checks.whole_number("number", number), checks.whole_number("dim", dim, minimum=2)
    if number > 25:
        raise ValueError(f"number must be from 1 to 25, got {number}")
    if number in _WITHOUT_MATRIX and dim > 100:
        raise ValueError(f"CEC 2005 F{number} has data for dim up to 100, got dim={dim}")
    if number not in _WITHOUT_MATRIX and dim not in (2, 10, 30, 50):
        raise ValueError(f"CEC 2005 F{number} has matrices for dim 2, 10, 30 and 50, got dim={dim}")
    offset = (_BIASES + _BIASES_OF_COMPOSITIONS)[number - 1] * checks.boolean("bias", bias)
    data = _data(number, dim) | {"bias": np.float64(offset)}
    return Problem(
        Partial(_objective(number), data),
        Box(*_RANGES.get(number, (-5, 5)), dim=dim, bounded=number not in _UNBOUNDED),
        host=False,
        noisy=checks.boolean("noise", noise) and number in _NOISY,
        name=f"cec2005-f{number}",
        optimum=offset,
        solution=np.array(data["shift"]),
    )

"""The 24 noiseless BBOB functions (Hansen, Finck, Ros and Auger 2009), as COCO computes them.

Each takes an instance's arrays and a point, and gives the distance from the best value.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxeda import Box, Problem
from jaxeda.core import checks
from jaxeda.core.machine import host_memory, require_memory
from jaxeda.kernels.arrays import matmul, real
from jaxeda_problems import _functions as f
from jaxeda_problems._bbob_instances import (
    SCHWEFEL_OPTIMUM,
    UNROTATED,
    instance_data,
    rosenbrock_scale,
)

Data = dict[str, Array]

_MOST_INSTANCES = 200_000  # beyond this, a seed no longer fits COCO's generator


def _ramp(z: Array) -> Array:
    """From 0 for the first variable to 1 for the last."""
    return real(np.linspace(0, 1, len(z)))


def _stretched(condition: float, z: Array) -> Array:
    return real(np.logspace(0, math.log10(condition) / 2, len(z))) * z


def _oscillating(z: Array) -> Array:
    size = jnp.log(jnp.where(z == 0, 1, jnp.abs(z)))
    waves = f.sin(jnp.where(z > 0, 10 * size, 5.5 * size))
    waves += f.sin(jnp.where(z > 0, 7.9 * size, 3.1 * size))
    return z * jnp.exp(0.049 * waves)


def _asymmetric(strength: float, z: Array) -> Array:
    positive = jnp.where(z > 0, z, 1)
    return jnp.where(z > 0, positive ** (1 + strength * _ramp(z) * jnp.sqrt(positive)), z)


def _penalty(x: Array) -> Array:
    return f.sphere(jnp.maximum(jnp.abs(x) - 5, 0))


def _rounded(z: Array) -> Array:
    return jnp.floor(z + 0.5)


def _turned(data: Data, x: Array) -> Array:
    return matmul(data["R"], x - data["shift"])


def _skewed(data: Data, condition: float, z: Array) -> Array:
    return matmul(data["R"], _stretched(condition, matmul(data["Q"], z)))


def _sphere(data: Data, x: Array) -> Array:
    return f.sphere(x - data["shift"])


def _separable_ellipsoid(data: Data, x: Array) -> Array:
    return f.elliptic(_oscillating(x - data["shift"]))


def _separable_rastrigin(data: Data, x: Array) -> Array:
    return f.rastrigin(_stretched(10, _asymmetric(0.2, _oscillating(x - data["shift"]))))


def _bueche_rastrigin(data: Data, x: Array) -> Array:
    z = _stretched(10, _oscillating(x - data["shift"]))
    even = np.arange(len(x)) % 2 == 0
    return f.rastrigin(jnp.where(even & (z > 0), 10 * z, z)) + 100 * _penalty(x)


def _linear_slope(data: Data, x: Array) -> Array:
    return jnp.sum(_stretched(100, jnp.maximum(5 - jnp.sign(data["shift"]) * x, 0)))


def _attractive_sector(data: Data, x: Array) -> Array:
    z = _skewed(data, 10, x - data["shift"])
    return _oscillating(f.sphere(jnp.where(z * data["shift"] > 0, 100 * z, z))) ** 0.9


def _step_ellipsoid(data: Data, x: Array) -> Array:
    z = _stretched(10, matmul(data["Q"], x - data["shift"]))
    steps = jnp.where(jnp.abs(z) > 0.5, _rounded(z), _rounded(10 * z) / 10)
    bowl = f.sphere(_stretched(100, matmul(data["R"], steps)))
    return 0.1 * jnp.maximum(jnp.abs(z[0]) / 1e4, bowl) + _penalty(x)


def _rosenbrock(data: Data, x: Array) -> Array:
    return f.rosenbrock(rosenbrock_scale(len(x)) * (x - data["shift"]) + 1)


def _rotated_rosenbrock(data: Data, x: Array) -> Array:
    return f.rosenbrock(rosenbrock_scale(len(x)) * matmul(data["Q"], x) + 0.5)


def _ellipsoid(data: Data, x: Array) -> Array:
    return f.elliptic(_oscillating(_turned(data, x)))


def _discus(data: Data, x: Array) -> Array:
    z = _oscillating(_turned(data, x))
    return 1e6 * z[0] ** 2 + f.sphere(z[1:])


def _bent_cigar(data: Data, x: Array) -> Array:
    z = matmul(data["R"], _asymmetric(0.5, _turned(data, x)))
    return z[0] ** 2 + 1e6 * f.sphere(z[1:])


def _sharp_ridge(data: Data, x: Array) -> Array:
    z = _skewed(data, 10, x - data["shift"])
    return z[0] ** 2 + 100 * jnp.sqrt(f.sphere(z[1:]))


def _different_powers(data: Data, x: Array) -> Array:
    return jnp.sqrt(jnp.sum(jnp.abs(_turned(data, x)) ** (2 + 4 * _ramp(x))))


def _rastrigin(data: Data, x: Array) -> Array:
    return f.rastrigin(_skewed(data, 10, _asymmetric(0.2, _oscillating(_turned(data, x)))))


def _weierstrass(data: Data, x: Array) -> Array:
    z = _skewed(data, 0.01, _oscillating(_turned(data, x)))
    k = np.arange(12.0)[:, None]
    waves = real(0.5**k) * (1 - f.cos_turns(real(3**k) * z[None]))
    return 10 * (jnp.sum(waves) / len(x)) ** 3 + 10 * _penalty(x) / len(x)


def _schaffer(condition: float, data: Data, x: Array) -> Array:
    z = _stretched(condition, matmul(data["Q"], _asymmetric(0.5, _turned(data, x))))
    pairs = z[:-1] ** 2 + z[1:] ** 2
    return jnp.mean(pairs**0.25 * (1 + f.sin(50 * pairs**0.1) ** 2)) ** 2 + 10 * _penalty(x)


def _griewank_rosenbrock(data: Data, x: Array) -> Array:
    z = rosenbrock_scale(len(x)) * matmul(data["Q"], x) + 0.5
    valleys = f.valley(z[:-1], z[1:])
    return 10 + 10 * jnp.mean(valleys / 4000 - f.cos(valleys))


def _schwefel(data: Data, x: Array) -> Array:
    offsets = 2 * jnp.sign(data["shift"]) * x - SCHWEFEL_OPTIMUM
    coupled = offsets + jnp.pad(offsets[:-1], (1, 0)) / 4
    z = 100 * (_stretched(10, coupled) + SCHWEFEL_OPTIMUM)
    waves = jnp.mean(z * f.sin(jnp.sqrt(jnp.abs(z))))
    return 0.01 * (418.9828872724339 - waves + f.sphere(jnp.maximum(jnp.abs(z) - 500, 0)))


def _gallagher(data: Data, x: Array) -> Array:
    offsets = matmul(data["Q"], x)[None] - data["peaks"]
    distances = jnp.sum(data["curvatures"] * offsets**2, axis=1)
    height = jnp.max(data["heights"] * jnp.exp(-distances / (2 * len(x))))
    return _oscillating(10 - height) ** 2 + _penalty(x)


def _katsuura(data: Data, x: Array) -> Array:
    dim = len(x)
    powers = real(2.0 ** np.arange(1, 33))[:, None]
    multiples = powers * _skewed(data, 100, x - data["shift"])[None]
    roughness = jnp.sum(jnp.abs(multiples - _rounded(multiples)) / powers, axis=0)
    logarithm = 10 / dim**1.2 * jnp.sum(jnp.log1p(f.positions(x) * roughness))
    return 10 / dim**2 * jnp.expm1(logarithm) + _penalty(x)


def _lunacek(data: Data, x: Array) -> Array:
    dim = len(x)
    v = 2 * jnp.sign(data["shift"]) * x
    slope = 1 - 1 / (2 * math.sqrt(dim + 20) - 8.2)
    wrong_funnel = dim + slope * f.sphere(v + math.sqrt(5.25 / slope))
    ripples = 10 * jnp.sum(1 - f.cos_turns(_skewed(data, 100, v - 2.5)))
    return jnp.minimum(f.sphere(v - 2.5), wrong_funnel) + ripples + 1e4 * _penalty(x)


_ERRORS: dict[int, Callable[[Data, Array], Array]] = {
    1: _sphere,
    2: _separable_ellipsoid,
    3: _separable_rastrigin,
    4: _bueche_rastrigin,
    5: _linear_slope,
    6: _attractive_sector,
    7: _step_ellipsoid,
    8: _rosenbrock,
    9: _rotated_rosenbrock,
    10: _ellipsoid,
    11: _discus,
    12: _bent_cigar,
    13: _sharp_ridge,
    14: _different_powers,
    15: _rastrigin,
    16: _weierstrass,
    17: functools.partial(_schaffer, 10),
    18: functools.partial(_schaffer, 1000),
    19: _griewank_rosenbrock,
    20: _schwefel,
    21: _gallagher,
    22: _gallagher,
    23: _katsuura,
    24: _lunacek,
}


@functools.cache
def _objective(number: int) -> Callable[[Data, Array], Array]:
    """One function object for each number, so that another instance is not compiled again."""

    def value(data: Data, x: Array) -> Array:
        data = jax.tree.map(real, data)
        return _ERRORS[number](data, real(x)) + data["optimum"]

    return value


def bbob(number: int, dim: int = 10, instance: int = 1) -> Problem:
    """BBOB function f1 to f24 in [-5, 5], minimised, with the values of COCO.

    The value includes the instance's constant, so the error is the value less `optimum`.

    Args:
        number: 1 to 24.
        dim: 2 or more.
        instance: COCO's number for a shift and rotation, from 1.

    >>> problem = bbob(1, dim=3, instance=1)
    >>> problem.optimum, problem.solution
    (79.48, array([ 0.2528, -1.1568, -0.724 ]))
    """
    number = checks.whole_number("number", number)
    dim = checks.whole_number("dim", dim, minimum=2)
    instance = checks.whole_number("instance", instance)
    if number not in _ERRORS:
        raise ValueError(f"number must be from 1 to 24, got {number}")
    if instance > _MOST_INSTANCES:
        raise ValueError(f"instance must be from 1 to {_MOST_INSTANCES}, got {instance}")
    numbers = dim if number in UNROTATED else dim**2
    require_memory(f"BBOB f{number} with dim={dim}", 64 * numbers, "Lower dim.", host_memory())
    data = instance_data(number, dim, instance)
    return Problem(
        Partial(_objective(number), data),
        Box(-5, 5, dim=dim),
        host=False,
        name=f"bbob-f{number}-i{instance}",
        optimum=float(data["optimum"]),
        solution=np.array(data["shift"]),
    )

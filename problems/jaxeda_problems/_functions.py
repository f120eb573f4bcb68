"""Classic test functions of a vector z, in their plain form."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.kernels.arrays import matmul, running_sum


def positions(z: Array) -> Array:
    """1, 2, ..., len(z) in z's type."""
    return jnp.arange(1, len(z) + 1, dtype=z.dtype)


def cos_turns(turns: Array) -> Array:
    """cos(2 pi turns), to rounding, as a polynomial: XLA's CPU cosine is a scalar library call."""
    angle = 2 * math.pi * (0.25 - jnp.abs(turns - jnp.round(turns)))
    series = jnp.zeros_like(angle)
    for power in range(21, 0, -2):
        series = series * angle**2 + (-1) ** (power // 2) / math.factorial(power)
    return series * angle


def cos(angle: Array) -> Array:
    return cos_turns(angle / (2 * math.pi))


def sin(angle: Array) -> Array:
    return cos_turns(angle / (2 * math.pi) - 0.25)


def fletcher_powell(a: Array, b: Array, alpha: Array, x: Array) -> Array:
    return sphere(matmul(a, sin(alpha) - sin(x)) + matmul(b, cos(alpha) - cos(x)))


def sphere(z: Array) -> Array:
    return jnp.sum(z**2)


def schwefel_1_2(z: Array) -> Array:
    return jnp.sum(running_sum(z) ** 2)


def elliptic(z: Array) -> Array:
    return jnp.sum(jnp.asarray(np.logspace(0, 6, len(z)), z.dtype) * z**2)


def valley(a: Array, b: Array) -> Array:
    return 100 * (a**2 - b) ** 2 + (a - 1) ** 2


def rosenbrock(z: Array) -> Array:
    return jnp.sum(valley(z[:-1], z[1:]))


def griewank(z: Array) -> Array:
    return jnp.sum(z**2) / 4000 + (1 - jnp.prod(cos(z / jnp.sqrt(positions(z)))))


def ackley(z: Array) -> Array:
    funnel = -20 * jnp.expm1(-0.2 * jnp.sqrt(jnp.mean(z**2)))
    return funnel + jnp.maximum(math.e - jnp.exp(jnp.mean(cos_turns(z))), 0)


def rastrigin(z: Array) -> Array:
    return jnp.sum(z**2 + 10 * jnp.maximum(1 - cos_turns(z), 0))


def weierstrass(z: Array) -> Array:
    # 3^k is odd, so cos(2 pi 3^k (z + 1/2)) - cos(pi 3^k) is 1 - cos(2 pi 3^k z).
    k = np.arange(21.0)[:, None]
    waves = 1 - cos_turns(jnp.asarray(3**k, z.dtype) * z[None])
    return jnp.sum(jnp.asarray(0.5**k, z.dtype) * waves)


def griewank_of_rosenbrock(z: Array) -> Array:
    t = valley(z, jnp.roll(z, -1))
    return jnp.sum(t**2 / 4000 + (1 - cos(t)))


def schaffer(z: Array) -> Array:
    s = z**2 + jnp.roll(z, -1) ** 2
    return jnp.sum(0.5 - 0.5 * cos(2 * jnp.sqrt(s)) / (1 + s / 1000) ** 2)


def snap(v: Array, distance: Array) -> Array:
    """Round to halves, with ties away from zero, wherever |distance| is at least 1/2."""
    return jnp.where(jnp.abs(distance) < 0.5, v, jnp.sign(v) * jnp.floor(2 * jnp.abs(v) + 0.5) / 2)


def stepped_rastrigin(z: Array) -> Array:
    return rastrigin(snap(z, z))


def stepped_schaffer(z: Array) -> Array:
    return schaffer(snap(z, z))

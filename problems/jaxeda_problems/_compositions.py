"""CEC 2005 F15 to F25: weighted blends of ten shifted, stretched and rotated functions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.core.compat import enable_x64
from jaxeda.kernels.arrays import matmul
from jaxeda_problems import _functions as f

Base = Callable[[Array], Array]


class _Family(NamedTuple):
    bases: tuple[Base, ...]
    widths: tuple[float, ...]  # sigma
    stretches: tuple[float, ...]  # lambda


def _twice(*bases: Base) -> tuple[Base, ...]:
    return tuple(base for base in bases for _ in range(2))


_FIRST = _Family(
    _twice(f.rastrigin, f.weierstrass, f.griewank, f.ackley, f.sphere),
    (1,) * 10,
    (1, 1, 10, 10, 1 / 12, 1 / 12, 5 / 32, 5 / 32, 1 / 20, 1 / 20),
)
_SECOND = _Family(
    _twice(f.ackley, f.rastrigin, f.sphere, f.weierstrass, f.griewank),
    (1, 2, 1.5, 1.5, 1, 1, 1.5, 1.5, 2, 2),
    (5 / 16, 5 / 32, 2, 1, 1 / 10, 1 / 20, 20, 10, 1 / 6, 1 / 12),
)
_THIRD = _Family(
    _twice(f.schaffer, f.rastrigin, f.griewank_of_rosenbrock, f.weierstrass, f.griewank),
    (1,) * 5 + (2,) * 5,
    (1 / 4, 1 / 20, 5, 1, 5, 1, 50, 10, 1 / 8, 1 / 40),
)
_FOURTH = _Family(
    (
        *(f.weierstrass, f.schaffer, f.griewank_of_rosenbrock, f.ackley, f.rastrigin),
        *(f.griewank, f.stepped_schaffer, f.stepped_rastrigin, f.elliptic, f.sphere),
    ),
    (2,) * 10,
    (10, 1 / 4, 1, 5 / 32, 1, 1 / 20, 1 / 10, 1, 1 / 20, 1 / 20),
)


def _family(number: int) -> _Family:
    return (_FIRST, _SECOND, _THIRD, _FOURTH)[(number - 15) // 3]


def _components(family: _Family, z: Array) -> Array:
    """(10, dim) -> (10,), each row through its own base function."""
    return jnp.stack([base(row) for base, row in zip(family.bases, z, strict=True)])


_heights = jax.jit(_components, static_argnums=0)


def composition_data(number: int, dim: int, source: Any) -> dict[str, np.ndarray]:
    """The arrays of one composition, from its `optproblems` class."""
    family = _family(number)
    centres = np.array(source.offsets, float)[:, :dim]
    widths, stretches = np.array(family.widths, float), np.array(family.stretches, float)
    if family is _SECOND:
        centres[9] = 0
    if number == 19:
        widths[0], stretches[0] = 0.1, 1 / 64
    if number == 20:
        centres[0, 1::2] = 5
    matrices = np.array([np.eye(dim)] * 10 if number == 15 else getattr(source, f"matrices{dim}D"))
    with enable_x64(True):
        heights = _heights(family, 5 / stretches[:, None] * matrices.sum(axis=1))
    return {
        "shift": centres[0],
        "centres": centres,
        "widths": widths,
        "stretches": stretches,
        "matrices": matrices,
        "heights": np.asarray(heights),
    }


def composition(number: int, data: dict[str, Array], x: Array, noise: Array | float) -> Array:
    """The error at x. `noise` is |g|, which F24 and F25 apply to their last component."""
    if number == 23:
        x = f.snap(x, x - data["shift"])
    offsets = x[None] - data["centres"]
    z = jax.vmap(matmul)(offsets / data["stretches"][:, None], data["matrices"])
    values = 2000 * _components(_family(number), z) / data["heights"]
    if number >= 24:
        values *= jnp.where(np.arange(10) == 9, 1 + 0.1 * noise, 1)
    exponents = -jnp.sum(offsets**2, axis=1) / (2 * len(x) * data["widths"] ** 2)
    largest = jnp.max(exponents)
    # Relative to the largest, the weights cannot all underflow far from the centres.
    others = jnp.exp(exponents - largest) * -jnp.expm1(10 * largest)
    weights = jnp.where(exponents == largest, 1, others)
    return jnp.sum(weights * (values + 100 * jnp.arange(10, dtype=x.dtype))) / jnp.sum(weights)

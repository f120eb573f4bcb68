"""The suites ZDT (Zitzler, Deb and Thiele 2000) and DTLZ (Deb and others 2005)."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxeda import Box, Problem
from jaxeda.core import checks
from jaxeda.kernels.arrays import real
from jaxeda_problems._functions import cos_turns

_ZDT_DIMS = {1: 30, 2: 30, 3: 30, 4: 10, 6: 10}
_DTLZ_DISTANCES = {1: 5, 2: 10, 3: 10, 4: 10, 5: 10, 6: 10, 7: 20}  # the variables that g takes


@functools.cache
def _zdt(number: int) -> Callable[[Array], Array]:
    def values(x: Array) -> Array:
        first, rest = real(x[0]), real(x[1:])
        g = 1 + 9 * jnp.mean(rest)
        if number == 4:
            g = 1 + jnp.sum(10 + rest**2 - 10 * cos_turns(2 * rest))
        if number == 6:
            first = 1 - jnp.exp(-4 * first) * jnp.sin(6 * np.pi * first) ** 6
            g = 1 + 9 * jnp.mean(rest) ** 0.25
        h = 1 - ((first / g) ** 2 if number in (2, 6) else jnp.sqrt(first / g))
        if number == 3:
            h -= first / g * jnp.sin(10 * np.pi * first)
        return jnp.stack([first, g * h])

    return values


def zdt(number: int, dim: int | None = None) -> Problem:
    """ZDT1 to ZDT4 or ZDT6: two objectives, minimised.

    Args:
        dim: By default the published 30, or 10 for ZDT4 and ZDT6.

    >>> zdt(1, dim=3).evaluate([0.25, 0, 0])
    array([[0.25, 0.5 ]])
    """
    if checks.whole_number("number", number) not in _ZDT_DIMS:
        raise ValueError(f"number must be 1, 2, 3, 4 or 6, got {number}")
    dim = _ZDT_DIMS[number] if dim is None else checks.whole_number("dim", dim, minimum=2)
    box = Box(0, 1, dim)
    if number == 4:
        box = Box(np.r_[0, box.lower[1:] - 5], np.r_[1, box.upper[1:] + 4])
    return Problem(Partial(_zdt(number)), box, objectives=2, host=False, name=f"zdt{number}")


def _products(inner: Array, outer: Array) -> Array:
    """(M,) of which the m-th is the product of the first M - m inner ones and the next outer."""
    one = jnp.ones(1, inner.dtype)
    return (jnp.concatenate([one, jnp.cumprod(inner)]) * jnp.concatenate([outer, one]))[::-1]


@functools.cache
def _dtlz(number: int, objectives: int) -> Callable[[Array], Array]:
    def values(x: Array) -> Array:
        place, z = real(x[: objectives - 1]), real(x[objectives - 1 :])
        if number == 7:
            scale = 2 + 9 * jnp.mean(z)
            last = scale * objectives - jnp.sum(place * (1 + jnp.sin(3 * np.pi * place)))
            return jnp.append(place, last)
        g = jnp.sum(z**0.1 if number == 6 else (z - 0.5) ** 2)
        if number in (1, 3):
            g = 100 * (g + jnp.sum(1 - cos_turns(10 * (z - 0.5))))
        if number == 1:
            return (1 + g) / 2 * _products(place, 1 - place)
        if number in (5, 6):
            place = place.at[1:].set((1 + 2 * g * place[1:]) / (2 + 2 * g))
        angles = np.pi / 2 * (place**100 if number == 4 else place)
        return (1 + g) * _products(jnp.cos(angles), jnp.sin(angles))

    return values


def dtlz(number: int, objectives: int = 3, dim: int | None = None) -> Problem:
    """DTLZ1 to DTLZ7 in [0, 1], minimised.

    Args:
        dim: By default the published `objectives` + 4 for DTLZ1, + 19 for DTLZ7, and else + 9.

    >>> dtlz(1, dim=3).evaluate([0.5, 0.5, 0.5]).round(9)
    array([[0.125, 0.125, 0.25 ]])
    """
    if checks.whole_number("number", number) not in _DTLZ_DISTANCES:
        raise ValueError(f"number must be from 1 to 7, got {number}")
    objectives = checks.whole_number("objectives", objectives, minimum=2)
    dim = objectives - 1 + _DTLZ_DISTANCES[number] if dim is None else dim
    box = Box(0, 1, checks.whole_number("dim", dim, minimum=objectives))
    fn = Partial(_dtlz(number, objectives))
    return Problem(fn, box, objectives=objectives, host=False, name=f"dtlz{number}")

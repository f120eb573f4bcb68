"""Problems on bits with two objectives, both maximised, whose fronts are known."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from jaxeda import Bits, Problem
from jaxeda.kernels.arrays import count_true, first_true
from jaxeda_problems._binary import checked_length

_BLOCK = 5


def _problem(fn: Callable[[Array], Array], dim: int, name: str) -> Problem:
    space = Bits(checked_length(dim))
    return Problem(Partial(fn), space, maximize=True, objectives=2, host=False, name=name)


def _zeros_and_ones(x: Array) -> Array:
    return jnp.stack([count_true(x == 0), count_true(x == 1)])


def zeromax_onemax(dim: int) -> Problem:
    """The zeros against the ones. Every string is on the front, which has dim + 1 points.

    >>> zeromax_onemax(4).evaluate([1, 0, 1, 1])
    array([[1., 3.]])
    """
    return _problem(_zeros_and_ones, dim, "zeromax-onemax")


def _leading_and_trailing(x: Array) -> Array:
    ends = jnp.stack([x == 0, x[::-1] == 1])
    return first_true(jnp.pad(ends, ((0, 0), (0, 1)), constant_values=True))


def lotz(dim: int) -> Problem:
    """The leading ones against the trailing zeros. The front has dim + 1 points.

    >>> lotz(5).evaluate([1, 1, 0, 1, 0])
    array([[2., 1.]])
    """
    return _problem(_leading_and_trailing, dim, "lotz")


def _both_traps(x: Array) -> Array:
    ones = count_true(x.reshape(-1, _BLOCK) == 1, axis=1)
    counts = jnp.stack([ones, _BLOCK - ones])
    return jnp.sum(jnp.where(counts == _BLOCK, _BLOCK, _BLOCK - 1 - counts), axis=1)


def trap_inverse_trap(dim: int) -> Problem:
    """Traps of five bits for ones, against the same for zeros. The front has dim / 5 + 1 points.

    A block with n of the wanted bits scores 5 if n = 5, and otherwise 4 - n.

    >>> trap_inverse_trap(10).evaluate([1, 1, 1, 1, 1, 0, 0, 0, 0, 1])
    array([[8., 4.]])
    """
    if checked_length(dim) % _BLOCK:
        raise ValueError(f"dim must be a multiple of {_BLOCK}, got {dim}")
    return _problem(_both_traps, dim, "trap-inverse-trap")

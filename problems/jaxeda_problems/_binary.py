"""What the problems on bits share, and OneMax."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxeda import Bits, Problem
from jaxeda.core import checks
from jaxeda.kernels.packing import count_ones, pack

MAX_VARIABLES = 10_000_000


def checked_length(value: int, name: str = "dim", minimum: int = 1) -> int:
    """The number of bits that a generator is asked for."""
    length = checks.whole_number(name, value, minimum=minimum)
    if length > MAX_VARIABLES:
        raise ValueError(f"{name} must be at most {MAX_VARIABLES:,}, got {length:,}")
    return length


def _one_point(packed: Callable[[Array], Array], x: Array) -> Array:
    return packed(pack(jnp.asarray(x)[None]))[0]


def packed_problem(packed: Partial, dim: int, **details: Any) -> Problem:
    """A problem from its packed form, with a plain `fn` derived from it."""
    return Problem(Partial(_one_point, packed), Bits(dim), host=False, packed=packed, **details)


def word_reader(genes: Array) -> Callable[[Array], Array]:
    """A function from i to word i of all (n, words) strings.

    The words are laid out with the population innermost, so that what follows is a plain vector
    loop.
    """
    count, flat = len(genes), genes.T.reshape(-1)
    return lambda i: lax.dynamic_slice_in_dim(flat, i * count, count, allow_negative_indices=False)


def onemax(dim: int) -> Problem:
    """The number of ones, maximised.

    >>> onemax(4).evaluate([[1, 0, 1, 1]])
    array([3.])
    """
    problem = packed_problem(Partial(count_ones), dim, maximize=True, name="onemax")
    size = problem.space.dim
    return dataclasses.replace(problem, optimum=size, solution=np.ones(size, np.int32))

"""Quadratic assignment problems."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxeda import Permutation, Problem
from jaxeda.kernels.arrays import gather, real
from jaxeda_problems._exact import exact_bound, require_exact


@functools.cache
def _cost(largest: int) -> Callable[..., Array]:
    def cost(first: Array, second: Array, x: Array) -> Array:
        require_exact("The costs of these assignments", largest)
        pairs = gather(real(second).reshape(-1), len(x) * x[:, None] + x[None])
        return jnp.sum(real(first) * pairs)

    return cost


def assignments(name: str, first: np.ndarray, second: np.ndarray) -> Problem:
    """Minimise the sum of `first[i, j] * second[x[i], x[j]]` over all i and j."""
    largest = np.sort(np.abs(first), axis=None) @ np.sort(np.abs(second), axis=None)
    cost = Partial(_cost(exact_bound(name, largest)), first, second)
    return Problem(cost, Permutation(len(first), numbered_from=1), host=False, name=name)

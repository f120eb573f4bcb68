"""Multidimensional knapsacks, whose capacities are constraints, and Chu and Beasley's generator."""

import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxeda import Bits, Problem
from jaxeda.core import checks
from jaxeda.core.machine import host_memory, require_memory
from jaxeda.kernels.arrays import matmul, real
from jaxeda_problems._binary import checked_length
from jaxeda_problems._exact import require_exact

Amounts = Sequence[int | Fraction]


@functools.cache
def _totals(largest: int) -> Callable[..., Array]:
    def totals(amounts: Array, limits: Array, unit: Array, x: Array) -> Array:
        """The sums over the chosen items, less their limits."""
        require_exact("The sums of this knapsack", largest)
        return (matmul(real(amounts), real(x)) - real(limits)) / real(unit)

    return totals


def _linear(name: str, rows: Sequence[Amounts], limits: Amounts) -> Partial:
    """Decimals become whole numbers, so that sums are exact."""
    unit = math.lcm(*(amount.denominator for row in (*rows, limits) for amount in row))
    largest = max(*map(sum, rows), *limits) * unit
    if largest >= 2**53:
        raise ValueError(
            f"{name}: the profits or weights, as whole numbers, sum to more than 2^53, the limit "
            "for exact sums. Use fewer digits"
        )
    table = np.array([[int(amount * unit) for amount in row] for row in rows], np.float64)
    ends = np.array([int(limit * unit) for limit in limits], np.float64)
    return Partial(_totals(int(largest) if largest > 2**24 else 0), table, ends, np.float64(unit))


def knapsack_with_capacities(
    name: str,
    profits: Amounts,
    weights: Sequence[Amounts],
    capacities: Amounts,
    optimum: float | None = None,
) -> Problem:
    """The problem of n profits, m rows of n weights, and m capacities."""
    return Problem(
        _linear(name, [profits], [0]),
        Bits(len(profits)),
        maximize=True,
        constraints=_linear(name, weights, capacities),
        host=False,
        name=name,
        optimum=optimum,
    )


def multiknapsack(
    dim: int = 100, constraints: int = 5, tightness: float = 0.25, seed: int = 0
) -> Problem:
    """A multidimensional knapsack by the recipe of Chu and Beasley (1998). The profit is maximised.

    Weights are uniform from 1 to 1,000. An item's profit is its mean weight plus up to 500.

    Args:
        dim: The number of items.
        constraints: The number of capacities.
        tightness: Each capacity, as a share of all the weights that count against it.
        seed: Decides the instance.

    >>> multiknapsack(30, 2).constraints(np.zeros(30)).shape
    (2,)
    """
    dim = checked_length(dim)
    constraints = checks.whole_number("constraints", constraints)
    tightness = checks.positive("tightness", tightness, high=1)
    seed = checks.whole_number("seed", seed, minimum=0)
    require_memory("This knapsack", 100 * dim * constraints, "Lower its sizes.", host_memory())
    random = np.random.RandomState(seed)  # NumPy freezes this stream
    weights = random.randint(1, 1001, (constraints, dim))
    profits = (weights.mean(axis=0) + 500 * random.random_sample(dim)).astype(int)
    capacities = (tightness * weights.sum(axis=1)).astype(int)
    name = f"multiknapsack-{dim}x{constraints}-{tightness:g}-s{seed}"
    return knapsack_with_capacities(name, profits.tolist(), weights.tolist(), capacities.tolist())

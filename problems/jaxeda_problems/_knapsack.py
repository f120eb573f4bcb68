"""0/1 knapsack problems, and Pisinger's generator."""

import functools
from collections.abc import Callable, Sequence
from fractions import Fraction

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxeda import Problem
from jaxeda.core import checks
from jaxeda.kernels.arrays import stored
from jaxeda_problems._binary import MAX_VARIABLES, packed_problem
from jaxeda_problems._exact import require_exact
from jaxeda_problems._filling import Items, filled_profit, in_groups

_SERIES = 100


@functools.cache
def _objective(largest: int, count: int) -> Callable[..., Array]:
    def profit(items: Items, capacity: Array, unit: Array, genes: Array) -> Array:
        """Dropping the worst ratios while overweight keeps the best ratios that fit."""
        require_exact("The sums of this knapsack", largest)
        total = filled_profit(items, count, capacity, genes)
        # With a scalar divisor XLA would multiply by a rounded 1 / unit instead.
        return total / stored(jnp.broadcast_to(unit, total.shape))

    return profit


def _repair(
    order: np.ndarray, weights: np.ndarray, capacity: float, points: np.ndarray
) -> np.ndarray:
    repaired = points.copy()
    repaired[:, order] *= np.cumsum(points[:, order] * weights, axis=1) <= capacity
    return repaired


def knapsack(
    name: str,
    profits: Sequence[int],
    weights: Sequence[int],
    capacity: int,
    unit: int = 1,
    optimum: float | None = None,
    solution: np.ndarray | None = None,
) -> Problem:
    """A knapsack of whole numbers, whose profit is reported divided by `unit`."""
    largest = max(sum(profits), sum(weights))
    if largest >= 2**53:
        raise ValueError(
            f"{name}: the profits or weights, as whole numbers, sum to more than 2^53, the limit "
            "for exact sums. Use fewer digits"
        )
    # An item with no weight comes first, so it is never dropped.
    by_ratio = sorted(
        range(len(profits)), key=lambda i: (weights[i] > 0, -Fraction(profits[i], weights[i] or 1))
    )
    order = np.array(by_ratio, np.int32)
    ranked_weights, ranked_profits = (np.array(a, np.float64)[order] for a in (weights, profits))
    room = np.float64(min(capacity, largest))
    return packed_problem(
        Partial(
            _objective(largest if largest > 2**24 else 0, len(order)),
            in_groups(order, ranked_weights, ranked_profits),
            room,
            np.float64(unit),
        ),
        len(order),
        maximize=True,
        name=name,
        optimum=optimum,
        solution=solution,
        repair=functools.partial(_repair, order, ranked_weights, room),
    )


def pisinger_items(
    kind: int, items: int, span: int, instance: int
) -> tuple[list[int], list[int], int]:
    """The profits, weights and capacity of one of Pisinger's instances."""
    state, tenth = instance * 2**16 + 0x330E, span // 10

    def draw(bound: int) -> int:
        nonlocal state
        state = (0x5DEECE66D * state + 11) % 2**48  # lrand48
        return (state >> 17) % bound

    recipes: dict[int, Callable[[int], tuple[int, int]]] = {
        1: lambda u: (draw(span) + 1, u),
        2: lambda u: (max(1, u - tenth + draw(2 * tenth + 1)), u),
        3: lambda u: (u + tenth, u),
        4: lambda u: (u, u + tenth),
        5: lambda u: (u + tenth - span // 1000 + draw(2 * span // 1000 + 1), u),
        6: lambda u: (u, u),
        9: lambda u: (u, 100 * span + draw(tenth)),
    }
    if kind not in recipes:
        raise ValueError(f"kind must be one of {', '.join(map(str, recipes))}, got {kind}")
    profits, weights = zip(*(recipes[kind](draw(span) + 1) for _ in range(items)), strict=True)
    return list(profits), list(weights), max(instance * sum(weights) // (_SERIES + 1), *weights)


def pisinger(
    kind: int, items: int = 100, coefficient_range: int = 1000, instance: int = 1
) -> Problem:
    """Instance `knapPI_<kind>_<items>_<coefficient_range>_<instance>`, maximised.

    From D. Pisinger, "Where are the hard knapsack problems?" (2005). An overweight choice is
    scored, and reported, without its items of the lowest profit per weight.

    Args:
        kind: 1 uncorrelated, 2 weakly, 3 strongly, 4 inversely and 5 almost strongly correlated,
            6 subset sum, 9 similar weights.
        instance: 1 to 100. It seeds the generator and sets the capacity.

    >>> pisinger(1, items=50).evaluate([[1, 1] + [0] * 48])  # profits 94 and 506
    array([600.])
    """
    kind, items = checks.whole_number("kind", kind), checks.whole_number("items", items)
    span = checks.whole_number("coefficient_range", coefficient_range, minimum=10)
    instance = checks.whole_number("instance", instance)
    if instance > _SERIES:
        raise ValueError(f"instance must be from 1 to {_SERIES}, got {instance}")
    if items > MAX_VARIABLES:
        raise ValueError(f"items must be at most {MAX_VARIABLES:,}, got {items:,}")
    name = f"knapPI_{kind}_{items}_{span}_{instance}"
    return knapsack(name, *pisinger_items(kind, items, span, instance))

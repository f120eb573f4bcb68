"""Dominance, sorting, crowding and hypervolume of (n, M) costs, as pure functions.

Tables are built one objective at a time, so no array has n × n × M entries. A row with NaN in any
objective counts as infinitely bad in all.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda.kernels.arrays import count_true, indices, library_of, real
from jaxeda.kernels.lanes import repeat
from jaxeda.kernels.packing import WORD, pack

_SMALL_TABLE = 1024  # rows
_PEELS_IN_A_BLOCK = 4


def worst_if_missing(costs: Any) -> Any:
    """The costs, infinite in all objectives where one is NaN or infinitely bad."""
    xp = library_of(costs)
    return xp.where(xp.all(costs < np.inf, axis=-1, keepdims=True), costs, np.inf)


def covers(first: Any, second: Any) -> Any:
    """(n, k) whether each of (n, M) costs is nowhere worse than each of (k, M) others."""
    each = (first[:, m, None] <= second[None, :, m] for m in range(first.shape[1]))
    return functools.reduce(operator.and_, each)


def dominates(first: Any, second: Any) -> Any:
    """(n, k) whether each is also somewhere better."""
    each = (first[:, m, None] < second[None, :, m] for m in range(first.shape[1]))
    return covers(first, second) & functools.reduce(operator.or_, each)


def _dominators(costs: Array) -> Array:
    """(words, n): for each row, the packed set of the rows that dominate it."""
    padded = jnp.pad(costs, ((0, -len(costs) % WORD), (0, 0)), constant_values=np.inf)
    places = jnp.uint32(1) << jnp.arange(WORD, dtype=jnp.uint32)

    def word_of(block: Array) -> Array:
        bits = jnp.where(dominates(block, costs), places[:, None], 0)
        return lax.reduce(bits, jnp.uint32(0), lax.bitwise_or, (0,))

    blocks = padded.reshape(-1, WORD, costs.shape[1])
    return lax.map(word_of, blocks, batch_size=min(len(blocks), _SMALL_TABLE // WORD))


def _peeled(front_of: Callable[[Array], Array], left: Array, needed: int) -> Array:
    """The ranks of the rows that are `left`, until so many have one. The others share the next."""
    spare = jnp.maximum(count_true(left) - needed, 0)

    def peel(carry: tuple[Array, Array], active: Array) -> tuple[Array, Array]:
        left, ranks = carry
        left &= ~(front_of(left) & active)
        return left, ranks + (left & active).astype(jnp.int32)

    start = left, jnp.zeros(len(left), jnp.int32)
    return repeat(lambda carry: count_true(carry[0]) > spare, peel, start, _PEELS_IN_A_BLOCK)[1]


def _ranks_by_table(costs: Array, among: Array, needed: int) -> Array:
    table = _dominators(costs)
    return _peeled(lambda left: jnp.all(table & pack(left)[:, None] == 0, axis=0), among, needed)


def _ranks_of_pairs(costs: Array, among: Array, needed: int) -> Array:
    """Sorted by both costs, a row is dominated if an earlier, other one has no higher second."""
    places = indices(len(costs))
    first, second, order = lax.sort((costs[:, 0], costs[:, 1], places), num_keys=2)
    is_repeat = (first == jnp.roll(first, 1)) & (second == jnp.roll(second, 1))
    before = lax.cummax(jnp.where(is_repeat, 0, places)) - 1

    def front_of(left: Array) -> Array:
        is_first = lax.cummax(left.astype(jnp.int32))[before] == 0
        return (
            (before < 0) | is_first | (second < lax.cummin(jnp.where(left, second, np.inf))[before])
        )

    ranks = _peeled(front_of, among[order], needed)
    return jnp.zeros_like(ranks).at[order].set(ranks)


def ranks_among(costs: Array, among: Array, needed: int) -> Array:
    """`pareto_ranks` of some rows, which stops once `needed` have one. The others have 0."""
    is_long = costs.shape[1] == 2 and len(costs) > _SMALL_TABLE
    return (_ranks_of_pairs if is_long else _ranks_by_table)(costs, among, needed)


def _checked(costs: Any) -> Array:
    costs = real(costs)
    if costs.ndim != 2 or 0 in costs.shape:
        raise ValueError(f"costs must have the shape (points, objectives), got {costs.shape}")
    return worst_if_missing(costs) + 0.0


def pareto_ranks(costs: Array) -> Array:
    """(n,) the front of each of (n, M) costs: 0 if no row dominates it, 1 if only those do, ...

    >>> pareto_ranks(jnp.array([[1, 4], [2, 2], [3, 3], [4, 4]])).tolist()
    [0, 0, 1, 2]
    """
    costs = _checked(costs)
    return ranks_among(costs, jnp.ones(len(costs), bool), len(costs))


def crowding_distances(costs: Array, ranks: Array | None = None) -> Array:
    """(n,) NSGA-II's crowding distance of each of (n, M) costs, among the rows of its rank.

    Each objective adds the gap between a row's two neighbours, as a share of the front's range,
    and infinity at both ends. An objective with no range adds nothing. Without `ranks`, all rows
    are one front.

    >>> crowding_distances(jnp.array([[0, 4], [1, 3], [2, 2], [4, 0]])).tolist()
    [inf, 1.0, 1.5, inf]
    """
    costs = _checked(costs)
    count = len(costs)
    ranks = jnp.zeros(count, jnp.int32) if ranks is None else jnp.asarray(ranks, jnp.int32)
    ranks = jnp.where(costs[:, 0] < np.inf, ranks, count)
    halves = jnp.nan_to_num(costs.T) / 2  # their differences are finite
    rows = jnp.broadcast_to(indices(count), halves.shape)
    fronts, values, order = lax.sort(
        (jnp.broadcast_to(ranks, halves.shape), halves, rows), 1, True, 2
    )
    is_first = (rows == 0) | (fronts != jnp.roll(fronts, 1, axis=1))
    is_last = jnp.roll(is_first, -1, axis=1)
    lowest = jnp.take_along_axis(values, lax.cummax(jnp.where(is_first[:1], rows[:1], 0), 1), 1)
    lasts = lax.cummin(jnp.where(is_last[:1], rows[:1], count), 1, reverse=True)
    ranges = jnp.take_along_axis(values, lasts, 1) - lowest
    gaps = jnp.roll(values, -1, axis=1) - jnp.roll(values, 1, axis=1)
    shares = jnp.where(is_first | is_last, np.inf, gaps / ranges)
    shares = jnp.where((ranges > 0) | (is_first & is_last), shares, 0)
    total = jnp.zeros(count, costs.dtype).at[order].add(shares)
    return jnp.where(ranks < count, total, 0)


def _volume(depths: Array) -> Array:
    """That of the union of boxes between 0 and each row. The rows descend by their first side."""
    if depths.shape[1] == 1:
        return jnp.max(depths)
    if depths.shape[1] == 2:
        widths = depths[:, 0] - jnp.pad(depths[1:, 0], (0, 1))
        return jnp.sum(widths * lax.cummax(depths[:, 1]))
    levels = -jnp.sort(-depths[:, -1])

    def section(level: Array) -> Array:
        is_cut = (depths[:, -1] >= level)[:, None] | (indices(depths.shape[1] - 1) == 0)[None]
        return _volume(jnp.where(is_cut, depths[:, :-1], 0))

    at_once = min(len(depths), 256 if depths.shape[1] == 3 else 1)
    areas = lax.map(section, levels, batch_size=at_once)
    return jnp.sum(areas * (levels - jnp.pad(levels[1:], (0, 1))))


def hypervolume(costs: Array, reference: Array) -> Array:
    """The exact volume that (n, M) costs dominate, up to the (M,) `reference` point.

    Dominated rows, and rows beyond the reference, add nothing. The time grows as n^(M - 1).

    >>> hypervolume(jnp.array([[1, 3], [2, 2], [3, 3]]), jnp.array([4, 4])).item()
    5.0
    """
    costs, reference = _checked(costs), real(reference)
    if reference.shape != costs.shape[1:]:
        raise ValueError(
            f"reference must have one number for each of the {costs.shape[1]} objectives, but has "
            f"the shape {reference.shape}"
        )
    depths = jnp.maximum(reference[None] - costs, 0)
    return _volume(depths[jnp.argsort(-depths[:, 0])])

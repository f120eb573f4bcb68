"""Balanced k-leader-means: overlapping clusters of equal size, by the costs of a population."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxeda.kernels import draws, keys
from jaxeda.kernels.arrays import argmax, argmin, argsort, divide, get, indices, matmul, put, real
from jaxeda.kernels.lanes import only_if, repeat
from jaxeda.operators.fronts import are_feasible

MIDDLE = -1  # in place of an objective
_MOST_PASSES = 100


class Clusters(NamedTuple):
    members: Array  # (k, places) rows of the population, of which the first `size` count
    size: Array
    extremes: Array  # (k,) the objective that each follows alone, or `MIDDLE`
    labels: Array  # (n,) the cluster with which each row mixes


def _normalised(costs: Array, present: Array) -> Array:
    """Infeasible rows lie at the worst corner."""
    counts = (present & are_feasible(costs))[:, None] & jnp.isfinite(costs)
    low = jnp.min(costs, axis=0, keepdims=True, where=counts, initial=jnp.inf)
    high = jnp.max(costs, axis=0, keepdims=True, where=counts, initial=-jnp.inf)
    return jnp.where(counts, divide(costs / 2 - low / 2, high / 2 - low / 2), 1)


def _squares(points: Array, means: Array) -> Array:
    """(k, n) squared distances."""
    each = ((means[:, m, None] - points[None, :, m]) ** 2 for m in range(points.shape[1]))
    return sum(each, real(0))


def _leaders(key: Array, points: Array, present: Array, most: int) -> Array:
    """(most, M) the best in a random objective, and then each time the farthest from all."""
    own = get(points, draws.integers(key, (), points.shape[1]), axis=1)

    def add(nearest: Array, is_first: Array) -> tuple[Array, Array]:
        leader = get(points, argmax(jnp.where(present, jnp.where(is_first, -own, nearest), -2)))
        return jnp.minimum(nearest, _squares(points, leader[None])[0]), leader

    return lax.scan(add, jnp.full_like(own, jnp.inf), indices(most) == 0)[1]


def _means(points: Array, present: Array, leaders: Array, is_used: Array) -> Array:
    def settle(carry: tuple[Array, Array], active: Array) -> tuple[Array, Array]:
        means, left = carry
        labels = argmin(jnp.where(is_used[:, None], _squares(points, means), jnp.inf), axis=0)
        shares = real((labels[None] == indices(len(means))[:, None]) & present[None])
        sizes = jnp.sum(shares, axis=1, keepdims=True)
        moved = jnp.where(sizes > 0, divide(matmul(shares, points), sizes), means)
        return only_if(active, (moved, jnp.where(jnp.all(moved == means), 0, left - 1)), carry)

    return repeat(lambda carry: carry[1] > 0, settle, (leaders, jnp.int32(_MOST_PASSES)), 4)[0]


def clusters_for(key: Array, costs: Array, size: Array, count: Array, most: int) -> Clusters:
    """`count` of at `most` clusters, for the first `size` of (n, M) costs."""
    leader_key, order_key, label_key = keys.split(key, 3)
    rows, objectives = costs.shape
    present, is_used = indices(rows) < size, indices(most) < count
    points = _normalised(costs, present)
    means = _means(points, present, _leaders(leader_key, points, present, most), is_used)
    squares = jnp.where(is_used[:, None] & present[None], _squares(points, means), jnp.inf)
    members, each = argsort(squares.astype(jnp.float32)), jnp.clip(2 * size // count, 1, size)
    is_near = is_used[:, None] & (indices(rows) < each)[None]
    is_member = jnp.zeros_like(is_near).at[indices(most)[:, None], members].set(is_near)
    drawn = argmax(jnp.where(is_member, draws.uniform32(label_key, (most, rows)), 0), axis=0)
    labels = jnp.where(jnp.any(is_member, axis=0), drawn, argmin(squares, axis=0))
    totals, extremes = matmul(real(is_member), points), jnp.full(most, MIDDLE, jnp.int32)
    for objective in draws.permutations(order_key, (objectives,)):
        free = jnp.where(is_used & (extremes == MIDDLE), get(totals, objective, axis=1), jnp.inf)
        extremes = put(extremes, argmin(free), objective)
    return Clusters(members, each, extremes, labels)

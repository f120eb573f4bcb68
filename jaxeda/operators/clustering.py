"""Clustering with a fixed number of slots, some of which may stay empty."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import argmin, count_true, divide, first_true, indices, matmul, real
from jaxeda.kernels.lanes import only_if, repeat

_MAX_ITERATIONS = 100


class Clusters(NamedTuple):
    """The cluster of each point (n,), and each cluster's share of the points (k,)."""

    labels: Array
    shares: Array


def _membership(labels: Array, count: int, valid: Array | None) -> Array:
    members = indices(count)[:, None] == labels[None, :]
    return real(members if valid is None else members & valid[None, :])


def _size(labels: Array, valid: Array | None) -> Array | int:
    return len(labels) if valid is None else real(count_true(valid))


def clusters_of(labels: Array, count: int, valid: Array | None = None) -> Clusters:
    """The (n,) `labels`, from 0 to count - 1, together with each cluster's `shares`."""
    return Clusters(
        labels, jnp.sum(_membership(labels, count, valid), axis=1) / _size(labels, valid)
    )


def _seed_labels(key: Array, points: Array, count: int, valid: Array | None) -> Array:
    """k-means++: each new centre is a point drawn by its squared distance from the others."""

    def add(
        carry: tuple[Array, Array], own: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], None]:
        (labels, nearest), (cluster, key) = carry, own
        weights = jnp.where(cluster == 0, 1, nearest)
        weights = weights if valid is None else jnp.where(valid, weights, 0)
        centre = points[draws.categorical(key, weights, ())]
        distance = jnp.sum((points - centre[None]) ** 2, axis=1)
        return (
            jnp.where(distance < nearest, cluster, labels),
            jnp.minimum(distance, nearest),
        ), None

    start = jnp.zeros(len(points), jnp.int32), jnp.full(len(points), jnp.inf, float)
    return lax.scan(add, start, (indices(count), jax.random.split(key, count)))[0][0]


class _Settling(NamedTuple):
    labels: Array
    phase: Array  # 0 for plain k-means, 1 under the merge pressure, 2 at the end
    iteration: Array


def _settle(
    points: Array, labels: Array, count: int, merge_pressure: Array | float, valid: Array | None
) -> Array:
    """In each phase, reassign by `|x - centre|^2 - pressure * log2(share)` until no point moves."""
    columns = points.T

    def reassign(now: _Settling, active: Array) -> _Settling:
        members = _membership(now.labels, count, valid)
        sizes = jnp.sum(members, axis=1)
        centres = divide(matmul(members, points), sizes[:, None])
        pressure = jnp.where(now.phase == 0, 0, merge_pressure)
        offset = jnp.sum(centres**2, axis=1) - pressure * jnp.log2(sizes / _size(labels, valid))
        offset = jnp.where(sizes > 0, offset, jnp.inf)
        moved = argmin(offset[:, None] - 2 * matmul(centres, columns), axis=0)
        moved = moved if valid is None else jnp.where(valid, moved, now.labels)
        settled = jnp.all(moved == now.labels) | (now.iteration + 1 == _MAX_ITERATIONS)
        phase = now.phase + settled.astype(jnp.int32)
        after = _Settling(moved, phase, jnp.where(settled, 0, now.iteration + 1))
        return only_if(active, after, now)

    start = _Settling(labels, jnp.int32(0), jnp.int32(0))
    return repeat(lambda now: now.phase < 2, reassign, start, passes=10).labels


def k_prime_means(
    key: Array, points: Array, count: int, merge_pressure: Array | float, valid: Array | None = None
) -> Clusters:
    """Žalik's k'-means on (n, d) points.

    Plain k-means finds `count` clusters. A second phase then favours large clusters, so the
    surplus ones starve. `merge_pressure` is in units of squared distance. The result has each
    point's `labels` and each cluster's `shares`. If (n,) `valid` is given, only those points count.
    """
    if count == 1:
        return clusters_of(jnp.zeros(len(points), jnp.int32), 1)
    if valid is not None:  # once all that count are alike, any point may be drawn as a centre
        points = jnp.where(valid[:, None], points, points[first_true(valid)][None])
    counted = None if valid is None else valid[:, None]
    points = points - jnp.mean(points, axis=0, keepdims=True, where=counted)
    labels = _seed_labels(key, points, count, valid)
    return clusters_of(_settle(points, labels, count, merge_pressure, valid), count, valid)


def leader_labels(key: Array, points: Array, groups: Array, count: int, threshold: Array) -> Array:
    """BEND leader clustering of (n, d) points, once for each row of the (g, d) mask `groups`.

    Points are visited in random order. Each joins the nearest leader within `threshold`, or
    becomes a leader; once there are `count` leaders it joins the nearest at any distance.
    Distances are in the sample's own range, relative to the farthest corner. Returns (g, n).
    """
    order = draws.permutations(key, (len(points),))
    low, high = jnp.min(points, axis=0), jnp.max(points, axis=0)
    unit = divide(points[order] - low[None], (high - low)[None]).T
    masks, turn = real(groups), indices(len(points))
    extent = jnp.maximum(matmul(masks, unit**2), matmul(masks, (1 - unit) ** 2))
    radius = threshold**2 * jnp.max(extent, axis=1, keepdims=True)

    def waiting(nearest: Array) -> Array:
        return (nearest >= radius) & (nearest > 0)

    def add_leader(carry: tuple[Array, Array, Array], active: Array) -> tuple[Array, Array, Array]:
        labels, nearest, cluster = carry
        leader = first_true(waiting(nearest))
        # The groups share no variable, so one vector holds the leaders of all of them.
        centre = jnp.sum(masks * unit[:, leader].T, axis=0)
        distance = matmul(masks, (unit - centre[:, None]) ** 2)
        joins = (distance < nearest) & (turn[None, :] >= leader[:, None])
        joins &= active & jnp.any(waiting(nearest), axis=1, keepdims=True)
        return jnp.where(joins, cluster, labels), jnp.where(joins, distance, nearest), cluster + 1

    def unfinished(carry: tuple[Array, Array, Array]) -> Array:
        return jnp.any(waiting(carry[1])) & (carry[2] < count)

    start = jnp.zeros(extent.shape, jnp.int32), jnp.full(extent.shape, jnp.inf, float), jnp.int32(0)
    labels = repeat(unfinished, add_leader, start, passes=min(count, 10))[0]
    return labels[:, jnp.zeros_like(order).at[order].set(turn)]


def leader_clusters(key: Array, points: Array, count: int, threshold: Array) -> Clusters:
    """At most `count` leader clusters of (n, d) points, as rBOA and mIDEA make them.

    `threshold` is the radius of a cluster, relative to the extent of the points.
    """
    whole_space = jnp.ones((1, points.shape[1]), bool)
    (labels,) = leader_labels(key, points, whole_space, count, threshold)
    return clusters_of(labels, count)

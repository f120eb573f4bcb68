"""Directions among the objectives, in units of the front's own extent."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels import draws
from jaxeda.kernels.archive import Archive
from jaxeda.kernels.arrays import argmin, count_true, divide, real
from jaxeda.operators.fronts import are_feasible

_FAR = 1e12


class Extent(NamedTuple):
    """The (M,) best costs of a front, and how far its costs reach beyond those."""

    ideal: Array
    span: Array

    def shares(self, costs: Array) -> Array:
        """(n, M) costs, from 0 to 1 on the front. They are finite, and rise with the costs."""
        return jnp.clip((costs - self.ideal[None]) / self.span[None], -_FAR, _FAR)


class Weighting(NamedTuple):
    """A blend of the weighted sum of the objectives and their weighted maximum."""

    weights: Array
    chebyshev: Array  # the share of the maximum
    extent: Extent

    def costs_of(self, costs: Array) -> Array:
        """(n,) of (n, M) costs. Penalised ones stay as they are."""
        terms = self.extent.shares(costs) * self.weights[None]
        blend = jnp.sum(terms, axis=1) * (1 - self.chebyshev) + jnp.max(terms, 1) * self.chebyshev
        return jnp.where(are_feasible(costs), blend, costs[:, 0])


def extent_of(archive: Archive, latest: Array) -> Extent:
    """A front of few points takes its span from the (n, M) `latest` costs."""
    is_finite = jnp.isfinite(archive.cost_columns)
    ideal = jnp.min(archive.cost_columns, axis=1, where=is_finite, initial=jnp.inf)
    ideal = jnp.where(jnp.isfinite(ideal), ideal, 0)
    own = jnp.max(archive.cost_columns, axis=1, where=is_finite, initial=-jnp.inf) - ideal
    counts = jnp.isfinite(latest) & (are_feasible(latest) == are_feasible(ideal[None]))[:, None]
    beyond = jnp.where(counts, latest - ideal[None], 0) / len(latest)
    usual = divide(jnp.sum(beyond, axis=0), jnp.mean(real(counts), axis=0))
    span = jnp.where(count_true(archive.is_held) > len(ideal), own, usual)
    return Extent(ideal, jnp.where((span > 0) & jnp.isfinite(span), span, 1))


def random_weights(key: Array, count: int, objectives: int) -> Array:
    """(count, M) weights that sum to 1, uniformly among all such."""
    parts = -real(jnp.log(draws.uniform32(key, (count, objectives))))
    return parts / jnp.sum(parts, axis=1, keepdims=True)


def _shortfalls(shares: Array, aims: Array) -> Array:
    """(n, k) the most by which each of k rows is worse than each of n aims in any objective."""
    shares, aims = shares.astype(jnp.float32), aims.astype(jnp.float32)
    each = (shares[None, :, m] - aims[:, m, None] for m in range(aims.shape[1]))
    return functools.reduce(jnp.maximum, each)


def nearest_to(archive: Archive, extent: Extent, aims: Array) -> Array:
    """(n,) the places of the members that fall least short of (n, M) aims, which are shares."""
    shares = jnp.where(archive.is_held[:, None], extent.shares(archive.costs), jnp.inf)
    return argmin(_shortfalls(shares, aims))


def leads_over(archive: Archive, extent: Extent, costs: Array) -> Array:
    """(n,) by how much each of (n, M) costs could worsen before the archive dominated it.

    That is the additive epsilon indicator. It is 0 for a point beyond the extent, and at most 1.
    """
    own = extent.shares(costs)
    leads = real(jnp.min(_shortfalls(extent.shares(archive.costs), own), axis=1))
    return jnp.where(jnp.all(own < 1.001, axis=1), jnp.clip(leads, 0, 1), 0)

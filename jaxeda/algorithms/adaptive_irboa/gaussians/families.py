"""The sparse form of a learned network: each variable with a few parents of lower number.

A sparse network has few parameters, so it can learn them at a high rate. `evidence.py` says which
edges it lacks. An edge whose slope stays near 0 is dropped again.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxeda.algorithms.adaptive_irboa.gaussians.evidence import Evidence, no_evidence, weighed
from jaxeda.algorithms.adaptive_irboa.gaussians.rates import Rates
from jaxeda.kernels.arrays import argmin, count_true, first_true, gather, get, indices, matmul

_MOST_PARENTS = 12
_DENSE_PARENTS = 6  # on average
_REMEMBERED_POINTS = 200  # in the estimate of the covariance
_WEAK = 0.05  # a slope, in deviations of the child for each one of the parent
_SUPPORT_FADE = 0.2  # in learning rates
_GRACE = 0.5  # the support with which an edge begins


class Families(NamedTuple):
    """A slot that holds no parent holds the variable itself."""

    parents: Array  # (d, k)
    support: Array  # (d, k), a fading mean of each slope
    cross: Array  # (d, k), this generation's weighted products of z with the parents' y
    covariance: Array  # (d, d), of the recent steps
    evidence: Evidence
    dense: Array  # whether the network has outgrown this form

    @property
    def used(self) -> Array:
        """(d, k) which slots hold a parent."""
        return self.parents != _own(self.parents)


def _own(parents: Array) -> Array:
    return indices(len(parents))[:, None]


def no_families(dim: int) -> Families:
    """Independent variables of variance 1."""
    shape = dim, min(_MOST_PARENTS, dim - 1)
    parents = jnp.broadcast_to(indices(dim)[:, None], shape)
    nothing = jnp.zeros(shape, float)
    return Families(parents, nothing, nothing, jnp.eye(dim), no_evidence(dim), jnp.bool_(False))


def edges_of(families: Families) -> Array:
    """(d, d) whether the row's variable is a parent of the column's."""
    dim = len(families.parents)
    edges = jnp.zeros((dim, dim), bool)
    return edges.at[families.parents, _own(families.parents)].set(families.used)


def observed(families: Families, weighted: Array, y: Array, weights: Array) -> Families:
    """The families after a batch of (n, d) weighted draws and their steps."""
    trust = len(y) / (len(y) + _REMEMBERED_POINTS)
    products = jnp.sum(weighted.T[:, None] * gather(y.T, families.parents), axis=2)
    evidence = families.evidence
    return families._replace(
        cross=families.cross + products,
        covariance=(1 - trust) * families.covariance + trust / len(y) * matmul(y.T, y),
        evidence=evidence._replace(variance=evidence.variance + jnp.sum(weights**2)),
    )


def rescaled(families: Families, deviations: Array) -> Families:
    """The families once the steps have been divided by `deviations`."""
    shrink = 1 / deviations
    return families._replace(covariance=families.covariance * jnp.outer(shrink, shrink))


def updated(
    families: Families, rows: Array, scatter: Array, path: Array, rates: Rates
) -> tuple[Array, Families]:
    """The network nearest to the covariance that CMA-ES would take next, and its new families.

    Each variable regresses its z on its parents' y, takes that slope out of its row, and scales
    the row to a variance of 1.
    """
    parents, used = families.parents, families.used
    white_path = matmul(rows, path)
    cross = rates.points * families.cross + rates.path * white_path[:, None] * gather(path, parents)
    cross = jnp.where(used, cross, 0)
    inverses = _inverse_covariances(families)
    slopes = jnp.sum(inverses * cross[:, None], axis=2)
    variances = 1 + rates.points * jnp.diag(scatter) + rates.path * (white_path**2 - 1)
    variances -= jnp.sum(slopes * cross, axis=1)

    old = jnp.where(used, jnp.take_along_axis(rows, parents, axis=1), 0)
    families, entries = _pruned(families, old - slopes, inverses, rates)
    rows = rows.at[_own(parents), parents].add(entries - old)
    rows *= lax.rsqrt(jnp.maximum(variances, 0.25))[:, None]
    families = _grown(families, scatter)
    return rows, families._replace(cross=jnp.zeros_like(cross))


def _inverse_covariances(families: Families) -> Array:
    """(d, k, k) the inverse covariance of each variable's parents, by Gauss-Jordan sweeps."""
    dim, slots = families.parents.shape
    parents, used = families.parents, families.used
    blocks = gather(families.covariance.reshape(-1), dim * parents[:, :, None] + parents[:, None])
    unit = jnp.eye(slots)[None]
    ridge = 100 * float(jnp.finfo(blocks.dtype).eps)
    blocks = jnp.where(used[:, :, None] & used[:, None], blocks + ridge * unit, unit)

    def sweep(blocks: Array, slot: Array) -> tuple[Array, None]:
        here = (indices(slots) == slot)[None]
        row = get(blocks, slot, axis=1)
        pivot = jnp.maximum(get(row, slot, axis=1), ridge)[:, None]
        row = jnp.where(here, -1, row)
        rest = jnp.where(here[:, :, None] | here[:, None], 0, blocks)
        return rest - row[:, :, None] * (row / pivot)[:, None], None

    return -lax.scan(sweep, blocks, indices(slots))[0]


def _pruned(
    families: Families, entries: Array, inverses: Array, rates: Rates
) -> tuple[Families, Array]:
    """Drop each variable's weakest edge if it is of no use. The other parents take on its part."""
    own = jnp.diagonal(inverses, axis1=1, axis2=2)
    strengths = entries * lax.rsqrt(own)
    support = families.support + _SUPPORT_FADE * rates.points * (strengths - families.support)
    worth = jnp.where(families.used, jnp.maximum(jnp.abs(support), jnp.abs(strengths)), jnp.inf)
    dropped = (indices(worth.shape[1])[None] == argmin(worth)[:, None]) & (worth < _WEAK)
    handed_on = jnp.sum(inverses * jnp.where(dropped, entries / own, 0)[:, None], axis=2)
    parents = jnp.where(dropped, _own(entries), families.parents)
    families = families._replace(parents=parents, support=support)
    return families, jnp.where(families.used, entries - handed_on, 0)


def _grown(families: Families, scatter: Array) -> Families:
    """Give each variable the parent that it clearly lacks. With no room for those, turn dense."""
    dim, slots = families.parents.shape
    evidence, finding = weighed(families.evidence, scatter, families.parents)
    free = ~families.used
    found = finding.sign != 0
    filled = free & found[:, None] & (indices(slots)[None] == first_true(free)[:, None])
    families = families._replace(
        parents=jnp.where(filled, finding.parent[:, None], families.parents),
        support=jnp.where(filled, -_GRACE * finding.sign[:, None], families.support),
        evidence=evidence,
    )
    crowded = count_true(families.used) > min(_DENSE_PARENTS * dim, dim**2 // 5)
    overflows = jnp.any(found & ~jnp.any(free, axis=1))
    return families._replace(dense=crowded | overflows | finding.diffuse)

"""The evidence that a network lacks edges.

Under a right network, selection favours no product of two draws z. A fading sum of the weighted
products is then noise of a known size. One large entry names an edge. A dependence that is spread
thinly over all variables shows in no entry, but in the largest eigenvalue.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import argmax, divide, indices, matmul, real

_FADE = 0.1  # over d, in each generation
_MARGIN = 0.4  # in deviations, above the largest entry that a row of noise has
_CLEAR_EIGENVALUE = 1.05  # times the largest that noise has
_FIRST_EIGENVALUE = 0.3  # over d: what the best draw of one generation adds alone


class Evidence(NamedTuple):
    sums: Array  # (d, d), below the diagonal
    variance: Array  # of an entry that is noise
    axis: Array  # (d,), a power iteration's guess at the leading eigenvector


class Finding(NamedTuple):
    parent: Array  # (d,), the best candidate of each variable
    sign: Array  # (d,), of their correlation, or 0 if it is not clear
    diffuse: Array  # whether no few edges would do


def no_evidence(dim: int) -> Evidence:
    """The evidence before any generation."""
    return Evidence(jnp.zeros((dim, dim), float), real(0), jnp.full(dim, dim**-0.5, float))


def weighed(evidence: Evidence, scatter: Array, parents: Array) -> tuple[Evidence, Finding]:
    """Add a generation's (d, d) weighted products, and say what the network lacks."""
    dim = len(scatter)
    child = indices(dim)[:, None]
    sums = jnp.tril(evidence.sums + scatter, -1).at[child, parents].set(0)
    noise = jnp.sqrt(evidence.variance)

    parent = argmax(jnp.abs(sums))
    strongest = jnp.take_along_axis(sums, parent[:, None], axis=1)[:, 0]
    clear = jnp.abs(strongest) > (math.sqrt(2 * math.log(dim)) + _MARGIN) * noise

    image = matmul(sums, evidence.axis) + matmul(evidence.axis, sums)
    eigenvalue = jnp.linalg.norm(image)
    axis = jnp.where(eigenvalue > 0, divide(image, eigenvalue), evidence.axis)
    diffuse = eigenvalue > _CLEAR_EIGENVALUE * 2 * math.sqrt(dim) * noise + _FIRST_EIGENVALUE * dim

    keep = 1 - _FADE / dim
    evidence = Evidence(keep * sums, keep**2 * evidence.variance, axis)
    return evidence, Finding(parent, jnp.where(clear, jnp.sign(strongest), 0), diffuse)

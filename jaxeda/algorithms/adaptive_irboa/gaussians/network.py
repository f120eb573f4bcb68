"""A Gaussian network that starts with no edge, learns its edges, and turns dense if it must.

Row i of the triangular `rows` is the regression of variable i on its parents: `rows @ y = z`.
Each generation moves it towards the covariance that CMA-ES would take next. That covariance is
never formed, so its conditioning is never squared.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.adaptive_irboa.gaussians import families as sparse
from jaxeda.algorithms.adaptive_irboa.gaussians.families import Families
from jaxeda.algorithms.adaptive_irboa.gaussians.rates import (
    Ranking,
    Rates,
    Selection,
    faded,
    rates_for,
    signed_weights,
)
from jaxeda.kernels.arrays import count_true, matmul, real, select
from jaxeda.kernels.lanes import if_due, when
from jaxeda.kernels.matrices import cholesky, triangular_solve

_REMEMBERED_POINTS = 20  # effective ones, in the estimate of the variances
_CLEAR_CORRELATION = 1.5  # over the root of d; a dense network's noise stays below this


class Network(NamedTuple):
    rows: Array  # (d, d)
    edges: Array  # (d, d), from parent to child
    path: Array  # (d,), a fading sum of the mean's steps
    scale_path: Array  # (d,), and one of its shifts in units of z
    scatter: Array  # (d, d), this generation's weighted z z', less what chance would give
    squares: Array  # (d,), this generation's mean of y²
    families: Families | None  # None if the network is always dense

    @property
    def dense(self) -> Array:
        return jnp.bool_(True) if self.families is None else self.families.dense

    def restarted(self, population: Array) -> "Network":
        """A network with no edge. With a point for each variable, it may as well be dense."""
        dim = len(self.rows)
        fresh = empty_network(dim, always_dense=self.families is None)
        families = fresh.families and fresh.families._replace(dense=population >= dim)
        return fresh._replace(families=families)

    def draws(self, z: Array) -> Array:
        """All draws are used as they are."""
        return z

    def steps(self, z: Array) -> Array:
        """The (n, d) steps for standard normal draws."""
        return _solved(self.rows, z)

    def observed(
        self, z: Array, y: Any, ranking: Ranking, selection: Selection, negative_weight: Array
    ) -> "Network":
        """The network once it has seen one more batch of this generation."""
        negative = negative_weight * self._rates(selection).negative
        weights, total = signed_weights(z, ranking, negative)
        weighted = z * weights[:, None]
        families = self.families and if_due(
            ~self.dense, lambda old: sparse.observed(old, weighted, y, weights), self.families
        )
        return self._replace(
            scatter=self.scatter + matmul(weighted.T, z) - total * jnp.eye(len(self.rows)),
            squares=self.squares + ranking.share * jnp.mean(y**2, axis=0),
            families=families,
        )

    def updated(
        self, shift: Array, step: Array, selection: Selection, due: Array
    ) -> tuple["Network", Array]:
        """The next generation's network, and the (d,) factors on the scales.

        The mean has moved by `shift` in units of z, and by `step` in units of y. In a batch, only
        the lanes that are `due` need the result.
        """
        dim = len(shift)
        rates = self._rates(selection)
        scale_path, growth, steady = _scale_control(self.scale_path, shift, selection)
        path = faded(self.path, rates.fade, jnp.where(steady, step, 0), selection)
        network = self._replace(path=path, scale_path=scale_path)
        if self.families is None:
            network = _with_all_edges(network, rates)
        else:
            network = when(due & self.dense, lambda old: _with_all_edges(old, rates), network)
            network = if_due(~self.dense, lambda old: _with_own_edges(old, rates), network)

        # The steps keep a variance near 1, so that the scales are the standard deviations.
        trust = selection.good / (selection.good + _REMEMBERED_POINTS)
        deviations = jnp.sqrt(1 + trust * (self.squares - 1))
        network = network._replace(
            rows=network.rows * deviations[None],
            path=path / deviations,
            scatter=jnp.zeros((dim, dim), float),
            squares=jnp.zeros(dim, float),
            families=network.families and sparse.rescaled(network.families, deviations),
        )
        return network, growth * deviations

    def _rates(self, selection: Selection) -> Rates:
        dim = len(self.rows)
        rates = rates_for(selection, dim * (dim + 1) / 2, dim)
        still_positive = (1 - rates.path - rates.points) / (dim * rates.points)
        spread = selection.good / dim
        rates = rates._replace(
            fade=(4 + spread) / (dim + 4 + 2 * spread),  # as in plain CMA-ES
            negative=jnp.minimum(rates.negative, still_positive),
        )
        if self.families is None:
            return rates
        parameters = real(dim + count_true(self.families.used))
        return select(self.dense, rates, rates_for(selection, parameters, dim))


def empty_network(dim: int, always_dense: bool) -> Network:
    """Independent variables of variance 1."""
    still = jnp.zeros(dim, float)
    return Network(
        rows=jnp.eye(dim),
        edges=jnp.zeros((dim, dim), bool),
        path=still,
        scale_path=still,
        scatter=jnp.zeros((dim, dim), float),
        squares=still,
        families=None if always_dense else sparse.no_families(dim),
    )


def _solved(rows: Array, z: Array) -> Array:
    """The (n, d) y with `rows @ y = z`. LAPACK reads columns, so a transpose spares it a copy."""
    return triangular_solve(rows.T, z.T, left_side=True, transpose_a=True).T


def _mixed(lower: Array, rows: Array) -> Array:
    """`inverse(lower) @ rows`. See `_solved`."""
    return triangular_solve(lower, rows.T, lower=True, transpose_a=True).T


def _scale_control(path: Array, shift: Array, selection: Selection) -> tuple[Array, Array, Array]:
    """The new path, the factor on the overall scale, and whether that scale is about right.

    The scale grows while successive shifts agree in direction. While it is far too small, the
    shifts say nothing about the shape.
    """
    dim = len(path)
    fade = (selection.good + 2) / (dim + selection.good + 5)
    damping = 1 + fade + 2 * jnp.maximum(jnp.sqrt((selection.good - 1) / (dim + 1)) - 1, 0)
    path = faded(path, fade, shift, selection)
    length = jnp.linalg.norm(path) / (dim**0.5 * (1 - 1 / (4 * dim) + 1 / (21 * dim**2)))
    growth = jnp.exp(jnp.minimum(fade / damping * (length - 1), 1))
    return path, growth, length < 1.4 + 2 / (dim + 1)


def _with_all_edges(network: Network, rates: Rates) -> Network:
    """The update of CMA-ES. Only the pairs with a clear partial correlation are shown as edges."""
    dim = len(network.rows)
    path = matmul(network.rows, network.path)
    change = (1 - rates.path) * jnp.eye(dim) + rates.points * network.scatter
    change += rates.path * jnp.outer(path, path)
    rows = _mixed(cholesky(change), network.rows)
    rows = select(jnp.all(jnp.isfinite(rows)), rows, network.rows)
    precision = matmul(rows.T, rows)
    bound = min(_CLEAR_CORRELATION / math.sqrt(dim), 0.7) * jnp.sqrt(jnp.diag(precision))
    clear = jnp.abs(precision) > jnp.outer(bound, jnp.sqrt(jnp.diag(precision)))
    return network._replace(rows=rows, edges=jnp.triu(clear, 1))


def _with_own_edges(network: Network, rates: Rates) -> Network:
    assert network.families is not None
    rows, families = sparse.updated(
        network.families, network.rows, network.scatter, network.path, rates
    )
    return network._replace(rows=rows, edges=sparse.edges_of(families), families=families)

"""The state of a quasi-Newton search."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.adaptive_irboa.newton import curvature, differences
from jaxeda.algorithms.adaptive_irboa.newton.differences import Stencil
from jaxeda.kernels.arrays import real
from jaxeda.protocol.batch import unevaluated

_FIRST_SPACING = 3e-4  # in widths
_FIRST_GAUGE = 1e-3  # of the first step
_FIRST_STEPS = 20
_FEW = 16  # variables


class Review(NamedTuple):
    """Where the search stood when it was last asked whether it pays."""

    point: Array
    cost: Array
    gain: Array  # the largest since then
    steps: Array


class Newton(NamedTuple):
    """Its costs are in units of `unit`, so that no scale of them overflows or changes a step."""

    unit: Array  # the size of the first ones
    point: Array  # where the gradient is being measured, or the line starts
    cost: Array  # the cost there or, until that is known, the one to beat
    fallback: Array  # the best point of the last line, in case `point` turns out to be worse
    width: Array
    gradient: Array
    model: curvature.Curvature
    origin: Array  # the point that `gradient` belongs to
    step: Array  # the planned one
    stencil: Stencil
    spacing: Array  # of the next stencil
    nearby_costs: Array  # (2 d + 1,), of the point and its neighbours
    measured: Array  # how many of those are known
    on_line: Array
    gauge: Array  # the share of the step that the next line takes if it is a gauge, or else 0
    promise: Array  # twice the gain that the model sees
    error: Array  # of one cost, from rounding or from few digits
    central: Array
    is_cornered: Array  # whether the last line had to be cut so short that a kink may be near
    stalls: Array  # lines that have gained no more than the error
    misses: Array  # batches in a row that had to be tried again
    gain: Array  # that of the last steps: a fading maximum
    steps: Array  # so far
    review: Review
    converged: Array
    ended: Array

    @property
    def doubt(self) -> Array:
        """How much lower the minimum may be, for all that it knows."""
        return jnp.where(self.steps > 1, self.unit * jnp.maximum(self.promise, self.error), jnp.inf)


def begin(point: Array, width: Array) -> Newton:
    """A search from a point."""
    dim = len(point)
    still, zero, no = jnp.zeros(dim, float), real(0), jnp.bool_(False)
    return Newton(
        unit=real(1),
        point=point,
        cost=unevaluated(),
        fallback=point,
        width=width,
        gradient=still,
        model=curvature.identity(dim),
        origin=point,
        step=still,
        stencil=differences.blank(dim),
        spacing=real(_FIRST_SPACING),
        nearby_costs=jnp.zeros(2 * dim + 1, float),
        measured=jnp.int32(0),
        on_line=no,
        gauge=real(_FIRST_GAUGE),
        promise=zero,
        error=zero,
        central=jnp.bool_(True),
        is_cornered=no,
        stalls=zero,
        misses=zero,
        gain=zero,
        steps=zero,
        review=Review(point, unevaluated(), zero, zero),
        converged=no,
        ended=no,
    )


def is_in_a_valley(newton: Newton) -> Array:
    """Whether it has taken so many steps that its model must be following a changing curvature."""
    return (newton.steps > _FIRST_STEPS) & ~newton.central & (len(newton.point) <= _FEW)


def is_quick(newton: Newton) -> Array:
    """Whether the line is the planned step alone. With few variables, that saves much."""
    return is_in_a_valley(newton) & (newton.misses == 0) & (newton.gauge == 0)


def rounding_at(newton: Newton, cost: Array, gradient: Array) -> Array:
    """The least error of a cost: its own last digit, and the effect of the point's."""
    epsilon = float(jnp.finfo(cost.dtype).eps)
    shifts = epsilon * (jnp.abs(newton.point) / newton.width + 1e-4)
    effects = jnp.abs(gradient) * shifts + (10 * shifts / newton.stencil.lengths) ** 2
    return epsilon * jnp.abs(cost) + jnp.sum(effects)

"""The batches of a quasi-Newton search, and whether it is worth going on."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.algorithms.adaptive_irboa.newton import differences, line
from jaxeda.algorithms.adaptive_irboa.newton.differences import Stencil
from jaxeda.algorithms.adaptive_irboa.newton.moving import after_line
from jaxeda.algorithms.adaptive_irboa.newton.planning import after_gradient
from jaxeda.algorithms.adaptive_irboa.newton.state import Newton, Review, is_in_a_valley, is_quick
from jaxeda.kernels.arrays import indices, real, select
from jaxeda.kernels.lanes import if_due
from jaxeda.spaces.box import Box

_MANY = 32  # variables
_AMPLE_GAIN = 1e7  # in errors; beyond it, forward differences have digits to spare


def _needed(newton: Newton) -> Array:
    dim = len(newton.point)
    return jnp.where(newton.central, jnp.int32(2 * dim + 1), dim + 1)


def _manner(newton: Newton) -> tuple[Array, Array]:
    """The spacing of the next differences, and whether they must follow the variables.

    A model of many variables understates the curvature for long, which biases forward differences.
    With digits to spare they are finer, and follow the variables, where that bias stays the same.
    """
    dim = len(newton.point)
    if dim <= _MANY:
        return newton.spacing, newton.is_cornered
    spare = jnp.where(newton.central, 1, jnp.fmax(newton.gain / (_AMPLE_GAIN * newton.error), 1))
    finer = jnp.minimum(spare, (dim / _MANY) ** 5)
    return newton.spacing / jnp.sqrt(finer), newton.is_cornered | (spare > 1)


def propose(newton: Newton, limits: Box, batch: int) -> tuple[Stencil, Array, Array]:
    """The stencil, the next (batch, d) points, and how many of them count."""
    place = newton.point, newton.width, limits, newton.model

    def lay_out(_: Stencil) -> Stencil:
        spacing, keeps_to_variables = _manner(newton)
        return differences.around(*place, spacing, newton.steps == 0, keeps_to_variables)

    stencil = if_due(~newton.on_line & (newton.measured == 0), lay_out, newton.stencil)
    nearby = differences.points(stencil, *place, newton.measured + indices(batch))
    multiples = jnp.where(newton.gauge > 0, newton.gauge, 1) * real(np.resize(line.STEPS, batch))
    along = newton.point[None] + multiples[:, None] * (newton.step * newton.width)[None]
    on_line = jnp.where(is_quick(newton), jnp.int32(1), len(line.STEPS))
    count = jnp.where(newton.on_line, on_line, _needed(newton) - newton.measured)
    points = jnp.where(newton.on_line, limits.clip(along), nearby)
    return stencil, points, jnp.minimum(count, batch)


def absorb(
    newton: Newton,
    limits: Box,
    room: Array,
    costs: Array,
    record: Array,
    give_up: Array,
    patience: Array,
) -> Newton:
    """Take the costs of a batch. A width that is too small to matter may grow up to `room`.

    The search is given up once its gains are below `give_up` times its distance from `record`.
    """
    size = jnp.max(jnp.where(jnp.isfinite(costs), jnp.abs(costs), 0))
    is_first = (newton.steps == 0) & (newton.measured == 0) & (size > 0)
    newton = newton._replace(unit=jnp.where(is_first, size, newton.unit))
    costs, record = costs / newton.unit, record / newton.unit
    on_line, needed = newton.on_line, _needed(newton)
    items = indices(len(newton.nearby_costs))
    place = items - newton.measured
    latest = jnp.where(items < needed, costs.at[place].get(mode="clip"), jnp.inf)
    newton = newton._replace(
        nearby_costs=jnp.where(place >= 0, latest, newton.nearby_costs),
        measured=jnp.minimum(newton.measured + len(costs), needed),
    )
    # If a neighbour has failed, the one on the other side takes its place.
    has_gap = jnp.any((items > 0) & (items < newton.measured) & (newton.nearby_costs == jnp.inf))
    newton = newton._replace(central=newton.central | (has_gap & ~on_line))
    complete = ~on_line & (newton.measured >= _needed(newton))
    newton = if_due(on_line, lambda old: after_line(old, limits, costs), newton)
    newton = if_due(complete, lambda old: after_gradient(old, limits, room), newton)
    newton = _reviewed(newton, record, patience)
    # With more variables, a valley takes more steps and each gains less.
    least_gain = give_up / 2 * min(10 / limits.dim, 1) ** 2 * (newton.cost - record)
    hopeless = (newton.gain > 0) & (newton.gain < least_gain)
    return newton._replace(
        measured=jnp.where(on_line | complete, 0, newton.measured), ended=newton.ended | hopeless
    )


def _reviewed(newton: Newton, record: Array, patience: Array) -> Newton:
    """After each `patience` steps, go on only if the search has come far, falls or converges."""
    last = newton.review._replace(gain=jnp.maximum(newton.review.gain, newton.gain))
    # A search that has never stalled is on a smooth slope, where slow progress adds up.
    is_steady = is_in_a_valley(newton) & (newton.cost <= record)
    sizes = jnp.minimum(jnp.abs(newton.point), newton.width)
    far = jnp.where(is_steady, sizes / 1000, newton.width / 100)
    travels = jnp.any(jnp.abs(newton.point - last.point) > far)
    falls = last.cost - newton.cost > 0.1 / len(newton.point) * jnp.abs(newton.cost)
    converges = newton.gain < last.gain / 100
    overdue = newton.steps > jnp.where(is_steady, real(1000), 200) + 10 * len(newton.point)
    due = newton.steps - last.steps >= patience
    return newton._replace(
        review=select(due, Review(newton.point, newton.cost, newton.gain, newton.steps), last),
        ended=newton.ended | (due & (overdue | ~(travels | falls | converges))),
    )

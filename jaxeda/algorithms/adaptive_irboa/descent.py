"""One descent of an adaptive Gaussian, batch by batch, until it has nothing more to give.

A point is `mean + scales * y`, for a step y of the Gaussian's shape. It lives in the user's units,
so that a wide box costs no digits, and is folded into the bounds.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.adaptive_irboa import integers, lagrangian
from jaxeda.algorithms.adaptive_irboa.gaussians import categories
from jaxeda.algorithms.adaptive_irboa.gaussians.directions import Directions, no_directions
from jaxeda.algorithms.adaptive_irboa.gaussians.network import Network, empty_network
from jaxeda.algorithms.adaptive_irboa.gaussians.rates import Selection, selection_at
from jaxeda.algorithms.adaptive_irboa.generation import (
    WINDOW,
    Generation,
    empty_generation,
    with_batch,
)
from jaxeda.algorithms.adaptive_irboa.progress import (
    SETTLED,
    Progress,
    clear_spread,
    has_ended,
    is_in_a_bowl,
    no_progress,
    noted,
)
from jaxeda.kernels import draws, keys
from jaxeda.kernels.arrays import divide, real
from jaxeda.kernels.lanes import if_due
from jaxeda.operators.folding import fold, overshoot, reflect, unfold
from jaxeda.spaces.box import Box
from jaxeda.spaces.kinds import Kinds

TOP_LEVEL = 20
_HASTY_SIZE = 0.02  # the largest deviation, in widths, at which a hasty descent ends
_WHOLE_SCALE = 0.1  # a descent that begins this wide has no leaning towards any choice
_WIDEST = 1 / 3  # of the bounds: a wider Gaussian would only be folded over itself


class Descent(NamedTuple):
    mean: Array
    scales: Array  # (d,), the standard deviations; a negative one mirrors its variable
    shape: Network | Directions
    width: Array  # (d,), of the region in which it began
    level: Array  # a generation is `2 ** level` batches
    generation: Generation
    z: Array  # (batch, d), the draws of the batch that is being evaluated
    y: Array | None  # (batch, d), their steps, if the shape learns from those
    excess: Array  # (batch,), how far beyond the bounds each point was drawn
    progress: Progress
    ended: Array
    categories: categories.Categories | None  # these draw the choices, in the Gaussian's place
    lagrangian: lagrangian.Lagrangian | None
    hasty: Array | None  # among integers, whether it leaves the last digits to a Newton search

    @property
    def deviations(self) -> Array:
        return jnp.abs(self.scales)

    @property
    def population(self) -> Array:
        return len(self.z) << self.level


def idle(
    batch: int, kinds: Kinds, deviations: Array, top: int, has_matrices: bool, constraints: int
) -> Descent:
    """The arrays of a descent, to be given a start by `begin`."""
    dim = len(deviations)
    mean = jnp.zeros(dim, float)
    return Descent(
        mean=mean,
        scales=deviations,
        shape=empty_network(dim, always_dense=batch >= dim) if has_matrices else no_directions(dim),
        width=deviations,
        level=jnp.int32(0),
        generation=empty_generation(min(WINDOW, 2**top), batch, dim),
        z=jnp.zeros((batch, dim), float),
        y=jnp.zeros((batch, dim), float) if has_matrices else None,
        excess=jnp.zeros(batch, float),
        progress=no_progress(mean),
        ended=jnp.bool_(False),
        categories=categories.around(kinds, mean, real(1), batch) if kinds.choices else None,
        lagrangian=lagrangian.begin(constraints) if constraints else None,
        hasty=jnp.bool_(False) if kinds.integer else None,
    )


def _emptied(generation: Generation) -> Generation:
    window, batch = generation.costs.shape
    return empty_generation(window, batch, len(generation.shift))


def begin(
    descent: Descent,
    limits: Box,
    centre: Array,
    width: Array,
    scale: Array,
    level: Array,
    hasty: Array,
) -> Descent:
    """Start afresh around a point, with deviations of `scale` times `width`."""
    scales = integers.floored(limits, scale * width)
    mean = integers.centred(limits, unfold(limits, centre, width))
    doubt = jnp.minimum(scale / _WHOLE_SCALE, 1)
    return descent._replace(
        mean=mean,
        scales=scales,
        shape=descent.shape.restarted(len(descent.z) << level),
        width=width,
        level=level,
        generation=_emptied(descent.generation),
        progress=no_progress(mean),
        ended=jnp.bool_(False),
        categories=descent.categories
        and categories.around(limits.kinds, centre, doubt, len(descent.z)),
        lagrangian=jax.tree.map(jnp.zeros_like, descent.lagrangian),
        hasty=None if descent.hasty is None else hasty,
    )


def propose(key: Array, descent: Descent, limits: Box) -> tuple[Descent, Array]:
    """The next batch.

    The mirror image of a landscape hides its overall slope from a Gaussian that is still wide.
    So until a variable has settled, a draw from beyond its bounds will be ranked with a penalty.
    """
    z = descent.shape.draws(draws.normal(key, descent.z.shape))
    y = descent.shape.steps(z)
    drawn = descent.mean[None] + descent.scales[None] * y
    deviations = descent.deviations
    weights = jnp.where(deviations > SETTLED * descent.width, 1 / deviations, 0)
    if limits.kinds.integer:
        is_open = integers.open_deviations(limits, deviations, None) > 0
        weights = jnp.where(is_open & ~limits.is_choice, weights, 0)
    beyond, points = overshoot(limits, drawn, descent.width), fold(limits, drawn, descent.width)
    excess = jnp.sum((beyond * weights[None]) ** 2, axis=1) / limits.dim**0.5
    kept = None if descent.y is None else y
    descent = descent._replace(z=z, y=kept, excess=excess)
    if descent.categories is None:
        return descent, points
    choice_key = keys.fold_in(key, 1)
    chosen, points = categories.drawn_into(choice_key, descent.categories, limits.kinds, points)
    return descent._replace(categories=chosen), points


def absorb(
    descent: Descent,
    limits: Box,
    costs: Array,
    descending: Array,
    record: Array,
    give_up: Array,
    negative_weight: Array,
    noise: Array,
) -> Descent:
    """Take the costs of a batch; after the last of a generation, learn and decide whether to end.

    Under constraints, `costs` are outcomes. `noise` is the standard deviation of a cost. In a
    batch of runs, only the lanes that are `descending` need the result.
    """
    z, y, level = descent.z, descent.y, descent.level
    window, batch = descent.generation.costs.shape
    selection = selection_at(level, batch, window, TOP_LEVEL + 1)
    if descent.lagrangian is not None:
        terms = lagrangian.observed(descent.lagrangian, costs, 1 / real(1 << level))
        descent, costs = descent._replace(lagrangian=terms), lagrangian.values(terms, costs)
    generation, ranking = with_batch(descent.generation, level, z, costs, descent.excess)
    shape = descent.shape.observed(z, y, ranking, selection, negative_weight)
    tallied = descent.categories and categories.observed(descent.categories, ranking.good)
    complete = descending & (generation.filled == 1 << level)

    def conclude(descent: Descent) -> Descent:
        moved = _moved(descent, limits, selection, noise, complete)
        deviations = integers.open_deviations(limits, moved.deviations, moved.categories)
        size = jnp.max(deviations / descent.width)
        drifts, discrete = descent.lagrangian is not None, bool(limits.kinds.integer)
        progress = noted(
            descent.progress, generation, moved.mean, size, descent.population, noise, drifts
        )
        ended = has_ended(
            progress, moved.mean, deviations, descent.width, record, give_up, discrete
        )
        if descent.hasty is not None:
            ended |= descent.hasty & (size < _HASTY_SIZE)
        # A large population finds the basin, and a small one reaches its bottom sooner.
        shrinks = is_in_a_bowl(progress, size) & (noise == 0)
        moved = moved._replace(level=jnp.where(shrinks, 0, level))
        return moved._replace(generation=_emptied(generation), progress=progress, ended=ended)

    descent = descent._replace(generation=generation, shape=shape, categories=tallied)
    return if_due(complete, conclude, descent)


def _moved(
    descent: Descent, limits: Box, selection: Selection, noise: Array, due: Array
) -> Descent:
    """The next Gaussian: the mirror image whose mean has most digits, no wider than is of use."""
    shift = descent.generation.shift
    step = descent.shape.steps(shift[None])[0]
    shape, growth = descent.shape.updated(shift, step, selection, due)
    growth *= _against_noise(descent, noise)
    mean, mirrored = reflect(limits, descent.mean + descent.scales * step, descent.width)
    widest = _WIDEST * limits.width
    scales = integers.floored(limits, jnp.clip(descent.scales * growth, -widest, widest))
    return descent._replace(
        mean=integers.centred(limits, mean),
        scales=jnp.where(mirrored, -scales, scales),
        shape=shape,
        categories=descent.categories and categories.updated(descent.categories, limits.kinds),
        lagrangian=descent.lagrangian and lagrangian.updated(descent.lagrangian, limits.dim),
    )


def _against_noise(descent: Descent, noise: Array) -> Array:
    """The factor that keeps a drowned Gaussian wide enough to feel the slopes around its mean.

    Its mean then circles the optimum quickly, so that the average of the means closes in on it.
    """
    wanted = clear_spread(noise, descent.population)
    shortfall = jnp.clip(divide(wanted, descent.progress.cost_spread), 0.5, 2)
    return jnp.where(descent.progress.drowned, shortfall**0.2, 1)

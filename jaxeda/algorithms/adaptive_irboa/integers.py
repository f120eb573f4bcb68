"""Keeping a Gaussian from stalling on the plateau of one integer, after Marty et al. (2024).

Its deviation never falls so low that a neighbouring value is not tried now and then.
"""

import statistics

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.algorithms.adaptive_irboa.gaussians.categories import Categories
from jaxeda.spaces.box import Box

_CHANGED = 0.15  # the least share of points that leave some integer's value
_SETTLED = 1.5  # in floors


def _floor(limits: Box) -> float:
    """The least deviation, for a mean at the middle of its value."""
    return -0.5 / statistics.NormalDist().inv_cdf(_CHANGED / (2 * len(limits.kinds.integer)))


def floored(limits: Box, scales: Array) -> Array:
    """(d,) signed scales that are not too small for the integers."""
    if not limits.kinds.integer:
        return scales
    raised = jnp.copysign(jnp.maximum(jnp.abs(scales), _floor(limits)), scales)
    return jnp.where(limits.integer, raised, scales)


def centred(limits: Box, mean: Array) -> Array:
    """The mean, no farther out than the middle of an integer's first or last value."""
    if not limits.kinds.integer:
        return mean
    inside = jnp.clip(mean, jnp.ceil(limits.lower), jnp.floor(limits.upper))
    return jnp.where(limits.integer, inside, mean)


def open_deviations(limits: Box, deviations: Array, categories: Categories | None) -> Array:
    """(d,) the deviations, with 0 for an integer or a choice that has settled on one value."""
    if not limits.kinds.integer:
        return deviations
    found = jnp.where(limits.integer & (deviations < _SETTLED * _floor(limits)), 0, deviations)
    if categories is None:
        return found
    places = np.flatnonzero(limits.is_choice).astype(np.int32)
    return found.at[places].set(jnp.where(categories.settled, 0, limits.width[places] / 3))

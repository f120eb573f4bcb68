"""Where a Newton search begins among integers: at a good minimum, with some of them changed.

A neighbouring integer often looks worse until the real variables have followed it.
"""

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels import draws, keys
from jaxeda.kernels.arrays import argmin, get, real
from jaxeda.spaces.box import Box

_FURTHER = 0.7  # about how many integers change besides the first


def start(key: Array, box: Box, minima: Array, costs: Array) -> Array:
    """A point near one of the (n, d) minima. The lowest has half the chance, the next a quarter."""
    pick_key, place_key, sign_key, choice_key = keys.split(key, 4)
    entered = draws.bernoulli(pick_key, 0.5, costs.shape) & (costs < jnp.inf)
    point = get(minima, argmin(jnp.where(entered | ~jnp.any(entered), costs, jnp.inf)))
    lots = jnp.where(box.integer, draws.uniform(place_key, point.shape), 1)
    changed = (lots == jnp.min(lots)) | (lots < _FURTHER / len(box.kinds.integer))
    step = 2 * real(draws.bernoulli(sign_key, 0.5, point.shape)) - 1
    whole = jnp.round(point)
    moved = jnp.where(box.clip(whole + step) == whole + step, whole + step, whole - step)
    moved = jnp.where(box.is_choice, box.random_genes(choice_key, 1)[0], moved)
    return box.clip(jnp.where(changed, moved, point))

"""Recombining parents."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import gather, indices, stored
from jaxeda.kernels.packing import blend, prefix_mask

T = TypeVar("T")


def cross(key: Array, members: Array, parents: Array, length: int, rate: Array, kind: str) -> Array:
    """The (2n, words) children of packed members, paired by the (n, 2) indices `parents`.

    With probability `rate` a pair gives two complementary children, and otherwise two copies.
    `kind` is "uniform" or "single_point".
    """
    pair_key, mask_key = jax.random.split(key)
    pairs, words = len(parents), members.shape[1]
    crossed = draws.bernoulli(pair_key, rate, (pairs, 1))
    parents = stored(parents)  # or the selection is repeated in the loop over the children's words
    mates = stored(jnp.where(crossed, parents[:, ::-1], parents))
    if kind == "uniform":
        mask = draws.words(mask_key, (1, words), turn=indices(2 * pairs)[:, None] >> 1)
    else:
        mask = prefix_mask(jnp.repeat(1 + draws.integers(mask_key, (pairs,), length - 1), 2), words)
    return blend(mask, gather(members, mates.reshape(-1)), gather(members, parents.reshape(-1)))


def mix_variables(key: Array, parents: T, count: int, mixing_number: int) -> T:
    """Uniform recombination of (n, d) arrays, all of which follow the same choices.

    Each child draws `mixing_number` parents, and takes every variable from one of them.
    """
    family_key, choice_key = jax.random.split(key)
    population, dim = jax.tree.leaves(parents)[0].shape
    family = draws.integers(family_key, (count, mixing_number), population)
    donors = jnp.take_along_axis(family, draws.integers(choice_key, (count, dim), mixing_number), 1)
    return jax.tree.map(lambda array: jnp.take_along_axis(array, donors, axis=0), parents)
